"""The demo's rig, and its survey of an irrigated sand tank."""

from typing import Any

from hil_sim.grounds import TankSpec
from survey_model.config import Config
from survey_model.plan import Plan, make_plan
from survey_model.rig import DeviceConfig, gantry_rig

SITE = "demo"
DEFAULT_CYCLES = 100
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
