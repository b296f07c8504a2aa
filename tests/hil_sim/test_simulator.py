import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hil_sim.control import Control
from hil_sim.grounds import ReplaySpec, TankSpec, make_ground
from storage.formats.index.index_file import load_section, read_index
from survey_model.devices import RadarSettings
from survey_model.errors import InputError, LinkError
from survey_model.rig import Rig
from tests.support.simulator import eventually_raises, finish, shared_workbench, workbench
from tests.support.waiting import until

GROUND = TankSpec(jitter_ns=0, drift_ns=0, noise_mv=0)
running, bench = shared_workbench(speed=10, ground=GROUND, radar_lag_s=0.04)

DOOMED_DAEMON = """
import json, pathlib, sys, time
from drivers.registry import create
from survey_model.clock import SharedClock
from survey_model.devices import RadarSettings
from survey_model.rig import DeviceConfig
clock = SharedClock(pathlib.Path(sys.argv[1]))
gantry, radar = (create(name, DeviceConfig(**table), clock) for name, table in json.loads(sys.argv[2]).items())
gantry.open(), gantry.set_output("flood", True), radar.open(), radar.configure(RadarSettings()), radar.start()
print(flush=True)
time.sleep(600)
"""
DOOMED_LAUNCHER = """
import pathlib, sys, time
from hil_sim.launch import Simulator
from hil_sim.spec import SimSpec
from survey_model.clock import SharedClock
folder = pathlib.Path(sys.argv[1])
simulator = Simulator.start(SimSpec(), SharedClock.create(folder / "clock").path, folder)
print(simulator.control.address, flush=True)
time.sleep(600)
"""


def killed_once_ready(program, *arguments):
    with subprocess.Popen([sys.executable, "-P", "-c", program, *map(str, arguments)], stdout=subprocess.PIPE) as child:
        line = child.stdout.readline()
        child.kill()
    assert line
    return line.decode().strip()


def test_a_trace_is_the_ground_s_at_one_fixed_lag_before_its_stamp_however_late_it_comes(bench):
    controller, radar = bench.homed(), bench.open("radar")
    bench.move(controller, tx=2.9, rx=3.1)
    radar.configure(RadarSettings())
    radar.start()
    controller.start_move(bench.target(rx=3.9), 0.5)
    finish(controller)
    radar.stop()
    traces = radar.read_traces(60)
    taken_s = bench.control.taken_s(traces.device_time_s)
    assert (traces.received_s - taken_s).min() > 0.04

    def misfit(error_s):
        expected = make_ground(GROUND, 0).traces(
            *bench.control.antennas_at(taken_s + error_s), 0 * taken_s, 0.1, 250, 2, 4
        )
        return np.abs(expected - traces.samples).mean()

    assert misfit(0) < misfit(0.001) / 50


def test_it_outlives_a_killed_daemon_whose_valve_stays_open_until_the_next_opens_the_port(bench):
    tables = {name: bench.devices[name].model_dump() for name in ("gantry", "radar")}
    killed_once_ready(DOOMED_DAEMON, bench.clock.path, json.dumps(tables))
    assert bench.control.report()["outputs"] == {"irrigation": True}
    bench.homed()
    report = bench.control.report()
    assert report["outputs"] == {"irrigation": False}
    assert bench.control.truth([[2, 2]], [report["time_s"]])["storage_change_mm"][0] > 0
    radar = bench.open("radar")
    radar.configure(RadarSettings(window_ns=10))
    radar.start()
    assert until(lambda: radar.read_traces(1)).samples.shape[1] == 100


def test_it_ends_when_its_launcher_is_killed(tmp_path):
    control = Control(killed_once_ready(DOOMED_LAUNCHER, tmp_path))
    eventually_raises(LinkError, control.report)
    until(lambda: not list(tmp_path.glob("*.tty")))


def test_a_cable_comes_back_by_itself_under_the_same_name(bench):
    encoder = bench.open("tx_encoder")
    bench.control.inject("cable", device="tx_encoder", duration_s=3600)
    eventually_raises(LinkError, encoder.read_track)
    assert bench.control.report()["faults"] == ["cable tx_encoder"]
    bench.clock.skip(3600)
    until(lambda: not bench.control.report()["faults"])
    encoder.open()
    assert len(encoder.read_track().position_m)


