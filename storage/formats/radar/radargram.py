"""One channel of one radar file, whatever its format, and the steps that the readers share."""

import math
import re
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from survey_model.base import Array, Floats
from survey_model.devices import Fix
from survey_model.errors import InputError
from survey_model.section import TraceFlag

MAX_FILE_BYTES = 2 << 30
MAX_TRACE_SAMPLES = 1 << 16
FOOT_M = 0.3048

_COMPARED_FIRST = 64
"""So many samples tell nearly all neighbouring traces apart."""


@dataclass(frozen=True)
class Radargram:
    """A file's traces and header. A value that the file doesn't record is None."""

    name: str
    format: str
    stored: Array
    """(traces, samples), in the file's own type, with nothing removed."""
    dt_ns: float
    step_m: float | None = None
    """Between traces; in a gather, the growth in offset."""
    antenna_mhz: float | None = None
    separation_m: float | None = None
    start_m: float | None = None
    time_zero_ns: float | None = None
    """As the header gives it, from the first sample. It can be over 10 ns wrong."""
    gather: bool = False
    """Whether the header calls it a CMP or WARR. Some gathers are labelled as profiles."""
    stacks: int | None = None
    recorded: datetime | None = None
    """The start, on the radar's own clock, with no zone."""
    has_time_of_day: bool = False
    """False where `recorded` is a date alone."""
    elapsed_s: Floats | None = None
    """Each trace's time after the first's."""
    planned_traces: int = 0
    """How many traces the file had before it was cut short, as far as is known."""
    channels: int = 1
    """How many channels this file holds."""
    channel_offset_m: tuple[float, float] = (0.0, 0.0)
    """Where this channel of an array sits: along the line, and across it."""
    lines: tuple[str, ...] = ()
    """Every line of an archive."""
    marks: tuple[int, ...] = ()
    """The traces that the operator marked, from 0, in rising order."""
    fixes: dict[int, Fix] = field(default_factory=dict)
    """Satellite positions, by trace from 0."""
    coordinates_m: Floats | None = None
    """(traces, 3): each trace's midpoint."""
    borehole_m: Floats | None = None
    """(traces, 2): how far the moving and the fixed antenna are down their wells."""
    bias: int = 0
    """What an unsigned format stores for zero."""
    scale: float = 1.0
    """What an export divided the samples by, to fit them into whole numbers."""
    masked_words: int = 0
    """How many of each trace's first samples hold a counter or a mark."""
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not 1e-4 <= self.dt_ns <= 1e4:
            raise InputError(f"{self.name} gives a sample interval of {self.dt_ns:g} ns, which no radar has")

    @property
    def traces(self) -> int:
        return len(self.stored)

    @cached_property
    def samples(self) -> Floats:
        """(traces, samples), float32, centred on zero. Counters and marks take the first true sample's value."""
        with np.errstate(invalid="ignore", over="ignore"):
            samples = self.stored.astype(np.float32)
            samples *= np.float32(self.scale)
            for row in np.flatnonzero(~np.isfinite(samples.sum(axis=1))):  # a mask of all would be large
                np.nan_to_num(samples[row], copy=False, nan=0, posinf=0, neginf=0)
        samples -= self.bias
        if 0 < self.masked_words < samples.shape[1]:
            samples[:, : self.masked_words] = samples[:, self.masked_words, None]
        return samples

    @cached_property
    def flags(self) -> Array:
        """`TraceFlag` bits. A radar whose wheel turns too fast stores a copy of the trace before."""
        flags = np.zeros(self.traces, np.uint16)
        samples = self.samples
        sparse = samples[:, :: max(samples.shape[1] // _COMPARED_FIRST, 1)]
        for row in 1 + np.flatnonzero((sparse[1:] == sparse[:-1]).all(axis=1)):
            if np.array_equal(samples[row], samples[row - 1]) and (samples[row] != samples[row, :1]).any():
                flags[row] |= TraceFlag.REPEATED.value
        if self.stored.dtype.kind == "f":
            flags[~np.isfinite(self.stored).all(axis=1)] |= TraceFlag.HOLES.value
        return flags

    @property
    def time_ns(self) -> Floats:
        """Each sample's time after the first's."""
        return np.arange(self.stored.shape[1]) * self.dt_ns

    @property
    def position_m(self) -> Floats | None:
        """Each trace's distance from the first."""
        return None if self.step_m is None else np.arange(self.traces) * self.step_m

    def summary(self) -> dict[str, Any]:
        """Return the header's facts as JSON values."""
        recorded = self.recorded and (self.recorded if self.has_time_of_day else self.recorded.date()).isoformat()
        return {
            "format": self.format,
            "traces": self.traces,
            "samples": self.stored.shape[1],
            "dt_ns": self.dt_ns,
            "step_m": self.step_m,
            "antenna_mhz": self.antenna_mhz,
            "window_ns": self.dt_ns * self.stored.shape[1],
            "sample_type": self.stored.dtype.name,
            "separation_m": self.separation_m,
            "start_m": self.start_m,
            "time_zero_ns": self.time_zero_ns,
            "gather": self.gather,
            "stacks": self.stacks,
            "recorded": recorded,
            "channels": self.channels,
            "lines": list(self.lines),
            "marks": list(self.marks),
            "gnss_fixes": len(self.fixes),
            "repeated_traces": int(np.count_nonzero(self.flags & TraceFlag.REPEATED.value)),
            "warnings": list(self.warnings),
        }


def sample_count(name: str, claimed: float) -> int:
    if not 1 <= claimed <= MAX_TRACE_SAMPLES or claimed != int(claimed):
        raise InputError(f"{name} claims {claimed:g} samples a trace; the limit is {MAX_TRACE_SAMPLES}")
    return int(claimed)


def whole_traces(
    name: str, content: bytes, record: np.dtype[Any], warnings: list[str], start: int = 0, declared: float | None = None
) -> tuple[Array, int]:
    """Return the whole records after `start`, counted from the file's size, and how many there should have been."""
    count, tail = divmod(max(len(content) - start, 0), record.itemsize)
    if not count:
        raise InputError(f"{name} holds no whole trace")
    planned = count + bool(tail)
    if tail:
        warnings.append(f"the last trace is cut short, so only the {count} whole traces are read")
    if declared and declared not in (count, planned):
        warnings.append(f"the header lists {declared:g} traces, but the file holds {count}")
    if declared and count <= declared < 1e9:
        planned = int(declared)
    return np.frombuffer(content, record, count, start), planned


def check_channel(name: str, channel: int, channels: int) -> None:
    if not 0 <= channel < channels:
        choices = f"its channels are 0 to {channels - 1}" if channels > 1 else "it has only channel 0"
        raise InputError(f"{name} has no channel {channel}; {choices}")


def marked_traces(is_marked: Array) -> tuple[int, ...]:
    return tuple(np.flatnonzero(is_marked).tolist())


def positive(value: float | None) -> float | None:
    """Return a header's number if it can be a length, a rate or a frequency. Zero means that it is unknown."""
    return float(value) if value is not None and math.isfinite(value) and 1e-9 < value < 1e12 else None


def frequency_mhz(text: str) -> float | None:
    """Return the frequency in an antenna's label, such as `BH100 MHz` or `2.6GHZ`; the first, where it has two."""
    number = r"(\d{1,5}(?:[.,]\d{1,6})?)"
    found = re.search(rf"(?<![\d.,]){number}(?:/[\d.,]+)?[\s_]*([MG])HZ", text[:100].upper(), re.ASCII)
    if found:
        return positive(float(found[1].replace(",", ".")) * (1000 if found[2] == "G" else 1))
    found = re.match(r"\s*(\d{2,4})(?![\d.,/])", text, re.ASCII)
    return positive(float(found[1])) if found else None
