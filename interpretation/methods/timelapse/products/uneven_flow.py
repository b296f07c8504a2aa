"""Signs of uneven flow (Lytle 2019, chapter 2): new diffractions, and parts of the front that race or stall."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import ndimage

from geophysics.diffractions.apexes import Apex, find_apexes, is_focused, tail_strength
from geophysics.signal.filters import envelope
from interpretation.figures.plotting import spread
from interpretation.methods.timelapse.products.imaging import ZeroOffsetSection
from interpretation.methods.timelapse.products.interpreted_pass import InterpretedPass
from interpretation.methods.timelapse.tables import FLOW_MATCHES, UNEVEN_FLOW
from interpretation.state import CompactTraces
from interpretation.water.measured import mean_of
from survey_model.base import Floats
from survey_model.results import Result

THRESHOLDS = {"racing": (1.5, 1.2), "stalled": (0.5, 0.75)}
"""Of the front's median speed along the line: where a part begins to count, and where it ceases to."""
_MAX_FEATURES = 48
_MAX_MISSED = 3
"""Passes for which a feature that isn't seen keeps its label."""
_WHEEL_SLIP = 0.02
"""Of the distance along a line: how far a measuring wheel may misplace a trace."""
_MIN_BRIGHTENING = 5.0
"""A new diffraction is this many times the baseline's strongest nearby.

Around a stone of ε = 5, wetting the soil from ε = 7 to 20 makes the reflection coefficient four times as large.
"""


@dataclass(frozen=True)
class Feature:
    kind: str
    position_m: float
    width_m: float
    x_m: float
    y_m: float
    depth_m: float
    time_ns: float
    speed_m_min: float
    strength: float
    seen_s: float
    label: str = ""
    first_seen_s: float = math.nan
    first_depth_m: float = math.nan
    missed: int = 0


@dataclass(frozen=True)
class OldDiffractions:
    """How strongly the baseline diffracts at each position and time, whether or not that could be reported."""

    position_m: Floats
    dt_ns: float
    strength: CompactTraces
    reflector_ns: Floats

    @classmethod
    def of(cls, interpreted: InterpretedPass, stacked: ZeroOffsetSection) -> Self:
        strength = tail_strength(
            stacked.traces, stacked.dt_ns, stacked.step_m, stacked.velocity_m_ns, interpreted.period_ns
        )
        pairs = ndimage.maximum_filter1d(strength, 2, axis=1)[:, ::2]
        reflector_ns = np.array([np.interp(interpreted.depth_m, stacked.depth_m, column) for column in stacked.time_ns])
        return cls(stacked.position_m, 2 * stacked.dt_ns, CompactTraces.of(pairs), reflector_ns)

    def explain(self, interpreted: InterpretedPass, stacked: ZeroOffsetSection, apex: Apex) -> bool:
        """Tell whether the apex may be an old one, which slipped with the wheel and came later through wetter soil.

        Its delay lies between zero and the reflector's own.
        """
        here_m = stacked.position_m[apex.trace]
        reach_m = interpreted.wavelength_m / 2 + _WHEEL_SLIP * (here_m - stacked.position_m[0])
        reflector_ns = np.interp(interpreted.depth_m, stacked.depth_m, stacked.time_ns[apex.trace])
        most_ns = float(reflector_ns - np.interp(here_m, self.position_m, self.reflector_ns))
        delay_ns = apex.time_ns - np.arange(self.strength.counts.shape[1]) * self.dt_ns
        possible = (delay_ns > min(most_ns, 0) - interpreted.period_ns / 2) & (
            delay_ns < max(most_ns, 0) + interpreted.period_ns / 2
        )
        nearby = self.strength.traces[np.abs(self.position_m - here_m) <= reach_m][:, possible]
        # Where the baseline couldn't be searched, nothing can be called new.
        return not nearby.any() or apex.strength < _MIN_BRIGHTENING * float(nearby.max())


