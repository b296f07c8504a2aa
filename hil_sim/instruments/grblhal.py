"""grblHAL, as far as it differs from Grbl on the wire."""

from functools import partial

from hil_sim.instruments.gcode import GcodeError
from hil_sim.instruments.grbl_core import Job
from hil_sim.instruments.grbl_successors import SimulatedGrblSuccessor

_HOMING_LOCK = 4
"""The bit of $22 with which only homing ends the alarm of power-up."""
_BEFORE_HOMING_S = 0.1
"""From its report of the state Home to the closing of its outputs."""
_CRASHES_BELOW_S = 0.09
"""The planner frees a shorter move before the step interrupt has read its M62 or M63."""


class SimulatedGrblHal(SimulatedGrblSuccessor):
    DRIVER = "grblhal"
    BANNER = "GrblHAL 1.1f ['$' or '$HELP' for help]"
    BUILD = ("[VER:1.1f.20260817:]", "[OPT:VNML+,100,1024,3,0]", "[FIRMWARE:grblHAL]")
    RX_BYTES, BLOCKS = 1024, 100

    def reset(self) -> None:
        super().reset()
        self._alarm = self._must_home = bool(int(self.settings[22]) & _HOMING_LOCK)

    def _eeprom(self) -> dict[int, float]:
        lock = {22: 1 | _HOMING_LOCK} if self.world.spec.homing_lock else {}
        return super()._eeprom() | {10: 511} | lock

    def _opened(self) -> None:
        """Native USB has no DTR reset."""

    def _send_locked_message(self) -> None:
        if self._must_home:
            self._send_lines("ALARM:11", "[MSG:Homing cycle required]")
        else:
            super()._send_locked_message()

    def _reset_modes(self) -> None:
        super()._reset_modes()
        self._last_error: int | None = None

    def _next_line(self) -> bool:
        self._rx = self._rx.replace(b"\r\n", b"\n")
        return super()._next_line()

    def _execute(self, text: str) -> Job:
        if self._last_error is not None and text and not text.startswith("$"):
            raise GcodeError(self._last_error)
        self._last_error = None
        try:
            if text == "$X" and self._must_home:
                raise GcodeError(46)
            yield from super()._execute(text)
        except GcodeError as error:
            self._last_error = error.code
            raise

    def _home(self) -> Job:
        yield from super()._home()
        self._must_home = False

    def _begin_homing(self) -> Job:
        self._send_lines(self._status())
        yield self._time_s + _BEFORE_HOMING_S
        self._close_outputs()

    def _synchronise(self, switch: "partial[None]") -> Job:
        self._at_next_move = partial(self._switch_in_motion, switch)
        yield from ()

    def _switch_in_motion(self, switch: "partial[None]", time_s: float) -> None:
        if self.steppers.block_ends_s - time_s >= _CRASHES_BELOW_S:
            switch(time_s)
        else:
            self._stop()
            self._start(self._hang())

    def _hang(self) -> Job:
        """Ignore every byte, also a reset, until the power is cut."""
        yield lambda: False
