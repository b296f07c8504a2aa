"""Child processes that are restarted when they die, and that end when their parent does."""

import json
import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from tenacity import Retrying, retry_if_result, sleep_using_event, wait_exponential

LOG_FORMAT = "%(asctime)s %(levelname)s %(message)s"
_FIRST_PAUSE_S = 0.1
_LONGEST_PAUSE_S = 30.0
_STABLE_S = 10.0
"""A child that has run for this long is restarted with no back-off."""
_GRACE_S = 3.0


class ChildProcess:
    """Runs `python -P -m MODULE`. Its settings go by standard input, which other users can't read as they can arguments."""

    def __init__(
        self,
        module: str,
        settings: dict[str, Any],
        on_death: Callable[[int], None],
        on_line: Callable[[bytes], object] = len,
    ) -> None:
        self._module, self._settings, self._on_death = module, settings, on_death
        self._on_line = on_line
        self.restarts = 0
        self._closing = threading.Event()
        self._lock = threading.Lock()
        self._process = self._spawn()
        self._thread = threading.Thread(target=self._supervise, name=module, daemon=True)
        self._thread.start()

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process.returncode is None else None

    def close(self, timeout_s: float = 5.0) -> None:
        with self._lock:
            self._closing.set()
            self._close_stdin()
        self._thread.join(timeout_s)
        self._process.kill()
        self._thread.join()

    def _spawn(self) -> "subprocess.Popen[bytes]":
        # In its own process group a child doesn't get the terminal's Ctrl-C, and runs until the daemon has flushed.
        group: dict[str, Any] = {"start_new_session": True}
        if sys.platform == "win32":
            group = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        command = [sys.executable, "-P", "-m", self._module]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **group)
        assert process.stdin is not None
        with suppress(OSError):
            process.stdin.write(json.dumps(self._settings).encode() + b"\n")
            process.stdin.flush()
        return process

    def _close_stdin(self) -> None:
        with suppress(OSError):
            if self._process.stdin:
                self._process.stdin.close()

    def _supervise(self) -> None:
        run_with_back_off = Retrying(
            retry=retry_if_result(lambda ran_s: ran_s < _STABLE_S and not self._closing.is_set()),
            wait=wait_exponential(2 * _FIRST_PAUSE_S, _LONGEST_PAUSE_S),
            sleep=sleep_using_event(self._closing),
        )
        while True:
            run_with_back_off(self._run_once)
            if self._closing.wait(_FIRST_PAUSE_S):
                return

    def _run_once(self) -> float:
        """Restart the child if it has ended, wait for its end, and return for how many seconds it ran."""
        with self._lock:
            if self._process.returncode is not None:
                if self._closing.is_set():
                    return 0.0
                self._process = self._spawn()
                self.restarts += 1
        began = time.monotonic()
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in lines:
                self._on_line(line)
        code = self._process.wait()
        self._close_stdin()
        if not self._closing.is_set():
            self._on_death(code)
        return time.monotonic() - began


def connect_to_parent() -> tuple[dict[str, Any], threading.Event]:
    """In a child: return its settings, and an event that is set when the parent has gone or wants it to end."""
    logging.basicConfig(level=logging.WARNING, format=LOG_FORMAT)
    line = sys.stdin.buffer.readline()
    if not line:
        exit_child(0)
    gone = threading.Event()
    # On Windows, a read that is pending on standard input itself would block the loading of compiled modules.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def listen() -> None:
        while os.read(pipe, 1):
            pass
        gone.set()
        time.sleep(_GRACE_S)  # even a busy child must release its ports and locks for the next daemon
        exit_child(0)

    threading.Thread(target=listen, daemon=True).start()
    return json.loads(line), gone


def exit_child(code: int) -> NoReturn:
    """End a child at once. It has nothing to save, and its libraries' threads may be slow to stop."""
    sys.stderr.flush()
    os._exit(code)
