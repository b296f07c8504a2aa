"""The base class of radars that are controlled by SCPI through pyvisa."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, TypeVar

import numpy as np
from pydantic import Field

from survey_model.base import Array, Floats, Model
from survey_model.clock import Clock
from survey_model.deadline import FLOOR_S, Deadline
from survey_model.devices import MAX_SAMPLES, RadarSettings, Traces
from survey_model.errors import DeviceError, LinkError

if TYPE_CHECKING:
    from pyvisa.resources import MessageBasedResource

MAX_REPLY_BYTES = 16 << 20
_SAME_SETTING = 1e-4
"""The relative difference that printing a setting with six digits, or to a whole hertz, can explain."""
_ROUND_TRIP_S = 0.002
"""The computer's part in a query, in real time, which a fast clock doesn't shorten."""


class ScpiSettings(Model):
    resource: str = Field(pattern=r"^[!-~]+::[!-~]+$", max_length=300, description="Such as TCPIP0::HOST::5025::SOCKET")
    backend: Literal["@py", "@ivi"] = Field("@py", description="pyvisa-py, or the VISA library that is installed")
    delay_ns: float = Field(0.0, ge=-1e5, le=1e5, description="Of the cables and antennas: where time zero lies")
    overhead_s: float = Field(0.005, ge=0, description="What the instrument adds to each measurement")


SettingsT = TypeVar("SettingsT", bound=ScpiSettings)


class ScpiRadar(Generic[SettingsT]):
    _DRIVER: ClassVar[str]
    _MAKERS: ClassVar[tuple[str, ...]]
    """Its answer to *IDN? holds one of these."""

    def __init__(self, name: str, settings: SettingsT, clock: Clock) -> None:
        self.name, self.settings, self.clock = name, settings, clock
        self._visa: MessageBasedResource | None = None
        self._identity = ""
        self._radar: RadarSettings | None = None
        self._error = "it isn't open"
        self._count = 0
        self._in_use: dict[str, float] = {}
        """What the instrument reported for settings that it may move into its range."""
        self._warnings: dict[str, str] = {}
        self._refused: dict[str, str] = {}

    def open(self) -> None:
        import pyvisa

        self.close()
        self._in_use, self._warnings, self._refused = {}, {}, {}
        try:
            manager = pyvisa.ResourceManager(self.settings.backend)  # shared with other devices, so never closed
            visa: Any = manager.open_resource(self.settings.resource, open_timeout=round(1000 * FLOOR_S))
            self._visa = visa
            visa.read_termination = "\n"
        except Exception as error:  # pyvisa-py raises plain Exception
            self.close()
            cause = " ".join(str(error).split())
            raise LinkError(self.name, f"can't open {self.settings.resource}: {cause}") from None
        try:
            # pyvisa-py "opens" a port that refuses, so only an answer proves anything.
            self._identity = self._query("*CLS\n*IDN?")
            if not self._identity.isprintable() or self._identity.count(",") < 2:
                raise self._close_with_error(f"it sent garbage ({self._identity[:40]!r}) as its name")
            if not any(maker in self._identity.upper() for maker in self._MAKERS):
                raise DeviceError(self.name, f"it calls itself {self._identity[:80]!r}, which isn't for {self._DRIVER}")
            if problem := self._read_errors("", 1.0):  # or the next command would be blamed for it
                self._refused["*CLS"] = problem[:200]
            self._prepare()
        except DeviceError:
            self.close()
            raise

    def close(self) -> None:
        visa, self._visa, self._radar, self._error = self._visa, None, None, "it isn't open"
        if visa is not None:
            with suppress(Exception):
                visa.close()

    def snapshot(self) -> dict[str, Any]:
        """A setting that the instrument reports has the reported value, and a warning if that was not asked for."""
        notes = {"refused_precautions": dict(self._refused), "warnings": list(self._warnings.values())}
        return {
            "driver": self._DRIVER,
            "identity": self._identity,
            **self.settings.model_dump(),
            **self._in_use,
            **notes,
        }

    def _prepare(self) -> None:
        """Put a newly opened instrument in a known state."""

    def _check_samples(self, settings: RadarSettings) -> None:
        if not 2 <= settings.samples <= MAX_SAMPLES:
            raise DeviceError(self.name, f"a trace holds 2 to {MAX_SAMPLES} samples, not {settings.samples}")

    def _overhead_s(self, queries: int) -> float:
        return self.settings.overhead_s + queries * _ROUND_TRIP_S * self.clock.speed

    def _configured(self) -> RadarSettings:
        if self._visa is None:
            raise LinkError(self.name, self._error)
        if self._radar is None:
            raise DeviceError(self.name, "it must be configured before it takes a trace")
        return self._radar

    def _traces(self, samples: Floats, dt_ns: float, time_s: Floats, flags: Array, **sweep: Array) -> Traces:
        number = self._count + np.arange(len(samples))
        self._count += len(samples)
        received_s = np.full(len(samples), self.clock.monotonic())
        return Traces(samples.astype(np.float32), dt_ns, number, time_s, received_s, flags.astype(np.uint16), **sweep)

    def _set(self, *commands: str, seconds: float = 1.0) -> None:
        for command in commands:
            # In one write: a second would wait 40 ms for TCP to acknowledge the first.
            if problem := self._read_errors(f"{command}\n", seconds):
                raise DeviceError(self.name, f"it refused {command}: {problem[:200]}")

    def _try(self, *commands: str, seconds: float = 1.0) -> None:
        """Send optional commands. An instrument may refuse one because it is in that state already, or lacks the feature."""
        for command in commands:
            if problem := self._read_errors(f"{command}\n", seconds):
                self._refused[command] = problem[:200]

    def _read_back(self, key: str, query: str, asked: float | None) -> None:
        """Ask what a setting really is: an instrument rounds it, or moves it into range, without an error."""
        self._in_use[key] = value = float(self._numbers(self._query(query), 1)[0])
        self._warnings.pop(key, None)
        if asked is not None and not math.isclose(value, asked, rel_tol=_SAME_SETTING):
            self._warnings[key] = f"it uses {key} = {value:g}, not the {asked:g} that was asked for"

    def _read_errors(self, before: str, seconds: float) -> str:
        """Empty the instrument's queue of errors, and return them."""
        problems: list[str] = []
        while len(problems) < 30:
            reply = self._query(f"{'' if problems else before}SYST:ERR?", seconds)
            if self._numbers(reply.partition(",")[0], 1)[0] == 0:
                break
            problems.append(reply)
        return "; ".join(problems)

    def _complete(self, command: str, seconds: float) -> None:
        if self._numbers(self._query(f"{command};*OPC?", seconds), 1)[0] != 1:
            raise self._close_with_error(f"it didn't finish {command}")

    def _await_completion(self, seconds: float) -> None:
        if self._numbers(self._query("*OPC?", seconds), 1)[0] != 1:
            raise self._close_with_error("it didn't finish its last command")

    def _poll(self, query: str, yes: tuple[str, ...], no: tuple[str, ...], seconds: float, before: str = "") -> None:
        deadline = Deadline(self.clock, 2 * seconds)
        while (reply := self._query(before + query)) not in yes:
            if reply not in no or deadline.over:
                raise self._close_with_error(f"it answers {reply[:40]!r} to {query}; is it measuring?")
            time.sleep(self.clock.real(seconds if before else seconds / 8))
            before = ""

    def _query(self, message: str, seconds: float = 1.0) -> str:
        with self._transaction(message, seconds) as visa:
            for _ in range(8):  # some answer each command with an empty line
                if line := visa.read_bytes(MAX_REPLY_BYTES, break_on_termchar=True).strip():
                    break
        return line.decode("ascii", "replace").replace("\ufffd", "\0")

    def _block(self, message: str) -> bytes:
        """Read `#`, a digit n, n digits of length, the payload and LF. By count, as a payload may hold LF."""
        with self._transaction(message, 1.0) as visa:
            head = visa.read_bytes(2)
            length = visa.read_bytes(int(head[1:])) if head[:1] == b"#" and head[1:].isdigit() else b""
            if length.isdigit() and int(length) <= MAX_REPLY_BYTES:
                payload = visa.read_bytes(int(length) + 1)
                if payload.endswith(b"\n"):
                    return payload[:-1]
        raise self._close_with_error(f"it sent garbage ({head + length!r}…) in place of a block of data")

    def _numbers(self, text: str, count: int | None = None) -> Floats:
        with suppress(ValueError):
            values = np.array(text.split(","), float)
            if np.isfinite(values).all() and count in (None, len(values)):
                return values
        raise self._close_with_error(f"it sent garbage ({text[:40]!r}) in place of {count or 'some'} numbers")

    @contextmanager
    def _transaction(self, message: str, seconds: float) -> Iterator["MessageBasedResource"]:
        import pyvisa

        if (visa := self._visa) is None:
            raise LinkError(self.name, self._error)
        try:
            visa.timeout = 1000 * self.clock.deadline(2 * seconds, FLOOR_S)
            visa.write_raw(f"{message}\n".encode("ascii"))
            yield visa
        except (pyvisa.Error, OSError) as error:
            cause = getattr(error, "description", None) or getattr(error, "strerror", None) or error
            asked = f"{message.splitlines()[-1]} from {self.settings.resource}"
            raise self._close_with_error(
                f"no answer to {asked} ({cause}); check its power, cables and address"
            ) from None

    def _close_with_error(self, message: str) -> LinkError:
        """A late reply would be taken for the answer to the next query, so the session ends here."""
        self.close()
        self._error = message
        return LinkError(self.name, message)
