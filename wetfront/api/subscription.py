"""Follows a run's results as they are made: by MQTT for speed, and by REST to fill any gap."""

import json
import queue
import ssl
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any, Self

import httpx
from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from tenacity import Retrying, retry_if_exception_type, stop_after_delay

from streaming import topics
from survey_model.errors import NotFoundError, UnreachableError
from survey_model.results import Result

_QUIET_S = 1.0
_MAX_QUEUED = 1_000


@dataclass(frozen=True)
class Update:
    """One table's rows for one cycle and profile. A later update of the same table, cycle and profile replaces it.

    Attributes:
        run: The run's UUID.
        analysis: The id of the version of the results. After a correction it changes, and the new version's results
            follow from the start.
        revision: The update's number within that version.
        table: The table's name.
        cycle: The cycle, counted from 0.
        profile: The profile's name.
        columns: The values by column name. A value that couldn't be measured is None.
    """

    run: str
    analysis: str
    revision: int
    table: str
    cycle: int
    profile: str
    columns: dict[str, list[Any]]

    def rows(self) -> Iterator[dict[str, Any]]:
        """Yield each row as a dictionary."""
        return Result(self.table, self.cycle, self.profile, dict(self.columns)).rows()


def follow_results(
    request: Callable[[str, str], Any], run: str, receive: Callable[[], Update | None], patience_s: float
) -> Iterator[Update]:
    """`receive` returns the next update from MQTT, or None after a timeout. Only the next revision in order is used."""

    def pause(_seconds: float) -> None:
        receive()  # waits for the broker; REST gives again whatever arrives meanwhile

    retrying = Retrying(
        retry=retry_if_exception_type(UnreachableError),
        sleep=pause,
        stop=stop_after_delay(patience_s),
        reraise=True,
    )
    analysis, revision = "", 0
    while True:
        versions = retrying(request, "GET", f"/runs/{run}/analyses")["analyses"]
        if not versions:
            raise NotFoundError("the run has no analysis: its plan's method is none")
        if versions[-1]["id"] != analysis:
            analysis, revision = versions[-1]["id"], 0
        page: dict[str, Any] = {"more": True}
        while page["more"]:
            page = retrying(request, "GET", f"/runs/{run}/results?analysis={analysis}&after={revision}")
            for update in map(_update, page["results"]):
                revision = update.revision
                yield update
        if versions[-1]["finished"]:
            return
        while (received := receive()) and received.analysis == analysis and received.revision <= revision + 1:
            if received.revision > revision:
                revision = received.revision
                yield received


class ResultFeed:
    """Subscribes through the daemon's WebSocket, with the same URL, token and certificate as REST. It reconnects by itself."""

    def __init__(self, url: httpx.URL, site: str, token: str, tls: ssl.SSLContext) -> None:
        self._inbox: queue.Queue[Update] = queue.Queue(_MAX_QUEUED)
        self._client = client = mqtt.Client(CallbackAPIVersion.VERSION2, transport="websockets")
        client.ws_set_options(f"{url.path.rstrip('/')}/mqtt")
        if token:
            client.username_pw_set("subscriber", token)
        if url.scheme == "https":
            client.tls_set_context(tls)
        client.on_connect = lambda *_: client.subscribe(topics.topic(site, topics.RESULTS, "#"), qos=1)  # type: ignore[assignment]
        client.on_message = self._receive
        client.reconnect_delay_set(1, 5)
        client.connect_async(url.host, url.port or (443 if url.scheme == "https" else 80), keepalive=20)

    def __enter__(self) -> Self:
        self._client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()
        # Break the reference cycle through the callbacks, so that the client is freed at once and closes its sockets.
        self._client.on_connect = self._client.on_message = None

    def next(self) -> Update | None:
        try:
            return self._inbox.get(timeout=_QUIET_S)
        except queue.Empty:
            return None

    def _receive(self, _client: mqtt.Client, _data: Any, message: mqtt.MQTTMessage) -> None:
        with suppress(queue.Full, ValueError, LookupError, TypeError, RecursionError):  # REST fills the gap
            update = _update(json.loads(message.payload))
            if isinstance(update.revision, int):
                self._inbox.put_nowait(update)


def _update(content: dict[str, Any]) -> Update:
    return Update(**{each.name: content[each.name] for each in fields(Update)})
