"""What a method produces: named tables, a piece at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from survey_model.base import Array

WHOLE_RUN = -1
"""The cycle of a result that sums up all cycles."""


@dataclass(frozen=True)
class Table:
    """A method's declaration of one of its tables.

    Attributes:
        name: The table's name. A table with columns is written as `<name>.csv`.
        doc: What the table holds.
        columns: Each column's meaning by its name, in order. `profile` and `cycle` are added, and aren't listed here.
        arrays: The meaning of each image or axis, by its name.
    """

    name: str
    doc: str
    columns: dict[str, str] = field(default_factory=dict)
    arrays: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Result:
    """One table's rows for one cycle and profile. A later result of the same table, cycle and profile replaces it.

    Attributes:
        table: The table's name.
        cycle: The cycle, or -1 for a result of all cycles.
        profile: The profile's name, or "" for a result of several profiles.
        columns: Equally long values, by column name. A value that couldn't be measured is NaN or None. By convention,
            `flags` holds words joined by `;`, and is empty for a good row.
        arrays: Images and their axes, by name.
    """

    table: str
    cycle: int
    profile: str
    columns: dict[str, Array | list[Any]] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)

    def plain_columns(self) -> dict[str, list[Any]]:
        """Return the columns as lists that JSON can hold, with None for what wasn't measured."""
        return {name: plain(values) for name, values in self.columns.items()}

    def rows(self) -> Iterator[dict[str, Any]]:
        """Yield each row as a dictionary."""
        columns = self.plain_columns()
        for values in zip(*columns.values(), strict=True):
            yield {"profile": self.profile, "cycle": self.cycle, **dict(zip(columns, values, strict=True))}


def plain(value: Any) -> Any:
    """Return nested arrays and numbers as JSON can hold them: lists, with None for what isn't finite."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return np.where(np.isfinite(value), value.astype(object), np.array(None)).tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
