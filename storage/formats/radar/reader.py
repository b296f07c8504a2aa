"""Reads a radar file of any supported format, and lists the radar files of a folder."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from storage.formats.files import natural_key, require_file, sidecar
from storage.formats.radar.dt1 import read_dt1, read_gpz
from storage.formats.radar.dzt import read_dzt
from storage.formats.radar.gprmax import is_hdf5, read_gprmax
from storage.formats.radar.ids import read_ids
from storage.formats.radar.mala import read_iprb, read_rd3
from storage.formats.radar.open_formats import read_netcdf, read_traces_csv
from storage.formats.radar.radargram import MAX_FILE_BYTES, Radargram, check_channel
from storage.formats.radar.segy import read_segy
from survey_model.errors import InputError

HEADER_SUFFIXES: dict[str, str | None] = {
    ".dt1": ".hd",
    ".gpz": None,
    ".dzt": None,
    ".rd3": ".rad",
    ".rd7": ".rad",
    ".iprb": ".iprh",
    ".dt": None,
    ".sgy": None,
    ".segy": None,
    ".out": None,
}
"""Each suffix of a file of traces, with that of the header file that it needs."""
FORMAT_NAMES = "DT1, GPZ, DZT, RD3, RD7, IPRB, IDS .dt, SEG-Y, gprMax .out"

_CHANNEL_READERS = {".dzt": read_dzt, ".rd3": read_rd3, ".rd7": read_rd3, ".out": read_gprmax}
_PLAIN_READERS: dict[str, Callable[[Path], Radargram]] = {
    ".dt1": read_dt1,
    ".iprb": read_iprb,
    ".dt": read_ids,
    ".nc": read_netcdf,
    ".csv": read_traces_csv,
}
_UNSUPPORTED_RADAR_SUFFIXES = (".sg2", ".seg2", ".gpr", ".gpr2", ".3dra", ".ogpr", ".rd6", ".dta")


def read_radargram(
    path: Path | str, *, channel: int = 0, line: str | None = None, dt_ns: float | None = None
) -> Radargram:
    """Read a radar file, named by itself or by its header file.

    `channel` chooses among the channels of a DZT, a MALÅ array or gprMax's receivers, and `line` among a GPZ's lines.
    `dt_ns` overrules the file's own.
    """
    path = traces_file(Path(path))
    suffix = path.suffix.lower()
    require_file(path, MAX_FILE_BYTES)
    if suffix not in (*HEADER_SUFFIXES, *_PLAIN_READERS):
        raise InputError(_unsupported(path))
    if line and suffix != ".gpz":
        raise InputError(f"{path.name} holds one line; only a GPZ has lines to choose from")
    if suffix in _CHANNEL_READERS:
        radargram = _CHANNEL_READERS[suffix](path, channel)
    else:
        check_channel(path.name, channel, 1)
        if suffix in _PLAIN_READERS:
            radargram = _PLAIN_READERS[suffix](path)
        else:
            radargram = read_gpz(path, line) if suffix == ".gpz" else read_segy(path, dt_ns)
    return radargram if dt_ns is None else replace(radargram, dt_ns=dt_ns)


def traces_file(path: Path) -> Path:
    """Return the file of traces that a header file belongs to. Any other path is returned as it is."""
    if not (suffixes := _trace_suffixes(path)) or not path.is_file():
        return path
    if (found := sidecar(path, *suffixes)) is None:
        raise InputError(_lone_header(path))
    return found


def radar_files(folder: Path) -> list[Path]:
    """Return the radar files in a folder and its subfolders, in the order of their names.

    Hidden files are left out, and so is the RD3 that a MALÅ radar writes beside each RD7.
    """

    def is_radar_file(path: Path, neighbours: set[str]) -> bool:
        suffix = path.suffix.lower()
        if suffix == ".rd3":
            return f"{path.stem.lower()}.rd7" not in neighbours
        return is_hdf5(path) if suffix == ".out" else suffix in HEADER_SUFFIXES

    found = (path for path, neighbours in _walk(folder) if is_radar_file(path, neighbours))
    return sorted(found, key=lambda path: natural_key(path.as_posix()))


def unreadable_files(folder: Path) -> dict[Path, str]:
    """Return the files that `radar_files` leaves out although they look like a radar's, each with the cause."""
    causes = {}
    for path, neighbours in _walk(folder):
        suffixes = _trace_suffixes(path)
        if suffixes and not any(path.stem.lower() + suffix in neighbours for suffix in suffixes):
            causes[path] = _lone_header(path)
        elif path.suffix.lower() in _UNSUPPORTED_RADAR_SUFFIXES:
            causes[path] = _unsupported(path)
    return dict(sorted(causes.items()))


def _walk(folder: Path) -> Iterator[tuple[Path, set[str]]]:
    """Yield each visible file, with the lower-case names in its folder."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        neighbours = {name.lower() for name in names}
        yield from ((Path(parent, name), neighbours) for name in names if not name.startswith("."))


def _trace_suffixes(header: Path) -> list[str]:
    return [suffix for suffix, needed in HEADER_SUFFIXES.items() if needed == header.suffix.lower()]


def _lone_header(path: Path) -> str:
    return f"{path.name} is a header, and its traces ({path.stem}{_trace_suffixes(path)[0]}) aren't beside it"


def _unsupported(path: Path) -> str:
    return (
        f"{path.name}: the format {path.suffix[1:].upper() or 'without an extension'} isn't supported; "
        f"the supported ones are {FORMAT_NAMES}, and the NetCDF and CSV that wetfront exports"
    )
