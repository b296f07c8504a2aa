"""The flow is solved by the simulator, which shares no code with the method."""

from dataclasses import replace
from functools import cache
from unittest import mock

import numpy as np
import pytest
from pydantic import ValidationError

from geophysics.hydrology.van_genuchten import PARAMETERS
from interpretation.methods.hydraulics.settings import HydraulicsSettings
from interpretation.methods.hydraulics.tuning import TUNING
from survey_model.packing import pack, unpack
from tests.support.hydraulics import SAND, START_S, by_table, experiment, feed, method_for, probes_and_drain

KNOWN = {"reflector_depth_m": 0.5, "irrigation_mm_min": 3.0}
LAST = 25


@cache
def uniform():
    return experiment(sensors=probes_and_drain)


def analysed(made, passes=LAST + 1, **settings):
    items = [one for one in made.items if np.min(one.time_s) < START_S + 90 * passes - 45]
    return by_table(feed(method_for(made.layout, **KNOWN | {"fit_probes": False} | settings), items))


@cache
def sound():
    return analysed(uniform())


def widths(rows):
    return np.array([np.log(row["high"] / row["low"]) for row in rows])


def assert_holds_the_truth(rows, soil=SAND):
    assert [
        row["parameter"] for row in rows if not row["low"] < soil[PARAMETERS.index(row["parameter"])] < row["high"]
    ] == []


def assert_forecasts(rows, future, within_mm):
    for stem, true_mm in zip(("storage_change", "drained"), future.T[1:], strict=True):
        value, low, high = (
            np.interp(future[:, 0], *np.transpose([(row["time_s"], row[f"{stem}{end}_mm"]) for row in rows]))
            for end in ("", "_low", "_high")
        )
        assert ((low <= true_mm + 0.05) & (true_mm - 0.05 <= high)).all() and np.abs(value - true_mm).max() < within_mm


def test_the_intervals_hold_the_truth_and_narrow_as_the_passes_come():
    history = sound()["hydraulic_parameters"]
    for cycle in (0, 5, 12, LAST):
        assert_holds_the_truth(history[cycle])
    assert (widths(history[LAST]) < 0.5 * widths(history[0]))[[2, 4]].all()
    assert [row["flags"] for row in history[0]][3:] == ["unconstrained"] * 2
    assert [row["flags"] for row in history[LAST]][2:] == [""] * 3
    assert {row["flags"] for rows in sound()["hydraulic_fit"].values() for row in rows} == {""}


def test_the_forecast_follows_the_plans_remaining_actions():
    assert_forecasts(sound()["forecast"][LAST], uniform().future, 3)


def test_early_forecasts_are_wide_enough_and_are_scored():
    scores = [row for rows in sound()["forecast_scores"].values() for row in rows]
    assert max(row["lead_s"] for row in scores) == 90 * LAST
    assert np.mean([row["flags"] == "" for row in scores]) > 0.95
    assert max(map(len, sound()["forecast_scores"].values())) == 8


def test_breakthrough_is_expected_at_the_right_time():
    drained = np.array([(one.time_s, one.value) for one in uniform().items if getattr(one, "sensor", "") == "bucket"])
    true_s = np.interp(1, *drained.T[::-1])
    (before,), (after,) = (sound()["hydraulic_fit"][cycle] for cycle in (6, LAST))
    assert before["time_s"] < before["breakthrough_s"] and before["breakthrough_low_s"] < true_s
    assert after["breakthrough_s"] == pytest.approx(true_s, abs=60)


def test_the_curves_say_which_range_was_visited_and_hydrus_gets_its_units():
    visited = [row["theta"] for row in sound()["conductivity_curve"][LAST] if not row["flags"]]
    assert min(visited) > 0.06 and 0.17 < max(visited) < 0.22
    ((hydrus,),), values = sound()["hydrus"].values(), [row["value"] for row in sound()["hydraulic_parameters"][LAST]]
    assert [hydrus[name] for name in ("Qr", "Qs", "Alpha", "n", "Ks", "l")] == pytest.approx(
        [values[0], values[1], values[2] / 100, values[3], values[4] * 144, 0.5]
    )


def test_probes_and_the_drain_narrow_the_intervals():
    tables = analysed(uniform(), 16, fit_probes=True, drained_area_m2=1)
    assert_holds_the_truth(tables["hydraulic_parameters"][15])
    assert widths(tables["hydraulic_parameters"][15]).sum() < 0.95 * widths(sound()["hydraulic_parameters"][15]).sum()


def assert_withheld(tables, cycle, flag):
    (fit,) = tables["hydraulic_fit"][cycle]
    assert flag in fit["flags"] and fit["note"] and fit["breakthrough_s"] is None
    assert {(row["value"], row["low"], row["flags"]) for row in tables["hydraulic_parameters"][cycle]} == {
        (None, None, fit["flags"])
    }
    assert [row["storage_change_mm"] for row in tables["forecast"][cycle]] == [None]
    assert tables["conductivity_curve"][cycle] == [] and tables["hydrus"][-1][0]["Ks"] is None


@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_a_supply_that_is_30_percent_wrong_is_flagged(factor):
    assert_withheld(analysed(uniform(), 9, irrigation_mm_min=3 * factor), 8, "supply_mismatch")