def test_a_jump_under_a_running_radar_is_a_gap_and_no_burst(bench):
    radar = bench.open("radar")
    radar.configure(RadarSettings())
    radar.start()
    first = until(lambda: radar.read_traces(1)).number[0]
    bench.clock.skip(86_400)
    until(lambda: (traces := radar.read_traces(1)) and traces.number[-1] > first + 17e6, timeout_s=30)


@pytest.mark.skipif(os.name != "posix", reason="stops a process by signal")
def test_it_says_when_it_has_not_kept_up():
    with workbench(speed=2) as bench:
        radar = bench.open("radar")
        radar.configure(RadarSettings())
        radar.start()
        until(lambda: radar.read_traces(1))
        bench.simulator.process.send_signal(signal.SIGSTOP)
        stopped_s = bench.clock.monotonic()
        until(lambda: bench.clock.monotonic() > stopped_s + 2.5)
        bench.simulator.process.send_signal(signal.SIGCONT)
        until(lambda: not bench.control.report()["keeps_up"])
        assert bench.control.report()["worst_behind_s"] > 2
        assert not radar.read_traces(60).flags.any()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda control: control.inject("flood"), "fault"),
        (lambda control: control.inject("cable", device="toaster"), "no device 'toaster'"),
        (lambda control: control.inject("stall", axis="Q"), "bridge, tx, rx"),
        (lambda control: control.inject("drop", device="gantry"), "no stream"),
        (lambda control: control.pull((0, 0), (1, 1), 0.2), "without axes"),
        (lambda control: control.truth([1, 2, 3], [0]), "malformed"),
        (lambda control: control.antennas_at([-1]), "no longer remembers"),
    ],
)
def test_a_bad_request_is_refused_and_does_no_harm(bench, call, cause):
    with pytest.raises(InputError, match=cause):
        call(bench.control)
    assert bench.control.report()["faults"] == []


def test_the_control_socket_serves_many_threads_and_no_web_page(bench):
    host, port = bench.control.address.split(":")
    with socket.create_connection((host, int(port)), 60) as wire:
        wire.sendall(b'POST / HTTP/1.1\r\n\r\n{"command": "inject", "fault": "silent"}\n')
        assert wire.recv(100) == b""
    with ThreadPoolExecutor(8) as pool:
        assert all(not report["faults"] for report in pool.map(lambda _: bench.control.report(), range(50)))


def test_a_one_axis_rig_with_a_fixed_transmitter_and_a_reversed_axis_homes_and_moves():
    axis = {"letter": "Y", "moves": ["rx.x"], "min_m": 0.2, "max_m": 2, "machine_zero_m": 0.195, "reversed": True}
    rig = Rig(axes={"slide": axis | {"home": "min", "max_speed_m_s": 0.3, "acceleration_m_s2": 0.5}})
    with workbench(rig=rig) as bench:
        assert list(bench.devices) == ["gantry", "radar"]
        bench.move(bench.homed(), slide=1.5)
        tx_m, rx_m = bench.control.antennas_at([bench.clock.monotonic()])
    assert (tx_m[0], rx_m[0]) == (pytest.approx([0, 0, 0]), pytest.approx([1.5, 0, 0], abs=1e-4))


def test_a_replay_sends_the_selected_file_s_own_samples(shared):
    index = shared / "reference" / "tank" / "index.csv"
    with workbench(ground=ReplaySpec(index=index)) as bench:
        radar = bench.open("radar")
        for row in (0, 5):
            section = load_section(read_index(index)[row])
            bench.control.select(row)
            window_ns = section.dt_ns * section.samples.shape[1]
            radar.configure(RadarSettings(dt_ns=section.dt_ns, window_ns=window_ns, stacks=1))
            radar.start()
            assert (until(lambda: radar.read_traces(1)).samples[0] == section.samples).all(axis=1).any()
        with pytest.raises(InputError, match="no row"):
            bench.control.select(10**6)


def test_a_ground_that_cannot_be_made_is_reported(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv"), workbench(ground=ReplaySpec(index=tmp_path / "absent.csv")):
        pass
