import re
from dataclasses import replace

import numpy as np
import pytest
from markupsafe import escape

from hil_sim.grounds import TankSpec
from interpretation.analysis import offline
from interpretation.analysis.origins import remember_result_folder
from interpretation.report import run_log, write_report
from storage.db.database import RAW, RESULTS, Database
from storage.db.log import Log
from storage.db.whole_runs import store_run
from storage.formats.index.export import export_sections
from storage.formats.index.index_file import read_index
from survey_model.errors import NotFoundError
from survey_model.plan import make_plan
from survey_model.records import Kind, Record
from tests.support.cli import wetfront
from tests.support.logs import line
from tests.support.station import COP, TIMELAPSE, small_plan, station
from tests.support.tank_survey import tank_survey
from wetfront.api.importing import import_index, import_rows

MARKUP = '</td><script>alert("$x$")</script>'


def recorded_run(data, name="plain"):
    return store_run(data, "test", make_plan(small_plan(name=name)), [line(0), line(1)])


def add_events(data, run, bodies):
    with Database(data / RAW, create=True) as database:
        log = Log(database)
        first = log.head(run.id).seq + 1
        log.append(
            [Record(run.id, seq, Kind.EVENT, run.started_s + 61, body) for seq, body in enumerate(bodies, first)]
        )


def report_of(data, **options):
    write_report(data, data / "report.html", **options)
    return (data / "report.html").read_text(encoding="utf-8")


def test_a_run_that_was_never_processed_gets_its_figures_and_is_left_as_it_was(tmp_path):
    sections, _ = tank_survey(TankSpec(), 2, cop_traces=21, cmps=0)
    plan = make_plan(small_plan(profiles=[COP], analysis=TIMELAPSE | {"baseline_theta": 0.108}))
    store_run(tmp_path, "test", plan, sections)
    html = report_of(tmp_path)
    addresses = re.findall(r'(?:src|href)="([^"]*)"', html)
    assert sum(address.startswith("data:image/png;base64,iVBOR") for address in addresses) >= 4
    assert all(address.startswith(("data:", "#")) for address in addresses)
    assert "<td>timelapse</td><td>42</td>" in html
    assert not (tmp_path / RESULTS).exists()


def test_names_and_notes_stay_text(tmp_path):
    run = recorded_run(tmp_path, MARKUP)
    add_events(tmp_path, run, [{"event": "note", "level": "info", "message": MARKUP}])
    html = report_of(tmp_path)
    assert "<script" not in html
    assert f"<h1>{escape(MARKUP)}</h1>" in html
    assert f"<td>0:01:01</td><td>{escape(MARKUP)}</td>" in html


def test_routine_events_never_crowd_out_a_warning(tmp_path):
    routine = [{"event": "output", "level": "info", "message": "switched"}] * (2 * run_log.MAX_ROWS)
    add_events(tmp_path, recorded_run(tmp_path), [*routine, {"event": "fault", "level": "error", "message": "stalled"}])
    html = report_of(tmp_path)
    assert "stalled" in html
    assert html.count("switched") <= run_log.MAX_ROWS
    assert "output (1,000)" in html


def test_an_unknown_version_is_refused(tmp_path):
    recorded_run(tmp_path)
    with pytest.raises(NotFoundError, match="no analysis called 'beef'"):
        report_of(tmp_path, analysis="beef")


def test_a_folder_a_uuid_and_a_daemon_give_the_same_report(tmp_path):
    data, out = tmp_path / "data", tmp_path / "out.html"
    first = recorded_run(data, "first")
    recorded_run(data, "second")
    expected = report_of(data, run=first.id)
    assert "<h1>first</h1>" in expected
    with station(tmp_path) as site:
        for arguments in ([first.id[:8], "--data", data], [site.url, "--run", first.id]):
            out.unlink(missing_ok=True)
            wetfront("report", *arguments, "--out", out)
            assert out.read_text(encoding="utf-8") == expected
        refused = wetfront("report", "0000-0", "--url", site.url, check=False, cwd=tmp_path)
    assert refused.returncode == 1
    assert "no run called '0000-0'" in refused.stderr


@pytest.fixture
def survey(tmp_path):
    """Two passes of a line, as files with a 30 ns window, of 14 May 2024."""
    sections, _ = tank_survey(TankSpec(), 2, cop_traces=21, cmps=0)
    padded = (np.pad(one.samples, [(0, 0), (0, round(30 / one.dt_ns) - one.samples.shape[1])]) for one in sections)
    shift_s = 1_715_691_600 - sections[0].time_s[0]
    moved = [
        replace(one, samples=samples, time_s=one.time_s + shift_s)
        for one, samples in zip(sections, padded, strict=True)
    ]
    export_sections(moved, tmp_path / "survey", "dt1")
    return tmp_path / "survey"


def test_an_imported_run_has_its_surveys_date_its_files_settings_and_results(survey, tmp_path):
    import_index(survey, tmp_path / "data")
    with Database(tmp_path / "data" / RAW) as database:
        run = Log(database).run()
    assert run.started_s == 1_715_691_600
    assert run.plan.radar_for(run.plan.profiles[0]).window_ns == pytest.approx(30)
    html = report_of(tmp_path / "data")
    assert "<th>Started</th><td>2024-05-14 13:00:00 UTC</td>" in html
    assert "<td>30</td><td>0.1</td><td>1000</td><td>1</td>" in html
    assert "window_ns" not in html
    assert "this report ran time-shift" in html and "<img" in html


def test_an_analysis_that_was_written_to_another_folder_is_reported(survey, tmp_path, monkeypatch):
    monkeypatch.setenv("WETFRONT_HOME", str(tmp_path / "home"))
    import_index(survey, tmp_path / "data")
    settings = {"reflector_depth_m": 0.6, "baseline_theta": 0.108}
    with offline.analyse("timelapse", tmp_path / "data", tmp_path / "results", settings) as reader:
        version = reader.analysis.id
    for folder in ("deleted since", "results"):
        remember_result_folder(tmp_path / folder)
    assert version in report_of(tmp_path / "data")


def test_an_index_is_reported_with_a_chosen_method(survey, tmp_path):
    options = "--method", "timelapse", "--reflector-depth", 0.6, "--baseline-theta", 0.108
    wetfront("report", survey / "index.csv", "--out", tmp_path / "out.html", *options)
    html = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "<td>timelapse</td><td>42</td>" in html and "this report ran" not in html


def test_one_imported_pass_is_shown_as_a_radargram_and_a_radar_file_is_refused_with_advice(survey, tmp_path):
    import_rows(read_index(survey)[:1], tmp_path / "data", name="one")
    assert "radargram_1.png" in report_of(tmp_path / "data")
    refused = wetfront("report", next(survey.rglob("*.DT1")), check=False, cwd=tmp_path)
    assert refused.returncode == 1 and "wetfront index" in refused.stderr
