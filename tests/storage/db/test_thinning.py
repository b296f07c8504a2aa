from itertools import pairwise

import numpy as np
import pytest

from storage.db import thinning
from storage.db.database import RAW, RESULTS, Database
from storage.db.log import Log
from storage.db.results import Analysis, AnalysisProgress, ResultStore
from storage.db.whole_runs import store_run
from survey_model.plan import make_plan
from survey_model.records import Kind, Record
from survey_model.results import Result
from survey_model.section import Reading
from tests.support.logs import line
from tests.support.station import small_plan


@pytest.fixture
def store(tmp_path):
    """A has a result in each of 10,000 cycles, and B in every seventh from cycle 3 to 9,000."""
    made = [Result("table", cycle, "A", {"value": np.array([cycle])}) for cycle in range(10_000)]
    made += [Result("table", cycle, "B", {"value": [cycle]}) for cycle in range(3, 9001, 7)]
    with Database(tmp_path / RESULTS, create=True) as database:
        store = ResultStore(database)
        store.add(Analysis("one", None, "test", "timelapse", {}, "0", 0.0))
        store.commit("one", made, AnalysisProgress(revision=len(made)), None)
        yield store


def test_a_long_history_is_thinned_evenly_and_keeps_both_ends(store):
    for profile, first, last in (("A", 0, 9999), ("B", 3, 8998)):
        found = thinning.thinned_results(store, "one", "table", profile, 160)
        cycles = [result.cycle for result in found]
        assert (cycles[0], cycles[-1]) == (first, last)
        assert 80 <= len(cycles) <= 162
        assert max(later - earlier for earlier, later in pairwise(cycles)) <= 2 * (last - first) / 160 + 7
        assert [result.columns["value"][0] for result in found] == cycles
    assert len(thinning.thinned_results(store, "one", "table", "A", 160, until=159)) == 160
    latest = thinning.thinned_results(store, "one", "table", None, 1, until=10)
    assert [(result.cycle, result.profile) for result in latest] == [(10, "A"), (10, "B")]
    assert thinning.thinned_results(store, "one", "other", "A", 160) == []


def test_the_nearest_pass_is_never_a_withdrawn_one(tmp_path):
    run = store_run(tmp_path, "test", make_plan(small_plan()), [line(cycle) for cycle in (2, 4, 6)]).id
    with Database(tmp_path / RAW, create=True) as database:
        log = Log(database)
        log.append([Record(run, log.head(run).seq + 1, Kind.EVENT, 0.0, {"event": "withdrawn"}, 6, "COP", 1)])
        assert [thinning.section_near(log, run, "COP", cycle).cycle for cycle in (0, 3, 4, 6, None)] == [2, 2, 4, 4, 4]
        assert thinning.section_near(log, run, "CMP") is None


def test_thinned_readings_keep_every_quantity_of_every_sensor(tmp_path):
    readings = [
        Reading(float(second), sensor, quantity, second)
        for second in range(100)
        for sensor in "PQ"
        for quantity in ("temperature_c", "theta")
    ]
    run = store_run(tmp_path, "test", make_plan(small_plan()), readings).id
    with Database(tmp_path / RAW) as database:
        kept = [record.body for record in thinning.thinned_readings(Log(database), run, 8, 24)]
    for sensor in "PQ":
        thetas = [one["value"] for one in kept if (one["sensor"], one["quantity"]) == (sensor, "theta")]
        assert (thetas[0], thetas[-1]) == (0, 99)
        assert 8 <= len(thetas) <= 18
