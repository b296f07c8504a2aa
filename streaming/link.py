"""A broker connection that reconnects by itself, in its own thread. Sending is bounded and never blocks."""

import asyncio
import logging
import secrets
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress

import aiomqtt
from tenacity import AsyncRetrying, retry_if_result, wait_exponential

from streaming import topics
from streaming.address import BrokerAddress
from survey_model.records import Record

MAX_WAITING_BYTES = 8_000_000
_IN_FLIGHT = 20
_TIMEOUT_S = 10.0
_FIRST_PAUSE_S = 0.075
_LONGEST_PAUSE_S = 5.0

logger = logging.getLogger(__name__)
_quiet = logging.getLogger(f"{__name__}.client")
_quiet.disabled = True  # every failure that it would log ends in an error that is reported here


class MqttLink:
    """Publishes under one site's topics. When the queue is full the oldest message is dropped, as the database has it.

    `presence` is the retained topic that shows whether this process is running. `last_will` is published there when the
    link closes, or by the broker if the process dies.
    """

    def __init__(
        self,
        address: Callable[[], BrokerAddress],
        site: str,
        presence: str,
        last_will: bytes,
        subscriptions: Sequence[str] = (),
        on_message: Callable[[str, bytes], None] = lambda name, payload: None,
    ) -> None:
        self._address, self._site, self._presence, self._last_will = address, site, presence, last_will
        self._subscriptions, self._on_message = subscriptions, on_message
        self.connected = False
        self.error: str | None = None
        self.dropped = 0
        self._is_heard = False
        self._unheard_since_s: float | None = None
        self._waiting: deque[tuple[str, bytes]] = deque()
        self._waiting_bytes = 0
        self._status: bytes | None = None
        self._status_is_new = self._closing = False
        self._lock = threading.Lock()
        self._loop = asyncio.SelectorEventLoop()  # which Windows doesn't choose by itself, and paho needs
        self._wake_up, self._closed = asyncio.Event(), asyncio.Event()
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)
        self._thread.start()

    @property
    def unheard_s(self) -> float:
        """For how long this connection's first status has failed to come back from the broker."""
        since_s = self._unheard_since_s
        return time.monotonic() - since_s if self.connected and since_s is not None else 0.0

    def send(self, name: str, payload: bytes) -> None:
        with self._lock:
            was_empty = not self._waiting
            self._waiting.append((name, payload))
            self._waiting_bytes += len(payload)
            while self._waiting_bytes > MAX_WAITING_BYTES:
                self._waiting_bytes -= len(self._waiting.popleft()[1])
                self.dropped += 1
        if was_empty:
            self._wake()

    def offer(self, record: Record) -> None:
        self.send(*topics.encode_record(record))

    def publish_status(self, state: bytes) -> None:
        """Replace the retained message. It goes ahead of what waits, and again after each reconnection."""
        with self._lock:
            self._status, self._status_is_new = state, True
        self._wake()

    def close(self) -> None:
        self._closing = True
        with suppress(RuntimeError):  # the loop has ended
            self._loop.call_soon_threadsafe(self._closed.set)
        self._wake()
        self._thread.join(_TIMEOUT_S)

    def _wake(self) -> None:
        with suppress(RuntimeError):  # closed
            self._loop.call_soon_threadsafe(self._wake_up.set)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            # A dying connection leaves errors in futures that nobody awaits; the same error is raised to us.
            runner.get_loop().set_exception_handler(lambda _, context: logger.debug("%s", context))
            runner.run(self._keep_connected())

    async def _keep_connected(self) -> None:
        connect_with_back_off = AsyncRetrying(
            retry=retry_if_result(lambda connected: not connected and not self._closing),
            wait=wait_exponential(_FIRST_PAUSE_S, _LONGEST_PAUSE_S, exp_base=1.5),
            sleep=self._pause,
        )
        while not self._closing:
            await connect_with_back_off(self._connect_once)
            await self._pause(_FIRST_PAUSE_S)

    async def _pause(self, seconds: float) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._closed.wait(), seconds)

    async def _connect_once(self) -> bool:
        """Serve one connection until it ends, and return whether it was ever made."""
        try:
            if not self._closing:
                await self._serve()
        except* Exception as errors:
            self.error = str(errors.exceptions[0]) or "the connection was lost"
        was_connected, self.connected = self.connected, False
        return was_connected

    async def _serve(self) -> None:
        address, presence = self._address(), topics.topic(self._site, self._presence)
        client = aiomqtt.Client(
            address.host,
            address.port,
            username=address.username,
            password=address.password,
            identifier=f"wetfront-{secrets.token_hex(7)}",
            will=aiomqtt.Will(presence, self._last_will, qos=1, retain=True),
            tls_context=address.tls_context(),
            timeout=_TIMEOUT_S,
            keepalive=20,
            logger=_quiet,
            max_queued_incoming_messages=2_000,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        async with client, asyncio.TaskGroup() as tasks:
            listening = tasks.create_task(self._listen(client))
            self._is_heard, self._unheard_since_s = False, None
            for name in (*self._subscriptions, self._presence):
                await client.subscribe(topics.topic(self._site, name), qos=1)
            self.connected, self.error, self._status_is_new = True, None, True
            while await self._publish_some(client, presence) or not self._closing:
                if not self._waiting and not self._closing:
                    await self._wake_up.wait()
                    self._wake_up.clear()
            await client.publish(presence, self._last_will, qos=1, retain=True)
            listening.cancel()

    async def _publish_some(self, client: aiomqtt.Client, presence: str) -> bool:
        with self._lock:
            batch = [self._waiting.popleft() for _ in range(min(len(self._waiting), _IN_FLIGHT))]
            self._waiting_bytes -= sum(len(payload) for _, payload in batch)
            state, self._status_is_new = self._status if self._status_is_new else None, False
        async with asyncio.TaskGroup() as tasks:
            if state is not None:
                if not self._is_heard:
                    self._unheard_since_s = self._unheard_since_s or time.monotonic()
                tasks.create_task(client.publish(presence, state, qos=1, retain=True))
            for name, payload in batch:
                tasks.create_task(client.publish(topics.topic(self._site, name), payload, qos=1))
        return bool(batch)

    async def _listen(self, client: aiomqtt.Client) -> None:
        prefix = topics.topic(self._site, "")
        async for message in client.messages:
            if message.topic.value == prefix + self._presence:
                if not message.retain and not self._is_heard:
                    self._is_heard, self._unheard_since_s = True, None
                    await client.unsubscribe(message.topic.value)
                continue
            try:
                self._on_message(message.topic.value.removeprefix(prefix), bytes(message.payload))
            except Exception as error:
                logger.warning("a message on %s was ignored: %s", message.topic.value, error)
