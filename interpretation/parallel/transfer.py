"""Copies values between processes so that arithmetic on the copy gives the same bits."""

import pickle
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from survey_model.base import Array


def write(path: Path, value: Any, known: Sequence[Array] = ()) -> list[Array]:
    """Write a value, and return the arrays in it. The reader has the `known` arrays, so only their numbers are written."""
    partial = path.with_suffix(".partial")
    with partial.open("wb") as file:
        writer = _Writer(file, known)
        writer.dump(value)
        writer.dump(arrays := list(writer.arrays))  # the pickler remembers them, so this adds only references
    partial.replace(path)
    return arrays


def read(path: Path, known: Sequence[Array] = ()) -> tuple[Any, list[Array]]:
    """Return the value and its arrays, in the order in which `write` returned them. The file is removed."""
    with path.open("rb") as file:
        reader = _Reader(file, known)
        value, arrays = reader.load(), reader.load()
    path.unlink()
    return value, arrays


def _known_array(number: int) -> Array:
    """Stands in the pickle for `_Reader`'s own look-up."""
    raise NotImplementedError


class _Writer(pickle.Pickler):
    def __init__(self, file: BinaryIO, known: Sequence[Array]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._numbers = {id(array): number for number, array in enumerate(known)}
        self.arrays: list[Array] = []

    def reducer_override(self, value: Any) -> Any:
        if type(value) is not np.ndarray:
            return NotImplemented
        if id(value) in self._numbers:
            return _known_array, (self._numbers[id(value)],)
        self.arrays.append(value)
        whole = value.base
        if value.flags.forc or type(whole) is not np.ndarray or not whole.flags.forc or whole.dtype.hasobject:
            return NotImplemented
        # A view keeps its strides, since they decide the order in which NumPy and numba add.
        return np.ndarray, (value.shape, value.dtype, whole, value.ctypes.data - whole.ctypes.data, value.strides)


class _Reader(pickle.Unpickler):
    def __init__(self, file: BinaryIO, known: Sequence[Array]) -> None:
        super().__init__(file)
        self._known = known

    def find_class(self, module: str, name: str) -> Any:
        is_look_up = (module, name) == (__name__, _known_array.__name__)
        return self._known.__getitem__ if is_look_up else super().find_class(module, name)
