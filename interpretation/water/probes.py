"""Soil probes: the water's arrival times, the soil's temperature, and the comparison with the radar."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from interpretation.figures.plotting import spread
from interpretation.water.measured import MeasuredWater, mean_of
from interpretation.water.tables import PROBE_ARRIVALS, PROBE_COMPARISON
from survey_model.probes import FREEZING_C
from survey_model.results import WHOLE_RUN, Result
from survey_model.section import Reading

MAX_PROBES = 256
SAME_PROFILE_M = 0.15
"""Probes within this horizontal distance count as one vertical profile."""


@dataclass
class LatestReading:
    """The latest of a probe's readings of one quantity."""

    value: float = math.nan
    time_s: float = math.nan
    interval_s: float = math.nan

    def take(self, time_s: float, value: float) -> None:
        if time_s > self.time_s:
            self.interval_s = time_s - self.time_s
        self.time_s, self.value = time_s, value

    def at(self, time_s: float) -> float:
        """Return the latest value, or NaN if the probe has since missed three readings."""
        timeout_s = 3600.0 if math.isnan(self.interval_s) else max(3 * self.interval_s, 300.0)
        return self.value if time_s - self.time_s <= timeout_s else math.nan


@dataclass
class Probe:
    place_m: list[float]
    """x, y and depth; NaN where it isn't known."""
    theta: LatestReading = field(default_factory=LatestReading)
    temperature_c: LatestReading = field(default_factory=LatestReading)
    initial: float = math.nan
    initial_count: int = 0
    """How many readings `initial` is the mean of."""
    crossing_s: float = math.nan
    """When θ last crossed the threshold, if it is still above it."""
    reached: bool = False
    """A second reading has confirmed the rise, so it was no spike."""
    thawing: bool = False
    """Readings were frozen, so a rise may be melting ice."""

    @property
    def in_soil(self) -> bool:
        return self.place_m[2] > 0 or self.initial_count > 0 or self.thawing

    def add_theta(self, time_s: float, theta: float, rise: float) -> None:
        level = self.initial + rise
        if self.reached or math.isnan(theta):
            pass
        elif theta >= level and not math.isnan(self.crossing_s):
            self.reached = True
        elif theta >= level:
            before = self.theta
            share = (theta - level) / (theta - before.value) if before.value < level else 0.0
            self.crossing_s = time_s - share * (time_s - before.time_s)
        else:
            self.crossing_s = math.nan
            # The first three readings are averaged. After that, the initial θ only follows drying.
            if self.initial_count < 3:
                self.initial_count += 1
                self.initial = (
                    theta if self.initial_count == 1 else self.initial + (theta - self.initial) / self.initial_count
                )
            elif theta < self.initial - rise / 4:
                self.initial += (theta - self.initial) / 10
        self.theta.take(time_s, theta)


