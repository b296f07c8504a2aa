"""What is known of a soil's hydraulic parameters before it is measured.

Parameters are fitted in coordinates in which a normal distribution gives only possible soils: the logarithms of θr, α,
n − 1 and Ks, and the logit of θs.
"""

from dataclasses import dataclass

import numpy as np

from geophysics.hydrology.van_genuchten import PARAMETERS
from survey_model.base import Z95, Floats
from survey_model.errors import InputError

CM_DAY_PER_MM_MIN = 144
_CLASS_MEANS = {
    "sand": (0.045, 0.43, 14.5, 2.68, 712.8),
    "loamy-sand": (0.057, 0.41, 12.4, 2.28, 350.2),
    "sandy-loam": (0.065, 0.41, 7.5, 1.89, 106.1),
    "loam": (0.078, 0.43, 3.6, 1.56, 24.96),
    "silt": (0.034, 0.46, 1.6, 1.37, 6.0),
    "silt-loam": (0.067, 0.45, 2.0, 1.41, 10.8),
    "sandy-clay-loam": (0.100, 0.39, 5.9, 1.48, 31.44),
    "clay-loam": (0.095, 0.41, 1.9, 1.31, 6.24),
    "silty-clay-loam": (0.089, 0.43, 1.0, 1.23, 1.68),
    "sandy-clay": (0.100, 0.38, 2.7, 1.23, 2.88),
    "silty-clay": (0.070, 0.36, 0.5, 1.09, 0.48),
    "clay": (0.068, 0.38, 0.8, 1.09, 4.8),
}
"""The class means of Carsel and Parrish (1988), with Ks in cm/day."""
_CLASS_SPREAD = (0.5, 0.2, 0.75, 0.45, 1.4)
"""Standard deviations of the coordinates. Within one class, α varies by a factor of four either way, and Ks by fifteen."""
COARSE = "coarse"
_COARSE_MEAN, _COARSE_SPREAD = (0.055, 0.40, 5.0, 2.7, 576), (0.5, 0.2, 0.75, 0.75, 2.0)
_COARSE_N_WITH_KS = 0.6
"""`coarse` spans loam to sieved sand. Across that range, a soil with a larger n also conducts better."""
TEXTURES = (COARSE, *_CLASS_MEANS)
LIMITS = np.array([(1e-4, 0.1, 0.02, 1.03, 1e-6), (0.3, 0.95, 300, 20, 1e4)])
"""The least and the greatest of each parameter."""
_FIXED_SPREAD = 1e-4


@dataclass(frozen=True)
class Normal:
    mean: Floats
    covariance: Floats

    @property
    def deviation(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))


def soil_prior(text: str) -> Normal:
    """Read `sand`, or `sand:n=3..5,theta_s=0.38`. A range is a 95% interval, and a single value is fixed."""
    texture, _, given = text.partition(":") if ":" in text or "=" not in text else (COARSE, "", text)
    texture = "-".join(texture.lower().replace("_", " ").split())
    if texture not in TEXTURES:
        raise InputError(f"there is no texture class {texture[:40]!r}; choose from {', '.join(TEXTURES)}")
    mean = coordinates(np.array(_CLASS_MEANS.get(texture, _COARSE_MEAN)) / (1, 1, 1, 1, CM_DAY_PER_MM_MIN))
    spread, correlation = np.array(_COARSE_SPREAD if texture == COARSE else _CLASS_SPREAD), np.eye(len(PARAMETERS))
    correlation[3, 4] = correlation[4, 3] = _COARSE_N_WITH_KS * (texture == COARSE and not given)
    for entry in filter(str.strip, given.split(",")):
        index, low, high = _read_range(entry)
        mean[index], spread[index] = (low + high) / 2, max((high - low) / (2 * Z95), _FIXED_SPREAD)
    if np.exp(mean[0]) >= 1 / (1 + np.exp(-mean[1])):
        raise InputError("the prior's theta_r must be less than its theta_s")
    return Normal(mean, correlation * np.outer(spread, spread))


def coordinates(soil: Floats) -> Floats:
    """Return the coordinates of parameters that lie along the last axis."""
    theta_r, theta_s, alpha, n, ks = np.moveaxis(soil, -1, 0)
    return np.log(np.stack([theta_r, theta_s / (1 - theta_s), alpha, n - 1, ks], axis=-1))


def parameters(point: Floats) -> Floats:
    """Undo `coordinates`, within `LIMITS`."""
    soil = np.exp(np.clip(point, *coordinates(LIMITS)))
    soil[..., 1] /= 1 + soil[..., 1]
    soil[..., 3] += 1
    return soil


def _read_range(entry: str) -> tuple[int, float, float]:
    """Return a parameter's index, and the coordinates of its range's ends."""
    name, _, values = (part.strip() for part in entry.partition("="))
    if name not in PARAMETERS:
        raise InputError(f"{name[:40]!r} is no parameter of the prior; they are {', '.join(PARAMETERS)}")
    index, (first, _, last) = PARAMETERS.index(name), values.partition("..")
    least, greatest = LIMITS[:, index]
    try:
        ends = float(first), float(last or first)
    except ValueError:
        raise InputError(f"the prior's {name} must be a number, or a range such as 2..4") from None
    if not least <= ends[0] <= ends[1] <= greatest:
        raise InputError(f"the prior's {name} must be from {least:g} to {greatest:g}, with the lower end first")
    soils = LIMITS.copy()
    soils[:, index] = ends
    low, high = coordinates(soils)[:, index]
    return index, low, high
