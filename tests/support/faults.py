"""What the tests of faults share."""

import os

import pytest

from interpretation.analysis import offline
from storage.db.recovery.verify import verify
from survey_model.records import Kind
from tests.support.logs import every_result
from tests.support.station import COP, STATIONS, small_plan
from tests.support.waiting import until

ENDLESS = 100_000
WATER = {"actions": [{"at_s": 0, "output": "irrigation", "on": True}]}
SLOW = {"profiles": [COP | {"speed_m_s": 0.03}]}
"""A pass that lasts long enough to be caught in."""
BARE = ["--no-processor"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def valve(site):
    return site.sim.report()["outputs"]["irrigation"]


def start_wet(site, **changes):
    """Start a slow, endless run, and return in mid-profile with the valve open."""
    run = site.start(small_plan(ENDLESS, **SLOW | WATER | changes))
    until(lambda: valve(site) and site.records(run, kind=Kind.BLOCK))
    return run


def await_whole_pass(site, run):
    """Wait for a complete attempt after the last one that wasn't."""
    until(
        lambda: (
            (ends := site.ends(run))
            and ends[-1].body["outcome"] == "complete"
            and len(ends) > len(site.ends(run, "complete"))
        )
    )


def assert_orderly(site, run):
    """Every attempt has an end, and each profile of each cycle was completed once, in order, with all its stations."""
    assert len(site.records(run, kind=Kind.ATTEMPT_START)) == len(site.ends(run))
    names = [profile.name for profile in site.log.run(run).plan.profiles]
    done = [(end.cycle, end.profile, end.body["traces"]) for end in site.ends(run, "complete")]
    assert done == [(cycle, name, STATIONS[name]) for cycle in range(len(done)) for name in names][: len(done)]
    assert verify(site.log).ok


def assert_equal_to_offline(site, run, folder):
    live = every_result(site.results, site.await_processed(run)["id"])
    with offline.analyse("timelapse", site.data, folder, run=run) as reader:
        assert live == every_result(reader.store, reader.analysis.id) != {}
