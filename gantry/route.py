"""A plan as motion: which way each profile is driven, how fast, and when each station is passed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from gantry.kinematics import Kinematics
from gantry.moves import Move, plan_move, top_speed
from survey_model.base import Floats
from survey_model.devices import RadarSettings
from survey_model.errors import DeviceError, PlanError
from survey_model.plan import Plan
from survey_model.profiles import Profile
from survey_model.rig import Rig

TRACES_PER_STATION = 2
Mode = Literal["free", "triggered", "pulsed", "stop"]


@dataclass(frozen=True)
class RadarCapabilities:
    """A radar's trigger mode and timing, for planning passes."""

    mode: Literal["free", "triggered", "pulsed"] = "free"
    trace_time_s: Callable[[RadarSettings], float] = lambda settings: 0.0
    latency_s: float = 0.01
    """The delay that a software trigger adds to a trace. It slows a pass, and never makes one invalid."""
    min_pulse_interval_s: float = 0.0
    """The minimum time between the motion controller's pulses. It also only slows a pass."""

    def check(self, settings: RadarSettings) -> float:
        """Return a trace's own time, which must fit in a free-running radar's period."""
        trace_s = self.trace_time_s(settings)
        if self.mode == "free" and settings.period_s < trace_s:
            raise PlanError(f"it outruns the radar: a trace takes {trace_s:g} s, and period_s is {settings.period_s:g}")
        return trace_s


@dataclass(frozen=True)
class Pass:
    """One drive along a profile, from rest to rest."""

    profile: Profile
    mode: Mode
    first: Floats
    last: Floats
    """The poses at the first and the last station that are driven."""
    start: Floats
    end: Floats
    """The poses at rest, which include any run-up."""
    speed_m_s: float
    """Of the fastest axis."""
    dwell_s: float
    """At each station, when stopping there."""
    reverse: bool = False

    def reversed(self) -> "Pass":
        return replace(self, first=self.last, last=self.first, start=self.end, end=self.start, reverse=not self.reverse)

    @property
    def step(self) -> Floats:
        """The change of pose from one station to the next that is driven."""
        return (self.last - self.first) / max(self.profile.stations - 1, 1)


@dataclass(frozen=True)
class TimedPass:
    drive: Pass
    station_times_s: Floats
    """From the cycle's start, in station order."""
    end_s: float


