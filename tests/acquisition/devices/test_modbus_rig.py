"""A run with a Modbus relay as its valve, and a Modbus balance under its drain."""

import csv

import pytest

from survey_model.records import Kind
from tests.support.engine import emergency_stop, engine_bench
from tests.support.modbus import INPUT, WRITE_COIL, modbus_units
from tests.support.station import TIMELAPSE, small_plan, small_rig
from tests.support.waiting import until
from wetfront import analyse

BUS = {
    "driver": "modbus",
    "timeout_s": 5,
    "interval_s": 1,
    "relays": {"valve": {"unit_id": 4, "coil": 0}},
    "registers": [
        {"sensor": "bucket", "quantity": "drain_kg", "table": "input", "address": 0, "type": "int32", "scale": 0.001}
    ],
}


@pytest.fixture
def units():
    with modbus_units() as units:
        yield units


@pytest.fixture
def bench(units, tmp_path):
    rig = small_rig(outputs={"irrigation": {"device": "bus", "channel": "valve"}})
    with engine_bench(tmp_path, rig=rig, wires=lambda devices: devices | {"bus": BUS | units.settings}) as bench:
        yield bench


def test_the_valve_survives_a_restart_of_its_board_and_the_drain_reaches_the_water_balance(units, bench, tmp_path):
    def await_weight(kg):
        units.put(1, INPUT, 0, [0, round(1000 * kg)])
        until(lambda: kg in [record.body["value"] for record in bench.records(kind=Kind.READING)], "the reading")

    def await_passes(count):
        until(lambda: len(bench.records(kind=Kind.ATTEMPT_END, label="complete")) == count, "a cycle")

    units.put(1, INPUT, 0, [0, 1000])
    analysis = TIMELAPSE | {"irrigation_mm_min": 1, "drained_area_m2": 2}
    bench.start(small_plan(schedule={"cycles": 2, "on_demand": True}, analysis=analysis))
    await_weight(1)
    bench.engine.take_cycle()
    await_passes(2)
    bench.engine.switch("irrigation", True)
    until(lambda: bench.events("output"), "the valve to open")
    units.put(4, WRITE_COIL, 0, [False])
    until(lambda: len(bench.events("output")) == 3, "the valve to open again")
    assert units.coil(4, 0) and bench.alerts("irrigation_disturbed")
    await_weight(4)
    bench.engine.take_cycle()
    bench.await_state("idle")
    assert not units.coil(4, 0)

    analyse("timelapse", tmp_path, out=tmp_path / "out", figures=False)
    with (tmp_path / "out/water_balance.csv").open(encoding="utf-8") as file:
        *_, last = csv.DictReader(file)
    assert float(last["drained_mm"]) == pytest.approx(1.5) and float(last["applied_mm"]) > 0


def test_the_valve_is_unknown_while_its_link_is_lost_and_an_emergency_stop_closes_it(units, bench):
    bench.engine.switch("irrigation", True)
    until(lambda: units.coil(4, 0), "the valve to open")
    units.unplug()
    until(lambda: bench.engine.status()["outputs"]["irrigation"] is None, "the loss to be noticed")
    units.plug_in()
    until(lambda: bench.engine.status()["outputs"]["irrigation"], "the valve to open again")
    emergency_stop(bench.engine)
    assert not units.coil(4, 0)
