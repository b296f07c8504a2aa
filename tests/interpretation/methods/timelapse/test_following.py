from dataclasses import replace

import numpy as np
import pytest

from geophysics.signal.filters import envelope, shift
from survey_model.section import Correction, Reading
from tests.support.tanks import (
    altered,
    analyse,
    draw_tank,
    flagged,
    judge,
    method_for,
    rows_of,
    shares,
    simple_survey,
    stacked,
    timelapse,
    worst,
)

DECOY = [{"depth_m": 0.85, "reflectivity": 0.6}]


@pytest.fixture(scope="module")
def survey():
    return simple_survey(decoys=DECOY)


@pytest.fixture(scope="module")
def plain(survey):
    return timelapse(survey[0])


def without_base(plain, stations=slice(None)):
    def erase(section):
        samples = section.samples.copy()
        time_ns = np.arange(samples.shape[1]) * section.dt_ns
        near = np.abs(time_ns - plain["base_ns"][section.cycle, stations, None]) < 1.3
        samples[stations] = np.where(near, np.random.default_rng(0).normal(0.2, 0.05, near.shape), samples[stations])
        return samples

    return erase


def test_a_small_sweep_is_right_or_flagged():
    right, answered, unflagged, _ = np.mean([shares(*judge(draw_tank(seed), 14)) for seed in range(12)], axis=0)
    assert right >= 0.99 and answered >= 0.9 and unflagged >= 0.6


@pytest.mark.parametrize("air_wave", [1, 0.1, 0])
@pytest.mark.parametrize("draining", [False, True])
def test_a_nanosecond_of_drift_is_not_taken_for_water(air_wave, draining):
    sections, truth = simple_survey(cmps=3, air_wave=air_wave, draining=draining, drift_ns=1.3, warm_up_s=400)
    table = timelapse(sections)
    assert table["time_zero_ns"][-1, 0] - table["time_zero_ns"][0, 0] == pytest.approx(1.04, abs=0.13)
    assert worst(table, truth, "storage_change_mm") < 3.5


def test_long_draining_stays_smooth():
    sections, truth = simple_survey(30, 600, draining=True, theta_wet=0.3)
    assert truth["storage_change_mm"][-1].mean() < -60
    table = timelapse(sections)
    assert worst(table, truth) < 0.005 and np.isnan(table["front_depth_m"]).all()


def test_raised_antennas_add_no_water():
    sections, truth = simple_survey(antenna_height_m=0.04)
    assert worst(timelapse(sections), truth) < 0.0045
    assert worst(timelapse([replace(one, antenna_height_m=0.0) for one in sections]), truth) > 0.0045


def test_picks_lie_on_the_echoes_in_each_traces_own_time(survey, plain):
    section = survey[0][-1]
    size = envelope(section.samples - section.samples.mean(axis=1, keepdims=True))
    for name in ("base_ns", "front_ns"):
        at = np.rint(plain[name][-1] / section.dt_ns).astype(int)
        peaks = [trace[index - 6 : index + 7].argmax() - 6 for trace, index in zip(size, at, strict=True)]
        assert np.abs(peaks).mean() < 1.2
    curve = analyse(survey[0], reflector_depth_m=0.6)["gather_picks"][-1].columns
    assert curve["base_ns"][0] == pytest.approx(plain["base_ns"][-1, 25], abs=0.15)


@pytest.mark.parametrize("gathers", [True, False])
@pytest.mark.parametrize("stations", [slice(None), slice(15, 35)])
def test_a_lost_echo_is_flagged_and_found_again_beside_a_brighter_one(survey, plain, stations, gathers):
    sections, truth = survey
    sections = [one for one in sections if one.kind == "cop" or not one.cycle or gathers]
    table = timelapse(altered(sections, without_base(plain, stations), range(4, 9)))
    assert flagged(table["flags"][4:9, 19:31], "lost").all() and np.isnan(table["theta_bulk"][4:9, 19:31]).all()
    assert np.nanmax(np.abs(table["theta_bulk"] - truth["theta_bulk"])) < 0.008
    assert np.isfinite(table["theta_bulk"][9:]).all() and not flagged(table["flags"][9:]).any()


