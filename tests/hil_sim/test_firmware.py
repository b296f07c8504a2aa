"""The simulated controllers, spoken to without a driver, against what the real firmware answered."""

import re
import socket
from contextlib import contextmanager

import pytest

from survey_model.rig import Rig
from tests.support.simulator import workbench
from tests.support.waiting import until

BARE = Rig(outputs={"valve": {"device": "gantry"}})
"""With no axes, a controller keeps the factory's settings."""


@contextmanager
def terminal(firmware="grbl", broken=None, **spec):
    """Yield a function that sends bytes, and returns the lines up to one that holds `last`."""
    with workbench(controller=firmware, wire="socket", **spec) as bench:
        booted_s = bench.clock.monotonic() + 1
        until(lambda: bench.control.report()["time_s"] > booted_s)
        if broken:
            bench.control.inject("homing", axis=broken)
        port = int(bench.devices["gantry"].port.rpartition(":")[2])
        with socket.create_connection(("127.0.0.1", port), 60) as wire, wire.makefile("rb") as lines:

            def talk(data, last):
                wire.sendall(data)
                heard = [lines.readline().decode()]
                while last not in heard[-1]:
                    heard.append(lines.readline().decode())
                return [line.removesuffix("\n" if firmware == "fluidnc" else "\r\n") for line in heard]

            yield talk


def recorded(shared, section):
    """Return a section's exchanges, as what was sent and the lines that answered it."""
    text = (shared / "grbl-transcripts.txt").read_text().split(f"## {section} ")[1].split("\n\n")[0]
    exchanges = []
    for direction, content in re.findall(r"^ *[\d.]+ ([<>]) (.*)$", text, re.MULTILINE):
        content = content.encode().decode("unicode_escape")
        exchanges.append((content, [])) if direction == ">" else exchanges[-1][1].append(content.removesuffix("\r\n"))
    return exchanges


def test_grbl_answers_as_the_firmware_did(shared):
    identity = [exchange for exchange in recorded(shared, "A2") if exchange[0] not in ("$#\n", "$\n", "$N\n")]
    with terminal(rig=BARE) as talk:
        assert talk(b"", "Grbl") == ["", "Grbl 1.1h ['$' for help]"]
        for sent, answer in [*identity, *recorded(shared, "A4")]:
            assert talk(sent.encode(), answer[-1]) == answer, sent
        assert talk(b"G21\r\n$G\n", "[GC")[:2] == ["ok", "ok"]


def test_grblhal_repeats_an_error_as_the_firmware_did(shared):
    # The recorded build had no digital outputs.
    exchanges = [exchange for exchange in recorded(shared, "C4") if not exchange[0].startswith("M6")]
    with terminal("grblhal", rig=BARE) as talk:
        talk(b"\x18", "GrblHAL")
        for sent, answer in [*recorded(shared, "C3"), *exchanges]:
            assert talk(sent.encode(), "") == answer, sent


def test_grbl_reproduces_the_firmwares_known_quirks():
    with terminal() as talk:
        assert talk(b"", "unlock")[-1] == "[MSG:'$H'|'$X' to unlock]"
        assert talk(b"G0 X-1\n", "") == ["error:9"]
        assert talk(b"$H\n", "") == ["ok"]
        assert talk(b"$J=G90 X10 F500\n", "") == ["error:15"]
        assert talk(b"G0 X10\n", "Reset") == ["ALARM:2", "[MSG:Reset to continue]"]
        assert talk(b"?$X\n\x18", "unlock")[:2] == ["ok", ""]
        talk(b"$X\n", "ok")

        # Fifteen blocks fill the planner, and M8 would wait for them.
        moves = b"".join(b"G1 X-%d F1\n" % (4000 - step) for step in range(15))
        for line in moves.splitlines(keepends=True):
            assert talk(line, "") == ["ok"]
        talk(b"G1 X-3000\nM8\n?", "<Run")
        assert talk(b"?", "")[0].startswith("<Run")
        assert "A:F" not in talk(b"\xa0?", "")[0]
        assert talk(b"?", "")[0].endswith("|Ov:100,100,100|A:F>")
        assert talk(b"\x18", "unlock")[0] == "ALARM:3"


def test_a_jog_locks_out_g_code_and_can_be_cancelled():
    with terminal(rig=BARE) as talk:
        talk(b"", "Grbl")
        talk(b"G10 L20 P1 X5\n$10=2\n$G\n", "[GC")
        assert talk(b"?", "<")[-1] == "<Idle|WPos:5.000,0.000,0.000|Bf:15,128|FS:0,0|WCO:-5.000,0.000,0.000>"
        assert talk(b"$J=G91 Y-150 F1\nG0 X-1\n", "error") == ["ok", "error:9"]
        assert talk(b"\x85G4 P0\n", "") == ["ok"]
        assert talk(b"?", "")[0].startswith("<Idle")


def test_fluidnc_fails_homing_with_an_ok_and_no_reset():
    with terminal("fluidnc", broken="rx") as talk:
        talk(b"\x18", "FluidNC")
        talk(b"$X\nM8\n$G\n", "[GC")
        assert talk(b"$H\n", "ALARM:9")[-2:] == ["[MSG:INFO: ALARM: Homing Fail Approach]", "ALARM:9"]
        assert talk(b"", "") == ["ok"]
        assert talk(b"?", "")[0].startswith("<Alarm")
        assert " M8 " in talk(b"$G\n", "")[0]


@pytest.mark.parametrize(("step_mm", "survives"), [(20, True), (16, False)])
def test_grblhal_hangs_on_short_moves_that_switch_an_output(step_mm, survives):
    with workbench(controller="grblhal", wire="socket") as bench:
        bench.homed().close()
        halves = [b"M6%d P0\nG1 X%g\n" % (2 + half % 2, step_mm / 2) for half in range(6)]
        port = int(bench.devices["gantry"].port.rpartition(":")[2])
        with socket.create_connection(("127.0.0.1", port), 60) as wire:
            wire.sendall(b"G91 F6000\n" + b"".join(halves))
            until(lambda: (now := bench.control.report())["axes_m"]["bridge"] > 0.001 and not now["moving"])
        reached_m = bench.control.report()["axes_m"]["bridge"]
        assert reached_m == pytest.approx((3 if survives else 0.5) * step_mm / 1000, abs=1e-5)
