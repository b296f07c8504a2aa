"""One common-offset profile through the cycles: what is remembered of it, and how a new pass moves that on."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geophysics.picking.tracking import smooth
from geophysics.velocity.ray_bending import margin, trace_back
from interpretation.methods.timelapse.baseline import Baseline, Clues, establish, nearest_knot
from interpretation.methods.timelapse.drift import Drift, follow_drift
from interpretation.methods.timelapse.echo import Anchors, Echo, follow_echo
from interpretation.methods.timelapse.fixed_echo import about_echo, is_fixed
from interpretation.methods.timelapse.front import Front, Wetting, follow_front, no_front
from interpretation.methods.timelapse.scan import Grid, Scan
from interpretation.methods.timelapse.soil import Soil
from interpretation.methods.timelapse.sounding import Sounding, witness_of
from survey_model.base import C_M_NS, Array, Floats
from survey_model.section import Section

_TYPICAL_NS_M = 8.0
_BELOW_THE_SKIN = 1.015
"""The ground wave runs in the driest few centimetres, and so is a little fast for the soil beneath."""


@dataclass(frozen=True)
class Line:
    grid: Grid
    baseline: Baseline
    drift: Drift
    echo: Echo
    front: Front
    padded_ns: Floats
    """Each column's one-way vertical delay since the first pass, with the knots that rays reach beyond the ends."""
    error_ns: Floats
    """Of that delay, at the line's own knots."""
    disputed: Array
    """Where the latest gathers put the reflector at another time."""
    cycle: int
    time_s: float
    time_zero_ns: float
    first_echo: Array
    """The baseline's traces about its pick."""
    fixed: Array
    """Where the pick seems to be on something that doesn't move with the water."""
    checked: int = -1
    """The last cycle in which a gather came after the pass."""

    @classmethod
    def start(cls, section: Section, faults: Array, clues: Clues) -> Self | None:
        """Return None if the pass shows nothing to follow."""
        grid = Grid.fitted_to(section, faults)
        if grid is None:
            return None
        scan = Scan.of(section, faults, grid)
        if (started := establish(scan, section, clues)) is None:
            return None
        baseline, drift, echo = started
        count = len(grid.bin_centres_m)
        padded_ns = np.zeros(count + 2 * _margin(grid, _soil(grid, baseline, clues).depth_m))
        traces = scan.aligned(drift.time_zero_ns)
        front = no_front(traces, np.zeros(count), echo.time_ns)
        now = (section.cycle, float(section.time_s.mean()), drift.time_zero_ns)
        first = about_echo(traces, echo.time_ns, grid), np.zeros(count, bool)
        return cls(grid, baseline, drift, echo, front, padded_ns, np.zeros(count), np.zeros(count, bool), *now, *first)

    @property
    def column_ns(self) -> Floats:
        return _trim(self.padded_ns, self.grid)

    def advance(self, section: Section, faults: Array, clues: Clues, front_picks: list[tuple[float, float]]) -> Self:
        grid, soil = self.grid, _soil(self.grid, self.baseline, clues)
        scan = Scan.of(section, faults, grid, self.drift.first.height / 4)
        witness = witness_of(clues.soundings)
        drift = follow_drift(self.drift, scan, witness, soil.surface_ns_m, self.column_ns.mean() > 0)
        time_zero_ns = drift.time_zero_ns if clues.time_zero_ns is None else clues.time_zero_ns
        traces, cycles = scan.aligned(time_zero_ns), max(section.cycle - self.cycle, 1)

        def from_zero(picks: list[tuple[float, float]]) -> Anchors:
            return [(grid.nearest(position_m), time_ns - time_zero_ns) for position_m, time_ns in picks]

        def follow(anchors: Anchors) -> Echo:
            span_ns = (float(grid.antennas.echo_ns(1 / C_M_NS, soil.depth_m)), scan.end_ns(time_zero_ns))
            noise = scan.aligned_noise(time_zero_ns)
            return follow_echo(self.echo, traces, scan.live, grid, cycles, span_ns, anchors, noise)

        echo = follow(from_zero(clues.anchors))
        votes = _votes(clues.soundings, section, grid, time_zero_ns)
        against = _against(votes, echo, grid)
        shaky = echo.leapt | ~echo.found | ~self.echo.found | self.disputed
        if not clues.anchors and 2 * sum(against) > len(votes) and any(shaky[knot] for knot, _ in votes):
            echo = follow([vote for vote, dissents in zip(votes, against, strict=True) if dissents])
        echo, disputed = _judge(votes, echo, grid) if votes else (echo, self.disputed & (not clues.anchors))

        noise = np.interp(echo.time_ns, grid.time_ns, scan.aligned_noise(time_zero_ns))
        delay_ns = echo.time_ns - self.baseline.echo_ns
        fixed = is_fixed(
            self.first_echo,
            about_echo(traces, echo.time_ns, grid),
            delay_ns,
            self.baseline.seen & echo.found,
            noise,
            grid,
        )
        line = replace(self, fixed=fixed, drift=drift, echo=echo, disputed=disputed, cycle=section.cycle)
        line = replace(line, time_s=float(section.time_s.mean()), time_zero_ns=time_zero_ns)
        if not echo.found.any():
            return line
        padded_ns, error_ns = self._invert(echo, scan.live, soil)
        line = replace(line, padded_ns=padded_ns, error_ns=np.hypot(error_ns, drift.error_ns / 2))
        minutes = (line.time_s - self.time_s) / 60
        gain = drift.surface_gain_ns_m(soil.surface_ns_m)
        size = echo.amplitude * np.abs(echo.wavelet).max()
        step_ns = line.column_ns - self.column_ns
        wetting = Wetting(line.column_ns, line.error_ns, step_ns, echo.time_ns, size, gain, cycles, minutes)
        return replace(line, front=follow_front(self.front, traces, grid, soil, wetting, from_zero(front_picks)))

    def checked_by(self, sounding: Sounding, knot: int) -> tuple[Self, bool]:
        """Take a gather that came after this cycle's pass, and tell whether it disagrees."""
        votes = [(knot, sounding.echo_ns(self.grid.antennas.offset_m) - self.time_zero_ns)]
        echo, disputed = _judge(votes, self.echo, self.grid)
        so_far = self.disputed & (self.checked == self.cycle)
        return replace(self, echo=echo, disputed=so_far | disputed, checked=self.cycle), bool(disputed.any())

    def with_pass_in_baseline(self) -> Self:
        """Count the latest pass into the baseline's mean."""
        baseline = self.baseline
        if baseline.source == "run":
            return self
        now = baseline.slowness_ns_m + self.column_ns / baseline.depth_m
        change = self.echo.found * (now - baseline.reference_ns_m) / (baseline.passes + 1)
        if baseline.source in ("velocity", "theta"):
            baseline = replace(baseline, slowness_ns_m=baseline.slowness_ns_m - change)
        else:
            baseline = replace(baseline, reference_ns_m=baseline.reference_ns_m + change)
        return replace(self, baseline=replace(baseline, passes=baseline.passes + 1))

    def soil(self, clues: Clues) -> Soil:
        return _soil(self.grid, self.baseline, clues)

    def _invert(self, echo: Echo, live: Array, soil: Soil) -> tuple[Floats, Floats]:
        """Return the vertical delays that explain the echo's, and their standard errors."""
        grid = self.grid
        delay_ns = echo.time_ns - self.baseline.echo_ns
        usual_ns = float(np.median(echo.error_ns[echo.found]))
        weights = np.where(echo.found & live, np.minimum(usual_ns / echo.error_ns, 1) ** 2, 1e-3)
        # Noisier picks are smoothed over more of the line.
        length = grid.per_wavelength * 0.2 * max(usual_ns / (0.01 * grid.period_ns), 1) ** 0.5
        oblique = math.hypot(2, grid.antennas.offset_m / soil.depth_m)
        straight_ns = smooth(delay_ns, weights, length) / oblique
        noise_ns = echo.error_ns / oblique / math.sqrt(max(2 * length, 1))
        pad = (len(self.padded_ns) - len(delay_ns)) // 2
        if not pad:
            return straight_ns, noise_ns
        moved_ns = smooth(echo.time_ns - self.echo.time_ns, weights, 3 * length) / oblique
        padded_ns, predicted_ns = trace_back(
            delay_ns,
            weights,
            self.padded_ns + np.pad(moved_ns, pad, "edge"),
            np.pad(smooth(self.front.rest_ns, np.ones_like(weights), 3 * length), pad, "edge"),
            self.front.thickness(soil.depth_m, pad),
            grid.antennas,
            slowness_ns_m=soil.mean_ns_m,
            depth_m=soil.depth_m,
            spacing_m=grid.spacing_m,
            smoothing_m=length * grid.spacing_m,
            rounds=2 if np.ptp(moved_ns) < grid.period_ns / 8 else 5,
        )
        bent_ns = np.abs(_trim(padded_ns, grid) - straight_ns)
        misfit_ns = np.sqrt(smooth(weights * (delay_ns - predicted_ns) ** 2, np.ones_like(weights), 2 * length).clip(0))
        return padded_ns, np.sqrt(noise_ns**2 + (0.15 * bent_ns) ** 2 + (misfit_ns / 3) ** 2)


