import shutil
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

from storage.db.database import RAW, RESULTS, Database
from storage.db.log import Log, new_id
from storage.db.results import Analysis, AnalysisProgress, ResultStore
from storage.db.sync.copier import Copier
from storage.db.sync.target import BATCH_S, FIRST_BATCH_BYTES, LARGEST_BATCH_BYTES, BatchSizer
from survey_model.records import Kind, Record
from survey_model.results import Result
from tests.support.archives import contents, store_tank


@contextmanager
def copier_of(data, url):
    with ExitStack() as stack:
        raw, results, target = (
            stack.enter_context(Database(place, create=True)) for place in (data / RAW, data / RESULTS, url)
        )
        yield Copier(Log(raw), ResultStore(results), target)


def copy(data, url):
    with copier_of(data, url) as copier:
        list(copier.steps())
    return copier


def add_result(data, analysis, cycle, theta):
    with Database(data / RESULTS, create=True) as database:
        store = ResultStore(database)
        store.add(analysis)
        reached = AnalysisProgress(0, store.progress(analysis.id).revision + 1)
        store.commit(analysis.id, [Result("timelapse", cycle, "COP", {"theta": np.array([theta])})], reached, {})


def add_event(data, run, message):
    with Database(data / RAW) as database:
        log = Log(database)
        log.append([Record(run.id, log.head(run.id).seq + 1, Kind.EVENT, 1.0, {"event": "note", "message": message})])


@pytest.fixture
def data(tmp_path):
    return tmp_path / "data"


@pytest.fixture
def run(data):
    return store_tank(data, name="""Bräu's "tank", {NULL} \\ %s; --""")


@pytest.fixture
def analysis(run):
    return Analysis(new_id(), run.id, "plan", "timelapse", {}, "0", 0.0)


def test_every_row_arrives_as_it_is_and_a_second_copy_sends_nothing(data, analysis, postgres_url):
    add_result(data, analysis, 0, 0.1)
    assert copy(data, postgres_url).sent.records == len(contents(data)["log"]) > 20
    assert contents(postgres_url) == contents(data)
    assert copy(data, postgres_url).sent.bytes == 0


def test_a_new_result_overtakes_the_waiting_traces(data, analysis, postgres_url):
    with copier_of(data, postgres_url) as copier:
        steps = copier.steps()
        while not copier.sent.records:
            next(steps)
        records = copier.sent.records
        add_result(data, analysis, 0, 0.1)
        while not copier.sent.results:
            next(steps)
        assert copier.sent.records == records and copier.records_left() > 0


def test_the_latest_run_goes_first(data, run, postgres_url):
    latest = store_tank(data, cycles=1)
    with copier_of(data, postgres_url) as copier:
        next(_ for _ in copier.steps() if copier.sent.records)
    assert {row[0] for row in contents(postgres_url)["log"]} == {latest.id}


def test_a_replaced_result_is_replaced_there_and_a_slower_copy_does_not_undo_that(data, analysis, postgres_url):
    add_result(data, analysis, 0, 0.1)
    older = shutil.copytree(data, data.with_name("older"))
    add_result(data, analysis, 0, 0.2)
    with copier_of(older, postgres_url) as slower:
        steps = slower.steps()
        next(steps), next(steps)  # the run and the analysis
        copy(data, postgres_url)
        list(steps)
    assert slower.sent.results == 1
    assert contents(postgres_url) == contents(data)


@pytest.mark.parametrize("records_after_the_backup", [1, 2, 3])
def test_a_run_that_went_on_from_a_backup_is_not_spliced_onto_the_first(
    data, run, postgres_url, records_after_the_backup
):
    restored = shutil.copytree(data, data.with_name("restored"))
    for _ in range(2):
        add_event(data, run, "as first recorded")
    copy(data, postgres_url)
    assert not copy(restored, postgres_url).forked
    for _ in range(records_after_the_backup):
        add_event(restored, run, "after the restore")
    other = store_tank(restored, cycles=1)
    assert copy(restored, postgres_url).forked == {run.id}
    expected = contents(data)["log"] | {row for row in contents(restored)["log"] if row[0] == other.id}
    assert contents(postgres_url)["log"] == expected


@pytest.mark.parametrize(("bytes_per_s", "delay_s"), [(2e3, 0.0), (30e3, 1.2), (1e6, 0.1), (1e9, 0.001)])
def test_batches_settle_at_what_the_link_carries_in_a_few_seconds(bytes_per_s, delay_s):
    pace = BatchSizer()
    for _ in range(30):
        pace.note(pace.bytes, delay_s + pace.bytes / bytes_per_s)
    fitting = np.clip((BATCH_S - delay_s) * bytes_per_s, FIRST_BATCH_BYTES, LARGEST_BATCH_BYTES)
    assert pace.bytes == pytest.approx(fitting, rel=0.02)
    pace.note(pace.bytes, 1000.0)
    assert pace.bytes == FIRST_BATCH_BYTES
