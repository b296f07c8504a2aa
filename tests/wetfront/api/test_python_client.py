"""The Python API and its examples, against a real daemon that watches the reference tank being copied."""

import csv
import os
import runpy
import shutil
import socket
import ssl
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import httpx
import pytest
import tomli_w

import wetfront
from storage.formats.index.index_file import read_index, write_index
from tests.support.station import TIMELAPSE, Station
from tests.support.waiting import until
from tests.support.watching import plan_of
from wetfront.api.subscription import ResultFeed, follow_results

EXAMPLES = Path(__file__).parents[3] / "examples/python"
CYCLES = int(os.environ.get("WETFRONT_WATCHED_CYCLES", "6"))
"""The tank has 47."""
TOKEN = "an-operators-own-token"


@pytest.fixture(scope="module")
def rows(shared):
    return [row for row in read_index(shared / "reference/tank") if row.cycle < CYCLES]


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("watching")
    (folder / "radar").mkdir()
    (folder / "soil.csv").write_text("time,VWC\n")
    logger = {"driver": "logger-file", "file": "soil.csv", "interval_s": 0.1, "clock_offset_s": -5}
    config = {
        "devices": {"soil": logger | {"columns": [{"column": "VWC", "depth_m": 0.1}]}},
        "site": "test",
        "data": "data",
        "watch": {
            "folder": "radar",
            "pattern": "C{cycle}_{profile}",
            "poll_s": 0.01,
            "settle_s": 0.02,
            "linger_s": 0.2,
        },
        "http": {"port": 0},
        "mqtt": {"port": 0},
        "access": {"watch_token": "a-watchers-own-token", "operate_token": TOKEN},
        "storage": {"warn_free_mb": 20, "stop_free_mb": 10},
    }
    (folder / "config.toml").write_text(tomli_w.dumps(config), encoding="utf-8")
    with closing(Station(folder, None, None)) as station, pytest.MonkeyPatch.context() as patch:
        patch.setenv("WETFRONT_TOKEN", TOKEN)
        station.serve()
        with wetfront.Client(station.url) as station.client:
            yield station


def example(name, *arguments):
    """Run an example in this process, which saves compiling the numerics again, and return the lines that it prints."""
    lines = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / name), {"print": lambda text, **_: lines.append(text)})
    return lines


def copy_slowly(row, daemon):
    """Write a file as a radar's program does: in pieces, and its header last. Return once it is in the run."""
    target, content = daemon.folder / "radar" / row.file.name, row.file.read_bytes()
    with target.open("wb", buffering=0) as file:
        for start in range(0, len(content), 5000):
            file.write(content[start : start + 5000])
            daemon.client.status()
    os.utime(target, (row.time_s,) * 2)
    shutil.copyfile(row.file.with_suffix(".HD"), target.with_suffix(".HD"))
    until(lambda: daemon.log.section(daemon.log.run().id, row.cycle, row.profile), target.name)


def test_the_tank_copied_into_a_watched_folder_gives_the_same_table_as_analyse(daemon, rows, tmp_path):
    write_index(tmp_path / "index.csv", rows)
    (tmp_path / "plan.toml").write_text(tomli_w.dumps(plan_of(rows, TIMELAPSE)))
    client = daemon.client
    with (
        ResultFeed(httpx.URL(daemon.url), "test", TOKEN, ssl.create_default_context()) as feed,
        ThreadPoolExecutor() as pool,
    ):
        running = pool.submit(example, "run_a_plan.py", daemon.url, tmp_path / "plan.toml")
        until(lambda: running.done() or client.runs())
        following = pool.submit(list, client.results("timelapse"))
        try:
            for row in rows:
                copy_slowly(row, daemon)
            updates = following.result(500)
        except BaseException:
            daemon.kill()
            raise
        assert running.result()[-1].endswith(f"completed with {230 * CYCLES} traces")
        assert until(feed.next, "a result by MQTT").analysis == updates[0].analysis

    wetfront.analyse(source=tmp_path / "index.csv", out=tmp_path, figures=False, **TIMELAPSE)
    daemon.connect(headers={"Authorization": f"Bearer {TOKEN}"})
    live = daemon.http.get("/runs/latest/tables/timelapse.csv").text.splitlines()
    assert live == (tmp_path / "timelapse.csv").read_text("utf-8").splitlines()
    assert len(live) == 1 + 101 * CYCLES
    latest = {update.cycle: update for update in updates}
    heard = [row["theta_bulk"] for cycle in sorted(latest) for row in latest[cycle].rows()]
    assert heard == pytest.approx([float(row["theta_bulk"]) for row in csv.DictReader(live)])

    thetas = example("water_content.py", daemon.data, 0.6)
    assert example("follow_results.py", daemon.url) == thetas
    assert float(thetas[-1].split()[-1]) > float(thetas[0].split()[-1]) + 0.002
    opened = example("open_data.py", rows[3].file, daemon.data, "COP")
    assert (len(opened), opened[0][:10], opened[1]) == (
        1 + CYCLES,
        "101 traces",
        "cycle 0: differs from the first by 0",
    )