class Route:
    """Plans every pass. A profile that the rig or the radar can't record raises a `PlanError` that names it."""

    def __init__(self, rig: Rig, plan: Plan, radar: RadarCapabilities | None = None) -> None:
        self.rig, self.plan, self.radar = rig, plan, radar or RadarCapabilities()
        self.kinematics = Kinematics(rig)
        self._forward = {id(profile): self._plan_pass(profile) for profile in plan.all_profiles}
        self._cache: dict[tuple[int, ...], list[list[Pass]]] = {}
        self.park = self.kinematics.park if plan.park else None
        if plan.park and self.park is None:
            raise PlanError("the plan parks, and the rig has no park_m")
        rests = [self.kinematics.home] if self.park is None else [self.kinematics.home, self.park]
        for drive in self._forward.values():
            with _naming(drive.profile):
                for rest in rests:
                    self.kinematics.check_move(drive.start, rest)

    def passes(self, cycle: int) -> list[Pass]:
        forward = [self.forward(profile) for profile in self.plan.profiles_in(cycle)]
        key = tuple(id(drive) for drive in forward)
        if key not in self._cache:
            self._cache[key] = self._choose_directions(forward)
        return self._cache[key][cycle % 2]

    def timeline(self, cycle: int) -> list[TimedPass]:
        """Time a cycle, which starts by driving from where the one before it ended. The first starts in place."""
        drives = self.passes(cycle)
        before = self.passes(cycle - 1) if cycle else []
        pose = self.park if self.park is not None else before[-1].end if before else None
        timed, now = [], 0.0
        for drive in drives:
            now += 0.0 if pose is None else plan_move(self.rig, pose, drive.start).duration_s
            times, duration = self._times(drive)
            timed.append(TimedPass(drive, now + (times[::-1] if drive.reverse else times), now + duration))
            pose, now = drive.end, now + duration
        return timed

    def cycle_time_s(self, cycle: int) -> float:
        timed = self.timeline(cycle)
        if not timed:
            return 0.0
        parking = 0.0 if self.park is None else plan_move(self.rig, timed[-1].drive.end, self.park).duration_s
        return timed[-1].end_s + parking

    def forward(self, profile: Profile) -> Pass:
        return self._forward[id(profile)]

    def duration_s(self, drive: Pass) -> float:
        return self._times(drive)[1]

    def move(self, drive: Pass) -> Move:
        return plan_move(self.rig, drive.start, drive.end, drive.speed_m_s)

    def _times(self, drive: Pass) -> tuple[Floats, float]:
        count = drive.profile.stations
        if drive.mode == "stop":
            each = plan_move(self.rig, drive.first, drive.first + drive.step, drive.speed_m_s).duration_s
            times = np.arange(count) * (each + drive.dwell_s) + drive.dwell_s / 2
            return times, float(times[-1] + drive.dwell_s / 2)
        move = self.move(drive)
        distances = np.linalg.norm(drive.first - drive.start) + np.arange(count) * np.linalg.norm(drive.step)
        return move.time_at(distances / move.length_m), move.duration_s

    def _plan_pass(self, profile: Profile) -> Pass:
        with _naming(profile):
            first, last = (self.kinematics.pose(profile.antennas_m(end)) for end in (0, profile.stations - 1))
            self.kinematics.check_move(last, first)
            self.kinematics.check_move(first, last)
            if profile.is_fixed:
                settings, speed = (
                    self.plan.radar_for(profile),
                    max(top_speed(self.rig, one) for one in self.rig.axes.values()),
                )
                dwell = max(self.radar.check(settings) + self.radar.latency_s, 2 * settings.period_s)
                return Pass(profile, "stop", first, last, first, last, speed, dwell)
            step = (last - first) / (profile.stations - 1)
            mode, speed, dwell = self._choose_mode(profile, step)
        heading = step / np.abs(step).max()
        run_up = self.plan.run_up_m if mode in ("free", "triggered") else 0.0
        start = first - heading * self.kinematics.room(first, -heading, run_up)
        end = last + heading * self.kinematics.room(last, heading, run_up)
        return Pass(profile, mode, first, last, start, end, speed, dwell)

    def _choose_mode(self, profile: Profile, step: Floats) -> tuple[Mode, float, float]:
        """Choose how the traces are taken, the fastest axis's speed, and the time at a station when stopping."""
        settings, asked = self.plan.radar_for(profile), profile.speed_m_s or self.plan.speed_m_s
        trace_s = self.radar.check(settings)
        stride = float(np.abs(step).max())
        moving = {
            name: (axis, abs(part))
            for (name, axis), part in zip(self.rig.axes.items(), step, strict=True)
            if abs(part) > 1e-9
        }
        limits = {name: top_speed(self.rig, axis) * stride / part for name, (axis, part) in moving.items()}
        slowest = min(limits, key=limits.__getitem__)
        if asked and asked > limits[slowest] * 1.0001:
            raise PlanError(f"{asked:g} m/s outruns the steppers: axis {slowest} allows {limits[slowest]:g} m/s")
        speed = asked or limits[slowest]

        mode: Mode = self.radar.mode
        period = {"free": settings.period_s, "triggered": trace_s + self.radar.latency_s, "pulsed": trace_s}[mode]
        dwell = period * (2 if mode == "free" else 1)
        has_odometer = any(axis.encoder for axis, _ in moving.values())
        if self.plan.stop_at_stations or not (has_odometer or mode == "pulsed"):
            return "stop", speed, dwell
        allowed = stride / max(TRACES_PER_STATION * period, 1e-9)
        if mode != "free" and stride / allowed > plan_move(self.rig, 0 * step, step, speed).duration_s + dwell:
            return "stop", speed, dwell
        own_period = period if mode == "free" else trace_s
        if asked and asked * TRACES_PER_STATION * own_period > stride * 1.0001:
            raise PlanError(
                f"{asked:g} m/s outruns the radar: with a trace every {own_period:g} s, and time for "
                f"{TRACES_PER_STATION} a station, the most is {stride / (TRACES_PER_STATION * own_period):.3g} m/s"
            )
        if mode == "pulsed" and self.radar.min_pulse_interval_s:
            allowed = min(allowed, stride / self.radar.min_pulse_interval_s)
        return mode, min(speed, allowed), dwell

    def _choose_directions(self, forward: list[Pass]) -> list[list[Pass]]:
        """Return an even and an odd cycle that together take the least time, by dynamic programming round the loop."""
        if not forward:
            return [[], []]
        choices = [self._allowed_directions(drive) for drive in forward] * 2
        best: tuple[float, list[Pass]] = (np.inf, [])
        for opening in choices[0]:
            paths = [(0.0, [opening])]
            for index, ways in enumerate([*choices[1:], [opening]], 1):
                via = self.park if index % len(forward) == 0 else None
                paths = [self._extend(paths, way, via) for way in ways]
            if paths[0][0] < best[0] - 1e-9:
                best = paths[0]
        loop = best[1]
        for before, drive in pairwise(loop):
            with _naming(drive.profile):
                self.kinematics.check_move(before.end, drive.start)
        return [loop[: len(forward)], loop[len(forward) : -1]]

    def _allowed_directions(self, drive: Pass) -> list[Pass]:
        direction = drive.profile.direction or ("forward" if self.plan.directions == "fixed" else None)
        return {"forward": [drive], "reverse": [drive.reversed()], None: [drive, drive.reversed()]}[direction]

    def _extend(self, paths: list[tuple[float, list[Pass]]], way: Pass, via: Floats | None) -> tuple[float, list[Pass]]:
        def total(cost: float, pose: Floats) -> float:
            legs = [(pose, way.start)] if via is None else [(pose, via), (via, way.start)]
            return round(cost + sum(plan_move(self.rig, *leg).duration_s for leg in legs), 9)

        cost, path = min(((total(cost, path[-1].end), path) for cost, path in paths), key=lambda pair: pair[0])
        return cost, [*path, way]


@contextmanager
def _naming(profile: Profile) -> Iterator[None]:
    try:
        yield
    except (PlanError, DeviceError) as error:
        raise PlanError(f"profile {profile.name}: {error}") from None
