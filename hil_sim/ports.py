"""Real ptys and loopback sockets, which can be unplugged and come back under the same name."""

import os
import selectors
import socket
import struct
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path

from hil_sim.loop import Handle, Loop
from survey_model.errors import InputError

HOST = "127.0.0.1"
_MAX_BACKLOG = 32 << 20


class Connection:
    """One byte stream. Messages that its reader is too slow for wait, and past a limit are lost whole."""

    def __init__(self, port: "Port", handle: Handle, backlog: int = _MAX_BACKLOG) -> None:
        self.inbox = bytearray()
        """For the protocol to keep an unfinished message in."""
        self._port, self._handle, self._limit = port, handle, backlog
        self._backlog = bytearray()
        self._writing = False
        port.connections.append(self)
        port.loop.watch(handle, self._ready)

    @property
    def is_open(self) -> bool:
        return self in self._port.connections

    def send(self, data: bytes) -> None:
        if self.is_open and len(self._backlog) < self._limit:
            self._backlog += data
            self._flush()

    def close(self) -> None:
        if self.is_open:
            self._port.connections.remove(self)
            self._port.loop.forget(self._handle)
            os.close(self._handle) if isinstance(self._handle, int) else self._handle.close()

    def read(self) -> None:
        try:
            data = os.read(self._handle, 1 << 16) if isinstance(self._handle, int) else self._handle.recv(1 << 16)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        self._take(data) if data else self.close()

    def _take(self, data: bytes) -> None:
        self._port.on_data(self, data)

    def _ready(self, events: int) -> None:
        if events & selectors.EVENT_READ:
            self.read()
        if events & selectors.EVENT_WRITE and self.is_open:
            self._flush()

    def _flush(self) -> None:
        try:
            handle, data = self._handle, self._backlog
            del data[: os.write(handle, data) if isinstance(handle, int) else handle.send(data)]
        except BlockingIOError:
            pass
        except OSError:
            return self.close()
        if self._writing != bool(self._backlog):
            self._writing = bool(self._backlog)
            self._port.loop.watch(self._handle, self._ready, self._writing)
        return None


class Port(ABC):
    address: str

    def __init__(self, loop: Loop) -> None:
        self.loop = loop
        self.connections: list[Connection] = []
        self.on_open: Callable[[], None] = lambda: None
        self.on_data: Callable[[Connection, bytes], None] = lambda connection, data: None

    def send(self, data: bytes) -> None:
        for connection in list(self.connections):
            connection.send(data)

    @abstractmethod
    def plug(self) -> None: ...

    def unplug(self) -> None:
        for connection in list(self.connections):
            connection.close()

    def close(self) -> None:
        self.unplug()


class TcpPort(Port):
    def __init__(self, loop: Loop, clients: int = 1) -> None:
        super().__init__(loop)
        self._clients = clients
        self.number = 0
        self._listener = self._bind()
        self.number = self._listener.getsockname()[1]
        self.address = f"socket://{HOST}:{self.number}"
        self.plug()

    def plug(self) -> None:
        self._listener.listen(64)
        self.loop.watch(self._listener, self._accept)

    def unplug(self) -> None:
        self.close()
        self._listener = self._bind()  # bound but not listening, so that nothing else takes the number

    def close(self) -> None:
        super().unplug()
        self.loop.forget(self._listener)
        self._listener.close()

    def _bind(self) -> socket.socket:
        listener = socket.socket()
        if sys.platform != "win32":
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((HOST, self.number))
        listener.setblocking(False)
        return listener

    def _accept(self, events: int) -> None:
        try:
            client, _ = self._listener.accept()
        except OSError:
            return
        if len(self.connections) >= self._clients:
            for connection in 2 * self.connections:  # its last bytes, then its end: it may have only just left
                if connection.is_open:
                    connection.read()
        if len(self.connections) >= self._clients:
            client.close()
            return
        client.setblocking(False)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        Connection(self, client)
        self.on_open()


class PtyPort(Port):
    """A pty behind a link of a fixed name, as udev gives a USB adapter.

    A pty has no DTR line. A serial library flushes a port as it opens it, and packet mode shows that instead.
    """

    def __init__(self, loop: Loop, link: Path) -> None:
        super().__init__(loop)
        self._link = link
        self._far_end: int | None = None
        self.address = str(link)
        self.plug()

    def plug(self) -> None:
        if sys.platform == "win32":
            raise InputError('Windows has no ptys; set wire = "socket"')
        import fcntl
        import termios
        import tty

        self.unplug()
        near, self._far_end = os.openpty()  # held open, or the near end would read as hung up between clients
        tty.setraw(self._far_end)
        fcntl.ioctl(near, termios.TIOCPKT, struct.pack("i", 1))
        os.set_blocking(near, False)
        _Packets(self, near, 1 << 20)
        self._link.symlink_to(os.ttyname(self._far_end))

    def unplug(self) -> None:
        self._link.unlink(missing_ok=True)
        super().unplug()
        if self._far_end is not None:
            os.close(self._far_end)
            self._far_end = None


class _Packets(Connection):
    _FLUSH_READ = 0x01

    def _take(self, data: bytes) -> None:
        if data[0] == 0:
            super()._take(data[1:])
        elif data[0] & self._FLUSH_READ:
            self._backlog.clear()
            self.inbox.clear()
            self._port.on_open()
