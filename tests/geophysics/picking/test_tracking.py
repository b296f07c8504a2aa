import numpy as np
import pytest

from geophysics.picking.tracking import best_path, bin_traces, cut_wavelet, match_wavelet, similarity, smooth
from geophysics.signal.filters import analytic


def pulses(centres, size=1.0):
    phase = (np.pi * (np.arange(120) - np.asarray(centres, dtype=float)[:, None]) / 10) ** 2
    return size * (1 - 2 * phase) * np.exp(-phase)


def test_binning_keeps_a_ramp_and_reports_gaps():
    position_m = np.array([0, 1, 2, 3, 4, 8.0])
    binned, weight = bin_traces(position_m[:, None] * np.ones(3), position_m, np.arange(0, 9, 2.0))
    assert weight == pytest.approx([1.5, 2, 1.5, 0, 1])
    assert binned[[1, 4], 0] == pytest.approx([2, 8])


def test_a_wavelet_matches_where_it_was_cut_with_no_phase():
    centres = np.array([40, 55, 71.0])
    traces = analytic(pulses(centres))
    amplitude, energy = match_wavelet(traces, cut_wavelet(traces, centres, 9))
    assert amplitude.real.argmax(axis=1).tolist() == [40, 55, 71]
    assert np.angle(amplitude[0, 40]) == pytest.approx(0, abs=1e-3)
    assert abs(amplitude[0, 40]) ** 2 / energy[0, 40] == pytest.approx(1, abs=0.02)


def test_similarity_prefers_the_same_size_to_a_brighter_twin():
    window = (np.abs(np.arange(120) - 50) < 10)[None]
    (scores,) = similarity(pulses([57]) + pulses([25], 3), pulses([50]), window, 30)
    assert scores.argmax() - 30 == 7 and scores.max() == pytest.approx(1, abs=1e-3)
    assert scores[30 - 25] == pytest.approx(0.6, abs=0.01)


def test_the_best_path_ignores_a_lone_bright_spot():
    score = np.zeros((9, 30))
    score[np.arange(9), 5 + np.arange(9)] = 1
    score[4, 25] = 4
    assert best_path(score, 0.05, 29).tolist() == list(range(5, 14))
    assert best_path(score, 0, 29)[4] == 25


def test_smoothing_bridges_gaps_and_keeps_a_slope():
    line, weights = np.linspace(0, 1, 50), np.ones(50)
    weights[20:30] = 0
    noisy = np.where(weights > 0, line + np.random.default_rng(0).normal(0, 0.05, 50), np.nan)
    assert smooth(noisy, weights, 8) == pytest.approx(line, abs=0.07)
