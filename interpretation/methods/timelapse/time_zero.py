"""Time zero: its value in the baseline, and a robust Kalman filter (Kalman 1960) for its drift.

The filter's state is time zero z in ns, its rate r in ns a cycle, and the coupling k. Each pass measures the time of
the first lobe of its mean trace, t = z − lead + k·g. Here g is the ground wave's delay since the baseline, in ns, as
the lobe's fading gives it. So k is 0 for an air wave's lobe and 1 for a ground wave's.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geophysics.signal.filters import envelope
from geophysics.time_zero.direct_arrival import leading_lobes, slowness_gain_ns_m
from interpretation.methods.timelapse.binning import BinGrid, mean_trace
from interpretation.methods.timelapse.parameters import PARAMETERS
from interpretation.trace_faults import clipped_at
from survey_model.base import C_M_NS, Array, Floats
from survey_model.section import Section


@dataclass(frozen=True)
class TimeZeroEstimate:
    time_ns: float
    error_ns: float
    from_ground_wave: bool = False
    """Whether it comes from gathers that show no air wave."""


@dataclass(frozen=True)
class DirectArrival:
    """The first lobe of a pass's mean trace, and the pulse that it belongs to."""

    time_ns: float
    height: float
    error_ns: float
    pulse_height: float
    peak_ns: float
    """From the lobe to the envelope's peak."""

    @classmethod
    def find(cls, section: Section, faults: Array, period_ns: float, height: float | None = None) -> Self | None:
        """Take the earliest lobe that isn't faint: beside the next lobe, or beside the signed `height` of earlier ones."""
        trace, faint = mean_trace(section, faults), PARAMETERS.faint_lobe_share
        lobes = leading_lobes(trace, section.dt_ns, period_ns, height and height / 2)
        if height:
            lobes = lobes[next((n for n, lobe in enumerate(lobes) if lobe.height / height > faint), len(lobes)) :]
        elif len(lobes) > 1 and lobes[0].error_ns > PARAMETERS.timing_floor_periods * period_ns:
            lobes = lobes[abs(lobes[0].height) < faint * abs(lobes[1].height) :]
        if not lobes:
            return None
        time_ns, height, error_ns = lobes[0]
        after = (np.arange(len(trace)) * section.dt_ns - time_ns) / period_ns
        pulse = envelope(trace - trace.mean()) * (np.abs(after - 1) < 1)
        if after[0] > -1 / 4:  # the record begins inside the pulse, so this may not be its first lobe
            error_ns = period_ns
        elif clipped_at(section, time_ns + period_ns / 8, period_ns / 6).mean() > PARAMETERS.min_line_share:
            error_ns = math.hypot(error_ns, PARAMETERS.lobe_error_periods * period_ns)
        pulse_height = max(abs(lobe.height) for lobe in lobes if lobe.time_ns - time_ns < 1.5 * period_ns)
        return cls(time_ns, height, error_ns, pulse_height, float(after[pulse.argmax()] * period_ns))

    def log_heights(self, other: Self) -> Floats:
        return np.log([self.height / other.height, self.pulse_height / other.pulse_height])


