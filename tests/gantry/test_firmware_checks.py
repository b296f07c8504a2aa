"""What `check` makes of a controller's firmware."""

import pytest

from acquisition.schedule.checks import check_plan
from survey_model.config import Config
from survey_model.plan import make_plan
from survey_model.rig import gantry_rig
from tests.support.station import COP, small_plan

SCOPE = {"driver": "oscilloscope", "resource": "TCPIP0::127.0.0.1::5025::SOCKET", "pulsed": True}


def check(driver, winch=False, **plan):
    rig = gantry_rig().model_dump()
    for axis in rig["axes"].values():
        axis["encoder"] = None
    if winch:
        rig["axes"]["bridge"]["moves"] = ("tx.z", "rx.z")
    profile = COP | ({"start_m": [0, 0.3], "end_m": [0, 0.9]} if winch else {})
    gantry = {"driver": driver, "port": "unopened"} | ({} if driver == "grbl" else {"trigger_output": 0})
    config = Config.model_validate({"site": "test", "rig": rig, "devices": {"gantry": gantry, "radar": SCOPE}})
    return check_plan(make_plan(small_plan(profiles=[profile], radar={"stacks": 1}, **plan)), config, 0.0)


@pytest.mark.parametrize(
    ("driver", "asked", "speed_m_s", "warned"),
    [
        ("grblhal", None, 0.1, False),
        ("grblhal", 0.3, 0.1, True),
        ("grblhal", 0.05, 0.05, False),
        ("fluidnc", 0.3, 0.3, False),
    ],
)
def test_pulses_are_kept_as_far_apart_as_the_controller_needs(driver, asked, speed_m_s, warned):
    found = check(driver, speed_m_s=asked)
    assert (found.profiles[0]["mode"], found.profiles[0]["speed_m_s"]) == ("pulsed", pytest.approx(speed_m_s))
    assert any("0.2 s between pulses" in warning for warning in found.warnings) == warned


@pytest.mark.parametrize(
    ("driver", "winch", "warned"),
    [("grbl", True, True), ("grblhal", True, True), ("fluidnc", True, False), ("grbl", False, False)],
)
def test_a_winch_whose_motor_an_alarm_would_switch_off_is_warned_of(driver, winch, warned):
    assert any("drop its antenna (axis bridge)" in warning for warning in check(driver, winch).warnings) == warned
