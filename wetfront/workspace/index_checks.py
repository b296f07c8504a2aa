"""Looks through an index for the mistakes that would spoil an analysis, and names the rows that have each."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

from storage.formats.index.row import IndexRow

Rows = dict[int, IndexRow]
"""The rows in use, by their place in the index."""

_SAME_PLACE_M = 0.005
_LEAST_CYCLE_S = 1.0
"""No profile is repeated faster. Files that were copied together have times that are closer."""
_LONGEST_PAUSE_IN_CYCLE_S = 7 * 86_400


@dataclass(frozen=True)
class Finding:
    level: Literal["invalid", "incomplete", "warning"]
    """An `invalid` index can't be read. An `incomplete` one can be viewed, but not analysed."""
    message: str
    tool: str
    """The page's tool that corrects it."""
    rows: list[int]


def check_rows(rows: Rows, drafted: bool) -> list[Finding]:
    """Return one finding for each kind of mistake, the worst first.

    A drafted row already holds all that its file's header says, so what it lacks is unknown.
    """
    passes: dict[str, Rows] = defaultdict(dict)
    for at, row in sorted(rows.items(), key=lambda item: (item[1].cycle, item[1].time_s)):
        passes[row.profile][at] = row
    profiles = list(passes.values())
    lines = {at: row for at, row in rows.items() if row.kind == "cop" and not row.traces}
    findings = [
        Finding(
            "invalid",
            "A profile has rows of different kinds",
            "One column",
            [at for one in profiles if len({row.kind for row in one.values()}) > 1 for at in one],
        ),
        Finding(
            "invalid",
            "Give both z0 and z1, or neither",
            "One column",
            [at for at, row in rows.items() if (row.z0_m is None) != (row.z1_m is None)],
        ),
        Finding(
            "incomplete",
            "A line has no length, as when it was triggered by time: give its start and its end",
            "Positions",
            [at for at, row in lines.items() if math.dist(*_ends(row)) == 0],
        ),
        Finding(
            "incomplete",
            "A file doesn't record the antennas' separation: give its offset",
            "One column",
            [at for at, row in rows.items() if drafted and row.offset_m is None and row.tx_x_m is None],
        ),
        Finding(
            "warning",
            "Different lines lie on top of each other: give their positions, or name them as repeats of one line",
            "Positions",
            _stacked_lines(lines),
        ),
        Finding(
            "warning",
            "A profile is in a cycle twice, so only its later pass counts",
            "Repeats",
            [at for one in profiles for pair in pairwise(one) if _same_cycle(one, *pair) for at in pair],
        ),
        Finding(
            "warning",
            "A pass is timed before the previous cycle's, or within a second of it: give the true times",
            "Times",
            [at for one in profiles for pair in pairwise(one) if _too_soon(one, *pair) for at in pair],
        ),
        Finding("warning", "A cycle lasts over a week: check the times", "Times", _long_cycles(rows)),
        Finding(
            "warning",
            "The passes of a line end in different places, as with a slipping wheel: give them one length",
            "Positions",
            [at for one in profiles if _ends_differ({at: lines[at] for at in one if at in lines}) for at in one],
        ),
    ]
    return [replace(one, rows=sorted(set(one.rows))) for one in findings if one.rows]


def _ends(row: IndexRow) -> list[tuple[float, float]]:
    """Return both ends in an order that doesn't depend on the direction of the pass."""
    return sorted([(row.x0_m, row.y0_m), (row.x1_m, row.y1_m)])


def _stacked_lines(lines: Rows) -> list[int]:
    """Lines of different antennas or channels often share their place, and so aren't counted."""
    starts: dict[object, Rows] = defaultdict(dict)
    for at, row in lines.items():
        (x0, y0), (x1, y1) = _ends(row)
        heading = round(math.atan2(y1 - y0, x1 - x0), 2)
        starts[round(x0, 2), round(y0, 2), heading, row.offset_m, row.channel, row.antenna_mhz][at] = row
    return [at for group in starts.values() if len({row.profile for row in group.values()}) > 1 for at in group]


def _same_cycle(passes: Rows, first: int, second: int) -> bool:
    return passes[first].cycle == passes[second].cycle


def _too_soon(passes: Rows, first: int, second: int) -> bool:
    return not _same_cycle(passes, first, second) and passes[second].time_s - passes[first].time_s < _LEAST_CYCLE_S


def _long_cycles(rows: Rows) -> list[int]:
    cycles: dict[int, dict[int, float]] = defaultdict(dict)
    for at, row in rows.items():
        cycles[row.cycle][at] = row.time_s
    long = (times for times in cycles.values() if max(times.values()) - min(times.values()) > _LONGEST_PAUSE_IN_CYCLE_S)
    return [at for times in long for at in times]


def _ends_differ(passes: Rows) -> bool:
    ends = [_ends(row) for row in passes.values()]
    return any(math.dist(*pair) > _SAME_PLACE_M for other in ends[1:] for pair in zip(ends[0], other, strict=True))
