import json
from pathlib import Path

import pytest

from tests.support.cli import wetfront

PLAN = Path(__file__).parents[3] / "examples/plans/multi-step.toml"
COLUMN = "[domain]\ncell_width_m = 4.0\ncell_height_m = 0.01\n[[sprinklers]]\nflux_mm_min = 1.0\n"


def rehearse(folder, cycles, scenario=COLUMN, plan=PLAN, check=True):
    (folder / "soil.toml").write_text(scenario, encoding="utf-8")
    options = ["--out", folder / "out", "--cycles", cycles, "--no-figures"]
    done = wetfront("simulate", folder / "soil.toml", plan, *options, check=check)
    return json.loads((folder / "out/report.json").read_text(encoding="utf-8")) if check else done


def test_a_longer_plan_is_shown_to_constrain_the_soil_better(tmp_path):
    short, long = rehearse(tmp_path, 4), rehearse(tmp_path, 50)
    assert [one["message"].split(":")[0] for one in long["switches"]] == [
        "rule start switches low on",
        "rule step up switches low off",
        "rule step up switches high on",
        "rule drain switches high off",
    ]
    assert "unconstrained" in short["parameters"][-1]["flags"]
    for before, after in zip(short["parameters"], long["parameters"], strict=True):
        assert after["low"] < after["truth"] < after["high"] and after["share_of_prior"] < before["share_of_prior"]
    assert "| COP | 1 | 1 | ks_mm_min | 46 |" in (tmp_path / "out/report.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("scenario", "method", "cause"),
    [(COLUMN + "valve = false\n", "hydraulics", "follow the valve"), (COLUMN, "timelapse", "only with method")],
)
def test_water_that_it_cant_follow_is_refused(tmp_path, scenario, method, cause):
    plan = tmp_path / "plan.toml"
    plan.write_text(PLAN.read_text(encoding="utf-8").replace('"hydraulics"', f'"{method}"'), encoding="utf-8")
    assert cause in rehearse(tmp_path, 4, scenario, plan, check=False).stderr
