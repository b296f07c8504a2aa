"""A controller and a radar in memory, with no ports, so that a state machine can take many steps on the real engine.

The hardware outlives the engines. Each engine gets drivers of its own, which a crash disconnects.
"""

import threading
import time

import numpy as np

from survey_model.devices import AxisLimits, MotionStatus, OutputChange, Traces
from survey_model.errors import DeviceError, LinkError, MotionFault

_MOVE_REAL_S = 0.004


class Hardware:
    """`on_start` is called with each motion or opening as it begins."""

    def __init__(self, rig, clock, on_start):
        self.rig, self.clock, self.on_start = rig, clock, on_start
        self.lock = threading.RLock()
        self.position_m = {axis.letter: axis.to_machine(axis.home_m) for axis in rig.axes.values()}
        self.outputs = {output.channel: False for output in rig.outputs.values()}
        self.move, self.held, self.homed, self.alarm, self.plugged = None, False, False, None, True
        self.changes = []

    @property
    def moving(self):
        return self.move is not None and not self.held

    def switch(self, channel, on, cause):
        if self.outputs[channel] != on:
            self.outputs[channel] = on
            self.changes.append(OutputChange(self.clock.monotonic(), channel, on, cause))

    def reset(self, alarm=None):
        with self.lock:
            self.move, self.held, self.homed, self.alarm = None, False, False, alarm
            for channel in self.outputs:
                self.switch(channel, False, "reset")


class Driver:
    Settings = None

    def __init__(self, name, hardware):
        self.name, self.hardware, self.crashed = name, hardware, False

    def open(self):
        self.check()

    def close(self):
        pass

    def snapshot(self):
        return {}

    def check(self):
        if self.crashed:
            raise LinkError(self.name, "the daemon is dead")


class Controller(Driver):
    connected = False

    def open(self):
        with self.hardware.lock:
            if self.crashed or not self.hardware.plugged:
                raise LinkError(self.name, "its cable is out")
            self.hardware.reset()
            self.connected = True

    def close(self):
        self.connected = False

    def check(self):
        self.connected &= self.hardware.plugged and not self.crashed
        if not self.connected:
            raise LinkError(self.name, "its cable is out")

    def limits(self):
        axes = self.hardware.rig.axes.values()
        return {axis.letter: AxisLimits(10, 100, (axis.home == "min") != axis.reversed) for axis in axes}

    def status(self):
        with (hardware := self.hardware).lock:
            self.check()
            if hardware.alarm:
                raise MotionFault(self.name, hardware.alarm)
            state = "moving" if hardware.moving else "idle"
            return MotionStatus(hardware.clock.monotonic(), state, dict(hardware.position_m), hardware.homed)

    def start_homing(self):
        with (hardware := self.hardware).lock:
            self.check()
            hardware.alarm, hardware.homed = None, False
            self._begin("homing", {axis.letter: axis.to_machine(axis.home_m) for axis in hardware.rig.axes.values()})

    def start_move(self, target_m, _speed_m_s):
        with self.hardware.lock:
            if not self.status().homed:
                raise DeviceError(self.name, "it must be homed before it moves")
            self._begin("move", target_m)

    def wait(self, timeout_s):
        time.sleep(min(timeout_s, _MOVE_REAL_S / 2))
        with (hardware := self.hardware).lock:
            self.status()
            if hardware.moving and time.monotonic() > hardware.move[2]:
                kind, target_m, _ = hardware.move
                hardware.position_m |= target_m
                hardware.move, hardware.homed = None, hardware.homed or kind == "homing"
            return hardware.move is None

    def hold(self):
        with self.hardware.lock:
            self.check()
            self.hardware.held = True

    def kill(self):
        self.check()
        self.hardware.reset()

    def abort(self):
        with self.hardware.lock:
            self.check()
            self.hardware.move, self.hardware.held = None, False

    def set_output(self, channel, on):
        with self.hardware.lock:
            self.check()
            if on and not self.hardware.outputs[channel]:
                self.hardware.on_start("opening")
            self.hardware.switch(channel, on, "command")

    def output_changes(self):
        with self.hardware.lock:
            if not self.connected or self.crashed:
                return []
            changes, self.hardware.changes = self.hardware.changes, []
        return changes

    def _begin(self, kind, target_m):
        hardware = self.hardware
        if hardware.move is not None:
            hardware.on_start("a second move")
        if not hardware.held:
            hardware.on_start(kind)
        hardware.move = kind, dict(target_m), time.monotonic() + _MOVE_REAL_S


class Radar(Driver):
    def trace_time_s(self, _settings):
        return 0.001

    def configure(self, settings):
        self.settings = settings

    def trigger(self):
        self.check()
        now_s, samples = np.array([self.hardware.clock.monotonic()]), np.ones((1, self.settings.samples), np.float32)
        return Traces(samples, self.settings.dt_ns, np.zeros(1), now_s, now_s, np.zeros(1, np.uint16))
