"""A SCPI instrument on a raw socket. It knows commands in the one spelling that its protocol's sources use."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any, ClassVar

from hil_sim.instruments.base import Instrument
from hil_sim.ports import HOST, Connection, TcpPort
from hil_sim.world import World

CABLE_DELAY_NS = 6.3

Handler = Callable[[str], str | bytes | None]


class Scpi(Instrument):
    DRIVER: ClassVar[str]
    IDENTITY: ClassVar[str]
    NUMBERS: ClassVar[dict[str, tuple[float, float, float]]]
    """Each numeric setting's default, least and greatest value. It moves a value into range, without complaint."""
    CHOICES: ClassVar[dict[str, tuple[str, ...]]]
    """The default first."""

    def __init__(self, name: str, world: World) -> None:
        self._tcp = TcpPort(world.loop)
        super().__init__(name, world, self._tcp)
        self._commands: deque[str] = deque(maxlen=1000)
        self._errors: deque[str] = deque(maxlen=20)
        self._handlers: dict[str, Handler] = {
            "*CLS": lambda _: self._errors.clear(),
            "*IDN?": lambda _: self.IDENTITY,
            "*OPC?": lambda _: "1",
            "SYST:ERR?": lambda _: self._errors.popleft() if self._errors else '+0,"No error"',
        }
        self._busy_until_s = 0.0
        self._preset()

    def config(self) -> dict[str, Any]:
        resource = f"TCPIP0::{HOST}::{self._tcp.number}::SOCKET"
        return {"driver": self.DRIVER, "resource": resource, "delay_ns": CABLE_DELAY_NS}

    def reset(self) -> None:
        for connection in list(self.port.connections):
            connection.close()
        self._preset()

    def _preset(self, argument: str = "") -> None:
        self.numbers = {header: default for header, (default, _, _) in self.NUMBERS.items()}
        self.choices = {header: choices[0] for header, choices in self.CHOICES.items()}

    def _opened(self) -> None:
        self._commands.clear()
        self._outbox.clear()

    def _received(self, connection: Connection, data: bytes) -> None:
        for line in self._lines(connection, data):
            first, *others = line.upper().split(";")
            # Without a colon, a later command would be looked for under the first one's branch.
            self._commands.extend([first, *(text if text[:1] in ":*" else f"?{text}" for text in others)])

    def _run(self, now_s: float) -> float:
        while self._commands and self._busy_until_s <= now_s:
            header, _, argument = self._commands.popleft().strip().removeprefix(":").partition(" ")
            try:
                answer = self._execute_command(header, argument.strip())
            except KeyError:
                self._errors.append('-113,"Undefined header"')
            except ValueError:
                self._errors.append('-220,"Parameter error"')
            else:
                if answer is not None:
                    self._reply((answer.encode() if isinstance(answer, str) else answer) + b"\n")
        return self._busy_until_s if self._commands else math.inf

    def _execute_command(self, header: str, argument: str) -> str | bytes | None:
        if header in self.NUMBERS:
            if not math.isfinite(value := float(argument)):
                raise ValueError(argument)
            self.numbers[header] = min(max(value, self.NUMBERS[header][1]), self.NUMBERS[header][2])
        elif header in self.CHOICES:
            self.choices[header] = self.CHOICES[header][self.CHOICES[header].index(argument)]
        elif header.endswith("?") and header[:-1] in self.NUMBERS:
            return f"{self.numbers[header[:-1]]:+.11E}"
        elif header:
            return self._handlers[header](argument)
        return None


def block(payload: bytes) -> bytes:
    return b"#8%08d" % len(payload) + payload
