"""Traces before they are stored: named arrays with one row for each trace."""

from collections.abc import Sequence

import numpy as np

from survey_model.base import Array

Rows = dict[str, Array]


def count(rows: Rows) -> int:
    return len(rows["samples"]) if rows else 0


def take(rows: Rows, which: slice | Array) -> Rows:
    return {name: values[which] for name, values in rows.items()}


def join(parts: Sequence[Rows]) -> Rows:
    filled = [part for part in parts if count(part)]
    if len(filled) < 2:
        return filled[0] if filled else {}
    return {name: np.concatenate([part[name] for part in filled]) for name in filled[0]}
