import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import wetfront
from storage.formats.index.export import export_sections
from tests.support.radar_files import SAMPLES, dt1, section


def test_every_public_name_is_there_and_none_is_loaded_until_used():
    assert all(getattr(wetfront, name) for name in wetfront.__all__)
    script = (
        "import sys, wetfront; assert 'numpy' not in sys.modules; wetfront.Radar; assert 'storage' not in sys.modules"
    )
    subprocess.run([sys.executable, "-P", "-c", script], check=True, timeout=500)


def test_a_file_opens_as_xarray_that_can_be_saved(tmp_path):
    found = wetfront.open_file(dt1(tmp_path / "a.DT1"))
    assert found.amplitude.sel(position_m=0.3, time_ns=0.5) == SAMPLES[3, 2]
    assert found.antenna_mhz == 500
    found.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")


@pytest.mark.parametrize("stored", [False, True])
def test_a_run_lines_its_passes_up_by_station(tmp_path, stored):
    whole = section(SAMPLES * 2, cycle=1)
    arrays = {name: value[1:] for name, value in vars(whole).items() if isinstance(value, np.ndarray)}
    export_sections([section(), section(profile="other"), replace(whole, **arrays)], tmp_path, "dt1")
    if stored:
        wetfront.import_index(tmp_path, tmp_path)
    found = wetfront.open_run(tmp_path, "L1")
    assert found.amplitude.dims == ("cycle", "trace", "time_ns")
    assert found.amplitude.sel(position_m=0.2, time_ns=0).values.tolist() == [SAMPLES[3, 0], 2 * SAMPLES[3, 0]]
    assert found.amplitude.sel(cycle=1, position_m=0).isnull().all()
    assert (found.time[1, 1] - found.time[0, 1]) == np.timedelta64(30, "s")
    assert wetfront.open_run(tmp_path, cycles=[1]).sizes == {"cycle": 1, "trace": 5, "time_ns": 40}
    with pytest.raises(wetfront.InputError, match="one of L1, other"):
        wetfront.open_run(tmp_path)


def test_passes_with_a_slipping_wheel_keep_their_own_positions(shared):
    found = wetfront.open_run(shared / "reference/hillslope", "T9")
    assert found.position_m.dims == ("cycle", "trace")
    assert found.position_m.max("trace").values.tolist() == [2.5] * 3
    assert len(set(found.position_m.count("trace").values)) > 1
