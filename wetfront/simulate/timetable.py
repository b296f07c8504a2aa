"""Where and when the gantry would take each trace of a plan, and when the valve would switch."""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np

from gantry.route import Route
from hil_sim.forward_model.shots import AntennaPairs
from hil_sim.grounds.ground import Ground
from survey_model.base import Floats
from survey_model.errors import PlanError
from survey_model.plan import Plan, Schedule
from survey_model.profiles import Profile
from survey_model.rig import Rig
from survey_model.section import Section

MOST_TRACES = 2_000_000
MOST_CYCLES = 20_000


@dataclass(frozen=True)
class Visit:
    """One pass along a profile. Arrays are in station order, and times count from the run's start."""

    cycle: int
    profile: Profile
    time_s: Floats

    @property
    def position_m(self) -> Floats:
        return (np.arange(self.profile.stations) * self.profile.step_m).round(6)

    @property
    def antennas_m(self) -> tuple[Floats, Floats]:
        places_m = self.profile.antennas_m(np.arange(self.profile.stations))
        return places_m[:, :3], places_m[:, 3:]

    @property
    def midpoint_m(self) -> Floats:
        return np.mean(self.antennas_m, axis=0)[:, :2]

    @property
    def offset_m(self) -> Floats:
        return np.linalg.norm(np.subtract(*self.antennas_m), axis=1)

    def section(
        self, ground: Ground, plan: Plan, antennas: AntennaPairs, start_s: float, ground_start_s: float = 0.0
    ) -> Section:
        """Record the pass. The run starts at `start_s` in UTC, and at `ground_start_s` on the ground's clock."""
        profile, radar, places_m = self.profile, plan.radar_for(self.profile), self.antennas_m
        sampling = radar.dt_ns, radar.samples, radar.lead_ns, radar.stacks
        samples = ground.traces(*places_m, ground_start_s + self.time_s, *sampling)
        where = (self.position_m, self.offset_m, *places_m, start_s + self.time_s, np.zeros(profile.stations, np.uint8))
        return Section(
            profile.name, profile.kind, self.cycle, samples, radar.dt_ns, *where, antennas.mhz, antennas.height_m
        )


@dataclass(frozen=True)
class Timetable:
    visits: list[Visit]
    valve: list[tuple[float, bool]]
    """Each real change of the valve: its time, and whether it opens."""
    mark_s: float = 0.0
    """The time from which the plan's actions count."""


def make_timetable(plan: Plan, rig: Rig, valve: str) -> Timetable:
    """An operator's mark is taken to come as the last cycle before it ends."""
    _refuse_the_unforeseeable(plan, rig)
    schedule, route = plan.schedule, Route(rig, plan)
    visits: list[Visit] = []
    now_s = mark_s = 0.0
    slot, traces = -1, 0
    for cycle in range(schedule.most_cycles) if schedule.most_cycles else count():
        if traces > MOST_TRACES or cycle >= MOST_CYCLES:
            raise PlanError(
                f"a rehearsal is limited to {MOST_TRACES:,} traces and {MOST_CYCLES:,} cycles; use --cycles"
            )
        if cycle >= schedule.cycles_before_mark:
            slot, due_s = _next_slot(schedule, slot + 1, now_s - mark_s)
            now_s = max(now_s, mark_s + due_s)
        if math.isinf(now_s) or now_s - mark_s > (schedule.duration_s or math.inf):
            break
        for timed in route.timeline(cycle):
            visits.append(Visit(cycle, timed.drive.profile, now_s + timed.station_times_s))
            traces += timed.drive.profile.stations
        now_s += route.cycle_time_s(cycle)
        if cycle < schedule.cycles_before_mark:
            mark_s = now_s
    if not any(visit.profile.kind == "cop" for visit in visits):
        raise PlanError("a rehearsal needs a COP profile, along which to compare the estimates with the truth")
    end_s = visits[-1].time_s.max()
    return Timetable(visits, [change for change in _switches(plan, valve, mark_s) if change[0] < end_s], mark_s)


def _refuse_the_unforeseeable(plan: Plan, rig: Rig) -> None:
    schedule = plan.schedule
    if not rig.axes:
        raise PlanError("a rehearsal needs a rig with axes, to know when each trace is taken")
    if schedule.on_demand:
        raise PlanError("cycles on demand can't be rehearsed; give the times that you expect in schedule.at_s")
    if not (schedule.most_cycles or schedule.duration_s):
        raise PlanError("a rehearsal has no date; give schedule.duration_s or --cycles in place of an end")
    for profile in plan.all_profiles:
        if profile.kind in ("zop", "vrp") or profile.elevations_m:
            raise PlanError(f"profile {profile.name}: only profiles on level ground can be rehearsed")


def _next_slot(schedule: Schedule, slot: int, now_s: float) -> tuple[int, float]:
    """As in a real run, a moment is missed once the one after it is nearer. Return the slot taken, and its delay."""
    if schedule.interval_s:
        slot = max(slot, math.floor(now_s / schedule.interval_s + 0.5))
        return slot, slot * schedule.interval_s
    if not (delays := schedule.at_s):
        return slot, now_s
    slot = schedule.listed_slot(slot, now_s)
    return slot, delays[slot] if slot < len(delays) else math.inf


def _switches(plan: Plan, valve: str, mark_s: float) -> list[tuple[float, bool]]:
    asked = [(mark_s + action.at_s, action.on) for action in plan.actions if action.output == valve]
    switches: list[tuple[float, bool]] = []
    closes_s = None
    for time_s, on in [*sorted(asked, key=lambda action: action[0]), (math.inf, False)]:
        if closes_s is not None and (not on or closes_s <= time_s):
            switches.append((min(time_s, closes_s), False))
            closes_s = None
        if on and closes_s is None:
            switches.append((time_s, True))
            closes_s = time_s + (plan.water.max_open_s or math.inf)
    return switches
