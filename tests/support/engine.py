"""The engine in the test's own process, on a simulator in another."""

import threading
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

from acquisition.engine.facade import Engine
from storage.db.database import RAW, Database
from storage.db.log import Log
from survey_model.config import Config
from survey_model.plan import make_plan
from survey_model.records import Kind
from tests.support.simulator import workbench
from tests.support.station import small_rig
from tests.support.waiting import until


class Bench(SimpleNamespace):
    def open(self):
        self.engine = Engine(self.config, self.log, self.clock, self.publisher or SimpleNamespace(offer=id))
        self.engine.open()

    def alerts(self, name):
        return [alert["message"] for alert in list(self.engine.alerts.recent) if alert["event"] == name]

    def start(self, plan):
        self.run = self.engine.start(make_plan(plan)).id

    def await_state(self, state):
        until(lambda: self.engine.core.machine.state in (state, "fault"), f"the state {state}")
        assert self.engine.core.machine.state == state, self.engine.core.machine.cause

    def survey(self, plan):
        """Run a plan to its end, and return its sections."""
        self.start(plan)
        self.await_state("idle")
        return list(self.log.sections(self.run))

    def records(self, **match):
        return list(self.log.read(self.run, **match))

    def events(self, name):
        return self.records(kind=Kind.EVENT, label=name)


@contextmanager
def blocked(engine):
    """Keep the engine's loop from running."""
    entered, released = threading.Event(), threading.Event()
    engine.loop.post(lambda: entered.set() or released.wait())
    entered.wait()
    try:
        yield
    finally:
        released.set()


@contextmanager
def engine_bench(folder, speed=5, publisher=None, rig=None, site="test", wires=lambda devices: devices, **sim):
    with ExitStack() as stack:
        world = stack.enter_context(workbench(speed, rig=rig or small_rig(), **sim))
        storage = {"warn_free_mb": 20, "stop_free_mb": 10}
        config = Config(site=site, data=folder, rig=world.spec.rig, devices=wires(world.devices), storage=storage)
        log = Log(stack.enter_context(Database(folder / RAW, create=True)))
        bench = Bench(log=log, sim=world.control, clock=world.clock, config=config, publisher=publisher)
        bench.open()
        stack.callback(lambda: bench.engine.close())
        yield bench


def emergency_stop(engine):
    """As the REST route does it."""
    engine.hold()
    engine.await_hold()