def test_a_supply_that_is_declared_uncertain_is_fitted():
    (fit,) = analysed(uniform(), 9, irrigation_mm_min=3.9, supply_error_percent=60)["hydraulic_fit"][8]
    assert fit["flags"] == "" and fit["supply_factor_low"] < 1 / 1.3 < fit["supply_factor_high"] < 0.9


def test_without_a_supply_the_fit_says_what_to_give():
    assert_withheld(analysed(uniform(), 3, irrigation_mm_min=None), 2, "supply_unknown")


FINE = {"theta_r": 0.09, "theta_s": 0.42, "alpha_per_m": 1.5, "n": 1.8, "ks_mm_min": 0.3}
SECTION = {"from_m": 1.0, "to_m": 3.0, "cell_width_m": 0.1, "cell_height_m": 0.0125}


@pytest.mark.parametrize(
    "scenario",
    [
        {"bodies": [{"soil": FINE, "top_m": 0.15, "bottom_m": 0.22, "from_m": 1.8, "to_m": 2.2}]},
        {"sprinklers": [{"flux_mm_min": 3, "unevenness": 0.5, "patch_m": 0.4}]},
    ],
    ids=["lens", "uneven irrigation"],
)
def test_flow_that_is_not_vertical_is_flagged(scenario):
    made = experiment(passes=13, until=13, domain=SECTION, **scenario)
    assert_withheld(analysed(made, reflector_time_ns=made.reflector_time_ns), 12, "uneven_flow")


def test_a_valve_that_closed_unlogged_is_flagged():
    made = uniform()._replace(items=[one for one in uniform().items if getattr(one, "on", True)])
    assert_withheld(analysed(made, 20), 19, "poor_fit")


def test_stretches_under_different_sprinklers_each_find_their_own_supply():
    sprinklers = [{"flux_mm_min": 2}, {"flux_mm_min": 2, "from_m": 2.0}]
    made = experiment(passes=6, until=6, domain=SECTION, sprinklers=sprinklers)
    tables = analysed(made, stretches_m=[0, 0.2, 0.8, 1, 5, 6], supply_error_percent=80)
    drier, wetter, off_the_line = tables["hydraulic_fit"][5]
    assert (drier["supply_factor"], wetter["supply_factor"]) == pytest.approx((2 / 3, 4 / 3), rel=0.08)
    assert [row["flags"] for row in (drier, wetter, off_the_line)] == ["", "", "no_water_content"]


def test_two_layers_get_a_soil_each():
    finer = (0.07, 0.4, 3.0, 2.5, 12.0)
    made = experiment(
        bodies=[{"soil": dict(zip(PARAMETERS, finer, strict=True)), "top_m": 0, "bottom_m": 0.2}], passes=18
    )
    settings = {
        "layer_depths_m": 0.2,
        "prior": "coarse/coarse:theta_s=0.38",
        "reflector_time_ns": made.reflector_time_ns,
    }
    rows = analysed(made, **settings)["hydraulic_parameters"][17]
    assert_holds_the_truth(rows[:5], finer)
    assert_holds_the_truth(rows[5:])
    assert [row["layer"] for row in rows] == [1] * 5 + [2] * 5 and rows[6]["flags"] == "fixed"


def test_a_long_run_is_fitted_from_a_checkpoint_with_the_same_outcome():
    with mock.patch("interpretation.methods.hydraulics.fit.TUNING", replace(TUNING, most_passes=14)):
        method = method_for(uniform().layout, **KNOWN, fit_probes=False)
        tables = by_table(feed(method, uniform().items))
    (stretch,) = method.state()["fit"]["fits"]["COP"]
    assert len(np.unique(stretch["fit"]["data"]["time_s"])) <= 14
    assert_holds_the_truth(tables["hydraulic_parameters"][LAST])
    assert_forecasts(tables["forecast"][LAST], uniform().future, 3)
    assert tables["hydraulic_fit"][LAST][0]["breakthrough_s"] == pytest.approx(
        sound()["hydraulic_fit"][LAST][0]["breakthrough_s"], abs=60
    )


def test_the_water_content_does_not_wait_for_the_fit_and_a_restart_changes_nothing():
    made, results = uniform(), []
    method = method_for(made.layout, **KNOWN, fit_probes=False)
    for item in made.items[:30]:
        results += method.feed(item) if hasattr(item, "samples") else method.observe(item)
    assert "timelapse" in by_table(results) and "hydraulic_fit" not in by_table(results) and method.is_busy
    results += method.collect(wait=True)
    again = method_for(made.layout, **KNOWN, fit_probes=False)
    again.restore(unpack(pack(method.state())))
    tables = by_table(results + feed(again, made.items[30:40]))
    for name in ("hydraulic_parameters", "forecast", "forecast_scores", "timelapse"):
        assert len(tables[name]) >= 8 and tables[name] == {cycle: sound()[name][cycle] for cycle in tables[name]}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"prior": "sand/loam"}, "names 2 layers"),
        ({"layer_depths_m": [0.3, 0.2]}, "must increase"),
        ({"layer_depths_m": 0.7, "reflector_depth_m": 0.6}, "above the floor"),
        ({"stretches_m": [1, 0]}, "end after"),
        ({"stretches_m": [0, 1, 1, 2, 2, 3], "layer_depths_m": [0.1, 0.2]}, "at most 6"),
    ],
)
def test_settings_that_describe_no_column_are_refused(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        HydraulicsSettings(**settings)
