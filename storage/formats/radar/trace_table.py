"""A table of each trace's geometry, time and flags, as an export writes it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from storage.formats.tables.cells import iso_time
from storage.formats.tables.tabular import read_table
from survey_model.base import Array, Floats
from survey_model.errors import InputError
from survey_model.section import Section

_ANTENNAS = [f"{antenna}_{axis}_m" for antenna in ("tx", "rx") for axis in "xyz"]
TRACE_COLUMNS = ["trace", "time", "position_m", "offset_m", *_ANTENNAS, "flags"]


def trace_rows(section: Section) -> Iterator[list[Any]]:
    """Yield each trace's values of `TRACE_COLUMNS`."""
    geometry = np.column_stack([section.position_m, section.offset_m, section.tx_m, section.rx_m]).tolist()
    for at, where in enumerate(geometry):
        yield [at, iso_time(section.time_s[at]), *where, int(section.flags[at])]


def read_trace_table(path: Path, count: int) -> tuple[Floats, Floats, Floats, Floats, Array]:
    """Return the first `count` traces' positions, transmitters, receivers, times and flags."""
    table = read_table(path, ["time", "position_m", *_ANTENNAS])
    if len(table) < count:
        raise InputError(f"{path.name} has {len(table)} rows, for a file of {count} traces")
    geometry = np.column_stack([table.floats(name, needed=True) for name in ("position_m", *_ANTENNAS)])[:count]
    time_s = np.array(table.times("time", needed=True)[:count], float)
    flags = np.array([(flag or 0) & 0xFFFF for flag in table.integers("flags")[:count]], np.uint16)
    return geometry[:, 0], geometry[:, 1:4], geometry[:, 4:], time_s, flags
