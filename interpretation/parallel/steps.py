"""How a method lets other processes compute its slow steps.

A step is a module-level function whose value depends only on its arguments, and which changes none of them. The method
still takes its sections one at a time and in order. It gets a value that was computed ahead only for exactly the
arguments that it gives then, so a wrong guess costs time and never changes a result.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar, TypeVarTuple

from interpretation.method import Method, SettingsT
from survey_model.section import Section

Ts = TypeVarTuple("Ts")
T = TypeVar("T")


class Steps:
    """Computes each step in this process when it is needed, as the live processor does."""

    def run(self, step: Callable[[Section, *Ts], T], section: Section, *args: *Ts) -> T:
        """Return `step(section, *args)`."""
        return step(section, *args)

    def start(self, step: Callable[[Section, *Ts], T], section: Section, *args: *Ts) -> T | None:
        """Announce a likely call of `run`. Return its value if that is known already, so that later steps can use it."""
        return None

    def map(self, step: Callable[..., T], arguments: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        """Yield the step's value for each tuple of arguments, in order."""
        return (step(*each) for each in arguments)


ONE_PROCESS = Steps()


class ParallelMethod(Method[SettingsT]):
    """A method whose `feed` calls its slow steps through `self.steps.run`."""

    steps = ONE_PROCESS

    @abstractmethod
    def look_ahead(self, upcoming: Sequence[Section]) -> None:
        """Call `self.steps.start` for the steps that these sections will need, without changing the method's state.

        It is called before each `feed` of an offline analysis on several cores, with that section and the next few.
        """
