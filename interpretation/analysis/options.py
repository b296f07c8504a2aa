"""A method's settings as users give them: in a plan, in a request, or as command-line options."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from interpretation.method import FromFile, Method, find_settings
from survey_model.base import Model
from survey_model.errors import InputError, explain

_UNITS = ("_mm_min", "_l_min", "_m_ns", "_mhz", "_mm", "_m2", "_ns", "_m", "_s", "_c")


def make_settings(method: str, given: dict[str, Any]) -> Model:
    try:
        return find_settings(method).model_validate(given)
    except ValidationError as error:
        raise InputError(f"analysis settings: {explain(error)}") from None


def parse_options(method: type[Method[Any]], words: Sequence[str]) -> dict[str, Any]:
    """Read `--reflector-depth 0.6 --relation=ferre`. A flag is a field's name, with or without its unit."""
    return parse_settings(method.Settings, words)


def parse_settings(settings: type[Model], words: Sequence[str]) -> dict[str, Any]:
    """As `parse_options`, without loading the method's numerics."""
    fields = settings.model_fields
    names = _fields_by_flag(settings)
    given: dict[str, Any] = {}
    rest = list(words)
    while rest:
        flag, equals, value = rest.pop(0).partition("=")
        negated = flag not in names and flag.replace("--no-", "--", 1) in names
        name = names.get(flag.replace("--no-", "--", 1) if negated else flag)
        if name is None:
            raise InputError(f"{flag} is no option of this method; it takes {', '.join(map(flag_of, fields))}")
        if not equals and fields[name].annotation is bool and (not rest or rest[0].startswith("--")):
            given[name] = not negated
        elif equals or rest:
            given[name] = _interpret(fields[name], value if equals else rest.pop(0))
        else:
            raise InputError(f"{flag} needs a value")
    return given


def option_names(method: type[Method[Any]]) -> dict[str, str]:
    """Return the field that each flag sets."""
    return _fields_by_flag(method.Settings)


def describe_options(method: type[Method[Any]]) -> list[tuple[str, str]]:
    rows = []
    for name, field in method.Settings.model_fields.items():
        default = field.default if isinstance(field.default, int | float | str) else None
        rows.append(
            (
                flag_of(name) + (" FILE" if file_marker(field) else ""),
                (field.description or "") + ("" if default is None else f" [default: {default}]"),
            )
        )
    return rows


def flag_of(name: str) -> str:
    unit = next((unit for unit in _UNITS if name.endswith(unit)), "")
    return "--" + name.removesuffix(unit).replace("_", "-")


def file_marker(field: FieldInfo) -> FromFile | None:
    return next((marker for marker in field.metadata if isinstance(marker, FromFile)), None)


def _fields_by_flag(settings: type[Model]) -> dict[str, str]:
    return {flag: name for name in settings.model_fields for flag in (flag_of(name), "--" + name.replace("_", "-"))}


def _interpret(field: FieldInfo, text: str) -> Any:
    """Return the first interpretation of the text that is valid for the field: itself, JSON, or a list with commas."""
    if (marker := file_marker(field)) and (Path(text).exists() or not _is_valid(field, text)):
        return marker.load(Path(text))
    candidates: list[Any] = [text, text.split(",")]
    with suppress(ValueError, RecursionError):
        candidates.insert(1, json.loads(text))
    return next((value for value in candidates if _is_valid(field, value)), text)


def _is_valid(field: FieldInfo, value: Any) -> bool:
    try:
        TypeAdapter(field.rebuild_annotation()).validate_python(value)
    except ValidationError:
        return False
    return True
