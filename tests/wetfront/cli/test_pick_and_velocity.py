import io
import json
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

from survey_model.base import C_M_NS
from survey_model.errors import InputError
from tests.support.cli import wetfront
from wetfront.cli import build

WARR = "field/dt1/gprpy-warr/XLINE00.DT1"


def run(*arguments):
    return CliRunner().invoke(build(), list(map(str, arguments)), catch_exceptions=False).stdout


def velocity(*arguments):
    return json.loads(run("velocity", *arguments, "--json"))


def table(text):
    return np.genfromtxt(io.StringIO(text), delimiter=",", names=True)


@pytest.mark.parametrize(("picker", "share"), [("aic", 0.9), ("energy-ratio", 0.9), ("threshold", 0.85)])
def test_picks_agree_with_the_published_crosshole_picks(shared, picker, share):
    folder = shared / "field/rd3/bhtomopy-crosshole"
    ours, theirs = (
        table(run("pick", folder / "t0102.rd3", "--picker", picker)),
        table((folder / "picks.csv").read_text()),
    )
    assert ours["trace"].tolist() == list(range(2068))
    difference = ours["first_break_ns"][theirs["trace"].astype(int)] - theirs["first_break_ns"]
    assert np.mean(np.abs(difference - np.nanmedian(difference)) <= 1.5) >= share


def test_a_warrs_first_breaks_follow_its_air_wave(shared):
    picks = table(run("pick", shared / WARR))["first_break_ns"][10:]
    offset_m = 0.1 * np.arange(len(picks))
    assert np.ptp(picks - offset_m / C_M_NS) < 4


def test_a_dead_trace_is_flagged_and_left_empty(shared):
    assert "3,,0.0,dead;no_arrival" in run("pick", shared / "reference/rough-tank/data/C020_COP.DT1").splitlines()


def test_the_real_warr_gives_its_published_velocities(shared):
    report = json.loads(wetfront("velocity", shared / WARR, "--json").stdout)
    assert report["air_m_ns"] == pytest.approx(C_M_NS, rel=0.05)
    assert report["ground_m_ns"] == pytest.approx(0.100, abs=0.005)
    assert any(not found["poor"] for found in report["reflections"])


def test_a_poor_ground_wave_is_measured_and_doubted(shared):
    report = velocity(shared / "field/dt1/rgpr-cornino/cmp.DT1")
    assert report["air_m_ns"] == pytest.approx(C_M_NS, rel=0.05)
    assert report["ground_m_ns"] == pytest.approx(0.12, abs=0.01)
    assert report["notes"]


def test_without_an_air_wave_the_base_is_still_found(shared):
    report = velocity(shared / "reference/rough-tank/data/C000_CMP2.DT1")
    assert report["air_m_ns"] is None
    assert any(0.6 < found["depth_m"] < 0.68 and found["interval_m_ns"] for found in report["reflections"])
    assert "no air wave" in run("velocity", shared / "reference/rough-tank/data/C000_CMP2.DT1")


def test_a_gather_recorded_inward_gives_the_same_velocities(shared, tmp_path):
    shutil.copyfile((shared / WARR).with_suffix(".HD"), tmp_path / "inward.HD")
    records = np.fromfile(shared / WARR, "<i2").reshape(164, -1)
    records[:, 64:] = records[::-1, 64:].copy()
    records.tofile(tmp_path / "inward.DT1")
    outward = velocity(shared / WARR)["ground_m_ns"]
    assert velocity(tmp_path / "inward.DT1")["ground_m_ns"] == pytest.approx(outward)
    assert velocity(tmp_path / "inward.DT1", "--step", -0.1)["ground_m_ns"] == pytest.approx(outward)


def test_a_wrong_step_shows_in_the_air_wave(shared):
    report = velocity(shared / WARR, "--step", 0.11, "--first-offset", 0.66)
    assert report["ground_m_ns"] == pytest.approx(0.111, abs=0.003)
    assert "check the step" in report["notes"][0]


@pytest.mark.parametrize(
    ("file", "options", "cause"),
    [
        ("reference/tank/data/C000_COP.DT1", [], "neither an air wave nor a ground wave"),
        ("field/dzt/impdar/test_gssi.DZT", [], "give it with --step"),
        (WARR, ["--step", "0"], "the step must be"),
        (WARR, ["--first-offset", "nan"], "between 0 and 1000 m"),
        (WARR, ["--pulse-mhz", "0"], "--pulse-mhz must be"),
        (WARR, ["--relation", "archie"], "no relation"),
    ],
)
def test_what_cant_be_measured_is_refused_with_its_cause(shared, file, options, cause):
    with pytest.raises(InputError, match=cause):
        velocity(shared / file, *options)
