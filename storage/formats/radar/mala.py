"""MALÅ RD3 and RD7 with their RAD, and ImpulseRadar's IPRB with its IPRH, which follows the same pattern."""

import contextlib
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from storage.formats.radar.gnss import read_cor_fixes, sidecar_lines
from storage.formats.radar.radargram import (
    MAX_FILE_BYTES,
    Radargram,
    frequency_mhz,
    positive,
    sample_count,
    whole_traces,
)
from storage.formats.tables.cells import parse_moment
from storage.formats.text import Header, leading_number, read_bytes, sidecar
from survey_model.base import Floats
from survey_model.errors import InputError


def read_rd3(path: Path) -> Radargram:
    content = read_bytes(path, MAX_FILE_BYTES)
    header = Header.beside(path, ".rad", ":")
    timed = header.number("TIME FLAG") == 1 and header.number("DISTANCE FLAG") != 1
    return _read(path, content, header, "<i4" if path.suffix.lower() == ".rd7" else "<i2", timed, path)


def read_iprb(path: Path) -> Radargram:
    content = read_bytes(path, MAX_FILE_BYTES)
    header = Header.beside(path, ".iprh", ":")
    bits = header.number("DATA VERSION")
    if bits not in (16, 32):
        raise InputError(f"{header.name} needs a DATA VERSION of 16 or 32")
    # One position file serves every channel of a profile.
    profile = path.with_name(re.sub(r"_A\d+$", "", path.stem, flags=re.IGNORECASE) + path.suffix)
    timed = header.text("TRIG SOURCE").lower() == "time"
    return _read(path, content, header, "<i4" if bits == 32 else "<i2", timed, profile)


def _read(path: Path, content: bytes, header: Header, sample_type: str, timed: bool, profile: Path) -> Radargram:
    warnings: list[str] = []
    count = sample_count(header.name, header.positive("SAMPLES"))
    record = np.dtype((sample_type, (count,)))
    stored, planned = whole_traces(path.name, content, record, warnings, declared=header.number("LAST TRACE"))
    dt_ns = 1000 / header.positive("FREQUENCY")
    window_ns = header.number("TIMEWINDOW")
    if window_ns and abs(window_ns - count * dt_ns) > 0.02 * count * dt_ns:
        warnings.append(f"TIMEWINDOW says {window_ns:g} ns; the {count * dt_ns:g} ns that FREQUENCY gives is used")
    fixes = read_cor_fixes(sidecar(path, ".cor") or sidecar(profile, ".cor"), len(stored), warnings)
    interval_s = positive(header.number("TIME INTERVAL")) if timed else None
    recorded, has_time_of_day = None, True
    with contextlib.suppress(ValueError):
        recorded = parse_moment(f"{header.text('DATE')} {header.text('START TIME')}").replace(tzinfo=None)
        has_time_of_day = bool(header.text("START TIME"))
    if recorded is None and fixes:
        with contextlib.suppress(ValueError, OverflowError, OSError):
            started_s = fixes[min(fixes)].time_s - min(fixes) * (interval_s or 0)
            recorded = datetime.fromtimestamp(started_s, UTC).replace(tzinfo=None)
    zero, stacks = positive(header.number("ZERO LEVEL")), positive(header.number("STACKS"))
    return Radargram(
        name=path.name,
        format=path.suffix[1:].upper(),
        stored=stored,
        dt_ns=dt_ns,
        step_m=None if timed else positive(abs(header.number("DISTANCE INTERVAL") or 0)),
        antenna_mhz=frequency_mhz(header.text("ANTENNAS") or header.text("ANTENNA")),
        separation_m=positive(header.number("ANTENNA SEPARATION")),
        start_m=header.number("START POSITION"),
        time_zero_ns=None if zero is None else zero * dt_ns,
        stacks=None if stacks is None else int(stacks),
        recorded=recorded,
        has_time_of_day=recorded is not None and has_time_of_day,
        elapsed_s=None if interval_s is None else np.arange(len(stored)) * interval_s,
        planned_traces=planned,
        fixes=fixes,
        scale=header.number("AMPLITUDE SCALE") or 1.0,
        borehole_m=_read_tlf(sidecar(path, ".tlf"), len(stored), warnings),
        warnings=tuple(warnings),
    )


def _read_tlf(path: Path | None, traces: int, warnings: list[str]) -> Floats | None:
    """Read a borehole survey's sweeps: first and last trace, the moving antenna's ends, and the fixed one's place."""
    if path is None:
        return None
    depths_m = np.full((traces, 2), np.nan)
    for line in sidecar_lines(path, warnings):
        values = [value for value in map(leading_number, line.split()) if value is not None and abs(value) < 1e9]
        if line.startswith("#") or len(values) != 5 or not 0 <= values[0] <= values[1]:
            continue
        sweep = np.arange(int(values[0]), min(int(values[1]) + 1, traces))
        depths_m[sweep, 0] = np.interp(sweep, values[:2], values[2:4])
        depths_m[sweep, 1] = values[4]
    if missing := np.count_nonzero(np.isnan(depths_m[:, 0])):
        warnings.append(f"{path.name} gives no depth for {missing} traces")
    return None if missing == traces else depths_m
