"""The pages that command a daemon."""

import json
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest
import tomli_w

import wetfront
from survey_model.rig import gantry_rig
from tests.docs.manual import ROOT, follow, table
from tests.support.radar_files import SAMPLES, dt1, rd3
from tests.support.station import TIMELAPSE, all_connected, small_plan, station
from tests.support.waiting import until
from tests.support.watching import line

FREE_BROKER_PORT = "\n[mqtt]\nport = 0\n"


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    rig = gantry_rig(radar_lag_s=0.012)
    with station(tmp_path_factory.mktemp("site"), sim={"rig": rig}, data="wetfront-data") as site:
        yield site


@pytest.fixture
def site(running):
    yield running
    if running.status()["state"] != "idle":
        running.post("/stop")
    running.await_state("idle")


def write_plan(plan):
    Path("plan.toml").write_text(tomli_w.dumps(plan), encoding="utf-8")


def test_run_an_experiment(site):
    with follow("how-to/run-an-experiment.md", site.folder, {"wetfront.toml": site.config.as_posix()}) as page:
        write_plan(small_plan(1000, analysis=TIMELAPSE))
        assert "74 a cycle" in page.run("check")
        assert page.take("serve") == ["serve", site.config.as_posix()]  # which is how `site` was started
        page.connect(site.url)
        run = page.run("start").strip()
        assert "test: running" in page.run("status")
        page.run("note")
        until(lambda: site.ends(run, "complete")[1:], "a whole cycle")
        assert "test: paus" in page.run("pause")
        site.await_state("paused")
        assert "test: running" in page.run("resume")
        page.run("stop")
        site.await_state("idle")
        assert "sprinkler" in site.events(run, "note")[0].body["message"]

        run = site.start(small_plan(1000, analysis=TIMELAPSE))
        until(lambda: site.ends(run, "complete")[1:], "a whole cycle")
        site.post("/emergency-stop")
        assert "test: paused" in page.run("clear")
        assert "test: running" in page.run("resume")
        page.run("curl")
        assert until(lambda: list(wetfront.run_readings(site.data, run=run)), "the reading")[0].value == 17.5
        page.run("backup")
        assert wetfront.profile_names("backup-june") == ["CMP", "COP"]
        site.post("/stop")
        Path("picks.csv").write_text("cycle;profile;position_m;pick;time_ns\n0;COP;0,2;base_ns;\n")
        page.run("analyse", "--no-figures")
        assert any("discarded" in (flags or "") for flags in table("corrected/timelapse.csv").texts("flags"))


def test_rest_and_mqtt(site, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    with follow("reference/rest-and-mqtt.md", tmp_path) as page:
        page.connect(site.url)
        run = json.loads(page.run("curl"))["id"]
        follower = page.launch("python", "127.0.0.1", site.mqtt_url.rpartition(":")[2])
        assert "test is running\n" in follower.stdout
        page.run("curl")
        assert "test is idle\n" in follower.stdout
        until(lambda: site.log.state(run) == "stopped", "the run's end in its log")
        assert site.log.run(run).name == "Interleaved CMP and COP"


def test_python(site, capsys):
    from matplotlib import pyplot  # slow to load, and only this page draws with it

    pyplot.switch_backend("agg")
    with follow("how-to/python.md", site.folder) as page:
        page.connect(site.url)
        dt1(Path("LINE01.DT1"))
        write_plan(small_plan(2, analysis=TIMELAPSE))
        site.await_processed(site.start(small_plan(1, analysis=TIMELAPSE)))
        site.await_state("idle")
        wetfront.export_run(site.data, "survey")

        names = page.python()
        pyplot.close()
        assert names["radargram"].amplitude.shape == SAMPLES.shape
        assert names["passes"].amplitude.shape == (1, 31, 250)
        assert float(page.python()["tables"]["timelapse"].theta_bulk.mean()) == pytest.approx(0.107, abs=0.015)
        run = page.python()["run"]
        until(lambda: site.log.state(run) == "completed", "the run's end in its log")
        page.python()
        assert [line[:6] for line in capsys.readouterr().out.splitlines()] == ["0 COP ", "1 COP "]


def test_the_dashboards_report(site):
    run = site.start(small_plan(1, name="For the report"))
    site.await_state("idle")
    with follow("how-to/dashboard.md", site.folder, {"6b1d94c3": run[:8]}) as page:
        page.connect(site.url)
        for _ in range(3):
            page.run("report")
            assert "For the report" in Path("report.html").read_text(encoding="utf-8")
            Path("report.html").unlink()
        assert zipfile.is_zipfile("figures.zip")


def test_watch_a_folder(tmp_path):
    with follow("how-to/watch-a-folder.md", tmp_path) as page:
        quickly = "poll_s = 0.01\nsettle_s = 0.02\n"
        Path("wetfront.toml").write_text(page.block("toml") + quickly + FREE_BROKER_PORT, encoding="utf-8")
        Path("incoming").mkdir()
        lines = [line(f"T{number}", number) | {"end_m": (0.25, number), "step_m": 0.05} for number in (1, 2, 3)]
        write_plan({"profiles": lines, "schedule": {"cycles": 9}, "analysis": {"method": "none"}})
        client = page.serve("serve", "--no-processor")
        page.run("start")

        def files():
            return (client.status()["run"].get("prompt") or {}).get("files")

        until(lambda: files() is not None, "the first look at the folder")
        for number in range(1, 14):
            rd3(Path(f"DAT_{number:04}.rd3"), SAMPLES + number)
            for suffix in (".rad", ".rd3"):  # so that no look at the folder finds half of a file
                Path(f"DAT_{number:04}{suffix}").rename(f"incoming/DAT_{number:04}{suffix}")
            until(lambda number=number: len(files() or ()) == number, "the file to be taken")
        page.python()
        client.stop()
        client.wait()

    def stored(profile):
        sections = wetfront.read_sections(tmp_path / "wetfront-data")
        return {each.cycle: each.samples.tolist() for each in sections if each.profile == profile}

    assert stored("T1")[2] == (SAMPLES[::-1] + 7).tolist()
    assert stored("T2")[3] == (SAMPLES + 12).tolist()
    assert 3 not in stored("T3")


def test_the_simulator(tmp_path):
    with follow("reference/simulator.md", tmp_path) as page:
        simulator = page.launch("sim", stderr=subprocess.STDOUT)
        assert "ready" in simulator.stdout.readline()
        with Path("sim.toml").open("a", encoding="utf-8") as file:
            file.write(FREE_BROKER_PORT)
        client = page.serve("serve", "--no-processor")
        until(lambda: all_connected(client.status()), "the instruments")
        assert {"gantry", "radar"} <= client.status()["devices"].keys()
