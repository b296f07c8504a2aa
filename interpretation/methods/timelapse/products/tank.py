"""Keeps what the parts have to remember, and calls each in turn."""

from dataclasses import dataclass, field
from typing import Any

from geophysics.petrophysics import Relation
from interpretation.methods.timelapse.products.imaging import ZeroOffsetSection, migrated_result
from interpretation.methods.timelapse.products.interpreted_pass import InterpretedPass
from interpretation.methods.timelapse.products.maps import MapProfile, map_results
from interpretation.methods.timelapse.products.uneven_flow import Features, matches
from interpretation.methods.timelapse.settings import Settings
from interpretation.state import dump, load
from interpretation.water.account import WaterAccount
from survey_model.results import Result
from survey_model.section import Layout, Observation


@dataclass(frozen=True)
class _Line:
    cycle: int
    features: Features


@dataclass
class _Memory:
    lines: dict[str, _Line] = field(default_factory=dict)
    undo: dict[str, _Line] = field(default_factory=dict)
    """Each line as it was before its latest pass, for a pass that is taken again."""
    strips: dict[str, MapProfile] = field(default_factory=dict)
    strips_cycle: int = -1
    unmapped: bool = False


class Tank:
    """All that follows from a time-lapse's picks: the water balance, probes, uneven flow, images and maps."""

    def __init__(self, settings: Settings, layout: Layout, relation: Relation) -> None:
        self._settings = settings
        self.account = WaterAccount(settings, relation)
        self._cops = [name for name, kind in layout.profiles.items() if kind == "cop"]
        self._memory = _Memory()

    def observe(self, observation: Observation) -> list[Result]:
        return self.account.observe(observation)

    def feed(self, cop: InterpretedPass) -> list[Result]:
        self.account.note_start(cop.section)
        memory, name, cycle = self._memory, cop.section.profile, cop.section.cycle
        latest = memory.lines.get(name)
        again = latest is not None and latest.cycle == cycle
        before = memory.undo.get(name) if again else latest
        baseline = cop.baseline or before is None

        scene = ZeroOffsetSection.of(cop)
        image = scene.migrate(self._settings.migration) if scene and self._settings.migration != "none" else None
        results = self.account.feed(cop.water())
        if scene and image is not None:
            results.append(migrated_result(cop, scene, image))
        features = (before.features if before else Features()).after(cop, scene, baseline)
        others = {
            other: line.features
            for other, line in memory.lines.items()
            if other != name and 0 <= cycle - line.cycle <= 1
        }
        # An empty result is kept only where it has to replace an earlier one.
        results += [
            made for made in (features.result(cop), matches(cop, features, others)) if again or made.columns["feature"]
        ]

        if latest is None or cycle >= latest.cycle:
            memory.lines[name] = _Line(cycle, features)
            if before:
                memory.undo[name] = before
        if len(self._cops) != 1 and cycle >= memory.strips_cycle:
            results += self._add_strip(cop, MapProfile.of(cop, scene, image, self.account.relation(cop.time_s)))
        return results

    def finish(self) -> list[Result]:
        return self.account.arrivals() + self._map()

    def state(self) -> dict[str, Any]:
        return {**dump(self._memory), "account": self.account.state()}

    def restore(self, state: dict[str, Any]) -> None:
        self._memory = load(_Memory, state)
        self.account.restore(state["account"])

    def _add_strip(self, cop: InterpretedPass, strip: MapProfile) -> list[Result]:
        """A cycle is mapped when it has all its lines, or else when the next begins."""
        memory, results = self._memory, []
        if cop.section.cycle > memory.strips_cycle:
            results = self._map()
            memory.strips, memory.strips_cycle = {}, cop.section.cycle
        memory.strips[cop.section.profile], memory.unmapped = strip, True
        return results + self._map() if self._cops and memory.strips.keys() >= set(self._cops) else results

    def _map(self) -> list[Result]:
        memory = self._memory
        results = map_results(memory.strips_cycle, list(memory.strips.values())) if memory.unmapped else []
        memory.unmapped = False
        return results
