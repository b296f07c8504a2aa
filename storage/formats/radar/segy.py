"""SEG-Y as radar programs write it: in either byte order, with the sample interval in picoseconds."""

import contextlib
import re
import struct
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from storage.formats.radar.radargram import FOOT_M, MAX_FILE_BYTES, Radargram, positive, sample_count, whole_traces
from storage.formats.text import leading_number, read_bytes
from survey_model.base import Array, Floats
from survey_model.errors import InputError

_SAMPLE_TYPES = {1: "u4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1"}
_IBM_FLOAT = 1
_MOST_STEP_M = 100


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
    if coordinates_m is not None and np.median(_steps_m(coordinates_m) if len(traces) > 1 else 0) > _MOST_STEP_M:
        warnings.append(f"the coordinates put traces over {_MOST_STEP_M} m apart, so they are left out")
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
    whole = traces["xy"].astype(np.int32)
    if not whole.any() or traces["xy_units"][0] > 1:  # above 1 they are angles
        return None
    scalars = traces["scalars"].astype(float)
    scale = np.where(scalars < 0, 1 / np.maximum(-scalars, 1), np.maximum(scalars, 1)) * unit_m
    xy = whole * scale[:, 1, None, None]
    # Some programs store floats here. As integers, all floats from 0.001 up are about 10⁹ or more.
    if np.abs(xy[whole != 0]).min() > 9e8:
        with np.errstate(invalid="ignore"):
            xy = np.nan_to_num(whole.view(np.float32).astype(float), posinf=0, neginf=0) * unit_m
    z = traces["z"][:, ::-1] * scale[:, :1]
    antennas = np.concatenate([xy, z[:, :, None]], axis=2)
    return antennas[:, [bool(whole[:, 0].any()), bool(whole[:, 1].any())]].mean(axis=1)


def _steps_m(coordinates_m: Floats) -> Floats:
    return np.linalg.norm(np.diff(coordinates_m[:, :2], axis=0), axis=1)


def _even_step_m(coordinates_m: Floats | None) -> float | None:
    if coordinates_m is None or len(coordinates_m) < 2:
        return None
    steps_m = _steps_m(coordinates_m)
    return positive(steps_m.mean()) if np.ptp(steps_m) <= 0.05 * steps_m.mean() else None


def _date(year: int, day: int, hour: int, minute: int, second: int) -> datetime | None:
    if year >= 1970 and 1 <= day <= 366:
        with contextlib.suppress(ValueError, OverflowError):
            return datetime.fromisoformat(f"{year}-01-01T{hour:02}:{minute:02}:{second:02}") + timedelta(days=day - 1)
    return None