@dataclass(frozen=True)
class FlowFeatures:
    """What one line has shown so far."""

    followed: list[Feature] = field(default_factory=list)
    old: OldDiffractions | None = None
    labels: int = 0
    ends_m: list[list[float]] = field(default_factory=list)
    recent_speed: Floats | None = None
    """Positions along the line, and the front's speed there over the last few passes."""
    cycle: int = -1

    @property
    def present(self) -> list[Feature]:
        return [feature for feature in self.followed if not feature.missed]

    def after(self, interpreted: InterpretedPass, stacked: ZeroOffsetSection | None, baseline: bool) -> "FlowFeatures":
        ends_m = interpreted.xy_m[[0, -1]].tolist()
        if baseline:
            return FlowFeatures(
                [],
                OldDiffractions.of(interpreted, stacked) if stacked else self.old,
                self.labels,
                ends_m,
                cycle=interpreted.section.cycle,
            )
        found = _new_diffractions(interpreted, stacked, self.old) if stacked and self.old else []
        near_m = interpreted.wavelength_m
        recent_speed = _recent_speed(interpreted, self.recent_speed)
        waiting, followed, labels = list(self.followed), [], self.labels
        for one in found + _front_parts(interpreted, recent_speed, self.followed):
            before = min(waiting, key=lambda other: _apart(one, other, near_m), default=None)
            if before and _apart(one, before, near_m) < 1:
                waiting.remove(before)
                followed.append(_continued(before, one))
            else:
                labels += 1
                label = f"{one.kind[0].upper()}{labels}"
                followed.append(replace(one, label=label, first_seen_s=one.seen_s, first_depth_m=one.depth_m))
        followed += [replace(one, missed=one.missed + 1) for one in waiting if one.missed < _MAX_MISSED]
        return FlowFeatures(followed[:_MAX_FEATURES], self.old, labels, ends_m, recent_speed, interpreted.section.cycle)

    def result(self, interpreted: InterpretedPass) -> Result:
        present = self.present
        words = {
            "feature": [one.label for one in present],
            "flags": ["unconfirmed" * (one.seen_s == one.first_seen_s) for one in present],
        }
        columns = {name: words.get(name) or [getattr(one, name) for one in present] for name in UNEVEN_FLOW.columns}
        return interpreted.result(UNEVEN_FLOW, columns)


def matches(interpreted: InterpretedPass, here: FlowFeatures, others: dict[str, FlowFeatures]) -> Result:
    """Pair this pass's features with those in the latest pass of each line that crosses it."""
    rows = []
    for profile, there in others.items():
        pairs = [(one, other) for one in here.present for other in there.present]
        if not pairs:
            continue
        headings = np.array([np.diff(line.ends_m, axis=0)[0] for line in (here, there)])
        headings /= np.maximum(np.linalg.norm(headings, axis=1, keepdims=True), 1e-9)
        if abs(np.linalg.det(headings)) < 0.5:
            continue
        for one, other in pairs:
            if place := _common_source(one, other, headings, interpreted.wavelength_m):
                rows.append((one.label, one.kind, profile, other.label, other.kind, *place))
    return interpreted.result(
        FLOW_MATCHES, {name: [row[n] for row in rows] for n, name in enumerate(FLOW_MATCHES.columns)}
    )


def _common_source(one: Feature, other: Feature, headings: Floats, wavelength_m: float) -> list[float] | None:
    """An echo's source lies square to its line, so two lines fix it in plan. Its depths from both must then agree."""
    if (one.kind == "stalled") != (other.kind == "stalled"):
        return None
    places = np.array([[one.x_m, one.y_m], [other.x_m, other.y_m]])
    source = np.linalg.solve(headings, (headings * places).sum(axis=1))
    aside_m = np.linalg.norm(places - source, axis=1)
    depths_m = np.array([one.depth_m, other.depth_m])
    if one.kind == other.kind == "diffraction":
        if (aside_m > 0.7 * depths_m).any():
            return None
        depths_m = np.sqrt(depths_m**2 - aside_m**2)
    elif (aside_m > np.array([other.width_m, one.width_m]) / 2 + wavelength_m).any():
        return None
    # The earlier line's feature has sunk since.
    depths_m[1] += np.nan_to_num(other.speed_m_min) * (one.seen_s - other.seen_s) / 60
    return [*source.tolist(), float(depths_m.mean())] if np.ptp(depths_m) < 0.75 * wavelength_m else None


def _apart(one: Feature, before: Feature, wavelength_m: float) -> float:
    """Return a distance that is under 1 if `one` may be `before`, a little later. Water sinks more than it rises."""
    if one.kind != before.kind:
        return math.inf
    across = abs(one.position_m - before.position_m) / (wavelength_m + (one.width_m + before.width_m) / 2)
    sunk = (one.depth_m - before.depth_m) / wavelength_m
    return math.hypot(across, 0 if one.width_m else sunk / 1.5 if sunk > 0 else sunk / 0.75)


