"""Alerts for the operator. Each goes to the daemon's log and to every listener."""

import logging
from collections import deque
from collections.abc import Callable
from typing import Any

from survey_model.bodies import Level
from survey_model.clock import Clock

_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "error": logging.ERROR}

logger = logging.getLogger(__name__)


class Alerts:
    """Any thread may `send`. `post` takes each alert to the thread that owns the list and the listeners."""

    def __init__(self, clock: Clock, post: Callable[[Callable[[], None]], object] = lambda deliver: deliver()) -> None:
        self._clock, self._post = clock, post
        self.recent: deque[dict[str, Any]] = deque(maxlen=100)
        self.listeners: list[Callable[[dict[str, Any]], None]] = []
        """A listener must not block."""

    def send(self, event: str, message: str, level: Level = "warning", **details: Any) -> None:
        logger.log(_LEVELS[level], "%s", message)
        alert = {"event": event, "level": level, "message": message, "time_s": self._clock.now(), **details}
        self._post(lambda: self._deliver(alert))

    def _deliver(self, alert: dict[str, Any]) -> None:
        self.recent.append(alert)
        for listener in self.listeners:
            try:
                listener(alert)
            except Exception:  # an alert about a full disk must still reach the others
                logger.exception("an alert wasn't delivered")
