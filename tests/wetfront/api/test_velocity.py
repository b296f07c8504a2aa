import json

import numpy as np
import pytest
from typer.testing import CliRunner

from interpretation.analysis.options import make_settings
from interpretation.velocity.estimate import methods_with_velocity
from wetfront import InputError, diffraction_velocity, gather_velocities, open_file, open_run
from wetfront.cli import build

WARR = "field/dt1/gprpy-warr/XLINE00.DT1"
CMP = "reference/groundwave/data/CMP900.DT1"
PIPES = "reference/pipes/data/FILE001.DZT"


def command(*arguments):
    return CliRunner().invoke(build(), ["velocity", *map(str, arguments)], catch_exceptions=False).stdout


def of_kind(result, kind):
    return next(one for one in result.estimates if one.kind == kind)


def test_a_range_of_offsets_leaves_out_traces_that_would_spoil_the_fit(shared):
    gather = open_file(shared / CMP)
    clean = of_kind(gather_velocities(gather), "ground").velocity_m_ns
    amplitude = gather["amplitude"].to_numpy().copy()
    for trace in range(len(amplitude) // 2, len(amplitude)):  # the antennas were moved too far from there on
        amplitude[trace] = np.roll(amplitude[trace], round(0.01 * (trace - len(amplitude) // 2) / gather.dt_ns))
    gather["amplitude"].values = amplitude
    assert of_kind(gather_velocities(gather), "air").velocity_m_ns < 0.28
    near = gather_velocities(gather, offsets_m=(0, 0.58))
    assert of_kind(near, "air").velocity_m_ns == pytest.approx(0.3, abs=0.01)
    assert of_kind(near, "ground").velocity_m_ns == pytest.approx(clean, rel=0.015)
    assert max(one.span_m[1] for one in near.estimates) <= 0.58


def test_a_file_its_dataset_and_its_index_give_one_velocity(shared):
    indexed = open_run(shared / "reference/groundwave/index.csv", "CMP900")
    sources = [shared / CMP, open_file(shared / CMP), indexed.sel(cycle=0)]
    grounds = [of_kind(gather_velocities(source), "ground") for source in sources]
    assert [one.velocity_m_ns for one in grounds] == pytest.approx([grounds[0].velocity_m_ns] * 3, rel=1e-3)
    assert abs(grounds[0].theta - 0.2023) < grounds[0].theta_error < 0.02
    with pytest.raises(InputError, match="choose a cycle"):
        gather_velocities(indexed)


def test_picks_on_the_command_line_give_the_published_ground_wave_and_a_figure(shared, tmp_path):
    options = ["--pick", "ground=2:22,8:82", "--offsets", "2:12", "--out", tmp_path / "a.svg", "--dpi", 30]
    first = json.loads(command(shared / WARR, *options, "--json"))["estimates"][0]
    assert (first["by_hand"], first["span_m"], first["warnings"]) == (True, pytest.approx([2, 8]), [])
    assert abs(first["velocity_m_ns"] - 0.100) < first["velocity_error_m_ns"] < 0.005
    assert "Ground wave, by hand" in (tmp_path / "a.svg").read_text(encoding="utf-8")


def test_picks_on_no_event_are_fitted_as_given_with_a_warning(shared):
    picked = gather_velocities(shared / WARR, picks=[("ground", [(2, 600), (8, 700)])]).estimates[0]
    assert picked.velocity_m_ns == pytest.approx(0.06) and "no clear event" in picked.warnings[0]


def test_a_given_time_zero_moves_the_reflections(shared):
    usual = gather_velocities(shared / CMP)
    later = gather_velocities(shared / CMP, time_zero_ns=usual.time_zero_ns + 0.5)
    assert later.report["time_zero_ns"] == usual.time_zero_ns + 0.5
    assert of_kind(later, "reflection").velocity_m_ns > 1.01 * of_kind(usual, "reflection").velocity_m_ns


def test_a_diffraction_gives_one_answer_from_any_near_guess(shared, tmp_path):
    options = ["--separation", 0.14, "--radius", 0.028, "--out", tmp_path / "a.pdf", "--dpi", 30]
    text = command(shared / PIPES, "--apex", "0.98:11.2", "--guess", 0.08, *options)
    found = diffraction_velocity(shared / PIPES, (1.02, 11.7), 0.06, separation_m=0.14, radius_m=0.028).estimate
    velocity = float(next(line for line in text.splitlines() if line.startswith("diffraction")).split()[3])
    assert velocity == pytest.approx(found.velocity_m_ns, rel=0.005)
    assert found.position_m == pytest.approx(1.0, abs=0.01) and (tmp_path / "a.pdf").stat().st_size


def test_every_method_with_a_velocity_accepts_an_estimate_in_place_of_its_other_settings(shared):
    gather = gather_velocities(shared / CMP)
    ground = of_kind(gather, "ground")
    assert set(methods_with_velocity()) == {"hydraulics", "lateral-flow", "macropores", "time-shift", "timelapse"}
    for method in methods_with_velocity():
        before = {"baseline_theta": 0.1} if method.startswith(("time", "hydraulics")) else {"permittivity": 9}
        values = make_settings(method, before | ground.settings_for(method)).model_dump()
        assert values.get("baseline_velocity_m_ns", values.get("velocity_m_ns")) == round(ground.velocity_m_ns, 4)
    percent = ground.settings_for("time-shift")["velocity_error_percent"]
    assert percent / 100 * ground.velocity_m_ns == pytest.approx(1.96 * ground.velocity_error_m_ns, rel=0.02)
    for estimate, method, cause in ((ground, "borehole", "takes no"), (of_kind(gather, "air"), "timelapse", "soil")):
        with pytest.raises(InputError, match=cause):
            estimate.settings_for(method)


@pytest.mark.parametrize(
    ("file", "options", "cause"),
    [
        (CMP, ["--offsets", "5:9"], "hold 0 traces"),
        (CMP, ["--offsets", "5"], "two numbers with a colon"),
        (CMP, ["--pick", "ground=0.3:5,50:140"], "at 50 m and 140 ns is outside"),
        (CMP, ["--pick", "ground=0.3:5"], "two or more offsets"),
        (CMP, ["--pick", "ground=0.3:nan,0.5:6"], "picks.0.points"),
        (CMP, ["--pick", "reflection=0.3:12,0.9:9"], "fit no reflection"),
        (CMP, ["--pick", "echo=0.3:9,0.9:12"], "starts with one of"),
        (CMP, ["--radius", "0.1"], "--radius is for a diffraction"),
        (CMP, ["--out", "a.jpg"], "must end in"),
        (PIPES, ["--apex", "1:1"], "later than the ground wave"),
        (PIPES, ["--apex", "1:11.4", "--aperture", "0.001"], "no clear diffraction"),
        (PIPES, ["--apex", "1:11.4", "--offsets", "0:1"], "--offsets is for a gather"),
        (PIPES, ["--pick", "diffraction=0.8:10,1:12,1.2:10"], "fit no diffraction"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(shared, file, options, cause):
    with pytest.raises(InputError, match=cause):
        command(shared / file, *options)
