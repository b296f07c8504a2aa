"""Chooses each line's baseline and the gathers that give its depth scale, and measures each repeat against it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from geophysics.repeats.depth_scale import VelocityEstimate, gather_velocities
from interpretation.method import ResultReader
from interpretation.methods.time_shift import rows
from interpretation.methods.time_shift.figures import draw
from interpretation.methods.time_shift.line import Measurement, SurveyLine, station_times_s
from interpretation.methods.time_shift.maps import CycleMap, MapLine
from interpretation.methods.time_shift.rows import PassRows
from interpretation.methods.time_shift.settings import TimeShiftSettings as TimeShiftSettings
from interpretation.methods.time_shift.stations import Stations
from interpretation.methods.time_shift.steps import measure_repeat, start_line
from interpretation.methods.time_shift.tables import TABLES
from interpretation.parallel.steps import ParallelMethod
from interpretation.passes.check import CheckedPass
from interpretation.passes.checker import PassChecker
from interpretation.passes.settings import becomes_baseline
from interpretation.state import dump, load
from interpretation.water.account import WaterAccount
from interpretation.water.measured import MeasuredWater
from survey_model.base import Floats
from survey_model.results import Result
from survey_model.section import Layout, Observation, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ERROR_PER_M = 0.01
"""The relative error added to a gather's velocity per metre from a line, up to `_MAX_DISTANCE_ERROR`."""
_MAX_DISTANCE_ERROR = 0.1
_MAX_GATHERS = 32
_SOIL_BELOW_PROBE_M = 0.05


@dataclass(frozen=True)
class _Gather:
    xy_m: list[float]
    estimates: list[VelocityEstimate]


@dataclass
class _State:
    first_fed: int | None = None
    lines: dict[str, SurveyLine] = field(default_factory=dict)
    undo: dict[str, SurveyLine] = field(default_factory=dict)
    """The latest line as it was before its latest pass."""
    gathers: dict[str, _Gather] = field(default_factory=dict)
    """The gathers of the baseline cycles."""
    map: CycleMap = field(default_factory=CycleMap)


