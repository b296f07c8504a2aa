import dataclasses
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from drivers.grbl import Grbl
from drivers.qsb import Qsb
from drivers.spidar import Spidar
from survey_model.rig import gantry_rig
from tests.support.plugins import install_entry_points
from tests.support.simulator import shared_workbench
from wetfront.conformance import assert_conforms, check

running, bench = shared_workbench(rig=gantry_rig(gnss="gnss"), probes={"top": {"x_m": 1, "y_m": 1, "depth_m": 0.1}})

EXAMPLE = Path(__file__).parents[2] / "examples" / "driver-package"


def judged(bench, name, driver=None):
    device = bench.devices[name]
    target_m = bench.target(bridge=0.3)
    outcomes = check(driver or device.driver, device.settings, clock=bench.clock, move_to_m=target_m, output="flood")
    return {outcome.rule: f"{outcome.verdict}: {outcome.detail}" for outcome in outcomes if outcome.verdict != "passed"}


@pytest.mark.parametrize("name", ["gantry", "tx_encoder", "radar", "gnss"])
def test_the_driver_passes_every_rule(bench, name):
    assert judged(bench, name) == {}


def test_the_probe_driver_conforms(bench):
    assert_conforms("sdi12", bench.devices["probes"].settings, clock=bench.clock)


def test_nothing_moves_or_switches_unless_allowed(bench):
    before = bench.control.report()
    outcomes = check("grbl", bench.devices["gantry"].settings, clock=bench.clock)
    after = bench.control.report()
    assert [outcome.verdict for outcome in outcomes].count("skipped") == 3
    assert (after["axes_m"], after["switches"]) == (before["axes_m"], before["switches"])


class Millimetres(Grbl):
    def status(self):
        status = super().status()
        return dataclasses.replace(status, position_m={key: 1000 * value for key, value in status.position_m.items()})


class OwnClock(Qsb):
    def read_track(self):
        track = super().read_track()
        return dataclasses.replace(track, received_s=track.device_time_s)


class Leaky(Qsb):
    def snapshot(self):
        return {"port": object()}


class Unfinished(Qsb):
    ping = None


class Unhurried(Spidar):
    settings_in_use = None  # it changes the period, and doesn't say so

    def configure(self, settings):
        super().configure(settings.model_copy(update={"period_s": 2 * settings.period_s}))


@pytest.mark.parametrize(
    ("name", "driver", "rule"),
    [
        ("gantry", Millimetres, "has arrived when wait returns"),
        ("tx_encoder", OwnClock, "gives a new sample at each ping"),
        ("tx_encoder", Leaky, "opens again and gives a snapshot in json"),
        ("tx_encoder", Unfinished, "implements a protocol in full"),
        ("radar", Unhurried, "streams only traces from after each start"),
    ],
)
def test_a_faulty_driver_fails_the_rule_that_it_breaks(bench, name, driver, rule):
    assert judged(bench, name, driver)[rule].startswith("failed")


def test_the_example_package_is_found_through_its_entry_point_and_conforms(tmp_path, monkeypatch):
    """Its metadata is laid out as an installer would, which needs no network."""
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    install_entry_points(monkeypatch, tmp_path, "wetfront.drivers", project["entry-points"]["wetfront.drivers"])
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(EXAMPLE / "src")])}
    command = [
        sys.executable,
        "-P",
        "-B",
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        "--rootdir",
        EXAMPLE,
        EXAMPLE,
    ]
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 and "1 passed" in done.stdout, done.stdout
