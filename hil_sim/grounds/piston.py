"""A sharp wetting front in deep soil, in closed form from one switch of the valve to the next."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from survey_model.base import Floats

REMEMBERED_SWITCHES = 10_000
_EXPONENT = 4.0
"""Of Brooks and Corey's conductivity, K ∝ Δθ⁴, as in a sand."""


class _Interval(NamedTuple):
    start_s: float
    on: bool
    front_m: float
    step: float
    """The rise in θ across the front."""
    residue: float
    """The rise that earlier irrigations left below the front."""


class Piston:
    """Gravity flow with a rectangular profile.

    Under a flux q the soil above the front wets to the θ at which K = q, and the front moves at q over that rise. With
    the valve closed a slab of thickness L loses water as dθ/dt = −K(θ)/L, which pushes the front on. Once the front
    is past `through_m`, the next irrigation starts a new one in what is left.
    """

    def __init__(self, flux_m_s: float, theta_rise: float, depth_m: float, through_m: float, start_s: float, wet: bool):
        self._flux_m_s, self._theta_rise, self._depth_m, self._through_m = flux_m_s, theta_rise, depth_m, through_m
        self._intervals = [_Interval(start_s, False, 0.0, 0.0, theta_rise if wet else 0.0)]

    def switch(self, on: bool, time_s: float) -> None:
        last = self._intervals[-1]
        if on == last.on:
            return
        time_s = max(time_s, last.start_s)
        front_m, step, residue = self._during(last, np.array([time_s]))[:, 0].tolist()
        if front_m >= self._through_m:
            front_m, step, residue = 0.0, 0.0, residue + step
        self._intervals.append(_Interval(time_s, on, front_m, step, residue))
        del self._intervals[:-REMEMBERED_SWITCHES]

    def at(self, time_s: Floats) -> Floats:
        """Return three rows: the front's depth in m, the rise in θ across it, and the rise below it."""
        state = np.empty((3, len(time_s)))
        left = np.ones(len(time_s), bool)
        while left.any():
            index = max(bisect_right(self._intervals, time_s[left].max(), key=lambda interval: interval.start_s) - 1, 0)
            interval = self._intervals[index]
            inside = left & (time_s >= interval.start_s) if index else left
            state[:, inside] = self._during(interval, time_s[inside])
            left = left & ~inside
        return state

    def _during(self, interval: _Interval, time_s: Floats) -> Floats:
        applied_m = self._flux_m_s * np.maximum(time_s - interval.start_s, 0)
        water_m = interval.front_m * interval.step
        if interval.on:
            full = max(self._theta_rise - interval.residue, 1e-6)
            step = full - (full - interval.step) * np.exp(-applied_m / (full * interval.front_m + 1e-9))
            return np.array([(water_m + applied_m) / (step + 1e-12), step, np.full(len(step), interval.residue)])
        step = self._drained(interval.step, min(interval.front_m, self._depth_m), applied_m)
        return np.array([water_m / (step + 1e-12), step, self._drained(interval.residue, self._depth_m, applied_m)])

    def _drained(self, theta_rise: float, thickness_m: float, scaled_time_m: Floats) -> Floats:
        power = _EXPONENT - 1
        rate = power * (theta_rise / self._theta_rise) ** power / (self._theta_rise * thickness_m + 1e-9)
        return theta_rise * (1 + rate * scaled_time_m) ** (-1 / power)
