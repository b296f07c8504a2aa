import numpy as np
import pytest

from storage.formats.index.index_file import load_section, read_index
from tests.support.interpreted_passes import DEPTH_M, DRY_M_NS, POSITION_M, Products, make_pass, rows_of
from tests.support.tanks import analyse

CROSS = {"X": {"start_m": (0, 0.6), "heading": (1, 0)}, "Y": {"start_m": (0.6, 0), "heading": (0, 1)}}


def bump(centre_m):
    return np.exp(-(((POSITION_M - centre_m) / 0.12) ** 2))


def test_a_new_diffraction_is_followed_and_an_old_one_ignored():
    products, stone = Products(migration="none"), (0.35, 0, 0.2)
    results = products.feed(make_pass(0, points_m=[stone]))
    for cycle in range(1, 6):
        results += products.feed(make_pass(cycle, points_m=[stone, (0.8, 0, 0.2 + 0.04 * cycle)]))
    rows = rows_of(results, "uneven_flow")
    assert [(row["feature"], row["flags"]) for row in rows] == [("D1", "unconfirmed")] + [("D1", "")] * 4
    assert [row["position_m"] for row in rows] == pytest.approx([0.8] * 5, abs=0.03)
    assert [row["depth_m"] for row in rows] == pytest.approx([0.24, 0.28, 0.32, 0.36, 0.4], abs=0.025)
    assert rows[-1]["speed_m_min"] == pytest.approx(0.04, abs=0.01)


def test_an_old_diffraction_that_slipped_and_came_later_is_not_new():
    """The stone's echo is 2.4 periods later, under soil that delays the reflector by 2.5."""
    products, slower = Products(migration="none"), 2 * DEPTH_M / (2 * DEPTH_M / DRY_M_NS + 2.5)
    products.feed(make_pass(0, points_m=[(0.8, 0, 0.2)]))
    later = make_pass(1, points_m=[(0.86, 0, 0.2 + 1.2 * DRY_M_NS), (0.35, 0, 0.3)], velocity_m_ns=slower)
    assert [row["position_m"] for row in rows_of(products.feed(later), "uneven_flow")] == pytest.approx(
        [0.35], abs=0.03
    )


@pytest.mark.parametrize(
    ("name", "settings"),
    [("sprinkled", {}), ("sprinkled", {"reflector_depth_m": 1.0, "reflector_time_ns": 17}), ("rain", {})],
)
def test_stones_in_wetted_soil_are_not_new_diffractions(shared, name, settings):
    tables = analyse([load_section(row) for row in read_index(shared / "reference" / name / "index.csv")], **settings)
    assert np.isfinite(tables["timelapse"][-1].columns["velocity_m_ns"]).any()
    assert [row for row in rows_of(tables["uneven_flow"], "uneven_flow") if row["kind"] == "diffraction"] == []


def test_an_even_or_sloping_front_shows_nothing():
    products = Products(migration="none")
    for cycle in range(12):
        assert rows_of(products.feed(make_pass(cycle, 0.03 * cycle * (0.8 + POSITION_M / 3))), "uneven_flow") == []


def test_racing_and_stalled_parts_keep_their_labels():
    products, results = Products(migration="none"), []
    for cycle in range(9):
        results += products.feed(make_pass(cycle, 0.025 * cycle * (1 + bump(0.3) - 0.9 * bump(0.9))))
    rows = [row for row in rows_of(results, "uneven_flow") if row["kind"] != "diffraction"]
    assert len({row["feature"] for row in rows}) == 2
    last = {row["kind"]: row["position_m"] for row in rows if row["cycle"] == 8}
    assert last == pytest.approx({"racing": 0.3, "stalled": 0.9}, abs=0.02)


def crossing(**on_each):
    products = Products(CROSS, migration="none")
    results = [products.feed(make_pass(0, profile=name, **line)) for name, line in CROSS.items()]
    results = [products.feed(make_pass(5, profile=name, **line, **on_each[name])) for name, line in CROSS.items()]
    assert all(rows_of(made, "uneven_flow") for made in results)
    return rows_of(results[1], "flow_matches")


def test_crossing_lines_place_a_finger_that_lies_under_neither():
    finger = {"points_m": [(0.75, 0.5, 0.3)]}
    (row,) = crossing(X=finger, Y=finger)
    assert (row["profile"], row["other_profile"]) == ("Y", "X")
    assert (row["x_m"], row["y_m"], row["depth_m"]) == pytest.approx((0.75, 0.5, 0.3), abs=0.025)


def test_a_diffraction_is_matched_to_a_racing_front_on_the_crossing_line():
    rows = crossing(X={"front_m": 0.15 + 0.17 * bump(0.6)}, Y={"points_m": [(0.6, 0.62, 0.29)]})
    assert ("diffraction", "racing") in [(row["kind"], row["other_kind"]) for row in rows]


def test_echoes_whose_depths_disagree_are_not_matched():
    assert crossing(X={"points_m": [(0.6, 0.6, 0.2)]}, Y={"points_m": [(0.6, 0.6, 0.42)]}) == []
