"""Time a usual recipe in ImpDAR on the section in a folder, with and without migration, and leave its results there."""

import contextlib
import json
import sys
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
from impdar.lib.RadarData import RadarData


def section():
    made = RadarData(None)
    made.data, made.dt = line.T.copy(), dt_ns * 1e-9
    made.snum, made.tnum = made.data.shape
    made.travel_time, made.trig = np.arange(made.snum) * dt_ns / 1000, np.zeros(made.tnum)
    made.dist, made.trace_int = np.arange(made.tnum) * dx_m / 1000, np.full(made.tnum, dx_m)
    return made


def timed(name, migrated):
    spent_s = []
    while len(spent_s) < 7 and sum(spent_s) < 10:
        profile, started = section(), time.process_time()
        profile.crop(round(zero_ns / dt_ns))
        profile.vertical_band_pass(low_mhz, high_mhz, order=2)
        profile.horizontalfilt(0, profile.tnum)
        profile.trig = 0  # its gain is quicker with one trigger for all traces
        profile.rangegain(1000)
        if migrated:
            profile.migrate("stolt", vel=velocity_m_ns * 1e9, htaper=1, vtaper=1)
        profile.nmo(0.0, uice=velocity_m_ns * 1e9)
        spent_s.append(time.process_time() - started)
    np.save(place / f"{name}.npy", profile.data.T)
    return min(spent_s)


place, (dt_ns, dx_m, zero_ns, low_mhz, high_mhz, velocity_m_ns) = Path(sys.argv[1]), map(float, sys.argv[2:])
line = np.load(place / "traces.npy")
with contextlib.redirect_stdout(sys.stderr):
    seconds = {"without": timed("without", migrated=False), "with": timed("with", migrated=True)}
print(json.dumps({"version": version("impdar")} | seconds))
