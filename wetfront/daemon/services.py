"""Everything that a daemon runs besides its web server."""

import sys
import time
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any, Self

import orjson

from acquisition.engine.context import AttemptHook
from acquisition.engine.facade import Engine
from interpretation.passes.table import PASS_CHECKS
from storage.db.database import RAW, RESULTS, Database
from storage.db.lock import writer_lock
from storage.db.log import Log
from storage.db.results import ResultStore
from streaming import topics
from streaming.child import ChildProcess
from survey_model.bodies import Level
from survey_model.clock import Clock
from survey_model.config import Config
from wetfront.daemon.bus import Bus
from wetfront.daemon.keeper import StorageKeeper
from wetfront.daemon.replicator import Destination, Replicator
from wetfront.daemon.webhook import Webhook

_STATUS_S = 0.1
_QUIET_STATUS_S = 1.0
_BROKER_LOST_AFTER_S = 3.0
_BROKER_START_S = 30.0


class Daemon:
    def __init__(
        self, config: Config, clock: Clock, before_attempt: AttemptHook | None = None, with_processor: bool = True
    ) -> None:
        self.config, self.clock = config, clock
        self.processor: ChildProcess | None = None
        self._processor_state: dict[str, Any] = {"online": False}
        self._replicators: dict[str, Replicator] = {}
        self._webhook: Webhook | None = None
        self._published: tuple[float, dict[str, Any]] = (0.0, {})
        self._broker_due: float | None = time.monotonic() + _BROKER_START_S
        self._ready, self._dropped, self._is_unheard = False, 0, False
        self._failures: dict[str, str] = {}
        self.ruled_cycle = -1
        """That of the latest result that the rules were given."""
        # Python's usual 5 ms between threads would be added to arrival stamps, and to an emergency stop.
        sys.setswitchinterval(0.001)
        with ExitStack() as stack:
            self._open(stack, before_attempt, with_processor)
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def status(self) -> dict[str, Any]:
        child = {"pid": self.processor.pid, "restarts": self.processor.restarts} if self.processor else {}
        return self.engine.status() | {
            "broker": self.bus.status() | {"slow_subscribers_dropped": self._dropped},
            "processor": self._processor_state | child,
            **{key: (one := self._replicators.get(key)) and one.status() for key in ("postgres", "copy")},
            "webhook": self._webhook and {"error": self._webhook.error},
        }

    def subscriber_dropped(self) -> None:
        self._dropped += 1
        self.engine.alerts.send("subscriber_dropped", "a subscriber stopped reading, and was disconnected")

    def _open(self, stack: ExitStack, before_attempt: AttemptHook | None, with_processor: bool) -> None:
        """Start the parts, so that they close in the opposite order: the engine first, and the lock last."""
        config = self.config
        config.data.mkdir(parents=True, exist_ok=True)
        stack.enter_context(writer_lock(config.data / RAW))
        raw, results = (
            stack.enter_context(Database(config.data / name, create=True, deferred=True)) for name in (RAW, RESULTS)
        )
        self.log, self.results = Log(raw), ResultStore(results)
        self.bus = Bus(config, self._on_message, lambda code: self._child_died("broker", code), self.subscriber_dropped)
        stack.callback(self.bus.close)
        later = stack.enter_context(ExitStack())
        self.engine = Engine(config, self.log, self.clock, self.bus.link, before_attempt)
        stack.callback(self.engine.close)
        self._ready = True
        alerts = self.engine.alerts
        alerts.listeners.append(lambda alert: self.bus.link.send(topics.ALERTS, topics.to_json(alert)))
        if url := config.alerts.webhook_url:
            self._webhook = Webhook(url.get_secret_value(), config.site, config.alerts.heartbeat_s, self._heartbeat)
            alerts.listeners.append(self._webhook.send)
            later.callback(self._webhook.close)
        self.engine.connect()  # which closes every output, before anything can fail or wait on the stored data
        keeper = StorageKeeper(config.data, self.log, self.results, self.engine.log_writer, alerts)
        later.callback(keeper.close)
        keeper.open()
        if with_processor:
            settings = {"data": str(config.data.resolve()), "site": config.site, "broker": asdict(self.bus.address)}
            self.processor = ChildProcess(
                "streaming.processor", settings, lambda code: self._child_died("processor", code)
            )
            later.callback(self.processor.close)
        else:
            self.bus.write_login_file()
        for destination in _destinations(config):
            self._replicators[destination.key] = Replicator(destination, self.log, self.results, alerts)
            later.callback(self._replicators[destination.key].close)
        self.engine.loop.every(_STATUS_S, "the status", self._publish_status)
        self.engine.open()

    def _publish_status(self) -> None:
        status, now = self.status(), time.monotonic()
        published_s, published = self._published
        if now - published_s >= _QUIET_STATUS_S or _without_timers(status) != _without_timers(published):
            self._published = now, status
            self.bus.link.publish_status(topics.to_json(status))
        if (unheard := self.bus.unheard()) and not self._is_unheard:
            self.engine.alerts.send("broker_refuses", unheard)
        self._is_unheard = bool(unheard)
        if self.bus.link.connected:
            if self._broker_due is None:
                self.engine.alerts.send("broker_back", "the broker is reachable again", "info")
            self._broker_due = now + _BROKER_LOST_AFTER_S
        elif self._broker_due is not None and now > self._broker_due:
            self._broker_due = None
            self.engine.alerts.send(
                "broker_lost", f"the broker can't be reached ({self.bus.link.error}); recording goes on"
            )

    def _heartbeat(self) -> dict[str, Any]:
        status = self.status()
        return {
            "message": f"{status['state']}, {status['traces']:,} traces",
            "time_s": status["time_s"],
            "status": status,
        }

    def _on_message(self, name: str, payload: bytes) -> None:
        content = orjson.loads(payload)
        if name == topics.PROCESSOR:
            self._processor_state = {key: value for key, value in content.items() if key != "format"}
            for run, cause in content.get("failures", {}).items() if self._ready else ():
                if self._failures.get(run) != cause:
                    self._failures[run] = cause
                    self.engine.alerts.send("analysis_failed", f"run {run} can't be analysed for now: {cause}", "error")
        elif self._ready:
            self.engine.loop.post(lambda: self._take_result(content))

    def _take_result(self, content: dict[str, Any]) -> None:
        if (run_task := self.engine.core.run_task) and content["run"] == run_task.context.run.id:
            is_recent = content["cycle"] >= run_task.context.progress.cycle - 1  # and so not from a reprocessing
            if content["table"] != PASS_CHECKS.name and run_task.context.plan.rules:
                run_task.take_result(content["table"], content["profile"], content["columns"], is_recent)
                self.ruled_cycle = content["cycle"]
            elif content["table"] == PASS_CHECKS.name and is_recent:
                self._alert_on_pass_check(content)

    def _alert_on_pass_check(self, check: dict[str, Any]) -> None:
        (note,), (flags,) = check["columns"]["note"], check["columns"]["flags"]
        if note:
            where = {"profile": check["profile"], "cycle": check["cycle"]}
            level: Level = "error" if "not_same_line" in flags else "warning"
            self.engine.alerts.send("pass_check", "{profile}, cycle {cycle}: ".format(**where) + note, level, **where)

    def _child_died(self, which: str, code: int) -> None:
        if which == "processor":
            self._processor_state = {"online": False}
        if self._ready:
            self.engine.alerts.send(
                f"{which}_died", f"the {which} ended with code {code}, and is restarted; recording goes on"
            )


def _destinations(config: Config) -> list[Destination]:
    url, folder = config.storage.postgres_url, config.storage.copy_to
    return [
        *([Destination.postgres(url.get_secret_value())] if url else []),
        *([Destination.second_disk(folder)] if folder else []),
    ]


def _without_timers(status: dict[str, Any]) -> dict[str, Any]:
    """Return a status without the values that change only because time passes."""
    return status | {"time_s": None, "disk_free_mb": None, "run": (status.get("run") or {}) | {"remaining_s": None}}
