"""SEG-Y as radar programs write it: in either byte order, with the sample interval in picoseconds."""

import contextlib
import re
import struct
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from storage.formats.files import read_bytes
from storage.formats.radar.header import leading_number
from storage.formats.radar.radargram import (
    FOOT_M,
    MAX_FILE_BYTES,
    Radargram,
    marked_traces,
    positive,
    sample_count,
    whole_traces,
)
from survey_model.base import Array, Floats
from survey_model.devices import Fix
from survey_model.errors import InputError

_SAMPLE_TYPES = {1: "u4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1"}
_IBM_FLOAT = 1
_MAX_STEP_M = 100
_LENGTHS = 1
"""The code for coordinates that are lengths. Higher codes are angles."""
_UNITS_PER_DEGREE = {2: 3600.0, 3: 1.0}
_ZOND_MARK = 0x5555


def read_segy(path: Path, dt_ns: float | None = None) -> Radargram:
    """segyio refuses a file whose last trace is cut short, so the traces are read here."""
    content = read_bytes(path, MAX_FILE_BYTES)
    if len(content) < 3600:
        raise InputError(f"{path.name} is too short to be a SEG-Y file")
    order = next((order for order in "><" if struct.unpack_from(f"{order}h", content, 3224)[0] in _SAMPLE_TYPES), None)
    if order is None:
        raise InputError(f"{path.name} has no known SEG-Y sample format in either byte order")

    def word(offset: int) -> int:
        return struct.unpack_from(f"{order}H", content, offset)[0] if offset + 2 <= len(content) else 0

    start = 3600 + 3200 * (word(3504) if word(3500) and word(3504) < 1000 else 0)
    count = sample_count(path.name, word(3220) or word(start + 114))
    warnings: list[str] = []
    record = _trace_record(order, count, _SAMPLE_TYPES[word(3224)])
    traces, planned = whole_traces(path.name, content, record, warnings, start)
    stored = traces["samples"].astype(_SAMPLE_TYPES[word(3224)])
    text = content[:3200].decode("cp037" if content[0] == 0xC3 else "latin-1")
    interval = word(3216) or word(start + 116)
    if dt_ns is None:
        exact_us = positive(struct.unpack_from(f"{order}d", content, 3272)[0]) if content[3500] >= 2 else None
        dt_ns = _noted(text, "DT_NS") or (exact_us * 1000 if exact_us else None)
    if dt_ns is None:
        dt_ns = interval / 1000
        warnings.append(f"the sample interval, {interval}, is taken as picoseconds; give dt_ns if that is wrong")
    coordinates_m = _coordinates_m(traces, FOOT_M if word(3254) == 2 else 1.0)
    if coordinates_m is not None and np.median(_steps_m(coordinates_m) if len(traces) > 1 else 0) > _MAX_STEP_M:
        warnings.append(f"the coordinates put traces over {_MAX_STEP_M} m apart, so they are left out")
        coordinates_m = None
    recorded = _date(*traces["date"][0].tolist())
    return Radargram(
        name=path.name,
        format="SEG-Y",
        stored=_from_ibm(stored) if word(3224) == _IBM_FLOAT else stored,
        dt_ns=dt_ns,
        step_m=_noted(text, "STEP_M") or _even_step_m(coordinates_m),
        antenna_mhz=_noted(text, "ANTENNA_MHZ"),
        separation_m=_noted(text, "SEPARATION_M"),
        gather=bool(re.search(r"\bKIND = (CMP|WARR)", text)),
        recorded=recorded,
        has_time_of_day=recorded is not None,
        planned_traces=planned,
        marks=marked_traces(traces["mark"] == _ZOND_MARK),
        fixes=_fixes(traces, warnings),
        coordinates_m=coordinates_m,
        warnings=tuple(warnings),
    )


def _trace_record(order: str, samples: int, sample_type: str) -> np.dtype[Any]:
    fields = {
        "z": (f"(2,){order}i4", 40),
        "scalars": (f"(2,){order}i2", 68),
        "xy": (f"(2,2){order}i4", 72),
        "xy_units": (f"{order}i2", 88),
        "date": (f"(5,){order}i2", 156),
        "precise_xy": (f"(2,){order}f8", 182),
        "mark": (f"{order}u2", 236),
        "samples": (f"({samples},){order}{sample_type}", 240),
    }
    return np.dtype(fields)  # type: ignore[call-overload]


def _noted(text: str, key: str) -> float | None:
    """Return a value from the text header, where an export keeps what the binary fields can't hold."""
    found = re.search(rf"\b{key} = (\S+)", text)
    return positive(leading_number(found[1])) if found else None


