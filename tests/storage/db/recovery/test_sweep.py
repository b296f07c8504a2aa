"""The short form of `benchmarks/damage.py`."""

import sys

import pytest

from tests.support.damage_sweep import Sweep
from tests.support.power_cut import build_library, cut_power


def test_seeded_damage_serves_nothing_wrong_is_named_and_costs_only_what_it_touched(tmp_path, postgres):
    sweep = Sweep(tmp_path, postgres)
    for seed in range(24):
        sweep.trial(seed)
    assert sweep.counts["trials that lost records"] > 3 and sweep.counts["server trials"] == 4


@pytest.mark.skipif(sys.platform != "linux", reason="needs LD_PRELOAD")
def test_a_power_cut_loses_no_published_record_unless_commits_are_not_synced(tmp_path):
    library = build_library(tmp_path)
    assert [cut_power(tmp_path / str(seed), library, seed) for seed in range(3)] == [0, 0, 0]
    assert cut_power(tmp_path / "careless", library, 0, careless=True) > 0
