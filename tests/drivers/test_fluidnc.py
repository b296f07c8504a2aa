import pytest

from survey_model.errors import DeviceError, MotionFault
from survey_model.rig import gantry_rig
from tests.support.simulator import eventually_raises, finish, shared_workbench, workbench
from tests.support.waiting import until

running, bench = shared_workbench(controller="fluidnc", rig=gantry_rig((0, 1), (0, 1)))


def home(controller):
    controller.start_homing()
    finish(controller)


def changes(controller):
    return [(change.on, change.cause) for change in controller.output_changes()]


def is_wet(bench):
    return bench.control.report()["outputs"]["irrigation"]


@pytest.mark.parametrize(("axis", "letter"), [("bridge", "X"), ("tx", "Y"), ("rx", "Z")])
def test_failed_homing_is_a_fault_that_names_its_axis_and_keeps_the_link(bench, axis, letter):
    controller = bench.homed()
    bench.move(controller, bridge=0.2, tx=0.2, rx=0.8)
    bench.control.inject("homing", axis=axis)
    with pytest.raises(MotionFault, match=r"alarm 9.*found no switch") as fault:
        home(controller)
    assert fault.value.axes == (letter,)
    bench.control.heal()
    home(controller)
    assert controller.status().homed


def test_a_switch_that_stays_down_fails_homing(bench):
    controller = bench.open("gantry")
    bench.control.inject("limit", axis="tx")
    with pytest.raises(MotionFault, match=r"alarm 8 on axis Y.*pulloff_mm"):
        home(controller)


def test_the_valve_is_known_to_stay_open_after_failed_homing_and_can_be_closed(bench):
    controller = bench.homed()
    controller.set_output("flood", True)
    bench.control.inject("homing", axis="rx")
    with pytest.raises(MotionFault):
        home(controller)
    controller.abort()
    assert is_wet(bench) and changes(controller) == [(True, "command")]
    controller.set_output("flood", False)
    assert not is_wet(bench) and changes(controller) == [(False, "reset")]
    with pytest.raises(MotionFault, match="alarm 9"):
        controller.status()


def test_the_emergency_stop_is_named_and_homing_is_refused_until_it_is_released(bench):
    controller = bench.homed()
    controller.set_output("flood", True)
    controller.start_move(bench.target(bridge=0.9), 1e-4)
    until(lambda: bench.control.report()["moving"])
    bench.control.inject("estop")
    with pytest.raises(MotionFault, match="alarm 13: its emergency stop"):
        finish(controller)
    closing, report = controller.output_changes()[-1], bench.control.report()
    assert not closing.on and not is_wet(bench) and closing.time_s > report["switches"][-1]["time_s"]
    with pytest.raises(MotionFault, match="error 40: an input such as the emergency stop"):
        home(controller)
    bench.control.heal()
    home(controller)
    assert controller.status().homed and report["motor_releases"] == []


def test_a_limit_switch_at_rest_is_a_fault(bench):
    controller = bench.homed()
    bench.control.inject("limit", axis="bridge")
    assert eventually_raises(MotionFault, controller.status).axes == ("X",)


@pytest.mark.parametrize("wire", ["auto", "socket"])
def test_an_invalid_configuration_is_refused_also_once_a_reset_has_ended_its_alarm(wire):
    with workbench(controller="fluidnc", wire=wire) as bench:
        bench.control.inject("config")
        for _ in range(2):
            with pytest.raises(DeviceError, match=r"configuration is invalid.*gpio\.22") as refusal:
                bench.open("gantry")
            assert type(refusal.value) is DeviceError
        bench.control.heal()
        bench.open("gantry").set_output("flood", True)
        assert is_wet(bench)


def test_a_banner_that_waits_for_wifi_is_waited_for():
    # The join outlasts the 5 real seconds that any other board is given after a reset.
    with workbench(speed=6, controller="fluidnc", wifi_join_s=40) as bench:
        assert "FluidNC" in bench.open("gantry").snapshot()["banner"]
