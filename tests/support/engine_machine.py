"""A Hypothesis state machine on the real engine and log: commands, faults, clock steps and restarts at any moment."""

import asyncio
import shutil
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from acquisition.engine.facade import Engine
from acquisition.engine.states import LATCHED, TABLE, State
from storage.db.database import RAW, Database
from storage.db.log import Log
from survey_model.clock import SharedClock
from survey_model.config import Config
from survey_model.errors import StorageError, WetfrontError
from survey_model.plan import make_plan
from survey_model.records import Kind
from tests.support.engine import emergency_stop
from tests.support.instant_rig import Controller, Hardware, Radar
from tests.support.station import COP, small_plan, small_rig
from tests.support.waiting import until

OUTPUTS = {"irrigation": {"device": "gantry"}, "mist": {"device": "gantry", "channel": "mist"}}
RIG = small_rig(
    axes={name: axis.model_dump() | {"encoder": None} for name, axis in small_rig().axes.items()}, outputs=OUTPUTS
)
MAY_MOVE = {State.MOVING, State.RUNNING, State.PAUSING}
MAY_BRAKE = {State.STOPPING, *LATCHED}
"""A call that was already on its way to the controller may arrive in these. The gantry must then come to rest."""
MOST_OPEN_S = 120

seen = Counter()
"""Steps, and the states in which they began, over all runs of the machine."""


