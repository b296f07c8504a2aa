"""A method's saved state: its dataclasses as plain values and back, and radargrams in a compact form."""

from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
from pydantic import ConfigDict, TypeAdapter

from survey_model.base import Array, Floats


@dataclass(frozen=True)
class CompactTraces:
    """Traces in 16 bits a sample, since the state is stored again with every profile."""

    counts: Array
    unit: float

    @classmethod
    def of(cls, traces: Floats) -> Self:
        unit = float(np.abs(traces).max(initial=0)) / 32000 or 1.0
        return cls(np.rint(traces / unit).astype(np.int16), unit)

    @property
    def traces(self) -> Floats:
        return self.counts * self.unit


def dump(value: Any) -> Any:
    """Return nested dataclasses as dictionaries. Arrays stay arrays."""
    return _adapter(Any).dump_python(value)


def load(kind: Any, value: Any) -> Any:
    """Undo `dump`. Raise `ValueError` if the value doesn't fit the annotations of `kind`."""
    return _adapter(kind).validate_python(deepcopy(value))  # unpacked arrays are read-only until copied


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind | None, config=ConfigDict(arbitrary_types_allowed=True))
