"""A rehearsal small enough for a test: a shallow tank, 500 MHz antennas and a few short cycles."""

from hil_sim.forward_model.scenario import Scenario
from survey_model.plan import make_plan

SCENARIO = {
    "name": "small tank",
    "domain": {"from_m": 1.4, "to_m": 2.6, "depth_m": 0.6, "cell_width_m": 0.1, "cell_height_m": 0.01},
    "sprinklers": [{"flux_mm_min": 3.6}],
    "waves": {"cells_per_wavelength": 6, "margin_m": 0.2},
}
COP = {"name": "COP", "kind": "cop", "start_m": [2, 1.875], "end_m": [2, 2.125], "offset_m": 0.2, "step_m": 0.025}
CMP = {"name": "CMP", "kind": "cmp", "midpoint_m": [2, 2], "offsets_m": [0.2, 0.9], "step_m": 0.05}
PLAN = {
    "name": "small survey",
    "profiles": [CMP, COP],
    "schedule": {"cycles": 16, "interval_s": 45},
    "radar": {"window_ns": 30, "dt_ns": 0.2, "antenna_mhz": 500},
    "actions": [{"at_s": 60, "output": "irrigation", "on": True}],
    "analysis": {"reflector_depth_m": 0.6, "relation": "ferre"},
}


def small_scenario(**changes):
    return Scenario(**SCENARIO | changes)


def small_plan(**changes):
    return make_plan(PLAN | changes)
