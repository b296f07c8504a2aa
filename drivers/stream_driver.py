"""The base class of drivers on a serial port or a socket: a reader thread, and waits with a timeout."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

from drivers import transports
from survey_model.base import Model
from survey_model.clock import Clock
from survey_model.deadline import FLOOR_S
from survey_model.errors import LinkError

SettingsT = TypeVar("SettingsT", bound=Model)

_LINK_LOST = "the connection was lost; check its cable and its power"


class StreamDriver(Generic[SettingsT]):
    """`_receive`, `_tick` and `_mark_link_lost` run with `_changed` held, and whoever waits on it is then woken."""

    _READ_WAIT_S = 0.05

    def __init__(self, name: str, settings: SettingsT, clock: Clock) -> None:
        self.name = name
        self.settings = settings
        self.clock = clock
        self._changed = threading.Condition()
        self._transport: transports.Transport | None = None
        self._reader: threading.Thread | None = None
        self._error: str | None = "it isn't open"

    def close(self) -> None:
        self._disconnect()

    def _connect(self, port: str, baud: int = 0, dtr: bool = True) -> None:
        transport = transports.connect(self.name, port, baud, self._READ_WAIT_S, dtr)
        with self._changed:
            self._transport, self._error = transport, None
            self._reader = threading.Thread(
                target=self._read, args=(transport,), name=f"{self.name} reader", daemon=True
            )
            self._reader.start()

    def _disconnect(self) -> None:
        with self._changed:
            transport, reader = self._transport, self._reader
            self._transport, self._reader, self._error = None, None, "it isn't open"
            self._changed.notify_all()
        if transport is not None and reader is not None:
            with suppress(OSError):
                transport.interrupt()
            reader.join(FLOOR_S)
            with suppress(OSError):
                transport.close()

    def _receive(self, data: bytes, received_s: float) -> None:
        raise NotImplementedError

    def _tick(self) -> None:
        """Called after every read, also one that brought nothing."""

    def _mark_link_lost(self, message: str) -> None:
        """Record that the connection itself is lost."""
        self._fail(message)

    def _fail(self, message: str) -> None:
        """Keep the first cause, which holds until the device is reopened."""
        self._error = self._error or message
        self._changed.notify_all()

    def _fail_on_garbage(self, data: bytes) -> None:
        self._fail(f"it sent garbage ({data[:40]!r}); check the baud rate, the cable and its shielding")

    def _check(self) -> None:
        if self._error is not None:
            raise LinkError(self.name, self._error)

    def _write(self, data: bytes) -> None:
        """Never raises: a failure comes out of the next `_check`."""
        with self._changed:
            if self._transport is not None:
                try:
                    self._transport.write(data)
                except OSError:
                    self._mark_link_lost(_LINK_LOST)

    def _await(self, done: Callable[[], object], what: str, seconds: float = 0.5) -> None:
        if not self._wait_for(done, self.clock.deadline(seconds, FLOOR_S)):
            with self._changed:
                self._fail(f"timed out waiting for {what}; check its power, the port and the baud rate")
            self._check()

    def _wait_for(self, done: Callable[[], object], timeout_s: float) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._error or done(), timeout_s)
            self._check()
            return bool(done())

    def _read(self, transport: transports.Transport) -> None:
        try:
            while self._transport is transport:
                data = transport.read()
                received_s = self.clock.monotonic()
                with self._changed:
                    if self._transport is not transport:
                        return
                    if data:
                        self._receive(data, received_s)
                    self._tick()
                    self._changed.notify_all()
        except Exception as error:  # a reader that died unnoticed would look like an instrument at rest
            with self._changed:
                if self._transport is transport:
                    self._mark_link_lost(
                        _LINK_LOST if isinstance(error, OSError) else f"its reader failed with {error!r}"
                    )


class Splitter:
    """Splits a stream into messages. One that is too long is returned in pieces, which its parser refuses."""

    def __init__(self, end: bytes = b"\n", longest: int = 1024) -> None:
        self._end, self._longest = end, longest
        self._rest = b""

    def split(self, data: bytes) -> list[bytes]:
        *messages, self._rest = (self._rest + data).split(self._end)
        if len(self._rest) > self._longest:
            messages.append(self._rest)
            self._rest = b""
        return [stripped for message in messages if (stripped := message.strip())]
