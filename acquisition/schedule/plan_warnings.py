"""Warnings about a plan that is valid, but holds a value that is implausible or would have no effect.

Each warning is one sentence that names the plan's key. None stops a run.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from acquisition.schedule.progress import RunProgress
from acquisition.schedule.radar_readings import OF_THE_FRONT, RADAR_SENSOR, measuring_method
from acquisition.schedule.water import WaterIntent
from gantry.route import Route
from interpretation.analysis.options import make_settings
from interpretation.analysis.versions import NO_METHOD
from survey_model.base import C_M_NS
from survey_model.config import Config
from survey_model.plan import Plan

_DRY_SOIL_M_NS = 0.17
"""The highest usual radar velocity in soil: dry sand, with a permittivity of 3."""
_WET_SOIL_M_NS = 0.075
"""The velocity at θ = 0.29 by Topp's equation, which an infiltration experiment often reaches."""
_TYPICAL_SOIL_M_NS = 0.1
_MAX_DEPTH_WAVELENGTHS = 100
_MIN_SAMPLES_A_PERIOD = 4
"""A pulse's spectrum reaches about twice the antennas' frequency, and sampling must be twice as fast as that."""
_SAME_SPEED = 0.999
"""The share of the requested speed above which a difference is only rounding."""
_PROFILES_NEEDED = {
    "timelapse": ("cop", "cmp", "warr"),
    "hydraulics": ("cop",),
    "time-shift": ("cop",),
    "groundwave": ("cop",),
    "macropores": ("cop",),
    "lateral-flow": ("cop",),
    "borehole": ("zop", "vrp"),
    "waveguide": ("cmp", "warr"),
}


def plan_warnings(
    plan: Plan, config: Config, route: Route | None, cycle_time_s: float | None, cycles: int | None, run_s: float | None
) -> list[str]:
    """`cycles` is the most that the run can take, and `run_s` the longest that it lasts. None means no known limit."""
    warnings = [
        *_schedule(plan, cycle_time_s),
        *_actions(plan, run_s),
        *_rules(plan, cycle_time_s),
        *_profiles(plan, route, cycles),
        *(_radar(plan, config) if config.watch is None else ()),
        *_analysis(plan, cycles),
        *(_reflector(plan, config) if measuring_method(plan) == "timelapse" else ()),
    ]
    return list(dict.fromkeys(warnings))


def _schedule(plan: Plan, cycle_time_s: float | None) -> Iterator[str]:
    schedule = plan.schedule
    if schedule.start and schedule.end and schedule.end <= schedule.start:
        yield "schedule.end isn't after schedule.start, so the run has no time for its cycles"
    if cycle_time_s and 0 < plan.shortest_interval_s < cycle_time_s:
        yield (
            f"a cycle takes {cycle_time_s:.1f} s, longer than the interval of {plan.shortest_interval_s:g} s: "
            "some will be missed"
        )
    if cycle_time_s and not (schedule.interval_s or schedule.at_s or schedule.on_demand):
        # A plan that was dumped from a model has every key, and so tells nothing by an empty one.
        left_empty = schedule.model_fields_set & {"interval_s", "at_s"} == {"interval_s"}
        if left_empty or not schedule.cycles:
            yield f"schedule.interval_s is empty, so cycles run back to back, one every {cycle_time_s:.1f} s"
    if schedule.duration_s and not plan.paces and (schedule.interval_s or 0) > schedule.duration_s:
        yield "schedule.interval_s is longer than schedule.duration_s, so only one cycle is taken"
    delays = schedule.at_s or ()
    if late := [delay for delay in delays if delay > (schedule.duration_s or math.inf)]:
        yield f"schedule.at_s goes on after schedule.duration_s, so the cycles from {late[0]:g} s aren't taken"
    if schedule.cycles and delays and schedule.cycles < len(delays) + schedule.cycles_before_mark:
        yield f"schedule.cycles ends the run after {schedule.cycles} cycles, before all of schedule.at_s are taken"
    if schedule.cycles and schedule.cycles_before_mark >= schedule.cycles:
        yield "schedule.cycles_before_mark uses up schedule.cycles, so the run ends before the mark"
    gap_s = min((later - earlier for earlier, later in pairwise(delays) if later > earlier), default=math.inf)
    if cycle_time_s and gap_s < cycle_time_s and schedule.when_late == "skip":
        yield f"schedule.at_s has cycles {gap_s:g} s apart, and a cycle takes {cycle_time_s:.1f} s: some will be late or missed"


