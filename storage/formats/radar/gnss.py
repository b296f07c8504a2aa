"""The GPS, DZG and COR position files beside radar files. A damaged one gives a warning, and the traces still open."""

import contextlib
import re
from datetime import UTC, date, datetime
from pathlib import Path

from storage.formats.files import read_bytes
from survey_model.devices import Fix
from survey_model.documents import decode_text
from survey_model.errors import InputError

MAX_SIDECAR_BYTES = 64 << 20
_ANGLE = r"(\d{1,3}(?:\.\d{1,20})?|\d{1,3}:\d{1,2}:\d{1,2}(?:\.\d{1,20})?)"
_COR = re.compile(
    rf"\s*(\d{{1,9}}) (\d{{4}}-\d\d-\d\d) (\d\d:\d\d:\d\d)(?:[.:]\d+)? "
    rf"{_ANGLE} ?([NS]) {_ANGLE} ?([EW])(?: (-?[\d.]+))?"
)


def read_nmea_fixes(path: Path | None, traces: int, day: date | None, warnings: list[str]) -> dict[int, Fix]:
    """Read a GPS or DZG file, where a line that names a trace comes before that trace's sentences."""
    if path is None:
        return {}
    import pynmea2

    fixes, trace = {}, None
    for line in sidecar_lines(path, warnings):
        if named := re.match(r"\$GSSIS,(\d{1,9})|Trace #(\d{1,9})", line):
            trace = int(named[1]) if named[1] else int(named[2]) - 1
        elif line[3:6] == "GGA" and trace is not None and 0 <= trace < traces:
            with contextlib.suppress(ValueError, TypeError, AttributeError):
                gga = pynmea2.parse(line)
                if gga.gps_qual and gga.lat and gga.lon:
                    moment = datetime.combine(day or date(1970, 1, 1), gga.timestamp, UTC)
                    height = gga.altitude if isinstance(gga.altitude, float) else None
                    fixes[trace] = Fix(moment.timestamp(), gga.latitude, gga.longitude, height, int(gga.gps_qual))
    if not fixes:
        warnings.append(f"{path.name} holds no satellite fix")
    return fixes


def read_cor_fixes(path: Path | None, traces: int, warnings: list[str]) -> dict[int, Fix]:
    if path is None:
        return {}
    fixes, unread = {}, 0
    for line in sidecar_lines(path, warnings):
        # Between tabs or spaces a comma is a decimal mark; otherwise commas are the delimiters.
        spaced = line.count(",") < 6 or "\t" in line
        found = _COR.match(" ".join(line.replace(",", "." if spaced else " ").split()))
        unread += not found and line[0].isdigit()
        if found and 1 <= int(found[1]) <= traces:
            with contextlib.suppress(ValueError):
                moment = datetime.fromisoformat(f"{found[2]}T{found[3]}+00:00")
                place = _degrees(found[4], found[5]), _degrees(found[6], found[7])
                fixes[int(found[1]) - 1] = Fix(moment.timestamp(), *place, float(found[8]) if found[8] else None, 1)
    if not fixes:
        warnings.append(f"{path.name} holds no position for these traces")
    elif unread:
        warnings.append(f"{unread} lines of {path.name} hold no readable position")
    return fixes


def sidecar_lines(path: Path, warnings: list[str]) -> list[str]:
    try:
        text = decode_text(read_bytes(path, MAX_SIDECAR_BYTES))
    except InputError as error:
        warnings.append(str(error))
        return []
    return [line.strip()[:500] for line in text.split("\n") if line.strip()]


def _degrees(text: str, hemisphere: str) -> float:
    return sum(float(part) / 60**at for at, part in enumerate(text.split(":"))) * (-1 if hemisphere in "SW" else 1)
