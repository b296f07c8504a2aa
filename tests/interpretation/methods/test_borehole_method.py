from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from geophysics.signal.filters import shift
from hil_sim.scenes.wells import borehole_survey
from interpretation.methods.borehole.balance import WellSurvey, balance
from interpretation.methods.borehole.settings import BoreholeSettings, read_rain
from survey_model.errors import InputError
from survey_model.section import Correction, Reading
from tests.support.field import Analysis, crosshole_errors, make_section, take_traces


@pytest.fixture(scope="module")
def survey():
    return borehole_survey(cycles=4)


def analyse(survey, items=None, **settings):
    return Analysis("borehole", items or survey.sections, **survey.settings | settings)


def theta_errors(analysis, survey, cycle=0):
    true = [row["theta"] for row in survey.truth if row["cycle"] == cycle]
    return analysis.column("borehole", "theta", cycle, "ZOP") - true


def balances(analysis, name):
    return analysis.column("borehole_balance", name, profile="ZOP")


def test_the_real_crosshole_surveys_velocities_match_its_published_picks(shared):
    errors = np.abs(crosshole_errors(shared))
    assert len(errors) > 30
    assert np.sqrt(np.mean(errors**2)) < 0.015
    assert np.mean(errors < 0.03) > 0.9
    assert errors.max() < 0.035


def test_theta_storage_and_the_balance_follow_a_front(survey):
    analysis = analyse(survey)
    stored_mm = np.array([0, 126, 189, 252])
    assert np.median(np.abs(theta_errors(analysis, survey, 3))) < 0.002
    assert balances(analysis, "storage_change_mm") == pytest.approx(stored_mm, abs=8)
    assert balances(analysis, "storage_step_mm")[1:] == pytest.approx(np.diff(stored_mm), abs=8)
    assert balances(analysis, "evapotranspiration_mm") == pytest.approx(stored_mm * 0.3 / 0.7, abs=8)
    assert balances(analysis, "wetted_depth_m")[1:] == pytest.approx([2.0, 2.9, 3.8], abs=0.2)
    assert balances(analysis, "least_recharge_mm")[3] == pytest.approx(112, abs=8)


def test_the_figure_says_which_terms_are_assumed_and_calls_no_two_of_them_recharge(survey):
    def terms(**settings):
        analysis = analyse(survey, **settings)
        lines = dict(analysis.method.figures(analysis))["borehole_ZOP"].axes[3].lines
        return {line.get_label(): line.get_ydata()[-1] for line in lines}

    assumed, measured = terms(), terms(evapotranspiration_mm_day=2)
    assert assumed["Drained below the profile, assumed 0"] == 0
    assert 0 < assumed["Most stored below the roots"] < assumed["Storage change"]
    parts = ("Storage change", "Evapotranspiration", "Drained below the profile")
    assert sum(measured[name] for name in parts) == pytest.approx(measured["Rain"])


def test_a_vertical_profile_gives_theta_but_no_balance_without_its_top(survey):
    analysis = analyse(survey, [each for each in survey.sections if each.kind == "vrp"])
    rows = analysis.rows("borehole", 3)
    assert np.median([row["theta"] for row in rows if 4.5 < row["depth_m"] < 6]) == pytest.approx(0.07, abs=0.005)
    assert all("near_surface" in row["flags"] for row in rows if row["depth_m"] < 1.9)
    (row,) = analysis.rows("borehole_balance", 3)
    assert ("top_missing" in row["flags"], row["evapotranspiration_mm"]) == (True, None)


def test_head_waves_between_wide_wells_are_corrected():
    wide = borehole_survey(cycles=2, separation_m=6)
    corrected, plain = (theta_errors(analyse(wide, refraction=on), wide, 1)[:12] for on in (True, False))
    assert np.abs(corrected).max() < 0.02
    assert plain.mean() < -0.05


def test_the_air_shot_may_come_last_and_be_taken_on_the_surface(survey):
    air, zop = survey.sections[:2]
    apart_m = air.offset_m + np.arange(6) * 0.3
    shots = make_section("warr", shift(air.samples, (apart_m - 3) / 0.2998 / air.dt_ns), air.dt_ns, apart_m)
    analysis = analyse(survey, [zop, shots])
    assert np.median(np.abs(theta_errors(analysis, survey))) < 0.002
    assert analysis.column("borehole_air", "air_velocity_m_ns") == pytest.approx(0.3, rel=0.03)


def test_without_a_sound_air_shot_there_is_no_theta(survey):
    air, zop = survey.sections[:2]
    slow = make_section("warr", shift(air.samples, np.arange(6) * 6), air.dt_ns, 3 + np.arange(6) * 0.3)
    analysis = analyse(survey, [slow, zop])
    assert analysis.column("borehole_air", "flags") == ["not_air"]
    assert all(row["theta"] is None and "no_time_zero" in row["flags"] for row in analysis.rows("borehole"))


def test_the_stable_zone_removes_drift_that_an_old_air_shot_leaves(survey):
    late = replace(survey.sections[7], samples=shift(survey.sections[7].samples, 10))
    matched, stale = (analyse(survey, [*survey.sections[:2], late], stable_zone_m=zone) for zone in ((7.2, 8), None))
    assert balances(matched, "storage_change_mm")[1] == pytest.approx(189, abs=8)
    assert balances(stale, "storage_change_mm")[1] > 250
    assert "old_time_zero" in balances(stale, "flags")[1]


def test_a_tie_to_the_vertical_profile_mends_a_wrong_time_zero(survey):
    analysis = analyse(survey, survey.sections[1:3], time_zero_ns=15, tie_zone_m=(3, 5.5))
    assert np.median(np.abs(theta_errors(analysis, survey))) < 0.004
    assert "untied" in balances(analyse(survey, survey.sections[:2], tie_zone_m=(3, 5.5)), "flags")[0]


