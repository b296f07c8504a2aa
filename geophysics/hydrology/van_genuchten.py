"""The retention curve of van Genuchten (1980), and Mualem's conductivity for it.

A soil is an array of `PARAMETERS`. With the pressure head h < 0 in m, and m = 1 − 1/n:

    Se = (θ − θr) / (θs − θr) = [1 + (α|h|)ⁿ]⁻ᵐ
    K = Ks · Se^½ · [1 − (1 − Se^(1/m))ᵐ]²
"""

import numpy as np
from numpy.typing import ArrayLike

from survey_model.base import Floats

PARAMETERS = ("theta_r", "theta_s", "alpha_per_m", "n", "ks_mm_min")
PORE_CONNECTIVITY = 0.5
"""Mualem's exponent of Se."""


def water_content(soil: Floats, head_m: ArrayLike) -> Floats:
    """Return θ(h). The soil's last axis holds its parameters."""
    theta_r, theta_s, alpha, n, _ = np.moveaxis(soil, -1, 0)
    return theta_r + (theta_s - theta_r) * (1 + (alpha * np.maximum(np.negative(head_m), 0)) ** n) ** (1 / n - 1)


def pressure_head_m(soil: Floats, theta: ArrayLike) -> Floats:
    """Return h(θ), which is 0 at saturation."""
    alpha, n = soil[..., 2], soil[..., 3]
    return -(np.expm1(-np.log(_saturation(soil, theta)) / (1 - 1 / n)) ** (1 / n)) / alpha


def conductivity_mm_min(soil: Floats, theta: ArrayLike) -> Floats:
    """Return K(θ)."""
    saturation, m = _saturation(soil, theta), 1 - 1 / soil[..., 3]
    pores = -np.expm1(m * np.log1p(-np.minimum(saturation ** (1 / m), 1 - 1e-16)))
    return soil[..., 4] * saturation**PORE_CONNECTIVITY * pores**2


def _saturation(soil: Floats, theta: ArrayLike) -> Floats:
    return np.clip((np.asarray(theta) - soil[..., 0]) / (soil[..., 1] - soil[..., 0]), 1e-9, 1)
