"""The index behind `wetfront open`: its draft, its corrections and its checks."""

import shutil
from dataclasses import replace
from pathlib import Path

import httpx
import pytest

from storage.formats.index.index_file import read_index
from storage.formats.index.row import IndexRow
from survey_model.errors import InputError, StorageError
from tests.support.radar_files import SAMPLES, rd3
from wetfront.workspace.index_checks import check_rows
from wetfront.workspace.workspace import open_workspace


def column(index, name):
    return [row[name] for row in index["rows"]]


def test_corrections_are_kept_when_reopened_with_more_files_and_nothing_is_written_among_them(page_of, folder):
    with page_of(folder) as page:
        page.edit({"row": 1, "profile": "A", "cycle": 1}, {"row": 2, "use": False})
    rd3(folder / "0.rd3")
    names = sorted(folder.iterdir())
    with page_of(folder) as page:
        index = page.read("/index")
        assert column(index, "file") == ["0.rd3", "A.rd3", "B.rd3", "C.rd3"]
        assert column(index, "corrected") == [[], [], ["profile", "cycle"], []]
        passes = {(one["profile"], one["cycle"], one["file"]) for one in page.read("/passes")["passes"]}
        assert passes == {("0", 0, "0.rd3"), ("A", 0, "A.rd3"), ("A", 1, "B.rd3")}
    assert sorted(folder.iterdir()) == names


