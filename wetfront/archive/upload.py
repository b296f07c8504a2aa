"""Sees a data folder through to PostgreSQL, however often the link breaks."""

import queue
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from storage.db.database import RAW, RESULTS, Database, is_url, locate
from storage.db.sync import Copier, Sent
from survey_model.errors import InputError, NotFoundError, StorageError

_FIRST_PAUSE_S = 0.1
_LONGEST_PAUSE_S = 30.0
_REPORT_S = 5.0
_FOLLOW_S = 1.0
_HOPELESS = re.compile(
    "authentication failed|no password supplied|does not exist|pg_hba|permission denied|certificate|upgrade wetfront"
    "|invalid connection option"
)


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
    outcome, pause, complaint = UploadOutcome(), _FIRST_PAUSE_S, None
    progressed = reported = time.monotonic()
    while True:
        try:
            for left in _in_time(_copy(places, url, outcome, with_log, follow), silence_s):
                progressed, pause, complaint = time.monotonic(), _FIRST_PAUSE_S, None
                if left is not None and progressed - reported > _REPORT_S:
                    reported = progressed
                    say(describe(outcome.sent) + f"; {left:,} records to go" * with_log)
            return outcome
        except StorageError as error:
            cause = str(error)
            if not cause.startswith("PostgreSQL") or _HOPELESS.search(cause):
                raise
            if not follow and time.monotonic() - progressed > patience_s:
                raise StorageError(f"gave up after {patience_s:g} s; run this again to go on ({cause})") from None
            if complaint is None:
                outcome.breaks += 1
                say(complaint := f"trying again, after: {cause}")
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE_S)


def describe(sent: Sent) -> str:
    return f"sent {sent.results:,} results and {sent.records:,} records, {sent.bytes / 1e6:,.1f} MB"


def _copy(places: list[Path], url: str, outcome: UploadOutcome, with_log: bool, follow: bool) -> Iterator[int | None]:
    """Over one connection: yield the records that are left after each batch, and None while there is no news."""
    with ExitStack() as stack:
        raw, results = (stack.enter_context(Database(place)) if place.is_file() else None for place in places)
        copier = Copier(raw, results, stack.enter_context(Database(url, create=True)), outcome.sent)
        outcome.forked = copier.forked
        while True:
            for _ in copier.steps(with_log):
                yield copier.records_left()
            if not follow:
                return
            yield None
            time.sleep(_FOLLOW_S)


def _in_time(steps: Iterator[int | None], silence_s: float) -> Iterator[int | None]:
    """Take each step in a thread that can be left behind.

    Through a tunnel, TCP's own deadlines never fire: its near end keeps answering after the far end has gone.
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
