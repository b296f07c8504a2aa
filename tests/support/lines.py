"""Radar lines over known ground, as the datasets and files that processing takes."""

from dataclasses import replace

import numpy as np

from storage.formats.radar.open_formats import section_dataset
from tests.support.field import make_section
from tests.support.pulses import radargram
from tests.support.radar_files import rd3

DT_NS, STEP_M, VELOCITY_M_NS, PERIOD_NS = 0.1, 0.02, 0.1, 1.5
X_M = np.arange(101) * STEP_M


def line(events, position_m=X_M, offset_m=0.0, samples=400, noise=0.0, kind="cop", **options):
    """Each event is (arrival times in ns, amplitude). A single time is the same on every trace."""
    events = [(np.broadcast_to(time_ns, len(position_m)), amplitude) for time_ns, amplitude in events]
    traces = radargram(events, DT_NS, samples, PERIOD_NS, noise)
    section = make_section(kind, traces, DT_NS, offset_m, position_m, **options)
    return section_dataset(replace(section, position_m=position_m) if kind == "cop" else section)


def diffraction(x_m, depth_m, position_m=X_M, offset_m=0.0):
    """The antennas are apart across the line."""
    range_m = np.sqrt((position_m - x_m) ** 2 + depth_m**2 + offset_m**2 / 4)
    return 2 * range_m / VELOCITY_M_NS, (depth_m / range_m) ** 2


def peak(dataset):
    """Return the coordinates of the largest amplitude."""
    amplitude = abs(dataset["amplitude"])
    return {name: value.item() for name, value in amplitude[amplitude.argmax(...)].coords.items()}


def write_line(path, x_m=1.0):
    """An RD3 file of 0.25 ns and 0.05 m, with a direct wave and one diffraction, on an offset of 500 counts."""
    time_ns, amplitude = diffraction(x_m, 0.5, np.arange(41) * 0.05)
    path.parent.mkdir(parents=True, exist_ok=True)
    return rd3(path, 500 + 5000 * radargram([(np.full(41, 5.0), 3), (4 + time_ns, amplitude)], 0.25, 128, 2, 0.005))
