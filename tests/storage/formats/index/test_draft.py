"""What the draft takes from the traces and the names, when it is given no options."""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from storage.formats.index.draft import draft_index
from storage.formats.index.index_file import load_section, read_index, write_index
from storage.formats.radar.reader import radar_files, read_radargram
from survey_model.errors import InputError
from tests.support.radar_files import SAMPLES, dt1, dzt, rd3


def ground(seed, traces=80):
    return np.random.default_rng(seed).integers(-100, 100, (traces, 60))


def noted(draft, words):
    return any(words in note for note in draft.notes)


@pytest.mark.parametrize("name", ["sprinkled", "rain", "repeats", "hillslope", "pipes", "pulses", "groundwave"])
def test_a_reference_survey_gets_its_lines_cycles_and_lengths(shared, name):
    def survey(rows):
        lines = {
            row.profile: [(each.file, each.kind, each.cycle) for each in rows if each.profile == row.profile]
            for row in rows
        }
        return sorted(map(sorted, lines.values()))

    def lengths_m(rows):
        return {row.file: np.hypot(row.x1_m - row.x0_m, row.y1_m - row.y0_m) for row in rows}

    drafted, true = draft_index(shared / "reference" / name / "data").rows, read_index(shared / "reference" / name)
    assert survey(drafted) == survey(true)
    assert lengths_m(drafted) == pytest.approx(lengths_m(true), rel=0.01)


def test_real_files_of_many_surveys_stay_apart_and_a_mislabelled_warr_is_found(shared, tmp_path):
    draft = draft_index(shared / "field")
    write_index(tmp_path / "index.csv", draft.rows)
    rows = read_index(tmp_path)
    assert len({row.profile for row in rows}) == len(radar_files(shared / "field"))
    gathers = {row.file.parent.name: row.kind for row in rows if row.kind in ("cmp", "warr")}
    assert gathers == {"gprpy-warr": "warr", "rgpr-cornino": "cmp", "rgpr-frenke": "cmp"}


def test_repeats_are_found_by_their_traces_with_a_reversed_and_a_foreign_pass(tmp_path):
    for number, samples in enumerate([ground(1), ground(1), ground(1)[::-1], ground(1), ground(2), ground(1)]):
        rd3(tmp_path / f"F{number}.rd3", samples)
    draft = draft_index(tmp_path)
    assert [(row.profile, row.cycle) for row in draft.rows] == [("F", cycle) for cycle in range(6)]
    assert [row.file.name for row in draft.rows if row.x0_m > row.x1_m] == ["F2.rd3"]
    assert noted(draft, "repeats of one line") and noted(draft, "F4.rd3 resembles no earlier pass")
    assert len({row.profile for row in draft_index(tmp_path, "{profile}").rows}) == 6


def test_the_lines_of_a_fine_grid_are_not_repeats(tmp_path):
    """The ground changes a little from line to line, and wholly over six lines."""
    for number in range(14):
        rd3(tmp_path / f"F{number}.rd3", sum(ground(seed) for seed in range(number, number + 6)))
    assert len({row.profile for row in draft_index(tmp_path).rows}) == 14


def test_a_gather_takes_no_turn_among_the_lines_and_falls_in_the_cycle_of_its_time(tmp_path):
    for number in range(3):
        dt1(tmp_path / f"F{number}.DT1", clock_s=1000 * (number + 1))
    dt1(tmp_path / "A.DT1", clock_s=2500, SURVEY_MODE="CMP/WARR")
    rows = draft_index(tmp_path, lines=["T"]).rows
    assert [(row.profile, row.cycle) for row in rows] == [("A", 1), ("T", 0), ("T", 1), ("T", 2)]


def test_a_missing_or_damaged_file_does_not_move_the_later_ones(tmp_path):
    for name in ("1_A1", "1_A2", "2_A1", "3_A1", "3_A2"):
        rd3(tmp_path / f"DAT_000{name}.rd3")
    (tmp_path / "DAT_0002_A1.rd3").write_bytes(b"")
    draft = draft_index(tmp_path, lines=["T"], spacing_m=1)
    assert [(row.profile, row.cycle, row.y0_m) for row in draft.rows] == [
        (f"T-channel{channel}", cycle, 0) for cycle in (0, 2) for channel in (1, 2)
    ]
    assert list(draft.left_out) == [tmp_path / "DAT_0002_A1.rd3"]


