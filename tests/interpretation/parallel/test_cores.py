import multiprocessing
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import rc_context
from matplotlib.image import imread

import wetfront
from hil_sim.grounds import TankSpec
from hil_sim.scenes.natural_soil import natural_soil_survey
from interpretation.parallel import cores
from storage.db.database import RAW, Database
from storage.db.log import Log
from storage.db.whole_runs import store_run
from storage.formats.index.export import export_sections
from survey_model.errors import InputError
from survey_model.section import Reading
from tests.support import peak_method
from tests.support.cli import wetfront as command
from tests.support.long_traces import oversampled
from tests.support.pools import ReadyPool, jobs_done_by_a_worker
from tests.support.revisions import stored_revisions
from tests.support.tank_survey import tank_survey


@pytest.fixture
def pools(monkeypatch):
    started = []
    monkeypatch.setattr(cores, "Pool", lambda *arguments: started.append(ReadyPool(*arguments)) or started[-1])
    return started


def soil():
    return natural_soil_survey(cycles=5, lines=3, length_m=1.5).sections


def tank():
    """Two lines, with one gather before them and one between them."""
    sections = []
    for one in tank_survey(TankSpec(), 5, 60, cop_traces=41, cmps=2)[0]:
        if one.kind == "cop":
            aside_m = np.array([0.2, 0, 0])
            other = replace(one, profile="B", tx_m=one.tx_m + aside_m, rx_m=one.rx_m + aside_m, time_s=one.time_s - 5)
            sections.insert(-1, other)
        sections.append(one)
    return sections


def with_mishaps(sections):
    """A pass is taken again, one has no pulse, and one comes after the next cycle's."""
    lines = [one for one in sections if one.kind == "cop"]
    retaken, dead, late = (next(one for one in lines if one.cycle == cycle) for cycle in (1, 2, 3))
    for one in sections:
        if one is not late:
            yield replace(one, samples=0 * one.samples) if one is dead else one
        if one is retaken:
            yield replace(one, samples=-one.samples)
    yield late


def stored(folder, sections):
    """Write the sections as files, and as a run in which the water's temperature changes before each."""
    export_sections(sections, folder / "files", "dt1")
    wetfront.import_index(folder / "files", folder / "imported")
    with Database(folder / "imported" / RAW) as database:
        plan = Log(database).run().plan
    items = []
    for number, one in enumerate(sections):
        items += [Reading(float(one.time_s[0]), "probe", "temperature_c", 10.0 + number), one]
    store_run(folder / "run", "site", plan, items)


def assert_same_results(one, other):
    assert stored_revisions(one) == stored_revisions(other)
    names = [path.name for path in one.iterdir() if path.suffix in (".csv", ".png")]
    assert sorted(names) == sorted(path.name for path in other.iterdir() if path.suffix in (".csv", ".png"))
    for name in names:
        if name.endswith(".csv"):
            assert (one / name).read_bytes() == (other / name).read_bytes()
        else:  # a figure's metadata names its analysis
            np.testing.assert_array_equal(imread(one / name), imread(other / name))


@pytest.mark.parametrize(
    ("method", "survey", "settings"),
    [
        ("time-shift", soil, {}),
        ("time-shift", soil, {"baseline_cycles": (0, 1), "check_passes": False}),
        ("timelapse", tank, {"reflector_depth_m": 0.6}),
        ("timelapse", tank, {"baseline_cycles": (1, 2), "check_passes": False}),
    ],
)
@pytest.mark.parametrize("source", ["files", "run"])
def test_two_cores_give_the_results_of_one(tmp_path, pools, method, survey, settings, source):
    stored(tmp_path, list(with_mishaps(survey())))
    for count in (1, 2):
        wetfront.analyse(method, tmp_path / source, out=tmp_path / str(count), figures=False, cores=count, **settings)
    assert_same_results(tmp_path / "1", tmp_path / "2")
    assert [pool.answered > 3 for pool in pools] == [True]


def test_workers_draw_the_same_figures_in_the_callers_style(tmp_path, pools):
    stored(tmp_path, soil()[:8])
    with rc_context({"savefig.facecolor": "yellow"}):
        for count in (1, 3):
            wetfront.analyse("time-shift", tmp_path / "run", out=tmp_path / str(count), cores=count)
    assert_same_results(tmp_path / "1", tmp_path / "3")


def test_the_default_follows_the_cores_and_the_size_of_the_survey(monkeypatch):
    counts = []
    monkeypatch.setattr(cores, "Pool", lambda count, *_: counts.append(count) or ReadyPool(0, print))

    def workers(usable, traces, given=None):
        counts.clear()
        monkeypatch.setattr(cores, "usable_cores", lambda: usable)
        with cores.shared_steps("timelapse", given, traces):
            return sum(counts)

    assert [workers(usable, 10**6) for usable in (1, 2, 4, 64)] == [0, 1, 3, 7]
    assert [workers(4, 100), workers(1, 100, 3), workers(4, 10**6, 1)] == [0, 2, 0]
    with cores.at_most_cores(2):
        assert workers(4, 10**6) == 1
    with pytest.raises(InputError, match="at least 1"):
        workers(4, 100, 0)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="only Linux has it")
def test_a_process_that_is_held_to_one_core_counts_one():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert cores.usable_cores() == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_long_traces_stop_the_workers(tmp_path, pools):
    stored(tmp_path, [oversampled(one, 5000) for one in soil()[:3]])
    wetfront.analyse("time-shift", tmp_path / "run", cores=2)
    assert [pool.answered for pool in pools] == [0]


def test_a_method_that_does_not_opt_in_keeps_no_workers(tmp_path, pools, monkeypatch):
    peak_method.install(monkeypatch, tmp_path)
    stored(tmp_path, soil()[:3])
    assert wetfront.analyse("peaks", tmp_path / "run", cores=2)["peaks"].sizes["row"] == 3
    assert [(len(pool), pool.answered) for pool in pools] == [(0, 0)]


def test_the_command_takes_a_number_of_cores(tmp_path):
    stored(tmp_path, soil()[:8])
    for count in (1, 2):
        command(
            "analyse", "time-shift", tmp_path / "run", "--out", tmp_path / str(count), "--no-figures", "--cores", count
        )
    assert_same_results(tmp_path / "1", tmp_path / "2")


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("from tests.support.pools import jobs_done_by_a_worker\nprint('run', jobs_done_by_a_worker())")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.check_output([sys.executable, script], env=environment, text=True).split() == ["run", "1"]


def test_a_daemonic_process_can_have_workers():
    with multiprocessing.get_context("spawn").Pool(1) as daemonic:
        assert daemonic.apply(jobs_done_by_a_worker) == 1
