import numpy as np
import pytest
from pydantic import ValidationError

from geophysics.petrophysics import Relation
from interpretation.water.account import WaterAccount
from interpretation.water.measured import MeasuredWater
from interpretation.water.settings import WaterSettings
from survey_model.section import Reading, Switch


def balance(observations, **settings):
    """Return the row of a pass at 600 s that finds 10 mm more than the baseline at 0 s."""
    account = WaterAccount(WaterSettings(**settings), Relation())

    def measure(cycle, stored_mm):
        water = np.full((3, 2), float(stored_mm))
        place = np.array([[0.5, 0.5], [0.5, 0.6]])
        return account.feed(
            MeasuredWater("L", cycle, 600.0 * cycle, place[:, 1], place, water, water, 1, False, not cycle)
        )

    measure(0, 0)
    for one in sorted(observations, key=lambda one: one.time_s):
        account.observe(one)
    (row,) = next(result for result in measure(1, 10) if result.table == "water_balance").rows()
    return row


OPEN = [Switch(0, "irrigation", True)]
NOMINAL = {"irrigation_mm_min": 1.6, "drained_area_m2": 2}


def test_the_rates_of_open_sprinklers_add_up():
    switches = [Switch(0, "low", True), Switch(120, "high", True), Switch(120, "high", True), Switch(300, "low", False)]
    row = balance([*switches, Switch(10, "lamp", True)], sprinklers_mm_min={"low": 1, "high": 3})
    assert row["applied_mm"] == pytest.approx(5 * 1 + 8 * 3)


def test_sprinklers_exclude_the_single_valves_settings():
    with pytest.raises(ValidationError, match="replaces irrigation_mm_min"):
        WaterSettings(sprinklers_mm_min={"low": 1}, irrigation_mm_min=2)


@pytest.mark.parametrize(
    ("readings", "table"),
    [
        ([Reading(at_s, "drain", "drain_l_min", 2.0 * (at_s >= 240)) for at_s in range(0, 601, 60)], ()),
        ([Reading(100 * n, "bucket", "drain_kg", kg) for n, kg in enumerate([3, 2.98, 3, 11, 0.5, 4.5, 4.5])], ()),
        ([], [(0, 0), (240, 2), (900, 0)]),
    ],
    ids=["flow meter", "balance that is emptied", "table"],
)
def test_drain_outflow_closes_the_balance(readings, table):
    row = balance(OPEN + readings, drain=table, **NOMINAL)
    assert (row["drained_mm"], row["residual_mm"], row["recovered"]) == pytest.approx((6, 0, 1), abs=1e-9)


@pytest.mark.parametrize("table", [(), [(0, 0), (240, 2)]], ids=["none", "ends while water runs"])
def test_without_a_record_of_the_drain_its_column_is_empty(table):
    row = balance(OPEN, drain=table, **NOMINAL)
    assert (row["drained_mm"], row["residual_mm"]) == (None, pytest.approx(6))
