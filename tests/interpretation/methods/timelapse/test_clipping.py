"""Clipping is flagged where it touches a pick, and nowhere else."""

import numpy as np
import pytest

from geophysics.signal.trace_quality import Fault, find_faults
from tests.support.tanks import altered, flagged, simple_survey, timelapse


@pytest.fixture(scope="module")
def survey():
    return simple_survey(8)


def clipped(section, start_ns, stop_ns, traces=slice(None), share=0.15):
    """Flatten the pulse between two times at a share of its height, and scale it up to be the record's extreme."""
    samples = section.samples.copy()
    window = traces, slice(round(start_ns / section.dt_ns), round(stop_ns / section.dt_ns))
    limit = np.abs(samples).max()
    samples[window] = (samples[window] * limit / (share * np.abs(samples[window]).max())).clip(-limit, limit)
    return samples


def test_a_clipped_direct_wave_is_not_flagged_and_stays_inside_the_intervals(survey):
    limit = 0.15 * np.abs(survey[0][1].samples).max()

    def with_clipped_direct_wave(section):
        early = np.arange(section.samples.shape[1]) * section.dt_ns < 7
        return np.where(early, section.samples.clip(-limit, limit), 0.2 * section.samples)

    sections = altered(survey[0], with_clipped_direct_wave)
    assert (find_faults(sections[1].samples) & Fault.CLIPPED).all()
    rows, true_mm = timelapse(sections), survey[1]["storage_change_mm"]
    assert not flagged(rows["flags"], "clipped").any()
    assert np.mean((rows["storage_change_low_mm"] <= true_mm) & (true_mm <= rows["storage_change_high_mm"])) > 0.9


@pytest.mark.parametrize(("cycle", "affected"), [(1, [1]), (0, range(8))], ids=["in a repeat", "in the baseline"])
def test_a_clipped_reflection_is_flagged_on_its_own_traces(survey, cycle, affected):
    echo_ns = timelapse(survey[0][:2])["base_ns"].mean()
    sections = altered(survey[0], lambda one: clipped(one, echo_ns - 1, echo_ns + 1, slice(10, 20), 0.5), [cycle])
    marked = flagged(timelapse(sections)["flags"], "clipped")
    assert marked[affected, 11:19].all() and not marked[:, :8].any() and not marked[:, 22:].any()
    assert not np.delete(marked, affected, axis=0).any()


def test_a_clipped_front_is_flagged_among_the_fronts_flags_only(survey):
    front_ns = np.nanmedian(timelapse(survey[0])["front_ns"][7])
    rows = timelapse(altered(survey[0], lambda one: clipped(one, front_ns - 0.7, front_ns + 0.7, share=0.5), [7]))
    assert flagged(rows["front_flags"][7], "clipped").mean() > 0.5
    assert not flagged(rows["flags"], "clipped").any()
