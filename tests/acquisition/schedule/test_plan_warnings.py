from pathlib import Path

import pytest

from acquisition.schedule.checks import check_plan
from survey_model.config import load_config
from survey_model.plan import load_plan, make_plan
from wetfront.cli.init import init
from wetfront.demo.tank import demo_config, tank_plan

EXAMPLES = Path(__file__).parents[3] / "examples" / "plans"
LINE = {"name": "COP", "kind": "cop", "start_m": [2, 1.5], "end_m": [2, 2.5], "offset_m": 0.16, "step_m": 0.01}
PLAN = {
    "profiles": [LINE],
    "schedule": {"cycles": 10, "interval_s": 60},
    "water": {"max_open_s": 300},
    "analysis": {"method": "timelapse", "reflector_depth_m": 0.6},
}


def warnings_of(plan, config=None):
    return check_plan(plan, config or demo_config(), 0.0).warnings


def valve(*switches):
    return {"actions": [{"at_s": at_s, "output": "irrigation", "on": on} for at_s, on in switches]}


def rule(on, **more):
    reading = {"name": "r", "sensor": "s", "quantity": "q", "above": 1, "stale_s": 600}
    return {"rules": [reading | {"switch": {"irrigation": on}} | more]}


def analysis(**settings):
    return {"analysis": PLAN["analysis"] | settings}


def test_the_demo_and_the_examples_get_no_warning():
    for plan in (
        make_plan(PLAN | valve((60, True), (120, False))),
        make_plan(PLAN | valve((60, False)) | rule(True)),
        make_plan(PLAN | valve((60, True), (90, True)) | rule(False)),
        make_plan(PLAN | valve((60, True)) | rule(False, max_open_s=100) | {"water": {}}),
        tank_plan(),
        load_plan(EXAMPLES / "interleaved.toml"),
    ):
        assert warnings_of(plan) == []


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (valve((600, True)), "at_s = 600, but the run ends after about 54"),
        (valve((500, True), (700, False)), "closes early"),
        (valve((60, True), (60, False)), "the same time"),
        (valve((60, True), (90, True)), "already on"),
        (valve((60, False)), "no action has switched it on"),
        (valve((0, True), (400, False)), "water.max_open_s closes it 100 s earlier"),
        (valve((600, True)) | rule(False), "so it never opens"),
        (valve((60, False)) | rule(False), "no action has switched it on"),
        (valve((0, True), (200, False)) | rule(False, max_open_s=150), "a rule's max_open_s closes it 50 s earlier"),
        (analysis(reflector_depth_m=60), "analysis.reflector_depth_m is 60 m: its reflection takes at least 706 ns"),
        (analysis(reflector_depth_m=1.2), "in wet soil"),
        (analysis(reflector_depth_m=0.006), "less than a wavelength"),
        (analysis(baseline_cycles=[0, 10]), "analysis.baseline_cycles names cycle 10"),
        ({"analysis": {}}, "reflector_depth_m is missing, so timelapse's water contents will be flagged"),
        ({"analysis": {"method": "borehole"}}, "zop or vrp"),
        ({"schedule": {"cycles": 10, "interval_s": None}}, "schedule.interval_s is empty"),
        ({"schedule": {"duration_s": 86_400}}, "schedule.interval_s is empty"),
        ({"schedule": {"duration_s": 60, "interval_s": 600}}, "only one cycle"),
        (
            {"schedule": {"interval_s": 60, "start": "2099-01-02T00:00Z", "end": "2099-01-01T00:00Z"}},
            "schedule.end isn't after",
        ),
        ({"schedule": {"at_s": [0, 60, 600], "duration_s": 100}}, "from 600 s"),
        ({"schedule": {"at_s": [0, 1]}}, "1 s apart"),
        ({"schedule": {"at_s": [0, 60], "cycles": 1}}, "before all of schedule.at_s"),
        ({"schedule": {"cycles": 2, "after_mark": True, "cycles_before_mark": 2}}, "ends before the mark"),
        ({"profiles": [LINE, LINE | {"name": "Late", "cycles": [10]}]}, "profile Late is never taken"),
        ({"radar": {"dt_ns": 0.5}}, "radar.dt_ns is 0.5"),
        ({"radar": {"lead_ns": 30}, "analysis": {"method": "none"}}, "radar.lead_ns"),
        (
            {"rules": [{"name": "r", "sensor": "s", "quantity": "q", "above": 1, "below": 2, "hold": True}]},
            "always in force",
        ),
    ],
)
def test_an_implausible_or_ineffective_value_gets_one_warning_that_names_it(change, expected):
    [warning] = warnings_of(make_plan(PLAN | change))
    assert expected in warning


def test_a_late_action_gets_no_warning_where_a_person_sets_the_pace():
    assert warnings_of(make_plan(PLAN | valve((9000, True)) | {"schedule": {"on_demand": True, "cycles": 2}})) == []


@pytest.mark.parametrize("rig", ["gantry", "by-hand", "watch"])
def test_init_takes_the_reflectors_depth_or_asks_for_it_and_so_does_check(tmp_path, capsys, rig):
    def written(name, depth_m):
        init(tmp_path / name, rig, reflector_depth=depth_m)
        return load_plan(tmp_path / name / "plan.toml"), load_config(tmp_path / name / "wetfront.toml")

    plan, config = written("deep", 1.5)
    assert plan.analysis.settings == {"reflector_depth_m": 1.5}
    assert warnings_of(plan, config) == []
    assert "time-shift" not in capsys.readouterr().out
    [warning] = warnings_of(*written("unknown", None))
    for text in (warning, capsys.readouterr().out):
        assert "reflector_depth_m" in text and "time-shift" in text
