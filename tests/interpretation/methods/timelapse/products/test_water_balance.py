import numpy as np
import pytest
from pydantic import ValidationError

from interpretation.methods.timelapse.settings import Settings
from interpretation.water.settings import read_flow, read_flux_map, read_rain
from survey_model.errors import InputError
from survey_model.packing import pack
from survey_model.section import Reading, Switch
from tests.support.interpreted_passes import POSITION_M, START_S, Products, arrays_of, make_pass, rows_of

AREA = (-0.4, -1, 1.6, 1)
CUPS = [(x, y, 1 + 2 * x) for x in np.linspace(0, 1.2, 13) for y in (-0.1, 0, 0.1)]
VALVE = [Switch(START_S + 60, "irrigation", True), Switch(START_S + 70, "lamp", False)]


def after_ten_minutes(observations=(), front_m=0.1, **settings):
    products = Products(migration="none", **settings)
    products.feed(make_pass(0))
    for observation in observations:
        products.observe(observation)
    return products.feed(make_pass(10, front_m))


def balance(*arguments, **settings):
    (row,) = rows_of(after_ten_minutes(*arguments, **settings), "water_balance")
    return row


def test_without_a_supply_there_is_no_balance():
    assert rows_of(after_ten_minutes(VALVE), "water_balance") == []


def test_the_nominal_rate_runs_while_the_valve_is_open_and_is_labelled():
    row = balance([*VALVE, Switch(START_S + 480, "irrigation", False)], irrigation_mm_min=2)
    assert (row["source"], row["flags"]) == ("nominal", "not_measured")
    assert row["applied_mm"] == pytest.approx(14)
    assert row["residual_mm"] == pytest.approx(14 - 14.05, abs=0.01)


def test_an_index_needs_the_valves_times():
    assert balance(irrigation_mm_min=2)["applied_mm"] is None
    assert "no_valve_times" in balance(irrigation_mm_min=2)["flags"]
    assert balance(irrigation_mm_min=2, irrigation_start_s=60, irrigation_stop_s=180)["applied_mm"] == pytest.approx(4)


def test_a_flux_map_beats_the_nominal_rate_and_gives_each_trace_its_own():
    results = after_ten_minutes(VALVE, 0.064 * (1 + 2 * POSITION_M), flux_map=CUPS, irrigation_mm_min=9)
    (row,) = rows_of(results, "water_balance")
    assert (row["source"], row["flags"]) == ("flux_map", "")
    assert (row["recovered"], row["pattern_correlation"]) == pytest.approx((1, 1), abs=0.01)
    assert arrays_of(results, "water_balance")["applied_mm"] == pytest.approx(9 * (1 + 2 * POSITION_M), abs=0.3)


def test_a_line_beyond_the_cups_is_compared_only_where_they_are():
    assert "part_of_line" in balance(VALVE, flux_map=[cup for cup in CUPS if cup[0] < 0.5])["flags"]


def test_a_flow_meter_and_rain_gauges_add_up():
    readings = [Reading(START_S + second, "meter", "flow_l_min", 8.0 * (second >= 300)) for second in range(601)]
    readings += [Reading(START_S + 400, name, "rain_mm", mm) for name, mm in (("east", 1.0), ("west", 3.0))]
    row = balance(readings, irrigated_area_m=AREA)
    assert (row["source"], row["applied_mm"]) == ("flow_and_rain", pytest.approx(8 * 5 / 4 + 2))


def test_a_flow_record_that_stops_while_the_water_runs_is_flagged():
    assert balance(irrigated_area_m=AREA, flow=[(START_S, 8), (START_S + 60, 8)])["flags"] == "flow_ended"
    assert "flow_ended" in balance([Reading(START_S - 500, "meter", "flow_l_min", 8.0)], irrigated_area_m=AREA)["flags"]


def test_a_meters_history_stays_small():
    products = Products()
    for second in range(5000):
        products.observe(Reading(START_S + second, "meter", "flow_l_min", 8.0))
    assert len(pack(products.account.state())) < 8000


def test_series_from_files_count_only_what_has_happened(tmp_path):
    (tmp_path / "water.csv").write_text(
        "Time;Flow (L/min);Rain (mm)\n"
        "2023-11-14T22:13:20Z;0;7\n2023-11-14T22:18:20Z;8,0;1,5\n2023-11-14T22:20:20Z;;\n2023-11-14T22:33:20Z;0;50\n"
    )
    series = {"flow": read_flow(tmp_path / "water.csv"), "rain": read_rain(tmp_path / "water.csv")}
    assert balance(irrigated_area_m=AREA, **series)["applied_mm"] == pytest.approx(10 + 1.5)


def test_more_water_than_was_applied_is_flagged():
    products = Products(migration="none", flux_map=CUPS, irrigation_start_s=0)
    products.feed(make_pass(0))
    for front_m, too_much in ((0.03, False), (0.2, True)):
        interpreted = make_pass(2, front_m)
        low_mm = interpreted.column("storage_change_low_mm")
        assert (
            products.account.more_than_applied(
                interpreted.section.profile, interpreted.xy_m, interpreted.time_s, low_mm
            )
            is too_much
        )
        assert ("more_than_applied" in rows_of(products.feed(interpreted), "water_balance")[0]["flags"]) is too_much


@pytest.mark.parametrize(
    ("text", "cause"),
    [("0,0,-1\n", "line 2: flux_mm_min is negative"), (",0,1\n", "no place"), ("0,0,\n", "no value of flux_mm_min")],
)
def test_a_bad_flux_map_is_refused_with_its_line(tmp_path, text, cause):
    (tmp_path / "cups.csv").write_text("x_m,y_m,flux_mm_min\n" + text)
    with pytest.raises(InputError, match=cause):
        read_flux_map(tmp_path / "cups.csv")


@pytest.mark.parametrize(
    "settings",
    [{"flow": [(0, 1)]}, {"irrigated_area_m": (0, 0, 0, 1)}, {"irrigation_stop_s": 5}, {"flux_map": [(0, 0, 0)]}],
)
def test_a_supply_that_cant_be_used_is_refused(settings):
    with pytest.raises(ValidationError, match=next(iter(settings))):
        Settings(**settings)


@pytest.mark.parametrize(
    ("readings", "settings", "flag"),
    [
        ([], {"rain": [(START_S - 4000, 0), (START_S - 3000, 0)]}, "rain_incomplete"),
        ([("east", "rain_mm", -2000), ("west", "rain_mm", 500)], {}, "rain_incomplete"),
        ([("meter", "flow_l_min", at_s) for at_s in (-1010, -1000, 590)], {"irrigated_area_m": AREA}, "flow_gap"),
        ([("east", "rain_mm", 500)], {"irrigation_start_s": 0}, "irrigation_unknown"),
    ],
)
def test_a_supply_with_a_part_missing_is_flagged_and_doesnt_accuse_the_radar(readings, settings, flag):
    seen = [Reading(START_S + at_s, name, quantity, 0.1) for name, quantity, at_s in readings]
    assert balance(seen, **settings)["flags"] == flag


def test_doubts_about_the_storage_reach_the_balance():
    products, interpreted = Products(migration="none", flux_map=CUPS, irrigation_start_s=0), make_pass(10, 0.1)
    products.feed(make_pass(0))
    interpreted.columns["flags"] = ["uncertain;leapt"] * len(POSITION_M)
    assert rows_of(products.feed(interpreted), "water_balance")[0]["flags"] == "storage_doubtful"
