"""Estimates a plan's duration, number of traces and disk use."""

import math
from dataclasses import dataclass
from typing import Any

from acquisition.schedule.plan_warnings import plan_warnings
from gantry.route import Route
from interpretation.analysis.versions import NO_METHOD
from survey_model.config import Config
from survey_model.plan import Plan
from survey_model.profiles import Profile
from survey_model.records import BLOCK_REAL_S, BLOCK_TRACES

# Stored bytes beyond the samples themselves, from the layout of the records.
_BYTES_PER_TRACE = 80
_BYTES_PER_BLOCK = 1_000
_BYTES_PER_PROFILE = 3_000
_BYTES_PER_ENCODER_SECOND = 512 * 12
_RESULT_BYTES_PER_TRACE = 700
_PAGE_SLACK = 1.15
_CYCLES_TIMED = 8


@dataclass(frozen=True)
class Estimate:
    """Totals are None for a run with no end. Where the pace can vary they are for the quickest."""

    profiles: list[dict[str, Any]]
    cycle_time_s: float | None
    traces_per_cycle: int
    disk_per_cycle_mb: float
    cycles: int | None
    traces: int | None
    duration_s: float | None
    disk_mb: float | None
    warnings: list[str]


def estimate(plan: Plan, config: Config, route: Route | None, now_s: float) -> Estimate:
    """There is no route where a person pulls the antennas, or a folder is watched."""
    cycle_time = max(map(route.cycle_time_s, _cycles_to_time(plan))) if route else None
    sizes = {id(profile): _size(profile, plan, config, route) for profile in plan.all_profiles}
    count = _most_cycles(plan, cycle_time, now_s)
    repeats = {id(one): None if count is None else _repeats(one, count) for one in plan.all_profiles}
    first = plan.profiles_in(plan.first_cycle)
    return Estimate(
        profiles=[_outline(profile, route) for profile in first],
        cycle_time_s=cycle_time,
        traces_per_cycle=sum(sizes[id(profile)][0] for profile in first),
        disk_per_cycle_mb=sum(sizes[id(profile)][1] for profile in first),
        cycles=count,
        traces=None if count is None else sum(traces * (repeats[key] or 0) for key, (traces, _) in sizes.items()),
        duration_s=_duration_s(plan, count, cycle_time, now_s),
        disk_mb=None if count is None else sum(size * (repeats[key] or 0) for key, (_, size) in sizes.items()),
        warnings=plan_warnings(plan, config, route, cycle_time, count, _longest_run_s(plan, cycle_time, now_s)),
    )


def _cycles_to_time(plan: Plan) -> list[int]:
    """Return an odd and an even cycle or, where cycles differ, those with the most stations."""
    if all(profile.cycles is None for profile in plan.profiles):
        return [plan.first_cycle + 1, plan.first_cycle + 2]
    named = sorted({cycle for profile in plan.profiles for cycle in sorted(profile.cycles or {1})[:2]})[:200]
    return sorted(named, key=lambda cycle: -sum(one.stations for one in plan.profiles_in(cycle)))[:_CYCLES_TIMED]


def _repeats(profile: Profile, cycles: int) -> int:
    return cycles if profile.cycles is None else sum(cycle < cycles for cycle in profile.cycles)


def _size(profile: Profile, plan: Plan, config: Config, route: Route | None) -> tuple[int, float]:
    """Return the traces and the megabytes of one pass."""
    radar, traces = plan.radar_for(profile), profile.stations
    seconds, encoders, bytes_per_sample = profile.length_m, 1, 4  # by hand: one wheel, at about 1 m/s
    if route:
        drive = route.forward(profile)
        seconds = route.duration_s(drive)
        encoders = sum(
            bool(axis.encoder and step) for axis, step in zip(config.rig.axes.values(), drive.step, strict=True)
        )
        if route.radar.mode != "free":
            bytes_per_sample += 8  # room for a raw sweep
        elif plan.keep_between_stations and drive.mode == "free":
            traces = math.ceil(seconds / radar.period_s)
    blocks = min(max(traces / BLOCK_TRACES, seconds / BLOCK_REAL_S), traces)
    raw = (
        traces * (bytes_per_sample * radar.samples + _BYTES_PER_TRACE)
        + blocks * _BYTES_PER_BLOCK
        + seconds * encoders * _BYTES_PER_ENCODER_SECOND
    )
    results = 0 if plan.analysis.method == NO_METHOD else profile.stations * _RESULT_BYTES_PER_TRACE
    return traces, (raw + _BYTES_PER_PROFILE + results) * _PAGE_SLACK / 1e6


def _span_s(plan: Plan, now_s: float) -> float:
    schedule = plan.schedule
    start_s = max(now_s, schedule.start.timestamp()) if schedule.start else now_s
    return max(
        min(schedule.duration_s or math.inf, schedule.end.timestamp() - start_s if schedule.end else math.inf), 0
    )


def _most_cycles(plan: Plan, cycle_time_s: float | None, now_s: float) -> int | None:
    span, period = _span_s(plan, now_s), max(plan.shortest_interval_s, cycle_time_s or 0.0)
    by_time = math.floor(span / period) + 1 if period and math.isfinite(span) else None
    return min((count for count in (by_time, plan.schedule.most_cycles) if count), default=None)


def _duration_s(plan: Plan, cycles: int | None, cycle_time_s: float | None, now_s: float) -> float | None:
    schedule, each = plan.schedule, cycle_time_s or 0.0
    if cycles is None or schedule.on_demand or not (each or schedule.interval_s or schedule.at_s):
        return None
    last_start = (
        schedule.at_s[min(cycles, len(schedule.at_s)) - 1]
        if schedule.at_s
        else (cycles - 1) * max(schedule.interval_s or 0, each)
    )
    return min(last_start, _span_s(plan, now_s)) + each


def _longest_run_s(plan: Plan, cycle_time_s: float | None, now_s: float) -> float | None:
    """Return how long the run can last. Where a rule or a person sets the pace, only its end limits that."""
    if cycle_time_s is None:
        return None
    if not (any(rule.hold for rule in plan.rules) or plan.paces or plan.schedule.on_demand):
        return _duration_s(plan, _most_cycles(plan, cycle_time_s, now_s), cycle_time_s, now_s)
    span_s = _span_s(plan, now_s)
    return span_s + cycle_time_s if math.isfinite(span_s) else None


def _outline(profile: Profile, route: Route | None) -> dict[str, Any]:
    first, last = (profile.antennas_m(station).round(4).tolist() for station in (0, profile.stations - 1))
    outline = {"name": profile.name, "kind": profile.kind, "stations": profile.stations}
    outline |= {"tx_m": [first[:3], last[:3]], "rx_m": [first[3:], last[3:]]}
    if route:
        drive = route.forward(profile)
        outline |= {"mode": drive.mode, "speed_m_s": drive.speed_m_s, "time_s": route.duration_s(drive)}
    return outline
