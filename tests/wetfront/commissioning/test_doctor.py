import json
import os
import socket
import subprocess
import sys

import pytest
import tomli_w

from storage.db.database import RAW
from storage.db.lock import writer_lock
from survey_model.config import Config, load_config
from survey_model.errors import StateError
from survey_model.rig import gantry_rig
from tests.docs.manual import follow
from tests.support.cli import wetfront
from tests.support.simulator import shared_workbench, workbench
from wetfront.commissioning.doctor import examine

COLD = {"x_m": 1, "y_m": 1, "depth_m": 0.1, "temperature_c": -2}
running, bench = shared_workbench(rig=gantry_rig(gnss="gnss"), probes={"top": COLD})


def said(config, level):
    return [f"{finding.device}: {finding.text}" for finding in examine(config) if finding.level == level]


def test_a_correct_rig_has_no_problem_and_nothing_moves_or_opens(bench, tmp_path):
    before = bench.control.report()
    findings = list(examine(bench.config(tmp_path)))
    assert {finding.device for finding in findings} == set(bench.devices)
    assert [(each.level, each.text[-8:]) for each in findings if each.level != "ok"] == [("warning", "(frozen)")]
    after = bench.control.report()
    assert (after["axes_m"], after["switches"]) == (before["axes_m"], before["switches"])


def test_a_rig_is_checked_as_its_page_says(bench, tmp_path):
    with follow("how-to/check-a-rig.md", tmp_path) as page:
        assert "Serial ports:" in page.run("doctor")
        (tmp_path / "wetfront.toml").write_text(
            tomli_w.dumps(bench.config(tmp_path).model_dump(mode="json", exclude_none=True))
        )
        assert page.block("text").splitlines()[0].strip() in page.run("doctor wetfront.toml")


def test_every_fault_is_named_with_its_fix_in_one_pass(bench, tmp_path):
    def spoil(content):
        axes, devices = content["rig"]["axes"], content["devices"]
        axes["tx"] |= {"home": "max", "max_speed_m_s": 0.8}
        axes["rx"] |= {"steps_per_m": 40_000, "min_m": -1.0}
        content["rig"]["outputs"]["irrigation"]["channel"] = "sprinkler"
        devices["tx_encoder"]["port"] = devices["bridge_encoder"]["port"]
        devices["rx_encoder"] = {"driver": "qsb", "port": str(tmp_path / "absent"), "counts_per_m": 1}
        devices["gnss"] = {"driver": "qsb", "port": str(tmp_path / "other"), "counts_per_m": 1}
        devices["probes"]["buad"] = 1200

    bench.control.inject("cable", device="radar")
    spoil(content := bench.content(tmp_path))
    problems = said(Config.model_validate(content), "problem")
    expected = [
        "axis tx: it would home away from its max end",
        "set $111=48000",
        "set $102=40",
        "its travel is only 4.01 m",
        "no output 'sprinkler'",
        "also that of bridge_encoder",
        "rx_encoder: can't open",
        "radar: no answer",
        "gnss: the rig uses it as a satellite receiver",
        "probes: buad: unknown setting",
    ]
    assert len(problems) == len(expected)
    for part, problem in zip(expected, problems, strict=True):
        assert part in problem


def test_a_running_daemon_s_devices_are_left_alone(bench, tmp_path):
    (tmp_path / RAW).touch()
    with writer_lock(tmp_path / RAW), pytest.raises(StateError, match="a daemon is using"):
        said(bench.config(tmp_path), "problem")


def test_sim_writes_a_configuration_that_doctor_passes(tmp_path):
    spec, config = tmp_path / "spec.toml", tmp_path / "sim.toml"
    spec.write_text('controller = "fluidnc"\n[ground]\nantenna_mhz = 500\n')
    command = [sys.executable, "-P", "-m", "wetfront", "sim", spec, "--config", config, "--radar", "oscilloscope"]
    with subprocess.Popen([*command, "--speed", "20"], stderr=subprocess.PIPE) as sim:
        try:
            assert b"ready" in sim.stderr.readline()
            findings = json.loads(wetfront("doctor", config, "--json").stdout)["findings"]
        finally:
            sim.terminate()
    assert {finding["level"] for finding in findings} == {"ok"}
    assert "FluidNC" in findings[0]["text"] and load_config(config).devices["radar"].driver == "oscilloscope"
    if os.name == "posix":  # elsewhere `terminate` allows no tidying
        assert sim.returncode == 0
        assert "simulator has ended" in wetfront("doctor", config, check=False).stderr


def test_sim_never_overwrites_a_real_configuration(tmp_path):
    (config := tmp_path / "rig.toml").write_text('site = "tank"\n')
    assert "didn't write it" in wetfront("sim", "--config", config, check=False).stderr
    assert config.read_text() == 'site = "tank"\n'


def test_fluidnc_s_limits_are_read_and_named_as_in_its_yaml_file(tmp_path):
    with workbench(controller="fluidnc", wire="socket") as bench:
        bench.open("gantry").close()  # it has booted
        port = int(bench.devices["gantry"].port.rpartition(":")[2])
        with socket.create_connection(("127.0.0.1", port), 60) as wire, wire.makefile("rb") as lines:
            wire.sendall(b"$20=0\n$21=0\n$1=25\n$111=600\n$G\n")
            assert any(line.startswith(b"[GC") for line in lines)
        found = "\n".join(finding.text for finding in examine(bench.config(tmp_path)) if finding.level != "ok")
    for fix in ("axes/x/soft_limits=true", "axes/z/motor0/hard_limits=true", "stepping/idle_ms=255"):
        assert f"set {fix}" in found
    assert "set axes/y/max_rate_mm_per_min=30000" in found and "$" not in found


def test_a_homing_lock_a_winch_and_a_changed_radar_setting_are_warned_of(tmp_path):
    with workbench(controller="grblhal", homing_lock=True, radar="librevna") as bench:
        content = bench.content(tmp_path, radar={"power_dbm": 10})
        content["rig"]["axes"]["bridge"]["moves"] = ["tx.z", "rx.z"]
        lock, winch, power = said(Config.model_validate(content), "warning")
    assert "homing lock" in lock and "$22=1" in lock and "drop its antenna" in winch
    assert "uses power_dbm = 0, not the 10" in power
