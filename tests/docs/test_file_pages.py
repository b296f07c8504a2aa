"""The pages whose commands need only files."""

import json
import shutil
from pathlib import Path

import pytest

import wetfront
from hil_sim.grounds import TankSpec
from storage.formats.index.export import export_sections
from tests.docs.manual import ROOT, blocks, follow, table
from tests.support.radar_files import SAMPLES, dt1, dzt
from tests.support.tank_survey import tank_survey


@pytest.fixture(scope="module")
def gathers(shared, tmp_path_factory):
    """A folder with a simulated CMP over sand of θ = 0.07, and a real WARR that also serves as a line."""
    folder = tmp_path_factory.mktemp("gathers")
    [cmp] = export_sections(tank_survey(TankSpec(), 1, cop_traces=5, cmps=1)[0][:1], folder / "made", "dt1")
    for suffix in (".DT1", ".HD"):
        shutil.copy(cmp.file.with_suffix(suffix), folder / f"cmp{suffix}")
    wetfront.export_run(shared / "field/dt1/gprpy-warr", folder / "real", "rd3")
    for path in (folder / "real").rglob("*.r[ad][d3]"):
        for name in ("warr", "line"):
            shutil.copy(path, folder / f"{name}{path.suffix}")
    return folder


def theta_surface(output):
    return float(next(line for line in output.splitlines() if line.startswith("theta_surface")).split()[1])


def test_pick(gathers):
    with follow("reference/pick.md", gathers) as page:
        page.run("pick")
        picks_ns = table("picks.csv").floats("first_break_ns")
        assert len(picks_ns) == 164 and picks_ns[30] - picks_ns[10] == pytest.approx(2 / 0.3, abs=1.5)


def test_velocity(gathers):
    with follow("reference/velocity.md", gathers) as page:
        assert json.loads(page.run("velocity cmp.DT1"))["air_m_ns"] == pytest.approx(0.3, rel=0.05)
        assert theta_surface(page.run("velocity warr.rd3")) == pytest.approx(0.1181 * 0.2998 / 0.101 - 0.1841, abs=0.01)


def test_relations(gathers):
    with follow("reference/relations.md", gathers) as page:
        thetas = [theta_surface(page.run("velocity")) for _ in range(3)]
        assert len(set(thetas)) == 3 and thetas == pytest.approx([0.07] * 3, abs=0.025)


def test_import_and_export(tmp_path):
    with follow("how-to/import-and-export.md", tmp_path) as page:
        Path("survey").mkdir()
        for number in range(36):
            dt1(Path(f"survey/LINE{number:02}.DT1"), SAMPLES + number, clock_s=36_000 + 60 * number)
        Path("probes.csv").write_text(blocks(ROOT / "docs/reference/probe-logs.md", "csv")[0])
        dzt(Path("FILE001.DZT"))

        assert "36 rows, 3 profiles, 12 cycles" in page.run("index")
        page.instead["3f2a"] = page.run("import")[:4]
        page.run("export wetfront-data --format segy")
        assert len(list(Path("exported").rglob("*.sgy"))) == 36 and Path("exported/probes.csv").exists()
        page.run("export wetfront-data --format netcdf")
        passes = wetfront.open_run("some")
        assert passes.cycle.values.tolist() == [0, 10, 11]
        assert (passes.amplitude.sel(cycle=10) == SAMPLES + 31).all()
        page.run("export FILE001.DZT")
        assert wetfront.open_file(*Path("converted").rglob("*.DT1")).amplitude.shape == SAMPLES.shape
