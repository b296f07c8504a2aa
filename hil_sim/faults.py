"""Injects faults into the simulated instruments, and ends them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from pydantic import Field, PositiveFloat

from hil_sim.instruments.analysers import SimulatedLibreVna
from hil_sim.instruments.base import Instrument
from hil_sim.instruments.fluidnc import SimulatedFluidNc
from hil_sim.instruments.grbl import SimulatedGrbl
from hil_sim.instruments.spidar import SimulatedSpidar
from hil_sim.world import World
from survey_model.base import Model
from survey_model.errors import InputError


class Injection(Model):
    fault: Literal[
        "cable", "reset", "garbage", "limit", "homing", "stall", "silent", "drop", "estop", "config", "trace"
    ]
    device: str | None = Field(None, description="Left out: the radar for silent, drop and trace, else the controller")
    axis: str | None = None
    duration_s: PositiveFloat | None = Field(None, description="On the simulation's clock. Left out: until healed")
    traces: int = Field(5, ge=1, le=1_000_000)


@dataclass(frozen=True)
class _ActiveFault:
    fault: str
    subject: str
    ends_s: float
    apply: Callable[[bool], None]


class Faults:
    def __init__(self, world: World, instruments: Mapping[str, Instrument]) -> None:
        self._world, self._instruments = world, instruments
        self._active: list[_ActiveFault] = []

    @property
    def active(self) -> list[str]:
        return [f"{active.fault} {active.subject}" for active in self._active]

    def inject(self, wanted: Injection) -> None:
        rig, fault = self._world.spec.rig, wanted.fault
        name = wanted.device or (rig.radar if fault in ("silent", "drop", "trace") else rig.motion)
        if (device := self._instruments.get(name or "")) is None:
            raise InputError(f"there is no device {name!r}, only {', '.join(self._instruments)}")
        if fault == "reset":
            device.reset()
        elif fault == "garbage":
            device.messages_to_corrupt = 1
        elif fault == "drop":
            device.drop(wanted.traces)
        elif fault in ("cable", "silent"):
            self._begin(wanted, device.name, lambda on: _break_connection(device, fault, on))
        elif fault in ("estop", "config"):
            if not isinstance(device, SimulatedFluidNc):
                raise InputError(f"the {fault} fault is simulated only on fluidnc")
            self._begin(wanted, device.name, device.press_stop if fault == "estop" else device.misconfigure)
        elif fault == "trace":
            if not isinstance(device, SimulatedLibreVna):
                raise InputError("the trace fault is simulated only on librevna")
            self._begin(wanted, device.name, device.delete_s21)
        elif wanted.axis in rig.axes and isinstance(device, SimulatedGrbl):
            letter = rig.axes[wanted.axis].letter
            self._begin(wanted, wanted.axis, lambda on: self._break_axis(device, fault, letter, on))
        else:
            raise InputError(f"a {fault} fault needs one of the controller's axes: {', '.join(rig.axes)}")

    def heal(self, fault: str | None = None) -> None:
        self._end(lambda active: fault in (None, active.fault))
        for device in self._instruments.values():
            if fault in (None, "garbage"):
                device.messages_to_corrupt = 0
            if fault in (None, "drop") and isinstance(device, SimulatedSpidar):
                device.drop(0)

    def advance(self, now_s: float) -> float:
        if self._active:
            self._end(lambda active: active.ends_s <= now_s)
        return min((active.ends_s for active in self._active), default=math.inf)

    def jumped(self, now_s: float) -> None: ...

    def _begin(self, wanted: Injection, subject: str, apply: Callable[[bool], None]) -> None:
        self._end(lambda active: (active.fault, active.subject) == (wanted.fault, subject))
        ends_s = self._world.loop.now_s + (wanted.duration_s or math.inf)
        self._active.append(_ActiveFault(wanted.fault, subject, ends_s, apply))
        apply(True)

    def _end(self, chosen: Callable[[_ActiveFault], bool]) -> None:
        for active in [active for active in self._active if chosen(active)]:
            self._active.remove(active)
            active.apply(False)

    def _break_axis(self, controller: SimulatedGrbl, fault: str, letter: str, on: bool) -> None:
        gantry = controller.gantry
        broken = {"limit": gantry.pressed, "stall": gantry.stalled, "homing": gantry.unhomable}[fault]
        broken.add(letter) if on else broken.discard(letter)
        if fault == "limit" and on:
            controller.switch_closed()
        elif fault == "stall" and not controller.steppers.homing:  # a leg of homing was measured with it as it was
            controller.steppers.plan(self._world.loop.now_s)


def _break_connection(device: Instrument, fault: str, on: bool) -> None:
    if fault == "silent":
        device.silent = on
    else:
        for port in device.ports:
            port.unplug() if on else port.plug()
