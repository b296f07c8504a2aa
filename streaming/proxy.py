"""An MQTT proxy in front of a broker, which lets subscribers read and nothing else.

The broker never sees a refused login, a subscriber's last will or a client's own id, and never waits for a slow client.
"""

import asyncio
import logging
import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, Literal, NamedTuple

from amqtt.adapters import BufferReader, StreamReaderAdapter
from amqtt.errors import AMQTTError, MQTTError, NoDataError
from amqtt.mqtt import connack, packet_class
from amqtt.mqtt import packet as mqtt
from amqtt.mqtt.connect import ConnectPacket, ConnectPayload, ConnectVariableHeader
from amqtt.mqtt.puback import PubackPacket
from amqtt.mqtt.publish import PublishVariableHeader
from paho.mqtt.client import topic_matches_sub

from streaming import topics
from streaming.address import BrokerAddress

MAX_BACKLOG_BYTES = 8_000_000
MAX_FILTERS = 64
MAX_SUBSCRIBER_PACKET_BYTES = 8_192
MAX_PACKET_BYTES = 64_000_000
_LOGIN_TIMEOUT_S = 10.0
_MQTT_3_1_1 = 4
_SUBSCRIBER_PACKETS = frozenset(
    {mqtt.PUBACK, mqtt.PUBREC, mqtt.PUBCOMP, mqtt.SUBSCRIBE, mqtt.UNSUBSCRIBE, mqtt.PINGREQ, mqtt.DISCONNECT}
)

Role = Literal["publisher", "subscriber"]
Send = Callable[[bytes], Awaitable[None]]

logger = logging.getLogger(__name__)


def role_of(password: bytes, secret: str | None, tokens: list[str]) -> Role | None:
    """The daemon's own secret may publish, and a token may subscribe. With no tokens, anyone may subscribe."""
    if secret and secrets.compare_digest(password, secret.encode()):
        return "publisher"
    has_token = any(secrets.compare_digest(password, token.encode()) for token in tokens)
    return "subscriber" if has_token or not tokens else None


class MqttProxy:
    def __init__(
        self,
        broker: BrokerAddress,
        authorise: Callable[[bytes], Role | None],
        max_subscribers: int,
        on_slow: Callable[[], None] = lambda: None,
    ) -> None:
        self._broker, self._authorise, self._max_subscribers = broker, authorise, max_subscribers
        self._on_slow = on_slow
        self._subscribers = 0

    async def serve(self, reader: asyncio.StreamReader, send: Send) -> None:
        """Relay one client until either side is done. The caller then closes its connection."""
        try:
            login = await asyncio.wait_for(_read_login(reader), _LOGIN_TIMEOUT_S)
            role = self._authorise((login.password or "").encode())
            if refusal := self._refusal_code(login, role):
                await send(connack.ConnackPacket.build(0, refusal).to_bytes())
                return
            is_subscriber = role == "subscriber"
            self._subscribers += is_subscriber
            try:
                await self._relay(reader, send, login, is_subscriber)
            finally:
                self._subscribers -= is_subscriber
        except _SlowClient:
            self._on_slow()
        except (AMQTTError, MQTTError, NoDataError, OSError, EOFError) as error:
            logger.debug("a client was dropped: %r", error)

    def _refusal_code(self, login: ConnectPacket, role: Role | None) -> int | None:
        if login.proto_level != _MQTT_3_1_1:
            return connack.UNACCEPTABLE_PROTOCOL_VERSION
        if role is None:
            return connack.NOT_AUTHORIZED
        if role == "subscriber" and self._subscribers >= self._max_subscribers:
            return connack.SERVER_UNAVAILABLE
        return None

    async def _relay(self, reader: asyncio.StreamReader, send: Send, login: ConnectPacket, is_subscriber: bool) -> None:
        address = self._broker
        opening = asyncio.open_connection(address.host, address.port, ssl=address.tls_context(), limit=2**20)
        from_broker, to_broker = await asyncio.wait_for(opening, _LOGIN_TIMEOUT_S)
        to_broker.write(_broker_login(login, address, keep_will=not is_subscriber).to_bytes())
        relay = _Relay(to_broker, is_subscriber)
        directions = (relay.read_client(reader), relay.read_broker(from_broker), relay.write_client(send))
        tasks = [asyncio.ensure_future(direction) for direction in directions]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            to_broker.close()
            await asyncio.gather(*tasks, return_exceptions=True)
            with suppress(OSError):
                await asyncio.wait_for(to_broker.wait_closed(), _LOGIN_TIMEOUT_S)


class _SlowClient(Exception):
    """The client has stopped reading."""


