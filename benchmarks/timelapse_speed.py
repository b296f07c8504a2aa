"""The time-lapse method on as many traces as the paper's interleaved run, and on one profile."""

import time

import numpy as np

from benchmarks.support import row
from hil_sim.grounds import TankSpec
from survey_model.packing import pack
from tests.support.tank_survey import tank_survey
from tests.support.tanks import method_for

CYCLES, COP_TRACES = 100, 1298
"""With three CMPs of 43 traces, that is the paper's 100 cycles and its 142,695 traces, less a few."""


def rows():
    sections, _ = tank_survey(TankSpec(), CYCLES, 15, cop_traces=COP_TRACES)
    seconds_each(sections[:60])
    whole_s, _ = seconds_each(sections)
    stations, _ = tank_survey(TankSpec(), CYCLES, 15)
    each_s, state_bytes = seconds_each(stations)
    return [
        row("timelapse: CPU time for 142,700 traces, s", whole_s.sum(), "<=", 10),
        row("timelapse: CPU time for a profile of 101 traces, ms", 1000 * np.median(each_s[3::4]), "<=", 100),
        row("timelapse: CPU time for a gather of 43 traces, ms", 1000 * np.median(each_s[::4]), "<=", 100),
        row("timelapse: state, kB", state_bytes / 1000, "<=", 350),
    ]


def seconds_each(sections):
    method, spent_s = method_for(sections, reflector_depth_m=0.6), []
    for section in sections:
        started = time.process_time()
        method.feed(section)
        spent_s.append(time.process_time() - started)
    return np.array(spent_s), len(pack(method.state()))
