"""A field day's mishaps give the right storage, or none."""

import numpy as np
import pytest

from storage.formats.index.index_file import load_section, read_index
from storage.formats.tables.tabular import read_table
from tests.support.tanks import altered, analyse, flagged, simple_survey, stacked, timelapse


def test_a_negated_dry_line_shows_no_change_and_has_a_note():
    sections = altered(simple_survey(3, irrigation_s=(1e6, None))[0], lambda one: -one.samples, [2])
    tables = analyse(sections, reflector_depth_m=0.6)
    rows = stacked(tables["timelapse"])
    assert np.abs(rows["storage_change_mm"]).max() < 0.5 and np.isnan(rows["front_depth_m"]).all()
    assert ["polarity" in one.columns["note"][0] for one in tables["pass_checks"]] == [False, False, True]


def with_fixed(shape):
    """Add shape(periods since time zero, the echo's) to every line, at three times the reflector's amplitude."""
    sections, truth = simple_survey(8)
    first, line = timelapse(sections[:2]), sections[1]
    periods = (np.arange(line.samples.shape[1]) * line.dt_ns - first["time_zero_ns"].mean()) / 1.1
    echo = (first["base_ns"] - first["time_zero_ns"]).mean() / 1.1
    fixed = 3 * np.abs(line.samples[:, np.abs(periods - echo) < 1]).max() * shape(periods, echo)
    return timelapse(altered(sections, lambda one: one.samples + fixed)), truth


@pytest.mark.parametrize("frequency", [0.7, 1.0])
def test_ringing_brighter_than_the_echoes_is_removed(frequency):
    rows, truth = with_fixed(
        lambda t, echo: np.sin(2 * np.pi * frequency * t) * np.exp((echo - t) / 15) * (t / 2).clip(0, 1)
    )
    error_mm = np.abs(rows["storage_change_mm"] - truth["storage_change_mm"])
    assert truth["storage_change_mm"][-1].mean() > 18 and error_mm[-1].max() < 3 and np.nanmax(error_mm) < 3


def test_a_fixed_band_over_the_reflector_gives_no_value():
    rows, _ = with_fixed(lambda t, echo: (1 - 2 * (np.pi * (t - echo)) ** 2) * np.exp(-((np.pi * (t - echo)) ** 2)))
    assert np.isnan(rows["storage_change_mm"][-1]).mean() > 0.9
    assert flagged(rows["flags"][-1], "fixed_echo").mean() > 0.9


def test_the_real_repeats_are_within_5_mm_and_the_other_line_is_not_answered(shared):
    folder = shared / "reference/repeats"
    results = analyse([load_section(row) for row in read_index(folder / "index.csv")], baseline_velocity_m_ns=0.14)
    truth = read_table(folder / "truth.csv", required=["cycle"])
    for result in results["timelapse"]:
        own, gained_mm = truth.floats("cycle") == result.cycle, result.columns["storage_change_mm"]
        at_truth_mm = np.interp(truth.floats("position_m")[own], result.columns["position_m"], gained_mm)
        if result.cycle == 3:
            assert np.isnan(gained_mm).all() and set(result.columns["flags"]) == {"not_same_line"}
        else:
            assert np.mean(np.abs(at_truth_mm - truth.floats("storage_change_mm")[own]) < 5) > 0.85
