"""The answers here follow what Grbl 1.1h and grblHAL were recorded to say."""

from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.grbl_replies import is_banner, parse_report
from drivers.stream_driver import Splitter
from survey_model.clock import SharedClock
from survey_model.devices import AxisLimits
from survey_model.errors import DeviceError, LinkError, MotionFault
from tests.support.simulator import eventually_raises, finish
from tests.support.transcript import scripted
from tests.support.waiting import until

BANNER = b"\r\nGrbl 1.1h ['$' for help]\r\n"
LOCKED = BANNER + b"[MSG:'$H'|'$X' to unlock]\r\n"
OK = b"ok\r\n"
MOVE = b"G21 G90 G94\nG53 G1 X-5.000 F300.00\nG4 P0\n"


def report(state="Idle", position="-1.000,-1.000,-1.000", more=""):
    return f"<{state}|MPos:{position}|FS:0,0{more}>\r\n".encode()


def opening(greeting=LOCKED, inches=0):
    values = {13: inches, 22: 1, 23: 2, 25: 500, 27: 1} | {
        b + i: v for b, v in ((110, 600), (120, 10), (130, 200)) for i in range(3)
    }
    settings = "".join(f"${key}={value}\r\n" for key, value in values.items()).encode()
    return [(b"", greeting), (b"$I\n", b"[VER:1.1h.20190830:]\r\n[OPT:V,15,128]\r\n" + OK), (b"$$\n", settings + OK)]


HOMED = [*opening(), (b"$H\n", report("Home") + OK, report())]


def grbl(steps, status=None, driver="grbl", **settings):
    return scripted(driver, steps, status or report("Alarm"), **{"boot_s": 60} | settings)


def home(controller):
    controller.open()
    controller.start_homing()
    finish(controller)


def test_a_blank_eeprom_and_a_startup_block_are_not_taken_for_answers():
    greeting = b"\xf0\x00error:7\r\n$0=10\r\n$1=25\r\n" + BANNER + b">G20:ok\r\n"
    with grbl(opening(greeting), report()) as (controller, _):
        controller.open()
        assert controller.limits()["Y"] == AxisLimits(0.01, 0.01, homes_to_negative=True)
        assert controller.snapshot()["build"] == ["[VER:1.1h.20190830:]", "[OPT:V,15,128]"]


def test_a_board_that_does_not_restart_by_itself_is_reset():
    with grbl([(b"\x18", LOCKED), *opening()[1:]], boot_s=0) as (controller, _):
        controller.open()
        assert (controller.status().state, controller.status().homed) == ("alarm", False)


def test_a_move_ends_with_the_answer_to_its_dwell_and_not_its_own_ok():
    with grbl([*HOMED, (MOVE, OK + OK, report("Run", "-1.484,-1.000,-1.000"))]) as (controller, script):
        home(controller)
        controller.start_move({"X": -0.005}, 0.005)
        until(lambda: controller.status().position_m["X"] < -0.001)
        assert not controller.wait(0)
        script.status = report(position="-5.000,-1.000,-1.000")
        script.say(OK)
        finish(controller)
        assert controller.status().position_m["X"] == -0.005


def test_a_move_that_ends_somewhere_else_is_a_link_error():
    with grbl([*HOMED, (MOVE, 3 * OK, report(position="-9.000,-1.000,-1.000"))]) as (controller, _):
        home(controller)
        controller.start_move({"X": -0.005}, 0.005)
        with pytest.raises(LinkError, match="away from its target"):
            finish(controller)


def test_work_positions_in_inches_become_machine_metres_with_the_cached_offset():
    with grbl(opening(inches=1), b"<Idle|WPos:1.0000,0.0000,0.0000|WCO:-3.0000,0.0000,0.0000>\r\n") as (device, script):
        device.open()
        script.status = b"<Idle|WPos:2.0000,0.0000,0.0000|Bf:15,128|FS:0,0>\r\n"
        until(lambda: device.status().position_m["X"] == pytest.approx(-0.0254))


