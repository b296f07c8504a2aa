"""Radar files, folders, indexes and stored runs as profiles whose passes are loaded one at a time."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from interpretation.analysis.offline import is_stored
from interpretation.processing.datasets import single_pass, with_index
from storage.db.fixes import places_at, read_tracks
from storage.db.log import Log
from storage.db.recovery.opening import read_log
from storage.formats.index.export import free_stem
from storage.formats.index.index_file import load_section, read_index
from storage.formats.index.row import IndexRow
from storage.formats.radar.first_offset import nearest_offset_m
from storage.formats.radar.open_formats import section_dataset, traces_dataset
from storage.formats.radar.radargram import MAX_FILE_BYTES, Radargram
from storage.formats.radar.reader import radar_files, read_radargram
from storage.formats.radar.trace_table import TRACE_COLUMNS
from storage.formats.tables.tabular import NoHeading, read_table
from survey_model.base import Array, Floats
from survey_model.errors import InputError, NotFoundError

if TYPE_CHECKING:
    from xarray import Dataset

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Profile:
    """A line or a gather, with all of its repeats."""

    name: str
    cycles: Sequence[int]
    load: Callable[[int], "Dataset"]
    is_file: bool = False
    """True for a file on its own, which belongs to no cycle. Its name is then its path in the folder."""


@contextmanager
def open_profiles(source: str | Path, run: str = "latest", **choice: Any) -> Iterator[list[Profile]]:
    """Open a radar file, a folder of them, an index or its folder, or a stored run.

    `choice` is a single file's `channel`, `line` and `dt_ns`. Every channel and line of a folder's files is a profile.
    """
    path = Path(source)
    if path.is_file() and path.suffix != ".db" and not _is_index(path):
        yield file_profiles(path, path.name, **choice)
        return
    if any(choice.values()):
        raise InputError("a channel, a line or a sample interval can be chosen only for a single radar file")
    if is_stored(source) or path.is_file() or (path / "index.csv").is_file():
        with open_survey(source, run) as profiles:
            yield profiles
    elif not path.exists():
        raise InputError(f"{path} doesn't exist")
    elif files := radar_files(path):
        yield [profile for file in files for profile in _parts(file, file.relative_to(path).as_posix())]
    else:
        raise InputError(f"{path} holds no radar file, no index.csv and no stored run")


@contextmanager
def open_survey(source: str | Path, run: str = "latest") -> Iterator[list[Profile]]:
    """Open an index or its folder, or a stored run."""
    if is_stored(source):
        with read_log(source) as log:
            yield run_profiles(log, run)
    else:
        yield index_profiles(read_index(source))


def chosen_profiles(profiles: Sequence[Profile], names: Sequence[str] | None) -> list[Profile]:
    """Return the profiles with these names, or all of them."""
    known = [profile.name for profile in profiles]
    if not known:
        raise NotFoundError("there is no complete profile")
    if unknown := [name for name in names or () if name not in known]:
        raise NotFoundError(f"there is no profile {unknown[0][:60]!r}; there are {', '.join(known[:50])}")
    return [profile for profile in profiles if not names or profile.name in names]


def file_profiles(path: Path, name: str, **choice: Any) -> list[Profile]:
    """Return a radar file, or a result that processing saved, as one profile."""
    if (result := read_result(path)) is not None:
        cycles = result["cycle"].to_numpy().tolist() if "cycle" in result.dims else [0]
        return [Profile(name, cycles, partial(single_pass, result), is_file="cycle" not in result.dims)]
    return [Profile(name, [0], lambda _: file_dataset(_read_and_warn(path, **choice)), is_file=True)]


def index_profiles(rows: Sequence[IndexRow]) -> list[Profile]:
    """Of two rows for one profile and cycle, the later one counts."""
    by_profile: dict[str, dict[int, IndexRow]] = {}
    for row in rows:
        by_profile.setdefault(row.profile, {})[row.cycle] = row

    def load(name: str, cycle: int) -> "Dataset":
        return row_dataset(by_profile[name][cycle])

    return [Profile(name, sorted(cycles), partial(load, name)) for name, cycles in by_profile.items()]


def run_profiles(log: Log, run: str) -> list[Profile]:
    found = log.run(run).id
    attempts, tracks = log.valid_attempts(found), read_tracks(log, found)

    def load(name: str, cycle: int) -> "Dataset":
        section = log.section(found, cycle, name, attempts[cycle, name])
        if section is None:
            raise InputError(f"cycle {cycle} of {name} has no traces")
        dataset = section_dataset(section).assign_coords(cycle=cycle)
        return _with_fixes(dataset, places_at(tracks.get((cycle, name)), section.time_s)) if tracks else dataset

    names = dict.fromkeys(name for _, name in attempts)
    return [
        Profile(name, sorted(cycle for cycle, each in attempts if each == name), partial(load, name)) for name in names
    ]


def read_result(path: Path) -> "Dataset | None":
    """Return the dataset in a NetCDF file that processing wrote, or None for any other file."""
    if path.suffix.lower() != ".nc":
        return None
    import xarray

    try:
        with xarray.open_dataset(path, engine="h5netcdf", decode_timedelta=False) as dataset:
            if "recipe" not in dataset.attrs:
                return None
            if dataset.nbytes > MAX_FILE_BYTES:
                raise InputError(f"{path.name} unpacks to more than {MAX_FILE_BYTES >> 20} MB")
            result = dataset.load().drop_encoding()
    except (OSError, ValueError):
        return None  # the reader of radar files says what is wrong with it
    return with_index(result) if "position_m" in result.coords and result["position_m"].ndim == 1 else result


def file_dataset(radargram: Radargram) -> "Dataset":
    """Return `amplitude(trace, time_ns)`, with the header's facts as attributes."""
    lengths: dict[str, tuple[Array, str]] = {}
    if radargram.position_m is not None:
        lengths["position_m"] = radargram.position_m.round(9), "distance from the first trace"
        if radargram.gather:
            offset_m = (nearest_offset_m(radargram)[0] or 0.0) + np.abs(radargram.position_m)
            lengths["offset_m"] = offset_m.round(9), "distance between the antennas, by the header"
    for values, names, doc in (
        (radargram.coordinates_m, ("x_m", "y_m", "z_m"), "the antennas' midpoint"),
        (radargram.borehole_m, ("moving_depth_m", "fixed_depth_m"), "an antenna's depth in its well"),
    ):
        lengths |= {} if values is None else {name: (values[:, at], doc) for at, name in enumerate(names)}
    # NetCDF has neither booleans nor lists of text.
    facts: dict[str, Any] = radargram.summary() | {
        "title": radargram.name,
        "gather": int(radargram.gather),
        "marks": None,
    }
    facts |= {key: "; ".join(facts[key]) or None for key in ("lines", "warnings")}
    dataset = traces_dataset(radargram.samples, radargram.dt_ns, radargram.flags, lengths, facts)
    return _with_marks_and_fixes(dataset, radargram, reverse=False)


