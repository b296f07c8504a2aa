"""The errors that a user can act on. Each message is one plain sentence that names the cause."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

_MOST_PROBLEMS = 5


class WetfrontError(Exception):
    """The base of every error that a user can act on. Its message names the cause."""


class InputError(WetfrontError):
    """A file, option or request that can't be used."""


class PlanError(InputError):
    """A plan that is malformed, or that the rig can't carry out."""


class NotFoundError(InputError):
    """A run, analysis or record that doesn't exist."""


class StateError(WetfrontError):
    """A command that the daemon's present state doesn't allow."""


class StorageError(WetfrontError):
    """A database that can't be opened, read or written."""


class UnreachableError(WetfrontError):
    """No wetfront daemon answers at the URL."""


class DeviceError(WetfrontError):
    """An instrument refused a command or a setting. Trying again won't help.

    Args:
        device: The device's name in the configuration.
        message: The cause, and the likely fix.
    """

    def __init__(self, device: str, message: str) -> None:
        super().__init__(f"{device}: {message}")
        self.device = device


class LinkError(DeviceError):
    """An instrument stopped answering, reset itself or sent unreadable bytes. Reopening it may help."""


class HomingRequired(DeviceError):
    """A controller refuses to switch an output on until it has homed. Reopening it won't help."""


class MotionFault(DeviceError):
    """A limit switch, failed homing or a stall. Nothing may move until a person clears it.

    Args:
        device: The device's name in the configuration.
        message: The cause, and the likely fix.
        axes: The axes at fault, if they are known.
    """

    def __init__(self, device: str, message: str, axes: tuple[str, ...] = ()) -> None:
        super().__init__(device, message)
        self.axes = axes


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Turn a refusal, pydantic's too, into an `InputError` that starts with the file or the table that caused it."""
    try:
        yield
    except ValidationError as error:
        raise InputError(f"{place}: {explain(error)}") from None
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def explain(error: ValidationError, given: Any = None) -> str:
    """Turn pydantic's report into one line that names each offending key.

    With the input `given`, an item of a list is called by its name rather than by its index.
    """
    parts = []
    for problem in error.errors()[:_MOST_PROBLEMS]:
        message = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "extra_forbidden":
            message = "unknown setting"
        place = ".".join(_steps(problem["loc"], given))
        parts.append(f"{place}: {message}" if place else message)
    if error.error_count() > _MOST_PROBLEMS:
        parts.append(f"and {error.error_count() - _MOST_PROBLEMS} more")
    return "; ".join(parts)


def _steps(path: tuple[int | str, ...], given: Any) -> Iterator[str]:
    for step in path:
        if isinstance(given, dict) and step == given.get("kind"):
            continue  # the tag of a union, which is no key of the user's
        try:
            given = given[step]
        except (LookupError, TypeError):
            given = None
        named = isinstance(step, int) and isinstance(given, dict) and isinstance(given.get("name"), str)
        yield str(given["name"] if named else step)[:60]
