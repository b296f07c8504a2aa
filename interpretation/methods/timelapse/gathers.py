"""A CMP or WARR: it gives the baseline's time zero and reflector, and afterwards a second estimate."""

import math
from dataclasses import dataclass, replace

import numpy as np

from geophysics.signal.filters import dewow, envelope, sample_at
from geophysics.velocity.gathers import DirectWaves, Hyperbola, LinearMoveout, direct_waves, reflections
from interpretation.methods.timelapse.binning import BinGrid
from interpretation.methods.timelapse.parameters import PARAMETERS
from interpretation.methods.timelapse.time_zero import TimeZeroEstimate
from survey_model.base import C_M_NS, Floats
from survey_model.section import Correction, Section

_SOUGHT_AFRESH, _SOUGHT_NEARBY = 12, 2
"""How many reflections are fitted."""


@dataclass(frozen=True)
class GatherFit:
    """What one gather showed. Its hyperbola is timed from its own `time_zero_ns`."""

    cycle: int
    place_m: list[float]
    antenna_mhz: float | None
    direct: DirectWaves
    time_zero_ns: float
    chosen: Hyperbola | None
    misfit: float
    """The negative log probability of the best reflection; infinite if there is none."""
    ambiguous: bool
    first_depth_m: float
    """The moveout depth in the baseline, by which the same reflection is known later."""
    last_t0_ns: float

    @property
    def reflector(self) -> Hyperbola | None:
        """The chosen hyperbola, unless it fits too poorly to give a value."""
        return self.chosen if self.chosen and not self.chosen.poor else None

    @property
    def uneven(self) -> bool:
        """An uneven front bends the hyperbola, and then its depth no longer says which reflection it is."""
        return bool(self.chosen and abs(self.chosen.depth_m / self.first_depth_m - 1) > 2 * PARAMETERS.moveout_excess)

    @property
    def trusted(self) -> bool:
        return bool(self.reflector) and not self.ambiguous and not self.uneven

    def reflector_ns(self, offset_m: float) -> float:
        return self.time_zero_ns + float(self.chosen.time_ns(offset_m)) if self.chosen else math.nan

    def nearest_bin(self, section: Section, grid: BinGrid) -> tuple[int, bool]:
        """Return the profile's bin nearest to the gather's midpoint, and whether the gather is on the line."""
        apart_m = np.hypot(*(section.midpoint_m[:, :2] - self.place_m).T)
        on_line = apart_m.min() < max(grid.wavelength_m, grid.spacing_m)
        return grid.nearest(section.position_m[apart_m.argmin()]), bool(on_line)


Fitted = tuple[GatherFit, list[Hyperbola]]


@dataclass(frozen=True)
class GatherPriors:
    """What a gather's fit depends on, apart from its traces and the time zero of a line that it lies on."""

    last: GatherFit | None
    depth_m: float | None
    time_ns: float | None
    corrections: list[Correction]


def fit_by_air_wave(section: Section, priors: GatherPriors) -> tuple[DirectWaves, Fitted | None]:
    """Find the direct waves. If one is an air wave, also fit the gather from its time zero, which needs no other profile."""
    period_ns = priors.last.direct.period_ns if priors.last and priors.last.direct.period_ns > 0 else None
    direct = direct_waves(section.samples, section.dt_ns, section.offset_m, period_ns)
    if direct.air is None:
        return direct, None
    fitted = _fit(section, direct, direct.time_zero_ns, priors)
    return fitted[0].direct, fitted


def fit_gather(
    section: Section, priors: GatherPriors, direct: DirectWaves, by_air: Fitted | None, profile_zero_ns: float
) -> Fitted:
    """Keep the air wave's fit, unless the line's time zero differs. A wetting surface's ground wave gives no time zero."""
    if by_air and not abs(direct.time_zero_ns - profile_zero_ns) >= direct.period_ns / 2:
        return by_air
    return _fit(section, direct, profile_zero_ns if math.isfinite(profile_zero_ns) else direct.time_zero_ns, priors)


def choose(costs: Floats) -> tuple[int, bool]:
    """Return the place of the least negative log probability, and whether another comes close."""
    order = np.argsort(np.append(costs, [math.inf, math.inf]))
    return int(order[0]), bool(len(costs) > 1 and np.ptp(costs[order[:2]]) < math.log(PARAMETERS.clear_choice_odds))


def corrected_time_zero(corrections: list[Correction], otherwise_ns: float = math.nan) -> float:
    given = [fix.time_ns for fix in corrections if fix.pick == "time_zero_ns" and fix.time_ns is not None]
    return given[-1] if given else otherwise_ns


