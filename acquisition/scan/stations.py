"""Gives each station the trace that was taken nearest to it."""

import numpy as np

from acquisition.scan.rows import Rows, count, join, take
from survey_model.base import Array, Floats

_TIE = 0.02
"""Of a step. Among traces this close to the nearest, as at rest, the latest wins."""


class StationPicker:
    """Works as traces arrive. A station's choice is final once a trace is nearer to a later station."""

    def __init__(self, stations: int, reverse: bool) -> None:
        self._stations, self._reverse = stations, reverse
        self._held: Rows = {}
        self._open = 0
        self._nearest = np.inf

    def add(self, rows: Rows, along: Floats) -> tuple[Rows, Rows]:
        """`along` is in stations from the first that is driven. Return the settled traces, and the ones left over."""
        held = count(self._held)
        rows = join([self._held, rows])
        station = np.full(count(rows), -1, np.int32)
        best = 0 if held else None
        for index, place in enumerate(along.tolist(), held):
            nearest = round(place)
            if nearest > self._open:
                if best is not None:
                    station[best] = self._open
                best, self._open, self._nearest = None, min(nearest, self._stations), np.inf
            distance = abs(place - self._open)
            if self._open < self._stations and distance <= min(0.5, self._nearest + _TIE):
                best, self._nearest = index, min(self._nearest, distance)
        self._held = {} if best is None else take(rows, slice(best, best + 1))
        spare = station < 0
        if best is not None:
            spare[best] = False
        return self._numbered(take(rows, station >= 0), station[station >= 0]), take(rows | {"station": station}, spare)

    def finish(self) -> Rows:
        """Return the last station's trace."""
        held, self._held = self._held, {}
        return self._numbered(held, np.full(count(held), self._open, np.int32))

    def _numbered(self, rows: Rows, driven: Array) -> Rows:
        if not count(rows):
            return {}
        return rows | {"station": self._stations - 1 - driven if self._reverse else driven}
