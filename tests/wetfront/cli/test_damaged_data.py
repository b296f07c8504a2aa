"""The commands on a damaged folder, on a server that has only results, and with a password in the wrong place."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress

import numpy as np
import pytest

import wetfront as api
from storage.db.database import RAW, RESULTS
from storage.db.recovery import rebuild
from storage.db.recovery.backup import backup
from storage.db.recovery.opening import read_log, write_log
from storage.db.recovery.verify import verify
from survey_model.errors import InputError, WetfrontError
from survey_model.records import Kind, Record
from tests.docs.manual import follow, table
from tests.support.archives import contents, store_tank
from tests.support.cli import wetfront
from tests.support.damage import flip, pages_of, records_by_page, snapshot, zero_page
from tests.support.servers import AS_ROOT
from wetfront.archive.repair import repair
from wetfront.archive.upload import upload


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    store_tank(folder, cycles=5, analysed=True)
    return folder


@pytest.fixture
def data(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "wetfront-data")


def records(data):
    with read_log(data) as log:
        return {record.seq: record for record in log.read(log.run().id)}


def zero_a_leaf(data):
    """Zero the leaf page with the end of cycle 2's CMP, and return the records on it."""
    every, held = records(data), records_by_page(data / RAW)
    (end,) = (one for one in every.values() if (one.kind, one.cycle, one.profile) == (Kind.ATTEMPT_END, 2, "CMP1"))
    (page,) = (page for page in pages_of(data / RAW, "log") if (end.run, end.seq) in held[page])
    zero_page(data / RAW, page)
    return [every[seq] for _, seq in sorted(held[page])]


def test_every_command_skips_and_names_only_the_records_of_a_zeroed_leaf_page(sound, data, tmp_path):
    total = sum(record.traces for record in records(data).values())
    lost = zero_a_leaf(data)
    blocks, before = [record for record in lost if record.traces], snapshot(data)
    assert blocks and len(lost) > len(blocks)
    found = json.loads(wetfront("verify", data, "--json", check=False).stdout)
    assert found["traces"] == total - sum(block.traces for block in blocks)
    assert [(one["seq"], one["kind"], one["cycle"], one["profile"]) for one in found["damaged"] if one["seq"]] == [
        (one.seq, one.kind, one.cycle, one.profile) for one in lost
    ]
    for command in (
        ["export", data, "--out", tmp_path / "files"],
        ["analyse", "timelapse", data, "--out", tmp_path / "results", "--no-figures"],
        ["report", data, "--out", tmp_path / "report.html"],
        ["backup", data, tmp_path / "backup"],
    ):
        done = wetfront(*command, check=False)
        assert done.returncode == (command[0] == "backup") and f" {blocks[0].seq}" in done.stderr, done.stderr
    assert snapshot(data) == before
    assert f"cycle 2 of {blocks[0].profile}" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert sum(len(one.samples) for one in api.read_sections(tmp_path / "files")) == found["traces"]
    assert sum(len(one.samples) for one in api.read_sections(tmp_path / "backup")) == found["traces"]
    assert (
        f"{lost[0].seq} to {lost[-1].seq} are lost" in table(tmp_path / "results" / "problems.csv").texts("message")[0]
    )
    whole, partial = api.analyse("timelapse", sound)["timelapse"], table(tmp_path / "results" / "timelapse.csv")
    np.testing.assert_allclose(partial.numbers("theta_bulk")[-31:], whole["theta_bulk"][-31:], atol=0.002)


def test_the_lost_start_of_a_profile_that_was_taken_once_comes_from_the_plan(tmp_path):
    run = store_tank(tmp_path, cycles=1)
    before = list(api.read_sections(tmp_path))
    with read_log(tmp_path) as log:
        (start,) = log.rows(run.id, kind=Kind.ATTEMPT_START, profile="COP")
    flip(tmp_path / RAW, (tmp_path / RAW).read_bytes().index(start.body) + 20)
    for whole, read in zip(before, api.read_sections(tmp_path), strict=True):
        np.testing.assert_equal(vars(read), vars(whole))
    assert "written again" in wetfront("verify", tmp_path, check=False).stdout


