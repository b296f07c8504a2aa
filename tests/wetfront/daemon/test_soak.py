from benchmarks.soak import soak


def test_a_short_season_of_faults_loses_and_doubles_nothing(tmp_path):
    found = soak(tmp_path, cycles=45, sigkills=2, others=13, seed=1)
    assert (found["cycles"], found["faults"].total()) == (45, 15)
    assert found["storm_cycles"] and found["seen"] and found["results"]
    assert [found[name] for name in ("lost", "doubled", "unrecorded", "accidents", "unequal")] == [0] * 5
