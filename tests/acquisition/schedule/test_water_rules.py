"""Rules that switch outputs: first on a clock of the test's own, and then in the engine."""

import pytest

from acquisition.schedule.checks import check_plan
from acquisition.schedule.progress import RunProgress
from acquisition.schedule.radar_readings import radar_readings
from acquisition.schedule.water import OPERATOR, WaterIntent
from acquisition.schedule.water_rules import WaterRules
from survey_model.errors import PlanError
from survey_model.plan import make_plan
from survey_model.section import Reading
from tests.support.engine import engine_bench
from tests.support.station import COP, TIMELAPSE, small_plan, small_rig
from tests.support.waiting import until
from wetfront.demo.tank import demo_config

LIMITS = {"sensor": "radar", "stale_s": 100, "max_open_s": 1000}
FRONT = LIMITS | {"name": "front", "quantity": "front_depth_m", "above": 0.3, "switch": {"low": True}}
STEADY = LIMITS | {"name": "steady", "quantity": "storage_change_mm", "steady_within": 1, "change_over_s": 300}
STEP = STEADY | {"after": "front", "switch": {"high": True, "low": False}}


class Water:
    def __init__(self, *rules, **keys):
        plan = make_plan(small_plan(rules=rules, **keys))
        self.intent, self.rules, self.events = WaterIntent.of(plan, RunProgress(anchor_s=0)), WaterRules(plan), []

    def read(self, time_s, quantity, value, flags=(), late_s=0, running=True):
        reading = Reading(time_s, "radar", quantity, value, flags=flags)
        self.events += self.rules.take(reading, self.intent, time_s + late_s, running)
        return set(self.intent.since_s)

    def stored(self, times_s, value_mm=lambda time_s: 40):
        return [self.read(time_s, "storage_change_mm", value_mm(time_s)) for time_s in times_s][-1]

    def at(self, time_s):
        self.events += self.intent.advance(time_s)
        return set(self.intent.since_s)

    @property
    def messages(self):
        return [event["message"] for event in self.events if event["event"] == "action"]


def test_each_step_waits_for_the_one_before_and_is_logged_with_its_reason():
    water = Water(FRONT, STEP)
    assert water.stored(range(0, 600, 60)) == water.read(600, "front_depth_m", 0.29) == set()
    assert water.read(660, "front_depth_m", 0.31) == {"low"}
    assert water.stored(range(720, 1260, 60), lambda time_s: min(time_s, 960) / 30) == {"low"}
    assert water.stored([1260], lambda _: 32.5) == {"high"}
    assert water.messages == [
        "rule front switches low on: front_depth_m of radar is 0.31, above 0.3",
        "rule steady switches low off: storage_change_mm of radar has varied by 0.5 in 300 s, within 1",
        "rule steady switches high on: storage_change_mm of radar has varied by 0.5 in 300 s, within 1",
    ]
    assert water.read(1320, "front_depth_m", 0.5) == {"high"}, "a rule acts only once"


@pytest.mark.parametrize("doubt", [{"flags": ("lost",)}, {"late_s": 100}, {"running": False}])
def test_a_flagged_or_late_result_opens_nothing_and_nor_does_one_in_a_pause(doubt):
    water = Water(FRONT)
    assert water.read(0, "front_depth_m", 0.4, **doubt) == set()
    assert water.read(200, "front_depth_m", 0.4) == {"low"}


def test_an_output_closes_once_its_results_are_stale_and_the_next_step_waits_for_the_operator():
    water = Water(FRONT, STEP)
    water.read(0, "front_depth_m", 0.4)
    water.read(90, "theta", 0.2)
    water.read(150, "theta", 0.2, flags=("lost",))
    assert (water.at(189), water.intent.next_change_s(), water.at(190)) == ({"low"}, 190, set())
    assert water.messages[-1] == "the lack of fresh results switches low off"
    assert water.stored(range(200, 900, 60)) == set(), "a soil that has drained is steady too"
    water.intent.want("low", True, OPERATOR, 900)
    assert (water.stored(range(920, 1220, 60)), water.stored([1220])) == ({"low"}, {"high"})


def test_an_output_that_a_rule_is_to_close_also_closes_without_results():
    water = Water(FRONT | {"switch": {"low": False}}, actions=[{"at_s": 50, "output": "low", "on": True}])
    assert (water.at(149), water.at(150)) == ({"low"}, set())


def test_an_operator_can_water_without_results_but_not_beyond_the_limit():
    water = Water(FRONT)
    water.intent.want("low", True, OPERATOR, 0)
    assert (water.at(999), water.at(1000)) == ({"low"}, set())
    water.intent.want("low", True, OPERATOR, 2000)
    water.read(2500, "theta", 0.2)
    assert (water.at(2599), water.at(2600)) == ({"low"}, set())


