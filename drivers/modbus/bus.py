"""One Modbus connection, which carries one request at a time. Switching goes ahead of reading."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from drivers import transports
from drivers.modbus.settings import ModbusSettings, Register, Relay
from survey_model.errors import DeviceError, LinkError

_Client = ModbusSerialClient | ModbusTcpClient

_READ_COILS, _READ_HOLDING, _READ_INPUT, _WRITE_COIL = 1, 3, 4, 5
_EXCEPTION_BIT = 0x80
_GATEWAY_EXCEPTIONS = (10, 11)
"""A gateway's replies for a unit that it can't reach."""
_EXCEPTIONS = {
    1: "it lacks that function; check whether the table is holding or input",
    2: "it has no such address; addresses count from 0, so a manual's 40001 is 0",
    3: "it doesn't accept that request; check the type",
    4: "it has failed",
    6: "it is busy",
}
_LATE_REPLY_TIMEOUTS = 2
"""How many further timeouts a serial bus is given to deliver a late reply."""


class NoReply(LinkError):
    """One unit gave no usable reply. Others on the bus may still answer."""


class Refused(DeviceError):
    """A unit answered with a Modbus exception."""


class Bus:
    """Requests are made inside `turn`. Each takes at most `timeout_s`, once the connection stands."""

    def __init__(self, name: str, settings: ModbusSettings) -> None:
        self._name, self._settings = name, settings
        self._client: _Client | None = None
        self._turns = threading.Condition()
        self._busy = False
        self._urgent_waiting = 0
        self._late_until = 0.0

    @property
    def is_open(self) -> bool:
        return self._client is not None

    @contextmanager
    def turn(self, urgent: bool = False) -> Iterator[None]:
        """Wait for the bus. An urgent turn comes before all that aren't, which a plain lock wouldn't ensure."""
        with self._turns:
            self._urgent_waiting += urgent
            self._turns.wait_for(lambda: not self._busy and (urgent or not self._urgent_waiting))
            self._urgent_waiting -= urgent
            self._busy = True
        try:
            yield
        finally:
            with self._turns:
                self._busy = False
                self._turns.notify_all()

    def open(self) -> None:
        settings = self._settings
        client: _Client
        if settings.port:
            address = settings.port
            client = ModbusSerialClient(
                settings.port,
                baudrate=settings.baud,
                parity=settings.parity[0].upper(),
                stopbits=settings.stop_bits,
                timeout=settings.timeout_s,
                retries=0,
            )
        else:
            assert settings.host
            address = transports.socket_url(settings.host, settings.tcp_port)
            client = ModbusTcpClient(settings.host, port=settings.tcp_port, timeout=settings.timeout_s, retries=0)
        client.set_max_no_responses(2**62)  # one silent unit mustn't end the others' connection
        if not client.connect():
            # pymodbus only logs the cause. The same attempt through our transport raises it.
            transports.connect(self._name, address, settings.baud, 0.0).close()
            raise LinkError(self._name, f"can't open {address} with these settings")
        self._client = client

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(OSError):
                client.close()

    def await_late_replies(self) -> None:
        """Call this outside a turn. An RTU reply doesn't name its register, so a late one would pass for the next."""
        time.sleep(max(self._late_until - time.monotonic(), 0.0))

    def read_register(self, register: Register) -> list[int]:
        def request(client: _Client) -> ModbusPDU:
            read = client.read_holding_registers if register.table == "holding" else client.read_input_registers
            return read(register.address, count=register.words, device_id=register.unit_id)

        function = _READ_HOLDING if register.table == "holding" else _READ_INPUT
        reply = self._ask(register.unit_id, function, request, lambda r: len(r.registers) == register.words)
        return list(reply.registers)

    def read_coil(self, relay: Relay) -> bool:
        def request(client: _Client) -> ModbusPDU:
            return client.read_coils(relay.coil, count=1, device_id=relay.unit_id)

        return self._ask(relay.unit_id, _READ_COILS, request, lambda reply: bool(reply.bits)).bits[0]

    def write_coil(self, relay: Relay, on: bool) -> None:
        def request(client: _Client) -> ModbusPDU:
            return client.write_coil(relay.coil, on, device_id=relay.unit_id)

        self._ask(relay.unit_id, _WRITE_COIL, request, lambda reply: reply.address == relay.coil)

    def _ask(
        self,
        unit_id: int,
        function: int,
        request: Callable[[_Client], ModbusPDU],
        fits: Callable[[ModbusPDU], bool],
    ) -> ModbusPDU:
        reply = self._exchange(request)
        if reply is not None and reply.function_code == function and fits(reply):
            return reply
        if reply is not None and reply.function_code == function | _EXCEPTION_BIT:
            code = reply.exception_code
            if code not in _GATEWAY_EXCEPTIONS:
                cause = _EXCEPTIONS.get(code, "see its manual")
                raise Refused(self._name, f"unit {unit_id} answers with exception {code}: {cause}")
        elif self._settings.port:
            self._late_until = time.monotonic() + _LATE_REPLY_TIMEOUTS * self._settings.timeout_s
        elif self._client:
            self._client.close()  # the other end may have restarted; the next request connects again
        advice = "its power, wiring, unit_id, baud and parity" if self._settings.port else "its power and unit_id"
        raise NoReply(self._name, f"unit {unit_id} doesn't answer; check {advice}")

    def _exchange(self, request: Callable[[_Client], ModbusPDU]) -> ModbusPDU | None:
        """Return None for a timeout or an unreadable reply. Instruments drop idle connections, so connect once more."""
        if self._client is None:
            raise LinkError(self._name, "it isn't connected")
        for _ in range(2):
            try:
                return request(self._client)
            except (ConnectionException, OSError):
                with suppress(OSError):
                    self._client.close()
            except ModbusException:
                return None
        raise LinkError(self._name, "the connection is lost; check its cable and its power")
