"""The errors that a user can act on. Each message is one plain sentence that names the cause."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

from survey_model.defaults import IDENTIFIER_PATTERN, LABEL_PATTERN
from survey_model.passwords import hide_passwords

_MAX_PROBLEMS = 5
_EXAMPLE_TIME = "such as 2025-05-14T13:00:00+02:00"
_PLAIN_MESSAGES = {
    "missing": "this setting is required",
    "extra_forbidden": "unknown setting",
    "greater_than": "must be more than {gt}, not {input}",
    "greater_than_equal": "must be at least {ge}, not {input}",
    "less_than": "must be less than {lt}, not {input}",
    "less_than_equal": "must be at most {le}, not {input}",
    "multiple_of": "must be a multiple of {multiple_of}, not {input}",
    "finite_number": "must be a finite number, not {input}",
    "float_type float_parsing decimal_parsing": "must be a number, not {input}",
    "int_type int_parsing int_from_float": "must be a whole number, not {input}",
    "int_parsing_size": "has too many digits",
    "bool_type bool_parsing": "must be true or false, not {input}",
    "literal_error enum": "must be {expected}, not {input}",
    "none_required": "must be left out",
    # Text is never quoted back, since it may be a token or a URL with a password.
    "string_type string_sub_type string_unicode bytes_type": "must be text, in quotes",
    "string_too_short": "must have at least {min_length} character(s)",
    "string_too_long": "must have at most {max_length} characters",
    "string_pattern_mismatch": "holds a character that isn't allowed, or has the wrong length",
    "path_type": "must be a path, in quotes",
    "list_type tuple_type set_type frozen_set_type iterable_type is_instance_of": "must be a list, in square brackets",
    "set_item_not_hashable": "must be a single value",
    "too_short": "must have at least {min_length} value(s), not {actual_length}",
    "too_long": "must have at most {max_length} values",
    "dict_type mapping_type model_type model_attributes_type dataclass_type": "must be a table of settings",
    "union_tag_not_found": "needs the setting {discriminator}",
    "union_tag_invalid": "its {discriminator} must be one of {expected_tags}, not '{tag}'",
    "datetime_type datetime_parsing datetime_from_date_parsing": f"must be a date and time, {_EXAMPLE_TIME}",
    "timezone_aware": f"needs a timezone, {_EXAMPLE_TIME}",
    "date_type date_parsing date_from_datetime_parsing date_from_datetime_inexact": "must be a date, such as 2025-05-14",
    "json_invalid json_type": "isn't valid JSON",
    "value_error assertion_error": "{error}",
}
"""By pydantic's error types, with spaces between those that share a message."""
_MESSAGE_OF = {kind: message for kinds, message in _PLAIN_MESSAGES.items() for kind in kinds.split()}
_PATTERN_MESSAGES = {
    IDENTIFIER_PATTERN: "must be up to 64 letters, digits, dots, dashes and underscores, starting with a letter or digit",
    LABEL_PATTERN: "must be one line of text, with no tab or other control character",
}
_UNION_BRANCH = re.compile(r"(int|float|str|bool|constrained-\w+|[\w-]+\[.*\])")
"""What pydantic puts in a location to name the member of a union that it tried."""


class WetfrontError(Exception):
    """The base of every error that a user can act on. Its message names the cause."""

    def __str__(self) -> str:
        return hide_passwords(super().__str__())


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


class DamageError(StorageError):
    """A database file that is damaged, or that has lost records."""


class WithheldError(StorageError):
    """A version of the results that is damaged, and so isn't served."""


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
    """A controller that hasn't homed since its last reset didn't switch an output on. Reopening it won't help."""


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
    problems = error.errors()
    messages: dict[str, list[str]] = {}
    for problem in problems:
        location = problem["loc"]
        # pydantic also calls a list too short when it has dropped the list's invalid items.
        if problem["type"] == "too_short" and any(
            other["loc"][: len(location)] == location != other["loc"] for other in problems
        ):
            continue
        is_short_list = problem["type"] == "missing" and bool(location) and isinstance(location[-1], int)
        place = ".".join(_steps(location[:-1] if is_short_list else location, given))
        message = "has too few values" if is_short_list else plain_message(problem)
        if message not in messages.setdefault(place, []):
            messages[place].append(message)
    parts = [f"{place}: " * bool(place) + ", or else ".join(texts) for place, texts in messages.items()]
    if len(parts) > _MAX_PROBLEMS:
        parts[_MAX_PROBLEMS:] = [f"and {len(parts) - _MAX_PROBLEMS} more"]
    return "; ".join(parts)


def plain_message(problem: Mapping[str, Any]) -> str:
    context = problem.get("ctx", {})
    if problem["type"] not in _MESSAGE_OF:
        return problem["msg"]
    values = {name: f"{value:g}" if isinstance(value, float) else value for name, value in context.items()}
    if "tag" in values:
        values["tag"] = ascii(values["tag"])[1:-1][:40]
    message = _PATTERN_MESSAGES.get(context.get("pattern"), _MESSAGE_OF[problem["type"]])
    return message.format(input=_shown(problem["input"]), **values)


def _shown(value: Any) -> str:
    if value is None or (isinstance(value, str) and not value.strip()):
        return "empty"
    if isinstance(value, str):
        return repr(value[:40])
    if isinstance(value, int | float):
        return str(value).lower() if isinstance(value, float) or abs(value) < 10**20 else "so large a number"
    return "a table" if isinstance(value, dict) else "a list" if isinstance(value, list | tuple) else "this value"


def _steps(path: tuple[int | str, ...], given: Any) -> Iterator[str]:
    for step in path:
        is_key = isinstance(given, dict) and step in given
        is_tag = isinstance(given, dict) and step == given.get("kind")
        if not is_key and (is_tag or step == "[key]" or _UNION_BRANCH.fullmatch(str(step))):
            continue
        try:
            given = given[step]
        except (LookupError, TypeError):
            given = None
        named = isinstance(step, int) and isinstance(given, dict) and isinstance(given.get("name"), str)
        yield str(given["name"] if named else step)[:60]
