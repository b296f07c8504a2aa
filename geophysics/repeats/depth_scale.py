"""Depth against vertical two-way time in the baseline, with its error, from whatever velocities are known."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geophysics.diffractions.diffractors import ZeroOffsetSection, focusing_velocity
from geophysics.repeats.sampling import PER_PERIOD, Sampling
from geophysics.signal.filters import remove_background, sample_at
from geophysics.velocity.gathers import direct_waves, reflections
from survey_model.base import Array, Floats

DEFAULT_M_NS = 0.1
_DEFAULT_ERROR = 0.25
"""The standard deviation of the default velocity's logarithm. Twice this spans dry sand to wet loam."""
_LAYERING = 0.07
"""The standard deviation of the mean velocity's logarithm from one depth to another that is several times as great."""
_MOVEOUT_ERROR = 0.03
"""Dip and layering bend a reflection's moveout by about this much, however well it fits."""
_GROUND_WAVE_ERROR = 0.05
_FOCUSING_ERROR = 0.1
_FOCUSING_BIAS = 1.05
"""A stone is wider than a point, so its hyperbola is flatter."""
_MAX_FOCUSED = (400, 24 * PER_PERIOD)
"""Traces and samples that are searched for diffractions. Each trial velocity costs a migration."""


@dataclass(frozen=True)
class VelocityEstimate:
    time_ns: float
    velocity_m_ns: float
    """The mean from the surface down to that vertical two-way time."""
    error: float
    """The standard error, as a share."""


@dataclass(frozen=True)
class DepthScale:
    time_ns: Floats
    """Vertical two-way times, starting at zero."""
    depth_m: Floats
    error: Floats
    """The depth's standard error, as a share."""

    @classmethod
    def uniform(cls, time_ns: Floats, velocity_m_ns: float, error: float) -> Self:
        return cls(time_ns, velocity_m_ns * time_ns / 2, np.full(len(time_ns), error))

    @classmethod
    def fit(cls, time_ns: Floats, estimates: list[VelocityEstimate]) -> Self:
        """Krige the logarithm of the mean velocity against that of time. An outlier's error is enlarged."""
        if not estimates:
            return cls.uniform(time_ns, DEFAULT_M_NS, _DEFAULT_ERROR)
        at_ns, velocity, error = np.transpose([(one.time_ns, one.velocity_m_ns, one.error) for one in estimates])
        known, wanted = np.log(at_ns + time_ns[1]), np.log(time_ns + time_ns[1])

        def covariance(first: Floats, second: Floats) -> Floats:
            return _DEFAULT_ERROR**2 + _LAYERING**2 * np.exp(-(np.subtract.outer(first, second) ** 2) / 2)

        values, variance = np.log(velocity / DEFAULT_M_NS), error**2
        for _ in range(4):
            inverse = np.linalg.inv(covariance(known, known) + np.diag(variance))
            misfit = variance * (inverse @ values)
            variance = error**2 * np.maximum((misfit / error / 1.5) ** 2, 1)
        weights = covariance(wanted, known) @ inverse
        left = _DEFAULT_ERROR**2 + _LAYERING**2 - (weights * covariance(wanted, known)).sum(axis=1)
        depth_m = DEFAULT_M_NS * np.exp(weights @ values) * time_ns / 2
        return cls(time_ns, depth_m, np.hypot(np.sqrt(np.maximum(left, 0)), _MOVEOUT_ERROR))

    @property
    def velocity_m_ns(self) -> Floats:
        """The interval velocity between each two times."""
        return 2 * np.diff(self.depth_m) / np.diff(self.time_ns)

    def recorded_ns(self, offset_m: float) -> Floats:
        """Return t·√(1 + (d / 2z)²), each depth's two-way time between antennas that are d apart."""
        slowness = np.r_[1 / self.velocity_m_ns[0], self.time_ns[1:] / 2 / self.depth_m[1:]]
        return np.hypot(self.time_ns, offset_m * slowness)


def gather_velocities(samples: Floats, dt_ns: float, offset_m: Floats) -> list[VelocityEstimate]:
    """Return the velocities of a CMP's or WARR's ground wave and reflections, leaving out poor fits."""
    direct = direct_waves(samples, dt_ns, offset_m)
    if not direct.period_ns > 0:
        return []
    estimates = [
        # A reflection that is coherent over only part of the gather may be a diffraction or a multiple.
        VelocityEstimate(
            fit.t0_ns,
            fit.velocity_m_ns,
            float(
                np.linalg.norm([_MOVEOUT_ERROR, fit.velocity_error_m_ns / fit.velocity_m_ns, (1 - fit.coherence) / 3])
            ),
        )
        for fit in reflections(samples, dt_ns, offset_m, direct)
        if not fit.poor
    ]
    if ground := direct.ground:
        error = float(np.hypot(_GROUND_WAVE_ERROR, ground.velocity_error_m_ns / ground.velocity_m_ns))
        estimates.append(VelocityEstimate(direct.period_ns, ground.velocity_m_ns, error))
    return [
        one for one in estimates if np.isfinite([one.time_ns, one.velocity_m_ns, one.error]).all() and one.time_ns > 0
    ]


def diffraction_velocities(
    balanced: Array, sampling: Sampling, time_zero_ns: float, offset_m: float
) -> list[VelocityEstimate]:
    """Return the velocity that focuses the hyperbolas in the line's middle, or nothing if none focuses."""
    count, length = (min(size, most) for size, most in zip(balanced.shape, _MAX_FOCUSED, strict=True))
    if count < 3 * sampling.per_wavelength or count < 20 or length < 5 * PER_PERIOD:
        return []
    rows = slice((len(balanced) - count) // 2, (len(balanced) + count) // 2)
    traces = sample_at(
        remove_background(balanced[rows].real), time_zero_ns / sampling.dt_ns + np.arange(length - PER_PERIOD)
    )
    line = ZeroOffsetSection(
        traces, sampling.dt_ns, sampling.position_m[rows], offset_m, sampling.period_ns, DEFAULT_M_NS
    )
    estimate = VelocityEstimate(length * sampling.dt_ns / 3, focusing_velocity(line), _FOCUSING_ERROR)
    return [replace(estimate, velocity_m_ns=estimate.velocity_m_ns / _FOCUSING_BIAS)] * (estimate.velocity_m_ns > 0)
