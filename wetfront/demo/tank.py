"""The demo's rig, and its surveys of an irrigated sand tank."""

from typing import Any

from hil_sim.grounds import TankSpec
from survey_model.config import Config
from survey_model.plan import Plan, make_plan
from survey_model.rig import DeviceConfig, Rig, gantry_rig

SITE = "demo"
DEFAULT_CYCLES = 100
SPRINKLERS_MM_MIN = {"low": 2.0, "high": 8.0}
_OFFSETS = {"offsets_m": (0.16, 1.00), "step_m": 0.01}


def demo_config() -> Config:
    """Return the demo's installation, for checking plans. Its ports are placeholders."""
    rig = gantry_rig()
    encoders = {axis.encoder: {"driver": "qsb", "port": "none", "counts_per_m": 1} for axis in rig.axes.values()}
    devices = {
        rig.motion: {"driver": "grbl", "port": "none"},
        rig.radar: {"driver": "spidar", "host": "localhost"},
    } | encoders
    return Config(
        site=SITE, rig=rig, devices={str(name): DeviceConfig.model_validate(one) for name, one in devices.items()}
    )


def tank_plan(cycles: int = DEFAULT_CYCLES, irrigated: bool = True) -> Plan:
    """Return the interleaved survey of Lytle (2019), with the sand's depth and relation, and the sprinkler's rate."""
    tank = TankSpec()
    profiles: list[dict[str, Any]] = [
        {
            "name": "CMP",
            "kind": "cmp",
            "midpoint_m": (2.0, 1.75),
            "grid": {"count": (1, 3), "spacing_m": (0, 0.25)},
            **_OFFSETS,
        },
        {"name": "COP", "kind": "cop", "start_m": (2.0, 1.5), "end_m": (2.0, 2.5), "offset_m": 0.16, "step_m": 0.01},
    ]
    sprinkler = {"irrigation_mm_min": tank.flux_mm_min} if irrigated else {}
    return make_plan(
        {
            "name": "Irrigated sand tank",
            "profiles": profiles,
            "schedule": {"cycles": cycles},
            "actions": [{"at_s": 60, "output": "irrigation", "on": True}] if irrigated else [],
            "water": {"max_open_s": 1800},
            "analysis": {"method": "timelapse", "reflector_depth_m": tank.depth_m, "relation": "ferre"} | sprinkler,
        }
    )


def multi_step_plan() -> Plan:
    """Return an infiltration whose rules step its flux and end it, each once the storage is steady."""
    steady = {"sensor": "radar", "quantity": "storage_change_mm", "stale_s": 300}
    step = steady | {"steady_within": 1.5, "change_over_s": 300, "max_open_s": 1800}
    start = steady | {"steady_within": 1.0, "change_over_s": 100, "max_open_s": 3600}
    gather = {"name": "CMP", "kind": "cmp", "midpoint_m": (2.0, 2.0), **_OFFSETS}
    line = {"name": "COP", "kind": "cop", "start_m": (2.0, 1.7), "end_m": (2.0, 2.3), "offset_m": 0.16, "step_m": 0.02}
    return make_plan(
        {
            "name": "Multi-step infiltration",
            "profiles": [gather | {"step_m": 0.02, "cycles": [0]}, line],
            "schedule": {"cycles": 75, "interval_s": 60},
            "rules": [
                start | {"name": "start", "switch": {"low": True}},
                step | {"name": "step up", "after": "start", "switch": {"low": False, "high": True}},
                step | {"name": "drain", "after": "step up", "switch": {"high": False}},
            ],
            "analysis": {
                "method": "hydraulics",
                "reflector_depth_m": 0.6,
                "relation": "ferre",
                "sprinklers_mm_min": SPRINKLERS_MM_MIN,
            },
        }
    )


def two_sprinkler_rig() -> Rig:
    return gantry_rig(outputs={"low": {"device": "gantry"}, "high": {"device": "gantry", "channel": "mist"}})
