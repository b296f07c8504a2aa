"""A section as DT1, RD3, RD7 or SEG-Y. Each writer returns warnings about what its format can't hold."""

import math
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from storage.formats.radar.dt1 import trace_record
from survey_model.base import Array
from survey_model.section import Section


def write_dt1(section: Section, path: Path) -> list[str]:
    """Write 16-bit samples where they fit, and otherwise 32-bit floats."""
    traces, count = section.samples.shape
    started = _start(section)
    position_m = section.offset_m if is_gather(section) else section.position_m
    record = np.zeros(traces, trace_record(count, "<i2" if _fits(section.samples, np.int16) else "<f4"))
    record["samples"] = section.samples
    fields = {
        "number": np.arange(1, traces + 1),
        "position": position_m,
        "count": count,
        "elevation": section.midpoint_m[:, 2],
        "width": record["samples"].itemsize,
        "dt_ps": section.dt_ns * 1000,
        "stacks": 1,
        "midpoint": section.midpoint_m,
        "rx": section.rx_m,
        "tx": section.tx_m,
        "time_of_day_s": section.time_s % 86_400,
    }
    for name, values in fields.items():
        record[name] = values
    path.write_bytes(record.tobytes())
    header = {
        "NUMBER OF TRACES": traces,
        "NUMBER OF PTS/TRC": count,
        "TIMEZERO AT POINT": 1,
        "TOTAL TIME WINDOW": _number(section.dt_ns * count),
        "STARTING POSITION": _number(position_m[0]),
        "FINAL POSITION": _number(position_m[-1]),
        "STEP SIZE USED": _number(step_m(section)),
        "POSITION UNITS": "m",
        "NOMINAL FREQUENCY": _number(section.antenna_mhz or 0),
        "ANTENNA SEPARATION": _number(section.offset_m[0]),
        "NUMBER OF STACKS": 1,
        "SURVEY MODE": "CMP/WARR" if is_gather(section) else "Reflection",
    }
    # With the instrument's own line ends, ImpDAR looks for a date in the title too.
    title, day, line_end = f"{started:%m/%d/%Y} exported by wetfront; times are UTC", f"{started:%Y-%m-%d}", "\r\r\n"
    if record["samples"].itemsize == 4:
        # ImpDAR tells float samples by a version above 1.5 in the title, and then expects this date and line end.
        title, day, line_end = f"{title}; sample layout pulseEKKO 2.0", f"{started:%Y-%b-%d}", "\r\n"
    lines = ["1234", title, day, *(f"{key:<19}= {value}" for key, value in header.items())]
    _write_lines(path.with_suffix(".HD" if path.suffix.isupper() else ".hd"), lines, line_end)
    return []


def write_rd3(section: Section, path: Path) -> list[str]:
    """Write RD3 or RD7, by the suffix. Samples that aren't whole numbers in range are scaled by a power of two."""
    sample_type = np.int32 if path.suffix.lower() == ".rd7" else np.int16
    traces, count = section.samples.shape
    scale = 1.0
    if not _fits(section.samples, sample_type):
        scale = 2.0 ** math.ceil(math.log2(float(np.abs(section.samples).max()) / np.iinfo(sample_type).max))
    stored = np.rint(section.samples.astype(float) / scale)
    path.write_bytes(stored.astype(np.dtype(sample_type).newbyteorder("<")).tobytes())
    started = _start(section)
    position_m = section.offset_m if is_gather(section) else section.position_m
    # Some readers count lines instead of looking keys up, so the instrument's own keys keep their order.
    header = {
        "SAMPLES": count,
        "FREQUENCY": _number(1000 / section.dt_ns),
        "FREQUENCY STEPS": 1,
        "SIGNAL POSITION": "0.0",
        "RAW SIGNAL POSITION": 0,
        "DISTANCE FLAG": 1,
        "TIME FLAG": 0,
        "PROGRAM FLAG": 0,
        "EXTERNAL FLAG": 0,
        "TIME INTERVAL": "0.0",
        "DISTANCE INTERVAL": _number(step_m(section)),
        "OPERATOR": "",
        "CUSTOMER": "",
        "SITE": "",
        "ANTENNAS": f"{section.antenna_mhz or 0:g} MHz",
        "ANTENNA ORIENTATION": "NOT VALID FIELD",
        "ANTENNA SEPARATION": _number(section.offset_m[0]),
        "COMMENT": "Exported by wetfront; times are UTC",
        "TIMEWINDOW": _number(section.dt_ns * count),
        "STACKS": 1,
        "STACK EXPONENT": 0,
        "STACKING TIME": "0.0",
        "LAST TRACE": traces,
        "STOP POSITION": _number(position_m[-1]),
        "SYSTEM CALIBRATION": "0.0",
        "START POSITION": _number(position_m[0]),
        "DATE": f"{started:%Y-%m-%d}",
        "START TIME": f"{started:%H:%M:%S}",
        "AMPLITUDE SCALE": repr(scale),
    }
    _write_lines(path.with_suffix(".rad"), [f"{key}:{value}" for key, value in header.items()])
    if np.array_equal(stored * scale, section.samples):
        return []
    return [f"samples were rounded to {np.iinfo(sample_type).bits} bits; DT1, SEG-Y and NetCDF keep them exactly"]


