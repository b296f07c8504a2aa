"""A CMP or WARR: the baseline's time zero and reflector, and afterwards a second estimate."""

import math
from dataclasses import dataclass, replace

import numpy as np

from geophysics.petrophysics import Relation
from geophysics.signal.filters import dewow, envelope, sample_at
from geophysics.velocity.gathers import DirectWaves, Hyperbola, LinearMoveout, direct_waves, dix_layers, reflections
from interpretation.methods.timelapse.drift import Witness
from interpretation.methods.timelapse.intervals import Z95, moveout_depth_range_m, theta_columns
from interpretation.methods.timelapse.tables import GATHER_PICKS, GATHERS, LAYERS
from survey_model.base import C_M_NS, Floats
from survey_model.results import Result
from survey_model.section import Correction, Section

_USUAL_EXCESS = 0.05
"""Moveout puts a reflector too deep by about this much, since velocity varies with depth."""
_OUTRANKED = 10.0
"""A cost above any that weakness can give, so that every sound fit comes before a poor one."""


@dataclass(frozen=True)
class Sounding:
    """What one gather showed. Its hyperbola is timed from its own `time_zero_ns`."""

    cycle: int
    place_m: list[float]
    antenna_mhz: float | None
    direct: DirectWaves
    time_zero_ns: float
    base: Hyperbola | None
    doubt: float
    """How badly the chosen reflection fits what is known of the reflector."""
    ambiguous: bool
    first_depth_m: float
    """The moveout depth in the baseline, by which the same reflection is known later."""
    last_t0_ns: float

    @property
    def fit(self) -> Hyperbola | None:
        """The reflector's hyperbola, unless it fits too poorly to give a value."""
        return self.base if self.base and not self.base.poor else None

    def echo_ns(self, offset_m: float) -> float:
        return self.time_zero_ns + float(self.base.time_ns(offset_m)) if self.base else math.nan

    @property
    def trusted(self) -> bool:
        """An uneven front bends the hyperbola, and then its depth no longer says which reflection it is."""
        return bool(self.fit and not self.ambiguous and abs(self.fit.depth_m / self.first_depth_m - 1) < 0.1)


def first_sounding(
    section: Section, depth_m: float | None, time_ns: float | None, corrections: list[Correction]
) -> tuple[Sounding, list[Hyperbola]]:
    """Choose the reflector: by its depth or its time if either is given, and else the strongest sound reflection."""
    direct = direct_waves(section.samples, section.dt_ns, section.offset_m)
    time_zero_ns = _corrected_zero_ns(corrections, direct.time_zero_ns)
    found = _reflections(section, direct, time_zero_ns)
    costs = np.zeros(len(found))
    poor_cost = 2 if depth_m or time_ns else _OUTRANKED
    for index, (fit, strength) in enumerate(zip(found, _strengths(section, direct, time_zero_ns, found), strict=True)):
        costs[index] = poor_cost * fit.poor - math.log(strength)
        if time_ns:
            costs[index] += ((float(fit.time_ns(section.offset_m.min())) - time_ns) / direct.period_ns) ** 2
        elif depth_m:
            costs[index] += _depth_cost(fit, depth_m * (1 + _USUAL_EXCESS))
    base, doubt, ambiguous = _choose(found, costs, section, time_zero_ns, corrections)
    if base and depth_m and not corrections and not time_ns and _depth_cost(base, depth_m * (1 + _USUAL_EXCESS)) > 6:
        base = None
    first = (base.depth_m, base.t0_ns) if base else ((depth_m or math.nan) * (1 + _USUAL_EXCESS), math.nan)
    place_m = _place_m(section)
    return Sounding(
        section.cycle,
        place_m,
        section.antenna_mhz,
        replace(direct, prepared=None),
        time_zero_ns,
        base,
        doubt,
        ambiguous,
        *first,
    ), found