class _RawPacket(NamedTuple):
    """A packet whose body is still encoded, so that relaying a block of traces costs one copy."""

    header: mqtt.MQTTFixedHeader
    body: bytes

    def to_bytes(self) -> bytes:
        return self.header.to_bytes() + self.body

    async def decode(self) -> Any:
        return await packet_class(self.header).from_stream(BufferReader(self.body), self.header)


class _Relay:
    def __init__(self, to_broker: asyncio.StreamWriter, is_subscriber: bool) -> None:
        self._to_broker, self._is_subscriber = to_broker, is_subscriber
        self._filters: set[str] = set()
        self._outbox: list[bytes] = []
        self._backlog_bytes = 0
        self._has_output = asyncio.Event()

    async def read_client(self, client: asyncio.StreamReader) -> None:
        max_bytes = MAX_SUBSCRIBER_PACKET_BYTES if self._is_subscriber else MAX_PACKET_BYTES
        while True:
            packet = await _read_packet(client, max_bytes)
            kind, content = packet.header.packet_type, packet.to_bytes()
            if self._is_subscriber and kind not in _SUBSCRIBER_PACKETS:
                raise MQTTError("a subscriber may only subscribe")
            if self._is_subscriber or kind in (mqtt.SUBSCRIBE, mqtt.UNSUBSCRIBE):
                decoded = await packet.decode()
                # amqtt would take any bytes that are left over in a packet for the start of the next.
                if decoded.to_bytes() != content:
                    raise MQTTError("the packet's length doesn't match its fields")
                self._update_filters(kind, decoded)
            self._to_broker.write(content)
            await self._to_broker.drain()
            if kind == mqtt.DISCONNECT:
                return

    async def read_broker(self, broker: asyncio.StreamReader) -> None:
        while True:
            packet = await _read_packet(broker, MAX_PACKET_BYTES)
            if packet.header.packet_type == mqtt.PUBLISH:
                publish = await PublishVariableHeader.from_stream(BufferReader(packet.body), packet.header)
                if not self._is_subscribed(publish.topic_name):
                    if publish.packet_id is not None:
                        self._to_broker.write(PubackPacket.build(publish.packet_id).to_bytes())
                    continue
            if self._backlog_bytes > MAX_BACKLOG_BYTES:
                raise _SlowClient
            self._outbox.append(packet.to_bytes())
            self._backlog_bytes += len(packet.body)
            self._has_output.set()

    async def write_client(self, send: Send) -> None:
        while await self._has_output.wait():
            self._has_output.clear()
            batch, self._outbox, batch_bytes = self._outbox, [], self._backlog_bytes
            await send(b"".join(batch))
            self._backlog_bytes -= batch_bytes

    def _update_filters(self, kind: int, packet: Any) -> None:
        if kind == mqtt.SUBSCRIBE:
            self._filters.update(name for name, _qos in packet.payload.topics)
            if len(self._filters) > MAX_FILTERS:
                raise MQTTError("too many subscriptions")
        elif kind == mqtt.UNSUBSCRIBE:
            self._filters.difference_update(packet.payload.topics)

    def _is_subscribed(self, topic: str) -> bool:
        """amqtt sends a new client the retained messages that others asked for, and an outside broker has other topics."""
        return topic.startswith(f"{topics.ROOT}/") and any(topic_matches_sub(one, topic) for one in self._filters)


async def _read_packet(reader: asyncio.StreamReader, max_bytes: int) -> _RawPacket:
    header = await mqtt.MQTTFixedHeader.from_stream(StreamReaderAdapter(reader))
    if header is None:
        raise EOFError
    if header.remaining_length > max_bytes:
        raise MQTTError(f"a packet of more than {max_bytes} bytes")
    return _RawPacket(header, await reader.readexactly(header.remaining_length))


async def _read_login(reader: asyncio.StreamReader) -> ConnectPacket:
    packet = await _read_packet(reader, MAX_SUBSCRIBER_PACKET_BYTES)
    if packet.header.packet_type != mqtt.CONNECT:
        raise MQTTError("the first packet must be CONNECT")
    return await packet.decode()


def _broker_login(login: ConnectPacket, broker: BrokerAddress, keep_will: bool) -> ConnectPacket:
    """Return the CONNECT that the broker gets in place of the client's: a new id, and the proxy's own credentials."""
    header = ConnectVariableHeader(keep_alive=login.keep_alive)
    payload = ConnectPayload(f"proxy-{secrets.token_hex(8)}", username=broker.username, password=broker.password)
    header.clean_session_flag = True
    header.username_flag, header.password_flag = broker.username is not None, broker.password is not None
    if keep_will and login.will_topic is not None:
        header.will_flag, header.will_qos, header.will_retain_flag = True, login.will_qos, login.will_retain_flag
        payload.will_topic, payload.will_message = login.will_topic, login.will_message
    return ConnectPacket(variable_header=header, payload=payload)
