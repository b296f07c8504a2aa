import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import tomli_w

from hil_sim.forward_model.solution import Solution
from hil_sim.grounds import ReplaySpec, make_ground
from interpretation.method import find_method
from storage.db.database import RAW, Database
from storage.db.log import Log
from storage.formats.index.index_file import read_index
from storage.formats.tables.tabular import read_table
from survey_model.errors import InputError, PlanError
from survey_model.rig import gantry_rig
from tests.docs.manual import follow, table
from tests.support.cli import wetfront
from tests.support.rehearsal import CMP, COP, PLAN, SCENARIO, small_plan, small_scenario
from wetfront.simulate.advice import advise
from wetfront.simulate.comparison import Comparison
from wetfront.simulate.report import SimulationReport
from wetfront.simulate.run import rehearse
from wetfront.simulate.timetable import make_timetable

COLUMNS = ["theta_bulk", "storage_change_mm", "front_depth_m", "theta_wetted"]


@pytest.fixture(scope="module")
def rehearsed(tmp_path_factory):
    """The page's command, with a small scenario and plan under its files' names."""
    folder = tmp_path_factory.mktemp("my tank")
    for name, content in {"examples/scenarios/tank.toml": SCENARIO, "examples/plans/interleaved.toml": PLAN}.items():
        (folder / name).parent.mkdir(parents=True)
        (folder / name).write_text(tomli_w.dumps(content))
    with follow("how-to/rehearse.md#rehearse-an-experiment", folder) as page:
        return folder / "rehearsal", wetfront(*page.take("simulate"))


def findings(out, plan=None, error=0.0, flagged=False):
    """Advise on the solved scenario as if this plan had surveyed it, and its bulk θ were this far off."""
    plan, solution = plan or small_plan(), Solution.load(out)
    timetable = make_timetable(plan, gantry_rig(), "irrigation")
    visits = [visit for visit in timetable.visits if visit.profile.kind == "cop"]
    along_m, time_s = np.concatenate([[visit.midpoint_m[:, 1], visit.time_s] for visit in visits], axis=1)
    truth = solution.water.truth(along_m, time_s)
    estimate = truth | {"theta_bulk": truth["theta_bulk"] + error}
    comparison = Comparison(visits, truth, estimate, dict.fromkeys(COLUMNS, np.full(len(time_s), flagged)))
    found = advise(solution, timetable, plan, find_method("timelapse").Settings(**plan.analysis.settings), comparison)
    return SimulationReport(plan, solution, comparison, found)


def changes(report):
    return {finding.topic: finding.change for finding in report.findings if finding.change}


def test_the_estimates_follow_the_truth_and_the_report_says_by_how_much(rehearsed):
    out, done = rehearsed
    truth, found = (read_table(out / name, required=["cycle", *COLUMNS]) for name in ("truth.csv", "timelapse.csv"))
    assert truth.integers("cycle") == found.integers("cycle") and len(truth) == 16 * 11
    assert truth.floats("position_m") == pytest.approx(found.floats("position_m"))
    assert truth.floats("storage_change_mm")[-1] == pytest.approx(3.6 * (15 * 45 - 60) / 60, abs=0.5)
    rmse = np.sqrt(np.mean((found.floats("theta_bulk") - truth.floats("theta_bulk")) ** 2))
    assert rmse < 0.01
    report = json.loads((out / "report.json").read_text())
    assert report["scores"]["theta_bulk"]["rmse"] == pytest.approx(rmse, abs=1e-4)
    assert report["flow"]["mass_error"] < 1e-3 and report["waves"]["median_error"] < 0.03
    assert "holds the base reflection" in done.stdout and "key frames of" in done.stderr
    assert all((out / name).stat().st_size > 10_000 for name in ("rehearsal.png", "migrated_COP.png"))
    assert not (out / "problems.csv").exists()


def test_each_trace_has_the_truth_of_its_own_moment(rehearsed):
    storage_mm = read_table(rehearsed[0] / "truth.csv", required=COLUMNS).floats("storage_change_mm").reshape(16, 11)
    with Database(rehearsed[0] / RAW) as database:
        log = Log(database)
        time_s = log.section(log.run("latest").id, 8, "COP").time_s
    assert np.ptp(time_s) > 0.9
    assert storage_mm[8] - storage_mm[8, 0] == pytest.approx(0.06 * (time_s - time_s[0]), abs=0.002)


def test_the_result_is_an_ordinary_run_whose_index_replays_the_same_samples(rehearsed):
    out, _ = rehearsed
    with Database(out / RAW) as database:
        log = Log(database)
        sections = list(log.sections(log.run("latest").id))
    rows, replay = read_index(out / "index.csv"), make_ground(ReplaySpec(index=out / "index.csv"), 0.0)
    assert len(rows) == len(sections) == 32
    for row, section in enumerate(sections):
        replay.select(row)
        assert np.array_equal(
            replay.traces(section.tx_m, section.rx_m, section.time_s, 0.2, 150, 2, 4), section.samples
        )


