"""Sensors & Software: DT1 with its HD, and GPZ archives of them."""

import zipfile
import zlib
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from storage.formats.files import read_bytes, sidecar
from storage.formats.radar.gnss import read_nmea_fixes
from storage.formats.radar.header import MAX_HEADER_BYTES, Header
from storage.formats.radar.radargram import (
    FOOT_M,
    MAX_FILE_BYTES,
    Radargram,
    marked_traces,
    positive,
    sample_count,
    whole_traces,
)
from storage.formats.tables.cells import parse_moment
from survey_model.base import Floats
from survey_model.errors import InputError

MAX_LINE_BYTES = 256 << 20
"""Of one line of a GPZ, unpacked."""
_UNITS_M = {"m": 1.0, "me": 1.0, "": 1.0, "ft": FOOT_M, "fe": FOOT_M, "cm": 0.01, "in": 0.0254}


def trace_record(samples: int, sample_type: str) -> np.dtype[Any]:
    fields = [
        ("number", "<f4", 0),
        ("position", "<f4", 4),
        ("count", "<f4", 8),
        ("elevation", "<f4", 12),
        ("width", "<f4", 20),
        ("dt_ps", "<f4", 24),
        ("stacks", "<f4", 28),
        ("midpoint", "(3,)<f8", 32),
        ("rx", "(3,)<f4", 56),
        ("tx", "(3,)<f4", 68),
        ("time_of_day_s", "<f4", 92),
        ("has_comment", "<f4", 96),
        ("samples", f"({samples},){sample_type}", 128),
    ]
    return np.dtype({name: (kind, offset) for name, kind, offset in fields})  # type: ignore[call-overload]


def read_dt1(path: Path) -> Radargram:
    content = read_bytes(path, MAX_FILE_BYTES)
    radargram = _parse(path.name, content, Header.beside(path, ".HD", "="))
    warnings = list(radargram.warnings)
    day = radargram.recorded.date() if radargram.recorded else None
    fixes = read_nmea_fixes(sidecar(path, ".gps"), radargram.traces, day, warnings)
    return replace(radargram, fixes=fixes, warnings=tuple(warnings))


def read_gpz(path: Path, line: str | None = None) -> Radargram:
    """Read one line of an archive, by its name with or without its line set; the first if none is named."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {each.filename.replace("\\", "/").casefold(): each for each in archive.infolist()}
            lines = [each.filename.replace("\\", "/")[:-4] for key, each in members.items() if key.endswith(".dt1")]
            chosen = _choose_line(path.name, lines, line)
            name = f"{path.name}: {chosen}"

            def unpack(suffix: str, max_bytes: int) -> bytes:
                member = members.get(f"{chosen}{suffix}".casefold())
                if member is None:
                    raise InputError(f"{name} has no {suffix} file in the archive")
                if member.file_size > max_bytes or member.compress_type not in (
                    zipfile.ZIP_STORED,
                    zipfile.ZIP_DEFLATED,
                ):
                    raise InputError(
                        f"{name} unpacks to more than {max_bytes >> 20} MB, or is packed in an unusual way"
                    )
                with archive.open(member) as file:
                    return file.read(member.file_size)

            header = Header(name, unpack(".hd", MAX_HEADER_BYTES), "=")
            radargram = _parse(name, unpack(".dt1", MAX_LINE_BYTES), header)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError, OverflowError) as error:
        raise InputError(f"{path.name} is a damaged GPZ archive: {error}") from error
    return replace(radargram, format="GPZ", lines=tuple(lines))


def _choose_line(name: str, lines: list[str], wanted: str | None) -> str:
    if not lines:
        raise InputError(f"{name} holds no DT1 line")
    if wanted is None:
        return lines[0]
    matches = [line for line in lines if wanted.casefold() in (line.casefold(), PurePosixPath(line).name.casefold())]
    if len(matches) != 1:
        raise InputError(f"{name} has no single line {wanted!r}; choose from {', '.join(lines[:50])}")
    return matches[0]


def _parse(name: str, content: bytes, header: Header) -> Radargram:
    warnings: list[str] = []
    count = sample_count(header.name, header.positive("NUMBER OF PTS/TRC"))
    first = np.frombuffer(content[:128].ljust(128, b"\0"), "<f4").tolist()
    if first[2] and first[2] != count:
        raise InputError(f"{name} has traces of {first[2]:g} samples, but {header.name} says {count}")
    if first[5] not in (0, 2, 4):
        raise InputError(f"{name} has {first[5]:g} bytes a sample; a DT1 file has 2 or 4")
    record = trace_record(count, "<f4" if first[5] == 4 else "<i2")
    traces, planned = whole_traces(name, content, record, warnings, declared=header.number("NUMBER OF TRACES"))
    unit = header.text("POSITION UNITS")
    unit_m = _UNITS_M.get(unit.lower()[:2])
    if unit_m is None:
        warnings.append(f"positions are in the unknown unit {unit[:20]!r}, so they are left out")

    def metres(key: str) -> float | None:
        value = header.number(key)
        return None if value is None or unit_m is None else round(value * unit_m, 12)

    dt_ns = header.positive("TOTAL TIME WINDOW") / count
    zero = positive(header.number("TIMEZERO AT POINT"))
    stacks = positive(header.number("NUMBER OF STACKS"))
    with np.errstate(invalid="ignore"):
        clock_s = traces["time_of_day_s"].astype(float)
    recorded = _date(header, warnings)
    timed = bool(np.isfinite(clock_s).all() and clock_s.any() and clock_s.min() >= 0 and clock_s.max() <= 86_400)
    if recorded and timed:
        recorded += timedelta(seconds=round(clock_s[0], 3))
    return Radargram(
        name=name,
        format="DT1",
        stored=traces["samples"],
        dt_ns=dt_ns,
        step_m=positive(abs(metres("STEP SIZE USED") or 0)),
        antenna_mhz=positive(header.number("NOMINAL FREQUENCY")),
        separation_m=positive(metres("ANTENNA SEPARATION")),
        start_m=metres("STARTING POSITION"),
        time_zero_ns=None if zero is None else (zero - 1) * dt_ns,
        gather=any(word in header.text("SURVEY MODE").upper() for word in ("CMP", "WARR")),
        stacks=None if stacks is None else int(stacks),
        recorded=recorded,
        has_time_of_day=timed,
        elapsed_s=_elapsed_s(clock_s) if timed else None,
        planned_traces=planned,
        marks=marked_traces(traces["has_comment"] == 1),
        warnings=tuple(warnings),
    )


def _elapsed_s(clock_s: Floats) -> Floats:
    return np.unwrap(clock_s, period=86_400) - clock_s[0]


def _date(header: Header, warnings: list[str]) -> datetime | None:
    for line in header.lines[1:3]:
        try:
            return datetime.combine(parse_moment(line, "mdy"), datetime.min.time())
        except ValueError:
            continue
    warnings.append(f"{header.name} has no date")
    return None