def gathers_time_zero(gathers: list[GatherFit]) -> TimeZeroEstimate | None:
    """Return the median intercept of the air waves, or else of the ground waves; infinite if the gathers show neither."""
    timed = [one.direct for one in gathers if math.isfinite(one.direct.time_zero_ns)]
    by_air = [direct for direct in timed if direct.air]
    if not (times_ns := [direct.time_zero_ns for direct in by_air or timed]):
        return TimeZeroEstimate(math.inf, math.inf, from_ground_wave=True) if gathers else None
    shared = PARAMETERS.air_intercept_error_periods if by_air else PARAMETERS.ground_intercept_error_periods
    error_ns = math.hypot(np.std(times_ns) / math.sqrt(len(times_ns)), shared * timed[0].period_ns)
    return TimeZeroEstimate(float(np.median(times_ns)), error_ns, not by_air)


def _fit(section: Section, direct: DirectWaves, zero_ns: float, priors: GatherPriors) -> Fitted:
    """Fit the reflections, and choose the reflector's by its strength and by what is expected of it.

    In the baseline that is its `time_ns` or its `depth_m`, if given. Later it is the `last` time and the first depth.
    """
    last, depth_m, time_ns, corrections = priors.last, priors.depth_m, priors.time_ns, priors.corrections
    period_ns, zero_ns = direct.period_ns, corrected_time_zero(corrections, zero_ns)
    span_ns, following = (0.0, math.inf), False
    if last and last.chosen and not corrections and section.cycle >= last.cycle:
        reach_ns, following = (2 + section.cycle - last.cycle) * period_ns, True
        span_ns = (last.last_t0_ns - reach_ns, last.last_t0_ns + reach_ns)
    timed = replace(direct, air=LinearMoveout(C_M_NS, zero_ns, 0.0, 1.0, 0.0, 0.0))
    most = _SOUGHT_NEARBY if following else _SOUGHT_AFRESH
    found = reflections(section.samples, section.dt_ns, section.offset_m, timed, most, span_ns)

    expected_m = last.first_depth_m if last else (depth_m or math.nan) * (1 + PARAMETERS.moveout_excess)
    unlike, limit = np.nan_to_num([_depth_misfit(fit, expected_m) for fit in found]), PARAMETERS.outlier_sigmas**2 / 2
    if last and following:
        unlike = np.minimum(unlike, limit) + np.square([(fit.t0_ns - last.last_t0_ns) / period_ns for fit in found])
    elif time_ns and not last:
        unlike = np.square([(fit.time_ns(section.offset_m.min()) - time_ns) / period_ns for fit in found])
    poor = np.array([fit.poor and not last for fit in found])
    costs = unlike - np.log(_strengths(section, period_ns, zero_ns, found) * PARAMETERS.outlier_probability**poor)
    best, ambiguous = choose(costs)
    chosen = found[best] if found and (following or time_ns or unlike[best] < limit) else None
    for pick in (fix for fix in corrections if fix.pick == "base_ns" and found):
        offset_m = section.offset_m[np.abs(section.position_m - pick.position_m).argmin()]
        misses_ns = np.abs([zero_ns + fit.time_ns(offset_m) - (pick.time_ns or 0) for fit in found])
        chosen, ambiguous = None if pick.time_ns is None else found[misses_ns.argmin()], False
    if chosen and (not last or math.isnan(expected_m)):
        expected_m = chosen.depth_m
    place_m = section.midpoint_m[section.offset_m.argmin(), :2].tolist()
    seen = section.cycle, place_m, section.antenna_mhz, replace(direct, prepared=None), zero_ns
    t0_ns = chosen.t0_ns if chosen else last.last_t0_ns if last else math.nan
    return GatherFit(*seen, chosen, float(costs.min(initial=math.inf)), ambiguous, expected_m, t0_ns), found


def _strengths(section: Section, period_ns: float, zero_ns: float, found: list[Hyperbola]) -> Floats:
    """Return each reflection's size over the nearest quarter of the offsets, as a share of the largest."""
    if len(found) < 2:
        return np.ones(len(found))
    near = np.argsort(section.offset_m)[: math.ceil(len(section.offset_m) / 4)]
    sizes = envelope(dewow(np.nan_to_num(section.samples[near]), section.dt_ns, period_ns))
    times_ns = np.transpose([fit.time_ns(section.offset_m[near]) for fit in found])
    strength = np.median(sample_at(sizes, (zero_ns + times_ns) / section.dt_ns) * np.sqrt(times_ns), axis=0).clip(1e-30)
    return strength / strength.max()


def _depth_misfit(fit: Hyperbola, depth_m: float) -> float:
    error = PARAMETERS.velocity_error
    return (
        math.log(fit.depth_m / depth_m) / math.hypot(error, min(fit.depth_error_m / fit.depth_m, 2 * error))
    ) ** 2 / 2
