"""Runs a daemon's web server until a signal, or its caller, ends it."""

import logging
import signal
import socket
import ssl
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager

from streaming.child import LOG_FORMAT
from streaming.ports import listen
from survey_model.config import Config
from survey_model.errors import InputError
from wetfront.daemon.services import Daemon
from wetfront.server.app import make_app
from wetfront.server.hosting import WebServer


def claim_port(config: Config) -> socket.socket:
    """Bind before any instrument is touched, so that a second daemon is refused without resetting the first's."""
    access = config.access
    if access.certificate and access.key:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(access.certificate, access.key)
        except OSError as error:
            raise InputError(f"the certificate {access.certificate} and its key can't be used: {error}") from None
    return listen(config.http.host, config.http.port, "HTTP", "choose another port")


@contextmanager
def web_server(daemon: Daemon, listener: socket.socket) -> Iterator[str]:
    """Serve from a thread, and yield the dashboard's URL."""
    with closing(WebServer(make_app(daemon), daemon.config.access, listener, websockets=True)) as server:
        try:
            yield server.url
        finally:
            daemon.engine.prepare_shutdown()  # the gantry must not wait for slow clients


def stop_signal() -> threading.Event:
    """Return an event that Ctrl-C or SIGTERM sets, in place of ending the process in mid-move."""
    stop = threading.Event()
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):  # under nohup
            signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


def start_logging() -> None:
    logging.basicConfig(level=logging.WARNING, format=LOG_FORMAT)
    logging.getLogger("acquisition.engine.alerts").setLevel(logging.INFO)
