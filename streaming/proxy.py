"""Stands between clients and a broker, so that a subscriber can do nothing but listen.

The broker never sees a refused login, a watcher's last will or a client's own id, and never waits for a slow client.
"""

import asyncio
import logging
import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace
from typing import Literal

from paho.mqtt.client import topic_matches_sub

from streaming import packets, topics
from streaming.address import BrokerAddress
from streaming.packets import BadPacket, Packet

MOST_BEHIND_BYTES = 8_000_000
MOST_FILTERS = 64
_LOGIN_S = 10.0
_SMALL, _LARGE = 8_192, 64_000_000
_WATCHERS_MAY_SEND = {
    packets.PUBACK,
    packets.PUBREC,
    packets.PUBCOMP,
    packets.SUBSCRIBE,
    packets.UNSUBSCRIBE,
    packets.PINGREQ,
}
_WRONG_VERSION, _UNAVAILABLE, _NOT_AUTHORISED = 1, 3, 5

Role = Literal["publisher", "watcher"]
Send = Callable[[bytes], Awaitable[None]]

logger = logging.getLogger(__name__)


def role_of(password: bytes, secret: str | None, tokens: list[str]) -> Role | None:
    """The daemon's own secret may publish. Where there are no tokens, anyone may watch."""
    if secret and secrets.compare_digest(password, secret.encode()):
        return "publisher"
    return "watcher" if not tokens or any(secrets.compare_digest(password, one.encode()) for one in tokens) else None


class MqttProxy:
    def __init__(
        self,
        broker: BrokerAddress,
        authorise: Callable[[bytes], Role | None],
        most_watchers: int,
        on_slow: Callable[[], None] = lambda: None,
    ) -> None:
        self._on_slow = on_slow
        self._broker, self._authorise, self._most_watchers = broker, authorise, most_watchers
        self._watchers = 0

    async def serve(self, reader: asyncio.StreamReader, send: Send) -> None:
        """Relay one client until either side is done. The caller then closes its connection."""
        try:
            login = packets.parse_login(await asyncio.wait_for(packets.read_packet(reader, _SMALL), _LOGIN_S))
            role = self._authorise(login.password)
            full = role == "watcher" and self._watchers >= self._most_watchers
            if (
                refusal := _WRONG_VERSION
                if login.level != 4
                else _NOT_AUTHORISED
                if role is None
                else _UNAVAILABLE * full
            ):
                await send(Packet(packets.CONNACK << 4, bytes([0, refusal])).encode())
                return
            watcher = role == "watcher"
            self._watchers += watcher
            try:
                await self._relay(reader, send, replace(login, will=b"", will_flags=0) if watcher else login, watcher)
            finally:
                self._watchers -= watcher
        except _TooSlow:
            self._on_slow()
        except (BadPacket, OSError, EOFError) as error:
            logger.debug("a client was dropped: %r", error)

    async def _relay(self, reader: asyncio.StreamReader, send: Send, login: packets.Login, watcher: bool) -> None:
        address = self._broker
        opening = asyncio.open_connection(address.host, address.port, ssl=address.tls_context(), limit=2**20)
        from_broker, to_broker = await asyncio.wait_for(opening, _LOGIN_S)
        to_broker.write(
            packets.connect_packet(login, f"gate-{secrets.token_hex(8)}", address.username, address.password).encode()
        )
        relay = _Relay(to_broker, watcher)
        tasks = [
            asyncio.ensure_future(side)
            for side in (relay.upward(reader), relay.downward(from_broker), relay.deliver(send))
        ]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            to_broker.close()
            await asyncio.gather(*tasks, return_exceptions=True)
            with suppress(OSError):
                await asyncio.wait_for(to_broker.wait_closed(), _LOGIN_S)


class _TooSlow(Exception):
    """The client has stopped reading."""


class _Relay:
    def __init__(self, to_broker: asyncio.StreamWriter, watcher: bool) -> None:
        self._to_broker, self._watcher = to_broker, watcher
        self._filters: set[str] = set()
        self._outbox: list[bytes] = []
        self._behind = 0
        self._news = asyncio.Event()

    async def upward(self, client: asyncio.StreamReader) -> None:
        while True:
            packet = await packets.read_packet(client, _SMALL if self._watcher else _LARGE)
            if self._watcher and packet.kind not in _WATCHERS_MAY_SEND and packet.kind != packets.DISCONNECT:
                raise BadPacket("a watcher may only subscribe")
            if packet.kind == packets.SUBSCRIBE:
                self._filters.update(packets.filters_of(packet))
                if len(self._filters) > MOST_FILTERS:
                    raise BadPacket("too many subscriptions")
            elif packet.kind == packets.UNSUBSCRIBE:
                self._filters.difference_update(packets.filters_of(packet))
            self._to_broker.write(packet.encode())
            await self._to_broker.drain()
            if packet.kind == packets.DISCONNECT:
                return

    async def downward(self, broker: asyncio.StreamReader) -> None:
        while True:
            packet = await packets.read_packet(broker, _LARGE)
            if packet.kind == packets.PUBLISH and not self._is_wanted(packet):
                continue
            if self._behind > MOST_BEHIND_BYTES:
                raise _TooSlow
            self._outbox.append(packet.encode())
            self._behind += len(packet.body)
            self._news.set()

    async def deliver(self, send: Send) -> None:
        while await self._news.wait():
            self._news.clear()
            batch, self._outbox, sending = self._outbox, [], self._behind
            await send(b"".join(batch))
            self._behind -= sending

    def _is_wanted(self, publish: Packet) -> bool:
        """amqtt hands a new client retained messages that others asked for, and an outside broker has others' topics."""
        name, rest = packets.split_field(publish.body[:65_540])
        topic = name.decode(errors="replace")
        if topic.startswith(f"{topics.ROOT}/") and any(topic_matches_sub(wanted, topic) for wanted in self._filters):
            return True
        if publish.first & 0x06:
            self._to_broker.write(Packet(packets.PUBACK << 4, rest[:2]).encode())
        return False
