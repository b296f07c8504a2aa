"""GSSI's DZT, with its optional DZG and DZX."""

import re
import struct
from datetime import datetime
from pathlib import Path

import numpy as np

from storage.formats.files import read_bytes, sidecar
from storage.formats.radar.gnss import read_nmea_fixes, sidecar_lines
from storage.formats.radar.header import leading_number
from storage.formats.radar.radargram import (
    MAX_FILE_BYTES,
    Radargram,
    check_channel,
    frequency_mhz,
    marked_traces,
    positive,
    sample_count,
    whole_traces,
)
from survey_model.errors import InputError

_HEADER_BYTES = 1024
_SAMPLE_TYPES = {8: ("u1", 128), 16: ("<u2", 32_768), 32: ("<i4", 0)}
_MARK_WORDS = {16: 0x6400, 32: 0xEC000000 - (1 << 32)}
"""A marked trace's second word, by bits a sample. Other values occur there, and are no marks."""
_MODELS_MHZ = {
    "3207": 100,
    "5106": 200,
    "50200": 200,
    "5104": 270,
    "50270": 270,
    "50300": 300,
    "5103": 400,
    "50400": 400,
    "3102": 500,
    "3101": 900,
    "5101": 1000,
    "5100": 1500,
    "51600": 1600,
    "62000": 2000,
    "52600": 2600,
    "50800": 800,
    "350": 350,
    "4105": 2000,
    "62300": 2300,
    "SS MINI": 1600,
}
"""By the model's number, without the letters around it: `D50800` and `350HS` are 50800 and 350."""


def read_dzt(path: Path, channel: int = 0) -> Radargram:
    """Read one channel, from 0."""
    content = read_bytes(path, MAX_FILE_BYTES)
    if len(content) < 512:
        raise InputError(f"{path.name} is too short to be a DZT file")
    data, count, bits = struct.unpack_from("<3H", content, 2)
    channels = max(struct.unpack_from("<H", content, 52)[0], 1)
    if bits not in _SAMPLE_TYPES or channels > 16 or not data:
        raise InputError(f"{path.name} has no valid DZT header: it claims {bits}-bit samples in {channels} channels")
    check_channel(path.name, channel, channels)
    sample_type, bias = _SAMPLE_TYPES[bits]
    record = np.dtype((sample_type, (channels, sample_count(path.name, count))))
    start = data * _HEADER_BYTES if data < _HEADER_BYTES else _HEADER_BYTES * channels
    if data == 512 and len(content) < start:  # very old files give the header's size in bytes
        start = data
    warnings: list[str] = []
    scans, planned = whole_traces(path.name, content, record, warnings, start)
    header = content[channel * _HEADER_BYTES :][:128] if (channel + 1) * _HEADER_BYTES <= start else content[:128]
    scans_s, scans_m, _, position_ns, range_ns = (float(str(value)) for value in np.frombuffer(header, "<f4", 5, 10))
    per_metre, per_second = positive(scans_m), positive(scans_s)
    recorded = _date(struct.unpack_from("<I", header, 32)[0])
    is_marked = (scans[:, :, 1:2] == _MARK_WORDS.get(bits, -1)).any(axis=(1, 2))
    is_marked |= np.isin(np.arange(len(scans)), _read_dzx_marks(sidecar(path, ".dzx"), per_metre, warnings))
    fixes = read_nmea_fixes(sidecar(path, ".dzg"), len(scans), recorded.date() if recorded else None, warnings)
    return Radargram(
        name=path.name,
        format="DZT",
        stored=scans[:, channel],
        dt_ns=range_ns / count,
        step_m=1 / per_metre if per_metre else None,
        antenna_mhz=_antenna_mhz(header[98:112].partition(b"\0")[0].decode("latin-1")),
        time_zero_ns=positive(-position_ns),
        recorded=recorded,
        has_time_of_day=recorded is not None,
        elapsed_s=np.arange(len(scans)) / per_second if per_second and not per_metre else None,
        planned_traces=planned,
        channels=channels,
        marks=marked_traces(is_marked),
        fixes=fixes,
        bias=bias,
        masked_words=2,
        warnings=tuple(warnings),
    )


def _antenna_mhz(label: str) -> float | None:
    """A bare number is a model, not a frequency. `300/800D` names two antennas, and not which of them this is."""
    if "HZ" in label.upper():
        return frequency_mhz(label)
    model = re.match(r"\s*D?(\d+|SS MINI)", label.upper(), re.ASCII)
    return positive(_MODELS_MHZ.get(model[1])) if model else None


def _date(packed: int) -> datetime | None:
    day = f"{1980 + (packed >> 25)}-{packed >> 21 & 15:02}-{packed >> 16 & 31:02}"
    try:
        return datetime.fromisoformat(f"{day}T{packed >> 11 & 31:02}:{packed >> 5 & 63:02}:{(packed & 31) * 2:02}")
    except ValueError:
        return None


def _read_dzx_marks(path: Path | None, per_metre: float | None, warnings: list[str]) -> list[int]:
    """Return the scans that a DZX lists as marked. Its scans per metre are a display setting, and only compared."""
    if path is None:
        return []
    text = "".join(sidecar_lines(path, warnings))
    if not re.search(r"</(\w{1,20}:)?DZX>", text):
        warnings.append(f"{path.name} isn't a whole DZX file, and is ignored")
        return []
    if found := re.search(r"scanPerMeters>([^<]{1,40})<", text):
        claimed = leading_number(found[1]) or 0
        if abs(claimed - (per_metre or 0)) > 0.01 * claimed:
            warnings.append(f"{path.name} says {claimed:g} scans a metre; the DZT's {per_metre or 0:g} is used")
    marked = re.findall(r"<scan>\s*(\d{1,9})\s*</scan>(?:(?!<scan>|</WayPt>).){0,500}?<mark>\s*User", text, re.ASCII)
    return list(map(int, marked))
