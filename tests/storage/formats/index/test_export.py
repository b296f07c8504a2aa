import os
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import segyio
import xarray

from storage.formats.index.export import FORMATS, export_sections, write_section
from storage.formats.index.index_file import load_section, read_index
from storage.formats.radar.reader import read_radargram
from survey_model.errors import InputError
from tests.support.radar_files import SAMPLES, assert_same_section, section

READ_WITH_IMPDAR = """
import sys, numpy
from impdar.lib.load import load
for path in sys.argv[1:]:
    [found] = load("pe" if path.endswith("DT1") else "ramac", [path])
    headers = vars(getattr(found, "traceheaders", found))
    kept = {name: headers[name].ravel() for name in ("positions", "topography") if name in headers}
    numpy.savez(path + ".npz", samples=found.data.T, dt_s=found.dt, day=found.decday, **kept)
"""


@pytest.mark.parametrize("format", FORMATS)
def test_an_export_can_be_read_again_with_its_geometry_and_times(tmp_path, format):
    sections = [section(), section(kind="cmp", profile="C"), section(SAMPLES / 64, cycle=1)]
    export_sections(iter(sections), tmp_path, format)
    for row, wanted in zip(read_index(tmp_path), sections, strict=True):
        assert_same_section(load_section(row), wanted)
        alone = read_radargram(row.file)
        assert (alone.step_m, alone.summary()["recorded"][:16]) == (0.05, "2024-05-14T13:00")


@pytest.mark.parametrize("format", FORMATS)
def test_only_rd3_rounds_samples_and_it_says_so(tmp_path, format):
    samples = SAMPLES * np.float32(1234.567)
    path = tmp_path / f"a{FORMATS[format]}"
    warnings = write_section(section(samples), path)
    error = np.abs(read_radargram(path).samples - samples.astype(np.float32)).max()
    assert (bool(warnings), bool(error)) == (format == "rd3",) * 2
    assert error <= 2


@pytest.mark.parametrize(("origin", "within_m"), [((2, 1, 0.5), 1e-4), ((512_345.67, 5_432_109.87, 420), 0.01)])
def test_segyio_finds_the_same_samples_and_geometry(tmp_path, origin, within_m):
    wanted, field = section(origin=origin), segyio.TraceField
    write_section(wanted, tmp_path / "a.sgy")
    with segyio.open(str(tmp_path / "a.sgy"), ignore_geometry=True) as file:
        assert np.array_equal(file.trace.raw[:], wanted.samples)
        assert segyio.tools.dt(file) == 125
        header = file.header[5]
    keys = field.SourceX, field.SourceY, field.SourceSurfaceElevation, field.GroupX, field.GroupY
    found_m = [header[key] / -header[field.SourceGroupScalar] for key in keys]
    assert found_m == pytest.approx([*wanted.tx_m[5], *wanted.rx_m[5, :2]], rel=0, abs=within_m)
    assert [header[key] for key in (field.offset, field.DayOfYear, field.SecondOfMinute)] == [200, 135, 2]


def test_xarray_finds_the_same_samples_and_geometry(tmp_path):
    wanted = section()
    write_section(wanted, tmp_path / "a.nc")
    with xarray.open_dataset(tmp_path / "a.nc") as found:
        assert np.array_equal(found.amplitude, wanted.samples)
        assert np.array_equal(np.column_stack([found.rx_x_m, found.rx_y_m, found.rx_z_m]), wanted.rx_m)
        assert (found.time_ns[1], found.Conventions, found.position_m.units) == (0.125, "CF-1.10", "m")
        assert abs(found.time[1] - np.datetime64("2024-05-14T13:00:00.75")) < np.timedelta64(1, "us")


def test_impdar_finds_the_same_samples_and_geometry(tmp_path):
    python = os.environ.get("WETFRONT_IMPDAR_PYTHON")
    if not python:
        reason = "set WETFRONT_IMPDAR_PYTHON to the Python of an environment that has ImpDAR"
        pytest.fail(reason) if os.environ.get("CI") == "true" else pytest.skip(reason)
    written = {"a.DT1": section(), "float.DT1": section(SAMPLES / 7), "a.rd3": section()}
    for name, wanted in written.items():
        write_section(wanted, tmp_path / name)
    command = [python, "-P", "-c", READ_WITH_IMPDAR, *written]
    done = subprocess.run(command, capture_output=True, text=True, timeout=500, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    for name, wanted in written.items():
        with np.load(tmp_path / f"{name}.npz") as found:
            assert found["dt_s"] * 1e9 == pytest.approx(wanted.dt_ns)
            if name.endswith("rd3"):
                assert np.array_equal(found["samples"], wanted.samples)
                continue
            # From a DT1 it removes each trace's mean, keeping the sample type, and it counts days as MATLAB does.
            centred = wanted.samples - wanted.samples.astype(float).mean(axis=1, keepdims=True)
            assert found["samples"] == pytest.approx(centred.astype(found["samples"].dtype), abs=1e-5)
            assert found["positions"] == pytest.approx(wanted.position_m)
            assert found["topography"] == pytest.approx(wanted.midpoint_m[:, 2])
            assert (found["day"] - 719_529) * 86_400 == pytest.approx(wanted.time_s, rel=0, abs=0.01)


def test_any_profile_names_give_safe_distinct_files(tmp_path):
    names = ["../up", "UP", "up", "=cmd|x", "北", "南"]
    export_sections((section(profile=name) for name in names), tmp_path / "out", "dt1")
    rows = read_index(tmp_path / "out")
    assert [row.profile for row in rows] == names
    assert len({row.file.name.lower() for row in rows if row.file.parent == tmp_path / "out/data"}) == 6


def test_a_failed_export_leaves_nothing_in_the_way_of_the_next(tmp_path):
    with pytest.raises(InputError, match="doesn't exist"):
        export_sections((each or read_radargram(tmp_path / "a.DT1") for each in (section(), None)), tmp_path, "dt1")
    assert len(export_sections([section()], tmp_path, "dt1")) == 1


def test_a_redone_line_replaces_the_first_but_an_earlier_export_is_kept(tmp_path):
    [row] = export_sections([section(), replace(section(), samples=section().samples * 2)], tmp_path, "SEG-Y")
    with pytest.raises(InputError, match="already holds"):
        export_sections([section()], tmp_path, "segy")
    assert np.array_equal(load_section(row).samples, SAMPLES * 2)
