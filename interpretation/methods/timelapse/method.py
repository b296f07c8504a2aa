"""The order of things: which pass is the baseline, what waits for a gather, and what a repeated pass replaces.

Data go one way: pass checks, the line's state, its rows, and then the water balance, images and maps.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from geophysics.petrophysics import Relation
from geophysics.signal.trace_quality import Fault, fault_words
from interpretation.flags import flag_words
from interpretation.method import ResultReader
from interpretation.methods.timelapse import rows
from interpretation.methods.timelapse.baseline import Priors, with_pass_added
from interpretation.methods.timelapse.figures import figures
from interpretation.methods.timelapse.gather_rows import gather_results, layers_result
from interpretation.methods.timelapse.gathers import (
    GatherFit,
    GatherPriors,
    corrected_time_zero,
    fit_by_air_wave,
    fit_gather,
)
from interpretation.methods.timelapse.line import LineState, line_after
from interpretation.methods.timelapse.products.derive import derive
from interpretation.methods.timelapse.products.interpreted_pass import InterpretedPass
from interpretation.methods.timelapse.products.maps import CycleMap
from interpretation.methods.timelapse.products.uneven_flow import FlowFeatures
from interpretation.methods.timelapse.settings import Settings as Options
from interpretation.methods.timelapse.tables import TABLES, TIMELAPSE
from interpretation.parallel.steps import ParallelMethod
from interpretation.passes.check import PassCheck, check_pass
from interpretation.passes.checker import PassChecker
from interpretation.passes.settings import becomes_baseline
from interpretation.state import dump, load
from interpretation.trace_faults import faults_of
from interpretation.water.account import WaterAccount
from survey_model.base import Array
from survey_model.results import Result
from survey_model.section import Correction, Layout, Observation, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GATHERS = ("cmp", "warr")


@dataclass(frozen=True)
class _Profile:
    line: LineState
    features: FlowFeatures
    temperature_c: float | None
    """Of the water in the baseline, or else when it was first read."""
    crossings: dict[str, int]
    """The bin of each gather that lies on the line."""


@dataclass
class _Memory:
    first_cycle: int | None = None
    profiles: dict[str, _Profile] = field(default_factory=dict)
    undo: dict[str, _Profile] = field(default_factory=dict)
    """The latest profile as it was before its latest pass, for when that is taken again."""
    waiting: dict[str, Section] = field(default_factory=dict)
    """First passes that came before their cycle's gathers."""
    gathers: dict[str, GatherFit] = field(default_factory=dict)
    gather_baselines: dict[str, int] = field(default_factory=dict)
    """The cycle in which each gather chose its reflector."""
    cycle_map: CycleMap = field(default_factory=CycleMap)


@dataclass
class _Expected:
    """What the memory will hold after the sections that have been looked at, as far as their steps are done."""

    gathers: dict[str, GatherFit | None]
    lines: dict[str, LineState]
    checks: dict[str, PassCheck] = field(default_factory=dict)
    seen: set[str] = field(default_factory=set)


