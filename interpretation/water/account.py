"""Tracks the applied water and the probes through a run, and compares each pass with them."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from geophysics.petrophysics import Relation
from interpretation.state import dump, load
from interpretation.water.balance import balance_result, exceeds
from interpretation.water.drain import Drain, DrainMeters
from interpretation.water.measured import MeasuredWater
from interpretation.water.probes import Probes
from interpretation.water.settings import WaterSettings
from interpretation.water.supply import AppliedWater, Meters, Supply
from survey_model.base import Floats
from survey_model.results import Result
from survey_model.section import Observation, Reading, Section


@dataclass(frozen=True)
class _LineTotals:
    cycle: int
    supplied: list[float]
    """The supply's totals at the time of the baseline."""
    drained_mm: float
    """The drain's total then."""
    misfit: list[float]


@dataclass
class _State:
    start_s: float = math.nan
    meters: Meters = field(default_factory=Meters)
    drains: DrainMeters = field(default_factory=DrainMeters)
    probes: Probes = field(default_factory=Probes)
    lines: dict[str, _LineTotals] = field(default_factory=dict)
    undo: dict[str, _LineTotals] = field(default_factory=dict)
    """Each line as it was before its latest pass, for a pass that is taken again."""


class WaterAccount:
    def __init__(self, settings: WaterSettings, relation: Relation) -> None:
        self._settings, self._relation, self._supply = settings, relation, Supply(settings)
        self._drain = Drain(settings)
        self._state = _State()

    def note_start(self, section: Section) -> None:
        """Record the time of the run's first trace, from which the times in the settings count."""
        if math.isnan(self._state.start_s) and len(section.time_s):
            self._state.start_s = float(section.time_s.min())

    def observe(self, observation: Observation) -> list[Result]:
        saved = self._state
        self._supply.observe(saved.meters, observation)
        self._drain.observe(saved.drains, observation)
        arrived = isinstance(observation, Reading) and saved.probes.observe(observation, self._settings.probe_rise)
        return self.arrivals() if arrived else []

    def feed(self, water: MeasuredWater) -> list[Result]:
        saved, name = self._state, water.profile
        latest = saved.lines.get(name)
        before = saved.undo.get(name) if latest and latest.cycle == water.cycle else latest
        supplied = before.supplied if before and not water.baseline else self._totals(water.time_s)
        drained_mm = self._drain.total_mm(saved.drains, water.time_s)
        drained_before_mm = before.drained_mm if before and not water.baseline else drained_mm
        results, misfit = saved.probes.compare(water, before.misfit if before else [0, 0])
        results += self.arrivals()
        if applied := self._applied(water.xy_m, water.time_s, supplied):
            is_measured = self._drain.is_measured(saved.drains, water.time_s)
            results.append(balance_result(water, applied, drained_mm - drained_before_mm if is_measured else math.nan))
        if latest is None or water.cycle >= latest.cycle:
            saved.lines[name] = _LineTotals(water.cycle, supplied, drained_before_mm, misfit)
            if before:
                saved.undo[name] = before
        return results

    def arrivals(self) -> list[Result]:
        return self._state.probes.arrivals(self._state.start_s)

    def relation(self, time_s: float) -> Relation:
        """Return the relation at the probes' temperature, unless the settings fix one."""
        if self._relation.temperature_c is not None:
            return self._relation
        return self._relation.at_temperature(self._state.probes.temperature_c(time_s))

    def frozen(self, time_s: float) -> bool:
        return self._state.probes.frozen(time_s)

    def deepest_probe_m(self) -> float:
        return self._state.probes.deepest_m()

    def more_than_applied(self, profile: str, xy_m: Floats, time_s: float, stored_low_mm: Floats) -> bool:
        """Return whether the lower end of a pass's storage interval exceeds the applied water."""
        line = self._state.lines.get(profile)
        applied = line and self._applied(xy_m, time_s, line.supplied)
        return exceeds(applied, stored_low_mm) if applied else False

    def state(self) -> dict[str, Any]:
        return dump(self._state)

    def restore(self, state: dict[str, Any]) -> None:
        self._state = load(_State, state)

    def _totals(self, time_s: float) -> list[float]:
        return self._supply.totals(self._state.meters, self._state.start_s, time_s)

    def _applied(self, xy_m: Floats, time_s: float, supplied: list[float]) -> AppliedWater | None:
        return self._supply.applied(self._state.meters, xy_m, np.subtract(self._totals(time_s), supplied), time_s)
