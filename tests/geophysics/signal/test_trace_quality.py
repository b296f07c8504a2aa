import numpy as np

from geophysics.signal.trace_quality import (
    Fault,
    clipped_between,
    clipped_samples,
    fault_words,
    fill_traces,
    find_faults,
)
from tests.support.pulses import radargram


def line(amplitude=1000.0):
    return radargram([(np.full(40, 4.0), amplitude), (np.linspace(10, 14, 40), 100.0)], noise=3.0).round()


def test_each_fault_is_found_on_its_own_trace():
    traces = line()
    noise = np.random.default_rng(1).normal(0, 1, 250)
    traces[0] = 7
    traces[5] = 3 * noise
    traces[7, 100] = np.nan
    traces[11] = traces[10]
    traces[20] = traces[20].clip(-500, 500)
    traces[30] += 40 * noise
    faults = find_faults(traces)
    assert {row: fault_words(faults[row]) for row in np.flatnonzero(faults)} == {
        0: "dead",
        5: "dead",
        7: "dead",
        11: "repeated",
        20: "clipped",
        30: "noisy",
    }


def test_a_gathers_fading_is_no_fault():
    assert not find_faults(line(np.geomspace(30_000, 100, 40))).any()


def test_a_top_levelled_by_rounding_is_not_clipped():
    assert not find_faults(radargram([([20.0], 40.0)], samples=1000, period_ns=10).round()).any()


def test_a_line_of_noise_alone_is_flagged():
    assert (find_faults(radargram([(np.zeros(20), 0.0)], noise=1.0)) == Fault.NOISY).all()


def test_bad_traces_are_filled_from_their_neighbours():
    traces = np.array([[np.nan], [1], [0], [0], [4], [9]])
    assert np.allclose(fill_traces(traces, [1, 0, 1, 1, 0, 1]).ravel(), [1, 1, 2, 3, 4, 4])


def test_clipped_samples_are_those_at_the_limit_even_on_a_trace_that_only_touches_it():
    whole = line(np.geomspace(2000, 300, 40))
    clipped = clipped_samples(whole.clip(-400, 500))
    assert 1 in (whole >= 500).sum(axis=1) or 2 in (whole >= 500).sum(axis=1)
    np.testing.assert_array_equal(clipped, (whole >= 500) | (whole <= -400))
    np.testing.assert_array_equal(clipped_samples(whole[0].clip(-400, 500)), clipped[0])


def test_sound_flat_and_missing_traces_have_no_clipped_samples():
    traces = line()
    traces[0], traces[1, 100], traces[2] = 7, np.nan, np.inf
    assert not clipped_samples(traces).any()
    assert clipped_samples(np.empty((0, 5))).shape == (0, 5)


def test_clipping_counts_only_inside_a_traces_own_window():
    clipped = np.tile(np.arange(10) == 4, (4, 1))
    assert clipped_between(clipped, 0.5, [0, 1.5, 2.1, np.nan], [1.9, 2.5, 4, 4]).tolist() == [0, 1, 0, 0]