def row_dataset(row: IndexRow) -> "Dataset":
    """Return the pass of an index's row. Where the antennas' separation isn't known, it is taken as 0."""
    radargram = _read_and_warn(row.file, channel=row.channel or 0, line=row.line, dt_ns=row.dt_ns)
    warnings = list(radargram.warnings)
    try:
        section = load_section(row, radargram)
    except InputError:
        if row.offset_m is not None:
            raise
        section = load_section(replace(row, offset_m=0.0), radargram)
        warnings.append("it doesn't record the antennas' separation, which is taken as 0")
        _log.warning("%s: %s", radargram.name, warnings[-1])
    dataset = section_dataset(section).assign_coords(cycle=row.cycle)
    dataset.attrs |= {"warnings": "; ".join(warnings)} if warnings else {}
    return _with_marks_and_fixes(dataset, radargram, row.reverse)


def _with_fixes(dataset: "Dataset", places: Floats) -> "Dataset":
    """`places` holds each trace's latitude, longitude and altitude."""
    return dataset.assign_coords(
        latitude=("trace", places[:, 0], {"units": "degrees_north"}),
        longitude=("trace", places[:, 1], {"units": "degrees_east"}),
        altitude_m=("trace", places[:, 2], {"units": "m", "long_name": "height above sea level"}),
    )


def _with_marks_and_fixes(dataset: "Dataset", radargram: Radargram, reverse: bool) -> "Dataset":
    order = slice(None, None, -1 if reverse else 1)
    mark = np.isin(np.arange(radargram.traces), radargram.marks).astype(np.int8)
    dataset = dataset.assign(mark=("trace", mark[order], {"long_name": "1 where the operator made a mark"}))
    if not radargram.fixes:
        return dataset
    places = np.full((radargram.traces, 3), np.nan)
    for trace, fix in radargram.fixes.items():
        places[trace] = fix.latitude_deg, fix.longitude_deg, fix.altitude_m
    return _with_fixes(dataset, places[order])


def _parts(path: Path, name: str) -> list[Profile]:
    """Return each channel or line of a file. One that can't be read is listed too, and says why when it is loaded."""
    try:
        first = read_radargram(path)
    except (InputError, OSError):
        return file_profiles(path, name)
    if first.lines:
        stems: list[str] = []
        for line in first.lines:
            stems.append(free_stem(line, stems))
        lines = zip(first.lines, stems, strict=True)
        return [each for line, stem in lines for each in file_profiles(path, f"{name}-{stem}", line=line)]
    if first.channels > 1:
        return [each for at in range(first.channels) for each in file_profiles(path, f"{name}-channel{at}", channel=at)]
    return file_profiles(path, name)


def _read_and_warn(path: Path, **choice: Any) -> Radargram:
    radargram = read_radargram(path, **choice)
    for warning in radargram.warnings:
        _log.warning("%s: %s", radargram.name, warning)
    return radargram


def _is_index(path: Path) -> bool:
    """Any table is taken for an index, unless it has the columns of exported traces."""
    if path.suffix.lower() not in (".csv", ".tsv", ".txt", ".xlsx"):
        return False
    try:
        read_table(path, TRACE_COLUMNS)
    except NoHeading:
        return True
    return False
