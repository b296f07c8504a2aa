"""Analyses in `wetfront open`: of a corrected index, of a data folder, and from the command line."""

import csv
import io
import json
import os
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from typer.testing import CliRunner

from storage.db.lock import writer_lock
from survey_model.errors import StorageError
from tests.support.waiting import until
from wetfront import import_index
from wetfront.cli import build


def analyse(source, out, *options):
    words = ["analyse", "groundwave", source, "--out", out, "--no-figures", *options]
    done = CliRunner().invoke(build(), list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return (out / "groundwave.csv").read_bytes().decode()


def last_position_m(table):
    return max(float(row["position_m"]) for row in csv.DictReader(io.StringIO(table)) if row["profile"] == "COP900")


def test_a_corrected_index_is_a_new_run_and_old_versions_stay_as_they_were(page_of, traverse):
    with page_of(traverse) as page:
        run, first = page.analyse("groundwave")
        table, traces = page.table(first, "groundwave"), page.get(f"/runs/{run}/radargram?profile=COP900").content
        row = next(at for at, one in enumerate(page.read("/index")["rows"]) if one["profile"] == "COP900")
        page.edit({"row": row, "x1_m": 12.5})
        assert page.read("/status")["index_changed"]
        other, second = page.analyse("groundwave")
        assert other != run and not page.read("/status")["index_changed"]
        assert last_position_m(page.table(second, "groundwave")) == pytest.approx(2 * last_position_m(table), rel=0.02)
        page.change("undo")
        assert page.change("run", method="groundwave", settings={}).json()["run"] == run
    (traverse / "data" / "COP900.DT1").write_bytes((traverse / "data" / "COP450.DT1").read_bytes())
    with page_of(traverse) as page:
        assert page.table(first, "groundwave") == table
        assert page.get(f"/runs/{run}/radargram?profile=COP900").content == traces


@pytest.mark.parametrize("opened", ["traverse/data", "elsewhere/results"])
def test_a_command_line_analysis_appears_once_and_is_reprocessed_with_its_settings(page_of, traverse, tmp_path, opened):
    table = analyse(traverse, tmp_path / "elsewhere" / "results", "--relation", "ferre")
    with page_of(tmp_path / opened) as page:
        [found] = until(page.versions)
        assert page.table(found, "groundwave") == table
    with page_of(tmp_path / opened) as page:
        again = page.reprocess(found["run"], based_on=found["id"])
        assert page.table(again, "groundwave") == table
        assert [one["id"] for one in page.versions()] == [found["id"], again["id"]]


def test_the_page_gives_the_command_lines_numbers_and_ignores_other_surveys(page_of, traverse, tmp_path):
    table = analyse(shutil.copytree(traverse, tmp_path / "other"), tmp_path / "results")
    with page_of(traverse) as page:
        _, version = page.analyse("groundwave")
        assert page.table(version, "groundwave") == table
        assert len(page.read("/runs")["runs"]) == len(page.versions()) == 1

        route = f"/runs/{version['run']}/figures"
        name = page.read(route)["figures"][0]["name"]
        picture = page.get(f"{route}/{name}", params={"options": json.dumps({"width_cm": 12.7, "dpi": 40})})
        assert int.from_bytes(picture.content[16:20]) == 200
        assert page.get(f"{route}/{name}", params={"options": '{"dpi": 1e6}'}).status_code == 422
        assert page.get(f"{route}/nothing").status_code == 404


def test_a_data_folder_is_used_in_place_or_else_copied_and_left_unchanged(page_of, traverse, tmp_path):
    data = tmp_path / "data"
    run = import_index(traverse, data)
    table = analyse(data, tmp_path / "results")
    with page_of(data) as page:
        [found] = until(page.versions)
        assert page.table(found, "groundwave") == table
        assert {one["profile"] for one in page.read("/passes")["passes"]} == {"COP900", "CMP900"}
    before = {path.name: path.read_bytes() for path in data.glob("*.db")}
    with writer_lock(data / "raw.db"):  # as a daemon holds it
        with pytest.raises(StorageError, match="give --data"), page_of(data):
            pass
        for count in (2, 3):  # the second time, the copy has records that the original lacks
            with page_of(data, tmp_path / "copy") as page:
                assert page.table(page.reprocess(run, based_on=found["id"]), "groundwave") == table
                assert len(page.versions()) == count and page.read("/status")["problems"] == []
    assert {path.name: path.read_bytes() for path in data.glob("*.db")} == before


def test_a_read_only_data_folder_is_copied_unasked(page_of, folder, tmp_path, monkeypatch):
    with page_of(folder, tmp_path / "data") as page:
        page.edit(*({"row": row, "offset_m": 0.2} for row in range(3)))
        run = page.change("run", method="time-shift", settings={}).json()["run"]
    # Tests may run as root, whom no file's mode stops.
    monkeypatch.setattr(os, "access", lambda path, _: not Path(path).is_relative_to(tmp_path / "data"))
    before = {path.name: path.read_bytes() for path in (tmp_path / "data").iterdir()}
    with page_of(tmp_path / "data") as page:
        assert Path(page.read("/status")["data"]).is_relative_to(tmp_path / "home")
        page.post(f"/runs/{run}/notes", json={"text": "dry"}).raise_for_status()
        assert len(page.read("/passes")["passes"]) == 3
    assert {path.name: path.read_bytes() for path in (tmp_path / "data").iterdir()} == before


def test_opening_release_1s_data_changes_none_of_its_versions(page_of, shared, tmp_path):
    def stored_results():
        with closing(sqlite3.connect(data / "results.db")) as database:
            return [database.execute(f"SELECT * FROM {table}").fetchall() for table in ("results", "progress")]

    data = shutil.copytree(shared / "released" / "1" / "data", tmp_path / "data", copy_function=shutil.copyfile)
    before = stored_results()
    with page_of(data) as page:
        runs = page.read("/runs")["runs"]
        assert [one["share_done"] for run in runs for one in page.versions(run["id"])] == [1, 1, 1]
        # The interrupted run's own analysis comes first, so it would be taken up before this one has ended.
        made = page.post("/runs/latest/analyses", json={"method": "groundwave"}).json()["analysis"]
        until(lambda: page.versions()[-1]["share_done"] == 1)
    assert [[row for row in rows if row[0] != made] for rows in stored_results()] == before


def test_uploaded_tables_become_settings_and_readings(page_of, folder):
    flow = "time;flow_l_min\n2025-06-11 08:00;1,5\n2025-06-11 08:10;0\n".encode("utf-16")
    probes = b"time,probe,depth_m,theta,thetta\n2025-06-11 08:00,P1,0.1,0.2,a\n2025-06-11 08:10,P1,0.1,0.3,b\n"
    with page_of(folder) as page:
        route = "/method-choices/time-shift/files/flow?name=my flow.csv"
        assert [rate for _, rate in page.post(route, content=flow).json()["value"]] == [1.5, 0]
        assert "my flow.csv" in page.post(route, content=b"a,b\n1,2\n").json()["detail"]
        page.edit(*({"row": row, "offset_m": 0.2} for row in range(3)))
        without = page.change("run", method="time-shift", settings={}).json()["run"]
        taken = page.post("/readings?name=probes.csv", content=probes).json()
        assert taken["readings"] == 2 and re.match(r"probes\.csv.*thetta", *taken["warnings"])
        run = page.change("run", method="time-shift", settings={}).json()["run"]
        assert [one["value"] for one in page.read(f"/runs/{run}/probes")["readings"]] == [0.2, 0.3]
        assert page.read(f"/runs/{without}/probes")["readings"] == []
