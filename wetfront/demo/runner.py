"""Runs a demo: the simulator, the broker, the daemon and the processor together."""

import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from acquisition.engine.states import LATCHED
from acquisition.schedule.radar_readings import RADAR_SENSOR
from hil_sim.control import Control
from hil_sim.launch import Simulator
from interpretation.analysis import outputs
from interpretation.analysis.offline import run_results
from interpretation.analysis.versions import latest_request
from storage.db.database import RAW
from storage.db.recovery.opening import read_log
from storage.formats.index.index_file import load_section, read_index
from storage.formats.tables.csv_writer import write_csv
from streaming.ports import listen
from survey_model.clock import SharedClock
from survey_model.config import Config, Http, Mqtt
from survey_model.errors import DamageError, InputError, WetfrontError
from survey_model.records import FINAL_STATES, Run
from survey_model.section import Reading
from wetfront.daemon.periodic_tasks import PeriodicTasks
from wetfront.daemon.services import Daemon
from wetfront.daemon.serving import claim_port, web_server
from wetfront.demo.controller import DemoController
from wetfront.demo.operator import SimulatedOperator
from wetfront.demo.setup import DemoSetup
from wetfront.demo.tank import SITE

_TRUTH = ("theta_bulk", "storage_change_mm", "front_depth_m", "theta_wetted")
_MAX_RESTARTS = 5
_PROCESSOR_TIMEOUT_S = 30.0
_COUNT_TIMEOUT_S = 1.5


class DemoRunner:
    def __init__(self, setup: DemoSetup, data: Path, say: Callable[[str], None], stop: threading.Event) -> None:
        self._setup, self._data, self._say, self._stop = setup, data, say, stop

    def run(
        self, port: int | None, mqtt: Mqtt | None, readings: Sequence[Reading], start: bool, then_exit: bool
    ) -> None:
        setup = self._setup
        with ExitStack() as stack:
            scratch = Path(
                stack.enter_context(tempfile.TemporaryDirectory(prefix="wetfront-", ignore_cleanup_errors=True))
            )
            clock = stack.enter_context(
                closing(
                    SharedClock.create(scratch / "clock", setup.speed, setup.start_s or _after_the_last_run(self._data))
                )
            )
            simulator = stack.enter_context(Simulator.start(setup.spec, clock.path, scratch))
            config = Config(
                site=SITE,
                data=self._data,
                rig=setup.spec.rig,
                devices=simulator.devices,
                http=Http(port=_port_or_any_free(Http().port) if port is None else port),
                mqtt=mqtt or Mqtt(port=0 if port == 0 else _port_or_any_free(Mqtt().port)),
                skip_idle_s=1e9 if setup.rows else 0.0,
            )
            listener = stack.enter_context(claim_port(config))
            demo_controller = DemoController(simulator.control, clock, setup.rows, readings)
            daemon = stack.enter_context(Daemon(config, clock, demo_controller.before_attempt))
            demo_controller.engine = daemon.engine
            if any(rule.switch and rule.sensor.startswith(RADAR_SENSOR) for rule in setup.plan.rules):
                demo_controller.ruled_cycle = lambda: daemon.ruled_cycle
            if setup.spec.rig.wheel:
                operator = SimulatedOperator(daemon.engine, simulator.control, setup.answers_prompts)
                stack.enter_context(closing(PeriodicTasks())).every(
                    0.02, "the simulated operator", operator.follow_prompt
                )
            text = self._save_plan()
            if daemon.engine.core.machine.state in LATCHED and not then_exit:
                self._say(
                    f"No run starts until you clear the fault or emergency stop: {daemon.engine.core.machine.cause}"
                )
                start = False
            if setup.rows:
                self._await_processor(daemon)
            # A triggered radar's passes are planned for the clock's speed, so that must not change.
            if start and setup.spec.rig.axes and setup.spec.radar == "spidar" and setup.plan.schedule.starts_at_once:
                demo_controller.speed_up_preparation()
            run = daemon.engine.start(setup.plan, text) if start else None
            url = stack.enter_context(web_server(daemon, listener))
            self._say(f"Dashboard: {url}\nMQTT: {daemon.bus.public.url}\nData: {self._data}")
            if not setup.answers_prompts:
                self._say(
                    "Answer each prompt in the dashboard. When you begin a line, the simulated operator pulls it."
                )
            if run and self._follow(daemon, run, then_exit):
                self._write_results(daemon, run, simulator.control)
            while not then_exit and not self._stop.wait(0.5):
                pass

    def _await_processor(self, daemon: Daemon) -> None:
        """Wait for the processor to subscribe. Otherwise a short replay could end before any trace went by MQTT."""
        give_up = time.monotonic() + _PROCESSOR_TIMEOUT_S
        while not daemon.status()["processor"]["online"] and time.monotonic() < give_up and not self._stop.wait(0.1):
            pass

    def _save_plan(self) -> str:
        """Save the plan where the dashboard's editor finds it. A file there may hold the user's edits, so none is replaced."""
        text = tomli_w.dumps(
            self._setup.plan.model_dump(mode="json", exclude_defaults=True, exclude_none=True) | self._explicit()
        )
        folder = self._data / "plans"
        folder.mkdir(exist_ok=True)
        paths = (folder / ("demo.toml" if number == 1 else f"demo-{number}.toml") for number in count(1))
        path = next(path for path in paths if not path.exists() or path.read_bytes() == text.encode())
        path.write_bytes(text.encode())
        if path.name != "demo.toml":
            self._say(f"{folder / 'demo.toml'} holds another plan and is kept. This run's plan is {path}")
        return text

    def _explicit(self) -> dict[str, Any]:
        """Return the keys that must be written although they have their defaults."""
        plan = self._setup.plan
        brief: dict[str, Any] = {"mode": "json", "exclude_none": True}
        profiles = [{"kind": one.kind} | one.model_dump(exclude_defaults=True, **brief) for one in plan.profiles]
        return {"profiles": profiles, "analysis": plan.analysis.model_dump(**brief)}

    def _follow(self, daemon: Daemon, run: Run, fail_on_fault: bool) -> bool:
        """Print each cycle's water content until the run is processed. Return False if told to stop before that."""
        printed: tuple[str | None, int] = (None, 0)
        while not self._stop.wait(0.1):
            analysis = latest_request(daemon.log, run)
            is_over = daemon.log.state(run.id) in (*FINAL_STATES, "interrupted") and daemon.engine.core.run_task is None
            is_done = analysis is None or daemon.results.progress(analysis.id).finished
            while analysis and (
                results := daemon.results.since(analysis.id, printed[1] * (printed[0] == analysis.id), 50, "timelapse")
            ):
                for _, result in results:
                    theta = np.asarray(result.columns["theta_bulk"], float)
                    mean = f"{np.nanmean(theta):.4f}" if np.isfinite(theta).any() else "not measured"
                    self._say(f"cycle {result.cycle:>3}  {result.profile}  water content {mean}")
                printed = (analysis.id, results[-1][0])
            if is_over and is_done:
                return True
            if fail_on_fault:
                _raise_if_stuck(daemon, run)
        return False

    def _write_results(self, daemon: Daemon, run: Run, control: Control) -> None:
        if analysis := latest_request(daemon.log, run):
            stored = daemon.results.analysis(analysis.id) or analysis
            tables = outputs.write_tables(run_results(daemon.log, run, stored, daemon.results), self._data)
            self._say(f"Results: {tables[0]}")
        ground = self._setup.spec.ground
        if ground.kind == "replay":
            self._compare(daemon, run, ground.index)
        else:
            write_csv(
                self._data / "truth.csv", ["cycle", "position_m", *_TRUTH, "profile"], _truth(daemon, run, control)
            )
        traces, give_up = daemon.log.head(run.id).traces, time.monotonic() + _COUNT_TIMEOUT_S
        while True:  # the processor publishes its counts periodically
            live, late = (daemon.status()["processor"].get(f"traces_from_{way}", 0) for way in ("mqtt", "database"))
            if live + late >= traces or time.monotonic() > give_up or self._stop.wait(0.05):
                break
        self._say(f"{traces:,} traces stored; the processor had {live:,} by MQTT and {late:,} from the database")

    def _compare(self, daemon: Daemon, run: Run, index: Path) -> None:
        rows = read_index(index)
        wrong = 0
        for section in daemon.log.sections(run.id):
            recorded = load_section(rows[self._setup.rows[section.cycle, section.profile]]).samples
            same_shape = recorded.shape == section.samples.shape
            wrong += int((recorded != section.samples).any(axis=1).sum()) if same_shape else len(recorded)
        if wrong:
            raise WetfrontError(f"{wrong} replayed traces were stored at the wrong station: try a lower --speed")


