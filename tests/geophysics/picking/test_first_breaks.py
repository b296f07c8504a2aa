import numpy as np
import pytest

from geophysics.picking.first_breaks import aic, energy_ratio, pick_first_breaks, threshold

PICKERS = ["aic", "energy-ratio", "threshold"]


def arrivals(onset_ns, amplitude=1.0, noise=0.0, seed=0):
    """A damped sine of 10 ns that starts at a known time, sampled every 0.4 ns."""
    since = np.maximum(np.arange(512) * 0.4 - np.reshape(onset_ns, (-1, 1)), 0)
    traces = np.reshape(amplitude, (-1, 1)) * np.sin(2 * np.pi * since / 10) * np.exp(-since / 12)
    return traces + np.random.default_rng(seed).normal(0, noise, traces.shape)


@pytest.mark.parametrize("picker", PICKERS)
def test_onsets_are_placed_between_samples(picker):
    onset_ns = np.linspace(40, 44, 81)
    error_ns = pick_first_breaks(arrivals(onset_ns, noise=0.005) + 300, 0.4, picker).time_ns - onset_ns
    assert abs(error_ns.mean()) < 0.4
    # Whole samples would scatter by 0.115 ns.
    assert error_ns.std() < 0.115


def test_a_faint_first_arrival_wins_over_a_strong_later_one():
    onset_ns = np.linspace(20, 60, 60)
    traces = arrivals(onset_ns, 0.03, noise=0.002) + arrivals(2.5 * onset_ns)
    assert pick_first_breaks(traces, 0.4).time_ns == pytest.approx(onset_ns, abs=1.2)


def test_spikes_of_interference_are_not_picked():
    traces = arrivals(np.full(60, 80.0), noise=0.005)
    traces[np.arange(60), np.random.default_rng(1).integers(5, 180, 60)] += 0.5
    assert pick_first_breaks(traces, 0.4).time_ns == pytest.approx(80, abs=0.6)


def test_a_clear_trace_is_not_pulled_to_its_neighbours():
    onset_ns = np.random.default_rng(3).uniform(20, 150, 40)
    traces = arrivals(onset_ns, np.where(np.arange(40) % 7, 1, -1), noise=0.01)
    assert pick_first_breaks(traces, 0.4).time_ns == pytest.approx(onset_ns, abs=0.6)


def test_quality_falls_with_the_signal_and_noise_alone_gets_no_pick():
    amplitude = np.concatenate((np.geomspace(1, 0.03, 30), np.zeros(10)))
    picks = pick_first_breaks(arrivals(np.full(40, 50.0), amplitude, noise=0.01), 0.4)
    assert picks.quality[0] > 0.95 > 0.8 > picks.quality[29] > 0
    assert np.isnan(picks.time_ns[30:]).all()
    assert not picks.quality[30:].any()


@pytest.mark.parametrize("traces", [np.zeros((3, 100)), np.full((3, 100), np.nan), np.ones((0, 100)), np.eye(3)])
def test_traces_without_a_pulse_get_no_pick(traces):
    picks = pick_first_breaks(traces, 0.4)
    assert np.isnan(picks.time_ns).sum() == len(traces)


def test_aic_agrees_with_its_definition():
    traces = arrivals(np.linspace(30, 150, 20), noise=0.02).astype(np.float32)
    for trace, pick in zip(traces, aic(traces), strict=True):
        curve = [k * np.log(trace[:k].var()) + (511 - k) * np.log(trace[k:].var()) for k in range(2, 511)]
        assert pick + 0.5 == pytest.approx(2 + np.argmin(curve), abs=0.5)


def test_the_kernels_work_on_whole_traces():
    trace = arrivals(40.0, noise=0.002)
    assert energy_ratio(trace) == pytest.approx(100, abs=1)
    assert threshold(trace, 0.2) == pytest.approx(100.86, abs=0.05)
    assert np.isnan(threshold(trace, 2.0))
