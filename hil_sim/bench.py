"""Creates the instruments that a rig names, and serves the control socket."""

import json
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from hil_sim.faults import Faults, Injection
from hil_sim.instruments.analysers import SimulatedCopperMountain, SimulatedFieldFox, SimulatedLibreVna
from hil_sim.instruments.base import Instrument
from hil_sim.instruments.fluidnc import SimulatedFluidNc
from hil_sim.instruments.grbl import SimulatedGrbl
from hil_sim.instruments.grblhal import SimulatedGrblHal
from hil_sim.instruments.nmea import SimulatedGnss
from hil_sim.instruments.oscilloscope import SimulatedOscilloscope
from hil_sim.instruments.qsb import SimulatedQsb
from hil_sim.instruments.sdi12 import SimulatedProbeBus
from hil_sim.instruments.spidar import SimulatedSpidar
from hil_sim.loop import Loop
from hil_sim.mechanics import Person
from hil_sim.ports import HOST, Connection, TcpPort
from hil_sim.spec import PROBES_DEVICE, SimSpec
from hil_sim.world import World
from survey_model.base import Floats
from survey_model.clock import Clock
from survey_model.errors import InputError, WetfrontError, explain

MAX_REQUEST_BYTES = 64 << 20
KEEPS_UP_S = 1.0
"""A simulator that has been this many real seconds late reports `keeps_up` as false."""

_CONTROLLERS: dict[str, Callable[[str, World], Instrument]] = {
    kind.DRIVER: kind for kind in (SimulatedGrbl, SimulatedGrblHal, SimulatedFluidNc)
}
_RADARS: dict[str, Callable[[str, World], Instrument]] = {
    "spidar": SimulatedSpidar,
    "copper-mountain": SimulatedCopperMountain,
    "fieldfox": SimulatedFieldFox,
    "librevna": SimulatedLibreVna,
    "oscilloscope": SimulatedOscilloscope,
}


