"""What a method must provide, and how methods are found."""

import importlib
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Protocol, TypeVar

from interpretation import methods
from survey_model.base import Model
from survey_model.errors import InputError
from survey_model.plugins import load_plugin, plugin_names
from survey_model.results import Result, Table
from survey_model.section import Layout, Observation, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SettingsT = TypeVar("SettingsT", bound=Model)


class ResultReader(Protocol):
    """Read access to a finished or running analysis, for drawing figures."""

    def results(self, table: str, cycle: int | None = None, profile: str | None = None) -> Iterator[Result]:
        """Yield a table's results, reading one at a time.

        Args:
            table: The table's name.
            cycle: Only this cycle. None yields all.
            profile: Only this profile. None yields all.
        """

    def section(self, cycle: int, profile: str) -> Section | None:
        """Return the traces of one pass, or None if there is no such pass.

        Args:
            cycle: The cycle, counted from 0.
            profile: The profile's name.
        """


class Method(ABC, Generic[SettingsT]):
    """The base of a method, which turns sections into results, one at a time and in the order taken.

    The live processor and `wetfront analyse` use the same class. It does no I/O, and its state must not grow with the
    number of cycles. A cycle or a profile may be missing, and a profile that is fed again replaces its first pass.
    """

    Settings: ClassVar[type[Model]]
    """Each field is an option of `analyse` and a key of a plan's `[analysis]`; its description is the help text."""
    tables: ClassVar[tuple[Table, ...]]
    """The tables that it produces, with the main one first."""
    state_version: ClassVar[int] = 1
    """Raise it when `state` changes its form or meaning. A state of another version is computed again from the log."""
    shortens_traces: ClassVar[bool] = False
    """Whether an analysis may decimate traces of over 4,096 samples, and cut them after the soil's echoes, to save memory."""

    def __init__(self, settings: SettingsT, layout: Layout) -> None:
        """Keep the arguments as `self.settings` and `self.layout`.

        Args:
            settings: An instance of `Settings`.
            layout: The run's profiles and corrections.
        """
        self.settings = settings
        self.layout = layout

    @abstractmethod
    def feed(self, section: Section) -> list[Result]:
        """Process a section, and return the results that it completes.

        Args:
            section: The next complete pass.
        """

    def observe(self, observation: Observation) -> list[Result]:
        """Process an observation, and return the results that it completes.

        Args:
            observation: A sensor's reading or an output's switch, in log order among the sections.
        """
        return []

    @property
    def is_busy(self) -> bool:
        """Whether slow work remains that `feed` left for later, so as not to delay its own results."""
        return False

    def collect(self, wait: bool) -> list[Result]:
        """Continue that work, and return the results of its next piece once it is done. Called while `is_busy`.

        Args:
            wait: Whether to wait for that piece.
        """
        return []

    def finish(self) -> list[Result]:
        """Return the results that were still waiting for more data when the run ended."""
        return []

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """Return all that `restore` needs: JSON values (text keys, NaN allowed) with numeric arrays anywhere inside."""

    @abstractmethod
    def restore(self, state: dict[str, Any]) -> None:
        """Continue from a saved state, so that later results equal those of an uninterrupted analysis.

        Args:
            state: What `state` returned.
        """

    def figures(self, reader: ResultReader) -> Iterator[tuple[str, "Figure"]]:
        """Yield each figure with the stem of its file name. This is called on a new object, which has no state.

        Args:
            reader: The source of the results and traces to draw.
        """
        yield from ()


@dataclass(frozen=True)
class FromFile:
    """Marks, through `Annotated`, a setting that the command line takes as a path.

    The file is read once and its content becomes the setting, so a stored analysis doesn't depend on the file and a
    REST request can't name one.
    """

    load: Callable[[Path], Any]


def method_names() -> list[str]:
    """Return the built-in methods, and those of other packages. A built-in method keeps its name."""
    return sorted({*_built_in_names(), *plugin_names("method")})


def find_method(name: str) -> type[Method[Any]]:
    if module := _built_in(name):
        return module.METHOD
    if name not in plugin_names("method"):
        raise InputError(f"there is no method {name!r}; choose from {', '.join(method_names())}")
    return load_plugin("method", name, ("Settings", "tables", "feed", "state_version"))


def find_settings(name: str) -> type[Model]:
    return getattr(_built_in(name), "SETTINGS", None) or find_method(name).Settings


def find_tables(name: str) -> tuple[Table, ...]:
    return getattr(_built_in(name), "TABLES", None) or find_method(name).tables


def _built_in_names() -> list[str]:
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(methods.__path__)]


def _built_in(name: str) -> ModuleType | None:
    if name not in _built_in_names():
        return None
    return importlib.import_module(f"{methods.__name__}.{name.replace('-', '_')}")