def test_a_pattern_need_not_describe_the_channel(tmp_path):
    for name in ("north_0001_A1", "north_0001_A2", "north_0002_A1", "north_0002_A2"):
        rd3(tmp_path / f"{name}.rd3")
    rows = draft_index(tmp_path, "{profile}_{cycle}").rows
    assert [(row.profile, row.cycle) for row in rows] == [
        (f"north-channel{n}", cycle) for cycle in (0, 1) for n in (1, 2)
    ]


def test_files_that_look_like_a_radars_are_named_when_left_out(tmp_path):
    dt1(tmp_path / "a.DT1")
    dt1(tmp_path / "b.DT1").unlink()
    for name in ("c.sg2", "nohup.out", "notes.txt"):
        (tmp_path / name).write_text("text")
    draft = draft_index(tmp_path)
    assert [path.name for path in draft.left_out] == ["b.HD", "c.sg2"]
    assert noted(draft, "b.HD is a header") and noted(draft, "SG2 isn't supported")
    assert [row.file.name for row in draft_index(tmp_path / "a.HD").rows] == ["a.DT1"]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")
def test_a_name_that_is_not_utf8_is_drafted_and_its_index_refused_plainly(tmp_path):
    dt1(tmp_path / os.fsdecode(b"s\xfcd.DT1"))
    rows = draft_index(tmp_path).rows
    assert rows[0].profile == "s_d"
    with pytest.raises(InputError, match="isn't valid UTF-8; rename it"):
        write_index(tmp_path / "index.csv", rows)


def test_times_that_copying_overwrote_are_pointed_out(tmp_path):
    paths = [rd3(tmp_path / f"F{number}.rd3") for number in range(3)]
    for step_s, lost in ((0.01, True), (600, False)):
        for number, path in enumerate(paths):
            os.utime(path, (0, 1.7e9 + number * step_s))
        assert noted(draft_index(tmp_path), "copying has lost") == lost


def test_an_unread_channel_and_a_superseded_row_are_reported(tmp_path, caplog):
    shutil.copyfile(dzt(tmp_path / "a.DZT", (SAMPLES, SAMPLES), antennas=("400MHz",) * 2), tmp_path / "b.DZT")
    rows = [f"{name}.DZT,A,cop,0,2024-05-14,0,0,1,0,0.2" for name in "ab"]
    (tmp_path / "index.csv").write_text("\n".join(["file,profile,kind,cycle,time,x0,y0,x1,y1,offset", *rows]))
    load_section(read_index(tmp_path)[0])
    assert "b.DZT supersedes a.DZT as cycle 0 of A" in caplog.text
    assert "a.DZT has 2 channels, and only channel 0 is read" in caplog.text


def test_missing_sidecars_do_not_list_the_folder_for_each_file(tmp_path, monkeypatch):
    paths, listed = [dzt(tmp_path / f"F{number}.DZT") for number in range(20)], []
    monkeypatch.setattr("storage.formats.files._LISTING_LIFETIME_S", 1e12)
    monkeypatch.setattr(Path, "iterdir", lambda path, real=Path.iterdir: listed.append(path) or real(path))
    assert [read_radargram(path).traces for path in paths] == [6] * 20
    assert listed == [tmp_path]


def test_folders_that_are_read_in_turn_are_each_listed_once(tmp_path, monkeypatch):
    folders, listed = [tmp_path / f"line{number}" for number in range(20)], []
    for folder in folders:
        folder.mkdir()
    paths = [dzt(folder / f"F{cycle}.DZT") for cycle in range(3) for folder in folders]
    monkeypatch.setattr("storage.formats.files._LISTING_LIFETIME_S", 1e12)
    monkeypatch.setattr(Path, "iterdir", lambda path, real=Path.iterdir: listed.append(path) or real(path))
    assert [read_radargram(path).traces for path in paths] == [6] * 60
    assert listed == folders
