"""Uploads a data folder to PostgreSQL, reconnecting whenever the link breaks."""

import logging
import queue
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path

from tenacity import RetryError, Retrying, retry_if_exception, stop_after_delay, stop_never, wait_exponential

from storage.db.database import RAW, RESULTS, Database, is_url, locate
from storage.db.recovery.opening import read_log, read_results
from storage.db.sync.copier import Copier
from storage.db.sync.target import Sent
from survey_model.errors import DamageError, InputError, NotFoundError, StorageError

_FIRST_PAUSE_S = 0.1
_LONGEST_PAUSE_S = 30.0
_REPORT_S = 5.0
_FOLLOW_S = 1.0
_PERMANENT_ERRORS = re.compile(
    "authentication failed|no password supplied|does not exist|pg_hba|permission denied|certificate|upgrade wetfront"
    "|invalid connection option"
)

logger = logging.getLogger(__name__)


@dataclass
class UploadOutcome:
    sent: Sent = field(default_factory=Sent)
    breaks: int = 0
    forked: set[str] = field(default_factory=set)


def upload(
    data: Path,
    url: str,
    say: Callable[[str], None],
    *,
    with_log: bool = True,
    follow: bool = False,
    patience_s: float = 3600.0,
    silence_s: float = 300.0,
) -> UploadOutcome:
    """Give up after `patience_s` without progress, unless following. A link is dead after `silence_s` of silence."""
    if not is_url(url):
        raise InputError("the target must be a URL like postgresql://user:password@host:5432/database")
    places = [Path(locate(data, name)) for name in (RAW, RESULTS)]
    if not any(place.is_file() for place in places):
        raise NotFoundError(f"{data} holds neither {RAW} nor {RESULTS}")
    outcome, reported_s, is_broken = UploadOutcome(), time.monotonic(), False

    def report_break(error: BaseException | None) -> None:
        nonlocal is_broken
        if not is_broken:
            is_broken = True
            outcome.breaks += 1
            say(f"trying again, after: {error}")

    def connect() -> Iterator[int | None]:
        """A connection counts as made, and ends the back-off, once its first batch is through."""
        steps = _with_timeout(_copy(places, url, outcome, with_log, follow), silence_s)
        return chain(list(islice(steps, 1)), steps)

    connect_with_back_off = Retrying(
        retry=retry_if_exception(_is_temporary),
        wait=wait_exponential(_FIRST_PAUSE_S, _LONGEST_PAUSE_S),
        stop=stop_never if follow else stop_after_delay(patience_s),
        before_sleep=lambda tried: report_break(tried.outcome.exception() if tried.outcome else None),
    )
    while True:
        try:
            for left in connect_with_back_off(connect):
                is_broken = False
                if left is not None and time.monotonic() - reported_s > _REPORT_S:
                    reported_s = time.monotonic()
                    say(describe(outcome.sent) + f"; {left:,} records to go" * with_log)
            return outcome
        except RetryError as given_up:
            cause = given_up.last_attempt.exception()
            raise StorageError(f"gave up after {patience_s:g} s; run this again to go on ({cause})") from None
        except StorageError as error:
            if not _is_temporary(error):
                raise
            report_break(error)


def describe(sent: Sent) -> str:
    return f"sent {sent.results:,} results and {sent.records:,} records, {sent.bytes / 1e6:,.1f} MB"


def _is_temporary(error: BaseException) -> bool:
    cause = str(error)
    return isinstance(error, StorageError) and cause.startswith("PostgreSQL") and not _PERMANENT_ERRORS.search(cause)


def _copy(places: list[Path], url: str, outcome: UploadOutcome, with_log: bool, follow: bool) -> Iterator[int | None]:
    """Copy over one connection. Yield the number of records left after each batch, and None while there is nothing new."""
    with ExitStack() as stack:
        log = stack.enter_context(read_log(places[0])) if places[0].is_file() else None
        store = None
        try:
            store = stack.enter_context(read_results(places[1])) if places[1].is_file() else None
        except DamageError as error:
            logger.warning("%s; only the log is copied", error)
        copier = Copier(log, store, stack.enter_context(Database(url, create=True)), sent=outcome.sent)
        outcome.forked = copier.forked
        while True:
            for _ in copier.steps(with_log):
                yield copier.records_left()
            if not follow:
                return
            yield None
            for source, place in zip((log, store), places, strict=True):
                if source and source.database.path != place:  # a copy of its sound part is read, and that doesn't grow
                    raise DamageError(f"{place} is damaged, so it can't be followed: restart its daemon to rebuild it")
            time.sleep(_FOLLOW_S)
            copier.check()


def _with_timeout(steps: Iterator[int | None], silence_s: float) -> Iterator[int | None]:
    """Run each step in a thread that can be abandoned after `silence_s`.

    Through a tunnel TCP's own timeouts never fire, because the tunnel's near end keeps acknowledging.
    """
    answers: queue.SimpleQueue[int | Exception | None] = queue.SimpleQueue()

    def step() -> None:
        try:
            answers.put(next(steps))
        except Exception as error:
            answers.put(error)

    while True:
        threading.Thread(target=step, name="upload", daemon=True).start()
        try:
            answer = answers.get(timeout=silence_s)
        except queue.Empty:
            raise StorageError(f"PostgreSQL has been silent for {silence_s:g} s") from None
        if isinstance(answer, StopIteration):
            return
        if isinstance(answer, Exception):
            raise answer
        yield answer
