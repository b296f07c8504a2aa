import os

import pytest

from survey_model.errors import DeviceError, HomingRequired, LinkError, MotionFault
from survey_model.rig import Rig, gantry_rig
from tests.support.simulator import eventually_raises, finish, shared_workbench, workbench
from tests.support.waiting import until

running, bench = shared_workbench(rig=gantry_rig((0, 1), (0, 1)))
CRAWL_M_S = 1e-4


def crawl(bench, controller):
    """Start a move that outlasts any test."""
    controller.start_move(bench.target(bridge=0.9), CRAWL_M_S)
    until(lambda: bench.control.report()["moving"])


def changes(controller):
    return [(change.on, change.cause) for change in controller.output_changes()]


def is_wet(bench):
    return bench.control.report()["outputs"]["irrigation"]


@pytest.mark.parametrize(("firmware", "wire"), [("grbl", "socket"), ("grblhal", "auto"), ("fluidnc", "auto")])
def test_each_firmware_homes_moves_and_switches(firmware, wire):
    with workbench(controller=firmware, wire=wire) as bench:
        controller = bench.homed()
        assert bench.control.report()["axes_m"] == pytest.approx({"bridge": 0, "tx": 0, "rx": 4}, abs=1e-4)
        bench.move(controller, bridge=0.3, tx=0.5, rx=3.1)
        controller.set_output("flood", True)
        report = bench.control.report()
        assert report["axes_m"] == pytest.approx({"bridge": 0.3, "tx": 0.5, "rx": 3.1}, abs=1e-4)
        assert (report["outputs"], report["collisions"], report["overtravel"]) == ({"irrigation": True}, [], [])
        bench.control.inject("reset")
        assert "reset by itself" in str(eventually_raises(LinkError, controller.status))


def test_grblhal_drives_a_fourth_axis():
    axes = gantry_rig().axes
    lift = axes["bridge"].model_copy(update={"letter": "A", "moves": ("tx.z", "rx.z"), "encoder": None})
    with workbench(controller="grblhal", rig=Rig(axes=axes | {"lift": lift})) as bench:
        bench.move(bench.homed(), lift=0.25)
        assert bench.control.antennas_at([bench.clock.monotonic()])[0][0] == pytest.approx([0, 0, 0.25], abs=1e-4)


def test_nothing_moves_before_homing_even_once_the_valve_has_unlocked_it(bench):
    controller = bench.open("gantry")
    controller.set_output("flood", True)
    assert is_wet(bench)
    with pytest.raises(DeviceError, match="must be homed"):
        controller.start_move(bench.target(tx=0.2), 0.1)


@pytest.mark.parametrize("dropped", [b"$X\n", b"\xa0"], ids=["unlocking", "switching"])
def test_a_stop_that_drops_an_opening_is_no_fault_of_the_connection(bench, monkeypatch, dropped):
    controller = bench.open("gantry")
    write = controller._write
    with monkeypatch.context() as patch:
        patch.setattr(controller, "_write", lambda data: controller.kill() if data == dropped else write(data))
        with pytest.raises(HomingRequired, match="was reset"):
            controller.set_output("flood", True)
    assert not is_wet(bench)
    controller.set_output("flood", True)
    assert is_wet(bench)


def test_the_valve_switches_in_motion_and_its_time_is_reported(bench):
    controller = bench.homed()
    crawl(bench, controller)
    before_s = bench.clock.monotonic()
    controller.set_output("flood", True)
    after_s, report = bench.clock.monotonic(), bench.control.report()
    assert report["moving"] and not controller.wait(0)
    assert before_s < report["switches"][-1]["time_s"] < after_s
    assert before_s < controller.output_changes()[0].time_s < after_s


def test_abort_keeps_the_position_and_says_that_it_closed_the_valve(bench):
    controller = bench.homed()
    controller.set_output("flood", True)
    crawl(bench, controller)
    controller.abort()
    assert changes(controller) == [(True, "command"), (False, "reset")]
    assert not is_wet(bench)
    bench.move(controller, bridge=0.2)
    assert bench.control.report()["axes_m"]["bridge"] == pytest.approx(0.2, abs=1e-4)


def test_a_hold_at_rest_is_released_without_closing_the_valve(bench):
    controller = bench.homed()
    controller.set_output("flood", True)
    controller.hold()
    controller.abort()
    bench.move(controller, tx=0.1)
    assert changes(controller) == [(True, "command")]
    assert is_wet(bench)


def test_a_move_that_starts_after_a_hold_does_not_run(bench):
    controller = bench.homed()
    controller.hold()
    controller.start_move(bench.target(tx=0.3), 0.5)
    until(lambda: controller.status().state == "holding")
    controller.abort()
    assert bench.control.report()["axes_m"]["tx"] == pytest.approx(0, abs=1e-4)


def test_kill_in_motion_loses_the_position_and_is_no_arrival(bench):
    controller = bench.homed()
    crawl(bench, controller)
    controller.kill()
    with pytest.raises(DeviceError, match="stopped before the end"):
        finish(controller)
    controller.abort()
    assert not controller.status().homed and not bench.control.report()["moving"]
    controller.start_homing()
    finish(controller)
    assert controller.status().homed


