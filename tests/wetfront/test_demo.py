import csv
import json
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from acquisition.scan.clock_fit import ClockFit, Timing
from storage.db.database import RAW, Database
from storage.db.log import Log
from storage.formats.index.index_file import load_section, read_index
from survey_model.plan import load_plan
from survey_model.records import Kind
from tests.support.cli import wetfront
from tests.support.simulator import workbench
from tests.support.waiting import until
from wetfront import Client
from wetfront.demo.controller import DemoController
from wetfront.demo.replay import derive_replay
from wetfront.demo.runner import DemoRunner
from wetfront.demo.setup import DemoOptions, set_up_demo

PLANS = Path(__file__).parents[2] / "examples" / "plans"


def demo(data, *options):
    return wetfront("demo", "--exit", "--port", 0, "--data", data, *options)


def theta(path):
    """Return `theta_bulk` by cycle and position."""
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return np.array([float(row["theta_bulk"]) for row in rows]).reshape(int(rows[-1]["cycle"]) + 1, -1)


def test_the_demo_follows_the_tanks_water_and_check_predicts_its_size(tmp_path):
    assert "Dashboard: http://127.0.0.1:" in demo(tmp_path, "--cycles", 12, "--speed", 10).stdout
    found, true = theta(tmp_path / "timelapse.csv"), theta(tmp_path / "truth.csv")
    assert found.shape == (12, 101)
    assert np.sqrt(np.mean((found - true) ** 2)) < 0.015
    assert (found[-1] - found[0]).mean() == pytest.approx((true[-1] - true[0]).mean(), rel=0.2)
    assert (true[-1] - true[0]).mean() > 0.005
    foretold = json.loads(wetfront("check", tmp_path / "plans/demo.toml", "--json").stdout)
    assert foretold["traces"] == 12 * 356 <= json.loads(wetfront("verify", tmp_path, "--json").stdout)["traces"]
    assert 0.5 < sum(path.stat().st_size for path in tmp_path.glob("*.db")) / 1e6 / foretold["disk_mb"] < 1.1


def test_the_multi_step_experiment_steps_its_flux_by_itself_and_the_intervals_narrow(tmp_path):
    demo(tmp_path, "--scenario", "hydraulics", "--speed", 50, "--cycles", 46)
    assert load_plan(PLANS / "multi-step.toml").rules == load_plan(tmp_path / "plans/demo.toml").rules
    with Database(tmp_path / RAW) as database:
        log = Log(database)
        actions = [record.body for record in log.read(log.run().id, kind=Kind.EVENT, label="action")]
    steps = [(action.get("rule"), action["output"], action["on"]) for action in actions]
    assert steps[:3] == [("start", "low", True), ("step up", "low", False), ("step up", "high", True)]
    with (tmp_path / "hydraulic_parameters.csv").open(encoding="utf-8") as file:
        first, *_, last = (row for row in csv.DictReader(file) if row["parameter"] == "n")
    assert float(last["low"]) < 4.09 < float(last["high"])
    assert float(last["high"]) - float(last["low"]) < (float(first["high"]) - float(first["low"])) / 2


def test_a_replay_stores_each_recorded_trace_once_and_meets_the_reference_accuracy(shared, tmp_path):
    rows = [row for row in read_index(shared / "reference/tank/index.csv") if row.cycle < 8]
    options = ["--reflector-depth", "0.60", "--relation", "ferre", "--speed", 10, "--cycles", 8]
    demo(tmp_path, "--replay", shared / "reference/tank/index.csv", *options)
    with Database(tmp_path / RAW) as database:
        log = Log(database)
        sections = list(log.sections(log.run().id))
        assert log.head(log.run().id).traces == sum(len(section.samples) for section in sections)
    for row, section in zip(rows, sections, strict=True):
        np.testing.assert_array_equal(section.samples, load_section(row).samples)
        assert section.time_s.min() >= row.time_s
    error = theta(tmp_path / "timelapse.csv") - theta(shared / "reference/tank/truth.csv")[:8]
    assert np.sqrt(np.mean(error**2)) < 0.004


