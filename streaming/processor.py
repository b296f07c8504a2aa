"""The online processor: a process of its own, so that compiling or a crash here never costs a trace."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geophysics.picking.first_breaks import pick_first_breaks
from storage.db.database import RAW, RESULTS, Database
from storage.db.lock import writer_lock
from storage.db.log import Log
from storage.db.recovery.mend_request import MendRequest
from storage.db.results import Analysis, ResultStore
from streaming import topics
from streaming.address import BrokerAddress
from streaming.child import connect_to_parent, exit_child
from streaming.follower import Follower
from streaming.link import MqttLink
from survey_model.errors import DamageError, InputError, WetfrontError, WithheldError
from survey_model.records import MAIN, Kind, Record
from survey_model.results import Result

_QUIET_S = 0.5
_ALL_RUNS_S = 10.0
_MAX_QUEUED = 1_000
_LOCK_WAIT_S = 20.0
_MENDING_S = 60.0
_LONGEST_REBUILD_S = 3600.0
_LONGEST_HOLD_S = 300.0
_PREVIEW_SHARE = 0.05
"""The share of a core that previews may use. That covers every block of the rig of Lytle (2019), and some of a faster rig's."""
_PREVIEW_BURST_S = 5.0

logger = logging.getLogger(__name__)


def process(data: Path, site: str, address: Callable[[], BrokerAddress], stop: threading.Event) -> None:
    """Analyse every run in a data folder, as it grows, until told to stop. Damage is left to the daemon to mend."""
    request, failures, lock_wait_s = MendRequest(data), dict[str, Failure](), _LOCK_WAIT_S
    while not stop.is_set():
        try:
            with (
                writer_lock(data / RESULTS, lock_wait_s),
                Database(data / RAW) as raw,
                Database(data / RESULTS, create=True) as results,
            ):
                processor = Processor(Log(raw), ResultStore(results), site, address, request, failures)
                with closing(processor.link):
                    processor.serve(stop)
        except DamageError as error:
            logger.error("the processor waits for the daemon: %s", error)
            request.open()
        give_up_s, lock_wait_s = time.monotonic() + _MENDING_S, _LONGEST_REBUILD_S
        while not stop.wait(_QUIET_S) and request.is_open:
            if time.monotonic() > give_up_s:  # no daemon runs, or it holds the lock while it rebuilds a large file
                request.close()


@dataclass
class Failure:
    """Why a run's analysis has stopped, and when it is tried again."""

    cause: str
    count: int
    retry_s: float


