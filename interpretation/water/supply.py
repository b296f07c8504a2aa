"""The depth of water that has been applied, from the best available source."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from interpretation.water import rain
from interpretation.water.meter import MAX_METERS, Meter, integrated
from interpretation.water.settings import WaterSettings
from survey_model.base import Array, Floats
from survey_model.section import Observation, Switch


@dataclass
class Meters:
    valve: Meter = field(default_factory=Meter)
    """Minutes open; or, with several sprinklers, their millimetres."""
    sprinklers: list[str] = field(default_factory=list)
    """Those that are open."""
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
            rates = self.settings.sprinklers_mm_min
            if observation.output in rates:
                others = [name for name in meters.sprinklers if name != observation.output]
                meters.sprinklers = others + [observation.output] * observation.on
                meters.valve.add(observation.time_s, rate=sum(rates[name] for name in meters.sprinklers) / 60)
            elif observation.output == self.settings.irrigation_output and not rates:
                meters.valve.add(observation.time_s, rate=observation.on / 60)
        elif (
            observation.quantity in ("flow_l_min", "rain_mm")
            and observation.value is not None
            and 0 <= observation.value < math.inf
        ):
            group = meters.rain if observation.quantity == "rain_mm" else meters.flow
            if observation.sensor in group or len(group) < MAX_METERS:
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

    def changes_s(self, meters: Meters, start_s: float, after_s: float, until_s: float) -> Floats:
        """Return the times in a span at which the rate of supply may change."""
        settings = self.settings
        recorded = [
            at_s for meter in (meters.valve, *meters.flow.values(), *meters.rain.values()) for at_s, *_ in meter.history
        ]
        given = [
            start_s + at_s for at_s in (settings.irrigation_start_s, settings.irrigation_stop_s) if at_s is not None
        ]
        tables: list[ArrayLike] = [self._litres[0] if settings.flow else [], self._rain_mm[0] if settings.rain else []]
        times_s = np.concatenate([recorded, given, *tables])
        return np.unique(times_s[(times_s > after_s) & (times_s < until_s)])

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
        elif pattern is not None or settings.irrigation_mm_min or settings.sprinklers_mm_min:
            timed = settings.irrigation_start_s is not None or meters.valve.history or settings.sprinklers_mm_min
            depth_mm += (
                inside
                * ((settings.irrigation_mm_min or 1) if pattern is None else pattern)
                * (minutes if timed else np.nan)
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
        return integrated(self.settings.flow)

    @cached_property
    def _rain_mm(self) -> tuple[Floats, Floats]:
        times_s, steps = np.transpose(sorted(self.settings.rain))
        return times_s, np.concatenate(([0], np.cumsum(steps)))
