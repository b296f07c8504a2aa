"""The slowness contrast across a wetting front, by a robust Kalman filter in each bin.

The state is the logarithm of the contrast, scaled to the line's mean delay. It follows a random walk as water is
stored. Each pass is migrated with every contrast that the pores could hold, and the one that focuses the front is the
measurement. The bins' estimates are then shared along the line, about a mean whose prior comes from the direct wave.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from geophysics.migration.front_imaging import CONTRAST_EXPONENT, image_front
from geophysics.picking.tracking import smooth
from geophysics.signal.filters import peak_between, sample_at
from interpretation.methods.timelapse.binning import BinGrid
from interpretation.methods.timelapse.dry_soil import DrySoil
from interpretation.methods.timelapse.parameters import PARAMETERS
from survey_model.base import Array, Floats

_TRIALS, _TRIAL_STEP = np.linspace(np.log(0.6), np.log(13), 80, retstep=True)
"""Logarithms of the contrasts tried, in ns/m: rises in θ from 0.02 to 0.45."""
_DEPTHS_PER_WAVELENGTH, _MIN_DEPTHS, _MAX_DEPTHS = 12, 30, 200


@dataclass(frozen=True)
class SlownessContrast:
    """Arrays have an entry a bin, and hold logarithms."""

    filtered: Floats
    information: Floats
    """Each bin's own estimate, and the inverse of its variance."""
    mean: Floats
    variance: Floats
    """The same, shared along the line."""
    measured: Array
    """Whether this pass had a reflection nearby whose innovation was no outlier."""

    @classmethod
    def of(cls, filtered: Floats, information: Floats, surface_ns_m: float, grid: BinGrid, measured: Array) -> Self:
        """Share the bins' estimates along the line. `surface_ns_m` is the direct wave's contrast, if it shows one."""
        prior, prior_variance = _TRIALS.mean(), _TRIALS.var()
        if surface_ns_m > np.exp(_TRIALS[0]):
            prior, prior_variance = np.log(surface_ns_m), PARAMETERS.contrast_prior_error**2
        # Bins within a wavelength see the same reflection, and all share the error of the front's shape.
        level = np.average(filtered, weights=information)
        level_variance = grid.per_wavelength / information.sum() + PARAMETERS.contrast_shared_error**2
        gain = prior_variance / (prior_variance + level_variance)
        weights, length = (
            information + PARAMETERS.contrast_prior_error**-2,
            grid.per_wavelength / PARAMETERS.contrast_variation,
        )
        local = smooth((filtered - level) * information / weights, weights, length, order=1)
        variance = gain * level_variance + 1 / (grid.blur(information, 1) + PARAMETERS.contrast_variation**-2)
        return cls(filtered, information, prior + gain * (level - prior) + local, variance, measured)

    def ns_m(self, delay_ns: Floats) -> Floats:
        return relative_wetness(delay_ns, delay_ns) * np.exp(self.mean)

    def predicted(self, step_ns: Floats, surface_ns_m: float, grid: BinGrid) -> Self:
        walk = PARAMETERS.contrast_variation**2 * np.abs(step_ns) / grid.period_ns
        return self.of(self.filtered, 1 / (1 / self.information + walk), surface_ns_m, grid, self.measured)

    def updated(self, value: Floats, weight: Floats, picked: Array, surface_ns_m: float, grid: BinGrid) -> Self:
        """Take measurements and their inverse variances. An outlier counts for little, unless the user `picked` it."""
        outlying = ~picked * (value - self.mean) ** 2 / self.variance / PARAMETERS.outlier_sigmas**2
        weight = np.where(picked, len(weight) / _TRIAL_STEP**2, weight / (1 + outlying**2))
        filtered = self.filtered + weight / (self.information + weight) * (value - self.filtered)
        measured = grid.blur(weight * (outlying < 1), 1 / 2) > (2 * PARAMETERS.contrast_prior_error) ** -2
        return self.of(filtered, self.information + weight, surface_ns_m, grid, measured)

    def measure(self, change: Array, delay_ns: Floats, grid: BinGrid, soil: DrySoil) -> tuple[Floats, Floats]:
        """Return the contrast that focuses the analytic traces best, and its inverse variance."""
        count = np.clip(_DEPTHS_PER_WAVELENGTH * soil.depth_m / grid.wavelength_m, _MIN_DEPTHS, _MAX_DEPTHS)
        depths_m = np.linspace(0, soil.depth_m, int(count))[1:]
        sampling = float(grid.time_ns[0]), grid.dt_ns, grid.spacing_m, grid.antennas
        image = image_front(change, *sampling, delay_ns, depths_m, soil.above_ns_m(depths_m), grid.wavelength_m)

        trial_ns_m = relative_wetness(delay_ns, delay_ns)[:, None] * np.exp(_TRIALS)
        trial_m = delay_ns[:, None] / trial_ns_m
        # Near the surface a thinner, wetter layer reflects later, not earlier, so the time says little of the contrast.
        sensitivity_ns = -np.gradient(soil.echo_ns(trial_m, delay_ns[:, None], grid.antennas), _TRIAL_STEP, axis=1)
        focus = sample_at(image, soil.toe_depth_m(trial_m) / depths_m[0] - 1)
        peaks = (np.diff(focus, prepend=np.inf) > 0) & (np.diff(focus, append=np.inf) < 0) & (sensitivity_ns > 0)
        peaks &= trial_ns_m < soil.saturated_ns_m - soil.surface_ns_m
        best = np.arange(len(focus)), (peaks * focus).argmax(axis=1)

        error = PARAMETERS.front_pick_error_periods * grid.period_ns * grid.wavelength_m / trial_m[best]
        slope = np.diff(grid.blur(delay_ns / self.ns_m(delay_ns), 1 / 4), prepend=np.nan) / grid.spacing_m
        share = peaks[best] * (focus[best] / (focus * (sensitivity_ns > 0)).max(axis=1).clip(1e-30)) ** 2
        share /= 1 + (np.nan_to_num(slope) / PARAMETERS.steepest_front) ** 4
        value = _TRIALS[0] + _TRIAL_STEP * np.nan_to_num(peak_between(focus, best[1] - 1, best[1] + 1)[0])
        return value, share / ((error / sensitivity_ns[best].clip(1e-9)) ** 2 + PARAMETERS.contrast_shared_error**2)


def relative_wetness(delay_ns: Floats, line_ns: Floats) -> Floats:
    """Return each column's contrast over the line's: more water means more flux, and so wetter soil."""
    usual_ns = max(float(np.maximum(line_ns, 0).mean()), 1e-3)
    return np.maximum(delay_ns / usual_ns, 1e-2) ** CONTRAST_EXPONENT