class EngineMachine(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.stack, self.folder = ExitStack(), Path(tempfile.mkdtemp())
        self.stack.callback(shutil.rmtree, self.folder, ignore_errors=True)
        self.clock = self.stack.enter_context(closing(SharedClock.create(self.folder / "clock")))
        self.database = self.stack.enter_context(Database(self.folder / RAW, create=True))
        devices = {"gantry": {"driver": "grbl"}, "radar": {"driver": "spidar"}}  # never made: the rig's own stand in
        storage = {"warn_free_mb": 20, "stop_free_mb": 10}
        self.config = Config(site="test", data=self.folder, rig=RIG, devices=devices, storage=storage)
        self.hardware, self.log = Hardware(RIG, self.clock, self.on_start), Log(self.database)
        self.stack.enter_context(mock.patch("acquisition.devices.connections._LONGEST_PAUSE_S", 5.0))
        self.stack.enter_context(mock.patch("acquisition.devices.connections._FIRST_PAUSE_S", 0.002))
        self.stack.enter_context(mock.patch("acquisition.engine.log_writer._RESERVE_BYTES", 1))
        self.stack.enter_context(mock.patch("drivers.registry.create", lambda name, *_: self.drivers[name]))
        self.violations, self.moves, self.changes = [], [], []
        self.asked = False
        """Whether the operator's last word lets the gantry move: a start, a resume or a move, with no latch since."""
        self.watered = False
        self.open()

    def open(self):
        self.drivers = {"gantry": Controller("gantry", self.hardware), "radar": Radar("radar", self.hardware)}
        self.engine = Engine(self.config, Log(self.database), self.clock, SimpleNamespace(offer=id))
        core, tell = self.engine.core, self.engine.core.machine._on_change

        def on_change(was):
            tell(was)
            if core.run_task and not self.drivers["gantry"].crashed:
                self.changes.append((core.run_task.context.run.id, was, core.machine.state))
            if core.machine.state not in {to for ways in TABLE.values() for start, to in ways.items() if start == was}:
                self.violations.append(f"the table has no way from {was} to {core.machine.state}")

        core.machine._on_change = on_change
        self.engine.open()

    def teardown(self):
        self.hardware.plugged = True
        self.engine.close()
        for move in self.moves:
            move.join()
        self.stack.close()

    def on_start(self, what):
        state = self.engine.core.machine.state
        if what == "opening":
            if not self.watered:
                self.violations.append(f"an output opened in {state}, and nobody had asked for water")
        elif what == "a second move" or not self.asked or state not in MAY_MOVE | MAY_BRAKE:
            self.violations.append(f"{what} began in {state}; asked: {self.asked}")

    def command(self, function, *arguments):
        """Return whether it was accepted."""
        try:
            function(*arguments)
        except WetfrontError:
            return False
        return True

    def permit(self, function, *arguments, water=False):
        before = self.asked, self.watered
        self.asked, self.watered = True, self.watered or water
        if not self.command(function, *arguments):
            self.asked, self.watered = before

    def state(self):
        return self.engine.status()["state"]

    @rule(resuming=st.booleans(), interval_s=st.sampled_from([None, 600]), on_pause=st.sampled_from(["keep", "close"]))
    def start(self, resuming, interval_s, on_pause):
        plan = small_plan(
            profiles=[COP | {"end_m": [0.5, 0.32]}],
            radar={"window_ns": 2},
            schedule={"cycles": 30, "interval_s": interval_s},
            actions=[{"at_s": 0, "output": "irrigation", "on": True}],
            water={"on_pause": on_pause, "max_open_s": MOST_OPEN_S},
            recovery={"resume_after_restart": resuming},
        )
        self.permit(self.engine.start, make_plan(plan), water=True)

    @initialize()
    def begin(self):
        self.put_all_right_and_go_on()

    @rule()
    def put_all_right_and_go_on(self):
        """Without this, most steps would find the engine latched or idle."""
        self.hardware.plugged = True
        self.clear()
        self.resume()
        self.start(True, None, "keep")

    @rule()
    def pause(self):
        self.command(self.engine.pause)

    @rule()
    def resume(self):
        self.permit(self.engine.resume, water=True)

    @rule()
    def stop(self):
        if self.command(self.engine.stop):
            self.asked = False

    @rule()
    def emergency_stop(self):
        emergency_stop(self.engine)
        self.watered = False
        reached = not self.engine.status()["stop_not_delivered"]
        assert not (reached and any(self.hardware.outputs.values())), "an output is open, and the status doesn't say so"
        assert not (reached and self.hardware.moving)

    @rule()
    def clear(self):
        self.asked &= not self.command(self.engine.clear) or self.state() not in ("idle", "paused")

    @rule(output=st.sampled_from(list(OUTPUTS)), on=st.booleans())
    def switch(self, output, on):
        before, self.watered = self.watered, self.watered or on
        if not self.command(self.engine.switch, output, on):
            self.watered = before
        elif not on:
            assert not self.engine.status()["outputs_wanted"][output] or self.engine.core.run_task

    @rule(home=st.booleans())
    def move_by_hand(self, home):
        """It is left running, so that the next steps come in mid-move."""
        engine = self.engine
        self.asked |= self.state() == "idle"
        order = (engine.home,) if home else (engine.jog, {"bridge": 0.4 + len(self.moves) % 2 / 10}, False)
        self.moves.append(move := threading.Thread(target=self.command, args=order))
        move.start()
        until(lambda: not move.is_alive() or self.state() == "moving")

    @rule(order=st.sampled_from(["cycle", "hold", "release"]))
    def give_an_order(self, order):
        if order == "cycle":
            self.command(self.engine.take_cycle)
        else:
            self.command(self.engine.set_pace, "hold" if order == "hold" else None, None)

    @rule()
    def hit_a_limit_switch(self):
        with self.hardware.lock:
            noticed = self.drivers["gantry"].connected and self.hardware.plugged and not self.hardware.alarm
            self.hardware.reset("alarm 1")
        if noticed and self.engine.status()["devices"]["gantry"]["ok"]:
            self.engine.loop.run(self._look_at_the_rig())
            until(lambda: self.state() in LATCHED or not self.hardware.alarm, "a fault")

    @rule()
    def pull_or_plug_the_cable(self):
        self.hardware.plugged = not self.hardware.plugged

    @rule()
    def reset_the_controller(self):
        with self.hardware.lock:
            self.hardware.reset(self.hardware.alarm)

    @rule(seconds=st.sampled_from([-3600, -90, 45, 700]))
    def step_the_clock(self, seconds):
        self.clock.step(seconds)

    @rule(real_s=st.sampled_from([0.002, 0.015, 0.04]))
    def let_it_run(self, real_s):
        """The time only varies the moment of the next step. No check depends on it."""
        time.sleep(real_s)

    @rule(crash=st.booleans(), step_s=st.sampled_from([0, 0, -3600, 50]), just_paused=st.booleans())
    def restart(self, crash, step_s, just_paused):
        engine = self.engine
        if just_paused:
            self.pause()
        before = engine.loop.call(lambda: self._freeze(crash))
        with suppress(WetfrontError):
            engine.close()
        for move in self.moves:
            move.join()
        self.hardware.held = self.hardware.held or crash  # a dead daemon's last move just ends
        self.clock.step(step_s)
        # After a restart, the operator's last pause, stop or emergency stop must still be in force.
        self.asked = self.watered = before["state"] == "running" and before["resuming"]
        self.open()
        after = self.engine.status()
        if before["state"] in LATCHED:
            assert after["state"] in LATCHED
        elif not self.asked:
            assert after["state"] != "running" and not (self.hardware.plugged and any(self.hardware.outputs.values()))
        elif after["state"] == "idle" and after["run"]["state"] == "interrupted":
            assert any(alert["event"] == "not_resumed" for alert in list(self.engine.alerts.recent))
        if crash:
            self.changes = []

    def _freeze(self, crash):
        """On the loop. A crash keeps what has reached the disk, and nothing of what the engine does from now on."""
        core = self.engine.core
        state = {
            "state": core.machine.state,
            "resuming": bool(core.run_task and core.run.plan.recovery.resume_after_restart),
        }
        if crash:
            core.log_writer.flush()
            core.latch._writer.submit(lambda: None).result()
            core.log.append_rows = core.latch._write = lambda *_: None
            for driver in self.drivers.values():
                driver.crashed = True
        return state

    async def _look_at_the_rig(self):
        """As the rig check does four times a second, so that the steps needn't wait for it."""
        core = self.engine.core
        if core.machine.state in (State.IDLE, State.PAUSED) and (
            fault := await core.worker.do(lambda _: core.rig_devices.probe())
        ):
            core.fault(fault)
        core.machine.wake()

    @invariant()
    def nothing_happens_unasked(self):
        seen.update(["steps", self.state()])
        assert not self.violations

    @invariant()
    def there_is_one_activity_at_most_and_the_state_shows_it(self):
        def look():
            return sum(
                task.get_name() == "the activity" for task in asyncio.all_tasks()
            ), self.engine.core.machine.state

        activities, state = self.engine.loop.call(look)
        assert activities <= 1 and (state in LATCHED or activities == (state != State.IDLE))

    @invariant()
    def the_rig_rests_and_is_dry_unless_the_state_explains_it(self):
        def explained():
            status = self.engine.status()
            wanted = {OUTPUTS[name].get("channel", "flood") for name, on in status["outputs_wanted"].items() if on}
            allowed = set() if status["state"] in LATCHED else wanted
            dry = not {channel for channel, on in self.hardware.outputs.items() if on} - allowed
            still = not self.hardware.moving or status["state"] in MAY_MOVE
            return not self.hardware.plugged or (dry and still)

        until(explained, "the rig to follow the state")

    @invariant()
    def every_change_of_state_in_a_run_is_logged(self):
        changes, self.changes = self.changes[:], self.changes[len(self.changes) :]
        with suppress(StorageError):
            self.engine.log_writer.flush()
        for run in {run for run, *_ in changes}:
            events = [event.body for event in self.log.read(run, kind=Kind.EVENT, label="state")]
            logged = [(event["was"], event["state"]) for event in events]
            assert all((was, state) in logged for changed, was, state in changes if changed == run)
            for earlier, later in pairwise(events):
                assert later["was"] in (earlier["state"], "idle"), "a change is missing between two that were logged"
