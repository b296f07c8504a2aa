"""Private PostgreSQL and Mosquitto servers on loopback, which a test may stop and start again."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import uuid
from pathlib import Path

import psycopg
import pytest

from streaming.ports import free_port
from tests.support.waiting import until

AS_ROOT = hasattr(os, "geteuid") and os.geteuid() == 0


def missing(reason):
    """Skip a test for want of something that CI always has."""
    pytest.fail(reason) if os.environ.get("CI") == "true" else pytest.skip(reason)


def find_program(name, *folders):
    found = shutil.which(name, path=os.pathsep.join([*map(str, folders), os.environ.get("PATH", "")]))
    return found or missing(f"{name} isn't installed")


def answers(port):
    try:
        socket.create_connection(("127.0.0.1", port), 1).close()
    except OSError:
        return False
    return True


class Server:
    """Its folder is outside pytest's, which the unprivileged user that a root's server runs as couldn't enter."""

    stop_signal = signal.SIGTERM

    def __init__(self):
        self.folder, self.port, self.process = Path(tempfile.mkdtemp(prefix="wetfront-test-")), free_port(), None
        self.user = {"user": "nobody"} if AS_ROOT else {}
        if AS_ROOT:
            shutil.chown(self.folder, "nobody")

    def start(self):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.process = subprocess.Popen(self.command(), cwd=self.folder, **quiet, **self.user)
        until(lambda: self.process.poll() is not None or self.is_ready(), "the server")
        assert self.process.poll() is None, f"{self.command()} ended"

    def is_ready(self):
        return answers(self.port)

    def stop(self):
        if self.process:
            self.process.terminate() if os.name == "nt" else self.process.send_signal(self.stop_signal)
            self.process.wait(60)

    def close(self):
        self.stop()
        shutil.rmtree(self.folder, ignore_errors=True)


class Postgres(Server):
    password = "a-password-for-tests"
    stop_signal = signal.SIGINT  # the fast shutdown, which doesn't wait for clients

    def __init__(self):
        debian = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
        initdb, self._postgres = (find_program(name, *debian) for name in ("initdb", "postgres"))
        super().__init__()
        command = [initdb, "-D", "data", "-U", "wetfront", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync"]
        subprocess.run(command, cwd=self.folder, check=True, capture_output=True, **self.user)
        self.start()

    def command(self):
        return [self._postgres, "-D", "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", "", "-F"]

    def is_ready(self):
        try:
            psycopg.connect(self.url("postgres")).close()
        except psycopg.OperationalError:
            return False
        return True

    def url(self, database):
        return f"postgresql://wetfront:{self.password}@127.0.0.1:{self.port}/{database}"

    def new_database(self, template="template1"):
        """`template` may be another database's URL."""
        name = f"test_{uuid.uuid4().hex}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} TEMPLATE {template.rpartition('/')[2]}")
        return self.url(name)

    def drop_database(self, url):
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"DROP DATABASE {url.rpartition('/')[2]} WITH (FORCE)")


class Mosquitto(Server):
    def __init__(self):
        self._program = find_program("mosquitto", "/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin")
        super().__init__()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        (self.folder / "mosquitto.conf").write_text(f"listener {self.port} 127.0.0.1\nallow_anonymous true\n")
        self.start()

    def command(self):
        return [self._program, "-c", "mosquitto.conf"]