def test_the_result_is_used_as_its_page_says(rehearsed, tmp_path):
    shutil.copytree(rehearsed[0], tmp_path / "rehearsal", ignore=shutil.ignore_patterns("cache"))
    true = table(rehearsed[0] / "truth.csv").floats("theta_bulk")
    with follow("how-to/rehearse.md#use-the-result", tmp_path) as page:
        page.run("analyse", "--no-figures")
        assert table("by-topp/timelapse.csv").floats("theta_bulk") == pytest.approx(true, abs=0.04)
        for option in ("--rehearsal", "--replay"):
            page.demo(f"demo {option}", "--cycles", 1)
            found = tmp_path / "wetfront-data/demo/timelapse.csv"
            assert np.nanmedian(table(found).floats("theta_bulk")) == pytest.approx(true[0], abs=0.015)
            found.unlink()
        assert [run["name"] for run in page.serve("demo --no-start").runs()] == ["small survey"]


def test_a_sound_plan_needs_no_change(rehearsed):
    report = findings(rehearsed[0])
    assert not changes(report) and "Nothing needs to change" in report.text()
    front = next(finding.finding for finding in report.findings if finding.topic == "front")
    assert "0.019 m in a cycle of 4" in front or "0.018 m in a cycle of 4" in front


@pytest.mark.parametrize(
    ("plan", "topic", "change"),
    [
        ({"radar": PLAN["radar"] | {"window_ns": 22}}, "window", "window_ns to at least 2"),
        ({"radar": PLAN["radar"] | {"dt_ns": 0.5}}, "sampling", "at most 0.33"),
        ({"profiles": [CMP, COP | {"step_m": 0.1}]}, "step", "at most 0.029"),
        ({"schedule": {"cycles": 4, "interval_s": 200}}, "front", "Shorten the cycle to 1"),
        ({"schedule": {"cycles": 2, "interval_s": 600}}, "base", "Shorten the cycle"),
        ({"schedule": {"cycles": 4, "interval_s": 45}}, "shallow_front", "more cycles"),
        ({"actions": []}, "water", "switches on irrigation"),
        ({"actions": [{"at_s": 0, "output": "irrigation", "on": True}]}, "baseline", "after the first cycle"),
        ({"analysis": {"relation": "ferre"}}, "depth", "Measure the depth"),
        ({"analysis": {"reflector_depth_m": 0.5, "relation": "ferre"}}, "depth", "Correct"),
        ({"analysis": {"reflector_depth_m": 0.6, "relation": "topp"}}, "relation", "analysis.relation"),
    ],
)
def test_a_flawed_plan_is_told_what_to_change(rehearsed, plan, topic, change):
    assert change in changes(findings(rehearsed[0], small_plan(**plan)))[topic]


def test_the_advised_window_ends_just_after_the_wettest_base_echo(rehearsed):
    solution = Solution.load(rehearsed[0])
    far = solution.frames.fields[-1, np.argmax(np.ptp(solution.pairs_m, axis=1))]
    last_ns = 2 * (np.flatnonzero(np.abs(far) > 0.3 * np.abs(far).max())[-1] / 16 - 1.5) + 2 + 0.2 + 1.8
    window = next(finding.finding for finding in findings(rehearsed[0]).findings if finding.topic == "window")
    assert 0 < float(window.partition("ends at ")[2].split()[0]) - last_ns < 2


def test_a_wrong_estimate_is_called_out_unless_it_is_flagged(rehearsed):
    wrong, doubted = (findings(rehearsed[0], error=0.03, flagged=flagged) for flagged in (False, True))
    assert wrong.comparison.score("theta_bulk").confidently_wrong == 1 and "probes" in changes(wrong)["theta_bulk"]
    assert doubted.comparison.score("theta_bulk").confidently_wrong == 0 and "flags" in changes(doubted)["theta_bulk"]
    assert findings(rehearsed[0], error=np.nan).summary()["scores"]["theta_bulk"]["rmse"] is None


def test_a_name_stays_text_in_the_report(rehearsed):
    report = replace(findings(rehearsed[0]), plan=small_plan(name="<b>*a* [link](x)"))
    assert r"\<b\>\*a\* \[link\](x)" in report.text()


def test_a_second_rehearsal_replaces_the_firsts_files_but_never_a_measurement(tmp_path):
    def run(out, cycles):
        plan = small_plan(schedule={"cycles": cycles})
        rehearse(small_scenario(), plan, gantry_rig(), out, cache=tmp_path / "cache", figures=False)

    run(tmp_path / "again", 2)
    run(tmp_path / "again", 1)
    assert len(read_index(tmp_path / "again" / "index.csv")) == len(list(tmp_path.glob("again/data/*.DT1"))) == 2
    (tmp_path / "index.csv").write_text("a real survey")
    with pytest.raises(InputError, match="no rehearsal made"):
        run(tmp_path, 1)
    assert (tmp_path / "index.csv").read_text() == "a real survey"


def test_bad_settings_are_refused_before_any_work(tmp_path):
    with pytest.raises(InputError, match="analysis settings"):
        rehearse(small_scenario(), small_plan(), gantry_rig(), tmp_path, settings={"reflector_depth_m": -1})
    mixed = small_plan(profiles=[CMP | {"radar": {"antenna_mhz": 250}}, COP])
    with pytest.raises(PlanError, match="one antenna frequency"):
        rehearse(small_scenario(), mixed, gantry_rig(), tmp_path)
    assert not list(tmp_path.iterdir())
