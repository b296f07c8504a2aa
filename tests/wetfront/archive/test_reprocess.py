import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import psutil
import pytest

from storage.db.lock import writer_lock
from survey_model.errors import InputError, StorageError
from tests.docs.manual import follow
from tests.support.archives import contents, store_tank
from tests.support.cli import wetfront
from tests.support.waiting import until
from wetfront.archive.cluster import over_dask
from wetfront.archive.reprocess import find_jobs, reprocess, serially
from wetfront.archive.upload import upload

# Run in each worker: the first to finish an analysis says who it is, and holds its files back until it is killed.
STALL = """
import os, time

def dask_setup(worker):
    from interpretation.analysis import outputs
    write_tables = outputs.write_tables

    def stall(evidence, folder):
        try:
            with open("victim", "x") as file:
                file.write(str(os.getpid()))
        except FileExistsError:
            return write_tables(evidence, folder)
        time.sleep(600)

    outputs.write_tables = stall
"""


def run_all(archive, out, spread=serially, method=None, options=(), sites=(), runs=()):
    return list(reprocess(find_jobs(str(archive), method, options, sites, runs, figures=False), out, spread))


def outcome_of(out):
    """Return every table's bytes, and every stored result but for its analysis's UUID and the checksum that covers that."""
    tables = {path.relative_to(out): path.read_bytes() for path in out.rglob("*.csv")}
    stored = {
        folder.name: {(*row[1:-1], row[-1][:-4]) for row in contents(folder)["results"]} for folder in out.glob("*/*")
    }
    return tables, stored


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    for seed, site in enumerate(["north", "north", "south", "south"]):
        store_tank(folder / "2026" / site, site, cycles=3 + seed, seed=seed)
    return folder


@pytest.fixture(scope="module")
def serial(archive, tmp_path_factory):
    out = tmp_path_factory.mktemp("serial")
    assert [done.outcome for done in run_all(archive, out, options=["--relation", "topp"])] == ["done"] * 4
    tables, stored = outcome_of(out)
    assert len({table for path, table in tables.items() if path.name == "timelapse.csv"}) == 4
    return tables, stored


def test_a_killed_workers_run_goes_to_the_other_and_the_results_equal_a_serial_run(archive, serial, tmp_path):
    def dask(*arguments):
        command = [sys.executable, "-P", "-m", "dask", *arguments, "--host", "127.0.0.1"]
        quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", "scheduler.json"]
        process = stack.enter_context(subprocess.Popen([*command, *quiet], cwd=tmp_path))
        stack.callback(process.kill)
        return process

    (tmp_path / "stall.py").write_text(STALL)
    known, victim = tmp_path / "scheduler.json", tmp_path / "victim"
    with ThreadPoolExecutor() as threads, ExitStack() as stack:
        dask("scheduler", "--port", "0")
        for _ in range(2):
            dask("worker", "--no-nanny", "--nthreads", "1", "--preload", "stall.py")
        url = json.loads(until(lambda: known.exists() and known.read_text().endswith("}") and known.read_text()))
        ours = {"/mnt/archive": archive.as_posix(), "tcp://10.0.0.5:8786": url["address"]}
        with follow("how-to/many-sites.md#on-a-cluster", tmp_path, ours) as page:
            job = threads.submit(wetfront, *page.take("reprocess"), cwd=tmp_path)
        pid = int(until(lambda: victim.exists() and victim.read_text(), "a worker to be in mid-task"))
        psutil.Process(pid).kill()
        assert job.result().stdout.count(" done: ") == 4
    assert outcome_of(tmp_path / "topp") == serial


def test_local_workers_read_a_server_and_listen_on_loopback_only(archive, serial, postgres_url, tmp_path):
    for data in archive.glob("*/*"):
        upload(data, postgres_url, print)
    server = {"postgresql://hub:PASSWORD@localhost/wetfront": postgres_url}
    with follow("how-to/many-sites.md#reprocess-an-archive", tmp_path, server) as page:
        command = [sys.executable, "-P", "-m", "wetfront", *page.take("reprocess"), "--workers", "1"]
    with psutil.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        assert " done: " in process.stdout.readline()
        sockets = [one for each in (process, *process.children()) for one in each.net_connections()]
        process.communicate()
    assert process.returncode == 0
    assert {one.laddr.ip for one in sockets if one.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert outcome_of(tmp_path / "topp") == serial


def test_finished_runs_are_kept_and_other_settings_move_the_old_results_aside(archive, tmp_path):
    north = partial(run_all, archive, tmp_path, sites=["north"])
    first = north()[0]
    table = (tmp_path / "north" / first.run / "timelapse.csv").read_bytes()
    assert [done.outcome for done in north()] == ["unchanged"] * 2
    assert north(options=["--relation", "topp"], runs=[first.run[:8]]) == [first]
    assert (tmp_path / "north" / f"{first.run}.1" / "timelapse.csv").read_bytes() == table
    settings = json.loads((tmp_path / "north" / first.run / "analysis.json").read_text())["settings"]
    assert (settings["relation"]["name"], settings["reflector_depth_m"]) == ("topp", 0.6)


def test_a_bad_run_stops_no_other_and_no_name_leaves_the_output_folder(tmp_path):
    data, out = tmp_path / "archive" / "data", tmp_path / "out"
    good = store_tank(data, "../../elsewhere")
    store_tank(data, cycles=1, analysis={"method": "none"})
    store_tank(data, cycles=2, analysis={"method": "timelapse", "reflector_depth_m": -1})
    shutil.copytree(data, data.with_name("backup"))
    done = wetfront("reprocess", data.parent, "--out", out, "--serial", "--json", check=False)
    assert sorted(one["outcome"] for one in json.loads(done.stdout)) == ["done", "failed", "skipped"]
    assert done.returncode == 1 and "1 of 3 runs failed" in done.stderr and "reflector_depth_m" in done.stderr
    assert [path.parent.name for path in out.glob("*/*/results.db")] == [good.id]


def test_a_worker_of_another_version_is_refused(archive, tmp_path):
    job = replace(find_jobs(str(archive), None, (), (), (), False)[0], version="0.0.1")
    [done] = reprocess([job], tmp_path, serially)
    assert done.outcome == "failed" and "not 0.0.1" in done.detail


def test_mistakes_are_named_before_any_work(archive, tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"no raw\.db"):
        run_all(tmp_path, tmp_path)
    with pytest.raises(InputError, match="no such run"):
        run_all(archive, tmp_path, sites=["east"])
    with pytest.raises(InputError, match="--depth is no option"):
        run_all(archive, tmp_path, options=["--depth", "1"])
    with writer_lock(tmp_path / "reprocess"), pytest.raises(StorageError, match="another wetfront"):
        run_all(archive, tmp_path)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="--serial"):
        run_all(archive, tmp_path, partial(over_dask, scheduler=None, workers=1, say=print))
