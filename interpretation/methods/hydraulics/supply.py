"""The water that has reached a stretch of the line, and the water that is planned, as depth against time."""

import math
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from interpretation.water.drain import Drain, DrainMeters
from interpretation.water.measured import mean_of
from interpretation.water.settings import WaterSettings
from interpretation.water.supply import Meters, Supply
from survey_model.base import Floats
from survey_model.section import Layout, Observation, Reading, Switch

_TOLERANCE_MM = 0.05
_SAME_SWITCH_S = 1.0
"""An action that is due this soon after the latest switch is taken to be that switch."""
_MOST_ROWS = 100
_MOST_SAMPLED = 2000
_DEFAULT_FORECAST_S = 3600.0
_AFTER_LAST_ACTION_S = 1800.0


@dataclass
class SupplyRecord:
    start_s: float = math.nan
    """The time of the run's first trace."""
    meters: Meters = field(default_factory=Meters)
    drains: DrainMeters = field(default_factory=DrainMeters)
    actions_from_s: float = math.nan
    """The time from which the plan's actions count, once the first of them has been seen."""
    switched_s: float = -1e18
    opened_s: dict[str, float] = field(default_factory=dict)
    running_l_min: float = math.nan
    """The flow meters' latest sum that wasn't zero."""


@dataclass(frozen=True)
class SupplyCurve:
    rows: Floats
    """Each has a time in s, and the water applied since the first row in mm."""
    is_known: bool
    is_metered: bool


class SupplyHistory:
    def __init__(self, settings: WaterSettings, layout: Layout) -> None:
        self._settings, self._layout = settings, layout
        self._supply, self._drain = Supply(settings), Drain(settings)
        self.record = SupplyRecord()

    def note_start(self, time_s: float) -> None:
        record = self.record
        if math.isnan(record.start_s):
            record.start_s = time_s
            if (self._layout.actions or self._layout.has_water_rules) and not record.meters.valve.history:
                record.meters.valve.add(time_s)  # the log has the valve's times, so it is known to be closed

    def observe(self, observation: Observation) -> None:
        record, actions = self.record, self._layout.actions
        self._supply.observe(record.meters, observation)
        self._drain.observe(record.drains, observation)
        if isinstance(observation, Reading):
            rate = 60 * sum(meter.history[-1][2] for meter in record.meters.flow.values() if meter.history)
            record.running_l_min = rate or record.running_l_min
            return
        record.switched_s = observation.time_s
        if observation.on:
            record.opened_s.setdefault(observation.output, observation.time_s)
        else:
            record.opened_s.pop(observation.output, None)
        first = next((action for action in actions if action.on), None)
        if first and observation.on and observation.output == first.output and math.isnan(record.actions_from_s):
            record.actions_from_s = observation.time_s - first.time_s

    def drained_mm(self, time_s: float) -> float:
        """Return the drain's total, or NaN if it isn't measured."""
        drains = self.record.drains
        return self._drain.total_mm(drains, time_s) if self._drain.is_measured(drains, time_s) else math.nan

    def past(self, xy_m: Floats, from_s: float, to_s: float) -> SupplyCurve:
        return self._curve(self.record.meters, xy_m, from_s, to_s)

    def future(self, xy_m: Floats, now_s: float, span_s: float | None) -> SupplyCurve:
        """Return the supply from a table, or under the plan's remaining actions. Otherwise the present rate holds."""
        settings, record, switches = self._settings, self.record, self._planned(now_s)
        known_s = [table[-1][0] for table in (settings.flow, settings.rain) if table]
        known_s += [switch.time_s + _AFTER_LAST_ACTION_S for switch in switches[-1:] if not settings.flow]
        if settings.irrigation_stop_s:
            known_s.append(record.start_s + settings.irrigation_stop_s + _AFTER_LAST_ACTION_S)
        end_s = max([time_s for time_s in known_s if time_s > now_s + 60], default=now_s + _DEFAULT_FORECAST_S)
        meters, is_known = deepcopy(record.meters), True
        if switches and (settings.sprinklers_mm_min or settings.irrigation_mm_min or settings.flux_map):
            meters.flow = {}
        for switch in switches[:_MOST_ROWS]:
            self._supply.observe(meters, switch)
            if meters.flow and switch.output == settings.irrigation_output:
                is_known &= not switch.on or math.isfinite(record.running_l_min)
                for meter in meters.flow.values():
                    meter.add(switch.time_s, np.nan_to_num(switch.on * record.running_l_min) / 60 / len(meters.flow))
        end_s = min([now_s + span_s if span_s else end_s, *(switch.time_s for switch in switches[_MOST_ROWS:])])
        curve = self._curve(meters, xy_m, now_s, end_s)
        beyond_table = bool(settings.flow) and end_s > settings.flow[-1][0] and settings.flow[-1][1] > 0
        return SupplyCurve(curve.rows, is_known and not beyond_table, curve.is_metered)

    def _planned(self, now_s: float) -> list[Switch]:
        """Return the switches to come, with those of the time limit on an open output."""
        layout, record = self._layout, self.record
        is_seen = math.isfinite(record.actions_from_s)
        from_s = record.actions_from_s if is_seen or layout.waits_for_mark else record.start_s
        actions = [Switch(from_s + one.time_s, one.output, one.on) for one in layout.actions]
        switches, opened_s = [], dict(record.opened_s)
        for action in [
            *(one for one in actions if one.time_s > max(now_s, record.switched_s + _SAME_SWITCH_S)),
            Switch(math.inf, "", False),
        ]:
            for output, since_s in list(opened_s.items()):
                if since_s + layout.max_open_s < action.time_s:
                    switches.append(Switch(max(opened_s.pop(output) + layout.max_open_s, now_s), output, False))
            switches.append(action)
            if action.on:
                opened_s.setdefault(action.output, action.time_s)
            else:
                opened_s.pop(action.output, None)
        return sorted(switches[:-1], key=lambda switch: switch.time_s)

    def _curve(self, meters: Meters, xy_m: Floats, from_s: float, to_s: float) -> SupplyCurve:
        start_s = self.record.start_s
        changes_s = self._supply.changes_s(meters, start_s, from_s, to_s)
        times_s = np.unique([from_s, *changes_s[:: len(changes_s) // _MOST_SAMPLED + 1], to_s])
        totals = np.array([self._supply.totals(meters, start_s, time_s) for time_s in times_s])
        # The depth is linear in each of the totals, so one place's weights serve for all times.
        units = [self._supply.applied(meters, xy_m, unit, to_s) for unit in np.eye(totals.shape[1])]
        weights = np.array([mean_of(one.depth_mm) if one else 0.0 for one in units])
        is_known = units[0] is not None and units[0].is_complete and bool(np.isfinite(weights).all())
        rows = np.column_stack([times_s, (totals - totals[0]) @ np.nan_to_num(weights)])
        return SupplyCurve(simplified(rows), is_known, units[0] is not None and "flow" in units[0].source)


def simplified(rows: Floats) -> Floats:
    """Keep the fewest rows of a cumulative curve that follow it closely, by the method of Douglas and Peucker."""
    kept = sorted({0, len(rows) - 1})
    while len(kept) < _MOST_ROWS:
        error_mm = np.abs(rows[:, 1] - np.interp(rows[:, 0], *rows[kept].T))
        if error_mm.max() <= _TOLERANCE_MM:
            break
        kept = sorted([*kept, int(error_mm.argmax())])
    return rows[kept]
