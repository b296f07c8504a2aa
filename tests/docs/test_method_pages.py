"""Each method's page: its demo runs live, and its command finds what a small simulated survey holds."""

import json
from pathlib import Path

import numpy as np
import pytest

from hil_sim.grounds import TankSpec
from hil_sim.scenes import SCENES
from storage.formats.index.export import export_sections
from storage.formats.tables.csv_writer import write_csv
from tests.docs.manual import follow, table
from tests.support.tank_survey import START_S, tank_survey
from wetfront import read_sections

DEMO = Path("wetfront-data/demo")


def save(survey):
    """Leave a scene where the pages expect a survey, and return its truth by column."""
    export_sections(survey.sections, Path("survey"), "dt1")
    return {name: [row[name] for row in survey.truth] for name in survey.truth[0]}


def save_tank():
    """Return the tank's true θ at each COP trace. The valve opens after 60 s."""
    sections, truth = tank_survey(TankSpec(), 4, 50, cop_traces=21, cmps=1)
    export_sections(sections, Path("survey"), "dt1")
    return np.concatenate([cycle["theta_bulk"] for cycle in truth])


def test_timelapse(tmp_path):
    with follow("how-to/timelapse.md", tmp_path) as page:
        true = save_tank()
        page.run("analyse timelapse", "--no-figures")
        assert table("results/timelapse.csv").floats("theta_bulk") == pytest.approx(true, abs=0.01)
        Path("picks.csv").write_text(page.block("csv"))
        page.run("analyse timelapse", "--no-figures")
        flags = ";".join(filter(None, table("corrected/timelapse.csv").texts("flags")))
        assert "corrected" in flags and "discarded" in flags


def test_the_water_balance_and_probes(tmp_path):
    with follow("reference/tank.md", tmp_path) as page:
        true = save_tank().reshape(4, -1).mean(axis=1)
        readings = [(START_S + 50 * cycle, "A", 2, 2, 0.3, theta) for cycle, theta in enumerate(true.tolist())]
        write_csv(Path("survey/probes.csv"), ["time", "probe", "x_m", "y_m", "depth_m", "theta"], readings)
        write_csv(Path("cups.csv"), ["x_m", "y_m", "flux_mm_min"], [(x, y, 3.56) for x in (1, 3) for y in (1, 3)])
        page.run("analyse timelapse", "--no-figures")
        assert table("results/water_balance.csv").floats("recovered")[-1] == pytest.approx(1, abs=0.25)
        assert table("results/probe_comparison.csv").floats("rmse")[-1] < 0.01


def test_time_shift(tmp_path):
    with follow("how-to/time-shift.md", tmp_path) as page:
        page.demo("demo --scenario time-shift", "--cycles", 3)
        (DEMO / "scene").rename("survey")
        page.run("analyse time-shift", "--no-figures")
        for folder in (DEMO, Path("results")):
            assert np.median(
                np.sort(table(folder / "time_shift.csv").floats("storage_change_mm"))[-200:]
            ) == pytest.approx(10, abs=1.5)


def test_groundwave(tmp_path):
    with follow("how-to/groundwave.md", tmp_path) as page:
        page.demo("demo --scenario groundwave", "--cycles", 1)
        assert np.mean(table(DEMO / "groundwave.csv").floats("theta")) == pytest.approx(
            np.mean(table(DEMO / "truth.csv").floats("theta")), abs=0.02
        )
        (DEMO / "scene").rename("survey")  # solving this scene again would take seconds
        Path("samples.csv").write_text("x_m,y_m,theta\n2,0,0.16\n")
        page.run("analyse groundwave", "--no-figures")
        assert len(table("results/groundwave.csv")) == len(table(DEMO / "truth.csv"))
        assert len(table("results/groundwave_samples.csv")) == 2


def test_macropores(tmp_path):
    with follow("how-to/macropores.md", tmp_path) as page:
        page.demo("demo --scenario macropores")
        assert len(table(DEMO / "macropores.csv")) == pytest.approx(len(table(DEMO / "truth.csv")), abs=2)
        true = save(SCENES["macropores"](lines=3, permittivity=20))
        page.run("analyse macropores", "--no-figures")
        found = table("results/macropores.csv").floats("top_depth_m")
        assert sorted(found) == pytest.approx(sorted(true["top_depth_m"]), abs=0.02)


def test_lateral_flow(tmp_path):
    with follow("how-to/lateral-flow.md", tmp_path) as page:
        page.demo("demo --scenario lateral-flow", "--cycles", 1)
        assert len(list(read_sections(DEMO))) == 6
        assert (DEMO / "lateral_flow.csv").read_text().count("\n") == 1  # the dry survey has no paths
        true = save(SCENES["lateral-flow"](cycles=3, lines=2, permittivity=10.8))
        page.run("analyse lateral-flow", "--no-figures")
        found = table("results/lateral_flow.csv").floats("depth_m")
        assert sorted(found) == pytest.approx(sorted(true["depth_m"]), abs=0.03)


def test_borehole(tmp_path):
    with follow("how-to/borehole.md", tmp_path) as page:
        page.demo("demo --scenario borehole", "--cycles", 1)
        assert np.nanmedian(table(DEMO / "borehole.csv").floats("theta")) == pytest.approx(0.07, abs=0.02)
        survey = SCENES["borehole"](cycles=2)
        true = save(survey)
        write_csv(Path("rain.csv"), ["time", "rain_mm"], [tuple(map(float, row)) for row in survey.settings["rain"]])
        page.run("analyse borehole", "--no-figures")
        gained_mm = table("results/borehole_balance.csv").floats("storage_change_mm")
        assert np.nanmax(gained_mm) == pytest.approx(true["storage_change_mm"][-1], rel=0.2)


def test_waveguide(tmp_path):
    with follow("how-to/waveguide.md", tmp_path) as page:
        page.demo("demo --scenario waveguide", "--cycles", 1)
        (DEMO / "scene").rename("survey")
        page.run("analyse waveguide", "--no-figures")
        for folder in (DEMO, Path("results")):
            assert table(folder / "waveguide.csv").floats("thickness_m") == pytest.approx([0.16], rel=0.1)
        assert json.loads(Path("results/analysis.json").read_text())["settings"]["relation"]["name"] == "crim"
