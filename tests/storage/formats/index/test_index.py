import ntpath
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest

from storage.formats.index.draft import draft_index
from storage.formats.index.file_names import NameFacts, NamePattern
from storage.formats.index.index_file import layout_of, load_section, read_index, write_index
from survey_model.errors import InputError
from tests.support.cli import wetfront
from tests.support.radar_files import SAMPLES, dt1, dzt, gpz, rd3

HEADING = "file,profile,kind,cycle,time,x0_m,y0_m,x1_m,y1_m,offset_m"
LINE = "a.DT1,A,cop,0,2024-05-14T13:00:00Z,1,2,4,6,0.2"


@pytest.fixture
def index(tmp_path):
    dt1(tmp_path / "a.DT1")

    def write(*lines, more=""):
        (tmp_path / "index.csv").write_text("\n".join([HEADING + more, *lines]))
        return read_index(tmp_path / "index.csv")

    return write


def test_a_file_on_another_drive_is_written_with_its_whole_path(index, tmp_path, monkeypatch):
    rows, elsewhere = index(LINE), tmp_path / "elsewhere" / "index.csv"
    elsewhere.parent.mkdir()
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", lambda *_, windows=ntpath.relpath: windows("E:/a.DT1", "C:/elsewhere"))
        write_index(elsewhere, rows)
    assert [row.file for row in read_index(elsewhere)] == [tmp_path / "a.DT1"]


def test_rows_come_in_the_order_taken(index):
    taken = [("A", 1, "13:00"), ("B", 0, "13:05"), ("C", 0, "13:02"), ("A", 0, "13:05")]
    rows = index(*(f"A.dt1,{name},COP,{cycle},2024-05-14 {clock},0,0,1,0,0.2" for name, cycle, clock in taken))
    assert [(row.profile, row.cycle) for row in rows] == [("C", 0), ("B", 0), ("A", 0), ("A", 1)]
    assert list(layout_of(rows).profiles) == ["C", "B", "A"]


def test_traces_are_spread_between_the_ends_with_the_antennas_along_y(index):
    section = load_section(index(LINE)[0])
    assert section.position_m.tolist() == [0, 1, 2, 3, 4, 5]
    assert (section.tx_m[-1].tolist(), section.rx_m[-1].tolist()) == ([4, 5.9, 0], [4, 6.1, 0])
    assert (section.antenna_mhz, section.time_s[0]) == (500, 1_715_691_600)


def test_a_warr_keeps_its_transmitter_still_whichever_way_it_opens(index):
    section = load_section(index("a.DT1,W,warr,0,2024-05-14,0.3,0,0.55,0,0.6")[0])
    assert section.offset_m.tolist() == [0.6, 0.7, 0.8, 0.9, 1.0, 1.1]
    assert not section.tx_m.any()


def test_a_truncated_file_is_not_stretched_to_the_lines_end(index, caplog):
    [row] = index(LINE)
    row.file.write_bytes(row.file.read_bytes()[:-9])
    assert load_section(row).position_m.tolist() == [0, 1, 2, 3, 4]
    assert "cut short" in caplog.text


def test_a_line_repeated_the_other_way_is_turned_round(index):
    there, back = map(load_section, index(LINE, "a.DT1,A,cop,1,2024-05-15,4,6,1,2,0.2"))
    assert np.array_equal(back.samples, SAMPLES[::-1])
    assert np.array_equal(back.position_m, there.position_m)
    assert np.array_equal(back.tx_m, there.tx_m)


def test_lines_take_elevations_and_an_antenna_height(index, tmp_path):
    (tmp_path / "z.csv").write_text("Profile;Distance;Elevation\nB;5;9\nB;0;10\nB;2;12,0\nC;0;1\nC;2;1\n")
    others = (f"{LINE.replace(',A,', f',{name},')},,,z.csv" for name in "BC")
    even, levelled, short = index(f"{LINE},10,9,,0.05", *others, more=",z0_m,z1_m,elevations,antenna_height_m")
    assert load_section(even).midpoint_m[:, 2].tolist() == [10, 9.8, 9.6, 9.4, 9.2, 9]
    assert load_section(even).antenna_height_m == 0.05
    assert load_section(levelled).midpoint_m[:, 2].tolist() == [10, 11, 12, 11, 10, 9]
    with pytest.raises(InputError, match="covers 0 to 2 m"):
        load_section(short)


