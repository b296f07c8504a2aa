import os
import sys
import tempfile
from contextlib import closing
from dataclasses import replace

import numpy as np
import psutil
import pytest

from interpretation.parallel.equality import identical
from interpretation.parallel.pool import Job, Pool
from interpretation.parallel.shared_steps import SharedSteps
from tests.support.pools import ReadyPool, dies_outside, fails, logs, process_id, unchanged, warns
from tests.support.radar_files import section


@pytest.fixture
def pool():
    with closing(ReadyPool(1, process_id)) as pool:
        yield pool


def by_worker(pool, step, *arguments):
    pool.share([job := Job(step, arguments)])
    return pool.value(job, [])


class Announces:
    def __init__(self, *arguments):
        self.arguments = arguments

    def look_ahead(self, upcoming):
        for one in upcoming:
            self.steps.start(process_id, one, *self.arguments)


def test_a_value_from_ahead_is_used_only_for_identical_arguments(pool):
    steps, first, second = SharedSteps(pool), section(cycle=0), section(cycle=1)
    steps.look_ahead(Announces(np.zeros(2)), [first, second])
    assert steps.run(process_id, replace(first), np.zeros(2)) != os.getpid()
    assert steps.run(process_id, second, -np.zeros(2)) == os.getpid()


def test_a_near_step_is_done_here_and_only_once_even_if_its_arguments_keep_changing(pool):
    calls = []

    def step(one, _):
        calls.append(one.cycle)

    class Changes:
        def look_ahead(self, upcoming):
            assert len(calls) < 2
            self.steps.start(step, upcoming[0], object())

    SharedSteps(pool).look_ahead(Changes(), [section(cycle=cycle) for cycle in range(3)])
    assert calls == [0]


def test_values_come_in_order_whichever_process_computes_them(pool):
    assert list(SharedSteps(pool).map(unchanged, ((number,) for number in range(100)))) == list(range(100))
    assert pool.answered


def test_an_array_that_a_step_returns_as_it_came_is_not_copied(pool):
    given = section()
    assert by_worker(pool, unchanged, given).samples is given.samples
    assert pool.answered == 1


@pytest.mark.parametrize("cut", [np.s_[:, :3], np.s_[::-1, ::2], np.s_[1:]])
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_view_keeps_its_strides(pool, cut, order):
    view = np.arange(24.0).reshape(4, 6).copy(order)[cut]
    assert by_worker(pool, getattr, view, "strides") == view.strides
    assert by_worker(pool, np.ndarray.tolist, view) == view.tolist()
    assert pool.answered == 2


def test_errors_warnings_and_messages_come_from_this_process(pool, caplog):
    with pytest.raises(ValueError, match="the cause"):
        by_worker(pool, fails, "the cause")
    with pytest.warns(UserWarning, match="a warning"):
        by_worker(pool, warns)
    by_worker(pool, logs)
    assert caplog.messages == ["a message"]
    assert by_worker(pool, process_id) != os.getpid()


def test_what_cannot_be_sent_is_computed_here(pool):
    assert by_worker(pool, lambda: os.getpid()) == os.getpid()
    assert by_worker(pool, process_id) != os.getpid()


def test_the_jobs_of_a_worker_that_dies_are_done_here(pool):
    assert list(SharedSteps(pool).map(dies_outside, [(os.getpid(),)] * 9)) == ["survived"] * 9
    assert len(pool) == 0


def test_a_worker_that_cannot_start_is_reported(monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    with closing(Pool(1, process_id)) as pool:
        assert by_worker(pool, process_id) == os.getpid()
    assert "uses fewer cores" in caplog.text


def test_closing_leaves_no_process_and_no_file(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with closing(ReadyPool(1, process_id)) as pool:
        worker = psutil.Process(by_worker(pool, process_id))
        pool.share([Job(unchanged, (1,))])
    worker.wait(60)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("one", "other"),
    [(0.0, -0.0), (1, 1.0), ([1], (1,)), ([1], [1, 2]), ({"a": 1}, {"b": 1}), (object(), object()),
     (np.ones(2), np.ones(2, np.float32)), (section(), section(cycle=1))],
)  # fmt: skip
def test_values_that_could_give_other_results_are_not_identical(one, other):
    assert not identical(one, other)


def test_equal_sections_and_missing_values_are_identical():
    assert identical((section(), [float("nan")]), (section(), [float("nan")]))