def test_hold_kill_and_abort_in_a_row_leave_it_ready(bench):
    controller = bench.homed()
    bench.clock.set_speed(1)
    controller.hold()
    controller.kill()
    controller.abort()
    assert (controller.status().state, controller.status().homed) == ("idle", True)


def test_a_hold_stops_homing_which_grbl_would_carry_on_with(bench):
    controller = bench.homed()
    bench.move(controller, rx=0.3)
    bench.clock.set_speed(0.02)
    controller.start_homing()
    until(lambda: bench.control.report()["moving"])
    controller.hold()
    until(lambda: not bench.control.report()["moving"])
    bench.clock.set_speed(50)
    controller.abort()
    assert bench.control.report()["axes_m"]["rx"] < 0.9 and not controller.status().homed


def test_a_limit_switch_names_its_axis_and_holds_until_homing(bench):
    controller = bench.homed()
    controller.set_output("flood", True)
    crawl(bench, controller)
    bench.control.inject("limit", axis="tx")
    with pytest.raises(MotionFault, match="axis Y") as fault:
        finish(controller)
    assert fault.value.axes == ("Y",)
    assert bench.control.report()["motor_releases"][-1]["alarm"] == 1
    assert changes(controller) == [(True, "command"), (False, "reset")]
    with pytest.raises(MotionFault):
        controller.start_move(bench.target(tx=0.2), 0.1)
    controller.start_homing()
    with pytest.raises(MotionFault, match="pull off"):
        finish(controller)
    bench.control.heal()
    controller.start_homing()
    finish(controller)
    assert controller.status().homed


@pytest.mark.parametrize(("axis", "letter"), [("bridge", "X"), ("tx", "Y"), ("rx", "Z")])
def test_failed_homing_names_its_axis(bench, axis, letter):
    bench.homed().close()
    bench.control.inject("homing", axis=axis)
    with pytest.raises(MotionFault, match="found no switch") as fault:
        bench.homed()
    assert fault.value.axes == (letter,)


def test_a_move_beyond_the_soft_limits_is_a_fault_and_nothing_moves(bench):
    controller = bench.homed()
    with pytest.raises(MotionFault, match="axis X: a move was beyond"):
        bench.move(controller, bridge=1.5)
    assert bench.control.report()["axes_m"]["bridge"] == pytest.approx(0, abs=1e-4)


def test_a_stall_is_invisible_to_the_controller(bench):
    controller = bench.homed()
    bench.control.inject("stall", axis="bridge")
    bench.move(controller, bridge=0.3, tx=0.2)
    assert bench.control.report()["axes_m"] == pytest.approx({"bridge": 0, "tx": 0.2, "rx": 1}, abs=1e-4)


def test_a_reset_by_itself_is_a_link_error_and_a_recorded_closing(bench):
    controller = bench.homed()
    controller.set_output("flood", True)
    crawl(bench, controller)
    bench.control.inject("reset")
    until(lambda: controller._reports("Alarm"))  # as a slow caller would find it
    with pytest.raises(LinkError, match="reset by itself"):
        finish(controller)
    assert changes(controller) == [(True, "command"), (False, "reset")]


def test_after_garbage_closing_still_stops_the_gantry_and_the_water(bench):
    controller = bench.homed()
    controller.set_output("flood", True)
    crawl(bench, controller)
    bench.control.inject("garbage")
    with pytest.raises(LinkError, match="garbage"):
        finish(controller)
    controller.close()
    assert not is_wet(bench) and not bench.control.report()["moving"]
    assert changes(controller) == [(True, "command"), (False, "reset")]


def test_a_pulled_cable_leaves_the_valve_unknown_until_the_port_reopens(bench):
    controller = bench.homed()
    controller.set_output("flood", True)
    bench.control.inject("cable", device="gantry")
    eventually_raises(LinkError, controller.status)
    with pytest.raises(LinkError):
        controller.set_output("flood", False)
    with pytest.raises(LinkError, match="can't open"):
        controller.open()
    assert is_wet(bench)
    bench.control.heal()
    controller.open()
    assert changes(controller) == [(True, "command"), (True, "link"), (False, "reset")]
    assert not is_wet(bench) and not controller.status().homed


def test_a_silent_instrument_times_out(bench, short_timeouts):
    controller = bench.homed()
    crawl(bench, controller)
    bench.control.inject("silent", device="gantry")
    short_timeouts()
    with pytest.raises(LinkError, match="stopped answering"):
        finish(controller)
    until(lambda: not bench.control.report()["moving"])


def test_a_jump_of_the_clock_ends_no_deadline(bench):
    controller = bench.homed()
    bench.clock.skip(30 * 86_400)
    bench.move(controller, tx=0.2)
    assert controller.status().homed


@pytest.mark.skipif(os.name != "posix", reason="needs a pty")
def test_a_port_in_use_is_refused_without_resetting_its_controller(bench):
    controller = bench.homed()
    with pytest.raises(LinkError, match="another program"):
        bench.open("gantry")
    bench.move(controller, tx=0.1)