def next_sounding(last: Sounding, section: Section, profiles_zero_ns: float, corrections: list[Correction]) -> Sounding:
    """Find the same reflection again. While the surface is wetting, the ground wave's intercept is no time zero."""
    period_ns = last.direct.period_ns
    direct = direct_waves(section.samples, section.dt_ns, section.offset_m, period_ns if period_ns > 0 else None)
    own = math.isnan(profiles_zero_ns) or (direct.air and abs(direct.time_zero_ns - profiles_zero_ns) < 0.6 * period_ns)
    time_zero_ns = _corrected_zero_ns(corrections, direct.time_zero_ns if own else profiles_zero_ns)
    reach_ns = (1.5 + section.cycle - last.cycle) * direct.period_ns
    following = last.base is not None and not corrections and section.cycle >= last.cycle
    span_ns = (last.last_t0_ns - reach_ns, last.last_t0_ns + reach_ns) if following else (0, math.inf)
    found = _reflections(section, direct, time_zero_ns, span_ns, 2 if following else 12)
    moved = np.nan_to_num([abs(fit.t0_ns - last.last_t0_ns) / direct.period_ns for fit in found])
    strengths = _strengths(section, direct, time_zero_ns, found)
    # After a loss, only its depth tells the reflector from the others.
    unlike = np.nan_to_num([_depth_cost(fit, last.first_depth_m) for fit in found])
    costs = np.minimum(unlike, 3) + 2 * moved.clip(0, 2) ** 2 if following else 2 * unlike + moved / 4
    base, doubt, ambiguous = _choose(found, costs - np.log(strengths), section, time_zero_ns, corrections)
    if doubt > 10:
        base = None
    return replace(
        last,
        cycle=section.cycle,
        direct=replace(direct, prepared=None),
        time_zero_ns=time_zero_ns,
        base=base,
        doubt=doubt,
        ambiguous=ambiguous,
        first_depth_m=base.depth_m if base and math.isnan(last.first_depth_m) else last.first_depth_m,
        last_t0_ns=base.t0_ns if base else last.last_t0_ns,
    )


def witness_of(soundings: list[Sounding]) -> Witness | None:
    """Return the mean intercept of the air waves, or without any, of the ground waves."""
    timed = [one for one in soundings if math.isfinite(one.direct.time_zero_ns)]
    by_air = [one for one in timed if one.direct.air]
    if not (chosen := by_air or timed):
        return None
    times_ns = np.array([one.direct.time_zero_ns for one in chosen])
    period_ns = chosen[0].direct.period_ns
    # A ground wave's intercept is extrapolated over uneven soil. One is taken to err by a tenth of a period.
    scatter = (np.var(times_ns) * len(chosen) + ((0.03 if by_air else 0.1) * period_ns) ** 2) / len(chosen) ** 2
    middle_ns = float(np.median(times_ns))
    mean_ns = middle_ns + float(np.clip(times_ns - middle_ns, -0.2 * period_ns, 0.2 * period_ns).mean())
    return Witness(mean_ns, math.sqrt(scatter), bool(by_air))


def sounding_results(
    sounding: Sounding, section: Section, relation: Relation, depth_m: float | None, flags: list[str]
) -> list[Result]:
    air, ground, period_ns = sounding.direct.air, sounding.direct.ground, sounding.direct.period_ns
    nothing_fitted = Hyperbola(math.nan, math.nan, math.nan, math.nan, math.nan, math.nan)
    tried, base = sounding.base or nothing_fitted, sounding.fit or nothing_fitted
    doubts = {
        "no_ground_wave": ground is None,
        "no_reflection": sounding.base is None,
        "poor_fit": tried.poor,
        "ambiguous_reflector": sounding.ambiguous,
        "uneven": abs(tried.depth_m / sounding.first_depth_m - 1) > 0.1,
    }
    surface = 1 / ground.velocity_m_ns if ground else math.nan
    surface_error = Z95 * surface * math.hypot(0.03, ground.velocity_error_m_ns * surface if ground else 0)
    shallow_m, deep_m = moveout_depth_range_m(base.depth_m, base.depth_error_m)
    t0_ns = base.t0_ns - 2 * section.antenna_height_m / C_M_NS
    error_ns, twice_m = Z95 * (0.08 if air else 0.15) * period_ns, 2 * (depth_m or math.nan)
    row = {
        "x_m": sounding.place_m[0],
        "y_m": sounding.place_m[1],
        "time_s": section.time_s.mean(),
        "time_zero_ns": sounding.time_zero_ns,
        "air_m_ns": air.velocity_m_ns if air else math.nan,
        "ground_m_ns": 1 / surface,
        **theta_columns("theta_surface", relation, surface, surface - surface_error, surface + surface_error),
        "t0_ns": base.t0_ns,
        "nmo_velocity_m_ns": base.velocity_m_ns,
        "nmo_depth_m": base.depth_m,
        "nmo_depth_low_m": shallow_m,
        "nmo_depth_high_m": deep_m,
        **theta_columns("theta_nmo", relation, *(base.t0_ns / 2 / z for z in (base.depth_m, deep_m, shallow_m))),
        **theta_columns("theta_bulk", relation, *((t0_ns + side * error_ns) / twice_m for side in (0, -1, 1))),
        "misfit_ns": tried.rms_ns,
    }
    words = ";".join([word for word, holds in doubts.items() if holds] + flags)
    offset_m, nothing = section.offset_m, np.full(len(section.offset_m), np.nan)
    picks = {
        "position_m": section.position_m,
        "offset_m": offset_m,
        "time_zero_ns": np.full(len(offset_m), sounding.time_zero_ns),
        "air_ns": air.time_ns(offset_m) if air else nothing,
        "ground_ns": ground.time_ns(offset_m) if ground else nothing,
        "base_ns": sounding.time_zero_ns + base.time_ns(offset_m),
    }
    columns = {name: np.array([value], dtype=np.float64) for name, value in row.items()}
    return [
        Result(GATHERS.name, section.cycle, section.profile, {**columns, "flags": [words]}),
        Result(GATHER_PICKS.name, section.cycle, section.profile, {**picks}),
    ]


