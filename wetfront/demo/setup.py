"""Chooses a demo's simulated rig and ground, and its plan."""

import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hil_sim.spec import SimSpec
from interpretation.analysis.options import parse_options
from interpretation.method import find_method
from storage.db.recovery.opening import read_log
from storage.formats.index.index_file import read_index
from survey_model.errors import InputError, explain
from survey_model.plan import Plan, load_plan
from survey_model.rig import Rig
from wetfront.demo.replay import derive_replay
from wetfront.demo.tank import DEFAULT_CYCLES, SPRINKLERS_MM_MIN, multi_step_plan, tank_plan, two_sprinkler_rig

_SET_UP_S = 600.0
"""A replay's clock starts this long before the index's first time, for homing."""
_BY_HAND_S = 30.0
_WAIT_GRID = {"count": (3, 1), "spacing_m": (0.25, 0)}
_MAX_SPEED = 50.0


@dataclass(frozen=True)
class DemoOptions:
    """The demo's options. `options` are the method's, as words of the command line."""

    data: Path
    speed: float = 1.0
    cycles: int | None = None
    replay: Path | None = None
    scenario: str | None = None
    plan: Path | None = None
    rehearsal: Path | None = None
    method: str | None = None
    options: list[str] = field(default_factory=list)
    radar: str = "spidar"
    controller: str = "grbl"
    by_hand: bool = False
    wait: bool = False


@dataclass(frozen=True)
class DemoSetup:
    spec: SimSpec
    plan: Plan
    speed: float
    start_s: float | None = None
    rows: dict[tuple[int, str], int] = field(default_factory=dict)
    """Of a replay: the index's row for each cycle and profile."""
    answers_prompts: bool = True


def set_up_demo(demo_options: DemoOptions) -> DemoSetup:
    own_plan = demo_options.rehearsal or (demo_options.plan and demo_options.scenario != "hydraulics")
    if sum(map(bool, (demo_options.replay, demo_options.scenario, own_plan, demo_options.by_hand))) > 1:
        raise InputError("give only one of --replay, --scenario, --by-hand, and --plan or --rehearsal")
    if demo_options.wait and not demo_options.by_hand:
        raise InputError("--wait needs --by-hand: only a hand-pulled survey has prompts to wait for")
    spec: dict[str, Any] = {"radar": demo_options.radar, "controller": demo_options.controller}
    try:
        if demo_options.replay or demo_options.scenario not in (None, "tank", "hydraulics"):
            return _replay(demo_options, spec)
        return _tank(demo_options, spec)
    except ValidationError as error:
        raise InputError(explain(error)) from None


def _tank(demo_options: DemoOptions, spec: dict[str, Any]) -> DemoSetup:
    plan = tank_plan(DEFAULT_CYCLES, irrigated=not demo_options.by_hand)
    if demo_options.scenario == "hydraulics":
        plan = multi_step_plan()
        spec |= {"rig": two_sprinkler_rig(), "ground": {"kind": "flow", "sprinklers": SPRINKLERS_MM_MIN}}
        if demo_options.controller == "grbl":  # its stock build switches only one output
            spec["controller"] = "grblhal"
    plan = load_plan(demo_options.plan) if demo_options.plan else plan
    if demo_options.rehearsal:
        spec["ground"] = {"kind": "rehearsal", "folder": demo_options.rehearsal.resolve()}
        with read_log(demo_options.rehearsal) as log:
            plan = plan if demo_options.plan else log.run().plan
    if demo_options.cycles:
        plan = plan.changed(schedule=plan.schedule.model_dump() | {"cycles": demo_options.cycles})
    if demo_options.by_hand:
        # With no gantry there is no valve to open, so the tank starts wet and drains; and one person pulls only COPs.
        spec |= {
            "rig": Rig(motion=None, wheel="wheel", antenna_mhz=1000, radar_lag_s=0.012),
            "ground": {"kind": "tank", "draining": True},
        }
        lines = [profile.model_dump() for profile in plan.profiles if profile.kind == "cop"]
        if demo_options.wait:  # the user sets the pace, so no cycle is scheduled that they could miss
            lines = [line | {"name": "Line", "grid": _WAIT_GRID, "shift_m": (-0.25, 0)} for line in lines]
        schedule = plan.schedule.model_dump() | {"interval_s": None if demo_options.wait else _BY_HAND_S}
        plan = plan.changed(name="Draining sand tank", profiles=lines, schedule=schedule)
    plan = _with_analysis(plan, plan.analysis.method, plan.analysis.settings, demo_options)
    return DemoSetup(
        SimSpec.model_validate(spec), plan, min(demo_options.speed, _MAX_SPEED), answers_prompts=not demo_options.wait
    )


def _replay(demo_options: DemoOptions, spec: dict[str, Any]) -> DemoSetup:
    index, method, settings = demo_options.replay, "timelapse", {}
    if index is None:
        from hil_sim.scenes import write_scene

        scene = write_scene(str(demo_options.scenario), demo_options.data / "scene", demo_options.cycles)
        index, method, settings = scene.index, scene.method, scene.settings
        shutil.copy(index.with_name("truth.csv"), demo_options.data)
    index = index / "index.csv" if index.is_dir() else index
    rows = read_index(index)
    replay = derive_replay(rows, demo_options.speed, demo_options.cycles)
    spec |= {
        "rig": replay.rig,
        "ground": {"kind": "replay", "index": index.resolve()},
        "radar_lag_s": 0.0,
        "points_per_s": 1e8,
    }
    plan = _with_analysis(replay.plan, method, settings, demo_options)
    if demo_options.scenario:
        plan = plan.changed(name=f"Demo of the {demo_options.scenario} method")
    return DemoSetup(SimSpec.model_validate(spec), plan, replay.speed, rows[0].time_s - _SET_UP_S, replay.rows)


def _with_analysis(plan: Plan, method: str, settings: dict[str, Any], demo_options: DemoOptions) -> Plan:
    if demo_options.method not in (None, method):
        method, settings = str(demo_options.method), {}
    given = parse_options(find_method(method), demo_options.options) if demo_options.options else {}
    return plan.changed(analysis={"method": method} | settings | given)
