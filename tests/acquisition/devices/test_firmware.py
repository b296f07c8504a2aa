"""The engine on each firmware's own behaviour."""

from tests.support.engine import engine_bench
from tests.support.station import COP, small_plan
from tests.support.waiting import until


def test_water_that_is_wanted_under_a_homing_lock_opens_after_homing(tmp_path):
    with engine_bench(tmp_path, controller="grblhal", homing_lock=True) as bench:
        actions = [{"at_s": 0, "output": "irrigation", "on": True}]
        assert len(bench.survey(small_plan(1, profiles=[COP], actions=actions))) == 1
        assert [switch["on"] for switch in bench.sim.report()["switches"]] == [True, False]
        assert bench.engine.core.instruments.openings("gantry") == 1


def test_fluidnc_s_failed_homing_is_latched_with_its_alarm(tmp_path):
    with engine_bench(tmp_path, controller="fluidnc") as bench:
        bench.sim.inject("homing", axis="tx")
        bench.start(small_plan(1, profiles=[COP], actions=[{"at_s": 0, "output": "irrigation", "on": True}]))
        bench.await_state("fault")
        assert "axis tx: alarm 9" in bench.engine.core.machine.cause
        until(lambda: not bench.sim.report()["outputs"]["irrigation"])
        assert bench.engine.core.instruments.openings("gantry") == 1


def test_water_that_is_wanted_under_a_homing_lock_at_rest_reopens_nothing(tmp_path):
    with engine_bench(tmp_path, controller="grblhal", homing_lock=True) as bench:
        core = bench.engine.core
        bench.engine.switch("irrigation", True)
        until(lambda: core.alerts.recent)
        assert "home it first" in core.alerts.recent[-1]["message"]
        assert (core.instruments.openings("gantry"), core.valves.intent.since_s) == (1, {})
        assert core.instruments.is_up("gantry")