def test_corrections_follow_a_moved_survey_but_not_a_new_file_of_the_same_name(page_of, folder, tmp_path):
    with page_of(folder, tmp_path / "kept") as page:
        page.edit({"row": 0, "y0_m": 3}, {"row": 1, "y0_m": 4})
    moved = folder.rename(tmp_path / "moved")
    rd3(moved / "A.rd3", SAMPLES // 2)
    with page_of(moved, tmp_path / "kept") as page:
        assert column(page.read("/index"), "y0_m") == [0, 4, 0]


def test_a_reset_and_a_new_draft_can_be_undone_and_a_stale_change_is_refused(page_of, folder):
    with page_of(folder) as page:
        stale = page.edit({"row": 0, "profile": "mine"})["revision"]
        assert page.change("reread", drafting={"pattern": "nothing_{cycle}"}).status_code == 422
        assert column(page.change("reread", drafting={"pattern": "A"}).json(), "profile") == ["mine"]
        assert column(page.change("reset", rows=[0]).json(), "profile") == ["A"]
        page.change("undo")
        assert column(page.change("undo").json(), "profile") == ["mine", "B", "C"]
        refused = page.post("/index/edit", json={"revision": stale, "edits": [{"row": 0, "cycle": 5}]})
        assert refused.status_code == 409 and column(page.read("/index"), "cycle") == [0, 0, 0]


def test_the_downloaded_index_is_read_in_the_folder_and_unlisted_files_are_offered(page_of, folder):
    with page_of(folder) as page:
        page.edit({"row": 0, "profile": "=1+1, θ", "x1_m": 7.5}, {"row": 2, "use": False})
        (folder / "index.csv").write_bytes(page.get("/index.csv").content)
    rows = {row.file: row for row in read_index(folder)}
    assert set(rows) == {folder / "A.rd3", folder / "B.rd3"}
    assert (rows[folder / "A.rd3"].profile, rows[folder / "A.rd3"].x1_m) == ("=1+1, θ", 7.5)
    with page_of(shutil.copytree(folder, folder.with_name("copy"))) as page:
        index = page.read("/index")
        assert index["own_index"] == "index.csv"
        assert dict(zip(column(index, "file"), column(index, "use"), strict=True)) == {
            "A.rd3": True,
            "B.rd3": True,
            "C.rd3": False,
        }


def test_an_own_indexs_damaged_files_are_named(page_of, folder):
    with page_of(folder) as page:
        (folder / "index.csv").write_bytes(page.get("/index.csv").content)
        (folder / "A.rd3").write_bytes((folder / "A.rd3").read_bytes()[:-10])
        (folder / "B.rd3").write_bytes(b"")
        (folder / "D.rad").write_bytes(b"")
        index = page.change("reread", drafting={}).json()
    warnings = {row["file"]: " ".join(row["warnings"]) for row in index["rows"]}
    assert "cut short" in warnings["A.rd3"] and "can't be read" in warnings["B.rd3"] and not warnings["C.rd3"]
    assert any(note.startswith("left out: D.rad") for note in index["notes"])


def test_one_file_opens_without_its_neighbours(page_of, folder):
    with page_of(folder / "B.rad") as page:
        assert column(page.read("/index"), "file") == ["B.rd3"]


def test_an_index_with_a_gap_or_a_conflict_is_not_analysed(page_of, folder):
    with page_of(folder) as page:
        page.edit({"row": 0, "x1_m": 0})
        assert "no length" in page.change("run", method="time-shift", settings={}).json()["detail"]
        page.edit({"row": 0, "x1_m": 1, "profile": "B", "kind": "cmp"})
        assert "different kinds" in page.read("/passes")["problem"]
        assert "different kinds" in page.change("run", method="time-shift", settings={}).json()["detail"]
        assert page.read("/runs")["runs"] == []


def test_requests_name_no_path_and_pass_the_daemons_guards(page_of, folder):
    with page_of(folder) as page:
        before = page.read("/index")
        for cells in ({"file": "../other.rd3"}, {"elevations": "z.csv"}, {"cycle": -1}, {"profile": " "}, {"row": 3}):
            assert page.change("edit", edits=[{"row": 1, "x1_m": 9}, {"row": 0} | cells]).status_code == 422
        assert page.change("reread", drafting={"timezone": "../../zone"}).status_code == 422
        assert "isn't a table" in page.post("/readings?name=log.toml", content=b'file = "../log.dat"').text
        assert page.get("/index", headers={"host": "other.example"}).status_code == 403
        assert page.post("/index/undo", headers={"origin": "http://other.example"}).status_code == 403
        assert page.post("/index/edit", content=bytes(1_000_001)).status_code == 413
        assert page.read("/index") == before
        assert [page.post(route).status_code for route in ("/runs", "/jog", "/emergency-stop")] == [405] * 3
        assert httpx.get(str(page.base_url.join("/dashboard/%2e%2e/__init__.py")), trust_env=False).status_code == 404


@pytest.mark.parametrize(
    ("name", "cause"), [("missing", "doesn't exist"), ("empty", "holds no"), ("notes.txt", "notes.txt")]
)
def test_a_path_with_no_survey_is_refused_and_leaves_nothing_behind(tmp_path, name, cause):
    (tmp_path / "empty").mkdir()
    (tmp_path / "notes.txt").write_text("sunny\n")
    with pytest.raises(InputError, match=cause), open_workspace(tmp_path / name, tmp_path / "kept"):
        pass
    assert not (tmp_path / "kept").exists()


def test_a_survey_is_open_in_one_place_at_a_time(page_of, folder):
    with page_of(folder), pytest.raises(StorageError, match="another wetfront is using"), open_workspace(folder):
        pass


_FIRST = IndexRow(Path("a.rd3"), "L", "cop", 0, 0.0, 0, 0, 5, 0, 0.2)
_REPEAT = replace(_FIRST, cycle=1, time_s=600.0)


@pytest.mark.parametrize(
    ("changes", "found"),
    [
        ({}, None),
        ({"x0_m": 5, "x1_m": 0}, None),
        ({"profile": "M", "y0_m": 1, "y1_m": 1}, None),
        ({"profile": "M", "x1_m": 4.9}, "on top of each other"),
        ({"x1_m": 4.9}, "end in different places"),
        ({"cycle": 0}, "in a cycle twice"),
        ({"time_s": 0.01}, "true times"),
        ({"profile": "G", "kind": "cmp", "cycle": 0, "time_s": 1e7}, "over a week"),
        ({"offset_m": None}, "separation"),
        ({"z0_m": 1}, "both z0 and z1"),
    ],
)
def test_each_usual_mistake_is_found_and_a_sound_index_has_none(changes, found):
    findings = check_rows({0: _FIRST, 1: replace(_REPEAT, **changes)}, drafted=True)
    assert [found in finding.message and 1 in finding.rows for finding in findings] == ([True] if found else [])
