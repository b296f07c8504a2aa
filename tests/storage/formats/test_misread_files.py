"""Files that were once misread without a word, against the values that came with them."""

import json

import pytest

from storage.formats.index.draft import draft_index
from storage.formats.index.index_file import load_section, read_index
from storage.formats.radar.reader import read_radargram
from storage.formats.tables.cells import iso_time
from storage.formats.tables.probes import read_readings
from tests.support.cli import wetfront


@pytest.fixture
def case(shared):
    expected = json.loads((shared / "misread/expected.json").read_text("utf-8"))
    return lambda name: (shared / "misread" / name, expected[name])


def values(readings, quantity, depth_m=None):
    return [each.value for each in readings if (each.quantity, each.depth_m) == (quantity, depth_m)]


@pytest.mark.parametrize(
    "name",
    [
        "hobo/hobo-a.csv",
        "time-lost/split-a.csv",
        "year-first/ymd-a.csv",
        "column-dropped/toa5-a.dat",
        "probes-merged/long-a.csv",
        "tomst/data-a.csv",
        "delta-t/pr2-a.csv",
    ],
)
def test_a_log_gives_its_times_and_values(case, name):
    path, expected = case(name)
    readings = read_readings(path)
    found = {
        "times": sorted({iso_time(each.time_s).replace("+00:00", "Z") for each in readings}),
        "theta_by_depth_m": {
            depth: values(readings, "theta", float(depth)) for depth in expected.get("theta_by_depth_m", ())
        },
        **{quantity: values(readings, quantity) for quantity in ("theta", "temperature_c", "moisture_counts")},
    }
    assert {key: found[key] for key in expected if key != "or"} == {
        key: expected[key] for key in expected if key != "or"
    }
    assert len({(each.sensor, each.quantity, each.time_s) for each in readings}) == len(readings)


def test_one_description_serves_every_ring_of_a_profile_probe(case):
    path, _ = case("delta-t/pr2-a.csv")
    assert read_readings(path.with_suffix(".toml")) == read_readings(path)


def test_each_depth_of_a_teros_54_freezes_by_its_own_temperature(case):
    path, expected = case("profile-probe/teros54-a.csv")
    readings = read_readings(path)
    assert len({each.sensor for each in readings}) == expected["probes"]
    assert (
        sorted({round(100 * each.depth_m) for each in readings if "frozen" in each.flags})
        == expected["frozen_depths_cm"]
    )


@pytest.mark.parametrize("name", ["mala-array/swath-a.rd3", "crossover-cor/line-a_0001_0.iprb", "ids-dt/line-a.dt"])
def test_a_radar_files_summary(case, name):
    path, expected = case(name)
    expected = {key: value for key, value in expected.items() if key not in ("or", "last_sample")}
    assert read_radargram(path).summary().items() >= expected.items()


def test_an_arrays_channels_are_separate_lines_side_by_side(case):
    path, _ = case("mala-array/swath-a.rd3")
    sections = [load_section(row) for row in draft_index(path.parent).rows]
    assert [set(each.samples[:, -1]) for each in sections] == [{0}, {1}, {2}, {3}]
    assert [each.midpoint_m[0, 1] for each in sections] == pytest.approx([0, 0.1, 0.2, 0.3])
    assert len({each.profile for each in sections}) == 4


def test_files_of_one_channel_each_share_their_line_and_cycle(case, tmp_path):
    folder, expected = case("channel-files/survey-a")
    wetfront("index", folder, "--lines", "T1,T2", "--out", tmp_path / "index.csv")
    rows = read_index(tmp_path / "index.csv")
    assert len(rows) == 8
    for row in rows:
        _, number, channel = row.file.stem.split("_")
        assert row.profile == f"{expected['line_of_file_number'][number]}-channel{channel}"
        assert row.cycle == (int(number) - 1) // 2


def test_zonds_floats_give_the_step_and_the_elevation(case):
    path, expected = case("segy-floats/zond-a.sgy")
    radargram, [row] = read_radargram(path), draft_index(path).rows
    assert (radargram.step_m, set(radargram.coordinates_m[:, 2])) == (expected["step_m"], {expected["z_m"]})
    assert row.z0_m == row.z1_m == expected["z_m"]


def test_info_lists_the_marks(case):
    path, expected = case("dzt-marks/timed-a.DZT")
    assert json.loads(wetfront("info", path, "--json").stdout)["marks"] == expected["marked_traces"]


def test_each_channel_of_a_dual_antenna_has_its_own_frequency_and_interval(case):
    path, expected = case("dzt-antenna/dual-a.DZT")
    channels = [read_radargram(path, channel=channel) for channel in (0, 1)]
    assert {key: [getattr(each, key) for each in channels] for key in expected} == expected


def test_a_gather_whose_positions_go_on_from_another_line_starts_at_its_separation(case):
    path, expected = case("cmp-start/cmp-a.DT1")
    report = json.loads(wetfront("velocity", path, "--json").stdout)
    assert report["first_offset_m"] == expected["first_offset_m"]
    assert report["time_zero_ns"] == pytest.approx(expected["time_zero_ns"], abs=3)
    assert report["ground_m_ns"] == pytest.approx(expected["ground_m_ns"], rel=0.02)
    assert {key: report["reflections"][0][key] for key in expected["reflection"]} == pytest.approx(
        expected["reflection"], rel=0.05
    )
    assert "--first-offset" in report["notes"][0]