def _soil(grid: Grid, baseline: Baseline, clues: Clues) -> Soil:
    """Without a depth, a typical soil stands in: rays' bending and stored water depend little on it."""
    slowness = float(np.nan_to_num(np.median(baseline.slowness_ns_m), nan=_TYPICAL_NS_M).clip(1 / C_M_NS))
    typical_m = float(grid.antennas.depth_m(float(np.median(baseline.echo_ns)), slowness))
    depth_m = max(float(np.nan_to_num(np.median(baseline.depth_m), nan=typical_m)), grid.wavelength_m / 10)
    saturated = 1 / float(clues.settings.relation.velocity(clues.settings.pore_space))
    surface = float(np.fmin(_BELOW_THE_SKIN * baseline.surface_ns_m, slowness))
    return Soil(depth_m, slowness, surface, saturated, baseline.surface_measured, clues.settings.front_toe_m)


def _margin(grid: Grid, depth_m: float) -> int:
    """Rays are traced only where the knots are close enough to show the gradients that bend them."""
    traceable = len(grid.bin_centres_m) >= 8 and depth_m / 400 < grid.spacing_m < depth_m / 5
    return margin(grid.antennas, depth_m, grid.spacing_m) if traceable else 0


def _trim(padded: Floats, grid: Grid) -> Floats:
    pad = (len(padded) - len(grid.bin_centres_m)) // 2
    return padded[pad : len(padded) - pad]


def _votes(soundings: list[Sounding], section: Section, grid: Grid, time_zero_ns: float) -> Anchors:
    """Return where the trusted gathers on this line put the echo."""
    placed = [(one, *nearest_knot(one, section, grid)) for one in soundings if one.trusted]
    return [(knot, one.echo_ns(grid.antennas.offset_m) - time_zero_ns) for one, knot, on_line in placed if on_line]


def _against(votes: Anchors, echo: Echo, grid: Grid) -> list[bool]:
    return [bool(abs(echo.time_ns[knot] - time_ns) > 0.6 * grid.period_ns) for knot, time_ns in votes]


def _judge(votes: Anchors, echo: Echo, grid: Grid) -> tuple[Echo, Array]:
    """Each gather speaks for the knots that are nearer to it than to another: it disputes them, or clears a leap."""
    nearest = np.abs(np.arange(len(echo.time_ns))[:, None] - [knot for knot, _ in votes]).argmin(axis=1)
    disputed = np.array(_against(votes, echo, grid))[nearest]
    return replace(echo, leapt=echo.leapt & disputed), disputed
