"""The LibreVNA, through the SCPI server of LibreVNA-GUI."""

import time
from typing import ClassVar

from drivers.stepped_frequency import SteppedFrequency, SweepSettings
from survey_model.base import Array, Floats, Model
from survey_model.deadline import Deadline
from survey_model.errors import DeviceError, LinkError

_COMMAND_ERROR = 32
_QUICKEST_POINT_S = 1e-4
"""Its data sheet gives 10,000 points a second at the widest bandwidth."""
_NO_TRACE = "LibreVNA-GUI has no trace named S21; add one"


class LibreVna(SteppedFrequency):
    Settings: ClassVar[type[Model]] = SweepSettings
    _DRIVER = "librevna"
    _MAKERS = ("LIBREVNA",)
    _BANDWIDTH, _POWER = "VNA:ACQ:IFBW", "VNA:STIM:LVL"

    def _prepare(self) -> None:
        self._try("DEV:CONN", seconds=10)  # it may be connected already; if it isn't, the next command fails
        self._set("DEV:MODE VNA", seconds=10)
        self._try("VNA:ACQ:AVG 1")
        self._check_trace()

    def _check_trace(self) -> None:
        """A query for a trace that is missing gets no reply, so look at the list."""
        if "S21" not in self._query("VNA:TRAC:LIST?").upper().split(","):
            raise DeviceError(self.name, _NO_TRACE)

    def _set_sweep(self, frequency_hz: Floats) -> Floats:
        self._set(
            f"VNA:FREQ:START {frequency_hz[0]:.0f}",
            f"VNA:FREQ:STOP {frequency_hz[-1]:.0f}",
            f"VNA:ACQ:POINTS {len(frequency_hz)}",
        )
        self._set_bandwidth_and_power()
        self._check_trace()
        self._sweep(self._sweep_s(len(frequency_hz)))  # only its data gives the frequencies
        return self._table()[:, 0]

    def _sweep(self, seconds: float) -> None:
        """Until the point after a sweep's last has arrived, the GUI ignores a request and still says "finished".

        So the request is repeated until the GUI says "not finished", which shows that the old sweep is gone.
        """
        deadline = Deadline(self.clock, 2 * seconds)
        while (reply := self._query("VNA:ACQ:SINGLE TRUE\nVNA:ACQ:FIN?")) != "FALSE":
            if reply != "TRUE" or deadline.over:
                raise self._close_with_error(f"it starts no new sweep, and answers {reply[:40]!r} to VNA:ACQ:FIN?")
            time.sleep(self.clock.real(self._sweep_s(1) / 2))
        time.sleep(self.clock.real(seconds))
        self._poll("VNA:ACQ:FIN?", ("TRUE",), ("FALSE",), seconds)

    def _sweep_s(self, points: int) -> float:
        return max(super()._sweep_s(points), points * _QUICKEST_POINT_S)

    def _read(self, points: int) -> Array:
        table = self._table()
        if len(table) != points or (table[:, 0] != self._frequency_hz).any():
            raise self._close_with_error("its sweep has changed; leave the window of LibreVNA-GUI alone during a run")
        return table[:, 1] + 1j * table[:, 2]

    def _table(self) -> Floats:
        """Return rows of frequency, real part and imaginary part."""
        try:
            text = self._query("VNA:TRAC:DATA? S21")
        except LinkError as error:
            cause = str(error).removeprefix(f"{self.name}: ")
            raise self._close_with_error(f"{cause}, and that LibreVNA-GUI still has a trace named S21") from None
        if text == "ERROR":
            raise DeviceError(self.name, _NO_TRACE)
        if text == "EMPTY":
            raise DeviceError(self.name, "the trace S21 of LibreVNA-GUI is empty; make it a live trace, and unpause it")
        return self._numbers(text.replace("[", "").replace("]", ""), 3 * text.count("[")).reshape(-1, 3)

    def _read_errors(self, before: str, seconds: float) -> str:
        failed = int(self._numbers(self._query(f"{before}*ESR?", seconds), 1)[0]) & _COMMAND_ERROR
        return "is the analyser plugged in, and the value within its range?" if failed else ""