def test_rain_is_taken_from_one_gauge_and_recharge_is_the_rest(survey):
    def rain(amount_mm):
        return [Reading(0, name, "rain_mm", amount_mm) for name in ("gauge", "spare")]

    later = [replace(each, time_s=survey.sections[1].time_s[:1] + 864_000) for each in survey.sections[3:5]]
    items = [*rain(7), *survey.sections[:2], *rain(150), *rain(50), *later]
    row = analyse(survey, items, rain=(), evapotranspiration_mm_day=3).rows("borehole_balance", 1)[0]
    assert (row["rain_mm"], row["evapotranspiration_mm"]) == (200, 30)
    assert row["recharge_mm"] == pytest.approx(200 - 30 - 126, abs=8)


def test_once_the_base_has_wetted_evapotranspiration_is_unknown(survey):
    analysis = analyse(survey, water_table_m=2.5)
    assert np.isnan(balances(analysis, "evapotranspiration_mm")).tolist() == [False, False, True, True]
    assert "drainage" in balances(analysis, "flags")[3]


def test_the_thesis_water_balance_is_reproduced():
    depth_m = np.arange(1, 101) * 0.1
    shape = np.where(depth_m < 5.05, 1 / 5050, 0)
    stored, rain = np.cumsum([0, 140, 86, 59, 85, -76]), np.cumsum([0, 197, 176, 122, 123, 59])
    fixed = {"time_s": 0, "depth_m": depth_m, "drained": False, "least_recharge_mm": 0}
    surveys = [WellSurvey(rain_mm=p, theta=0.05 + s * shape, **fixed) for s, p in zip(stored, rain, strict=True)]
    totals = [balance(each, surveys[0], None, BoreholeSettings())["evapotranspiration_mm"] for each in surveys]
    assert np.diff(totals) == pytest.approx([57, 90, 63, 38, 135], abs=0.1)


def test_a_users_correction_replaces_or_discards_a_pick(survey):
    fixes = [Correction(0, "ZOP", 3.0, "pick_ns", 50.0), Correction(0, "ZOP", 4.0, "pick_ns", None)]
    rows = analyse(survey, survey.sections[:2], corrections=fixes).rows("borehole")
    assert (rows[30]["pick_ns"], rows[40]["theta"], rows[40]["flags"]) == (50, None, "no_pick")


def test_rain_is_read_from_a_table_without_gaps(tmp_path):
    path = tmp_path / "rain.csv"
    path.write_text("Date,Rain (mm)\n1970-01-02,3.5\n", encoding="utf-8")
    assert read_rain(path) == [(86400, 3.5)]
    path.write_text("Date,Rain (mm)\n1970-01-02,3.5\n1970-01-03,\n", encoding="utf-8")
    with pytest.raises(InputError, match="line 3"):
        read_rain(path)


def test_upside_down_geometry_is_refused(survey):
    with pytest.raises(ValidationError, match="top comes before"):
        BoreholeSettings(stable_zone_m=(8, 7))
    with pytest.raises(InputError, match="negative z"):
        analyse(survey, [replace(survey.sections[2], rx_m=-survey.sections[2].rx_m)])


def test_only_sound_air_shots_of_the_wells_antennas_give_time_zero(survey):
    air, zop = survey.sections[:2]
    late = replace(air, profile="other", samples=shift(air.samples, 12))
    for other in (replace(late, antenna_mhz=500), replace(late, offset_m=0 * air.offset_m)):
        assert np.median(np.abs(theta_errors(analyse(survey, [air, other, zop]), survey))) < 0.002
    assert "air_shots_differ" in balances(analyse(survey, [air, late, zop]), "flags")[0]


def test_a_tie_made_without_an_air_shot_is_not_added_to_a_later_ones_time_zero(survey):
    analysis = analyse(survey, survey.sections[1:5], tie_zone_m=(3, 5.5), stable_zone_m=None)
    assert np.median(np.abs(theta_errors(analysis, survey, 1))) < 0.004
    assert "untied" in balances(analysis, "flags")[1]


def test_a_balance_is_flagged_where_the_rain_or_the_profile_stops_short(survey):
    first = survey.sections[:2]
    air, zop = (replace(each, time_s=each.time_s + 864_000) for each in survey.sections[3:5])
    gauge = Reading(first[0].time_s[0], "gauge", "rain_mm", 0.0)
    assert "rain_incomplete" not in balances(analyse(survey, survey.sections[:5]), "flags")[1]
    assert "rain_incomplete" in balances(analyse(survey, [*first, air, zop]), "flags")[1]
    flags = balances(
        analyse(survey, [gauge, *first, air, take_traces(zop, slice(40))], rain=(), water_table_m=None), "flags"
    )
    assert {"rain_incomplete", "short_profile"} <= set(flags[1].split(";"))


def test_clipped_traces_are_flagged_in_the_wells_and_in_the_air(survey):
    air, zop = (replace(each, samples=each.samples.clip(-1500, 1500)) for each in survey.sections[:2])
    assert {"air_shot_clipped", "clipped"} <= set(analyse(survey, [air, zop]).rows("borehole")[30]["flags"].split(";"))


def test_a_vertical_profiles_pick_that_skips_a_lobe_widens_the_error_around_it(survey):
    vertical = survey.sections[2]
    skipped = replace(vertical, samples=shift(vertical.samples, 10 * (np.arange(80) == 45)))
    rows = analyse(survey, [skipped]).rows("borehole")[42:49]
    assert all(row["theta"] is None or "scattered" in row["flags"] for row in rows)
    assert all(abs(row["theta"] - 0.07) < 3 * row["theta_error"] for row in rows if row["theta"])
