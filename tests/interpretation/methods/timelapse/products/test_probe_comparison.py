import numpy as np
import pytest

from geophysics.petrophysics import Relation
from survey_model.section import Reading
from tests.support.interpreted_passes import START_S, Products, make_pass, rows_of


def reading(second, name, value, depth_m=0.1, x_m=0.6, quantity="theta", flags=()):
    return Reading(START_S + second, name, quantity, value, x_m, 0.0, depth_m, flags)


def arrivals(courses):
    """Each course is (x, depth, θ as a function of seconds)."""
    products = Products(migration="none")
    products.account.note_start(make_pass(0).section)
    for second in range(0, 600, 10):
        for name, (x_m, depth_m, theta) in courses.items():
            products.observe(reading(second, name, theta(second), depth_m, x_m))
    return {row["probe"]: row for row in rows_of(products.finish(), "probe_arrivals")}


def wetting_at(second):
    """θ passes its first value plus 0.02 at that second."""
    return lambda now: 0.1 + np.clip(0.02 + (now - second) / 1000, 0, 0.1)


def test_arrivals_are_timed_between_readings():
    rows = arrivals({"top": (0, 0.1, wetting_at(123)), "deep": (0, 0.3, wetting_at(423))})
    assert rows["top"]["elapsed_min"] == pytest.approx(123 / 60)
    assert rows["deep"]["speed_m_min"] == pytest.approx(0.04)
    assert rows["deep"]["flags"] == ""


def test_a_deeper_probe_that_wets_first_is_flagged_only_in_its_own_nest():
    rows = arrivals(
        {
            "top": (0, 0.1, wetting_at(300)),
            "dry": (0, 0.2, lambda _: 0.1),
            "deep": (0, 0.3, wetting_at(200)),
            "apart": (1, 0.3, wetting_at(100)),
        }
    )
    assert (rows["deep"]["flags"], rows["deep"]["bypassed"]) == ("wet_before_shallower", "top;dry")
    assert (rows["apart"]["flags"], rows["dry"]["flags"]) == ("", "not_reached")


def test_a_spike_is_no_arrival_and_a_silent_probe_is_not_bypassed():
    rows = arrivals(
        {
            "silent": (0, 0.1, lambda now: 0.1 if now < 50 else None),
            "deep": (0, 0.3, wetting_at(200)),
            "spiky": (1, 0.1, lambda now: 0.3 if now == 100 else 0.1),
        }
    )
    assert (rows["deep"]["flags"], rows["spiky"]["arrival_s"]) == ("", None)


def test_each_probe_stands_for_the_soil_nearest_to_it():
    products = Products(migration="none")
    for depth_m, theta in ((0.05, 0.3), (0.15, 0.2), (0.45, 0.1)):
        products.observe(reading(0, f"at {depth_m}", theta, depth_m))
    expected = (0.1 * 0.3 + 0.2 * 0.2 + 0.3 * 0.1) / 0.6
    products.feed(make_pass(0, theta_bulk=expected + 0.03))
    products.feed(make_pass(1, theta_bulk=0.9))
    (row,) = rows_of(products.feed(make_pass(1, theta_bulk=expected - 0.04)), "probe_comparison")
    assert (row["theta_probes"], row["probes"]) == (pytest.approx(expected), 3)
    assert row["rmse"] == pytest.approx(np.sqrt((0.03**2 + 0.04**2) / 2))
    (row,) = rows_of(products.feed(make_pass(100)), "probe_comparison")
    assert (row["theta_probes"], row["flags"]) == (None, "no_readings")


def test_frozen_soil_is_flagged_and_left_out_of_the_rmse():
    products = Products(migration="none")
    products.observe(reading(0, "air", -5.0, None, quantity="temperature_c"))
    products.observe(reading(0, "deep", 0.2, 0.4))
    assert not products.account.frozen(START_S)
    products.observe(reading(0, "top", -1.0, quantity="temperature_c"))
    products.observe(reading(0, "top", 0.03, flags=("frozen",)))
    (row,) = rows_of(products.feed(make_pass(0)), "probe_comparison")
    assert products.account.frozen(START_S)
    assert (row["flags"], row["rmse"], row["theta_probes"]) == ("frozen", None, pytest.approx(0.2))


def test_the_probes_temperature_goes_into_crim_unless_the_user_fixed_one():
    for text, expected in (("crim", 8.0), ("crim:temperature_c=20", 20.0), ("topp", None)):
        products = Products(relation=Relation.parse(text))
        products.observe(reading(0, "top", 6.0, quantity="temperature_c"))
        products.observe(reading(0, "deep", 10.0, 0.4, quantity="temperature_c"))
        assert products.account.relation(START_S).temperature_c == expected


def test_a_frozen_probe_is_not_bypassed():
    products = Products(migration="none")
    for second in range(0, 600, 10):
        products.observe(reading(second, "top", 0.1, flags=("frozen",)))
        products.observe(reading(second, "deep", wetting_at(200)(second), 0.3))
    assert [row["flags"] for row in rows_of(products.finish(), "probe_arrivals")] == ["not_reached;frozen", ""]
