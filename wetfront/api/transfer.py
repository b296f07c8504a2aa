"""Writes a run out to files."""

import logging
from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import UTC
from functools import partial
from pathlib import Path
from typing import Any

from interpretation.analysis.offline import is_stored
from storage.db.fixes import PLACE_COLUMNS, places_at
from storage.formats.index.draft import guess_row, time_taken_s
from storage.formats.index.export import export_sections
from storage.formats.index.index_file import load_section
from storage.formats.radar.reader import HEADER_SUFFIXES, read_radargram
from storage.formats.tables.csv_writer import write_csv
from storage.formats.tables.probes import write_readings
from survey_model.base import Floats
from survey_model.errors import InputError
from survey_model.section import Section
from wetfront.api.data import read_sections, run_readings, run_tracks

_log = logging.getLogger(__name__)


def export_run(
    source: str | Path,
    out: str | Path,
    format: str = "dt1",
    *,
    run: str = "latest",
    profiles: Collection[str] | None = None,
    cycles: Collection[int] | None = None,
) -> int:
    """Write a stored run, an index or one radar file in another format, and return the number of passes written.

    Args:
        source: A data folder, a database file, a PostgreSQL URL, an index or a radar file.
        out: A new folder. It also gets an `index.csv`, a `probes.csv` if the run has readings, and a `places.csv` if it
            has satellite fixes.
        format: A format of `wetfront export`, such as `dt1`, `rd3`, `segy`, `netcdf` or `csv`.
        run: The start of a stored run's UUID, or `latest`.
        profiles: The names of the profiles to write. None writes all.
        cycles: The cycles to write, counted from 0. None writes all.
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


def _lone_section(path: Path) -> Section:
    radargram = read_radargram(path)
    if len(radargram.lines) > 1 or radargram.channels > 1:
        raise InputError(f"{path.name} holds several lines or channels; draft an index, and export that")
    row = guess_row(path, radargram, path.stem, 0, time_taken_s(path, radargram, UTC))
    if row.offset_m is None:
        _log.warning("%s doesn't record the antennas' separation, so it is written as 0", path.name)
    return load_section(replace(row, offset_m=row.offset_m or 0.0))
