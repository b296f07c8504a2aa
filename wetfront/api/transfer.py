"""Writes a run out to files."""

import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from interpretation.analysis.offline import is_stored
from storage.db.fixes import PLACE_COLUMNS, places_at
from storage.formats.index.export import FORMATS, export_sections
from storage.formats.tables.csv_writer import write_csv
from storage.formats.tables.probes import write_readings
from survey_model.base import Floats
from survey_model.errors import InputError
from survey_model.section import Section
from wetfront.api.data import run_readings, run_tracks
from wetfront.export.geojson import write_geojson
from wetfront.export.paraview import write_vtk
from wetfront.export.pygimli import write_travel_times
from wetfront.export.source import Survey, open_results

TOOL_FORMATS = {"vtk": ".pvd", "geojson": ".geojson", "pygimli": ".sgt"}
"""The formats for other tools, with the ending of the files that such a tool opens."""


def export_run(
    source: str | Path,
    out: str | Path,
    format: str = "dt1",
    *,
    run: str = "latest",
    profiles: Collection[str] | None = None,
    cycles: Collection[int] | None = None,
    results: str | Path | None = None,
    velocity_m_ns: float | None = None,
    time_zero_ns: float | None = None,
) -> int:
    """Write a stored run, an index or one radar file in another format, and return the number of passes written.

    Args:
        source: A data folder, a database file, a PostgreSQL URL, an index or a radar file. For `vtk` it may also be a
            folder of results.
        out: A new folder. With radar files it also gets an `index.csv`, a `probes.csv` if the run has readings, and a
            `places.csv` if it has satellite fixes.
        format: `dt1`, `rd3`, `rd7`, `segy`, `netcdf` or `csv` for radar files; `vtk` for ParaView; `geojson` for the
            lines that have satellite fixes; `pygimli` for crosshole travel times.
        run: The start of a stored run's UUID, or `latest`.
        profiles: The names of the profiles to write. None writes all.
        cycles: The cycles to write, counted from 0. None writes all.
        results: For the last three formats, a folder that `analyse` wrote. By default a data folder's own is used.
        velocity_m_ns: For `vtk`, what turns a radargram's time into depth. By default the analysis gives it.
        time_zero_ns: For `vtk` and `pygimli`, from the first sample. By default the air wave or an air shot gives it.
    """
    out, survey, tool = Path(out), Survey(source, run, profiles, cycles), format.lower().replace("-", "")
    if tool not in (*FORMATS, "sgy", "nc", *TOOL_FORMATS):
        raise InputError(f"there is no format {format!r}; choose from {', '.join([*FORMATS, *TOOL_FORMATS])}")
    for name, value, tools in (
        ("a folder of results", results, list(TOOL_FORMATS)),
        ("a velocity", velocity_m_ns, ["vtk"]),
        ("time zero", time_zero_ns, ["vtk", "pygimli"]),
    ):
        if value is not None and tool not in tools:
            raise InputError(f"{name} is of use only with the format {' or '.join(tools)}")
    if velocity_m_ns is not None and not 0.01 <= velocity_m_ns <= 0.3:
        raise InputError("the velocity must be from 0.01 to 0.3 m/ns")
    if time_zero_ns is not None and not abs(time_zero_ns) < 1e6:
        raise InputError("time zero must be a number of nanoseconds")
    if survey.is_results and tool != "vtk":
        raise InputError(f"{source} holds results and no traces; export the survey, and give this folder as --results")
    if tool not in TOOL_FORMATS:
        return _export_radar_files(survey, out, format)
    with open_results(survey, results) as found, _staged(out, TOOL_FORMATS[tool]) as folder:
        if tool == "vtk":
            return write_vtk(survey, found, folder, velocity_m_ns, time_zero_ns)
        if tool == "geojson":
            return write_geojson(survey, found, folder)
        return write_travel_times(survey, found, folder, time_zero_ns)


def _export_radar_files(survey: Survey, out: Path, format: str) -> int:
    source, run = survey.source, survey.run
    has_readings = is_stored(source) and any(True for _ in run_readings(source, run=run))
    tracks = run_tracks(source, run=run)
    for name, wanted in {"probes.csv": has_readings, "places.csv": bool(tracks)}.items():
        if wanted and (out / name).exists():
            raise InputError(f"{out} already holds a {name}; export to a new folder")
    rows = export_sections(survey.sections(), out, format)
    if tracks:
        columns = ["profile", "cycle", "position_m", *PLACE_COLUMNS]
        write_csv(out / "places.csv", columns, _places(survey.sections(), tracks))
    if has_readings:
        write_readings(out / "probes.csv", lambda: run_readings(source, run=run))
    return len(rows)


def _places(sections: Iterator[Section], tracks: dict[tuple[int, str], Floats]) -> Iterator[list[Any]]:
    for section in sections:
        places = places_at(tracks.get((section.cycle, section.profile)), section.time_s)
        for position_m, place in zip(section.position_m.tolist(), places.round(9).tolist(), strict=True):
            yield [section.profile, section.cycle, position_m, *place]


@contextmanager
def _staged(out: Path, ending: str) -> Iterator[Path]:
    """Yield a folder whose content moves to `out` once it is whole, so that a failed export leaves no file."""
    if earlier := next(out.glob(f"*{ending}"), None):
        raise InputError(f"{out} already holds {earlier.name}; export to a new folder")
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out, prefix=".export") as folder:
        yield Path(folder)
        made = list(Path(folder).iterdir())
        if taken := [path.name for path in made if (out / path.name).exists()]:
            raise InputError(f"{out} already holds {taken[0]}; export to a new folder")
        for path in made:
            path.rename(out / path.name)