class TimeShiftMethod(ParallelMethod[TimeShiftSettings]):
    """Water gained above each depth of natural soil, from the delay of every echo between repeats."""

    Settings = TimeShiftSettings
    tables = TABLES
    shortens_traces = True

    def __init__(self, settings: TimeShiftSettings, layout: Layout) -> None:
        super().__init__(settings, layout)
        self._state = _State()
        self._checker = PassChecker(settings.check_passes)
        self._account = WaterAccount(settings, settings.relation)
        self._expected = {name for name, kind in layout.profiles.items() if kind == "cop"}

    def feed(self, section: Section) -> list[Result]:
        if not section.samples.size or section.kind not in ("cop", "cmp", "warr"):
            return []
        self._account.note_start(section)
        if self._state.first_fed is None:
            self._state.first_fed = section.cycle
        if section.kind != "cop":
            return self._take_gather(section)
        line = self._before(section)
        return self._take_repeat(section, line) if line else self._take_baseline(section)

    def look_ahead(self, upcoming: Sequence[Section]) -> None:
        """A pass needs its line's last pass, and the gathers of the baseline cycles that come before it."""
        seen = set()
        for section in upcoming:
            if section.kind in ("cmp", "warr") and self._wants_gather(section):
                return
            if section.kind == "cop" and section.profile not in seen:
                seen.add(section.profile)
                line = self._before(section)
                check = self._checker.check_for(section, as_baseline=line is None)
                if line:
                    self.steps.start(measure_repeat, section, check, line)
                else:
                    self.steps.start(start_line, section, check, self.settings, self._gathered(section.midpoint_m))

    def observe(self, observation: Observation) -> list[Result]:
        return self._account.observe(observation)

    def finish(self) -> list[Result]:
        return self._account.arrivals() + self._state.map.results()

    def state(self) -> dict[str, Any]:
        return {**dump(self._state), "checker": self._checker.state(), "account": self._account.state()}

    def restore(self, state: dict[str, Any]) -> None:
        self._state = load(_State, state)
        self._checker.restore(state["checker"])
        self._account.restore(state["account"])

    def figures(self, reader: ResultReader) -> Iterator[tuple[str, "Figure"]]:
        return draw(reader)

    @property
    def _last_baseline_cycle(self) -> int:
        """Some people count cycles from 1, so by default the baseline is whichever came first."""
        return max(self.settings.baseline_cycles) or self._state.first_fed or 0

    def _before(self, section: Section) -> SurveyLine | None:
        """Return the line as it was before this cycle's pass, or None if the pass becomes its baseline."""
        latest = self._state.lines.get(section.profile)
        if latest is None or becomes_baseline(latest.baseline_cycle, section.cycle, self.settings.baseline_cycles):
            return None
        return self._state.undo.get(section.profile, latest) if latest.cycle == section.cycle else latest

    def _wants_gather(self, section: Section) -> bool:
        has_room = section.profile in self._state.gathers or len(self._state.gathers) < _MAX_GATHERS
        return has_room and section.cycle <= self._last_baseline_cycle and not self.settings.given_velocity_m_ns

    def _take_gather(self, section: Section) -> list[Result]:
        saved, results = self._state, []
        if not self._wants_gather(section):
            return []
        estimates = gather_velocities(section.samples, section.dt_ns, section.offset_m)
        saved.gathers[section.profile] = _Gather(section.midpoint_m[:, :2].mean(axis=0).tolist(), estimates)
        # A line that already has repeats keeps its depths, so that all its rows mean the same.
        for name, line in saved.lines.items():
            if estimates and line.cycle == line.baseline_cycle and (baseline := self._checker.baseline(name)):
                saved.lines[name] = line = line.rescaled(baseline, self.settings, self._gathered(line.stations.place_m))
                results += self._baseline_results(name, line, line.unchanged(baseline))
        return results

    def _gathered(self, place_m: Floats) -> list[VelocityEstimate]:
        estimates = []
        for gather in self._state.gathers.values():
            distance_m = float(np.linalg.norm(place_m[:, :2] - gather.xy_m, axis=1).mean())
            added = min(_ERROR_PER_M * distance_m, _MAX_DISTANCE_ERROR)
            estimates += [replace(one, error=math.hypot(one.error, added)) for one in gather.estimates]
        return estimates

    def _take_baseline(self, section: Section) -> list[Result]:
        saved, name = self._state, section.profile
        check = self._checker.check_for(section, as_baseline=True)
        outcome, started = self.steps.run(start_line, section, check, self.settings, self._gathered(section.midpoint_m))
        checked = self._checker.accept(check, outcome)
        saved.lines.pop(name, None)
        saved.undo = {}
        if started is None:
            stations, depth_m = (
                Stations.along(section, self.settings.position_step_m),
                np.array([self.settings.depth_step_m]),
            )
            nothing = PassRows.empty((len(stations.position_m), 1), "no_direct_wave")
            unchecked = replace(checked, flags=("no_direct_wave",))
            return [
                nothing.result(name, section.cycle, stations, depth_m, station_times_s(section, stations)),
                unchecked.result(),
            ]
        line, unchanged = started
        temperature_c = self._account.relation(float(section.time_s.mean())).temperature_c
        saved.lines[name] = line = replace(line, temperature_c=temperature_c)
        return [*self._baseline_results(name, line, unchanged), checked.result()]

    def _baseline_results(self, name: str, line: SurveyLine, measured: Measurement) -> list[Result]:
        made = self._results(name, line.baseline_cycle, line, line.baseline_time_s, measured, None)
        return [*made, rows.depth_scale_result(name, line)]

    def _take_repeat(self, section: Section, line: SurveyLine) -> list[Result]:
        saved, name, cycle = self._state, section.profile, section.cycle
        check = self._checker.check_for(section)
        outcome, delays = self.steps.run(measure_repeat, section, check, line)
        checked = self._checker.accept(check, outcome)
        repeat, measured = checked.standard, None
        time_s = station_times_s(checked.section, line.stations)
        after = line
        if delays and repeat:
            relations = self.settings.relation.at_temperature(line.temperature_c), self._account.relation(time_s.mean())
            measured = line.measure(delays, relations)
            after = replace(line, cycle=cycle, delay_ns=measured.shift.delay_ns[0].astype(np.float32))
            if cycle in self.settings.baseline_cycles and cycle > line.cycle:
                after = replace(after, passes=line.passes + 1)
                self._checker.stack(name, repeat, 1 / after.passes)
        # A late pass of an earlier cycle gets its rows, but doesn't change the line's state.
        if cycle >= saved.lines[name].cycle:
            saved.lines[name], saved.undo = after, {name: line}
        return [*self._results(name, cycle, line, time_s, measured, checked), checked.result()]

    def _results(
        self,
        name: str,
        cycle: int,
        line: SurveyLine,
        time_s: Floats,
        measured: Measurement | None,
        checked: CheckedPass | None,
    ) -> list[Result]:
        """`checked` is None for the baseline's own pass."""
        pass_flags, shape = checked.flags if checked else (), (len(time_s), len(line.depth_m))
        if line.baseline_cycle < min(self.settings.baseline_cycles):
            table, measured = PassRows.empty(shape, "before_baseline"), None
        elif measured is None:
            table = PassRows.empty(shape, "not_same_line" if "not_same_line" in pass_flags else "no_direct_wave")
        else:
            table = PassRows.of(line, measured)
        water = self._water(name, cycle, line, float(time_s.mean()), table)
        conditions = {
            "uncertain_polarity": "uncertain_polarity" in pass_flags,
            "late_baseline": line.baseline_cycle > self._last_baseline_cycle,
            "frozen": self._account.frozen(water.time_s),
            "more_than_applied": self._account.more_than_applied(
                name, water.xy_m, water.time_s, water.storage_change_mm[1]
            ),
        }
        results = [
            replace(table, conditions=table.conditions | conditions).result(
                name, cycle, line.stations, line.depth_m, time_s
            ),
            rows.similarity_result(name, cycle, line, measured),
            *self._account.feed(replace(water, doubtful=conditions["frozen"] or conditions["uncertain_polarity"])),
        ]
        if len(self._expected) != 1:
            results += self._state.map.add(cycle, name, MapLine.of(line, table), self._expected)
        return results

    def _water(self, name: str, cycle: int, line: SurveyLine, time_s: float, table: PassRows) -> MeasuredWater:
        """The balance counts the water down to the line's reliable depth, and θ is the mean down to the deepest probe."""
        reliable = int(np.searchsorted(line.depth_m, line.reliable_depth_m))
        probed = min(
            int(np.searchsorted(line.depth_m, self._account.deepest_probe_m() + _SOIL_BELOW_PROBE_M)), reliable
        )
        theta = rows.mean_theta(line, table, probed, self.settings.relation.at_temperature(line.temperature_c))
        where = name, cycle, time_s, line.stations.position_m, line.stations.place_m[:, :2]
        in_baseline = cycle == line.baseline_cycle or cycle in self.settings.baseline_cycles
        return MeasuredWater(
            *where, table.storage_mm[:, :, reliable], theta, float(line.depth_m[probed]), False, in_baseline
        )
