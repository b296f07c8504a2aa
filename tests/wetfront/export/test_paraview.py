from dataclasses import replace

import numpy as np
import pytest

from storage.formats.index.export import export_sections
from tests.support.radar_files import SAMPLES, section
from tests.support.tanks import simple_survey
from tests.support.time_shift import soil_survey
from wetfront import InputError, analyse, export_run


def arrays_of(entry):
    with np.load(entry["arrays"]) as file:
        return dict(file)


def test_radargrams_hang_under_their_lines_with_every_sample_even_at_map_coordinates(tmp_path, read_back):
    origins = {"<A> & 北": (500_000.0, 5_200_000.0, 410.0), "B": (2.0, 1.0, 0.5)}
    lines = [section(SAMPLES + cycle, name, "cop", cycle, at) for cycle in (0, 1) for name, at in origins.items()]
    export_sections([*lines, section(kind="cmp", profile="C", cycle=1)], tmp_path / "survey", "dt1")
    assert export_run(tmp_path / "survey", tmp_path / "out", "vtk", velocity_m_ns=0.08, time_zero_ns=1) == 5
    series, gathers = read_back(tmp_path / "out/radargrams.pvd", tmp_path / "out/gather_traces.pvd")
    assert [(entry["time"], entry["part"]) for entry in series] == [(0, 0), (0, 1), (30, 0), (30, 1)]
    for entry, line in zip(series, lines, strict=True):
        found = arrays_of(entry)
        assert np.array_equal(found["amplitude"].reshape(40, 6).T, line.samples)
        wanted_m = np.tile(line.midpoint_m, (40, 1)) - np.outer(0.04 * (found["time_ns"] - 1), (0, 0, 1))
        assert np.abs(found["xyz"] - wanted_m).max() < 1e-5
    assert np.ptp(arrays_of(gathers[0])["xyz"][:, 1]) == pytest.approx(0.15, abs=1e-5)


def test_sections_and_a_volume_of_the_change_in_theta_are_where_the_tables_put_them(tmp_path, read_back):
    survey = soil_survey(lines=3, cycles=4)
    export_sections(survey.sections, tmp_path / "survey", "netcdf")
    rows = analyse("time-shift", tmp_path / "survey", out=tmp_path / "results", figures=False, **survey.settings)[
        "time_shift"
    ]
    export_run(tmp_path / "results", tmp_path / "out", "vtk", cycles=[0, 3])
    sections, volumes = read_back(tmp_path / "out/time_shift.pvd", tmp_path / "out/time_shift_volume.pvd")
    assert (len(sections), len(volumes), volumes[1]["time"]) == (6, 2, sections[5]["time"])

    rows, found = rows.where((rows.cycle == 3) & (rows.profile == "L1"), drop=True), arrays_of(sections[3])
    order = np.lexsort((-found["xyz"][:, 2].round(4), found["xyz"][:, 0].round(4)))
    assert found["theta_change"][order] == pytest.approx(rows.theta_change.values, abs=1e-6, nan_ok=True)
    assert found["xyz"][order] == pytest.approx(np.transpose([rows.x_m, rows.y_m, 0.05 - rows.depth_m]), abs=1e-4)

    volume = arrays_of(volumes[1])
    (x_m, _, z_m), change = volume["xyz"].T, volume["theta_change"]
    assert np.nanmean(change[(np.abs(x_m - 1.5) < 0.2) & (z_m > -0.1)]) == pytest.approx(0.11, abs=0.035)
    assert np.nanmax(np.abs(change[x_m < 0.4])) < 0.02


