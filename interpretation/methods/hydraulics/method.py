"""Runs the method that measures the water, and fits the flow model to its results in the background."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from interpretation.method import Method, ResultReader, find_method
from interpretation.methods.hydraulics.figures import draw
from interpretation.methods.hydraulics.inputs import FitInputs
from interpretation.methods.hydraulics.settings import HydraulicsSettings
from interpretation.methods.hydraulics.tables import TABLES
from interpretation.methods.hydraulics.update import LinePass, StretchState, update
from interpretation.state import dump, load
from survey_model.results import Result
from survey_model.section import Layout, Observation, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_WAITING = 64
"""Passes. If the fit falls further behind than this, the next pass waits for it."""


@dataclass
class _State:
    fits: dict[str, list[StretchState | None]] = field(default_factory=dict)
    waiting: list[LinePass] = field(default_factory=list)
    """The first is being fitted. It is fitted again after a restart."""


class Hydraulics(Method[HydraulicsSettings]):
    """The soil's hydraulic properties and a forecast, from a flow model fitted to the radar's water contents.

    Updates run one after another in a thread, so that they don't delay the water contents. Each depends only on its
    pass and on the update before, so the results don't depend on when they run.
    """

    Settings = HydraulicsSettings
    tables = TABLES
    shortens_traces = True

    def __init__(self, settings: HydraulicsSettings, layout: Layout) -> None:
        super().__init__(settings, layout)
        self._water = find_method(settings.measure)(settings, layout)
        self._inputs, self._state = FitInputs(settings, layout), _State()
        self._worker = ThreadPoolExecutor(1, "hydraulics")
        self._running: Future[tuple[list[StretchState | None], list[Result]]] | None = None

    def feed(self, section: Section) -> list[Result]:
        self._inputs.note_start(section)
        results = self._queued(self._water.feed(section))
        return results + (self.collect(wait=True) if len(self._state.waiting) > _MOST_WAITING else [])

    def observe(self, observation: Observation) -> list[Result]:
        self._inputs.observe(observation)
        return self._queued(self._water.observe(observation))

    def collect(self, wait: bool) -> list[Result]:
        self._start()
        if not self._running or not (wait or self._running.done()):
            return []
        done, new, self._running = self._running, self._state.waiting.pop(0), None
        self._state.fits[new.profile], results = done.result()
        self._start()
        return results

    def finish(self) -> list[Result]:
        return self._queued(self._water.finish())

    @property
    def is_busy(self) -> bool:
        return bool(self._state.waiting)

    def state(self) -> dict[str, Any]:
        water = {"version": self._water.state_version, "state": self._water.state()}
        return {"water": water, "inputs": self._inputs.state(), "fit": dump(self._state)}

    def restore(self, state: dict[str, Any]) -> None:
        if state["water"]["version"] != self._water.state_version:
            raise ValueError(f"that of {self.settings.measure} has another version")
        self._water.restore(state["water"]["state"])
        self._inputs.restore(state["inputs"])
        self._state = load(_State, state["fit"])

    def figures(self, reader: ResultReader) -> Iterator[tuple[str, "Figure"]]:
        yield from draw(reader)
        yield from self._water.figures(reader)

    def _queued(self, results: list[Result]) -> list[Result]:
        self._state.waiting += self._inputs.passes(results)
        return results

    def _start(self) -> None:
        if self._state.waiting and not self._running:
            new = self._state.waiting[0]
            before = self._state.fits.get(new.profile) or [None] * len(new.stretches)
            self._running = self._worker.submit(update, before, new, self.settings)