def test_a_damaged_folder_is_repaired_as_the_page_says(sound, data, tmp_path, postgres_url):
    backup(data, tmp_path / "backup")
    later = store_tank(data, cycles=2)
    upload(data, postgres_url, print)
    store_tank(tmp_path / "other site", "hillslope", cycles=1)
    upload(tmp_path / "other site", postgres_url, print)
    (data / "plans").mkdir()
    (data / "plans" / "a.toml").write_text("name = 'a'")
    truth = contents(data)
    with (data / RAW).open("r+b") as file:
        file.truncate(100_000)
    zero_page(data / RESULTS, 1)
    sources = snapshot(data), snapshot(tmp_path / "backup"), contents(postgres_url)
    assert any(later.id in line for line in repair(data, tmp_path / "partly", [tmp_path / "backup"]).missing)
    ours = {"/media/disk/backup": "backup", "postgresql://tank:PASSWORD@central.example.org/wetfront": postgres_url}
    with follow("reliability.md#a-damaged-folder", tmp_path, ours) as page:
        assert wetfront(*page.take("verify"), check=False).returncode == 1
        assert "nothing is known to be missing" in page.run("repair")
        page.run("verify")
    assert contents(tmp_path / "repaired") == truth and (tmp_path / "repaired" / "plans" / "a.toml").exists()
    assert (snapshot(data), snapshot(tmp_path / "backup"), contents(postgres_url)) == sources
    for out, cause in ((tmp_path / "repaired", "holds a database already"), (data / "new", "must not change")):
        with pytest.raises(InputError, match=cause):
            repair(data, out)


def test_a_repair_does_not_splice_in_a_copy_whose_run_went_on_differently(data, tmp_path):
    other = shutil.copytree(data, tmp_path / "other")
    for folder, count in ((data, 2), (other, 5)):
        with write_log(folder) as log:
            run, note = log.run().id, {"event": "note", "message": folder.name}
            log.append([Record(run, log.head(run).seq + step, Kind.EVENT, 0.0, note) for step in range(1, count + 1)])
    truth = contents(data)["log"]
    zero_a_leaf(data)
    done = repair(data, tmp_path / "repaired", [other])
    assert contents(tmp_path / "repaired")["log"] == truth and "another log" in done.notes[0]


@pytest.mark.parametrize("has_copy", [True, False], ids=["this release", "release 1"])
def test_a_lost_plan_comes_back_from_the_log_or_is_outlined(data, has_copy):
    with read_log(data) as log:
        run = log.run()
    if not has_copy:
        with closing(sqlite3.connect(data / RAW)) as connection, connection:
            connection.execute("DELETE FROM log WHERE seq = 1")
    zero_page(data / RAW, pages_of(data / RAW, "runs")[0])
    with read_log(data) as log:
        assert (log.run() == run, log.run().plan.layout().profiles) == (has_copy, run.plan.layout().profiles)
        assert any("plan is lost" in one["problem"] for one in verify(log).damaged) != has_copy
    assert api.analyse("timelapse", data, reflector_depth_m=0.6)["timelapse"]["theta_bulk"].count() == 5 * 31


@pytest.mark.parametrize("offset", [0, 16, 18, 21, 31, 47, 100])
def test_a_flipped_bit_in_the_header_costs_nothing_and_the_next_run_is_stored(data, offset):
    truth = contents(data)["log"]
    flip(data / RAW, offset, 4)
    run = store_tank(data, cycles=1)
    assert {row for row in contents(data)["log"] if row[0] != run.id} == truth


def test_a_rebuild_that_is_cut_off_in_mid_swap_is_completed(data, monkeypatch):
    truth = contents(data)["log"]
    zero_page(data / RAW, 1)
    set_aside = rebuild.set_aside
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(rebuild, "set_aside", lambda path: sys.exit(str(set_aside(path))))
        with write_log(data):
            pass
    assert not (data / RAW).exists()
    with write_log(data):
        assert contents(data)["log"] == truth


@pytest.mark.parametrize("left", [[f"{RAW}.partial", f"{RESULTS}.partial"], [f"{RAW}.partial", RESULTS]])
def test_a_backup_that_was_killed_can_be_made_again(data, tmp_path, left):
    (target := tmp_path / "backup").mkdir()
    for name in [*left, f"{RAW}.partial-journal"]:
        (target / name).write_bytes(b"half of a file" * 1000)
    wetfront("backup", data, target)
    assert contents(target) == contents(data)
    assert sorted(path.name for path in target.iterdir()) == [RAW, f"{RAW}.heads", RESULTS]


