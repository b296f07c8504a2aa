"""One common-offset profile through the cycles: its state, and the steps by which a pass updates it."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from geophysics.picking.tracking import smooth
from geophysics.velocity.ray_bending import margin, trace_back
from interpretation.methods.timelapse.baseline import Baseline, Priors, anchors_of, measure_baseline, start_time_zero
from interpretation.methods.timelapse.binning import PER_PERIOD, BinGrid, BinnedPass
from interpretation.methods.timelapse.dry_soil import DrySoil
from interpretation.methods.timelapse.front import Front, Wetting
from interpretation.methods.timelapse.gathers import GatherFit
from interpretation.methods.timelapse.parameters import PARAMETERS
from interpretation.methods.timelapse.reflector import Anchors, ReflectorPicks, follow_reflector, is_fixed
from interpretation.methods.timelapse.settings import Settings
from interpretation.methods.timelapse.time_zero import TimeZeroFilter
from survey_model.base import C_M_NS, Array, Floats
from survey_model.section import Section


@dataclass(frozen=True)
class LineState:
    """Arrays have an entry a bin."""

    grid: BinGrid
    baseline: Baseline
    soil: DrySoil
    drift: TimeZeroFilter
    picks: ReflectorPicks
    front: Front
    cycle: int
    time_s: float
    time_zero_ns: float
    padded_delay_ns: Floats
    """Each column's one-way vertical delay since the first pass, with the bins that rays reach beyond the ends."""
    delay_error_ns: Floats
    disputed: Array
    """Where the latest gathers put the reflector at another time."""
    fixed: Array
    """Where the pick seems to be on something that doesn't move with the water."""
    checked_cycle: int = -1
    """The last cycle in which a gather came after the pass."""

    @classmethod
    def start(cls, section: Section, faults: Array, priors: Priors) -> Self | None:
        """Return None if the pass shows nothing to follow."""
        if not (grid := BinGrid.fitted_to(section, faults)) or not (
            drift := start_time_zero(section, faults, grid, priors)
        ):
            return None
        binned = BinnedPass.of(section, faults, grid, drift.time_ns)
        if not (measured := measure_baseline(section, binned, drift.baseline, priors)):
            return None
        baseline, picks = measured
        soil, zeros = _dry_soil(grid, baseline, priors.settings), np.zeros(len(picks.time_ns))
        parts = grid, baseline, soil, drift, picks, Front.at_rest(binned, zeros, picks.time_ns)
        padded_ns = np.pad(zeros, margin(grid.antennas, soil.depth_m, grid.spacing_m, len(zeros)))
        return cls(
            *parts, section.cycle, float(section.time_s.mean()), drift.time_ns, padded_ns, zeros, zeros > 0, zeros > 0
        )

    @property
    def delay_ns(self) -> Floats:
        return self.padded_delay_ns[self._pad : len(self.padded_delay_ns) - self._pad]

    @property
    def measured(self) -> Array:
        return self.picks.found & self.baseline.found & ~self.fixed

    @property
    def time_zero_corrected(self) -> bool:
        """Whether the user picked this pass's time zero, or the baseline's, from which all later ones are counted."""
        return self.time_zero_ns != self.drift.time_ns or "corrected" in self.baseline.flags

    def advance(self, section: Section, faults: Array, priors: Priors) -> Self:
        """Update time zero, pick the reflector, invert its delays, and follow the front."""
        grid, soil, time_s = self.grid, self.soil, float(section.time_s.mean())
        drift = self.drift.advance(section, faults, grid, soil.surface_ns_m, self.delay_ns.mean() > 0)
        zero_ns = drift.time_ns if math.isnan(priors.time_zero_ns) else priors.time_zero_ns
        binned = BinnedPass.of(section, faults, grid, zero_ns)
        picks, disputed = self._pick(section, binned, zero_ns, priors)
        shift_ns = picks.time_ns - self.baseline.reflector_ns
        fixed = is_fixed(self.baseline.window, binned, picks.time_ns, shift_ns, self.baseline.found & picks.found)
        line = replace(self, drift=drift, picks=picks, disputed=disputed, fixed=fixed)
        line = replace(line, cycle=section.cycle, time_s=time_s, time_zero_ns=zero_ns)
        if not picks.found.any():
            return line
        padded_ns, error_ns = self._invert(picks, binned.live)
        line = replace(line, padded_delay_ns=padded_ns, delay_error_ns=np.hypot(error_ns, drift.drift_error_ns / 2))
        step = line.delay_ns - self.delay_ns, (time_s - self.time_s) / 60
        wetting = Wetting(line.delay_ns, line.delay_error_ns, *step, drift.surface_contrast_ns_m(soil.surface_ns_m))
        anchors = anchors_of(priors.front_picks, grid, zero_ns)
        return replace(line, front=self.front.advance(binned, picks, soil, wetting, anchors))

    def checked_by(self, gather: GatherFit, place: int) -> tuple[Self, bool]:
        """Take a gather that came after this cycle's pass, and tell whether it disagrees."""
        votes = [(place, gather.reflector_ns(self.grid.antennas.offset_m) - self.time_zero_ns)]
        picks, disputed = self._compare(votes, self.picks)
        so_far = self.disputed & (self.checked_cycle == self.cycle)
        return replace(self, picks=picks, disputed=so_far | disputed, checked_cycle=self.cycle), bool(disputed.any())

    @property
    def _pad(self) -> int:
        return (len(self.padded_delay_ns) - len(self.grid.bin_centres_m)) // 2

    def _pick(
        self, section: Section, binned: BinnedPass, zero_ns: float, priors: Priors
    ) -> tuple[ReflectorPicks, Array]:
        """Follow the reflector. If it had been lost and most gathers put it elsewhere, follow it again from them."""
        grid, anchors = self.grid, anchors_of(priors.reflector_picks, self.grid, zero_ns)
        search = binned, max(section.cycle - self.cycle, 1), float(grid.antennas.echo_ns(1 / C_M_NS, self.soil.depth_m))
        picks = follow_reflector(self.picks, *search, anchors)
        placed = [(one, *one.nearest_bin(section, grid)) for one in priors.gathers if one.trusted]
        votes = [(at, one.reflector_ns(grid.antennas.offset_m) - zero_ns) for one, at, on_line in placed if on_line]
        if not votes:
            return picks, self.disputed & (not anchors)
        disputed = self._compare(votes, picks)[1]
        against = [vote for vote in votes if disputed[vote[0]]]
        unsure = picks.cycle_skip | ~picks.found | ~self.picks.found | self.disputed
        if not anchors and 2 * len(against) > len(votes) and any(unsure[place] for place, _ in votes):
            again = follow_reflector(self.picks, *search, against)
            picks = again if self._compare(votes, again)[1].sum() < disputed.sum() else picks
        return self._compare(votes, picks)

    def _compare(self, votes: Anchors, picks: ReflectorPicks) -> tuple[ReflectorPicks, Array]:
        """Each gather disputes the bins that are nearer to it than to another, or else clears their cycle skips."""
        usual_ns = ndimage.median_filter(picks.time_ns, 1 + 2 * round(self.grid.per_wavelength))
        against = np.array([abs(usual_ns[place] - time_ns) > self.grid.period_ns / 2 for place, time_ns in votes])
        disputed = against[
            np.abs(np.arange(len(picks.time_ns))[:, None] - [place for place, _ in votes]).argmin(axis=1)
        ]
        return replace(picks, cycle_skip=picks.cycle_skip & disputed), disputed

    def _invert(self, picks: ReflectorPicks, live: Array) -> tuple[Floats, Floats]:
        """Return the vertical delays that explain the reflector's along bent rays, and their standard errors."""
        grid, soil, pad = self.grid, self.soil, self._pad
        shift_ns, error_ns = picks.time_ns - self.baseline.reflector_ns, picks.error_ns(grid)
        usual_ns = float(np.median(error_ns[picks.found]))
        weights = np.where(picks.found & live, np.minimum(usual_ns / error_ns, 1) ** 2, 1e-3)
        # Noisier picks are smoothed over more of the line.
        noisiness = max(usual_ns / (PARAMETERS.timing_floor_periods * grid.period_ns), 1)
        length = grid.per_wavelength * PARAMETERS.smoothing_wavelengths * math.sqrt(noisiness)
        oblique = math.hypot(2, grid.antennas.offset_m / soil.depth_m)
        straight_ns = smooth(shift_ns, weights, length) / oblique
        noise_ns = error_ns / oblique / math.sqrt(max(2 * length, 1))
        if not pad:
            return straight_ns, noise_ns
        moved_ns = smooth(picks.time_ns - self.picks.time_ns, weights, grid.per_wavelength) / oblique
        padded_ns, predicted_ns = trace_back(
            shift_ns,
            weights,
            self.padded_delay_ns + np.pad(moved_ns, pad, "edge"),
            np.pad(grid.blur(self.front.rest_delay_ns, 1), pad, "edge"),
            self.front.thickness(soil.depth_m, pad),
            grid.antennas,
            slowness_ns_m=soil.mean_ns_m,
            depth_m=soil.depth_m,
            spacing_m=grid.spacing_m,
            smoothing_m=length * grid.spacing_m,
            rounds=min(2 + int(np.ptp(moved_ns) / grid.dt_ns), PER_PERIOD),
        )
        bending_ns = PARAMETERS.bending_error * (padded_ns[pad:-pad] - straight_ns)
        misfit_ns2 = grid.blur(weights * (shift_ns - predicted_ns) ** 2, 1 / 2) / oblique**2 / max(2 * length, 1)
        return padded_ns, np.sqrt(noise_ns**2 + bending_ns**2 + misfit_ns2)


def line_after(section: Section, faults: Array, before: LineState | None, priors: Priors) -> LineState | None:
    """Return a line's state after a pass, or None if its first pass shows nothing to follow."""
    return before.advance(section, faults, priors) if before else LineState.start(section, faults, priors)


def _dry_soil(grid: BinGrid, baseline: Baseline, settings: Settings) -> DrySoil:
    """Without a depth, a typical soil stands in: ray bending and stored water depend little on it."""
    slowness = np.nan_to_num(np.median(baseline.slowness_ns_m), nan=1 / PARAMETERS.typical_velocity_m_ns).clip(
        1 / C_M_NS
    )
    typical_m = float(grid.antennas.depth_m(float(np.median(baseline.reflector_ns)), slowness))
    depth_m = max(float(np.nan_to_num(np.median(baseline.depth_m), nan=typical_m)), grid.wavelength_m / PER_PERIOD)
    saturated = 1 / float(settings.relation.velocity(settings.pore_space))
    surface = float(np.fmin((1 + PARAMETERS.ground_wave_error) * baseline.surface_ns_m, slowness))
    return DrySoil(depth_m, float(slowness), surface, saturated, baseline.surface_measured, settings.front_toe_m)
