import shutil
from pathlib import Path

import pytest

import wetfront
from hil_sim.scenes.wells import borehole_survey
from storage.formats.index.export import export_sections
from tests.docs.manual import follow
from tests.support.radar_files import rd3


@pytest.fixture
def groundwave(shared, tmp_path):
    return Path(shutil.copytree(shared / "reference/groundwave", tmp_path / "survey"))


def test_measure_a_velocity(shared, tmp_path):
    for suffix in (".DT1", ".HD"):
        shutil.copyfile(shared / f"reference/groundwave/data/CMP900{suffix}", tmp_path / f"cmp{suffix}")
    shutil.copyfile(shared / "reference/pipes/data/FILE001.DZT", tmp_path / "line.DZT")
    heading = "file,profile,kind,cycle,time,x0_m,y0_m,x1_m,y1_m,offset_m"
    (tmp_path / "index.csv").write_text(f"{heading}\nline.DZT,L,cop,0,2024-11-05,0,0,2,0,0.14\n")
    with follow("how-to/measure-a-velocity.md", tmp_path) as page:
        picked = next(line for line in page.run("velocity cmp.DT1").splitlines() if "by hand" in line)
        assert float(picked.split()[3]) == pytest.approx(0.092, abs=0.002) and "no clear event" not in picked
        assert "diffraction, by hand" in page.run("velocity line.DZT")
        found = page.python()["tables"]["macropores"]
        assert found.top_depth_m[abs(found.position_m - 1).argmin("row")] == pytest.approx(0.27, abs=0.03)


def test_figures(groundwave):
    with follow(
        "how-to/figures.md", groundwave, {"--dpi 300": "--dpi 30", "width_cm=17": "width_cm=17, dpi=30"}
    ) as page:
        page.run("analyse groundwave")
        assert b"/MediaBox [ 0 0 481.8" in Path("paper/groundwave_COP900.pdf").read_bytes()
        page.python()
        drawn = Path("paper/groundwave_COP900.svg").read_text(encoding="utf-8")
        assert ">3.5</text>" in drawn  # a tick that the whole 6 m line wouldn't have


def test_other_tools(groundwave, tmp_path):
    wetfront.analyse("groundwave", groundwave, out=tmp_path / "results", figures=False)
    rd3(tmp_path / "line.rd3")
    (tmp_path / "line.cor").write_text(
        "".join(f"{n}\t2024-05-14\t12:00:0{n}\t47.0{n}\tN\t8.5\tE\t400\tM\t1\n" for n in (1, 6))
    )
    export_sections(borehole_survey(cycles=1).sections, tmp_path / "wells", "netcdf")
    with follow("how-to/other-tools.md", tmp_path) as page:
        series = {Path(line).stem for line in page.run("export survey").splitlines()}
        assert series == {"radargrams", "gather_traces", "groundwave", "groundwave_map"}
        assert "LineString" in Path(page.run("export line.rd3").strip()).read_text()
        assert Path(page.run("export wells").strip()).name == "C000.sgt"