@pytest.mark.parametrize("searched_mm", [300, 5])
def test_the_ok_after_failed_homing_is_not_success(searched_mm):
    steps = [*opening(), (b"$H\n", b"ALARM:9\r\n" + OK + LOCKED, report("Alarm", f"-8.000,-1.000,{searched_mm}.000"))]
    with grbl(steps) as (controller, _), pytest.raises(MotionFault, match="found no switch") as fault:
        home(controller)
    assert fault.value.axes == ("Z",)


@pytest.mark.parametrize(("code", "stale", "pins", "axes"), [(1, b"", "|Pn:PY", ("Y",)), (2, OK, "", ())])
def test_a_limit_alarm_is_reset_so_that_the_switch_can_be_read(code, stale, pins, axes):
    alarm = OK + b"ALARM:%d\r\n[MSG:Reset to continue]\r\n" % code
    with grbl([*HOMED, (MOVE, alarm, b""), (b"\x18", stale + LOCKED, report("Alarm", more=pins))]) as (controller, _):
        home(controller)
        controller.start_move({"X": -0.005}, 0.005)
        with pytest.raises(MotionFault, match=f"alarm {code}") as fault:
            finish(controller)
        assert fault.value.axes == axes


def test_abort_resets_only_after_the_brakes_have_finished():
    steps = [*HOMED, (MOVE, OK + OK, report("Run")), (b"!", b"", report("Hold:1"))]
    with grbl([*steps, (b"!", b"", report("Hold:0")), (b"\x18", BANNER, report())]) as (controller, _):
        home(controller)
        controller.start_move({"X": -0.005}, 0.005)
        controller.hold()
        until(lambda: controller.status().state == "holding")
        controller.abort()
        assert (controller.status().state, controller.status().homed) == ("idle", True)


def test_an_output_is_toggled_once_and_reports_without_overrides_say_nothing_of_it():
    on, off = report(more="|Ov:100,100,100|A:F"), report(more="|Ov:100,100,100")
    steps = [*HOMED, (b"\xa0", off + report() + on + report(), report()), (b"\xa0", b"", off)]
    with grbl(steps) as (controller, _):
        home(controller)
        controller.set_output("flood", True)
        controller.set_output("flood", True)
        controller.set_output("flood", False)
        assert [(each.on, each.cause) for each in controller.output_changes()] == [
            (True, "command"),
            (False, "command"),
        ]


@pytest.mark.parametrize("line", [b"ok\r\n", b"<Idle|MPos:-1.000,-1.0\r\n", b"<Idle|MPos:1.0,2.0>\r\n", b"x" * 5000])
def test_a_stray_or_damaged_line_is_a_link_error(line):
    with grbl(opening()) as (controller, script):
        controller.open()
        script.say(line)
        assert "garbage" in str(eventually_raises(LinkError, controller.status))


@pytest.mark.parametrize(("target", "speed"), [({"X\n$RST=*": 0}, 1), ({"X": float("nan")}, 1), ({"X": 0}, 0), ({}, 1)])
def test_an_invalid_move_is_never_sent(target, speed):
    with grbl(HOMED) as (controller, _):
        home(controller)
        with pytest.raises(DeviceError):
            controller.start_move(target, speed)


def test_grblhal_is_sent_an_empty_line_to_clear_an_error():
    greeting = b"\r\nGrblHAL 1.1f ['$' or '$HELP' for help]\r\nALARM:11\r\n"
    with grbl([*opening(greeting), (b"$H\n", b"error:5\r\n"), (b"\n", OK)], driver="grblhal") as (controller, script):
        with pytest.raises(MotionFault, match=r"\$22=1"):
            home(controller)
        until(lambda: not script.steps)


def test_an_alarm_stays_a_fault_when_the_controller_then_falls_silent(short_timeouts):
    with grbl([*opening(), (b"$H\n", b"ALARM:9\r\n" + OK, b""), (b"\x18", b"")]) as (controller, script):
        controller.open()
        controller.start_homing()
        short_timeouts()
        with pytest.raises(MotionFault, match="found no switch"):
            finish(controller)
        until(lambda: not script.steps)


