"""A whole installation in real processes: the simulator, and `wetfront serve` with its broker and processor."""

import json
import re
import signal
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager

import httpx
import psutil
import tomli_w

from hil_sim.launch import Simulator
from hil_sim.spec import SimSpec
from storage.db.database import RAW, RESULTS, Database
from storage.db.log import Log
from storage.db.results import ResultStore
from survey_model.clock import SharedClock
from survey_model.records import Kind
from survey_model.rig import gantry_rig
from tests.support.waiting import until

CMP = {"name": "CMP", "kind": "cmp", "midpoint_m": [0.5, 0.6], "offsets_m": [0.16, 1.0], "step_m": 0.02}
COP = {"name": "COP", "kind": "cop", "start_m": [0.5, 0.3], "end_m": [0.5, 0.9], "offset_m": 0.16, "step_m": 0.02}
STATIONS = {"CMP": 43, "COP": 31}
TIMELAPSE = {"method": "timelapse", "reflector_depth_m": 0.6, "relation": "ferre"}
_LEAKED_TASK = re.compile(r".*(?:Task was destroyed but it is pending|coroutine .* was never awaited).*")


def small_rig(**changes):
    return gantry_rig((0.3, 0.7), (0.0, 1.2), **{"radar_lag_s": 0.012} | changes)


def small_plan(cycles=2, **changes):
    return {"profiles": [CMP, COP], "schedule": {"cycles": cycles}, "analysis": {"method": "none"}} | changes


@contextmanager
def station(folder, speed=5, sim=None, arguments=(), **config):
    """Yield a started `Station`. `sim` has SimSpec's fields, and the rest are keys of the configuration."""
    folder.mkdir(parents=True, exist_ok=True)
    spec = SimSpec.model_validate({"rig": small_rig()} | (sim or {}))
    with ExitStack() as stack:
        clock = stack.enter_context(closing(SharedClock.create(folder / "clock", speed)))
        simulator = stack.enter_context(Simulator.start(spec, clock.path, folder))
        content = {
            "site": "test",
            "data": "data",
            "simulated_clock": str(clock.path),
            "rig": spec.rig.model_dump(mode="json", exclude_none=True),
            "devices": {name: device.model_dump(mode="json") for name, device in simulator.devices.items()},
            "http": {"port": 0},
            "mqtt": {"port": 0},
            "storage": {"warn_free_mb": 20, "stop_free_mb": 10},
        }
        (folder / "config.toml").write_text(tomli_w.dumps(content | config), encoding="utf-8")
        made = stack.enter_context(closing(Station(folder, clock, simulator.control, arguments)))
        made.data = folder / config.get("data", "data")
        made.serve()
        yield made
        leaks = _LEAKED_TASK.findall(made.output())
        assert not leaks, f"the daemon or one of its children leaked an asyncio task: {leaks}"


class Station:
    def __init__(self, folder, clock, sim, arguments=()):
        self.folder, self.clock, self.sim, self.arguments = folder, clock, sim, arguments
        self.config, self.data = folder / "config.toml", folder / "data"
        self.process = self.http = self.url = self.mqtt_url = None
        self.client_options = {}
        self._databases = ExitStack()
        self.log = self.results = None

    def serve(self):
        """Start the daemon, for the first time or after `kill`."""
        command = [sys.executable, "-P", "-m", "wetfront", "serve", str(self.config), *self.arguments]
        with (self.folder / "daemon.log").open("ab") as errors:
            self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True)
        lines = [self.process.stdout.readline() for _ in range(2)]
        assert all(lines), self.output()
        self.url, self.mqtt_url = (line.split()[-1] for line in lines)
        self.connect()
        if self.log is None:
            self.log = Log(self._databases.enter_context(Database(self.data / RAW)))
            self.results = ResultStore(self._databases.enter_context(Database(self.data / RESULTS)))

    def connect(self, **options):
        """Make the HTTP client anew, with these options of httpx from now on."""
        self.client_options |= options
        if self.http:
            self.http.close()
        self.http = httpx.Client(base_url=f"{self.url}api/v1", timeout=120, trust_env=False, **self.client_options)

    def kill(self, how=None):
        self.process.send_signal(how) if how else self.process.kill()
        code = self.process.wait(120)
        self.process.stdout.close()
        return code

    def kill_all(self):
        """Kill the daemon and its children, and close the databases as a crash would: with no checkpoint."""
        children = psutil.Process(self.process.pid).children()
        self.kill()
        for child in children:
            child.kill()
        until(lambda: not any(child.is_running() and child.status() != psutil.STATUS_ZOMBIE for child in children))
        self._databases.close()
        self.log = self.results = None

    def checkpoint(self):
        """Move the log's records so far from the write-ahead log to the main file."""
        with closing(sqlite3.connect(self.data / RAW, timeout=60)) as connection:
            until(lambda: connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0] == 0)

    def close(self):
        if self.process and self.process.poll() is None:
            self.kill(signal.SIGTERM)
        if self.process:
            self.process.stdout.close()
        if self.http:
            self.http.close()
        self._databases.close()
        print(self.output(), file=sys.stderr)  # pytest shows it if the test fails

    def output(self):
        return (self.folder / "daemon.log").read_text(encoding="utf-8", errors="replace")

    def get(self, route, **parameters):
        reply = self.http.get(route, params=parameters)
        assert reply.is_success, reply.text
        return reply.json()

    def post(self, route, body=None):
        reply = self.http.post(route, content=json.dumps(body) if body is not None else None)
        assert reply.is_success, reply.text
        return reply.json()

    def status(self):
        return self.get("/status")

    def memory_mb(self):
        status = self.status()
        pids = {"daemon": self.process.pid, "processor": status["processor"]["pid"], "broker": status["broker"]["pid"]}
        return {name: psutil.Process(pid).memory_info().rss / 1e6 for name, pid in pids.items()}

    def start(self, plan):
        return self.post("/runs", plan)["id"]

    def await_status(self, condition, what="a status"):
        def look():
            status = self.status()
            return status if condition(status) else None

        return until(look, what)

    def await_state(self, state):
        return self.await_status(lambda status: status["state"] == state, f"the state {state}")

    def await_traces(self, more=1):
        """Wait until this many more traces are committed."""
        goal = self.status()["traces"] + more
        return self.await_status(lambda status: status["traces"] >= goal, "more traces")

    def await_processed(self, run):
        """Return the run's latest analysis, once it is finished."""
        return until(
            lambda: (last := self.get(f"/runs/{run}/analyses")["analyses"][-1])["finished"] and last, "results"
        )

    def records(self, run, **match):
        return list(self.log.read(run, **match))

    def events(self, run, name):
        return self.records(run, kind=Kind.EVENT, label=name)

    def ends(self, run, outcome=None):
        return self.records(run, kind=Kind.ATTEMPT_END, label=outcome)


def all_connected(status):
    return all(device["ok"] for device in status["devices"].values())
