"""No value comes from a poor fit, or from an echo at the level of the noise."""

from dataclasses import replace

import numpy as np
import pytest

from geophysics.signal.filters import band_pass
from interpretation.methods.timelapse import gathers as gather_fits
from storage.formats.index.index_file import load_section, read_index
from storage.formats.tables.tabular import read_table
from tests.support.cli import wetfront
from tests.support.tanks import altered, analyse, flagged, simple_survey, stacked, timelapse, worst


@pytest.fixture(scope="module")
def survey():
    return simple_survey(4)


def without_echoes(section, traces=slice(None)):
    """Keep the direct waves, and put noise in the pulse's own band in the place of all that follows."""
    random = np.random.default_rng(section.cycle)
    noise = band_pass(random.normal(0, 0.2, section.samples.shape), section.dt_ns, 600, 1300)
    samples = section.samples.copy()
    samples[traces] *= np.clip(7 - np.arange(samples.shape[1]) * section.dt_ns, 0, 1)
    return samples + noise


def test_a_real_line_with_a_poor_gather_gets_no_theta_and_is_told_what_to_supply(shared, tmp_path):
    index = shared / "field/dt1/rgpr-frenke/index.csv"
    done = wetfront("analyse", "timelapse", index, "--out", tmp_path, "--no-figures")
    for name, column in [("timelapse", "theta_bulk"), ("baseline", "reflector_depth_m"), ("gathers", "theta_nmo")]:
        values = read_table(tmp_path / f"{name}.csv", required=[column]).floats(column)
        assert len(values) and np.isnan(values).all()
    assert flagged(read_table(tmp_path / "timelapse.csv", required=["flags"]).texts("flags"), "no_depth").all()
    assert done.stderr.count("--reflector-depth") == 1 and "LINE00 cycle 0: " in done.stderr


def test_a_reflector_sought_in_a_real_lines_noise_is_not_found(shared):
    sections = [load_section(row) for row in read_index(shared / "field/dt1/rgpr-frenke/index.csv")]
    table = timelapse(sections, reflector_depth_m=10, reflector_time_ns=300)
    assert np.isnan(table["theta_bulk"]).all() and flagged(table["flags"], "no_reflection").all()


def test_a_poor_fit_gives_no_value_in_any_table(survey, monkeypatch):
    found = gather_fits.reflections
    monkeypatch.setattr(gather_fits, "reflections", lambda *given: [replace(one, poor=True) for one in found(*given)])
    tables = analyse(survey[0])
    gathers, rows = stacked(tables["gathers"]), stacked(tables["timelapse"])
    assert flagged(gathers["flags"], "poor_fit").all() and np.isfinite(gathers["misfit_ns"]).all()
    assert np.isnan([gathers[name] for name in ("t0_ns", "nmo_velocity_m_ns", "nmo_depth_m", "theta_nmo")]).all()
    assert np.isnan(rows["theta_bulk"]).all() and np.isnan(stacked(tables["gather_picks"])["base_ns"]).all()
    assert tables["notes"][0].columns["flag"][:2] == ["poor_fit", "no_depth"]
    assert worst(rows, survey[1], "storage_change_mm") < 1.5


def test_noise_in_the_pulses_band_is_not_a_reflector(survey):
    tables = analyse(altered(survey[0], without_echoes), reflector_depth_m=0.6)
    rows = stacked(tables["timelapse"])
    assert np.isnan(rows["storage_change_mm"]).all() and flagged(rows["flags"], "no_reflection").all()
    assert "--reflector-time" in tables["notes"][0].columns["note"][0]


def test_where_the_baseline_had_no_echo_no_later_pass_gets_a_value(survey):
    tables = analyse(altered(survey[0], lambda one: without_echoes(one, slice(36, None)), [0]), reflector_depth_m=0.6)
    rows = stacked(tables["timelapse"])
    assert np.isnan(rows["storage_change_mm"][:, 44:]).all() and flagged(rows["flags"][:, 44:], "lost").all()
    assert np.isnan(tables["baseline"][0].columns["theta_bulk"][44:]).all()
    assert np.abs(rows["theta_bulk"] - survey[1]["theta_bulk"])[:, :28].max() < 0.01


def test_a_sound_baseline_has_no_notes(survey):
    assert [result.columns["note"] for result in analyse(survey[0], reflector_depth_m=0.6)["notes"]] == [[]]
