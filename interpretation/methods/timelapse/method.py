"""The order of things: which pass is the baseline, what waits for a gather, and what a repeated pass replaces."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from geophysics.petrophysics import Relation
from interpretation.method import Method, ResultReader
from interpretation.methods.timelapse import TABLES, rows
from interpretation.methods.timelapse.baseline import Clues, nearest_knot
from interpretation.methods.timelapse.figures import figures
from interpretation.methods.timelapse.line import Line
from interpretation.methods.timelapse.notes import notes_result
from interpretation.methods.timelapse.products.interpreted_pass import InterpretedPass
from interpretation.methods.timelapse.products.tank import Tank
from interpretation.methods.timelapse.settings import Settings as Options
from interpretation.methods.timelapse.sounding import (
    Sounding,
    first_sounding,
    layers_result,
    next_sounding,
    sounding_results,
)
from interpretation.methods.timelapse.tables import TIMELAPSE
from interpretation.passes.checker import PassChecker
from interpretation.passes.settings import becomes_baseline
from interpretation.state import dump, load
from interpretation.trace_faults import faults_of
from survey_model.base import Array
from survey_model.results import Result
from survey_model.section import Correction, Layout, Observation, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GATHERS = ("cmp", "warr")


@dataclass
class _Memory:
    first_fed: int | None = None
    lines: dict[str, Line] = field(default_factory=dict)
    soundings: dict[str, Sounding] = field(default_factory=dict)
    first_sounded: dict[str, int] = field(default_factory=dict)
    """The cycle in which each gather chose its reflector."""
    crossings: dict[str, dict[str, int]] = field(default_factory=dict)
    """For each line, the knot of each gather that lies on it."""
    waiting: dict[str, Section] = field(default_factory=dict)
    """First passes that came before their cycle's gathers."""
    undo: dict[str, Line] = field(default_factory=dict)
    """The latest line as it was before its latest pass."""
    temperatures_c: dict[str, float | None] = field(default_factory=dict)
    """Of the water in each line's baseline, or else when it was first read."""