class Bench:
    def __init__(self, spec: SimSpec, clock: Clock, folder: Path) -> None:
        self.loop = Loop(clock)
        self._world = world = World(spec, self.loop, folder)
        world.traces(np.array([self.loop.now_s]), 0.1, 16, 0.0, 1)  # a ground may compile on its first trace
        self.instruments = _create_instruments(world)
        self._faults = Faults(world, self.instruments)
        self._worst_behind_s, self._keeps_up = 0.0, True
        # Controllers come first, as everything else samples the motion that they make.
        self.loop.actors = [*self.instruments.values(), self._faults, self]
        self._control = TcpPort(self.loop, clients=64)
        self._control.on_data = self._received
        self.address = f"{HOST}:{self._control.number}"

    def close(self) -> None:
        for port in [self._control, *(port for device in self.instruments.values() for port in device.ports)]:
            port.close()

    def advance(self, now_s: float) -> float:
        if (behind_s := self._behind_s()) > self._worst_behind_s:
            self._worst_behind_s = behind_s
            self._keeps_up &= self.loop.clock.real(behind_s) < KEEPS_UP_S
        return math.inf

    def jumped(self, now_s: float) -> None: ...

    def _behind_s(self) -> float:
        return self.instruments[self._world.spec.rig.radar].behind_s

    def _received(self, connection: Connection, data: bytes) -> None:
        connection.inbox += data
        if len(connection.inbox) > MAX_REQUEST_BYTES:
            connection.close()
        elif b"\n" in data:
            *lines, connection.inbox[:] = connection.inbox.split(b"\n")
            for line in lines:
                try:
                    request = dict(json.loads(line))
                except (ValueError, TypeError, RecursionError):
                    return connection.close()  # not our client: perhaps a web page's POST
                connection.send(json.dumps(self._execute_command(request), default=np.ndarray.tolist).encode() + b"\n")
        return None

    def _execute_command(self, request: dict[str, Any]) -> dict[str, Any]:
        commands: dict[str, Callable[..., Any]] = {
            "antennas_at": self._antennas_at,
            "heal": self._faults.heal,
            "inject": lambda **options: self._faults.inject(Injection(**options)),
            "pull": self._pull,
            "report": self._report,
            "select": self._select,
            "taken_s": self._taken_s,
            "truth": self._truth,
        }
        try:
            return {"result": commands[request.pop("command")](**request)}
        except ValidationError as error:
            return {"error": explain(error)}
        except (WetfrontError, OSError) as error:
            return {"error": str(error)}
        except (KeyError, TypeError, ValueError) as error:
            return {"error": f"the request is malformed: {error!r}"}

    def _select(self, row: int) -> None:
        self.instruments[self._world.spec.rig.radar].flush()
        self._world.select(int(row))

    def _taken_s(self, device_time_s: list[float]) -> Floats:
        if not isinstance(radar := self.instruments[self._world.spec.rig.radar], SimulatedSpidar):
            raise InputError("only the free-running radar has a clock of its own")
        return radar.taken_s(np.array(device_time_s, float))

    def _truth(self, points_m: list[Any], time_s: list[float]) -> dict[str, Floats]:
        points = np.array(points_m, float).reshape(-1, 2)
        return self._world.ground.truth(points, np.broadcast_to(np.array(time_s, float), len(points)))

    def _antennas_at(self, time_s: list[float]) -> tuple[Floats, Floats]:
        mount, times_s = self._world.mount, np.array(time_s, float).reshape(-1)
        if not len(times_s):
            return np.empty((0, 3)), np.empty((0, 3))
        if times_s.min() < mount.path.known_from_s:
            raise InputError("the simulator no longer remembers motion that long ago")
        return mount.antennas_at(times_s)

    def _pull(self, start_m: list[float], end_m: list[float], offset_m: float | list[float], speed_m_s: float) -> float:
        if not isinstance(person := self._world.mount, Person):
            raise InputError("only a rig without axes is pulled by hand")
        start, end = _point(start_m), _point(end_m)
        along = (end - start) / length_m if (length_m := math.hypot(*(end - start))) else np.array([1.0, 0, 0])
        offset = _point(offset_m) if isinstance(offset_m, list) else offset_m * along
        return person.pull(self.loop.now_s, start, end, offset, speed_m_s)

    def _report(self) -> dict[str, Any]:
        world, gantry, now_s = self._world, self._world.gantry, self.loop.now_s
        gantry.inspect(now_s)
        stamps = {name: device.clock_s(now_s - world.spec.latency_s) for name, device in self.instruments.items()}
        return {
            "time_s": now_s,
            "stamps_s": {name: stamp_s for name, stamp_s in stamps.items() if stamp_s is not None},
            "axes_m": dict(zip(gantry.names.values(), gantry.path.position(now_s).tolist(), strict=True)),
            "moving": now_s < world.mount.path.rests_from_s,
            "collisions": gantry.collisions,
            "overtravel": gantry.overtravel,
            "motor_releases": list(gantry.motor_releases),
            "outputs": world.outputs,
            "switches": list(world.switches),
            "faults": self._faults.active,
            "behind_s": self._behind_s(),
            "worst_behind_s": self._worst_behind_s,
            "keeps_up": self._keeps_up,
            "cpu_s": time.process_time(),
        }


def _create_instruments(world: World) -> dict[str, Instrument]:
    spec, rig = world.spec, world.spec.rig
    controllers = dict.fromkeys(name for name in (rig.motion, *(o.device for o in rig.outputs.values())) if name)
    devices = [_CONTROLLERS[spec.controller](name, world) for name in controllers]
    columns = [(axis.encoder, column) for column, axis in enumerate(rig.axes.values())] or [(rig.wheel, Person.WHEEL)]
    devices += [SimulatedQsb(name, world, column) for name, column in columns if name]
    devices.append(_RADARS[spec.radar](rig.radar, world))
    if rig.gnss:
        devices.append(SimulatedGnss(rig.gnss, world))
    if spec.probes:
        devices.append(SimulatedProbeBus(PROBES_DEVICE, world))
    by_name = {device.name: device for device in devices}
    if len(by_name) < len(devices):
        raise InputError("the rig gives one name to two devices")
    return by_name


def _point(values: list[float]) -> Floats:
    if len(values) not in (2, 3) or not np.isfinite(values).all():
        raise InputError("a point is x and y, or x, y and z")
    return np.array([*values, 0.0][:3], float)
