"""Checks a plan against an installation before anything moves, and estimates its duration and size."""

from dataclasses import replace

from acquisition.devices.radar_feed import radar_capabilities
from acquisition.schedule.estimate import Estimate, estimate
from acquisition.schedule.radar_readings import QUANTITIES, RADAR_SENSOR, measuring_method
from drivers import registry
from drivers.winch_warning import winch_warnings
from gantry.route import RadarCapabilities, Route
from interpretation.analysis.options import make_settings
from interpretation.analysis.versions import NO_METHOD
from survey_model.clock import Clock
from survey_model.config import Config
from survey_model.errors import DeviceError, InputError, PlanError
from survey_model.plan import Plan


def check_plan(plan: Plan, config: Config, now_s: float) -> Estimate:
    """Refuse, with a `PlanError`, what this installation can't carry out."""
    _check_settings(plan, config, now_s)
    capabilities = _radar_capabilities(plan, config)
    route = Route(config.rig, plan, capabilities) if config.rig.axes and config.watch is None else None
    found = estimate(plan, config, route, now_s)
    if route is None or config.rig.motion is None:
        return found
    driver = registry.load(config.devices[config.rig.motion].driver)
    return replace(found, warnings=[*found.warnings, *winch_warnings(config.rig, driver)])


def _check_settings(plan: Plan, config: Config, now_s: float) -> None:
    if not plan.profiles and config.watch is None:
        raise PlanError("the plan has no [[profiles]]")
    switched = [("an action", action.output) for action in plan.actions]
    for who, output in switched + [(f"rule {rule.name}", output) for rule in plan.rules for output in rule.switch]:
        if output not in config.rig.outputs:
            raise PlanError(
                f"{who} switches {output}, and the rig's outputs are: {', '.join(config.rig.outputs) or 'none'}"
            )
    _check_radar_rules(plan)
    if config.rig.fixed and (moving := [profile.name for profile in plan.profiles if profile.stations > 1]):
        raise PlanError(f"the rig's antennas are fixed, so profile {moving[0]} must be a cop with fixed = true")
    if plan.schedule.end and plan.schedule.end.timestamp() <= now_s:
        raise PlanError(f"the schedule's end, {plan.schedule.end.isoformat()}, is past")
    schedule = plan.schedule
    counts_from_start = plan.actions or schedule.at_s or schedule.duration_s
    if schedule.start and schedule.start.timestamp() < now_s - 60 and counts_from_start and schedule.when_late != "run":
        raise PlanError(
            f"the schedule's start, {schedule.start.isoformat()}, is past, and the plan's times count from it"
        )
    if plan.analysis.method != NO_METHOD:
        try:
            make_settings(plan.analysis.method, plan.analysis.settings)
        except InputError as error:
            raise PlanError(str(error)) from None


def _check_radar_rules(plan: Plan) -> None:
    """A rule that waits for a result that never comes would leave the experiment at its step."""
    method = plan.analysis.method
    given = QUANTITIES.get(measuring_method(plan).replace("-", "_"), {})
    lines = {profile.name for profile in plan.all_profiles if profile.kind == "cop"}
    for rule in plan.rules:
        sensor, _, line = rule.sensor.partition(":")
        if not rule.switch or sensor != RADAR_SENSOR:
            continue
        if rule.quantity not in given:
            offered = ", ".join(given) or "none"
            raise PlanError(f"rule {rule.name} needs {rule.quantity}, and the results of {method} are: {offered}")
        if (line and lines and line not in lines) or (not line and len(lines) > 1):
            raise PlanError(f'rule {rule.name} must name one COP profile, as in sensor = "radar:{min(lines)}"')


def _radar_capabilities(plan: Plan, config: Config) -> RadarCapabilities | None:
    if config.watch is not None:
        return None
    rig = config.rig
    radar = registry.create(rig.radar, config.devices[rig.radar], Clock())
    controller = registry.create(rig.motion, config.devices[rig.motion], Clock()) if rig.axes and rig.motion else None
    capabilities = radar_capabilities(radar, controller)
    for profile in plan.all_profiles:
        try:
            capabilities.check(plan.radar_for(profile))
        except (DeviceError, PlanError) as error:
            raise PlanError(f"profile {profile.name}: {error}") from None
    return capabilities
