from dataclasses import replace

import numpy as np
import pytest

from geophysics.petrophysics import Relation
from hil_sim.scenes.wells import borehole_survey
from storage.formats.index.export import export_sections
from storage.formats.radar.reader import read_radargram
from wetfront import InputError, export_run


def test_the_real_crosshole_surveys_rays_at_all_angles_match_its_published_picks(shared, tmp_path, read_back):
    folder = shared / "field/rd3/bhtomopy-crosshole"
    heading = "file,profile,kind,cycle,time,x0_m,y0_m,x1_m,y1_m,offset_m"
    (tmp_path / "index.csv").write_text(f"{heading}\n{folder / 't0102.rd3'},wells,zop,0,2024-05-14,7,3,7,3,2.97\n")
    with pytest.raises(InputError, match="give --time-zero"):
        export_run(tmp_path, tmp_path / "out", "pygimli")
    export_run(tmp_path, tmp_path / "out", "pygimli", time_zero_ns=0)
    [found] = read_back(tmp_path / "out/C000.sgt")
    sources, receivers = np.array(found["s"]), np.array(found["g"])
    assert (set(sources[:, 0]), set(receivers[:, 0].round(3)), set(found["valid"])) == ({0}, {2.97}, {1})
    ours_ns = {
        (round(-s, 2), round(-g, 2)): 1e9 * t
        for s, g, t in zip(sources[:, 1], receivers[:, 1], found["t"], strict=True)
    }

    depths_m = read_radargram(folder / "t0102.rd3").borehole_m
    trace, published_ns, _ = np.loadtxt(folder / "picks.csv", delimiter=",", skiprows=1, unpack=True)
    keys = [(round(float(fixed), 2), round(float(moving), 2)) for moving, fixed in depths_m[trace.astype(int)]]
    difference_ns = np.array([ours_ns.get(key, np.nan) for key in keys]) - published_ns
    share = np.mean(np.abs(difference_ns - np.nanmedian(difference_ns)) < 1.5)
    known = np.isfinite(difference_ns)
    print(len(found["t"]), known.mean(), share / known.mean())
    assert known.mean() > 0.85 and share / known.mean() > 0.95


@pytest.mark.parametrize("third_well", [False, True])
def test_an_air_shot_gives_time_zero_and_a_third_well_gives_three_coordinates(tmp_path, read_back, third_well):
    survey = borehole_survey(cycles=2)
    zop = next(one for one in survey.sections if one.profile == "ZOP" and one.cycle == 1)
    turned_m = zop.tx_m + np.cross(zop.rx_m - zop.tx_m, (0, 0, 1))
    export_sections([*survey.sections, *[replace(zop, profile="B", rx_m=turned_m)] * third_well], tmp_path, "netcdf")
    assert export_run(tmp_path, tmp_path / "out", "pygimli", cycles=[1]) == 1 + third_well
    [found] = read_back(*(tmp_path / "out").iterdir())
    sources, receivers = np.array(found["s"]), np.array(found["g"])
    velocity = np.linalg.norm(receivers - sources, axis=1) / (1e9 * np.array(found["t"]))
    deep = sources[:, 2 if third_well else 1] < -4
    assert np.median(Relation(name="topp-forward").theta(velocity[deep])) == pytest.approx(0.07, abs=0.005)
    assert 0 < min(found["err"]) <= max(found["err"]) < 2e-9