def test_a_leap_of_periods_is_flagged_unless_a_gather_confirms_it():
    sections, truth = simple_survey(3, 600, (700, None))
    assert truth["storage_change_mm"][2].mean() > 28
    alone, confirmed = timelapse([one for one in sections if one.kind == "cop"]), timelapse(sections)
    assert worst(alone, truth) < 0.006 and flagged(alone["flags"][2], "leapt").all()
    assert worst(confirmed, truth) < 0.006 and not flagged(confirmed["flags"]).any()


def test_a_profile_that_strays_from_the_gathers_is_flagged(survey):
    def stray(section):
        late = np.arange(section.samples.shape[1]) * section.dt_ns > 10
        return np.where(late, shift(section.samples, 3.0 * (section.cycle - 3)), section.samples)

    strayed = altered(survey[0], stray, range(4, 12))
    assert flagged(timelapse(strayed)["flags"][7:]).all()
    gathers_last = sorted(strayed, key=lambda one: (one.cycle, one.kind != "cop"))
    tables = analyse(gathers_last, reflector_depth_m=0.6)
    assert flagged(stacked(tables["gathers"])["flags"][7:], "profile_disagrees").all()
    assert flagged(stacked(tables["timelapse"])["flags"][7:]).all()


def test_more_water_than_the_pores_hold_or_than_was_applied_is_flagged(survey, plain):
    over = flagged(timelapse(survey[0], porosity=0.14)["flags"], "above_porosity")
    assert over[plain["theta_bulk"] > 0.145].all() and over.any() and not over[plain["theta_bulk"] < 0.14].any()
    for rate, impossible in ((3.56, False), (0.5, True)):
        flags = timelapse(survey[0], irrigation_mm_min=rate, irrigation_start_s=120)["flags"]
        assert flagged(flags[-1], "more_than_applied").all() == impossible


def test_warmer_water_has_a_lower_permittivity_and_so_is_more(survey):
    def last_storage_mm(temperature_c):
        method = method_for(survey[0], reflector_depth_m=0.6, relation="crim")
        for section in survey[0]:
            method.observe(
                Reading(section.time_s[0], "T", "temperature_c", temperature_c if section.cycle else 5, 2, 2, 0.1)
            )
            results = method.feed(section)
        return results[0].columns["storage_change_mm"].mean()

    assert last_storage_mm(30) > last_storage_mm(5) + 3


def test_bad_and_missing_traces_cost_nothing(survey, plain):
    def spoil(section):
        samples = section.samples.copy()
        samples[[0, 7, 8]], samples[20], samples[30, 50] = 0, samples[19], np.nan
        return samples

    table = timelapse(altered(survey[0], spoil))
    assert flagged(table["flags"][:, [0, 7, 8, 30]], "dead").all() and flagged(table["flags"][:, 20], "repeated").all()
    assert worst(table, plain) < 0.002
    kept = np.delete(np.arange(51), [0, 13, 14, 50])
    table = timelapse([rows_of(one, kept) if one.kind == "cop" else one for one in survey[0]])
    assert np.abs(table["theta_bulk"] - plain["theta_bulk"][:, kept]).max() < 0.001


def test_the_clock_changes_only_speeds(survey, plain):
    table = timelapse([replace(one, time_s=2 * one.time_s[::-1]) for one in survey[0]])
    for name in ("theta_bulk", "storage_change_mm", "front_depth_m", "theta_wetted", "flags"):
        np.testing.assert_array_equal(table[name], plain[name])
    np.testing.assert_allclose(table["front_speed_m_min"], plain["front_speed_m_min"] / 2)


def test_the_front_has_its_depth_speed_and_water_and_ends_at_the_fringe():
    sections, truth = simple_survey(32, fringe_m=0.15)
    table = timelapse(sections, front_toe_m=0)
    deep = (truth["front_depth_m"] > 0.15) & (truth["front_depth_m"] < 0.4)
    assert np.abs(table["front_depth_m"] - truth["front_depth_m"])[deep].max() < 0.03
    assert np.abs(table["theta_wetted"] - 0.21)[deep].max() < 0.025
    assert np.median(table["front_speed_m_min"][deep]) == pytest.approx(3.56e-3 / 0.14, rel=0.12)
    assert np.isnan(table["front_depth_m"][:2]).all()
    assert flagged(table["front_flags"][3], "too_shallow").all()
    assert np.isnan(table["front_depth_m"][-3:]).all() and flagged(table["front_flags"][-3:], "at_fringe").all()