def _continued(before: Feature, one: Feature) -> Feature:
    speed = one.speed_m_min
    if one.kind == "diffraction" and one.seen_s > before.first_seen_s:
        speed = 60 * (one.depth_m - before.first_depth_m) / (one.seen_s - before.first_seen_s)
    history = {"first_seen_s": before.first_seen_s, "first_depth_m": before.first_depth_m}
    return replace(one, label=before.label, speed_m_min=speed, **history)  # type: ignore[arg-type]


def _new_diffractions(interpreted: InterpretedPass, stacked: ZeroOffsetSection, old: OldDiffractions) -> list[Feature]:
    separation_m, found = float(np.median(interpreted.section.offset_m)), []
    per_wave = (interpreted.wavelength_m / stacked.step_m, interpreted.wavelength_m / stacked.depth_m[1])
    for apex in find_apexes(
        stacked.traces, stacked.dt_ns, stacked.step_m, stacked.velocity_m_ns, interpreted.period_ns
    ):
        depth_m = float(np.interp(apex.time_ns, stacked.time_ns[apex.trace], stacked.depth_m))
        # What lies at the reflector or deeper is no part of the soil.
        in_soil = 0 < depth_m < interpreted.depth_m - interpreted.wavelength_m / 2
        new = in_soil and not old.explain(interpreted, stacked, apex)
        if new and is_focused(envelope(stacked.focused), apex.trace, round(depth_m / stacked.depth_m[1]), *per_wave):
            time_ns = interpreted.time_zero_ns + apex.time_ns * math.hypot(1, separation_m / (2 * depth_m))
            position_m = float(stacked.position_m[apex.trace])
            found.append(
                _placed(interpreted, "diffraction", position_m, 0.0, depth_m, time_ns, math.nan, apex.coherence)
            )
    return found


def _recent_speed(interpreted: InterpretedPass, before: Floats | None) -> Floats:
    stations_m = interpreted.section.position_m
    position_m = stations_m[spread(len(stations_m), 128)]
    speed = np.interp(position_m, stations_m, interpreted.column("front_speed_m_min"))
    if before is not None:
        earlier = np.interp(position_m, *before)
        speed = np.where(np.isnan(earlier), speed, 0.35 * speed + 0.65 * earlier)
    return np.array([position_m, speed], dtype=np.float32)


def _front_parts(interpreted: InterpretedPass, recent_speed: Floats, followed: list[Feature]) -> list[Feature]:
    """A part counts if its speed stands out, and it has drawn ahead of the rest or dropped behind."""
    position_m, depth_m = interpreted.section.position_m, interpreted.column("front_depth_m")
    speed = np.interp(position_m, *recent_speed)
    known = np.isfinite(depth_m + speed)
    if known.sum() < 8 or not np.ptp(position_m[known]) > 2 * interpreted.wavelength_m:
        return []
    usual, lead_m = float(np.median(speed[known])), depth_m - np.median(depth_m[known])
    if usual <= 0:
        return []
    found = []
    for kind, (begins, ceases) in THRESHOLDS.items():
        level, sign = np.full(len(speed), begins), np.sign(begins - 1)
        for one in (one for one in followed if one.kind == kind):
            level[np.abs(position_m - one.position_m) <= one.width_m / 2 + 1e-6] = ceases
        holds = (sign * (speed / usual - level) > 0) & (sign * lead_m > interpreted.wavelength_m / 4)
        for (part,) in ndimage.find_objects(ndimage.label(holds)[0]):
            width_m, rate = float(np.ptp(position_m[part])), mean_of(speed[part])
            if width_m >= interpreted.wavelength_m / 2:
                echo = (mean_of(depth_m[part]), mean_of(interpreted.column("front_ns")[part]))
                found.append(_placed(interpreted, kind, mean_of(position_m[part]), width_m, *echo, rate, rate / usual))
    return found


def _placed(
    interpreted: InterpretedPass,
    kind: str,
    position_m: float,
    width_m: float,
    depth_m: float,
    time_ns: float,
    speed: float,
    strength: float,
) -> Feature:
    x_m, y_m = (float(np.interp(position_m, interpreted.section.position_m, axis)) for axis in interpreted.xy_m.T)
    return Feature(kind, position_m, width_m, x_m, y_m, depth_m, time_ns, speed, strength, interpreted.time_s)
