import csv
import io
from dataclasses import replace

import numpy as np
import pytest

from geophysics.signal.filters import envelope
from interpretation.analysis.offline import analyse
from interpretation.analysis.outputs import write_tables
from interpretation.figures.history import MOST_CYCLES, History, histories
from interpretation.figures.plotting import literal, new_figure
from interpretation.methods.timelapse.figures.front import front_against_probes
from interpretation.methods.timelapse.figures.layers import velocity_section
from storage.formats.tables.probes import read_readings
from survey_model.results import Result

SETTINGS = {"reflector_depth_m": 0.6, "relation": "ferre", "irrigation_mm_min": 2.2, "irrigation_start_s": 60}


@pytest.fixture(scope="module")
def rough(shared, tmp_path_factory):
    folder, out = shared / "reference/rough-tank", tmp_path_factory.mktemp("rough")
    with analyse("timelapse", folder, out, SETTINGS, readings=read_readings(folder / "probes.csv")) as reader:
        write_tables(reader, out)
        yield reader, out


def table(out, name):
    return list(csv.DictReader(io.StringIO((out / f"{name}.csv").read_text(encoding="utf-8"))))


def test_the_rough_tank_agrees_with_its_probes_and_its_water(rough):
    _, out = rough
    assert not (out / "problems.csv").exists()
    assert float(table(out, "probe_comparison")[-1]["rmse"]) < 0.02
    assert float(table(out, "water_balance")[-1]["recovered"]) == pytest.approx(1, abs=0.1)
    assert sum(bool(row["arrival_s"]) for row in table(out, "probe_arrivals")) >= 8


def test_the_rough_tanks_hot_spot_races_and_its_bent_layers_are_no_diffractions(rough):
    rows = table(rough[1], "uneven_flow")
    racing = [float(row["position_m"]) for row in rows if row["kind"] == "racing"]
    assert len(racing) > 10
    assert np.median(racing) < 0.35
    assert sum(row["kind"] == "diffraction" and not row["flags"] for row in rows) <= 2


def test_migration_levels_the_base_under_the_uneven_front(rough):
    reader, _ = rough
    (arrays,) = (result.arrays for result in reader.results("migrated", 25))
    base_m = arrays["depth_m"][(envelope(arrays["image"]) * (arrays["depth_m"] > 0.5)).argmax(axis=1)]
    assert np.abs(base_m - 0.6).mean() < 0.015


def test_every_kind_of_figure_is_drawn(rough):
    figures = dict(rough[0].figures())
    lines = {f"{kind}_COP" for kind in ("radargrams", "trajectories", "theta", "migrated", "velocity", "front")}
    assert figures.keys() == lines | {f"semblance_CMP{n}" for n in "123"} | {"bulk_theta", "probes", "water_balance"}
    assert any("RMSE 0.0" in text.get_text() for text in figures["probes"].legends[0].get_texts())
    for figure in figures.values():
        assert all(axes.get_xlabel() or axes.get_ylabel() or axes.get_title() for axes in figure.axes)


def test_the_front_is_drawn_at_each_probe_array_and_passes_near_its_arrivals(rough):
    (line,) = histories(rough[0], "timelapse")
    panels = front_against_probes(rough[0], line, line.start_s).axes
    assert [panel.get_title()[:9] for panel in panels] == ["At 0.10 m", "At 0.50 m", "At 0.90 m"]
    front, probes = (drawn.get_xydata() for drawn in panels[0].lines[:2])
    assert len(probes) == 5
    assert np.nanmax(np.abs(np.interp(probes[:, 0], *front.T) - probes[:, 1])) < 0.08


def test_a_velocity_section_keeps_the_mean_slowness_and_has_the_wetted_layers_velocity_above_the_front(rough):
    (rows,) = rough[0].results("timelapse", 25)
    depth_m, velocity = velocity_section(rows)
    assert 1 / np.nanmean(1 / velocity, axis=1) == pytest.approx(rows.columns["velocity_m_ns"], rel=0.005, nan_ok=True)
    layered = np.isfinite(rows.columns["front_depth_m"] + rows.columns["wetted_velocity_m_ns"])
    assert layered.mean() > 0.5 and depth_m[-1] == pytest.approx(0.6, abs=0.02)
    assert velocity[layered, 0] == pytest.approx(rows.columns["wetted_velocity_m_ns"][layered])


def test_a_grid_on_a_slope_gets_maps_and_depth_slices(shared, tmp_path):
    rows = ["file,profile,kind,cycle,time,x0_m,y0_m,x1_m,y1_m,offset_m,z0_m,z1_m"]
    for cycle in range(3):
        file = shared / f"reference/tank/data/C00{2 * cycle}_COP.DT1"
        rows += [
            f"{file},{name},cop,{cycle},2024-05-14T13:0{cycle}:00Z,{x},0,{x},1,0.16,5,5.2"
            for x, name in enumerate(("$a_", "_b"))
        ]
    (tmp_path / "index.csv").write_text("\n".join(rows), encoding="utf-8")
    with analyse("timelapse", tmp_path, tmp_path, {"reflector_depth_m": 0.6, "baseline_theta": 0.18}) as reader:
        assert [result.cycle for result in reader.results("maps")] == [0, 1, 2]
        figures = dict(reader.figures())
    assert figures["migrated__b"].axes[0].get_ylabel() == "Elevation (m)"
    assert {"maps", "depth_slices"} <= figures.keys()
    figures["bulk_theta"].savefig(io.BytesIO(), dpi=20)


def test_a_long_run_is_thinned_evenly_and_keeps_its_last_cycle():
    history, result = History("A"), Result("timelapse", 0, "A")
    for cycle in range(5001):
        history.add(replace(result, cycle=cycle))
    cycles = [result.cycle for result in history.results]
    assert (cycles[0], cycles[-1]) == (0, 5000)
    assert MOST_CYCLES / 2 <= len(cycles) <= MOST_CYCLES
    assert len(set(np.diff(cycles[:-1]))) == 1


def test_a_users_text_stays_text_in_a_figure():
    figure, ((axes,),) = new_figure(title=r"$\frac$")
    axes.plot([0], label=literal("_north\x00"))
    assert [text.get_text().strip() for text in axes.legend().get_texts()] == ["_north"]
    figure.savefig(io.BytesIO(), dpi=20)