def test_borehole_antennas_go_down_their_wells(index, tmp_path):
    rd3(tmp_path / "b.rd3").with_suffix(".tlf").write_text("#\n0 2 0 1 0\n3 5 1 0 0.3\n")
    lines = [f"a.DT1,{kind},{kind},0,2024-05-14,0,0,0,0,3,-1.5,-4" for kind in ("zop", "vrp")]
    zop, vrp, fan = map(load_section, index(*lines, "b.rd3,F,zop,0,2024-05-14,0,0,0,0,3", more=",z0_m,z1_m"))
    assert (zop.tx_m[-1, 2], zop.rx_m[-1, 2], zop.offset_m[-1], zop.position_m[-1]) == (-4, -4, 3, 2.5)
    assert (vrp.tx_m[-1, 2], vrp.rx_m[-1, 2], vrp.offset_m[-1]) == (0, -4, 5)
    assert (fan.tx_m[3, 2], fan.rx_m[:, 2].tolist()) == (-0.3, [0, -0.5, -1, -1, -0.5, 0])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("a.DT1", "b.DT1", "b.DT1 doesn't exist"),
        ("cop", "grid", "kind 'grid' isn't one of cop"),
        ("cop", "cmp", "a cmp here and a cop above"),
        (",0,", ",-1,", "cycle can't be negative"),
        (",4,", ",,", "x1_m is empty"),
        (",4,", ",1e300,", "x1_m is beyond"),
    ],
)
def test_a_bad_row_is_named_by_its_line(index, old, new, message):
    with pytest.raises(InputError, match=f"line 3: .*{message}"):
        index(LINE, LINE.replace(old, new))


def test_an_unknown_column_is_pointed_out(index, caplog):
    index(f"{LINE},0.05,sunny", more=",antena_height_m,weather")
    assert caplog.messages == [
        "index.csv: the column antena_height_m is ignored; did you mean antenna_height_m?",
        "index.csv: the column weather is ignored",
    ]


def test_a_name_pattern_gives_line_cycle_direction_and_time(tmp_path):
    pattern = NamePattern("day{cycle}/*_{line}_{direction}_{time:%Y%m%d-%H%M}.DT1")
    assert pattern.match(tmp_path / "DAY02/x_T_1_rev_20240514-1300.dt1") == NameFacts("T_1", 2, None, True, 1715691600)
    assert pattern.match(tmp_path / "day02/x_T1_rev_20241314-1300.dt1") is None
    with pytest.raises(InputError, match=r"not \{depth\}"):
        NamePattern("{depth}")


def test_the_hillslopes_draft_has_each_file_on_its_line_and_cycle(shared, tmp_path):
    folder = shared / "reference/hillslope"
    shutil.copytree(folder / "data", tmp_path / "data", copy_function=shutil.copyfile)
    options = "--lines", ",".join(f"T{number}" for number in range(1, 10)), "--spacing", 0.1, "--length", 2.5
    assert "27 rows, 9 profiles, 3 cycles" in wetfront("index", tmp_path, *options).stdout

    def untimed(path):
        return {replace(row, time_s=0, file=row.file.name) for row in read_index(path)}

    assert untimed(tmp_path) == untimed(folder)
    assert "already exists" in wetfront("index", tmp_path, check=False).stderr


def test_the_tanks_draft_needs_no_options(shared):
    def named(rows):
        return {(row.file, row.profile, row.kind, row.cycle, row.offset_m) for row in rows}

    assert named(draft_index(shared / "reference/tank").rows) == named(read_index(shared / "reference/tank"))


def test_a_draft_lists_lines_and_channels_and_says_what_it_left_out(tmp_path):
    gpz(tmp_path / "a.gpz")
    dzt(tmp_path / "b.DZT", (SAMPLES, SAMPLES), antennas=("400MHz", "900MHz"))
    rd3(tmp_path / "c.rd3"), rd3(tmp_path / "c.rd7")
    (tmp_path / "d.DT1").write_bytes(b"")
    draft = draft_index(tmp_path, offset_m=0.1)
    assert [row.file.name for row in draft.rows] == ["a.gpz", "a.gpz", "b.DZT", "b.DZT", "c.rd7"]
    assert [load_section(row).antenna_mhz for row in draft.rows] == [500, 500, 400, 900, 800]
    assert draft.rows[1].kind == "cmp"
    assert any("left out: d.DT1" in note for note in draft.notes)
