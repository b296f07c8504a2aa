"""Writes sections to files, with an index so that they can be analysed again."""

import logging
import re
import shutil
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path

from storage.formats.index.index_file import write_index
from storage.formats.index.row import IndexRow
from storage.formats.radar.open_formats import write_netcdf, write_traces_csv
from storage.formats.radar.trace_table import TRACE_COLUMNS, trace_rows
from storage.formats.radar.writers import write_dt1, write_rd3, write_segy
from storage.formats.tables.csv_writer import write_csv
from survey_model.errors import InputError
from survey_model.section import Section

FORMATS = {"dt1": ".DT1", "rd3": ".rd3", "rd7": ".rd7", "segy": ".sgy", "netcdf": ".nc", "csv": ".csv"}

_log = logging.getLogger(__name__)
_WRITERS: dict[str, Callable[[Section, Path], list[str]]] = {
    ".dt1": write_dt1,
    ".rd3": write_rd3,
    ".rd7": write_rd3,
    ".sgy": write_segy,
    ".segy": write_segy,
    ".nc": write_netcdf,
    ".csv": write_traces_csv,
}


def write_section(section: Section, path: Path) -> list[str]:
    """Write one section in the format that the suffix names, and return warnings about what it couldn't hold."""
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path.name} can't be written; its name must end in one of {', '.join(_WRITERS)}")
    if not section.samples.size:
        raise InputError(f"{section.profile} has no traces in cycle {section.cycle}")
    return _WRITERS[path.suffix.lower()](section, path)


def export_sections(sections: Iterable[Section], folder: Path, format: str) -> list[IndexRow]:
    """Write a file for each section, one at a time, and then `index.csv`. A later pass replaces an earlier one."""
    name = format.lower().replace("-", "")
    suffix = FORMATS.get({"sgy": "segy", "nc": "netcdf"}.get(name, name))
    if suffix is None:
        raise InputError(f"there is no format {format!r}; choose from {', '.join(FORMATS)}")
    if (folder / "index.csv").exists():
        raise InputError(f"{folder} already holds an index.csv; export to a new folder")
    if (folder / "data").is_dir() and any((folder / "data").iterdir()):
        raise InputError(f"{folder / 'data'} already holds files; export to a new folder")
    try:
        rows = _write_each(sections, folder, suffix)
        write_index(folder / "index.csv", rows)
    except BaseException:
        # The folder was empty before, and a partial export would make the next attempt fail.
        shutil.rmtree(folder / "data", ignore_errors=True)
        raise
    return rows


def _write_each(sections: Iterable[Section], folder: Path, suffix: str) -> list[IndexRow]:
    rows: dict[tuple[int, str], IndexRow] = {}
    stems: dict[str, str] = {}
    warned: set[str] = set()
    for section in (section for section in sections if section.samples.size):
        if section.profile not in stems:
            stems[section.profile] = free_stem(section.profile, stems.values())
        path = folder / "data" / f"C{section.cycle:03}_{stems[section.profile]}{suffix}"
        path.parent.mkdir(parents=True, exist_ok=True)
        for warning in set(write_section(section, path)) - warned:
            _log.warning("%s: %s", path.name, warning)
            warned.add(warning)
        traces = path
        if suffix != ".csv":
            traces = path.with_suffix(".traces.csv")
            write_csv(traces, TRACE_COLUMNS, trace_rows(section))
        rows[section.cycle, section.profile] = _index_row(section, path, traces)
    if not rows:
        raise InputError("there is no complete profile to export")
    return list(rows.values())


def free_stem(profile: str, taken: Iterable[str]) -> str:
    """Return a name that is safe, and different from the others, on every file system."""
    plain = unicodedata.normalize("NFKD", profile).encode("ascii", "ignore").decode()
    stem = re.sub(r"[^A-Za-z0-9-]+", "_", plain).strip("_")[:64] or "line"
    used = {each.lower() for each in taken}
    candidates = [stem, *(f"{stem}_{number}" for number in range(2, len(used) + 2))]
    return next(each for each in candidates if each.lower() not in used)


def _index_row(section: Section, path: Path, traces: Path) -> IndexRow:
    (x0_m, y0_m, z0_m), (x1_m, y1_m, z1_m) = section.midpoint_m[[0, -1]].round(6).tolist()
    level = z0_m == z1_m == 0
    return IndexRow(
        path,
        section.profile,
        section.kind,
        section.cycle,
        float(section.time_s.min()),
        x0_m,
        y0_m,
        x1_m,
        y1_m,
        round(float(section.offset_m[0]), 6),
        z0_m=None if level else z0_m,
        z1_m=None if level else z1_m,
        antenna_height_m=section.antenna_height_m or None,
        antenna_mhz=section.antenna_mhz,
        traces=traces,
    )
