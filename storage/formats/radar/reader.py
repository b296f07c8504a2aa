"""Reads a radar file of any supported format, and lists the radar files of a folder."""

import os
from dataclasses import replace
from pathlib import Path

from storage.formats.index.file_names import natural_key
from storage.formats.radar.dt1 import read_dt1, read_gpz
from storage.formats.radar.dzt import read_dzt
from storage.formats.radar.mala import read_iprb, read_rd3
from storage.formats.radar.open_formats import read_netcdf, read_traces_csv
from storage.formats.radar.radargram import Radargram
from storage.formats.radar.segy import read_segy
from storage.formats.text import require_file, sidecar
from survey_model.errors import InputError

HEADER_SUFFIXES: dict[str, str | None] = {
    ".dt1": ".hd",
    ".gpz": None,
    ".dzt": None,
    ".rd3": ".rad",
    ".rd7": ".rad",
    ".iprb": ".iprh",
    ".sgy": None,
    ".segy": None,
}
"""Each suffix of a file of traces, with that of the header file that it needs."""


def read_radargram(
    path: Path | str, *, channel: int = 0, line: str | None = None, dt_ns: float | None = None
) -> Radargram:
    """Read a radar file, named by itself or by its header file.

    `channel` chooses among a DZT's channels and `line` among a GPZ's lines. `dt_ns` overrules the file's own.
    """
    path = Path(path)
    suffixes = [suffix for suffix, header in HEADER_SUFFIXES.items() if header == path.suffix.lower()]
    if suffixes and path.is_file():
        if (found := sidecar(path, *suffixes)) is None:
            raise InputError(f"{path.name} is a header, and its traces ({path.stem}{suffixes[0]}) aren't beside it")
        path = found
    suffix = path.suffix.lower()
    require_file(path)
    if suffix not in (*HEADER_SUFFIXES, ".nc", ".csv"):
        raise InputError(
            f"{path.name}: the format {suffix[1:].upper() or 'without an extension'} isn't supported; "
            "the supported ones are DT1, GPZ, DZT, RD3, RD7, IPRB, SEG-Y, and the NetCDF and CSV that wetfront exports"
        )
    if channel and suffix != ".dzt":
        raise InputError(f"{path.name} has only channel 0")
    if line and suffix != ".gpz":
        raise InputError(f"{path.name} holds one line; only a GPZ has lines to choose from")
    if suffix == ".dzt":
        radargram = read_dzt(path, channel)
    elif suffix == ".gpz":
        radargram = read_gpz(path, line)
    elif suffix in (".sgy", ".segy"):
        radargram = read_segy(path, dt_ns)
    else:
        readers = {".dt1": read_dt1, ".iprb": read_iprb, ".nc": read_netcdf, ".csv": read_traces_csv}
        radargram = readers.get(suffix, read_rd3)(path)
    return radargram if dt_ns is None else replace(radargram, dt_ns=dt_ns)


def radar_files(folder: Path) -> list[Path]:
    """Return the radar files in a folder and its subfolders, in the order of their names.

    Hidden files are left out, and so is the RD3 that a MALÅ radar writes beside each RD7.
    """
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    found: list[Path] = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        lower = {name.lower() for name in names}
        for path in (Path(parent, name) for name in names if not name.startswith(".")):
            suffix = path.suffix.lower()
            if suffix in HEADER_SUFFIXES and not (suffix == ".rd3" and f"{path.stem.lower()}.rd7" in lower):
                found.append(path)
    return sorted(found, key=lambda path: natural_key(path.as_posix()))
