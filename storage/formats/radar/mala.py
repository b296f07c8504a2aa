"""MALÅ RD3 and RD7 with their RAD, and ImpulseRadar's IPRB with its IPRH, which follows the same pattern."""

import contextlib
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from storage.formats.files import read_bytes, sidecar
from storage.formats.radar.gnss import read_cor_fixes, sidecar_lines
from storage.formats.radar.header import Header, leading_number
from storage.formats.radar.radargram import (
    MAX_FILE_BYTES,
    Radargram,
    check_channel,
    frequency_mhz,
    positive,
    sample_count,
    whole_traces,
)
from storage.formats.tables.cells import parse_moment
from survey_model.base import Floats
from survey_model.errors import InputError

_MAX_CHANNELS = 1024
_CHANNEL_IN_NAME = re.compile(r"(.+_\d{3,})_(?:A(\d{1,3})\.(?:rd3|rd7|iprb)|(\d{1,2})\.iprb)", re.IGNORECASE | re.ASCII)


def read_rd3(path: Path, channel: int = 0) -> Radargram:
    """Read an RD3 or RD7 file; of an array's file, one channel, from 0."""
    content = read_bytes(path, MAX_FILE_BYTES)
    header = Header.beside(path, ".rad", ":")
    timed = header.number("TIME FLAG") == 1 and header.number("DISTANCE FLAG") != 1
    return _read(path, content, header, "<i4" if path.suffix.lower() == ".rd7" else "<i2", timed, channel)


def read_iprb(path: Path) -> Radargram:
    content = read_bytes(path, MAX_FILE_BYTES)
    header = Header.beside(path, ".iprh", ":")
    bits = header.number("DATA VERSION")
    if bits not in (16, 32):
        raise InputError(f"{header.name} needs a DATA VERSION of 16 or 32")
    timed = header.text("TRIG SOURCE").lower() == "time"
    return _read(path, content, header, "<i4" if bits == 32 else "<i2", timed, 0)


def split_channel(path: Path) -> tuple[Path, int | None]:
    """Return a name without its channel, and that channel, for radars that write a file for each.

    `DAT_0001_A2.rd3` gives `DAT_0001.rd3` and 2; `plot_0001_0.iprb` gives `plot_0001.iprb` and 0.
    """
    found = _CHANNEL_IN_NAME.fullmatch(path.name)
    return (path.with_name(found[1] + path.suffix), int(found[2] or found[3])) if found else (path, None)


def _read(path: Path, content: bytes, header: Header, sample_type: str, timed: bool, channel: int) -> Radargram:
    warnings: list[str] = []
    count = sample_count(header.name, header.positive("SAMPLES"))
    channels = _channel_count(header)
    check_channel(path.name, channel, channels)
    record = np.dtype((sample_type, (channels, count)))
    declared = (header.number("LAST TRACE") or 0) // channels
    stations, planned = whole_traces(path.name, content, record, warnings, declared=declared)
    stored = stations[:, channel]
    dt_ns = 1000 / header.positive("FREQUENCY")
    window_ns = header.number("TIMEWINDOW")
    if window_ns and abs(window_ns - count * dt_ns) > 0.02 * count * dt_ns:
        warnings.append(f"TIMEWINDOW says {window_ns:g} ns; the {count * dt_ns:g} ns that FREQUENCY gives is used")
    # One position file serves every channel of a profile.
    fixes = read_cor_fixes(sidecar(path, ".cor") or sidecar(split_channel(path)[0], ".cor"), len(stored), warnings)
    if (markers := sidecar(path, ".mrk")) and sidecar_lines(markers, warnings)[1:]:
        warnings.append(f"the marks in {markers.name} aren't read")
    interval_s = positive(header.number("TIME INTERVAL")) if timed else None
    recorded, has_time_of_day = None, True
    if day := header.text("DATE"):
        clock = header.text("START TIME") or header.text("TIME")
        try:
            recorded, has_time_of_day = parse_moment(f"{day} {clock}").replace(tzinfo=None), bool(clock)
        except ValueError as error:
            warnings.append(f"its DATE, {day[:40]!r}, isn't used: it {error}")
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
        channels=channels,
        channel_offset_m=(_channel_offset_m(header, "Y", channel), _channel_offset_m(header, "X", channel)),
        fixes=fixes,
        scale=header.number("AMPLITUDE SCALE") or 1.0,
        borehole_m=_read_tlf(sidecar(path, ".tlf"), len(stored), warnings),
        warnings=tuple(warnings),
    )


def _channel_count(header: Header) -> int:
    channels = header.number("NUMBER_OF_CH") or 1
    if not 1 <= channels <= _MAX_CHANNELS or channels != int(channels):
        raise InputError(f"{header.name} claims {channels:g} channels; the limit is {_MAX_CHANNELS}")
    return int(channels)


def _channel_offset_m(header: Header, axis: str, channel: int) -> float:
    """An array's RAD lists every channel's offset, and an IPRH gives its own. X is across the line."""
    offsets = (header.text(f"CH_{axis}_OFFSETS") or header.text(f"CH_{axis}_OFFSET")).split()
    offset_m = leading_number(offsets[channel]) if channel < len(offsets) else None
    return offset_m if offset_m and abs(offset_m) < 100 else 0.0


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