@dataclass(frozen=True)
class TimeZeroFilter:
    baseline: TimeZeroEstimate
    first: DirectArrival
    last: DirectArrival
    is_ground_wave: bool
    mean: Floats
    covariance: Floats
    """Of (z, r, k), with z's error counted from the baseline."""
    jitter_ns2: float = 0.0
    """The variance of the radar's recent steps that no rate explains."""
    distortion: float = 0.0
    """How much the pulse's heights have lately changed, in their logarithm."""

    @classmethod
    def start(cls, arrival: DirectArrival, baseline: TimeZeroEstimate, ground: float, period_ns: float) -> Self:
        """`ground` is the probability that the first lobe is the ground wave's."""
        coupling = ground * (1 - ground) + np.dot([1 - ground, ground], np.square(PARAMETERS.coupling_errors))
        covariance = np.diag([0, (period_ns / 4) ** 2, coupling])
        return cls(baseline, arrival, arrival, ground > 1 / 2, np.array([baseline.time_ns, 0, ground]), covariance)

    @property
    def time_ns(self) -> float:
        return float(self.mean[0])

    @property
    def drift_error_ns(self) -> float:
        return math.sqrt(self.covariance[0, 0] + self.first.error_ns**2)

    @property
    def lead_ns(self) -> float:
        return self.baseline.time_ns - self.first.time_ns

    def surface_contrast_ns_m(self, surface_ns_m: float) -> float:
        """Return roughly how much slower the surface has become, from the first lobe's fading."""
        return slowness_gain_ns_m(math.log(self.first.height / self.last.height), surface_ns_m, self.is_ground_wave)

    def advance(self, section: Section, faults: Array, grid: BinGrid, surface_ns_m: float, wetter: bool) -> Self:
        """Predict and update. `wetter` tells whether the ground had gained water by the last pass."""
        period_ns, change = grid.period_ns, PARAMETERS.drift_rate_change
        floor_ns2 = (PARAMETERS.timing_floor_periods * period_ns) ** 2
        step = np.array([[1, 1, 0], [0, 1 - change / 2, 0], [0, 0, 1]])
        walk = np.diag([floor_ns2 + self.jitter_ns2, change**2 * (self.mean[1] ** 2 + floor_ns2), 0])
        mean, covariance = step @ self.mean, step @ self.covariance @ step.T + walk
        arrival = DirectArrival.find(section, faults, period_ns, min(self.first.height, self.last.height, key=abs))
        if arrival is None:
            return replace(self, mean=mean, covariance=covariance)

        height_noise = 2 * math.pi * math.hypot(arrival.error_ns, self.last.error_ns) / period_ns
        distortion = max(float(np.abs(arrival.log_heights(self.last)).mean()) - height_noise, self.distortion * change)
        # Wetter soil weakens the direct arrival. One that has grown is being guided by a thin wet layer.
        growth = arrival.log_heights(self.first)
        unsteady = distortion + wetter * max(growth.max() - height_noise, 0)
        noise_ns2 = arrival.error_ns**2 + (PARAMETERS.lobe_distortion_periods * period_ns * unsteady) ** 2
        row = np.array([1, 0, grid.antennas.offset_m * slowness_gain_ns_m(-growth[0], surface_ns_m, ground_wave=True)])
        innovation = arrival.time_ns + self.lead_ns - row @ mean
        # An outlier is a step of the radar if the pulse has kept its shape, and otherwise an error of the lobe.
        outlier = innovation**2 > PARAMETERS.outlier_sigmas**2 * (row @ covariance @ row + noise_ns2)
        steady = unsteady < PARAMETERS.steady_pulse_change
        covariance[0, 0] += innovation**2 * (outlier and steady)
        noise_ns2 += innovation**2 * (outlier and not steady)
        gain = covariance @ row / (row @ covariance @ row + noise_ns2)
        mean, covariance = mean + gain * innovation, covariance - np.outer(gain, row @ covariance)
        unexplained_ns2 = innovation**2 * (outlier or self.jitter_ns2 > floor_ns2)
        jitter_ns2 = float(self.jitter_ns2 + steady * change * (unexplained_ns2 - self.jitter_ns2))
        return replace(
            self, last=arrival, mean=mean, covariance=covariance, jitter_ns2=jitter_ns2, distortion=distortion
        )


def first_time_zero(
    arrival: DirectArrival, grid: BinGrid, measured: TimeZeroEstimate | None, surface_ns_m: float
) -> tuple[TimeZeroEstimate, float]:
    """Return the baseline's time zero, and the probability that the first lobe is the ground wave's, not the air wave's.

    Each hypothesis predicts time zero from the lobe. `measured` updates both, and weighs them by Bayes' rule.
    """
    lead_ns, lobe_ns = grid.period_ns * np.array([PARAMETERS.lobe_to_peak_periods, PARAMETERS.lobe_error_periods])
    slack_ns, share = PARAMETERS.outlier_sigmas * lobe_ns, abs(arrival.height) / arrival.pulse_height
    by_air_ns, rare = arrival.time_ns + lead_ns - grid.antennas.offset_m / C_M_NS, PARAMETERS.outlier_probability
    shielded = measured is not None and measured.from_ground_wave
    # A ground wave that left after the pulse did, or that dwarfs the first lobe, is a shallow reflection.
    if measured and shielded and (measured.time_ns > by_air_ns + slack_ns or share < PARAMETERS.min_lobe_share):
        measured, surface_ns_m = None, math.nan
    error = PARAMETERS.ground_wave_error if surface_ns_m > 0 else PARAMETERS.typical_velocity_error
    travel_ns = grid.antennas.offset_m * np.nan_to_num(surface_ns_m, nan=1 / PARAMETERS.typical_velocity_m_ns)
    means = np.array([by_air_ns, arrival.time_ns + lead_ns - travel_ns])
    variances = lobe_ns**2 + arrival.error_ns**2 + np.array([0, error * travel_ns]) ** 2
    # Two overlapping pulses start with the air wave. One pulse alone may be either.
    alone = arrival.peak_ns < lead_ns + slack_ns or (shielded and share > 1 / 2)
    ground = (rare, 1 / 2, 1 - rare)[int(alone) + shielded]
    weights = np.array([1 - ground, ground])
    if measured:
        spreads = variances + measured.error_ns**2
        weights *= np.exp(-((measured.time_ns - means) ** 2) / spreads / 2) + rare**2
        means, variances = means + variances / spreads * (measured.time_ns - means), variances - variances**2 / spreads
    weights /= weights.sum()
    time_ns = float(weights @ means)
    return TimeZeroEstimate(time_ns, math.sqrt(weights @ (variances + (means - time_ns) ** 2))), float(weights[1])
