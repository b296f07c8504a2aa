import random
from dataclasses import replace
from unittest import mock

import pytest
from sqlalchemy import update

from hil_sim.grounds import TankSpec
from interpretation.analysis import offline
from storage.db.database import RAW, RESULTS, Database
from storage.db.log import Log
from storage.db.results import ResultStore
from storage.db.schema import progress
from streaming.follower import Follower
from streaming.topics import decode_record, encode_record
from survey_model.packing import pack
from survey_model.records import Kind
from tests.support.logs import every_result, new_run, records_of
from tests.support.station import CMP, COP, TIMELAPSE, small_plan
from tests.support.tank_survey import tank_survey


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """A run, its records, and the results of analysing it afterwards."""
    sections, _ = tank_survey(TankSpec(), cycles=8, interval_s=90, cop_traces=41, cmps=1)
    profiles = [shape | {"name": section.profile} for shape, section in zip((CMP, COP), sections, strict=False)]
    run, folder = new_run(small_plan(profiles=profiles, analysis=TIMELAPSE)), tmp_path_factory.mktemp("offline")
    records = records_of(run, sections)
    with Database(folder / RAW, create=True) as database:
        Log(database).add_run(run, records)
    with offline.analyse("timelapse", folder, folder) as reader:
        expected = every_result(reader.store, reader.analysis.id)
    assert sum(table == "timelapse" for table, *_ in expected) == 8
    return run, records, expected


@pytest.mark.parametrize("trouble", ["none", "late, twice and out of order", "lost", "forged", "restarts"])
def test_live_results_equal_offline_ones(tmp_path, survey, trouble):
    (run, records, expected), chance, announced = survey, random.Random(1), []
    with Database(tmp_path / RAW, create=True) as raw, Database(tmp_path / RESULTS, create=True) as results:
        log, store = Log(raw), ResultStore(results)
        log.add_run(run)

        def start():
            return Follower(run, log, store, lambda analysis, revision, result: announced.append(revision))

        follower, delayed = start(), []
        for record in records:
            log.append([record])
            arriving = [decode_record(encode_record(record)[1])]
            if trouble.startswith("late"):
                delayed += arriving * chance.choice([1, 2])
                chance.shuffle(delayed)
                arriving, delayed = delayed[4:], delayed[:4]
            elif trouble == "lost" and (chance.random() < 0.3 or record is records[-1]):
                arriving = []
            elif trouble == "forged" and record.kind == Kind.BLOCK:
                arrays = record.body["arrays"] | {"samples": -record.body["arrays"]["samples"]}
                arriving = [replace(record, body=record.body | {"arrays": arrays}), replace(record, seq=10**6)]
            elif trouble == "restarts" and chance.random() < 0.2:
                if chance.random() < 0.5:
                    follower.poll()  # which commits the cursor in mid-attempt
                follower = start()
            for message in arriving:
                follower.offer(message)
                follower.catch_up()
        follower.poll()
        while follower.is_behind:
            follower.catch_up()
        (analysis,) = store.analyses()
        assert store.progress(analysis.id).finished
        assert every_result(store, analysis.id) == expected
        assert announced == list(range(1, len(announced) + 1))
        assert (follower.from_database == 0) == (trouble == "none") or trouble == "restarts"


@pytest.mark.parametrize("state", [b"not a packed value", pack({"lines": {"COP": {"of": "another release"}}})])
def test_an_analysis_whose_saved_state_is_unreadable_is_worked_out_again(tmp_path, survey, state, caplog):
    run, records, expected = survey
    with Database(tmp_path / RAW, create=True) as raw, Database(tmp_path / RESULTS, create=True) as results:
        log, store, half = Log(raw), ResultStore(results), len(records) // 2
        log.add_run(run)
        for part in (records[:half], records[half:]):
            log.append(part)
            with results.writing() as connection:
                connection.execute(update(progress).values(state=state))
            follower = Follower(run, log, store, lambda *_: None)
            follower.poll()
            while follower.is_behind:
                follower.catch_up()
        assert every_result(store, store.analyses()[0].id) == expected
    assert caplog.text.count("computed again") == 1


def test_a_save_in_mid_profile_moves_the_cursor_without_writing_the_state_again(tmp_path, survey):
    run, records, expected = survey
    with Database(tmp_path / RAW, create=True) as raw, Database(tmp_path / RESULTS, create=True) as results:
        log, store = Log(raw), ResultStore(results)
        log.add_run(run)
        follower, written_after = Follower(run, log, store, lambda *_: None), set()
        for record in records:
            log.append([record])
            with mock.patch.object(store, "commit", wraps=store.commit) as commit:
                follower.offer(record)
                follower.catch_up()
                follower.poll()
            if commit.called:
                written_after.add(record.kind)
            (analysis,) = store.analyses()
            assert store.progress(analysis.id).cursor == record.seq
        assert Kind.ATTEMPT_END in written_after
        assert Kind.BLOCK not in written_after
        assert every_result(store, analysis.id) == expected