class Timelapse(Method[Options]):
    """Water content, storage change and the wetting front, from repeated profiles over a reflector."""

    Settings = Options
    tables = TABLES

    def __init__(self, settings: Options, layout: Layout) -> None:
        super().__init__(settings, layout)
        self._memory = _Memory()
        self._tank = Tank(settings, layout, settings.relation)
        self._checker = PassChecker(thin=True)
        self._first_cycle = min(settings.baseline_cycles)
        self._corrections: dict[tuple[int, str], list[Correction]] = defaultdict(list)
        for fix in layout.corrections:
            self._corrections[fix.cycle, fix.profile].append(fix)

    def feed(self, section: Section) -> list[Result]:
        if not section.samples.size or section.kind not in ("cop", *_GATHERS):
            return []
        self._tank.account.note_start(section)
        if self._memory.first_fed is None:
            self._memory.first_fed = section.cycle
        waiting = self._memory.waiting
        results = self._release() if any(held.cycle != section.cycle for held in waiting.values()) else []
        if section.kind in _GATHERS:
            results += self._sound(section)
        elif self._starts_anew(section) and self._awaits_gathers(section):
            waiting[section.profile] = section
        else:
            waiting.pop(section.profile, None)
            results += self._follow(section)
        return results if waiting and self._missing_gathers(section.cycle) else results + self._release()

    def observe(self, observation: Observation) -> list[Result]:
        return self._tank.observe(observation)

    def finish(self) -> list[Result]:
        return self._release() + self._tank.finish()

    def state(self) -> dict[str, Any]:
        return {**dump(self._memory), "tank": self._tank.state(), "checker": self._checker.state()}

    def restore(self, state: dict[str, Any]) -> None:
        self._memory = load(_Memory, state)
        self._tank.restore(state["tank"])
        self._checker.restore(state["checker"])

    def figures(self, reader: ResultReader) -> Iterator[tuple[str, "Figure"]]:
        return figures(reader)

    def _missing_gathers(self, cycle: int) -> set[str]:
        taken = {name for name, one in self._memory.soundings.items() if one.cycle == cycle}
        return {name for name, kind in self.layout.profiles.items() if kind in _GATHERS} - taken

    def _awaits_gathers(self, section: Section) -> bool:
        """A gather that should have come earlier is given up, unless none has come."""
        names, missing = list(self.layout.profiles), self._missing_gathers(section.cycle)
        begun = any(one.cycle == section.cycle for one in self._memory.soundings.values())
        later = names[names.index(section.profile) + 1 :] if begun and section.profile in names else names
        return bool(missing.intersection(later))

    def _release(self) -> list[Result]:
        sections, self._memory.waiting = self._memory.waiting, {}
        return [result for section in sections.values() for result in self._follow(section)]

    def _starts_anew(self, section: Section) -> bool:
        line = self._memory.lines.get(section.profile)
        return becomes_baseline(line.baseline.cycle if line else None, section.cycle, self.settings.baseline_cycles)

    def _sound(self, section: Section) -> list[Result]:
        memory, settings, name = self._memory, self.settings, section.profile
        fixes, relation = self._corrections.get((section.cycle, name), []), self._relation(section)
        crossed = {profile: knots[name] for profile, knots in memory.crossings.items() if name in knots}
        earlier = [one.reflector_depth_m for stations in (settings.baseline or {}).values() for one in stations]
        depth_m = settings.reflector_depth_m or (float(np.median(earlier)) if earlier else None)
        results: list[Result] = []
        flags: list[str] = []
        if becomes_baseline(memory.first_sounded.get(name), section.cycle, settings.baseline_cycles):
            sounding, found = first_sounding(section, depth_m, settings.reflector_time_ns, fixes)
            if sounding.direct.period_ns > 0:
                memory.first_sounded[name] = section.cycle
            results.append(layers_result(found, section, relation))
        else:
            time_zero_ns = next((memory.lines[profile].time_zero_ns for profile in crossed), math.nan)
            sounding = next_sounding(memory.soundings[name], section, time_zero_ns, fixes)
            for profile, knot in crossed.items():
                if memory.lines[profile].cycle == section.cycle and sounding.trusted:
                    memory.lines[profile], disagrees = memory.lines[profile].checked_by(sounding, knot)
                    flags = ["profile_disagrees"] if disagrees else flags
        memory.soundings[name] = sounding
        return sounding_results(sounding, section, relation, depth_m, flags) + results

    def _follow(self, section: Section) -> list[Result]:
        faults = faults_of(section)
        if not self.settings.check_passes:
            return self._measure(section, faults)
        checked = (self._checker.start if self._starts_anew(section) else self._checker.check)(section, faults)
        if checked.refused:
            return [self._result(section, rows.unanswered(section), {"not_same_line": True}, faults), checked.result()]
        return [*self._measure(checked.section, checked.faults), checked.result()]

    def _measure(self, section: Section, faults: Array) -> list[Result]:
        memory, name = self._memory, section.profile
        fixes = self._corrections.get((section.cycle, name), [])
        alike = {gather: one for gather, one in memory.soundings.items() if one.antenna_mhz == section.antenna_mhz}
        soundings = [one for one in alike.values() if one.cycle == section.cycle]
        zeros = _picks(fixes, "time_zero_ns")
        clues = Clues(self.settings, soundings, zeros[-1][1] if zeros else None, _picks(fixes, "base_ns"))
        line: Line | None
        notes: list[Result] = []
        if self._starts_anew(section):
            line = Line.start(section, faults, self._for_baseline(clues, section.cycle))
            if line is None:
                unanswered = self._result(section, rows.unanswered(section), {"no_reflection": True}, faults)
                return [unanswered, notes_result(section, ["no_reflection"])]
            notes = [notes_result(section, line.baseline.flags)]
            memory.lines[name], memory.undo = line, {}
            memory.temperatures_c[name] = self._relation(section).temperature_c
            in_baseline = section.cycle >= self._first_cycle
        else:
            latest = memory.lines[name]
            last = memory.undo.get(name, latest) if latest.cycle == section.cycle else latest
            line = last.advance(section, faults, clues, _picks(fixes, "front_ns"))
            in_baseline = section.cycle in self.settings.baseline_cycles and section.cycle > last.cycle
            line = line.with_pass_in_baseline() if in_baseline else line
            # A pass of an earlier cycle gets its rows, and leaves the line where it has come to.
            if section.cycle >= latest.cycle:
                memory.lines[name], memory.undo = line, {name: last}
        placed = {gather: nearest_knot(one, section, line.grid) for gather, one in alike.items()}
        memory.crossings[name] = {gather: knot for gather, (knot, on_line) in placed.items() if on_line}
        answer = self._answer(line, section, faults, clues, fixes)
        results = [answer, rows.baseline_result(line, section, self._first_relation(name))] if in_baseline else [answer]
        geometry = (line.time_zero_ns, line.grid.period_ns, float(np.median(line.baseline.depth_m)))
        anew = in_baseline or line.baseline.cycle == section.cycle
        return (
            results
            + notes
            + self._tank.feed(InterpretedPass(section, *geometry, answer.columns, faults, baseline=anew))
        )

    def _relation(self, section: Section) -> Relation:
        return self._tank.account.relation(float(section.time_s.mean()))

    def _first_relation(self, profile: str) -> Relation:
        return self.settings.relation.at_temperature(self._memory.temperatures_c[profile])

    def _for_baseline(self, clues: Clues, cycle: int) -> Clues:
        """A given velocity or θ describes the baseline's own cycles, and no others."""
        if clues.time_zero_ns is None:
            clues = replace(clues, time_zero_ns=self.settings.time_zero_ns)
        if cycle >= self._first_cycle:
            return clues
        without = {"baseline_velocity_m_ns": None, "baseline_theta": None}
        return replace(clues, settings=self.settings.model_copy(update=without))

    def _answer(self, line: Line, section: Section, faults: Array, clues: Clues, fixes: list[Correction]) -> Result:
        relation, soil, temperatures_c = self._relation(section), line.soil(clues), self._memory.temperatures_c
        if temperatures_c[section.profile] is None:
            temperatures_c[section.profile] = relation.temperature_c
        water, doubts = rows.water_columns(
            line, soil, section, (self._first_relation(section.profile), relation), fixes
        )
        columns = rows.unanswered(section) | water | rows.front_columns(line, soil, section, relation, fixes)
        if line.baseline.cycle < self._first_cycle:
            doubts["before_baseline"] = True
            columns |= {name: np.full(len(faults), np.nan) for name in columns if name.startswith("storage")}
        # Some people count cycles from 1, so by default the baseline is whichever came first.
        last_cycle = max(self.settings.baseline_cycles) or self._memory.first_fed or 0
        doubts["late_baseline"] = line.baseline.cycle > last_cycle
        doubts["above_porosity"] = columns["theta_bulk_low"] > self.settings.pore_space
        account, time_s = self._tank.account, float(section.time_s.mean())
        doubts["frozen"] = account.frozen(time_s)
        doubts["more_than_applied"] = account.more_than_applied(
            section.profile, section.midpoint_m[:, :2], time_s, columns["storage_change_low_mm"]
        )
        return self._result(section, columns, doubts, faults)

    def _result(self, section: Section, columns: rows.Columns, doubts: rows.Doubts, faults: Array) -> Result:
        flags = rows.words(doubts | rows.fault_doubts(faults), len(faults))
        return Result(TIMELAPSE.name, section.cycle, section.profile, columns | {"flags": flags})


def _picks(corrections: list[Correction], name: str) -> list[tuple[float, float]]:
    """Return the user's picks of one column as (position, time). The last at a position stands."""
    latest = {fix.position_m: fix.time_ns for fix in corrections if fix.pick == name}
    return [(position_m, time_ns) for position_m, time_ns in latest.items() if time_ns is not None]