class Processor:
    def __init__(
        self,
        log: Log,
        store: ResultStore,
        site: str,
        address: Callable[[], BrokerAddress],
        request: MendRequest,
        failures: dict[str, Failure],
    ) -> None:
        self._log, self._store, self._request, self._failures = log, store, request, failures
        self._followers: dict[str, Follower] = {}
        self._inbox: queue.Queue[bytes] = queue.Queue(_MAX_QUEUED)
        self._preview_budget_used_until_s = 0.0
        self.link = MqttLink(
            address, site, topics.PROCESSOR, topics.to_json({"online": False}), topics.LOG_TOPICS, self._receive
        )

    def serve(self, stop: threading.Event) -> None:
        """Return when told to stop, or to pause for mending."""
        self._poll(everything=True)
        pick_first_breaks(np.sin(np.arange(128, dtype=np.float32)).reshape(2, 64), 0.1)  # compile before traces come
        received_s = polled_all_s = published_s = time.monotonic()
        while not stop.is_set() and not self._request.is_open:
            behind = self._advance()
            now = time.monotonic()
            if self._take_waiting(0.0 if behind else 0.1):
                received_s = now
            if now - received_s > _QUIET_S or now - polled_all_s > _ALL_RUNS_S:
                received_s, everything = now, now - polled_all_s > _ALL_RUNS_S
                polled_all_s = now if everything else polled_all_s
                self._poll(everything)
            if now - published_s > _QUIET_S:
                published_s = now
                self._publish_status()

    def _advance(self) -> bool:
        """Give each run a turn, and return whether any was behind its log."""
        any_behind = False
        for run, follower in list(self._followers.items()):
            with self._on_its_own(run):
                if follower.is_behind:
                    any_behind = True
                    follower.catch_up()
                follower.collect()
                if not follower.is_behind:
                    self._failures.pop(run, None)
        return any_behind

    @contextmanager
    def _on_its_own(self, run: str) -> Iterator[None]:
        """A run that fails is left for a while, and then goes on from its last commit. The other runs aren't held up."""
        try:
            yield
        except Exception as error:
            self._followers.pop(run, None)
            count = self._failures[run].count + 1 if run in self._failures else 1
            cause = str(error) if isinstance(error, WetfrontError) else repr(error)
            self._failures[run] = Failure(
                cause, count, time.monotonic() + min(4.0 ** min(count - 2, 5), _LONGEST_HOLD_S)
            )
            logger.error(
                "run %s can't be analysed for now: %s", run, cause, exc_info=not isinstance(error, WetfrontError)
            )
            if isinstance(error, DamageError | WithheldError):
                self._request.open(run)

    def _receive(self, _name: str, payload: bytes) -> None:
        with suppress(queue.Full):  # a dropped record is read from the log
            self._inbox.put_nowait(payload)

    def _take_waiting(self, timeout_s: float) -> bool:
        try:
            payloads = [self._inbox.get(timeout=timeout_s)]
        except queue.Empty:
            return False
        payloads += [self._inbox.get_nowait() for _ in range(self._inbox.qsize())]
        for payload in payloads:
            try:
                record = topics.decode_record(payload)
            except InputError as error:
                logger.warning("a message was ignored: %s", error)
                continue
            if record.run not in self._followers:
                self._poll(everything=False)
            follower = self._followers.get(record.run)
            with self._on_its_own(record.run):
                # Previews are skipped while messages are queuing.
                if follower and follower.offer(record) and len(payloads) < 20 and record.kind == Kind.BLOCK:
                    self._preview(record)
        return True

    def _poll(self, everything: bool) -> None:
        runs = self._log.run_ids()
        for run in runs:
            new = run not in self._followers
            if new and run in self._failures and time.monotonic() < self._failures[run].retry_s:
                continue
            with self._on_its_own(run):
                if new and (about := self._log.about(run)):
                    self._followers[run] = Follower(about, self._log, self._store, self._announce)
                if new or everything or run == runs[-1]:
                    self._followers[run].poll()

    def _announce(self, analysis: Analysis, revision: int, result: Result) -> None:
        content = topics.result_content(analysis.run, analysis.id, revision, result)
        self.link.send(f"{topics.RESULTS}/{result.table}", topics.to_json(content))

    def _preview(self, block: Record) -> None:
        now = time.monotonic()
        if block.body["channel"] != MAIN or self._preview_budget_used_until_s > now + _PREVIEW_BURST_S:
            return
        arrays, began_s = block.body["arrays"], time.thread_time()
        try:
            picks = pick_first_breaks(arrays["samples"].astype(np.float32), block.body["axes"]["samples"]["step"])
        except (ValueError, ArithmeticError, InputError):
            logger.debug("a block has no preview", exc_info=True)
            return
        key = {name: getattr(block, name) for name in ("run", "seq", "cycle", "profile", "attempt")}
        found = {"station": arrays["station"], "first_break_ns": picks.time_ns, "quality": picks.quality}
        self.link.send(topics.PREVIEW, topics.to_json(key | found))
        # Cap the cost, so that one compilation doesn't suppress previews for a minute.
        cost_s = min((time.thread_time() - began_s) / _PREVIEW_SHARE, 1.0)
        self._preview_budget_used_until_s = max(self._preview_budget_used_until_s, now) + cost_s

    def _publish_status(self) -> None:
        followers = self._followers.values()
        state = {
            "online": True,
            "behind": any(follower.is_behind for follower in followers),
            "failures": {run: failure.cause for run, failure in self._failures.items()},
            "traces_from_mqtt": sum(follower.from_stream for follower in followers),
            "traces_from_database": sum(follower.from_database for follower in followers),
        }
        self.link.publish_status(topics.to_json(state))


def main() -> None:
    settings, parent_gone = connect_to_parent()
    address = BrokerAddress(**settings["broker"])
    try:
        process(Path(settings["data"]), settings["site"], lambda: address, parent_gone)
    except WetfrontError as error:
        logger.error("the processor stops: %s", error)
        exit_child(1)
    exit_child(0)


if __name__ == "__main__":
    main()
