"""The depth of water that has been applied, from the best available source."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from interpretation.water import rain
from interpretation.water.settings import WaterSettings
from survey_model.base import Array, Floats
from survey_model.section import Observation, Switch

_MAX_HISTORY = 128
_MAX_METERS = 32


@dataclass
class Meter:
    """A running total that grows at a rate per second, or by steps. Its older history is thinned."""

    history: list[list[float]] = field(default_factory=list)
    """Each holds a time, the total at that time, and the rate from then on."""

    def add(self, time_s: float, rate: float = 0.0, step: float = 0.0) -> None:
        if self.history and time_s < self.history[-1][0]:
            return
        self.history.append([time_s, self.total(time_s) + step, rate])
        if len(self.history) > _MAX_HISTORY:
            for index in range(_MAX_HISTORY // 2, 0, -2):
                del self.history[index - 1]
                (start_s, start, _), (end_s, end, _) = self.history[index - 2 : index]
                self.history[index - 2][2] = (end - start) / (end_s - start_s) if end_s > start_s else 0.0

    def is_silent(self, time_s: float) -> bool:
        """Return whether a reading is overdue, judged by the intervals of the latest ones."""
        times_s = [at_s for at_s, *_ in self.history[-rain.RECENT_READINGS :]]
        return bool(times_s) and time_s > times_s[-1] and not rain.covers(times_s, time_s)

    def total(self, time_s: float) -> float:
        return next((total + rate * (time_s - at_s) for at_s, total, rate in self.history[::-1] if at_s <= time_s), 0.0)


@dataclass
class Meters:
    valve: Meter = field(default_factory=Meter)
    """Minutes open."""
    flow: dict[str, Meter] = field(default_factory=dict)
    """Litres through each flow meter."""
    rain: dict[str, Meter] = field(default_factory=dict)
    """Millimetres in each gauge."""
    flow_gap: bool = False
    """A flow meter was once silent while water ran, and its last rate was taken to have held."""


@dataclass(frozen=True)
class AppliedWater:
    depth_mm: Floats
    source: str
    flags: list[str]

    @property
    def is_complete(self) -> bool:
        """False if more water may have come than was counted."""
        return not {"irrigation_unknown", "flow_ended", "flow_gap", "rain_incomplete"}.intersection(self.flags)


class Supply:
    """Irrigation comes from a measured flow, else from a flux map, else from the nominal rate. Rain is added."""

    def __init__(self, settings: WaterSettings) -> None:
        self.settings = settings

    def observe(self, meters: Meters, observation: Observation) -> None:
        if isinstance(observation, Switch):
            if observation.output == self.settings.irrigation_output:
                meters.valve.add(observation.time_s, rate=observation.on / 60)
        elif (
            observation.quantity in ("flow_l_min", "rain_mm")
            and observation.value is not None
            and 0 <= observation.value < math.inf
        ):
            group = meters.rain if observation.quantity == "rain_mm" else meters.flow
            if observation.sensor in group or len(group) < _MAX_METERS:
                meter = group.setdefault(observation.sensor, Meter())
                if group is meters.flow and len(meter.history) > 1 and meter.is_silent(observation.time_s):
                    meters.flow_gap |= meter.history[-1][2] > 0 or observation.value > 0
                meter.add(
                    observation.time_s,
                    *((0, observation.value) if group is meters.rain else (observation.value / 60, 0)),
                )

    def totals(self, meters: Meters, start_s: float, time_s: float) -> list[float]:
        """Return the valve's minutes, the litres and the rain so far. `start_s` is the time of the first trace."""
        settings = self.settings
        minutes = meters.valve.total(time_s)
        if settings.irrigation_start_s is not None:
            stop_s = math.inf if settings.irrigation_stop_s is None else settings.irrigation_stop_s
            minutes = max(min(time_s - start_s, stop_s) - settings.irrigation_start_s, 0) / 60
        litres = sum(meter.total(time_s) for meter in meters.flow.values())
        if settings.flow:
            litres = float(np.interp(time_s, *self._litres))
        rain_mm = sum(meter.total(time_s) for meter in meters.rain.values()) / max(len(meters.rain), 1)
        if settings.rain:
            times_s, totals = self._rain_mm
            rain_mm = float(totals[np.searchsorted(times_s, time_s, side="right")])
        return [minutes, litres, rain_mm]

    def applied(self, meters: Meters, xy_m: Floats, increase: Floats, time_s: float) -> AppliedWater | None:
        """Return the depth applied at each place for an increase of `totals`, or None if no source is known."""
        settings, (minutes, litres, rain_mm) = self.settings, increase
        inside, pattern = self._inside(xy_m), self._flux_at(xy_m) if settings.flux_map else None
        depth_mm, sources, flags = np.zeros(len(xy_m)), [], []
        if (settings.flow or meters.flow) and settings.irrigated_area_m:
            x0, y0, x1, y1 = settings.irrigated_area_m
            depth_mm += inside * litres / abs((x1 - x0) * (y1 - y0)) * (1 if pattern is None else pattern / self._mean)
            sources.append("flow" if pattern is None else "flow_and_flux_map")
            flags += ["flow_ended"] * self._flow_ended(meters, time_s)
            flags += ["flow_gap"] * (meters.flow_gap and not settings.flow)
        elif pattern is not None or settings.irrigation_mm_min:
            timed = settings.irrigation_start_s is not None or meters.valve.history
            depth_mm += (
                inside * (settings.irrigation_mm_min if pattern is None else pattern) * (minutes if timed else np.nan)
            )
            sources.append("nominal" if pattern is None else "flux_map")
            flags += ["not_measured"] * (pattern is None) + ["no_valve_times"] * (not timed)
        elif meters.flow or meters.valve.history or settings.irrigation_start_s is not None:
            flags.append("irrigation_unknown")
        if settings.rain or meters.rain:
            depth_mm += rain_mm
            sources.append("rain")
            flags += ["rain_incomplete"] * self._rain_is_missing(meters, time_s)
        return AppliedWater(depth_mm, "_and_".join(sources), flags) if sources else None

    def _flow_ended(self, meters: Meters, time_s: float) -> bool:
        """Return whether the water was still running when the record of it stopped."""
        if self.settings.flow:
            last_s, rate = self._last_flow
            return time_s > last_s and rate > 0
        return any(meter.is_silent(time_s) and meter.history[-1][2] > 0 for meter in meters.flow.values())

    def _rain_is_missing(self, meters: Meters, time_s: float) -> bool:
        """Return whether any gauge is silent. Gauges are averaged, so a silent one lowers the mean."""
        if self.settings.rain:
            return not rain.covers(self._rain_mm[0], time_s)
        return any(gauge.is_silent(time_s) for gauge in meters.rain.values())

    def _inside(self, xy_m: Floats) -> Array:
        if not self.settings.irrigated_area_m:
            return np.ones(len(xy_m), bool)
        low, high = np.sort(np.reshape(self.settings.irrigated_area_m, (2, 2)), axis=0)
        return np.all((xy_m >= low - 1e-9) & (xy_m <= high + 1e-9), axis=1)

    def _flux_at(self, xy_m: Floats) -> Floats:
        """Weight the four nearest cups by inverse squared distance. Far from any cup the flux isn't known."""
        tree, spacing_m = self._cup_tree
        distance_m, nearest = tree.query(xy_m, list(range(1, min(len(self._cups), 4) + 1)))
        weights = 1 / (distance_m**2 + 1e-12)
        flux = (weights * self._cups[nearest, 2]).sum(axis=1) / weights.sum(axis=1)
        return np.where((distance_m[:, 0] <= 1.5 * spacing_m) | bool(self.settings.irrigated_area_m), flux, np.nan)

    @cached_property
    def _cups(self) -> Floats:
        return np.array(self.settings.flux_map)

    @cached_property
    def _cup_tree(self) -> tuple[Any, float]:
        """Return the cups' search tree, and their usual spacing."""
        from scipy.spatial import KDTree

        tree = KDTree(self._cups[:, :2])
        return tree, float(np.percentile(tree.query(tree.data, [2])[0], 90)) if tree.n > 1 else math.inf

    @cached_property
    def _last_flow(self) -> tuple[float, float]:
        return max(self.settings.flow)

    @cached_property
    def _mean(self) -> float:
        """The flux map's mean over the irrigated area."""
        inside = self._cups[self._inside(self._cups[:, :2]), 2]
        return float(inside.mean() if inside.any() else self._cups[:, 2].mean())

    @cached_property
    def _litres(self) -> tuple[Floats, Floats]:
        """Each rate holds until the next row."""
        times_s, rates = np.transpose(sorted(self.settings.flow))
        return times_s, np.concatenate(([0], np.cumsum(rates[:-1] * np.diff(times_s) / 60)))

    @cached_property
    def _rain_mm(self) -> tuple[Floats, Floats]:
        times_s, steps = np.transpose(sorted(self.settings.rain))
        return times_s, np.concatenate(([0], np.cumsum(steps)))
