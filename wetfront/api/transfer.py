"""Files in to a stored run, and a run out to files."""

import logging
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import UTC
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from interpretation.analysis.offline import is_stored
from interpretation.analysis.versions import NO_METHOD
from storage.db.fixes import PLACE_COLUMNS, places_at
from storage.db.whole_runs import store_run
from storage.formats.index.draft import guess_row, time_taken_s
from storage.formats.index.export import export_sections
from storage.formats.index.index_file import load_section, read_index
from storage.formats.index.row import IndexRow
from storage.formats.radar.reader import HEADER_SUFFIXES, read_radargram
from storage.formats.tables.csv_writer import write_csv
from storage.formats.tables.probes import read_readings, write_readings
from survey_model.base import Floats
from survey_model.errors import InputError
from survey_model.plan import make_plan
from survey_model.rig import Identifier
from survey_model.section import Reading, Section
from wetfront.api.data import read_sections, run_readings, run_tracks

_log = logging.getLogger(__name__)


def import_index(
    index: str | Path,
    data: str | Path,
    *,
    name: str | None = None,
    site: str = "import",
    probes: str | Path | None = None,
) -> str:
    """Store an index's files as a new run, and return its UUID. If a file can't be read, nothing is stored."""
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


def export_run(
    source: str | Path,
    out: str | Path,
    format: str = "dt1",
    *,
    run: str = "latest",
    profiles: Collection[str] | None = None,
    cycles: Collection[int] | None = None,
) -> int:
    """Write a stored run, an index or one radar file in another format, and return the number of profiles written.

    `out` gets an `index.csv`, a `probes.csv` if the run has readings, and a `places.csv` if it has satellite fixes.
    """
    out = Path(out)
    stored = is_stored(source)
    if not stored and Path(source).suffix.lower() in (*HEADER_SUFFIXES, ".nc"):
        return len(export_sections([_lone_section(Path(source))], out, format))
    has_readings = stored and any(True for _ in run_readings(source, run=run))
    tracks = run_tracks(source, run=run)
    for name, wanted in {"probes.csv": has_readings, "places.csv": bool(tracks)}.items():
        if wanted and (out / name).exists():
            raise InputError(f"{out} already holds a {name}; export to a new folder")
    sections = partial(read_sections, source, run=run, profiles=profiles, cycles=cycles)
    rows = export_sections(sections(), out, format)
    if tracks:
        write_csv(out / "places.csv", ["profile", "cycle", "position_m", *PLACE_COLUMNS], _places(sections(), tracks))
    if has_readings:
        write_readings(out / "probes.csv", lambda: run_readings(source, run=run))
    return len(rows)


def _places(sections: Iterator[Section], tracks: dict[tuple[int, str], Floats]) -> Iterator[list[Any]]:
    for section in sections:
        places = places_at(tracks.get((section.cycle, section.profile)), section.time_s)
        for position_m, place in zip(section.position_m.tolist(), places.round(9).tolist(), strict=True):
            yield [section.profile, section.cycle, position_m, *place]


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


def _lone_section(path: Path) -> Section:
    radargram = read_radargram(path)
    if len(radargram.lines) > 1 or radargram.channels > 1:
        raise InputError(f"{path.name} holds several lines or channels; draft an index, and export that")
    row = guess_row(path, radargram, path.stem, 0, time_taken_s(path, radargram, UTC))
    if row.offset_m is None:
        _log.warning("%s doesn't record the antennas' separation, so it is written as 0", path.name)
    return load_section(replace(row, offset_m=row.offset_m or 0.0))
