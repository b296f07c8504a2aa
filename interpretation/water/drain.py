"""The water that has left through the floor, from a flow meter, a counter or a balance on the drain."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from interpretation.water.meter import MAX_METERS, Meter, integrated
from interpretation.water.settings import WaterSettings
from survey_model.base import Floats
from survey_model.section import Observation, Reading

_TOTALS = ("drain_l", "drain_kg")
_EMPTIED_L = 0.2
"""A total that falls by more than this was reset, or its bucket was emptied. A smaller fall is noise."""


@dataclass
class DrainMeters:
    litres: dict[str, Meter] = field(default_factory=dict)
    latest: dict[str, float] = field(default_factory=dict)
    """The last reading of each sensor that reports a total."""


class Drain:
    """Several sensors are several drains, and are added."""

    def __init__(self, settings: WaterSettings) -> None:
        self._settings = settings

    def observe(self, meters: DrainMeters, reading: Observation) -> None:
        if not isinstance(reading, Reading) or reading.quantity not in ("drain_l_min", *_TOTALS):
            return
        is_sound = reading.value is not None and math.isfinite(reading.value) and not reading.flags
        if not is_sound or (reading.sensor not in meters.litres and len(meters.litres) >= MAX_METERS):
            return
        assert reading.value is not None
        meter = meters.litres.setdefault(reading.sensor, Meter())
        if reading.quantity in _TOTALS:
            step = reading.value - meters.latest.get(reading.sensor, reading.value)
            meters.latest[reading.sensor] = reading.value
            meter.add(reading.time_s, step=step * (step > -_EMPTIED_L))
        elif reading.sensor not in meters.latest:  # an instrument's own total is better than the sum of its rates
            meter.add(reading.time_s, rate=reading.value / 60)

    def total_mm(self, meters: DrainMeters, time_s: float) -> float:
        """Return the depth drained so far, or NaN if the area is unknown."""
        if self._settings.drain:
            litres = float(np.interp(time_s, *self._table))
        else:
            litres = sum(meter.total(time_s) for meter in meters.litres.values())
        return litres / (self._settings.floor_area_m2 or math.nan)

    def is_measured(self, meters: DrainMeters, time_s: float) -> bool:
        """Return whether there is a record of the drain that covers this time."""
        if self._settings.drain:
            last_s, rate = max(self._settings.drain)
            return time_s <= last_s or rate == 0
        return bool(meters.litres) and not any(meter.is_silent(time_s) for meter in meters.litres.values())

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        return integrated(self._settings.drain)
