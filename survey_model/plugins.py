"""Finds the drivers and methods that installed packages declare as entry points."""

from importlib.metadata import entry_points
from typing import Any

from survey_model.errors import InputError


def plugin_names(kind: str) -> list[str]:
    """`kind` is `driver` or `method`."""
    return sorted(entry_points(group=f"wetfront.{kind}s").names)


def load_plugin(kind: str, name: str, members: tuple[str, ...]) -> Any:
    """Return the class of one of the `plugin_names`, which must have these members."""
    found = {point.value: point for point in entry_points(group=f"wetfront.{kind}s", name=name)}
    if len(found) > 1:
        raise InputError(f"two packages provide the {kind} {name!r} ({' and '.join(found)}); uninstall one")
    (point,) = found.values()
    try:
        loaded = point.load()
    except Exception as error:  # someone else's package, which can fail in any way
        raise InputError(f"the {kind} {name!r} can't be loaded from {point.value}: {error}") from error
    if missing := [member for member in members if not hasattr(loaded, member)]:
        raise InputError(f"{point.value} isn't a {kind}: it lacks {', '.join(missing)}")
    return loaded
