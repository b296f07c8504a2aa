"""A serial port or a TCP connection, with the same interface. Each call fails with `OSError`."""

import errno
import os
import select
import socket
from typing import Annotated, Protocol
from urllib.parse import urlsplit

import serial
from pydantic import AfterValidator, Field

from survey_model.errors import LinkError

_SOCKET = "socket://"
_TIMEOUT_S = 5.0
_CHUNK = 1 << 18


class Transport(Protocol):
    def read(self) -> bytes:
        """Return bytes as soon as there are any, or none after a short wait."""

    def write(self, data: bytes) -> None: ...

    def interrupt(self) -> None:
        """End a `read` that another thread is in."""

    def close(self) -> None: ...


def connect(device: str, port: str, baud: int, wait_s: float, dtr: bool = True) -> Transport:
    try:
        return _SocketTransport(port, wait_s) if port.startswith(_SOCKET) else _SerialTransport(port, baud, wait_s, dtr)
    except (OSError, ValueError) as error:
        raise LinkError(device, f"can't open {port}: {_cause(error)}") from None


def socket_url(host: str, port: int) -> str:
    return f"{_SOCKET}[{host}]:{port}" if ":" in host else f"{_SOCKET}{host}:{port}"


def _check_port(port: str) -> str:
    if "://" in port:
        parts = urlsplit(port)
        if not (port.startswith(_SOCKET) and parts.hostname and parts.port) or parts.username:
            raise ValueError("a port is a device, such as /dev/ttyACM0 or COM3, or socket://HOST:PORT")
    return port


Port = Annotated[str, Field(min_length=1, max_length=1000), AfterValidator(_check_port)]
Host = Annotated[str, Field(pattern=r"^([A-Za-z0-9._-]{1,253}|[0-9A-Fa-f]*:[0-9A-Fa-f]*:[0-9A-Fa-f:]*)$")]


class _SerialTransport:
    def __init__(self, port: str, baud: int, wait_s: float, dtr: bool) -> None:
        self._serial = serial.Serial(baudrate=baud, timeout=wait_s, write_timeout=_TIMEOUT_S, exclusive=True)
        self._serial.port = port
        self._serial.dtr = dtr
        self._serial.open()

    def read(self) -> bytes:
        first = self._serial.read(1)
        return first and first + self._serial.read(self._serial.in_waiting)

    def write(self, data: bytes) -> None:
        self._serial.write(data)

    def interrupt(self) -> None:
        self._serial.cancel_read()

    def close(self) -> None:
        self._serial.close()


class _SocketTransport:
    """pyserial's own socket:// reads a byte at a time, and sleeps as it closes."""

    def __init__(self, url: str, wait_s: float) -> None:
        parts = urlsplit(url)
        self._socket = socket.create_connection((parts.hostname, parts.port or 0), timeout=_TIMEOUT_S)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._wait_s = wait_s

    def read(self) -> bytes:
        if not select.select([self._socket], [], [], self._wait_s)[0]:
            return b""
        if data := self._socket.recv(_CHUNK):
            return data
        raise ConnectionError("the other end closed it")

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def interrupt(self) -> None:
        self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._socket.close()


def _cause(error: Exception) -> str:
    code = getattr(error, "errno", None)
    text = str(error)
    if code == errno.ENOENT or "FileNotFoundError" in text:
        return "there is no such port; check the cable, or run `wetfront doctor` to list the ports"
    # Windows says that access is denied when a port is in use.
    if code in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in text:
        return "another program is using it"
    if code == errno.EACCES:
        return "permission denied; on Linux, add yourself to the dialout group and log in again"
    if code == errno.ECONNREFUSED:
        return "the connection was refused; check that the instrument is on, and its address"
    return os.strerror(code) if code and code > 0 else text