def _after_the_last_run(data: Path) -> float:
    """Return the clock's start time. An earlier demo's fast clock ran ahead, and a run can't resume before its last record."""
    if not (data / RAW).exists():
        return time.time()
    with suppress(DamageError), read_log(data) as log:
        return max([time.time(), *(log.head(run).time_s or 0.0 for run in log.run_ids()[-1:])])
    return time.time()


def _truth(daemon: Daemon, run: Run, control: Control) -> Iterator[dict[str, Any]]:
    """Yield the tank's true state at each COP trace's place and time."""
    first: dict[tuple[str, float], float] = {}
    for section in daemon.log.sections(run.id):
        if section.kind == "cop":
            truth = control.truth(section.midpoint_m[:, :2], section.time_s)
            for i, position in enumerate(section.position_m.tolist()):
                row = {name: float(truth[name][i]) for name in _TRUTH}
                row["storage_change_mm"] -= first.setdefault((section.profile, position), row["storage_change_mm"])
                yield row | {"cycle": section.cycle, "position_m": position, "profile": section.profile}


def _raise_if_stuck(daemon: Daemon, run: Run) -> None:
    """With `--exit` there is no operator to clear a fault."""
    if daemon.engine.core.machine.state == "fault" or (
        daemon.engine.core.run_task is None and daemon.log.state(run.id) == "interrupted"
    ):
        raise WetfrontError(f"the run can't go on: {daemon.engine.core.machine.cause or 'it was interrupted'}")
    if daemon.processor and daemon.processor.restarts > _MAX_RESTARTS:
        raise WetfrontError("the processor keeps failing")


def _port_or_any_free(port: int) -> int:
    try:
        listen("127.0.0.1", port, "", "").close()
    except InputError:
        return 0
    return port