def test_a_client_controls_a_run_and_a_correction_makes_a_new_version(daemon, rows):
    client = daemon.client
    for path in (daemon.folder / "radar").iterdir():
        path.unlink()
    run = client.start(plan_of(rows, TIMELAPSE))
    for row in rows[:12]:
        copy_slowly(row, daemon)
    updates = client.results("timelapse", run=run)
    first = next(updates)
    client.pause()
    client.wait("paused")
    with pytest.raises(wetfront.StateError):
        client.start(plan_of(rows, TIMELAPSE))
    client.resume()
    with pytest.raises(wetfront.InputError, match="no line 'Z'"):
        client.answer("place", profile="Z")
    client.answer("discard", file="C001_COP.DT1")
    client.emergency_stop()
    with pytest.raises(wetfront.StateError, match="emergency_stop"):
        client.wait()
    client.clear()
    assert client.stop()["run"]["state"] == "stopped"
    assert {update.cycle for update in updates if update.analysis != first.analysis} == {0, 2}
    assert wetfront.open_run(daemon.data, "COP", run=run).cycle.values.tolist() == [0, 2]


def test_refusals_are_errors_with_the_daemons_reason(daemon):
    with pytest.raises(wetfront.InputError, match="schedule"):
        daemon.client.check({})
    with pytest.raises(wetfront.InputError, match=r"absent\.toml: can't be read"):
        daemon.client.check(daemon.folder / "absent.toml")
    with pytest.raises(wetfront.NotFoundError):
        next(daemon.client.results(run="absent"))
    with wetfront.Client(daemon.url, token="wrong") as stranger, pytest.raises(wetfront.WetfrontError, match="token"):
        stranger.status()
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with wetfront.Client(f"127.0.0.1:{closed.getsockname()[1]}") as lost, pytest.raises(wetfront.UnreachableError):
            lost.status()


def test_what_the_broker_loses_or_repeats_is_corrected_through_the_rest_api():
    made, fetched, away = [], [], False

    def content(revision):
        key = {"run": "r", "analysis": "a", "revision": revision}
        return key | {"table": "t", "cycle": revision, "profile": "", "columns": {}}

    def request(_, route):
        if away:
            raise wetfront.UnreachableError
        if route.endswith("analyses"):
            return {"analyses": [{"id": "a", "finished": len(made) == 7}]}
        page = made[int(route.rpartition("=")[2]) :][:2]
        fetched.extend(page)
        return {"results": list(map(content, page)), "more": len(page) == 2}

    def broker():
        nonlocal away
        # How many results there are, which of them is heard, and whether the daemon is then away.
        for count, heard, gone in [
            (1, 1, False),
            (1, 1, False),
            (5, 5, True),
            (5, 0, False),
            (6, 6, False),
            (7, 0, False),
        ]:
            made[:], away = range(1, count + 1), gone
            yield wetfront.Update(**content(heard)) if heard else None

    assert [each.revision for each in follow_results(request, "r", broker().__next__, 600)] == [1, 2, 3, 4, 5, 6, 7]
    assert fetched == [2, 3, 4, 5, 7]


def test_a_loggers_growing_file_reaches_the_run(daemon):
    run = daemon.client.start({"schedule": {"cycles": 1}, "analysis": {"method": "none"}})
    now_s = round(time.time())
    with (daemon.folder / "soil.csv").open("a") as file:
        file.write(f"{now_s},0.21\n")
    [reading] = until(lambda: list(wetfront.run_readings(daemon.data, run=run)), "the reading")
    daemon.client.stop()
    assert reading == wetfront.Reading(now_s - 5, "VWC", "theta", 0.21, depth_m=0.1)
