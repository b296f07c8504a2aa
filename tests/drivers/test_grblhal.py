import numpy as np
import pytest

from survey_model.devices import RadarSettings
from survey_model.errors import HomingRequired
from tests.support.simulator import finish, shared_workbench, workbench
from tests.support.waiting import until
from wetfront.conformance import assert_conforms

running, bench = shared_workbench(controller="grblhal", radar="oscilloscope", trigger_cable=True)


def test_the_closing_of_the_valve_is_reported_as_homing_begins(bench):
    controller = bench.homed()
    bench.move(controller, bridge=3.9)
    controller.set_output("flood", True)
    controller.output_changes()
    bench.clock.set_speed(0.2)
    controller.start_homing()
    (change,) = until(controller.output_changes)
    assert (change.on, change.cause, controller.status().state) == (False, "homing", "homing")
    until(lambda: not bench.control.report()["outputs"]["irrigation"])
    assert change.time_s == pytest.approx(bench.control.report()["switches"][-1]["time_s"], abs=1)
    bench.clock.set_speed(50)
    finish(controller)
    assert controller.output_changes() == []


def test_a_move_whose_pulses_would_crash_it_is_slowed(bench):
    controller, radar = bench.homed(), bench.open("radar")
    radar.configure(RadarSettings(stacks=1))
    radar.arm(21)
    controller.start_pulsed_move(bench.target(bridge=0.1, tx=0.1), 0.5, 21)
    finish(controller)
    intervals_s = np.diff(radar.collect().device_time_s)
    assert len(intervals_s) == 20 and np.median(intervals_s) == pytest.approx(0.2, rel=0.01)


def test_the_homing_lock_is_named_and_keeps_the_link_open():
    with workbench(controller="grblhal", homing_lock=True) as bench:
        controller = bench.open("gantry")
        with pytest.raises(HomingRequired, match="home it first"):
            controller.set_output("flood", True)
        controller.set_output("flood", False)
        assert controller.status().state == "alarm"
        controller.start_homing()
        finish(controller)
        controller.set_output("flood", True)
        assert bench.control.report()["outputs"]["irrigation"]

        controller.close()
        bench.control.inject("reset")
        settings = bench.devices["gantry"].settings
        assert_conforms("grblhal", settings, clock=bench.clock, output="flood", move_to_m=bench.target(tx=0.1))
