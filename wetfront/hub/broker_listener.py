"""Receives the sites' statuses and alerts from the broker. It doesn't subscribe to traces."""

import logging
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import aiomqtt
from pydantic import TypeAdapter, ValidationError
from tenacity import retry, retry_if_exception_type, wait_fixed

from streaming import topics
from streaming.address import BrokerAddress
from survey_model.rig import Identifier

MAX_SITES = 1_000
MAX_PAYLOAD_BYTES = 65_536
SILENT_S = 15.0
"""A daemon repeats its status every second."""
_MAX_ALERTS = 5
_PAUSE_S = 1.0
_NAME: TypeAdapter[str] = TypeAdapter(Identifier)
_OBJECT = TypeAdapter(dict[str, Any])  # unlike json.loads, it refuses deep nesting and broken Unicode

_quiet = logging.getLogger(f"{__name__}.client")
_quiet.disabled = True  # each failure ends in an error that the page shows


class BrokerListener:
    """Used on one event loop. A site is identified by its topic, which the broker's access list protects."""

    def __init__(self, address: BrokerAddress) -> None:
        self._address = address
        self._sites: dict[str, _Site] = {}
        self.error: str | None = "not connected yet"

    @retry(retry=retry_if_exception_type((aiomqtt.MqttError, OSError)), wait=wait_fixed(_PAUSE_S))
    async def listen(self) -> None:
        """Take in statuses and alerts until cancelled, reconnecting after each failure."""
        address = self._address
        try:
            async with aiomqtt.Client(
                address.host,
                address.port,
                username=address.username,
                password=address.password,
                tls_context=address.tls_context(),
                keepalive=20,
                logger=_quiet,
                max_queued_incoming_messages=10 * MAX_SITES,
            ) as client:
                await client.subscribe([(topics.topic("+", name), 0) for name in (topics.STATUS, topics.ALERTS)])
                self.error = None
                async for message in client.messages:
                    self.receive(message.topic.value, bytes(message.payload))
        except (aiomqtt.MqttError, OSError) as error:
            self.error = f"{address.url}: {error}"
            raise

    def receive(self, topic: str, payload: bytes) -> None:
        *_, name, kind = topic.split("/")
        if not payload and kind == topics.STATUS:  # how a retained message is deleted
            self._sites.pop(name, None)
            return
        if len(payload) > MAX_PAYLOAD_BYTES or not self._register_site(name):
            return
        site = self._sites[name]
        if kind == topics.STATUS:
            site.status, site.received_s = payload, time.monotonic()  # a busy site sends ten a second: parse when asked
        elif alert := _parse(payload):
            site.alerts.appendleft({key: alert.get(key) for key in ("level", "message", "time_s")})

    def statuses(self) -> dict[str, dict[str, Any]]:
        """Return each site's status. A stale one is replaced by the state `silent` or `unknown`."""
        found = {}
        for name, site in self._sites.items():
            status, silent_s = _parse(site.status), time.monotonic() - site.received_s
            if self.error or not isinstance(status.get("state"), str):
                status = {"state": "unknown"}
            elif silent_s > SILENT_S and status["state"] != "offline":
                status = {"state": "silent", "cause": f"last status {silent_s:,.0f} s ago, as {status['state']}"}
            found[name] = status
        return found

    def alerts(self, name: str) -> list[dict[str, Any]]:
        """Return the last few, newest first."""
        return list(self._sites[name].alerts) if name in self._sites else []

    def _register_site(self, name: str) -> bool:
        if name not in self._sites and len(self._sites) < MAX_SITES:
            try:
                self._sites[_NAME.validate_python(name)] = _Site()
            except ValidationError:
                return False
        return name in self._sites


def _parse(payload: bytes) -> dict[str, Any]:
    try:
        content = _OBJECT.validate_json(payload)
    except ValidationError:
        return {}
    return content if content.get("format") == topics.PAYLOAD_FORMAT else {}


@dataclass
class _Site:
    status: bytes = b"{}"
    received_s: float = field(default_factory=lambda: time.monotonic())
    alerts: deque[dict[str, Any]] = field(default_factory=lambda: deque(maxlen=_MAX_ALERTS))
