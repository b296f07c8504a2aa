from dataclasses import replace

import numpy as np
import pytest

from geophysics.signal.filters import envelope
from tests.support.interpreted_passes import (
    DRY_M_NS,
    FERRE,
    POSITION_M,
    WET_M_NS,
    Products,
    arrays_of,
    make_pass,
    rows_of,
)

GRID = {f"X{n}": ((0, 0.6 * n), (1, 0)) for n in range(3)} | {f"Y{n}": ((0.6 * n, 0), (0, 1)) for n in range(3)}


def brightest_m(arrays, top_m, bottom_m):
    inside = (arrays["depth_m"] > top_m) & (arrays["depth_m"] < bottom_m)
    return arrays["depth_m"][(envelope(arrays["image"]) * inside).argmax(axis=1)][8:-8]


def test_split_step_puts_an_uneven_front_and_the_base_where_they_are():
    front_m = 0.15 + 0.15 * POSITION_M
    arrays = arrays_of(Products().feed(make_pass(5, front_m)), "migrated")
    assert arrays["image"].nbytes < 8000
    assert brightest_m(arrays, 0.45, 0.8) == pytest.approx(0.6, abs=0.015)
    assert brightest_m(arrays, 0, 0.45) == pytest.approx(0.15 + 0.15 * arrays["position_m"][8:-8], abs=0.02)


def test_one_velocity_puts_the_front_too_deep():
    depths_m = {
        name: brightest_m(arrays_of(Products(migration=name).feed(make_pass(5, 0.2)), "migrated"), 0, 0.45).mean()
        for name in ("stolt", "kirchhoff")
    }
    assert depths_m["kirchhoff"] == pytest.approx(0.2, abs=0.015)
    assert depths_m["stolt"] > 0.25


@pytest.mark.parametrize("method", ["split-step", "stolt", "kirchhoff"])
def test_a_point_under_a_slope_is_imaged_straight_below_its_place(method):
    interpreted = make_pass(0, points_m=[(0.6, 0, 0.35 - 0.3 * 0.6)], slope=0.3)
    arrays = arrays_of(Products(migration=method).feed(interpreted), "migrated")
    strength = envelope(arrays["image"]) * (arrays["depth_m"] < 0.5)
    row, column = np.unravel_index(strength.argmax(), strength.shape)
    assert (arrays["position_m"][row], arrays["depth_m"][column]) == pytest.approx((0.6, 0.35), abs=0.02)
    assert arrays["elevation_m"][row] == pytest.approx(0.18, abs=0.01)


def test_a_pass_without_an_answer_gives_no_image_and_no_error():
    interpreted = make_pass(0)
    blank = replace(
        interpreted,
        time_zero_ns=np.nan,
        depth_m=np.nan,
        columns={n: np.nan * v for n, v in interpreted.columns.items()},
    )
    assert Products(profiles="AB").feed(blank) == []


def grid_cycle(products, cycle, names=GRID):
    results = []
    for name in names:
        start_m, heading = GRID[name]
        x_m = start_m[0] + heading[0] * POSITION_M
        results += products.feed(make_pass(cycle, 0.1 + 0.2 * x_m, name, start_m, heading))
    return results


def test_a_grid_gives_a_map_and_a_volume_as_its_last_line_ends():
    results = grid_cycle(Products(GRID), 4)
    rows = rows_of(results, "maps")
    assert len(rows) == 33 * 33
    assert [row["front_depth_m"] for row in rows] == pytest.approx([0.1 + 0.2 * row["x_m"] for row in rows], abs=1e-4)
    assert max(row["distance_m"] for row in rows) == pytest.approx(0.3, abs=0.01)
    volume = arrays_of(results, "volume")
    level = np.abs(volume["depth_m"] - 0.23).argmin()
    assert volume["theta_per_mille"][[2, -3], 8, level] == pytest.approx(
        1000 * FERRE.theta([DRY_M_NS, WET_M_NS]), abs=8
    )
    assert volume["depth_m"][volume["strength"][16, 16].argmax()] == pytest.approx(0.6, abs=0.03)


def test_a_cycle_that_lacks_a_line_is_mapped_when_the_next_begins():
    products = Products(GRID, migration="none")
    assert rows_of(grid_cycle(products, 1, ["X0", "X2"]), "maps") == []
    assert {row["cycle"] for row in rows_of(grid_cycle(products, 2, ["X0"]), "maps")} == {1}
    assert rows_of(products.finish(), "maps") == []