class Timelapse(ParallelMethod[Options]):
    """Water content, storage change and the wetting front, from repeated profiles over a reflector."""

    Settings = Options
    tables = TABLES
    shortens_traces = True
    state_version = 2

    def __init__(self, settings: Options, layout: Layout) -> None:
        super().__init__(settings, layout)
        self._memory = _Memory()
        self._account, self._checker = WaterAccount(settings, settings.relation), PassChecker(thin=True)

    def feed(self, section: Section) -> list[Result]:
        if not section.samples.size or section.kind not in ("cop", *_GATHERS):
            return []
        self._account.note_start(section)
        if self._memory.first_cycle is None:
            self._memory.first_cycle = section.cycle
        waiting = self._memory.waiting
        results = self._release() if any(held.cycle != section.cycle for held in waiting.values()) else []
        if section.kind in _GATHERS:
            results += self._take_gather(section)
        elif self._starts_anew(section) and self._awaits_gathers(section):
            waiting[section.profile] = section
        else:
            waiting.pop(section.profile, None)
            results += self._take_pass(section)
        return results if waiting and self._missing_gathers(section.cycle) else results + self._release()

    def look_ahead(self, upcoming: Sequence[Section]) -> None:
        """Each profile's steps depend on its own last ones, and following a line also on its cycle's gathers."""
        memory = self._memory
        expected = _Expected(dict(memory.gathers), {name: one.line for name, one in memory.profiles.items()})
        for section in (*memory.waiting.values(), *upcoming):
            if section.kind in _GATHERS:
                self._announce_gather(section, expected)
            elif section.kind == "cop":
                self._announce_pass(section, expected)
            expected.seen.add(section.profile)

    def observe(self, observation: Observation) -> list[Result]:
        return self._account.observe(observation)

    def finish(self) -> list[Result]:
        return self._release() + self._account.arrivals() + self._memory.cycle_map.flush()

    def state(self) -> dict[str, Any]:
        return {**dump(self._memory), "account": self._account.state(), "checker": self._checker.state()}

    def restore(self, state: dict[str, Any]) -> None:
        self._memory = load(_Memory, state)
        self._account.restore(state["account"])
        self._checker.restore(state["checker"])

    def figures(self, reader: ResultReader) -> Iterator[tuple[str, "Figure"]]:
        return figures(reader)

    def _announce_gather(self, section: Section, expected: _Expected) -> None:
        name, fitted = section.profile, None
        last = expected.gathers.get(name) if name in expected.seen else self._last_fit(section)
        if last or name not in expected.seen:
            _, fitted = self.steps.start(fit_by_air_wave, section, self._gather_priors(section, last)) or (None, None)
        expected.gathers[name] = fitted[0] if fitted else None
        # A gather that comes after its cycle's pass changes that line's state.
        expected.lines = {key: line for key, line in expected.lines.items() if line.cycle != section.cycle}

    def _announce_pass(self, section: Section, expected: _Expected) -> None:
        name, is_next = section.profile, section.profile not in expected.seen
        starts, before = is_next and self._starts_anew(section), expected.lines.pop(name, None)
        if not self.settings.check_passes:
            faults = self.steps.start(faults_of, section)
        else:
            check = self._check_for(section) if is_next else expected.checks.pop(name, None)
            if not check or not (outcome := self.steps.start(check_pass, section, check)):
                return
            expected.checks[name], section = outcome.following, outcome.checked.section
            faults = None if outcome.checked.refused else outcome.checked.faults
        gathers = [one for one in expected.gathers.values() if one]
        if faults is not None and (starts or before) and len(gathers) == len(expected.gathers):
            priors = self._priors(section, gathers)
            if line := self.steps.start(line_after, section, faults, None if starts else before, priors):
                expected.lines[name] = line

    def _missing_gathers(self, cycle: int) -> set[str]:
        taken = {name for name, one in self._memory.gathers.items() if one.cycle == cycle}
        return {name for name, kind in self.layout.profiles.items() if kind in _GATHERS} - taken

    def _awaits_gathers(self, section: Section) -> bool:
        """A gather that should have come earlier is given up, unless none has come."""
        names = list(self.layout.profiles)
        begun = any(one.cycle == section.cycle for one in self._memory.gathers.values())
        later = names[names.index(section.profile) + 1 :] if begun and section.profile in names else names
        return bool(self._missing_gathers(section.cycle).intersection(later))

    def _release(self) -> list[Result]:
        sections, self._memory.waiting = self._memory.waiting, {}
        return [result for section in sections.values() for result in self._take_pass(section)]

    def _starts_anew(self, section: Section) -> bool:
        known = self._memory.profiles.get(section.profile)
        return becomes_baseline(
            known.line.baseline.cycle if known else None, section.cycle, self.settings.baseline_cycles
        )

    def _last_fit(self, section: Section) -> GatherFit | None:
        """Return None for a gather that chooses its reflector anew."""
        chosen = self._memory.gather_baselines.get(section.profile)
        first = becomes_baseline(chosen, section.cycle, self.settings.baseline_cycles)
        return None if first else self._memory.gathers[section.profile]

    def _check_for(self, section: Section) -> PassCheck:
        return self._checker.check_for(section, as_baseline=self._starts_anew(section))

    def _before(self, section: Section) -> _Profile | None:
        """Return the line as it was before this cycle's pass, or None if the pass starts it."""
        if self._starts_anew(section):
            return None
        latest = self._memory.profiles[section.profile]
        return self._memory.undo.get(section.profile, latest) if latest.line.cycle == section.cycle else latest

    def _gathers_like(self, section: Section) -> dict[str, GatherFit]:
        return {key: one for key, one in self._memory.gathers.items() if one.antenna_mhz == section.antenna_mhz}

    def _take_gather(self, section: Section) -> list[Result]:
        memory, name, priors = self._memory, section.profile, self._gather_priors(section, self._last_fit(section))
        first = priors.last is None
        crossed = {key: one for key, one in memory.profiles.items() if name in one.crossings and not first}
        zero_ns = next((one.line.time_zero_ns for one in crossed.values()), math.nan)
        fit, found = fit_gather(section, priors, *self.steps.run(fit_by_air_wave, section, priors), zero_ns)
        memory.gathers[name], disagrees = fit, False
        if first and fit.direct.period_ns > 0:
            memory.gather_baselines[name] = section.cycle
        for key, profile in crossed.items():
            if profile.line.cycle == section.cycle and fit.trusted:
                line, disputed = profile.line.checked_by(fit, profile.crossings[name])
                memory.profiles[key], disagrees = replace(profile, line=line), disagrees or disputed
        relation, fixed = self._relation(section), bool(priors.corrections)
        results = gather_results(fit, section, relation, priors.depth_m, profile_disagrees=disagrees, corrected=fixed)
        return [*results, layers_result(found, section, relation)] if first else results

    def _take_pass(self, section: Section) -> list[Result]:
        if not self.settings.check_passes:
            return self._measure(section, self.steps.run(faults_of, section))
        check = self._check_for(section)
        outcome = self.steps.run(check_pass, section, check)
        checked, faults = self._checker.accept(check, outcome), outcome.faults
        if checked.refused:
            return [_result(section, rows.empty_columns(section), {"not_same_line": True}, faults), checked.result()]
        return [*self._measure(checked.section, checked.faults), checked.result()]

    def _measure(self, section: Section, faults: Array) -> list[Result]:
        memory, settings, name, relation = self._memory, self.settings, section.profile, self._relation(section)
        latest, first = memory.profiles.get(name), self._starts_anew(section)
        again = latest is not None and latest.line.cycle == section.cycle
        before = self._before(section)
        priors = self._priors(section, memory.gathers.values())
        line = self.steps.run(line_after, section, faults, before.line if before else None, priors)
        if line is None:
            unanswered = _result(section, rows.empty_columns(section), {"no_reflection": True}, faults)
            return [unanswered, rows.notes_result(section, ["no_reflection"])]
        in_baseline = section.cycle >= min(settings.baseline_cycles)
        if before and (in_baseline := section.cycle in settings.baseline_cycles and section.cycle > before.line.cycle):
            line = replace(line, baseline=with_pass_added(line.baseline, line.delay_ns, line.picks.found))
        temperature_c = before.temperature_c if before and before.temperature_c is not None else relation.temperature_c
        first_relation = settings.relation.at_temperature(temperature_c)

        answer = self._answer(line, section, faults, first_relation, relation)
        results = [answer, rows.baseline_result(line, section, first_relation)] if in_baseline else [answer]
        results += [rows.notes_result(section, line.baseline.flags)] if first else []
        geometry = line.time_zero_ns, line.grid.period_ns, float(np.median(line.baseline.depth_m))
        interpreted = InterpretedPass(section, *geometry, answer.columns, faults, in_baseline or first)
        results += self._account.feed(interpreted.water())
        known = {key: one.features for key, one in memory.profiles.items()} | (
            {name: before.features} if before else {}
        )
        features, derived = derive(
            interpreted, known, memory.cycle_map, self.layout, settings.migration, relation, again
        )

        # A pass of an earlier cycle gets its rows, and leaves the line where it has come to.
        if first or (latest and section.cycle >= latest.line.cycle):
            placed = {key: one.nearest_bin(section, line.grid) for key, one in self._gathers_like(section).items()}
            crossings = {key: place for key, (place, on_line) in placed.items() if on_line}
            memory.profiles[name] = _Profile(line, features, temperature_c, crossings)
            memory.undo = {name: before} if before else {}
        return results + derived

    def _answer(self, line: LineState, section: Section, faults: Array, first: Relation, relation: Relation) -> Result:
        fixes, cycles, time_s = self._corrections(section), self.settings.baseline_cycles, float(section.time_s.mean())
        water, flags = rows.water_columns(line, section, first, relation, fixes)
        columns = rows.empty_columns(section) | water | rows.front_columns(line, section, relation, fixes)
        flags["before_baseline"] = line.baseline.cycle < min(cycles)
        if flags["before_baseline"]:
            columns |= {name: np.full(len(faults), np.nan) for name in columns if name.startswith("storage")}
        # Some people count cycles from 1, so by default the baseline is whichever came first.
        flags["late_baseline"] = line.baseline.cycle > (max(cycles) or self._memory.first_cycle or 0)
        flags["above_porosity"] = columns["theta_bulk_low"] > self.settings.pore_space
        flags["frozen"] = self._account.frozen(time_s)
        stored = section.midpoint_m[:, :2], time_s, columns["storage_change_low_mm"]
        flags["more_than_applied"] = self._account.more_than_applied(section.profile, *stored)
        return _result(section, columns, flags, faults)

    def _gather_priors(self, section: Section, last: GatherFit | None) -> GatherPriors:
        settings = self.settings
        earlier = [one.reflector_depth_m for stations in (settings.baseline or {}).values() for one in stations]
        depth_m = settings.reflector_depth_m or (float(np.median(earlier)) if earlier else None)
        return GatherPriors(last, depth_m, settings.reflector_time_ns, self._corrections(section))

    def _priors(self, section: Section, fits: Iterable[GatherFit]) -> Priors:
        settings, fixes = self.settings, self._corrections(section)
        gathers = [one for one in fits if (one.cycle, one.antenna_mhz) == (section.cycle, section.antenna_mhz)]
        if section.cycle < min(settings.baseline_cycles):  # a given velocity or θ describes only the baseline's cycles
            settings = settings.model_copy(update={"baseline_velocity_m_ns": None, "baseline_theta": None})
        return Priors(
            settings, gathers, corrected_time_zero(fixes), _picks(fixes, "base_ns"), _picks(fixes, "front_ns")
        )

    def _corrections(self, section: Section) -> list[Correction]:
        return [fix for fix in self.layout.corrections if (fix.cycle, fix.profile) == (section.cycle, section.profile)]

    def _relation(self, section: Section) -> Relation:
        return self._account.relation(float(section.time_s.mean()))


def _result(section: Section, columns: rows.Columns, flags: rows.QualityFlags, faults: Array) -> Result:
    """A trace's clipping is left out: it matters only where it touches a pick, which the columns' own flags say."""
    flags = flags | {fault_words(fault): faults & fault.value != 0 for fault in Fault if fault is not Fault.CLIPPED}
    return Result(TIMELAPSE.name, section.cycle, section.profile, columns | {"flags": flag_words(len(faults), **flags)})


def _picks(corrections: list[Correction], name: str) -> list[tuple[float, float]]:
    """Return the user's picks of one column as (position, time). The last at a position stands."""
    latest = {fix.position_m: fix.time_ns for fix in corrections if fix.pick == name}
    return [(position_m, time_ns) for position_m, time_ns in latest.items() if time_ns is not None]