def _from_ibm(words: Array) -> Floats:
    """An IBM float is a sign, a power of 16 in excess 64, and a 24-bit fraction."""
    size = np.ldexp((words & 0xFFFFFF).astype(float), 4 * ((words >> 24 & 0x7F).astype(np.int32) - 64) - 24)
    with np.errstate(over="ignore"):
        return np.where(words >> 31, -size, size).astype(np.float32)


def _coordinates_m(traces: Array, unit_m: float) -> Floats | None:
    """Return each trace's midpoint, from those of source and receiver that have coordinates."""
    if not traces["xy"].any() or traces["xy_units"][0] > _LENGTHS:
        return None
    xy, z = _decoded_coordinates(traces)
    antennas = np.concatenate([xy, z[:, :, None]], axis=2) * unit_m
    return antennas[:, traces["xy"].any(axis=(0, 2))].mean(axis=1)


def _decoded_coordinates(traces: Array) -> tuple[Floats, Floats]:
    """Return x and y, and z, of source and receiver. The standard has scaled integers, but Zond stores floats."""
    if _has_floats(traces):
        altitude = _as_floats(traces["z"][:, :1])
        return _as_floats(traces["xy"]), np.repeat(altitude, 2, axis=1)
    scale = _scales(traces)
    return traces["xy"] * scale[:, 1, None, None], traces["z"][:, ::-1] * scale[:, :1]


def _scales(traces: Array) -> Floats:
    scalars = traces["scalars"].astype(float)
    return np.where(scalars < 0, 1 / np.maximum(-scalars, 1), np.maximum(scalars, 1))


def _has_floats(traces: Array) -> bool:
    """Read as an integer, any float from 0.001 up is about 10⁹ or more, which no coordinate is."""
    scaled = traces["xy"] * _scales(traces)[:, 1, None, None]
    return bool(np.abs(scaled[scaled != 0]).min() > 9e8)


def _as_floats(words: Array) -> Floats:
    with np.errstate(invalid="ignore"):
        values = words.astype(np.int32).view(np.float32)
        # Through text, 0.05 stays 0.05 instead of becoming 0.0500000007.
        return np.nan_to_num(values, posinf=0, neginf=0).astype(str).astype(float)


def _fixes(traces: Array, warnings: list[str]) -> dict[int, Fix]:
    """Return satellite positions, where the source's coordinates are angles."""
    units = traces["xy_units"][0]
    if not traces["xy"].any() or units <= _LENGTHS:
        return {}
    xy, z = _decoded_coordinates(traces)
    angles: Array = xy[:, 0]
    degrees: Array
    if _has_floats(traces):  # Zond writes DDMM.mmmm, and repeats it with more digits
        with np.errstate(invalid="ignore"):
            angles = np.where(np.abs(traces["precise_xy"] - angles) < 0.01, traces["precise_xy"], angles)
        degrees = np.trunc(angles / 100) + np.fmod(angles, 100) / 60
    else:
        degrees = angles / _UNITS_PER_DEGREE.get(units, np.nan)
    fixes = {}
    for at in np.flatnonzero(angles.any(axis=1) & (np.abs(degrees) <= [180, 90]).all(axis=1)).tolist():
        taken = _date(*traces["date"][at].tolist())
        time_s = taken.replace(tzinfo=UTC).timestamp() if taken else 0.0
        fixes[at] = Fix(time_s, float(degrees[at, 1]), float(degrees[at, 0]), float(z[at, 0]) or None, 1)
    if not fixes:
        warnings.append("the coordinates are angles that can't be read as latitude and longitude, so they are left out")
    return fixes


def _steps_m(coordinates_m: Floats) -> Floats:
    return np.linalg.norm(np.diff(coordinates_m[:, :2], axis=0), axis=1)


def _even_step_m(coordinates_m: Floats | None) -> float | None:
    if coordinates_m is None or len(coordinates_m) < 2:
        return None
    steps_m = _steps_m(coordinates_m)
    return positive(steps_m.mean().round(12)) if np.ptp(steps_m) <= 0.05 * steps_m.mean() else None


def _date(year: int, day: int, hour: int, minute: int, second: int) -> datetime | None:
    if year >= 1970 and 1 <= day <= 366:
        with contextlib.suppress(ValueError, OverflowError):
            return datetime.fromisoformat(f"{year}-01-01T{hour:02}:{minute:02}:{second:02}") + timedelta(days=day - 1)
    return None