def write_segy(section: Section, path: Path) -> list[str]:
    """Write big-endian IEEE floats. The interval is in picoseconds, and exact in the text header."""
    import segyio

    field = segyio.TraceField
    traces, count = section.samples.shape
    interval_ps = min(max(round(section.dt_ns * 1000), 1), 32_767)
    notes = [
        "GROUND-PENETRATING RADAR, EXPORTED BY WETFRONT. TIMES ARE UTC",
        "THE SAMPLE INTERVAL IS IN PICOSECONDS, AND THE OFFSET IN MILLIMETRES",
        f"DT_NS = {_number(section.dt_ns)}",
        f"STEP_M = {_number(step_m(section))}",
        f"SEPARATION_M = {_number(section.offset_m[0])}",
        f"ANTENNA_MHZ = {_number(section.antenna_mhz or 0)}",
        f"KIND = {section.kind.upper()}",
        f"CYCLE = {section.cycle}",
    ]
    # The finest unit in which the coordinates fit 32 bits: 0.1 mm on a rig, 1 cm for UTM.
    largest_m = max(np.abs(section.tx_m).max(), np.abs(section.rx_m).max(), 1.0)
    per_m = int(10 ** np.clip(math.floor(math.log10((2**31 - 1) / largest_m)), 0, 4))
    tx, rx, mid = (
        np.rint(each * per_m).astype(int).tolist() for each in (section.tx_m, section.rx_m, section.midpoint_m)
    )
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, np.arange(count), traces
    with segyio.create(str(path), spec) as file:
        file.text[0] = segyio.tools.create_text_header(dict(enumerate(notes, 1)))
        file.bin.update(hdt=interval_ps, dto=interval_ps, mfeet=1, rev=1, trflag=1, nart=0, ntrpr=1)
        for at in range(traces):
            moment = datetime.fromtimestamp(section.time_s[at], UTC)
            file.trace[at] = np.ascontiguousarray(section.samples[at], np.float32)
            file.header[at] = {
                field.TRACE_SEQUENCE_LINE: at + 1,
                field.TRACE_SEQUENCE_FILE: at + 1,
                field.FieldRecord: section.cycle,
                field.TraceIdentificationCode: 1,
                field.offset: round(section.offset_m[at] * 1000),
                field.ElevationScalar: -per_m,
                field.SourceGroupScalar: -per_m,
                field.CoordinateUnits: 1,
                **dict(zip((field.SourceX, field.SourceY, field.SourceSurfaceElevation), tx[at], strict=True)),
                **dict(zip((field.GroupX, field.GroupY, field.ReceiverGroupElevation), rx[at], strict=True)),
                field.CDP_X: mid[at][0],
                field.CDP_Y: mid[at][1],
                field.TRACE_SAMPLE_COUNT: count,
                field.TRACE_SAMPLE_INTERVAL: interval_ps,
                field.YearDataRecorded: moment.year,
                field.DayOfYear: moment.timetuple().tm_yday,
                field.HourOfDay: moment.hour,
                field.MinuteOfHour: moment.minute,
                field.SecondOfMinute: moment.second,
                field.TimeBaseCode: 4,
            }
    if abs(interval_ps / 1000 - section.dt_ns) < 1e-3 * section.dt_ns:
        return []
    return [f"other programs will read the sample interval of {section.dt_ns:g} ns as {interval_ps} ps"]


def is_gather(section: Section) -> bool:
    return section.kind in ("cmp", "warr")


def step_m(section: Section) -> float:
    """Return the usual distance between stations, which a missed station doesn't change."""
    return float(np.median(np.abs(np.diff(section.position_m))).round(9)) if len(section.position_m) > 1 else 0.0


def _start(section: Section) -> datetime:
    return datetime.fromtimestamp(section.time_s[0], UTC)


def _fits(samples: Array, sample_type: type[np.int16] | type[np.int32]) -> bool:
    limits = np.iinfo(sample_type)
    in_range = limits.min <= float(samples.min()) and float(samples.max()) <= limits.max
    return in_range and bool((samples == np.rint(samples)).all())


def _number(value: float) -> str:
    return np.format_float_positional(float(f"{value:.14g}"), trim="0")


def _write_lines(path: Path, lines: list[str], end: str = "\r\n") -> None:
    path.write_bytes("".join(line + end for line in lines).encode("ascii"))
