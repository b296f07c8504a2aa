"""Posts alerts to a URL, and a heartbeat whose absence shows that the daemon's computer has stopped."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import httpx
from tenacity import Retrying, retry_if_result, sleep_using_event, wait_exponential

from survey_model.results import plain

_MAX_WAITING = 200

logger = logging.getLogger(__name__)


class Webhook:
    """Alerts wait, in order, while the URL can't be reached. The URL may hold a secret, so no message names it."""

    def __init__(self, url: str, site: str, heartbeat_s: float, heartbeat: Callable[[], dict[str, Any]]) -> None:
        self._url, self._site, self._heartbeat_s, self._heartbeat = url, site, heartbeat_s, heartbeat
        self.error: str | None = None
        self._waiting: deque[dict[str, Any]] = deque(maxlen=_MAX_WAITING)
        self._wake_up, self._closing = threading.Event(), threading.Event()
        logging.getLogger("httpx").setLevel(logging.WARNING)
        self._thread = threading.Thread(target=self._deliver, name="webhook", daemon=True)
        self._thread.start()

    def send(self, alert: dict[str, Any]) -> None:
        self._waiting.append(alert)
        self._wake_up.set()

    def close(self) -> None:
        self._closing.set()
        self._wake_up.set()
        self._thread.join(5)

    def _deliver(self) -> None:
        heartbeat_due = 0.0
        post_with_back_off = Retrying(
            retry=retry_if_result(lambda done: not done),
            wait=wait_exponential(max=60),
            sleep=sleep_using_event(self._closing),
        )
        with httpx.Client(timeout=10) as client:
            while not self._closing.is_set() or (self._waiting and self.error is None):
                self._wake_up.clear()
                if self._waiting:
                    post_with_back_off(self._post_oldest, client)
                elif time.monotonic() >= heartbeat_due:
                    heartbeat_due = time.monotonic() + self._heartbeat_s
                    self._post(client, {"event": "heartbeat", "level": "info", **self._heartbeat()})
                else:
                    self._wake_up.wait(heartbeat_due - time.monotonic())

    def _post_oldest(self, client: httpx.Client) -> bool:
        """Return False if it is worth trying again. A failing URL must not delay the daemon's shutdown."""
        if self._closing.is_set() and self.error:
            return True
        alert = self._waiting[0]
        done = self._post(client, alert)
        if done and self._waiting[0] is alert:  # a full queue may have dropped it meanwhile
            self._waiting.popleft()
        return done

    def _post(self, client: httpx.Client, content: dict[str, Any]) -> bool:
        """Return False if it is worth trying again."""
        # `text` is the key that chat services show.
        body = plain(content) | {"site": self._site, "text": f"{self._site}: {content['message']}"}
        try:
            status = client.post(self._url, json=body).status_code
            error, final = (None if status < 300 else f"HTTP {status}"), status < 500 and status != 429
        except (httpx.HTTPError, httpx.InvalidURL) as failure:
            error, final = type(failure).__name__, False
        if error and not self.error:
            logger.warning("the webhook can't be reached: %s", error)
        self.error = error
        return final