def _actions(plan: Plan, run_s: float | None) -> Iterator[str]:
    water = WaterIntent.of(plan, RunProgress())
    if any(action.on and water.limit_s(action.output) == math.inf for action in water.actions):
        yield "the plan opens an output and sets no limit: give max_open_s under [water]"
    opened_s: dict[str, float] = {}
    for action in water.actions:
        max_open_s = water.limit_s(action.output)
        by_rules = {rule.switch.get(action.output) for rule in water.rules}  # what a rule may have done in between
        what = f"actions: {action.output} is switched {'on' if action.on else 'off'} at at_s = {action.at_s:g}"
        open_s = action.at_s - opened_s[action.output] if action.output in opened_s else None
        if run_s is not None and action.at_s > run_s and (action.on or open_s is not None):
            effect = "so it never opens" if action.on else "so it closes early, with the run"
            yield f"{what}, but the run ends after about {run_s:.0f} s, {effect}"
            return
        if action.on and open_s is not None and open_s < max_open_s and False not in by_rules:
            yield f"{what}, when it is already on"
        elif action.on:
            opened_s[action.output] = action.at_s
        elif opened_s.pop(action.output, None) is None and True not in by_rules:
            yield f"{what}, but no action has switched it on"
        elif open_s == 0:
            yield f"{what}, the same time at which it is switched on, so it never opens"
        elif open_s is not None and open_s > max_open_s:
            key = "water.max_open_s" if max_open_s == plan.water.max_open_s else "a rule's max_open_s"
            yield f"{what}, but {key} closes it {open_s - max_open_s:g} s earlier"


def _rules(plan: Plan, cycle_time_s: float | None) -> Iterator[str]:
    between_s = max(plan.schedule.interval_s or 0, cycle_time_s or 0, *(one.interval_s for one in plan.paces.values()))
    has_gather = not plan.profiles or any(profile.kind in ("cmp", "warr") for profile in plan.profiles)
    for rule in plan.rules:
        if rule.quantity in OF_THE_FRONT and not (has_gather or plan.analysis.settings.get("baseline")):
            yield f"rule {rule.name} needs the front, which is flagged without a ground wave: add a CMP to cycle 0"
        if rule.switch and rule.sensor.startswith(RADAR_SENSOR) and (rule.stale_s or 0) < 2 * between_s:
            yield (
                f"rule {rule.name} has stale_s = {rule.stale_s:g}, and results come every {between_s:.0f} s: "
                "one late pass would close its outputs"
            )
        if rule.above is not None and rule.below is not None and rule.above < rule.below:
            yield f"rule {rule.name} is always in force: every value is above {rule.above:g} or below {rule.below:g}"


def _profiles(plan: Plan, route: Route | None, cycles: int | None) -> Iterator[str]:
    for profile in plan.all_profiles:
        if (short_m := profile.length_m - (profile.stations - 1) * profile.step_m) > 0.02 * profile.step_m:
            yield f"profile {profile.name} is no whole number of steps, and ends {short_m * 1000:.0f} mm early"
        if cycles and profile.cycles and min(profile.cycles) >= cycles:
            yield f"profile {profile.name} is never taken: its cycles come after the run's last, which is {cycles - 1}"
        asked = profile.speed_m_s or plan.speed_m_s
        drive = route.forward(profile) if route else None
        if route and drive and drive.mode == "pulsed" and asked and drive.speed_m_s < _SAME_SPEED * asked:
            yield (
                f"profile {profile.name} is driven at {drive.speed_m_s:.3g} m/s, not {asked:g}: the controller needs "
                f"{route.radar.min_pulse_interval_s:g} s between pulses"
            )


