"""Stores the radar files of an index as a run."""

from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from interpretation.analysis.versions import NO_METHOD
from storage.db.whole_runs import store_run
from storage.formats.index.index_file import load_section, read_index
from storage.formats.index.row import IndexRow
from storage.formats.radar.reader import read_radargram
from storage.formats.tables.probes import read_readings
from survey_model.errors import InputError
from survey_model.plan import make_plan
from survey_model.rig import Identifier
from survey_model.section import Reading, Section


def import_index(
    index: str | Path,
    data: str | Path,
    *,
    name: str | None = None,
    site: str = "import",
    probes: str | Path | None = None,
) -> str:
    """Store an index's files as a new run, and return its UUID. If a file can't be read, nothing is stored.

    Args:
        index: The index file, or its folder.
        data: The data folder. It is created if it doesn't exist.
        name: The run's name. None takes the name of the index's folder.
        site: The site's name: up to 64 letters, digits, dots, dashes and underscores.
        probes: A probe log to store with the run.
    """
    try:
        TypeAdapter(Identifier).validate_python(site)
    except ValidationError:
        raise InputError("a site's name has up to 64 letters, digits, dots, dashes and underscores") from None
    index = Path(index).resolve()
    rows = read_index(index)
    readings = read_readings(probes) if probes else []
    profiles: dict[str, dict[str, Any]] = {}
    for row in rows:
        section = load_section(row)
        profiles.setdefault(row.profile, _outline(section))
    plan = {
        "name": name or (index if index.is_dir() else index.parent).name or "import",
        "profiles": list(profiles.values()),
        "schedule": {"cycles": rows[-1].cycle + 1},
        "analysis": {"method": NO_METHOD},
    }
    return store_run(Path(data), site, make_plan(plan), _in_order(rows, deque(readings)), imported=index.name).id


def _in_order(rows: Sequence[IndexRow], readings: deque[Reading]) -> Iterator[Section | Reading]:
    for row in rows:
        while readings and readings[0].time_s <= row.time_s:
            yield readings.popleft()
        # With the file in hand its warnings aren't logged a second time.
        yield load_section(row, read_radargram(row.file, channel=row.channel or 0, line=row.line, dt_ns=row.dt_ns))
    yield from readings


def _outline(section: Section) -> dict[str, Any]:
    """Return the planned profile that is nearest to a section. The traces keep their own positions."""
    (tx, _), (rx, last_rx) = section.tx_m[[0, -1]].tolist(), section.rx_m[[0, -1]].tolist()
    start, end = section.midpoint_m[[0, -1], :2].tolist()
    # A plan has no profile of zero length, which is what antennas that stand still record.
    length_m = max(float(section.position_m.max() - section.position_m.min()), 0.001)
    near_m = float(section.offset_m.min())
    along = {"antennas_along": "x" if abs(rx[0] - tx[0]) > abs(rx[1] - tx[1]) else "y"}
    gather = {"offsets_m": (near_m, near_m + length_m), **along}
    wells = {
        "tx_m": tx[:2],
        "rx_m": rx[:2],
        "depths_m": (-rx[2], -rx[2] + length_m * (1 if last_rx[2] <= rx[2] else -1)),
    }
    shapes: dict[str, dict[str, Any]] = {
        "cop": {
            "start_m": start,
            "end_m": end if end != start else (end[0] + length_m, end[1]),
            "offset_m": near_m,
            **along,
        },
        "cmp": {"midpoint_m": start, **gather},
        "warr": {"fixed_m": tx[:2], **gather},
    }
    step_m = max(length_m / min(max(len(section.samples) - 1, 1), 50_000), 1e-4)
    return {"name": section.profile, "kind": section.kind, "step_m": step_m, **shapes.get(section.kind, wells)}
