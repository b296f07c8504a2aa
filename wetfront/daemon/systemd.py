"""Notifies systemd that a service is ready, and feeds its watchdog. Without systemd it does nothing."""

import logging
import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress

from acquisition.engine.watchdogs import VITAL_TASKS
from survey_model.errors import WetfrontError
from wetfront.daemon.periodic_tasks import PeriodicTasks
from wetfront.daemon.services import Daemon

VITAL_THREADS = frozenset({"engine", "log writer", "http"})
"""Without one of these, traces are lost or nothing can stop the rig. A lost broker or server is no reason to restart."""
_KEEP_ALIVES_PER_PERIOD = 4

logger = logging.getLogger(__name__)


def watchdog(daemon: Daemon) -> AbstractContextManager[None]:
    """Enter this last, once the daemon serves."""

    def check_health() -> tuple[bool, str]:
        tasks = daemon.engine.loop.tasks
        needed = (*VITAL_TASKS, *(f"connection to {device}" for device in daemon.config.devices))
        if dead := VITAL_THREADS - {thread.name for thread in threading.enumerate()}:
            return False, f"these threads have died: {', '.join(sorted(dead))}"
        if ended := {name for name in needed if name in tasks and tasks[name].done()}:
            return False, f"these tasks have died: {', '.join(sorted(ended))}"
        try:
            status = daemon.status()  # runs on the engine's loop, so a blocked loop also stops the keep-alives
        except WetfrontError as error:
            return True, str(error)
        return True, f"{status['state']}, {status['traces']:,} traces"

    return supervised(check_health)


@contextmanager
def supervised(check_health: Callable[[], tuple[bool, str]]) -> Iterator[None]:
    """`check_health` returns whether the service is healthy, and a line for `systemctl status`."""

    def send_keep_alive() -> None:
        is_healthy, line = check_health()
        if not is_healthy:
            logger.error("no keep-alive is sent to systemd's watchdog: %s", line)
        notify("WATCHDOG=1\n" * is_healthy + f"STATUS={' '.join(line.split())}")

    with closing(PeriodicTasks()) as periodic:
        notify("READY=1")
        period_us = os.environ.get("WATCHDOG_USEC", "")
        if period_us.isdecimal() and int(period_us) and os.environ.get("WATCHDOG_PID", "") in ("", str(os.getpid())):
            periodic.every(int(period_us) / 1e6 / _KEEP_ALIVES_PER_PERIOD, "the watchdog", send_keep_alive)
        try:
            yield
        finally:
            notify("STOPPING=1")


def notify(message: str) -> None:
    """The protocol of sd_notify(3): a datagram to a Unix socket, where `@` starts an abstract name."""
    address = os.environ.get("NOTIFY_SOCKET")
    if address and hasattr(socket, "AF_UNIX"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.settimeout(1.0)
            channel.sendto(message.encode(errors="replace"), "\0" + address[1:] if address[0] == "@" else address)