def test_a_homing_that_never_ends_is_stopped_and_is_a_fault(tmp_path):
    steps = [*opening(), (b"$H\n", b"", b""), (b"\x18", b"ALARM:6\r\n" + OK + LOCKED, report("Alarm"))]
    with closing(SharedClock.create(tmp_path / "clock", 1)) as clock, grbl(steps, clock=clock) as (controller, _):
        controller.open()
        controller.start_homing()
        clock.set_speed(1000)
        with pytest.raises(MotionFault, match="still homing"):
            finish(controller)


def pulsed(lines, driver, steps):
    steps = [*steps, *((line.encode() + b"\n", OK) for line in ["G21 G90 G94", "M65 P2", *lines])]
    steps += [(b"G4 P0\nM64 P2\nG4 P0.005\nM65 P2\nG4 P0\n", 5 * OK, report(position="-21.000,-1.000,-1.000"))]
    with grbl(steps, driver=driver, trigger_output=2) as (controller, _):
        home(controller)
        controller.start_pulsed_move({"X": -0.021}, 0.005, 2)
        finish(controller)


def test_grblhal_pulses_as_moves_start():
    pulsed(["M62 P2", "G53 G1 X-11.000 F300.00", "M63 P2", "G53 G1 X-21.000 F300.00"], "grblhal", HOMED)


def test_fluidnc_reads_its_yaml_items_and_pulses_at_rest():
    items = {"steps_per_mm": 80, "max_rate_mm_per_min": 600, "acceleration_mm_per_sec2": 10, "max_travel_mm": 200}
    items |= {"homing/positive_direction": "true", "homing/seek_mm_per_min": 500}
    items |= {"soft_limits": "true", "motor0/hard_limits": "true"}
    asked = {"report_inches": "false"} | {f"axes/{axis}/{key}": value for axis in "xyz" for key, value in items.items()}
    steps = [(b"", b"rst:0x1\r\n[MSG:INFO: Grbl 3]\r\nGrbl 3.9 [FluidNC v3.9.1 '$' for help]\r\n"), (b"$I\n", OK)]
    asked |= {"stepping/idle_ms": 255}
    steps += [(b"$SS\n", b"[MSG:ERR: sdmmc_card_init failed]\r\n" + OK)]  # which leaves the configuration valid
    steps += [(f"$/{key}\n".encode(), f"$/{key}={value}\r\nok\r\n".encode()) for key, value in asked.items()]
    pulsed(["G4 P0", "M64 P2", "G4 P0.005", "M65 P2", "G53 G1 X-21.000 F300.00"], "fluidnc", [*steps, HOMED[-1]])


def test_every_recorded_report_and_banner_is_understood(shared):
    lines = (shared / "grbl-transcripts.txt").read_text().splitlines()
    said = [line.split(" < ", 1)[1].removesuffix(r"\r\n") for line in lines if line[7:10] == " < "]
    reports = [parse_report(line) for line in said if line.startswith("<")]
    assert len(reports) > 40 and all(reports)
    assert [line for line in said if is_banner(line)] == [line for line in said if line.startswith("Grbl")]


@given(
    st.binary().map(lambda raw: raw.decode("ascii", "replace"))
    | st.text("<>|:,.-0123456789IdleMPosWCOAvn").map("<Idle|MPos:{}>".format)
)
def test_any_line_gives_a_valid_report_or_none(line):
    parsed = parse_report(line)
    assert parsed is None or all(abs(value) < 1e9 for value in parsed.position)


@given(st.lists(st.integers(-(10**7), 10**7), min_size=3, max_size=6), st.sampled_from(["", "|Ov:1,1,1", "|A:F"]))
def test_a_report_gives_back_its_position(microns, more):
    parsed = parse_report(report(position=",".join(f"{n / 1000:.3f}" for n in microns), more=more).decode().strip())
    assert [round(1000 * value) for value in parsed.position] == microns
    assert parsed.accessories == {"": None, "|Ov:1,1,1": "", "|A:F": "F"}[more]


@given(st.lists(st.binary(max_size=30).map(lambda data: data.replace(b"\x01", b"\n")), max_size=20))
def test_lines_do_not_depend_on_where_the_stream_is_cut(chunks):
    splitter = Splitter()
    assert [line for chunk in chunks for line in splitter.split(chunk)] == Splitter().split(b"".join(chunks))