@dataclass
class Probes:
    by_name: dict[str, Probe] = field(default_factory=dict)

    def observe(self, reading: Reading, rise: float) -> bool:
        """Record a reading, and return whether it confirms an arrival."""
        if reading.quantity not in ("theta", "temperature_c") or reading.value is None:
            return False
        if set(reading.flags) - {"frozen"} or not math.isfinite(reading.value):
            return False
        if reading.sensor not in self.by_name and len(self.by_name) >= MAX_PROBES:
            return False
        place_m = [math.nan if value is None else value for value in (reading.x_m, reading.y_m, reading.depth_m)]
        probe = self.by_name.setdefault(reading.sensor, Probe(place_m))
        series = probe.theta if reading.quantity == "theta" else probe.temperature_c
        if reading.time_s <= series.time_s:
            return False
        if series is probe.temperature_c:
            series.take(reading.time_s, reading.value)
            return False
        was_reached, frozen = probe.reached, "frozen" in reading.flags
        probe.thawing |= frozen and not was_reached
        probe.add_theta(reading.time_s, math.nan if frozen else reading.value, rise)
        return probe.reached and not was_reached

    def temperature_c(self, time_s: float) -> float | None:
        mean = mean_of(np.array([probe.temperature_c.at(time_s) for probe in self.by_name.values() if probe.in_soil]))
        return None if math.isnan(mean) else mean

    def frozen(self, time_s: float) -> bool:
        return any(probe.in_soil and probe.temperature_c.at(time_s) <= FREEZING_C for probe in self.by_name.values())

    def deepest_m(self) -> float:
        """Return the depth of the deepest probe that reads θ, or 0."""
        return float(np.nanmax([0, *(probe.place_m[2] for probe in self.by_name.values() if probe.initial_count)]))

    def arrivals(self, start_s: float) -> list[Result]:
        probes = {name: probe for name, probe in self.by_name.items() if probe.initial_count or probe.thawing}
        rows = [_arrival(name, probes, start_s) for name in probes]
        columns: dict[str, Any] = {
            name: [row[index] for row in rows] for index, name in enumerate(PROBE_ARRIVALS.columns)
        }
        return [Result(PROBE_ARRIVALS.name, WHOLE_RUN, "", columns)] if rows else []

    def compare(self, water: MeasuredWater, misfit: list[float]) -> tuple[list[Result], list[float]]:
        """Compare a pass with the probes. Also return `misfit`, the line's count and sum of squares, with this pass."""
        probes = [probe for probe in self.by_name.values() if probe.initial_count and math.isfinite(probe.place_m[2])]
        if not probes or not water.depth_m > 0:
            return [], misfit
        theta_probes, count, far = _weighted_mean(probes, water)
        radar = [mean_of(theta) for theta in water.theta]
        difference, frozen = radar[0] - theta_probes, self.frozen(water.time_s)
        if math.isfinite(difference) and not frozen:
            misfit = [misfit[0] + 1, misfit[1] + difference**2]
        rmse = math.sqrt(misfit[1] / misfit[0]) if misfit[0] else math.nan
        flags = ";".join(["frozen"] * frozen + ["probes_far"] * far + ["no_readings"] * (not count))
        row = (water.time_s, *radar, theta_probes, difference, rmse, count, flags)
        return [water.result(PROBE_COMPARISON, dict(zip(PROBE_COMPARISON.columns, row, strict=True)))], misfit


def _arrival(name: str, probes: dict[str, Probe], start_s: float) -> tuple[object, ...]:
    probe = probes[name]
    depth_m, arrival_s = probe.place_m[2], probe.crossing_s if probe.reached else math.nan
    above = {
        other_name: other
        for other_name, other in probes.items()
        if other.place_m[2] < depth_m - 0.005 and _same_profile(probe, other)
    }
    # Arrivals within one logging interval can't be ordered, and a silent or frozen probe isn't known to be dry.
    bypassed = [
        other_name
        for other_name, other in above.items()
        if not other.thawing
        and (other.theta.time_s if math.isnan(other.crossing_s) else other.crossing_s)
        > arrival_s + probe.theta.interval_s / 2
    ]
    nearest = max(above.values(), key=lambda other: other.place_m[2], default=None)
    speed = math.nan
    if nearest and nearest.reached and arrival_s > nearest.crossing_s:
        speed = 60 * (depth_m - nearest.place_m[2]) / (arrival_s - nearest.crossing_s)
    flags = (
        ["wet_before_shallower"] * bool(bypassed) + ["not_reached"] * (not probe.reached) + ["frozen"] * probe.thawing
    )
    elapsed_min = (arrival_s - start_s) / 60
    return name, *probe.place_m, probe.initial, arrival_s, elapsed_min, speed, ";".join(bypassed), ";".join(flags)


def _same_profile(one: Probe, other: Probe) -> bool:
    """Probes that have only a depth are taken to be in one profile."""
    return not math.dist(one.place_m[:2], other.place_m[:2]) > SAME_PROFILE_M


def _weighted_mean(probes: list[Probe], water: MeasuredWater) -> tuple[float, int, bool]:
    """Give each cell of the soil under the line to its nearest probe (Lytle 2019, 3.4.4)."""
    thetas = np.array([probe.theta.at(water.time_s) for probe in probes])
    working = np.isfinite(thetas)
    if not working.any():
        return math.nan, 0, False
    places = np.array([probe.place_m for probe in probes])[working]
    columns_m = water.xy_m[spread(len(water.xy_m), 24)]
    across = np.nan_to_num(((columns_m[:, None] - places[:, :2]) ** 2).sum(axis=-1))
    down = ((np.arange(48)[:, None] + 0.5) / 48 * water.depth_m - places[:, 2]) ** 2
    squared = across[:, None] + down
    nearest = squared.argmin(axis=-1)
    far = np.mean(np.take_along_axis(squared, nearest[..., None], axis=-1) > water.depth_m**2) > 0.5
    return float(thetas[working][nearest].mean()), len(np.unique(nearest)), bool(far)
