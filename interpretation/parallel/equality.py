"""Decides whether two values are the same to the last bit."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel


def identical(one: Any, other: Any) -> bool:
    """Compare arrays, numbers, text and containers of them. Objects of any other class equal only themselves."""
    if one is other:
        return True
    if type(one) is not type(other):
        return False
    if isinstance(one, np.ndarray | np.generic):
        alike = (one.dtype, one.shape, one.strides) == (other.dtype, other.shape, other.strides)
        return alike and one.tobytes() == other.tobytes()
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(map(identical, one, other))
    if isinstance(one, dict):
        return identical(list(one.items()), list(other.items()))
    if isinstance(one, BaseModel):
        return identical(dict(one), dict(other))
    if is_dataclass(one):
        return all(identical(getattr(one, field.name), getattr(other, field.name)) for field in fields(one))
    return isinstance(one, int | float | str) and repr(one) == repr(other)
