"""The physical scene that every simulated instrument shares."""

import os
import zlib
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hil_sim.grounds import make_ground
from hil_sim.loop import Loop
from hil_sim.mechanics import AntennaMount, Person, SimulatedGantry
from hil_sim.ports import Port, PtyPort, TcpPort
from hil_sim.spec import SimSpec
from survey_model.base import Floats


class World:
    def __init__(self, spec: SimSpec, loop: Loop, folder: Path) -> None:
        self.spec, self.loop, self._folder = spec, loop, folder
        self.ground = make_ground(spec.ground, loop.now_s)
        self.gantry = SimulatedGantry(spec.rig, spec.start_m)
        self.mount: AntennaMount = self.gantry if spec.rig.axes else Person(spec.rig, self.random("person"))
        self.outputs = dict.fromkeys(spec.rig.outputs, False)
        self.switches: deque[dict[str, Any]] = deque(maxlen=10_000)
        self.on_pulse: Callable[[float], None] = lambda time_s: None
        """The cable from the controller's trigger output to the radar."""
        self._valve = "irrigation" if "irrigation" in self.outputs else next(iter(self.outputs), None)
        self._changes = 0

    @property
    def version(self) -> int:
        """Changes whenever samples that were computed in advance may have become invalid."""
        return self.mount.path.version + self._changes

    @property
    def antenna_mhz(self) -> float:
        return getattr(self.spec.ground, "antenna_mhz", None) or self.spec.rig.antenna_mhz or 1000.0

    def random(self, name: str) -> np.random.Generator:
        return np.random.default_rng([self.spec.seed, zlib.crc32(name.encode())])

    def serial_port(self, name: str) -> Port:
        if self.spec.wire == "socket" or (self.spec.wire == "auto" and os.name != "posix"):
            return TcpPort(self.loop)
        return PtyPort(self.loop, self._folder / f"{name}.tty")

    def traces(self, time_s: Floats, dt_ns: float, samples: int, lead_ns: float, stacks: int) -> Floats:
        return self.ground.traces(*self.mount.antennas_at(time_s), time_s, dt_ns, samples, lead_ns, stacks)

    def select(self, row: int) -> None:
        self.ground.select(row)
        self._changes += 1

    def switch(self, device: str, channel: str, on: bool, time_s: float) -> None:
        for name, output in self.spec.rig.outputs.items():
            if (output.device, output.channel) == (device, channel) and self.outputs[name] != on:
                self.outputs[name] = on
                self.switches.append({"time_s": time_s, "output": name, "on": on})
                self.ground.switch(name, on, time_s)
                if name == self._valve:
                    self.ground.irrigate(on, time_s)
                self._changes += 1
