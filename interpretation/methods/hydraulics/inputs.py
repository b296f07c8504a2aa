"""Turns each pass's water contents, with the supply, the probes and the drain, into the input of an update."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from geophysics.hydrology.measurements import Measurements, Quantity
from interpretation.figures.history import numbers
from interpretation.methods.hydraulics.fit import PassData
from interpretation.methods.hydraulics.radar_data import RadarPass, Value, from_time_shift, from_timelapse
from interpretation.methods.hydraulics.settings import HydraulicsSettings
from interpretation.methods.hydraulics.supply import SupplyHistory, SupplyRecord
from interpretation.methods.hydraulics.tuning import TUNING
from interpretation.methods.hydraulics.update import LinePass
from interpretation.state import dump, load
from interpretation.water.measured import mean_of
from interpretation.water.probes import Probes
from survey_model.base import Floats
from survey_model.results import Result
from survey_model.section import Layout, Observation, Reading, Section

_INITIAL_SERIES, _DRAIN_SERIES, _FIRST_PROBE_SERIES = 10, 11, 12
_MOST_PROBES = 12


@dataclass
class _Stretch:
    """What a stretch's first pass found. Changes are counted from it."""

    xy_m: Floats
    depth_m: float
    changes: list[float]
    storage_mm: float
    drained_mm: float
    latest_s: float


@dataclass
class _Line:
    cycle: int
    first_cycle: int
    stretches: list[_Stretch | None]


@dataclass
class _State:
    supply: SupplyRecord
    probes: Probes = field(default_factory=Probes)
    lines: dict[str, _Line] = field(default_factory=dict)


class FitInputs:
    def __init__(self, settings: HydraulicsSettings, layout: Layout) -> None:
        self._settings, self._supply = settings, SupplyHistory(settings, layout)
        self._state = _State(self._supply.record)

    def note_start(self, section: Section) -> None:
        if len(section.time_s):
            self._supply.note_start(float(section.time_s.min()))

    def observe(self, observation: Observation) -> None:
        self._supply.observe(observation)
        if isinstance(observation, Reading):
            self._state.probes.observe(observation, self._settings.probe_rise)

    def passes(self, results: list[Result]) -> list[LinePass]:
        """Take the results of the method that measures the water. A pass of an earlier cycle is left out."""
        scales = {result.profile: result for result in results if result.table == "depth_scale"}
        found = []
        for result in results:
            if result.table not in ("timelapse", "time_shift") or not len(result.columns["position_m"]):
                continue
            line = self._state.lines.get(result.profile)
            if line is None or result.cycle >= line.cycle:
                found.append(self._line_pass(result, line, scales.get(result.profile)))
        return found

    def state(self) -> dict[str, Any]:
        return dump(self._state)

    def restore(self, state: dict[str, Any]) -> None:
        self._state = load(_State, state)
        self._supply.record = self._state.supply

    def _line_pass(self, result: Result, line: _Line | None, scale: Result | None) -> LinePass:
        ranges_m = self._settings.stretches_m or ((-math.inf, math.inf),)
        if line is None or result.cycle in (line.first_cycle, *self._settings.baseline_cycles):
            line = self._state.lines[result.profile] = _Line(result.cycle, result.cycle, [None] * len(ranges_m))
        line.cycle, position_m, stretches = result.cycle, numbers(result, "position_m"), []
        for index, (from_m, to_m) in enumerate(ranges_m):
            radar = None
            if (inside := (position_m >= from_m - 1e-6) & (position_m <= to_m + 1e-6)).any():
                is_tank = result.table == "timelapse"
                radar = (
                    from_timelapse(result, inside)
                    if is_tank
                    else from_time_shift(result, inside, scale, self._settings.relation)
                )
            stretches.append(self._pass_data(line, index, radar) if radar else None)
        return LinePass(result.profile, result.cycle, mean_of(numbers(result, "time_s")), stretches)

    def _pass_data(self, line: _Line, index: int, radar: RadarPass) -> PassData | None:
        stretch, time_s = line.stretches[index], radar.time_s
        is_first, drained_mm = stretch is None, self._supply.drained_mm(time_s)
        if stretch is None:
            if line.cycle != line.first_cycle or not math.isfinite(radar.depth_m):
                return None
            changes = [one.value if one.quantity == Quantity.STORAGE_CHANGE_MM else 0 for one in radar.changes]
            offsets = np.nan_to_num([radar.storage_mm[0], drained_mm, *changes]).tolist()
            stretch = _Stretch(radar.xy_m, radar.depth_m, offsets[2:], offsets[0], offsets[1], time_s)
            line.stretches[index] = stretch
        if not time_s >= stretch.latest_s:
            return None
        values = {_INITIAL_SERIES: radar.theta} if is_first else self._changes(stretch, radar, drained_mm)
        values |= self._probes(stretch, time_s) if self._settings.fit_probes else {}
        rows = [
            (one.quantity, series, line.cycle, time_s, one.top_m, one.bottom_m, one.value, one.error, one.bias)
            for series, one in values.items()
            if one and math.isfinite(one.value + one.error + one.bottom_m)
        ]
        supplied, stretch.latest_s = self._supply.past(stretch.xy_m, stretch.latest_s, time_s), time_s
        planned = self._supply.future(stretch.xy_m, time_s, self._settings.forecast_s)
        storage_mm = radar.storage_mm - stretch.storage_mm
        return PassData(
            line.cycle,
            time_s,
            is_first,
            stretch.depth_m,
            storage_mm,
            Measurements.of(rows),
            supplied,
            planned,
            radar.is_uneven,
        )

    def _changes(self, stretch: _Stretch, radar: RadarPass, drained_mm: float) -> dict[int, Value | None]:
        values: dict[int, Value | None] = {
            series: replace(one, value=one.value - first)
            for series, (one, first) in enumerate(zip(radar.changes, stretch.changes, strict=False))
        }
        drained_mm -= stretch.drained_mm
        shared_mm = TUNING.drain_error_share * drained_mm
        return values | {_DRAIN_SERIES: Value(Quantity.DRAINED_MM, 0, 0, drained_mm, TUNING.drain_error_mm, shared_mm)}

    def _probes(self, stretch: _Stretch, time_s: float) -> dict[int, Value | None]:
        """A probe counts if it is nearer to the stretch than the column is deep, or if its place is unknown."""
        values: dict[int, Value | None] = {}
        for series, probe in enumerate(self._state.probes.by_name.values(), _FIRST_PROBE_SERIES):
            *xy_m, depth_m = probe.place_m
            is_far = np.hypot(*(stretch.xy_m - xy_m).T).min() > stretch.depth_m
            if 0 < depth_m < stretch.depth_m and not is_far and len(values) < _MOST_PROBES:
                top_m, bottom_m = depth_m + np.array([-0.5, 0.5]) * TUNING.probe_height_m
                theta = probe.theta.at(time_s)
                values[series] = Value(Quantity.THETA, top_m, bottom_m, theta, TUNING.probe_error, TUNING.probe_bias)
        return values
