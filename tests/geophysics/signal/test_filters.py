import numpy as np
import pytest

from geophysics.signal import filters
from tests.support.pulses import radargram

TIME_NS = np.arange(250) * 0.1


def test_dewow_removes_offset_and_wow_and_keeps_the_pulse():
    pulse = radargram([(8.0, 1.0)])
    cleaned = filters.dewow(pulse + 5 + np.sin(TIME_NS / 8), 0.1, 2.0)
    assert np.abs(cleaned - pulse)[:, 20:-20].max() < 0.05


def test_band_pass_keeps_the_band_in_phase():
    wanted = np.sin(2 * np.pi * TIME_NS)
    mixed = wanted + np.sin(2 * np.pi * 0.1 * TIME_NS) + np.sin(2 * np.pi * 4.5 * TIME_NS) + 3
    assert np.abs(filters.band_pass(mixed, 0.1, 400, 2000) - wanted)[40:-40].max() < 0.06


def test_the_envelope_peaks_at_the_pulse_whatever_its_phase():
    pulse = radargram([(8.03, 1.0)])
    for phase in (0, 1, 2, 3):
        turned = (filters.analytic(pulse) * np.exp(1j * phase)).real
        position, height = filters.peak_between(filters.envelope(turned), 0, 249)
        assert position[0] == pytest.approx(80.3, abs=0.03)
        assert height[0] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("period_ns", [0.6, 1.0, 4.0])
def test_the_dominant_period_ignores_wow_and_noise(period_ns):
    traces = radargram([(np.full(20, 12.0), 1.0)], samples=1000, period_ns=period_ns, noise=0.05)
    traces += 100 + 0.3 * np.exp(-np.arange(1000) / 400)
    assert filters.dominant_period(traces, 0.1) == pytest.approx(period_ns, rel=0.15)


def test_flat_traces_have_no_period():
    assert np.isnan(filters.dominant_period(np.ones((3, 100)), 0.1))


def test_the_noise_level_ignores_pulses():
    traces = radargram([(np.full(50, 5.0), 10.0), (np.full(50, 15.0), 3.0)], samples=512, noise=0.02)
    assert filters.noise_level(traces).mean() == pytest.approx(0.02, rel=0.08)


def test_a_window_outside_the_trace_has_no_peak():
    position, _ = filters.peak_between(radargram([([5.0, 5.0], 1.0)]), [40, 300], [60, 320])
    assert position[0] == pytest.approx(50)
    assert np.isnan(position[1])


def test_shifts_and_reads_between_samples():
    moved = radargram([([8.037, 6.75], 1.0)])
    still = radargram([([8.0, 8.0], 1.0)])
    assert np.abs(filters.shift(still, [0.37, -12.5]) - moved).max() < 1e-3
    assert np.abs(filters.sample_at(still, np.arange(250) - np.array([[0.37], [-12.5]])) - moved).max() < 0.02


def test_a_shift_doesnt_wrap_round():
    assert np.abs(filters.shift(radargram([(20.0, 1.0)]), 100)).max() < 1e-3


@pytest.mark.parametrize("options", [{}, {"median": True}, {"window_traces": 21}, {"window_traces": 9, "median": True}])
def test_background_removal_leaves_what_is_local(options):
    local = radargram([(np.full(41, 12.0), np.arange(41) == 20)])
    left = filters.remove_background(local + radargram([(5.0, 10.0)]), **options)
    assert np.abs(left - local).max() < 0.06


def test_gains_level_a_fading_trace():
    fading = np.sin(2 * np.pi * TIME_NS) / (1 + TIME_NS)
    for gained in (
        filters.power_gain(fading, 0.1, -1.0),
        filters.agc(fading, 0.1, 2.0),
        fading * filters.fit_gain(fading, 0.1, 1.0),
    ):
        assert np.ptp(gained[200:230]) == pytest.approx(np.ptp(gained[50:80]), rel=0.1)
