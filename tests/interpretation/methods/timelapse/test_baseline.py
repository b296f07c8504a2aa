from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from interpretation.methods.timelapse import METHOD
from interpretation.methods.timelapse.settings import read_baseline
from storage.formats.tables.csv_writer import write_csv
from survey_model.errors import InputError
from tests.support.tanks import altered, analyse, flagged, method_for, simple_survey, stacked, timelapse, worst


@pytest.fixture(scope="module")
def survey():
    return simple_survey()


def profiles(sections):
    return [one for one in sections if one.kind == "cop"]


@pytest.mark.parametrize("depth_m", [0.35, 0.85])
def test_a_brighter_reflector_is_not_taken_for_the_base(depth_m):
    sections, truth = simple_survey(4, decoys=[{"depth_m": depth_m, "reflectivity": 0.7}])
    table = timelapse(sections)
    assert worst(table, truth) < 0.005 and not flagged(table["flags"]).any()


def test_without_gathers_rival_reflectors_are_flagged_until_a_time_settles_it():
    sections, truth = simple_survey(3, cmps=0, decoys=[{"depth_m": 0.85, "reflectivity": 0.7}])
    assert flagged(timelapse(sections)["flags"], "ambiguous_reflector").all()
    table = timelapse(sections, reflector_time_ns=10)
    assert worst(table, truth) < 0.006 and not flagged(table["flags"]).any()


def test_a_depth_that_the_gathers_contradict_is_flagged(survey):
    assert flagged(timelapse(survey[0][:4], reflector_depth_m=0.4)["flags"], "cmp_disagrees").all()


def test_the_gathers_give_a_depth_when_the_user_does_not(survey):
    table = timelapse(survey[0], reflector_depth_m=None)
    assert table["reflector_depth_m"] == pytest.approx(0.6, abs=0.04)
    assert worst(table, survey[1], "storage_change_mm") < 1.5


def test_with_neither_depth_nor_gather_only_storage_is_given(survey):
    table = timelapse(profiles(survey[0]), reflector_depth_m=None)
    assert np.isnan(table["theta_bulk"]).all() and flagged(table["flags"], "no_depth").all()
    assert worst(table, survey[1], "storage_change_mm") < 1.5


@pytest.mark.parametrize("depth_m", [0.6, None])
@pytest.mark.parametrize("setting", ["baseline_theta", "baseline_velocity_m_ns"])
def test_a_given_velocity_or_theta_is_the_baseline(survey, setting, depth_m):
    sections, truth = survey
    theta = truth["theta_bulk"][0].mean()
    value = theta if setting == "baseline_theta" else 0.1181 * 0.299792458 / (theta + 0.1841)
    table = timelapse(profiles(sections), reflector_depth_m=depth_m, **{setting: value})
    assert table["theta_bulk"][0] == pytest.approx(theta)
    assert table["reflector_depth_m"] == pytest.approx(0.6, abs=0.015)
    assert worst(table, truth) < 0.005


def test_a_given_theta_that_the_echo_contradicts_is_flagged(survey):
    assert flagged(timelapse(survey[0][:4], baseline_theta=0.2)["flags"], "baseline_disagrees").all()


def test_an_uncertain_depth_widens_the_interval(survey):
    exact, rough = (timelapse(survey[0][:2], reflector_depth_error_m=error_m) for error_m in (0, 0.03))
    assert np.array_equal(exact["theta_bulk"], rough["theta_bulk"])
    assert rough["theta_bulk_high"] - rough["theta_bulk"] == pytest.approx(0.29 * 0.03 / 0.57, abs=0.002)


def test_a_calibration_shot_sets_time_zero(survey):
    table = timelapse(survey[0], time_zero_ns=3.3)
    assert table["time_zero_ns"][0] == pytest.approx(3.3)
    assert worst(table, survey[1], "storage_change_mm") < 1.5


def test_storage_counts_from_the_mean_of_the_chosen_cycles(survey):
    sections, truth = survey
    table = timelapse(sections, baseline_cycles="4-6")
    since_mm = truth["storage_change_mm"] - truth["storage_change_mm"][4:7].mean(axis=0)
    assert np.abs(table["storage_change_mm"] - since_mm)[6:].max() < 1.5
    assert np.isnan(table["storage_change_mm"][:4]).all() and flagged(table["flags"][:4], "before_baseline").all()
    assert worst(table, truth) < 0.006