def test_fresh_results_dont_extend_the_limit():
    water = Water(FRONT)
    water.read(0, "front_depth_m", 0.4)
    assert (water.stored(range(60, 1000, 60)), water.stored([1020])) == ({"low"}, set())


def test_a_gap_in_the_results_isnt_steadiness():
    water = Water(STEADY | {"switch": {"low": True}})
    assert (water.stored([0, 60, 400, 460, 520, 580, 640]), water.stored([700])) == (set(), {"low"})


def test_a_pass_counts_only_if_most_of_its_rows_have_no_flag():
    columns = {name: [0.1, 0.3, 9.0] for name in ("theta_bulk", "storage_change_mm", "front_depth_m", "theta_wetted")}
    columns |= {"time_s": [5, 6, 7], "flags": ["", "", "lost"], "front_flags": ["", "inferred", ""]}
    found = {one.quantity: one for one in radar_readings("timelapse", "A", columns) if one.sensor == "radar:A"}
    assert found["theta"] == Reading(7, "radar:A", "theta", 0.2) and found["front_depth_m"].flags
    by_depth = {"depth_m": [0.1, 0.2], "storage_change_mm": [1, 3], "time_s": [5, 5], "flags": ["", ""]}
    assert radar_readings("time_shift", "A", by_depth)[0].value == 3


@pytest.mark.parametrize(
    ("change", "keys", "cause"),
    [
        ({"stale_s": None}, {}, "needs stale_s"),
        ({"max_open_s": None}, {}, "needs max_open_s"),
        ({"after": "front"}, {}, "no earlier rule"),
        ({"steady_within": 1}, {}, "needs change_over_s"),
        ({"hold": True}, {}, "either a pace or hold"),
        ({"switch": {"pump": True}}, {}, "switches pump, and the rig's outputs are: irrigation"),
        ({"quantity": "front"}, {}, "results of timelapse are: theta, "),
        ({}, {"analysis": {"method": "none"}}, "results of none are: none"),
        ({"sensor": "radar:Line"}, {}, "must name one COP profile"),
        ({}, {"profiles": [COP, COP | {"name": "B"}]}, 'sensor = "radar:B"'),
    ],
)
def test_a_rule_that_is_unsafe_or_could_never_act_is_refused(change, keys, cause):
    rule = FRONT | {"switch": {"irrigation": True}} | change
    with pytest.raises(PlanError, match=cause):
        check_plan(make_plan(small_plan(rules=[rule], analysis=TIMELAPSE) | keys), demo_config(), 0)


def test_an_output_that_only_a_rule_limits_logs_its_open_time_when_the_operator_opens_it(tmp_path):
    rule = {"name": "dry", "sensor": "probe", "quantity": "theta", "below": 0.1, "switch": {"irrigation": True}}
    plan = small_plan(schedule={"on_demand": True}, rules=[rule | {"stale_s": 100, "max_open_s": 2400}])
    with engine_bench(tmp_path, rig=small_rig()) as bench:
        bench.start(plan)
        until(lambda: bench.events("homed"), "homing")
        bench.engine.switch("irrigation", True)
        until(lambda: bench.clock.skip(200), "the clock to skip")
        assert until(lambda: bench.events("open_time"))[0].body["output"] == "irrigation"


def test_the_engine_switches_on_a_reading_remembers_it_after_a_restart_and_closes_without_one(tmp_path):
    def post(theta):
        bench.engine.add_readings([Reading(bench.clock.now(), "probe", "theta", theta)])

    def is_open():
        return bench.sim.report()["outputs"]["irrigation"]

    rule = {"name": "dry", "sensor": "probe", "quantity": "theta", "below": 0.1, "switch": {"irrigation": True}}
    plan = small_plan(schedule={"on_demand": True}, rules=[rule | {"stale_s": 5000, "max_open_s": 1e5}])
    with engine_bench(tmp_path, rig=small_rig()) as bench:
        bench.start(plan)
        until(lambda: bench.events("homed"), "homing")
        post(0.05)
        until(is_open, "the valve to open")
        bench.engine.close()
        bench.open()
        assert bench.engine.status()["resume_opens"] == ["irrigation"]
        bench.engine.resume()
        until(lambda: len(bench.events("homed")) == 2 and is_open(), "the valve to open again")
        until(lambda: bench.clock.skip(5000), "the clock to skip")
        until(lambda: bench.alerts("results_stale") and not is_open(), "the valve to close")
        post(0.04)
        assert not bench.engine.status()["outputs_wanted"]["irrigation"]