def test_a_time_lapse_gives_its_water_content_under_the_line_and_its_velocity_to_the_radargrams(tmp_path, read_back):
    sections, _ = simple_survey(8, cmps=0)
    export_sections(sections, tmp_path, "netcdf")
    analyse("timelapse", tmp_path, out=tmp_path, figures=False, reflector_depth_m=0.6, relation="ferre")
    export_run(tmp_path, tmp_path / "out", "vtk", cycles=[0, 7])
    names = ("velocity_section", "timelapse", "radargrams", "migrated")
    layers, rows, traces, migrated = read_back(*(tmp_path / f"out/{name}.pvd" for name in names))
    wet, table = arrays_of(layers[1]), arrays_of(rows[1])
    assert np.nanmean(wet["theta"]) == pytest.approx(np.nanmean(table["theta_bulk"]), abs=0.004)
    assert np.nanmedian(wet["theta"][wet["xyz"][:, 2] > -0.03]) == pytest.approx(
        np.nanmedian(table["theta_wetted"]), abs=0.01
    )
    for found, name in ((arrays_of(traces[0]), "amplitude"), (arrays_of(migrated[0]), "migrated")):
        deep = np.abs(found["xyz"][:, 2] + 0.6) < 0.2
        assert found["xyz"][deep][np.abs(found[name][deep]).argmax(), 2] == pytest.approx(-0.6, abs=0.05)


def test_every_result_of_a_grid_on_high_ground_hangs_below_that_ground(tmp_path, read_back):
    passes = simple_survey(2, cmps=0)[0]
    moved = (
        replace(one, profile=f"L{x}", tx_m=one.tx_m + by, rx_m=one.rx_m + by)
        for one in passes
        for x in (0, 1)
        for by in [(x, 0, 400)]
    )
    export_sections(moved, tmp_path / "survey", "netcdf")
    analyse("timelapse", tmp_path / "survey", out=tmp_path / "results", figures=False, reflector_depth_m=0.6)
    export_run(tmp_path / "results", tmp_path / "out", "vtk", cycles=[1])
    files = sorted((tmp_path / "out").glob("*.pvd"))
    found = {file.stem: arrays_of(series[0]) for file, series in zip(files, read_back(*files), strict=True)}
    assert found.keys() >= {"maps", "migrated", "timelapse", "velocity_section", "volume"}
    assert all(399 < mesh["xyz"][:, 2].min() <= mesh["xyz"][:, 2].max() < 400.01 for mesh in found.values())
    assert np.nanmean(found["volume"]["theta"]) == pytest.approx(np.nanmean(found["maps"]["theta_bulk"]), abs=0.01)


def test_what_is_assumed_is_said(tmp_path, caplog):
    still = replace(section(), tx_m=np.zeros((6, 3)), rx_m=np.zeros((6, 3)))
    export_sections([still, replace(still, cycle=1)], tmp_path / "survey", "netcdf")
    export_run(tmp_path / "survey", tmp_path / "out", "vtk")
    for words in ("assume 0.1 m/ns", "no air wave", "has no positions", "the cycle's number"):
        assert words in caplog.text


@pytest.mark.parametrize(
    ("format", "options", "cause"),
    [
        ("vtk", {"velocity_m_ns": 100}, "from 0.01 to 0.3"),
        ("vtk", {"results": "nowhere"}, "holds no results.db"),
        ("vtk", {"cycles": [7]}, "no complete profile"),
        ("dt1", {"velocity_m_ns": 0.1}, "only with the format vtk"),
        ("geojson", {}, "no pass has a satellite fix"),
        ("pygimli", {}, "no crosshole profile"),
    ],
)
def test_a_refused_export_names_its_cause_and_leaves_no_file(tmp_path, format, options, cause):
    export_sections([section()], tmp_path / "survey", "dt1")
    with pytest.raises(InputError, match=cause):
        export_run(tmp_path / "survey", tmp_path / "out", format, **options)
    assert not list(tmp_path.glob("out/*"))


def test_an_earlier_export_is_never_overwritten(tmp_path):
    export_sections([section()], tmp_path / "survey", "dt1")
    export_run(tmp_path / "survey", tmp_path / "out", "vtk")
    with pytest.raises(InputError, match=r"already holds radargrams\.pvd"):
        export_run(tmp_path / "survey", tmp_path / "out", "vtk")
