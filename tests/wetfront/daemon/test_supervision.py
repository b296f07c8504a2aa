"""What systemd and Prometheus are told."""

import logging
import signal
import socket
import tempfile
import threading
from contextlib import ExitStack
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from survey_model.clock import Clock
from survey_model.config import Config
from tests.support.engine import blocked
from tests.support.station import small_plan, station
from tests.support.waiting import until
from wetfront.daemon.services import Daemon
from wetfront.daemon.serving import claim_port, web_server
from wetfront.daemon.systemd import watchdog
from wetfront.server.metrics import METRICS

WATCH = "a-token-to-watch-with"


@pytest.fixture
def systemd(monkeypatch):
    """Systemd's end of the socket, in a folder whose path is short enough for one."""
    if not hasattr(socket, "AF_UNIX"):
        pytest.skip("this system has no Unix sockets")
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.bind(str(Path(folder, "notify")))
        channel.settimeout(120)
        monkeypatch.setenv("NOTIFY_SOCKET", channel.getsockname())
        monkeypatch.setenv("WATCHDOG_USEC", "200000")
        received = []

        def listen():
            while received[-1:] != ["STOPPING=1"]:
                received.append(channel.recv(4096).decode())

        threading.Thread(target=listen, daemon=True).start()
        yield received


def test_a_real_daemon_reports_to_systemd_and_to_prometheus(systemd, tmp_path, postgres_url):
    access = {"watch_token": WATCH, "operate_token": WATCH[::-1]}
    storage = {"postgres_url": postgres_url, "copy_to": "second disk", "warn_free_mb": 20, "stop_free_mb": 10}
    with station(tmp_path, access=access, storage=storage) as site:
        assert site.http.get("/metrics").status_code == 401
        site.connect(headers={"authorization": f"Bearer {WATCH[::-1]}"})
        site.start(small_plan() | {"schedule": {"cycles": 2, "interval_s": 3600}})
        site.await_status(lambda now: now["run"]["cycle"] == 0 and now["traces"] and now["run"]["next_cycle_s"])
        site.await_status(lambda now: now["processor"]["online"])
        site.connect(headers={"authorization": f"Bearer {WATCH}"})
        traces, text = site.status()["traces"], site.http.get("/metrics").text
        until(lambda: f"WATCHDOG=1\nSTATUS=running, {site.status()['traces']:,} traces" in systemd, "a pet")
        assert site.kill(signal.SIGTERM) == 0
    until(lambda: systemd[-1] == "STOPPING=1")
    assert systemd[0] == "READY=1"
    samples = [one for family in text_string_to_metric_families(text) for one in family.samples]
    values = {(one.name, *(value for key, value in one.labels.items() if key != "site")): one.value for one in samples}
    assert {one.name for one in samples} == {"wetfront_state", *(metric.name for metric in METRICS)}
    assert values["wetfront_run_traces",] >= traces > 0
    assert (values["wetfront_state", "running"], values["wetfront_state", "idle"]) == (1, 0)
    assert (values["wetfront_device_up", "radar"], values["wetfront_output_on", "irrigation"]) == (1, 0)


def test_systemds_keep_alives_end_with_a_deadlock_or_a_dead_thread(systemd, tmp_path, mosquitto_url, caplog):
    parts = {"data": tmp_path, "watch": {"folder": str(tmp_path)}, "http": {"port": 0}, "mqtt": {"url": mosquitto_url}}
    config = Config.model_validate({"site": "test"} | parts)
    with ExitStack() as stack:
        daemon = stack.enter_context(Daemon(config, Clock(), with_processor=False))
        stack.enter_context(web_server(daemon, stack.enter_context(claim_port(config))))
        stack.enter_context(watchdog(daemon))
        until(lambda: "WATCHDOG=1\nSTATUS=idle, 0 traces" in systemd, "a pet")
        with blocked(daemon.engine):
            before = len(systemd)
            threading.Event().wait(0.5)  # ten keep-alive periods; the absence of a message can't be waited for
            assert len(systemd) <= before + 2
        until(lambda: len(systemd) > before + 3, "the petting to go on")
        daemon.engine.log_writer.close()
        until(lambda: systemd[-1] == "STATUS=these threads have died: log writer", "the watchdog to notice")
    assert any(record.levelno == logging.ERROR and "log writer" in record.message for record in caplog.records)