def layers_result(found: list[Hyperbola], section: Section, relation: Relation) -> Result:
    sound = [(fit.t0_ns, fit.velocity_m_ns, fit.velocity_error_m_ns) for fit in found if not fit.poor]
    t0_ns, velocity, error = np.reshape(sound, (-1, 3)).T
    interval, depth_m = dix_layers(t0_ns, velocity)
    # Dix's equation takes a difference of V²t, so a thin layer magnifies both fits' errors. Each is at least 2%.
    error = np.hypot(error, 0.02 * velocity)
    spread = velocity * error * t0_ns
    share = Z95 * np.hypot(spread, np.append(0, spread)[:-1]) / (interval**2 * np.diff(t0_ns, prepend=0))
    shallow_m, deep_m = moveout_depth_range_m(depth_m, depth_m * error / velocity)
    slowness = 1 / interval
    columns = {
        "t0_ns": t0_ns,
        "nmo_velocity_m_ns": velocity,
        "interval_velocity_m_ns": interval,
        "depth_m": depth_m,
        "depth_low_m": shallow_m,
        "depth_high_m": deep_m,
        **theta_columns("theta", relation, slowness, slowness / (1 + share), slowness * (1 + share)),
    }
    return Result(LAYERS.name, section.cycle, section.profile, {**columns})


def _reflections(
    section: Section,
    direct: DirectWaves,
    time_zero_ns: float,
    span_ns: tuple[float, float] = (0, math.inf),
    most: int = 12,
) -> list[Hyperbola]:
    timed = replace(direct, air=LinearMoveout(C_M_NS, time_zero_ns, 0.0, 1.0, 0.0, 0.0))
    return reflections(section.samples, section.dt_ns, section.offset_m, timed, most, span_ns)


def _strengths(section: Section, direct: DirectWaves, time_zero_ns: float, found: list[Hyperbola]) -> Floats:
    """Return each reflection's size at the near offsets, with spreading undone, as a share of the largest."""
    if len(found) < 2:
        return np.ones(len(found))
    near = np.argsort(section.offset_m)[: max(len(section.offset_m) // 4, 5)]
    sizes = envelope(dewow(np.nan_to_num(section.samples[near]), section.dt_ns, direct.period_ns))
    times_ns = np.transpose([fit.time_ns(section.offset_m[near]) for fit in found])
    strength = np.median(sample_at(sizes, (time_zero_ns + times_ns) / section.dt_ns) * np.sqrt(times_ns), axis=0)
    return np.maximum(strength / max(strength.max(), 1e-30), 1e-3)


def _depth_cost(fit: Hyperbola, depth_m: float) -> float:
    return (math.log(fit.depth_m / depth_m) / math.hypot(0.06, min(fit.depth_error_m / fit.depth_m, 0.15))) ** 2 / 2


def _choose(
    found: list[Hyperbola], costs: Floats, section: Section, time_zero_ns: float, corrections: list[Correction]
) -> tuple[Hyperbola | None, float, bool]:
    """Return the reflection of least cost, that cost, and whether another comes close. A user's pick overrules."""
    picks = [fix for fix in corrections if fix.pick == "base_ns"]
    if not found or (picks and picks[-1].time_ns is None):
        return None, math.inf, False
    if picks:
        offset_m = section.offset_m[np.abs(section.position_m - picks[-1].position_m).argmin()]
        wanted_ns = (picks[-1].time_ns or 0) - time_zero_ns
        return min(found, key=lambda fit: abs(float(fit.time_ns(offset_m)) - wanted_ns)), 0.0, False
    order = np.argsort(costs)
    return found[order[0]], float(costs[order[0]]), bool(len(order) > 1 and costs[order[1]] - costs[order[0]] < 0.7)


def _corrected_zero_ns(corrections: list[Correction], otherwise_ns: float) -> float:
    given = [fix.time_ns for fix in corrections if fix.pick == "time_zero_ns" and fix.time_ns is not None]
    return given[-1] if given else otherwise_ns


def _place_m(section: Section) -> list[float]:
    return section.midpoint_m[section.offset_m.argmin(), :2].tolist()