def test_another_runs_baseline_is_read_from_its_table(survey, tmp_path):
    sections, truth = survey
    (baseline,) = analyse(sections[:2], reflector_depth_m=0.6)["baseline"]
    write_csv(tmp_path / "baseline.csv", ["profile", "cycle", *baseline.columns], baseline.rows())
    settings = METHOD.Settings(baseline=read_baseline(tmp_path)).model_dump(mode="json", include={"baseline"})
    later = [replace(one, cycle=one.cycle - 8) for one in profiles(sections) if one.cycle >= 8]
    table = timelapse(later, reflector_depth_m=None, **settings)
    assert np.abs(table["storage_change_mm"] - truth["storage_change_mm"][8:]).max() < 2
    assert np.abs(table["theta_bulk"] - truth["theta_bulk"][8:]).max() < 0.005
    renamed = [replace(one, profile="other") for one in later]
    assert flagged(timelapse(renamed, **settings)["flags"], "not_in_baseline").all()


@pytest.mark.parametrize(("row", "message"), [("COP,0,0.6,7", "line 2.*velocity"), ("COP,0,0.6,", "no velocity")])
def test_an_unusable_baseline_file_is_refused(tmp_path, row, message):
    (tmp_path / "b.csv").write_text(f"profile,position_m,reflector_depth_m,velocity_m_ns\n{row}\n", encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_baseline(tmp_path / "b.csv")


@pytest.mark.parametrize(
    "settings",
    [
        {"baseline_theta": 0.1, "baseline_velocity_m_ns": 0.1},
        {"baseline_cycles": "0-99999999999"},
        {"baseline_cycles": "3-1"},
        {"baseline_cycles": "first"},
        {"reflector_depth_m": 0.5, "reflector_depth_error_m": 0.5},
    ],
)
def test_settings_that_make_no_sense_are_refused(settings):
    with pytest.raises(ValidationError):
        METHOD.Settings(**settings)


def test_a_blank_first_pass_defers_the_baseline_and_says_so(survey):
    table = timelapse(altered(survey[0], lambda one: 0 * one.samples, [0]))
    assert flagged(table["flags"][0], "no_reflection").all() and flagged(table["flags"][1:], "late_baseline").all()
    assert np.abs(table["theta_bulk"] - survey[1]["theta_bulk"])[1:].max() < 0.005


def test_only_a_first_pass_waits_for_its_cycles_gathers():
    sections, _ = simple_survey(3, cmps=2)
    reordered = sorted(sections, key=lambda one: (one.cycle, one.kind != "cop"))
    for planned in (sections, reordered):
        method = method_for(planned, reflector_depth_m=0.6)
        answered = [any(result.table == "timelapse" for result in method.feed(one)) for one in reordered]
        assert answered == [False, False, True, True, False, False, True, False, False]
    assert timelapse(reordered)["theta_bulk"] == pytest.approx(timelapse(sections)["theta_bulk"], abs=0.001)


def test_gathers_alone_give_their_own_tables():
    sections, truth = simple_survey(3, decoys=[{"depth_m": 0.3, "reflectivity": 0.3}])
    tables = analyse([replace(one, kind="warr") for one in sections if one.kind == "cmp"], reflector_depth_m=0.6)
    assert "timelapse" not in tables
    gathers, layers = stacked(tables["gathers"]), tables["layers"][0].columns
    assert gathers["theta_bulk"] == pytest.approx(truth["theta_bulk"][:, 25:26], abs=0.005)
    assert gathers["theta_surface"][0] == pytest.approx(0.07, abs=0.01)
    layer = np.abs(layers["depth_m"] - 0.3).argmin()
    assert layers["depth_low_m"][layer] < 0.3 < layers["depth_high_m"][layer]
    assert layers["theta_low"][layer] < 0.07 < layers["theta_high"][layer]


def test_a_grid_irrigated_at_once_needs_no_gather():
    sections, truth = simple_survey(6, 105, (10, None), cmps=0, drift_ns=0.5)

    def driven_by_the_bridge(section):
        turned_m = section.midpoint_m[:, [1, 0, 2]]
        apart_m = (section.rx_m - section.tx_m) / 2
        return replace(section, profile="X", tx_m=turned_m - apart_m, rx_m=turned_m + apart_m)

    tables = analyse([one for along in sections for one in (along, driven_by_the_bridge(along))], reflector_depth_m=0.6)
    for name in ("COP", "X"):
        table = stacked([result for result in tables["timelapse"] if result.profile == name])
        assert worst(table, truth) < 0.006 and not flagged(table["flags"]).any()
        assert np.isfinite(table["front_depth_m"][-1]).all()