def test_a_real_gather_replays_on_a_rig_sized_to_fit_and_no_faster_than_is_safe(shared, tmp_path):
    done = demo(tmp_path, "--replay", shared / "field/dt1/gprpy-warr/index.csv", "--speed", 500)
    assert "running at 20" in done.stderr
    assert json.loads(wetfront("verify", tmp_path, "--json").stdout)["traces"] == 164


def test_a_replay_waits_and_slows_while_every_message_is_late_alike():
    with workbench(speed=3, drift_ppm=0) as bench:
        demo_controller = DemoController(bench.control, bench.clock, {(1, "COP"): 0}, [])

        def timing(late_s):
            fit = ClockFit(bench.clock)
            for report in [bench.control.report() for _ in range(3)]:
                fit.add(np.array([report["stamps_s"]["radar"]]), np.array([report["time_s"] + late_s]))
            return Timing({"radar": fit}, stations_per_s=25)

        assert [demo_controller.before_attempt(0, "COP", timing(0.02)) for _ in range(3)] == [False] * 3
        assert bench.clock.speed == 2
        assert demo_controller.before_attempt(0, "COP", timing(0.002))


@pytest.mark.parametrize("name", ["groundwave", "pipes", "hillslope"])
def test_any_index_gives_a_plan_with_a_station_for_each_trace(shared, name):
    rows = read_index(shared / "reference" / name / "index.csv")
    del rows[1]
    plan = derive_replay(rows, 10).plan
    planned = {
        (cycle, one.name): one.stations for cycle in range(plan.schedule.most_cycles) for one in plan.profiles_in(cycle)
    }
    assert planned == {(row.cycle, row.profile): len(load_section(row).samples) for row in rows}


def test_check_prints_the_papers_plans_and_refuses_one_that_leaves_the_rig(tmp_path):
    lines = wetfront("check", PLANS / "interleaved.toml").stdout
    assert "cycle time  11.4 s" in lines and "356 a cycle, 35,600 in 100 cycles" in lines and " MB at most" in lines
    assert "12 profiles" in wetfront("check", PLANS / "grid.toml").stdout
    (tmp_path / "far.toml").write_text((PLANS / "grid.toml").read_text().replace("[2.20, 3.50]", "[2.20, 4.50]"))
    refused = wetfront("check", tmp_path / "far.toml", check=False)
    assert (
        refused.returncode == 1
        and refused.stderr.count("\n") == 1
        and "profile Y6: it leaves the rig" in refused.stderr
    )


def test_by_hand_with_wait_has_several_lines_waits_for_each_answer_and_keeps_the_users_plan(tmp_path):
    edited = tmp_path / "plans" / "demo.toml"
    edited.parent.mkdir()
    edited.write_text("# my own plan\n")
    setup = set_up_demo(DemoOptions(tmp_path, speed=3, cycles=1, method="none", by_hand=True, wait=True))
    said, stop = [], threading.Event()
    with ThreadPoolExecutor() as pool, ExitStack() as stack:
        stack.callback(stop.set)
        running = pool.submit(DemoRunner(setup, tmp_path, said.append, stop).run, 0, None, [], True, True)
        url = until(lambda: re.search(r"Dashboard: (\S+)", "".join(said)), "the dashboard")[1]
        client = stack.enter_context(Client(url))

        def prompt_for(action):
            return until(
                lambda: (found := client.status()["run"].get("prompt")) and action in found["actions"] and found
            )

        for line, action in [("Line1", "skip"), ("Line2", "begin"), ("Line3", "skip")]:
            assert prompt_for("begin")["profile"] == line
            client.answer(action)
        prompt_for("accept")
        client.answer("accept")
        running.result()
    with Database(tmp_path / RAW) as database:
        [section] = Log(database).sections(Log(database).run().id)
    assert section.profile == "Line2" and len(section.samples) > 90
    assert edited.read_text() == "# my own plan\n"
    assert len(load_plan(edited.with_name("demo-2.toml")).all_profiles) == 3
