"""What grblHAL and FluidNC both add to Grbl: a mist output and digital outputs."""

from functools import partial
from typing import Any, ClassVar

from hil_sim.instruments.gcode import GcodeError, GcodeLine
from hil_sim.instruments.grbl import SimulatedGrbl
from hil_sim.instruments.grbl_core import Job

_PORTS = 4
_DIGITAL = frozenset(["M62", "M63", "M64", "M65"])


class SimulatedGrblSuccessor(SimulatedGrbl):
    """Has digital outputs, of which number 0 may be wired to the radar."""

    LONGEST_LINE = 255
    COMMANDS = SimulatedGrbl.COMMANDS | _DIGITAL | {"M7"}
    TOGGLES: ClassVar[dict[int, str]] = {0xA0: "flood", 0xA1: "mist"}
    _trigger_is_high = False

    def config(self) -> dict[str, Any]:
        return super().config() | ({"trigger_output": 0} if self.world.spec.trigger_cable else {})

    def _gcode(self, line: GcodeLine) -> Job:
        for command in line.commands & _DIGITAL:
            if line.values.get("P") not in range(_PORTS):
                raise GcodeError(20)
            switch = partial(self._set_digital, int(line.values["P"]), command in ("M62", "M64"))
            if command in ("M64", "M65"):
                switch(self._time_s)
            else:
                yield from self._synchronise(switch)
        yield from super()._gcode(line)

    def _synchronise(self, switch: "partial[None]") -> Job:
        raise NotImplementedError

    def _set_digital(self, port: int, high: bool, time_s: float) -> None:
        if port == 0:
            if high and not self._trigger_is_high and self.world.spec.trigger_cable:
                self.world.on_pulse(time_s)
            self._trigger_is_high = high
