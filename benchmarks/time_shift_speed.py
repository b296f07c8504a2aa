"""The time-shift method on a pass of 250 traces, and on one of ten times as many."""

import time
from dataclasses import replace

import numpy as np

from benchmarks.support import row
from hil_sim.scenes.natural_soil import natural_soil_survey
from interpretation.methods.time_shift import METHOD
from survey_model.section import Layout
from tests.support.field import take_traces

TRACES = 250
REPEATS = 7


def rows():
    """The long line has ten stretches of ground of its own, each with a wet patch. The two are timed in turn."""
    survey = natural_soil_survey(cycles=5, lines=10, length_m=0.02 * (TRACES - 1), backwards=())
    cycles = [[one for one in survey.sections if (one.kind, one.cycle) == ("cop", cycle)] for cycle in (0, 4)]
    lines = [[joined(stretches[:count]) for stretches in cycles] for count in (1, 10)]
    spent_s = np.array([[seconds(*line) for line in lines] for _ in range(REPEATS)]).min(axis=0)
    (short_first, short), (long_first, long) = spent_s
    samples = cycles[0][0].samples.shape[1]
    return [
        row("time-shift: CPU time for a pass of 250 traces, s", short, "<", 0.2, samples=samples),
        row("time-shift: the same for 2,500 traces, times as long", long / short, "<=", 11),
        row("time-shift: CPU time for a baseline of 250 traces, s", short_first, "<", 0.2, of_2500_traces=long_first),
    ]


def joined(stretches):
    whole = take_traces(stretches[0], np.tile(np.arange(TRACES), len(stretches)))
    position_m = 0.02 * np.arange(len(whole.samples))
    along_m = np.outer(position_m - whole.position_m, (1, 0, 0))
    samples = np.concatenate([one.samples for one in stretches])
    return replace(whole, samples=samples, position_m=position_m, tx_m=whole.tx_m + along_m, rx_m=whole.rx_m + along_m)


def seconds(*passes):
    method, spent_s = METHOD(METHOD.Settings(baseline_velocity_m_ns=0.1155), Layout({passes[0].profile: "cop"})), []
    for section in passes:
        started = time.process_time()
        results = method.feed(section)
        spent_s.append(time.process_time() - started)
        assert np.isfinite(results[0].columns["storage_change_mm"]).mean() > 0.95
    return spent_s
