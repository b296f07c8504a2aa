"""Direct control of a rig's devices, with no daemon, while an operator is present."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any, Protocol

from drivers.registry import create
from gantry.gantry import Gantry
from storage.db.database import RAW
from storage.db.lock import writer_lock
from survey_model.clock import Clock, SharedClock
from survey_model.config import Config
from survey_model.devices import MotionController
from survey_model.errors import InputError, StateError, StorageError


class Prompter(Protocol):
    def say(self, text: str) -> None: ...

    def wait(self, text: str) -> None:
        """Return once the person has done this."""

    def allow(self, text: str) -> None:
        """Return only if the person agrees."""

    def metres(self, text: str, optional: bool = False) -> float | None:
        """Ask for a positive length."""


@contextmanager
def exclusive_access(config: Config) -> Iterator[Clock]:
    """Lock the rig against a daemon, and yield its clock. Raise if a daemon is using it."""
    with ExitStack() as stack:
        if (config.data / RAW).exists():
            try:
                stack.enter_context(writer_lock(config.data / RAW))
            except StorageError:
                raise StateError(
                    "a daemon is using this rig, and opening its devices would reset them; stop it"
                ) from None
        if config.simulated_clock is None:
            yield Clock()
        elif config.simulated_clock.is_file():
            yield stack.enter_context(closing(SharedClock(config.simulated_clock)))
        else:
            raise InputError("this configuration's simulator has ended; run `wetfront sim` again")


@contextmanager
def opened(config: Config, name: str, protocol: Any, clock: Clock) -> Iterator[Any]:
    if name not in config.devices:
        raise InputError(f"the configuration has no [devices.{name}]")
    with closing(create(name, config.devices[name], clock)) as device:
        if not isinstance(device, protocol):
            raise InputError(f"the rig uses {name} as a {protocol.__name__}, which its driver isn't")
        device.open()
        yield device


@contextmanager
def homed_gantry(config: Config, clock: Clock, prompter: Prompter, then: str) -> Iterator[Gantry]:
    """Closing the controller brakes it, so Ctrl-C stops the motion."""
    prompter.allow(
        f"The gantry will home, then {then}. Nothing checks for a stall, so stay by its power switch. Go on?"
    )
    with opened(config, str(config.rig.motion), MotionController, clock) as controller:
        gantry = Gantry(config.rig, controller, clock)
        gantry.home(never_stop)
        yield gantry


def never_stop() -> None:
    """A `check_stop` for `Gantry` that never stops it."""
