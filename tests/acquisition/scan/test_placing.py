"""Positioning a trace: clock fits, the radar's lag, and stations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition.scan.clock_fit import ClockFit
from acquisition.scan.lag import fit_lag
from acquisition.scan.rows import count, join
from acquisition.scan.stations import StationPicker
from survey_model.clock import Clock
from tests.support.clocks import SteppedClock


def listen(fit, true_s, stamp, seed=0):
    random = np.random.default_rng(seed)
    for batch in np.array_split(true_s, len(true_s) // 5):
        stall = 0.3 * (random.random() < 0.1)
        fit.add(stamp(batch), np.full(len(batch), batch[-1] + random.exponential(0.004) + stall))


@pytest.mark.parametrize("drift", [-1600e-6, 50e-6, 1600e-6])
def test_a_drifting_clock_is_followed_through_late_and_bunched_arrivals(drift):
    fit, true_s = ClockFit(SteppedClock(1e9 + 400)), np.arange(0, 400, 0.005)
    listen(fit, 1e9 + true_s, lambda time: 777 + (time - 1e9) * (1 + drift))
    assert fit.host_s(np.array([777 + 400 * (1 + drift)]))[0] == pytest.approx(1e9 + 400, abs=0.001)
    assert 0 < fit.error_s < 0.002


def test_old_messages_dont_count_towards_a_clock_fits_accuracy():
    fit = ClockFit(clock := SteppedClock(103.0))
    listen(fit, np.arange(0, 3, 0.005), lambda time: time + 1000)
    fit.add(np.array([1102.98]), np.array([103.0]))  # one message, 20 ms late, which the line must take for drift
    assert fit.error_s > 0.005
    listen(fit, np.arange(103, 104, 0.005), lambda time: time + 1000)
    clock.time_s = 104.0
    assert fit.error_s < 0.002


@pytest.mark.parametrize("jump_s", [-500, 3600])
def test_a_device_that_restarts_or_runs_on_through_a_sleep_is_fitted_anew(jump_s):
    fit = ClockFit(Clock())
    listen(fit, np.arange(0, 30, 0.005), lambda time: time + 1000)
    listen(fit, np.arange(30, 33, 0.005), lambda time: time + 1000 + jump_s)
    assert fit.host_s(np.array([1033.0 + jump_s]))[0] == pytest.approx(33, abs=0.002)


@pytest.mark.parametrize(("lag_s", "relief"), [(0.0, 1), (0.037, 1), (-0.02, 1), (0.037, 0)])
def test_the_lag_comes_from_opposite_passes_and_flat_ground_gives_none(lag_s, relief):
    random = np.random.default_rng(1)

    def place_at(time_s):
        return np.interp(time_s, [0, 2, 3, 5], [0, 100, 100, 0])

    def record(time_s):
        echo = np.sinc((np.arange(120) - 30 - relief * 0.6 * place_at(time_s)[:, None]) / 4)
        return time_s + lag_s, (echo + random.normal(0, 0.03, echo.shape)).astype(np.float32)

    found = fit_lag([record(np.arange(-0.2, 2.2, 0.005)), record(np.arange(2.8, 5.2, 0.005))], place_at)
    assert found == (pytest.approx(lag_s, abs=0.001) if relief else None)


@given(st.lists(st.floats(0, 1.4), min_size=1, max_size=60), st.integers(1, 9), st.booleans())
def test_each_station_gets_its_nearest_trace_and_no_trace_is_lost_or_doubled(strides, batch, reverse):
    along = np.cumsum(strides) - 1
    picker, kept, spare = StationPicker(20, reverse), [], []
    for first in range(0, len(along), batch):
        places = along[first : first + batch]
        settled, left = picker.add({"samples": np.arange(first, first + len(places))}, places)
        kept.append(settled)
        spare.append(left)
    kept, spare = join([*kept, picker.finish()]), join(spare)
    assert sorted([*kept.get("samples", ()), *spare.get("samples", ())]) == list(range(len(along)))
    driven = [19 - station if reverse else station for station in kept.get("station", ())]
    assert driven == sorted({round(place) for place in along.tolist()} & set(range(20)))
    for index in range(count(kept)):
        assert abs(along[kept["samples"][index]] - driven[index]) <= np.abs(along - driven[index]).min() + 0.021