def test_a_front_whose_echo_gives_way_to_a_beds_keeps_sinking_and_is_flagged():
    sections, truth = simple_survey(17, 30, (60, None))
    front_ns = timelapse(sections, front_toe_m=0)["front_ns"]

    def echo(one):
        times_ns = np.arange(one.samples.shape[1]) * one.dt_ns
        return one.samples * np.exp(-((times_ns - front_ns[one.cycle][:, None]) ** 4))

    bed = echo(next(one for one in sections if (one.kind, one.cycle) == ("cop", 13)))
    faded = altered(sections, lambda one: one.samples - echo(one) + bed * (one.cycle - 13), range(14, 17))
    table = timelapse(faded, front_toe_m=0)
    assert (np.diff(table["front_depth_m"][13:].mean(axis=1)) > 0.005).all()
    assert np.abs(table["front_depth_m"] - truth["front_depth_m"])[13:].mean(axis=1).max() < 0.015
    assert not flagged(table["front_flags"][13], "inferred").any()
    assert flagged(table["front_flags"][15:], "inferred").all()


def test_dixs_form_is_right_where_there_is_no_fringe():
    sections, _ = simple_survey(fringe_m=0, base_permittivity=16)
    assert np.median(timelapse(sections, front_toe_m=0)["theta_wetted_dix"][-3:]) == pytest.approx(0.21, abs=0.04)


def test_a_nudged_or_discarded_pick_changes_its_own_row(survey, plain):
    nudged_ns = plain["base_ns"][5, 10] + 0.2
    fixes = [Correction(5, "COP", 0.2, "base_ns", nudged_ns), Correction(6, "COP", 0.4, "base_ns", None)]
    table = timelapse(survey[0], fixes)
    assert table["base_ns"][5, 10] == nudged_ns and table["flags"][5, 10] == "corrected"
    gained_mm = table["storage_change_mm"][5, 10] - plain["storage_change_mm"][5, 10]
    assert gained_mm == pytest.approx(1000 * 0.1181 * 0.2998 * 0.2 / 2, abs=0.3)
    assert np.isnan(table["theta_bulk"][6, 20]) and table["flags"][6, 20] == "discarded"
    assert (np.abs(table["theta_bulk"] - plain["theta_bulk"]) < 0.001).sum() == plain["theta_bulk"].size - 2


def test_a_pick_dragged_to_the_right_echo_mends_the_whole_run(survey, plain):
    profiles = [one for one in survey[0] if one.kind == "cop"]
    assert worst(timelapse(profiles, reflector_time_ns=13.5), survey[1]) > 0.05
    fix = Correction(0, "COP", 0.3, "base_ns", plain["base_ns"][0, 15])
    assert worst(timelapse(profiles, [fix], reflector_time_ns=13.5), survey[1]) < 0.006


def test_a_corrected_front_or_time_zero_moves_its_results(survey, plain):
    fixes = [
        Correction(10, "COP", 0.5, "front_ns", plain["front_ns"][10, 25] + 0.7),
        Correction(4, "COP", 0.0, "time_zero_ns", plain["time_zero_ns"][4, 0] - 0.1),
    ]
    table = timelapse(survey[0], fixes)
    assert table["front_depth_m"][10, 25] - plain["front_depth_m"][10, 25] == pytest.approx(0.05, abs=0.01)
    assert flagged(table["front_flags"][10, 25], "corrected")
    assert table["storage_change_mm"][4] - plain["storage_change_mm"][4] == pytest.approx(1.77, abs=0.15)
    assert flagged(table["flags"], "corrected").all(axis=1).tolist() == [cycle == 4 for cycle in range(12)]
    in_baseline = timelapse(survey[0], [replace(fixes[1], cycle=0)])
    assert flagged(in_baseline["flags"], "corrected").all()


def test_a_gathers_reflector_can_be_chosen_by_its_pick(survey):
    fix = Correction(0, "CMP1", 0.0, "base_ns", 16.7)
    gathers = stacked(analyse(survey[0][:6], [fix], reflector_depth_m=0.6)["gathers"])
    assert gathers["nmo_depth_m"] == pytest.approx(0.87, abs=0.05)


@pytest.mark.parametrize("seed", [245, 251])
def test_a_gather_that_takes_a_reflection_for_its_direct_wave_doesnt_bend_the_line(seed):
    right, answered, *_ = shares(*judge(draw_tank(seed), 4))
    assert right == 1 and answered > 0.98