def _radar(plan: Plan, config: Config) -> Iterator[str]:
    for profile in plan.profiles:
        radar = plan.radar_for(profile)
        key = f"profiles.{profile.name}.radar" if profile.radar else "radar"
        antenna_mhz = radar.antenna_mhz or config.rig.antenna_mhz
        if antenna_mhz and radar.dt_ns > (longest_ns := 1000 / antenna_mhz / _MIN_SAMPLES_A_PERIOD):
            yield f"{key}.dt_ns is {radar.dt_ns:g}, which aliases a {antenna_mhz:g} MHz pulse: use {longest_ns:.2g} or less"
        ends = (profile.antennas_m(station) for station in (0, profile.stations - 1))
        offset_m = max(math.dist(antennas[:3], antennas[3:]) for antennas in ends)
        if radar.lead_ns >= radar.window_ns:
            yield f"{key}.lead_ns fills the whole of window_ns, so each trace ends before its first break"
        elif offset_m / C_M_NS > radar.window_ns:
            yield (
                f"{key}.window_ns is {radar.window_ns:g}, and even the air wave needs {offset_m / C_M_NS:.0f} ns to cross "
                f"the {offset_m:.3g} m offset of profile {profile.name}"
            )


def _analysis(plan: Plan, cycles: int | None) -> Iterator[str]:
    method, kinds = plan.analysis.method, {profile.kind for profile in plan.profiles}
    if kinds and (needed := _PROFILES_NEEDED.get(method)) and kinds.isdisjoint(needed):
        yield f"analysis.method {method} is for {' or '.join(needed)} profiles, and the plan has none"
    settings = _settings(plan)
    for key in ("baseline_cycles", "baseline_cycle"):
        given = getattr(settings, key, None)
        if cycles and given is not None and (last := max(given) if isinstance(given, tuple) else given) >= cycles:
            yield f"analysis.{key} names cycle {last}, and the run's last cycle is {cycles - 1}"


def _reflector(plan: Plan, config: Config) -> Iterator[str]:
    settings, lines = _settings(plan), [profile for profile in plan.profiles if profile.kind == "cop"]
    depth_m = settings.reflector_depth_m
    if depth_m is None:
        if not settings.baseline and (lines or not plan.profiles):
            yield (
                "analysis.reflector_depth_m is missing, so timelapse's water contents will be flagged or empty: give the "
                'depth of the tank\'s base or buried plate, or use method = "time-shift", which needs no reflector'
            )
        return
    stated = f"analysis.reflector_depth_m is {depth_m:g} m"
    for radar, offset_m in [(plan.radar_for(line), line.offset_m) for line in lines] or [(plan.radar, 0.0)]:
        antenna_mhz = radar.antenna_mhz or config.rig.antenna_mhz
        wavelength_m = _TYPICAL_SOIL_M_NS * 1000 / antenna_mhz if antenna_mhz else math.nan
        path_m = math.hypot(2 * depth_m, offset_m)
        # The window of a watched folder's files is set in the radar's own program.
        recorded_ns = radar.window_ns - radar.lead_ns if config.watch is None else math.inf
        if path_m / _DRY_SOIL_M_NS > recorded_ns:
            yield (
                f"{stated}: its reflection takes at least {path_m / _DRY_SOIL_M_NS:.0f} ns, and radar.window_ns is "
                f"{radar.window_ns:g}"
            )
        elif path_m / _WET_SOIL_M_NS > recorded_ns:
            yield (
                f"{stated}: in wet soil its reflection takes about {path_m / _WET_SOIL_M_NS:.0f} ns, and would leave "
                f"the radar.window_ns of {radar.window_ns:g}"
            )
        elif depth_m > _MAX_DEPTH_WAVELENGTHS * wavelength_m:
            yield f"{stated}, far deeper than {antenna_mhz:g} MHz antennas reach in soil: is it in metres?"
        elif depth_m < wavelength_m:
            yield f"{stated}, less than a wavelength at {antenna_mhz:g} MHz, so its reflection overlaps the direct waves"


def _settings(plan: Plan) -> Any:
    method = plan.analysis.method
    return None if method == NO_METHOD else make_settings(method, plan.analysis.settings)
