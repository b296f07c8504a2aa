import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from geophysics.signal.filters import shift
from storage.formats.tables.tabular import read_table
from tests.support.cli import wetfront
from tests.support.tanks import altered, analyse, flagged, reference_tank, rows_of, stacked, timelapse

BOTH = pytest.mark.parametrize("name", ["tank", "rough-tank"])


def rms(values):
    return np.sqrt(np.nanmean(values**2))


@BOTH
def test_analyse_meets_every_bar_with_honest_intervals(shared, tmp_path, name):
    folder = shared / "reference" / name
    options = ("--reflector-depth", "0.60", "--relation", "ferre", "--no-figures")
    wetfront("analyse", "timelapse", folder / "index.csv", "--out", tmp_path, *options)
    command = [sys.executable, shared / "reference" / "score.py", folder, tmp_path]
    scored = subprocess.run(command, capture_output=True, text=True, encoding="utf-8")
    assert scored.returncode == 0, scored.stdout
    assert not (tmp_path / "problems.csv").exists()

    table, truth = read_table(tmp_path / "timelapse.csv", required=["cycle"]), reference_tank(folder)[1]
    low, high = table.floats("theta_bulk_low"), table.floats("theta_bulk_high")
    theta = truth["theta_bulk"].ravel()
    assert 0.85 <= np.mean((low <= theta) & (theta <= high)) <= 0.99
    assert np.median(high - low) / 2 < 0.015
    assert flagged(np.array(table.texts("flags"))).mean() < 0.02
    scored_rows = (truth["front_depth_m"].ravel() >= 0.1) & np.isfinite(table.floats("front_depth_m"))
    for stem, unit in (("front_depth", "_m"), ("theta_wetted", "")):
        true = truth[stem + unit].ravel()
        inside = (table.floats(f"{stem}_low{unit}") <= true) & (true <= table.floats(f"{stem}_high{unit}"))
        assert inside[scored_rows].mean() > 0.9


@BOTH
def test_without_a_depth_storage_holds_and_the_interval_owns_up(shared, name):
    sections, truth = reference_tank(shared / "reference" / name)
    table = timelapse(sections[:60], reflector_depth_m=None)
    assert rms(table["storage_change_mm"] - truth["storage_change_mm"][:15]) < 1.5
    assert (table["reflector_depth_low_m"] < 0.6).all() and (table["reflector_depth_high_m"] > 0.6).all()
    assert (table["theta_bulk_low"] < truth["theta_bulk"][:15]).all()
    assert (table["theta_bulk_high"] > truth["theta_bulk"][:15]).all()
    assert flagged(table["flags"], "depth_from_cmp").all()


@BOTH
def test_profiles_alone_give_water_and_the_front(shared, name):
    sections, truth = reference_tank(shared / "reference" / name)
    table = timelapse([one for one in sections if one.kind == "cop"])
    assert rms(table["theta_bulk"] - truth["theta_bulk"]) < 0.005
    deep = truth["front_depth_m"] >= 0.1
    assert rms((table["front_depth_m"] - truth["front_depth_m"])[deep]) < 0.025
    assert np.isfinite(table["front_depth_m"][deep]).mean() > 0.85


def test_time_zero_that_jumps_at_random_is_followed_without_an_air_wave(shared):
    sections, truth = reference_tank(shared / "reference" / "rough-tank")
    jumps = np.random.default_rng(0).normal(0, 3, 50)
    table = timelapse(altered(sections, lambda one: shift(one.samples, jumps[one.cycle]), kind=None))
    assert rms(table["storage_change_mm"] - truth["storage_change_mm"]) < 2


def test_the_marker_does_not_slip_where_it_merges_with_the_ground_wave(shared):
    """Under the hot spot alone, the whole stack's first lobe merges at once."""
    sections, truth = reference_tank(shared / "reference" / "rough-tank")
    table = timelapse([rows_of(one, slice(0, 30)) if one.kind == "cop" else one for one in sections[:80]])
    assert np.abs((table["storage_change_mm"] - truth["storage_change_mm"][:20, :30]).mean(axis=1)).max() < 2.5


def test_a_long_gap_skips_no_period(shared):
    sections, truth = reference_tank(shared / "reference" / "rough-tank")
    kept = [0, 1, 2, 3, 4, *range(24, 30)]
    renumbered = [replace(one, cycle=kept.index(one.cycle)) for one in sections if one.cycle in kept]
    assert np.abs(timelapse(renumbered)["theta_bulk"] - truth["theta_bulk"][kept]).max() < 0.015


def test_each_cycles_gathers_give_a_second_estimate(shared):
    sections, truth = reference_tank(shared / "reference" / "tank")
    tables = analyse(sections, reflector_depth_m=0.6)
    gathers = stacked([one for one in tables["gathers"] if one.profile == "CMP2"])
    true = truth["theta_bulk"][:, 50:51]
    assert rms(gathers["theta_bulk"] - true) < 0.008
    assert np.mean((gathers["theta_nmo_low"] < true) & (true < gathers["theta_nmo_high"])) > 0.9
    assert gathers["air_m_ns"] == pytest.approx(0.3, rel=0.05)