@pytest.mark.skipif(sys.platform != "linux", reason="needs setpriv or a user who isn't root")
@pytest.mark.parametrize("side_files", [(), ("-wal",), ("-wal", "-shm")])
def test_a_folder_on_read_only_media_is_backed_up_with_what_a_crash_left(data, tmp_path, side_files):
    (card := tmp_path / "card").mkdir()
    with write_log(data) as log:
        run = log.run().id
        log.append([Record(run, log.head(run).seq + 1, Kind.EVENT, 0.0, {"event": "note", "message": "last"})])
        for name in (RESULTS, RAW, *(RAW + ending for ending in side_files)):
            shutil.copy(data / name, card)
    for path in [*card.iterdir(), card]:
        path.chmod(0o555)
    without_rights = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all"] * AS_ROOT
    if subprocess.run([*without_rights, "test", "!", "-w", card], check=False).returncode:
        pytest.skip("this user can't be kept from writing")
    command = [*without_rights, sys.executable, "-P", "-m", "wetfront", "backup", card, tmp_path / "backup"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    card.chmod(0o755)
    assert (done.returncode, done.stderr) == (0, "")
    assert len(records(tmp_path / "backup")) == len(records(data)) - (not side_files)


def test_a_run_of_which_a_server_has_only_results_says_so_everywhere(sound, postgres_url, tmp_path):
    upload(sound, postgres_url, print, with_log=False)
    for arguments in (["--url", postgres_url], [postgres_url]):
        assert "results only" in wetfront("runs", *arguments).stdout
    wetfront("report", postgres_url, "--out", tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text(encoding="utf-8").replace("&#39;", "'")
    assert "its traces aren't copied yet" in report and "<td>interrupted" not in report and "<img" in report
    done = wetfront("reprocess", postgres_url, "--out", tmp_path / "again", "--serial")
    assert "skipped: its traces aren't copied yet" in done.stdout and not list(tmp_path.rglob("*.csv"))
    for command in (["analyse", "timelapse"], ["export"]):
        done = wetfront(*command, postgres_url, "--out", tmp_path / "out", check=False)
        assert done.returncode == 1 and "its traces aren't copied yet" in done.stderr
    upload(sound, postgres_url, print)
    (listed,) = json.loads(wetfront("runs", postgres_url, "--json").stdout)
    assert (listed["site"], listed["state"], listed["traces"]) == ("tank", "completed", 5 * (31 + 43))


@pytest.mark.parametrize(
    "command",
    [
        "runs --url postgresql://user:hush@127.0.0.1:{port}/db",
        "runs --url postgresql://user:a@hush@127.0.0.1:{port}/db",
        "status --url postgresql://user:hush@127.0.0.1:{port}/db",
        "status --url http://user:hush@127.0.0.1:{port}",
        "verify postgresql://user@127.0.0.1:{port}/db?password=hush",
        "verify postgre://user:hush@127.0.0.1:{port}/db",
        "backup postgresql://user:hush@127.0.0.1:{port}/db copy",
        "info postgresql://user:hush@127.0.0.1:{port}/db",
        "verify data postgresql://user:hush@127.0.0.1:{port}/db",
    ],
)
def test_no_message_shows_a_password(command, postgres, tmp_path):
    done = wetfront(*command.format(port=postgres.port).split(), check=False, cwd=tmp_path)
    assert done.returncode and done.stderr and "hush" not in done.stdout + done.stderr


def test_nor_does_an_error_of_the_python_api():
    with pytest.raises(WetfrontError) as refusal:
        api.analyse("timelapse", "postgre://user:hush@127.0.0.1/db")
    assert "hush" not in str(refusal.value)


@pytest.mark.skipif(os.name != "posix", reason="needs a pty")
@pytest.mark.parametrize(
    ("command", "label"),
    [
        ("verify {data}", "Verifying run"),
        ("repair {data} --out {out}", "Reading raw.db"),
        ("export {data} --out {out}", "Reading passes"),
        ("analyse timelapse {data} --out {out} --no-figures", "Analysing"),
        ("import {files} --data {out}", "Storing"),
    ],
)
def test_long_commands_show_progress_on_a_terminal_and_nowhere_else(sound, tmp_path, command, label):
    api.export_run(sound, tmp_path / "files")
    words = [
        [word.format(data=sound, files=tmp_path / "files", out=tmp_path / out) for word in command.split()]
        for out in "ab"
    ]
    assert label not in wetfront(*words[0]).stderr
    screen, terminal = os.openpty()
    command = [sys.executable, "-P", "-m", "wetfront", *words[1]]
    with (
        subprocess.Popen(command, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process,
        os.fdopen(screen, "rb", 0) as file,
    ):
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # which is how Linux ends a pty
            while chunk := file.read(4096):
                shown += chunk
    assert process.returncode == 0 and label.encode() in shown and b"%" in shown
