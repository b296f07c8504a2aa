"""The Modbus driver against pymodbus's own server."""

import asyncio
import os
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest
from pymodbus.constants import ExcCodes

from drivers.registry import create
from survey_model.clock import Clock
from survey_model.config import Config
from survey_model.errors import DeviceError, InputError, LinkError
from survey_model.rig import DeviceConfig
from tests.docs.manual import ROOT, blocks
from tests.support.modbus import COILS, HOLDING, INPUT, WRITE_COIL, modbus_units
from tests.support.waiting import until
from wetfront.commissioning.doctor import examine
from wetfront.conformance import check

RELAYS = {"valve": {"unit_id": 4, "coil": 2}, "pump": {"unit_id": 3, "coil": 0}}
SHORT_S = 0.4
"""The timeout in tests that wait for one."""
needs_pty = pytest.mark.skipif(not hasattr(os, "openpty"), reason="this system has no pseudo-terminals")


def register(sensor, address=0, **more):
    return {"sensor": sensor, "quantity": "drain_kg", "address": address, "type": "uint16"} | more


def driver(**settings):
    return create("bus", DeviceConfig(driver="modbus", **{"timeout_s": 5} | settings), Clock())


@contextmanager
def opened(units, **settings):
    with closing(driver(**units.settings, **settings)) as device:
        device.open()
        yield device


def values(device):
    return [reading.value for reading in device.read_sensors()]


def changes(device):
    return [(change.channel, change.on, change.cause) for change in device.output_changes()]


@pytest.fixture(params=["tcp", pytest.param("rtu", marks=needs_pty)])
def units(request):
    with modbus_units(request.param) as units:
        yield units


@pytest.fixture
def tcp_units():
    with modbus_units() as units:
        yield units


def test_it_passes_the_conformance_suite(units):
    settings = units.settings | {"registers": [register("a")], "relays": RELAYS, "timeout_s": 5}
    outcomes = check("modbus", settings, output="valve")
    assert [(one.rule, one.detail) for one in outcomes if one.verdict == "failed"] == []
    assert sum(one.verdict == "passed" for one in outcomes) == 6


def test_each_type_word_order_scale_and_marker_is_decoded(units):
    cases = [
        ({"type": "int16"}, [0xFF38], -200),
        ({"type": "uint16", "scale": 0.5, "offset": -40}, [0xFF38], 32_628),
        ({"type": "int32"}, [0xFFFE, 0x7960], -100_000),
        ({"type": "uint32", "word_order": "low_first"}, [0x5E00, 0xB2D0], 3_000_000_000),
        ({"type": "float32"}, [0x4148, 0x0000], 12.5),
        ({"type": "float32", "word_order": "low_first"}, [0x0000, 0xC148], -12.5),
        ({"type": "float32"}, [0x7FC0, 0x0000], None),
        ({"type": "float32", "invalid": [-999.9]}, [0xC479, 0xF99A], None),
        ({"type": "int16", "invalid": [0x8000], "scale": 0.1}, [0x8000], None),
        ({"type": "uint32", "invalid": [-1]}, [0xFFFF, 0xFFFF], None),
        ({"type": "int16", "invalid": [0x7FFF]}, [0x7FFE], 32_766),
    ]
    for index, (_, words, _) in enumerate(cases):
        units.put(1, HOLDING, 2 * index, words)
    registers = [register(f"s{index}", 2 * index, **keys) for index, (keys, _, _) in enumerate(cases)]
    with opened(units, registers=registers) as device:
        found = [(reading.value, reading.flags) for reading in device.read_sensors()]
    assert found == [(value, ("missing",) * (value is None)) for *_, value in cases]


def test_units_and_tables_are_kept_apart_and_a_probe_has_its_place_and_flags(units):
    for unit_id, table, words in ((1, HOLDING, [7]), (1, INPUT, [8]), (2, HOLDING, [250, 0xFFEC])):
        units.put(unit_id, table, 0, words)
    probe = {"unit_id": 2, "type": "int16", "x_m": 1.0, "y_m": 2.0, "depth_m": 0.1}
    registers = [
        register("a"),
        register("b", table="input"),
        register("probe", 0, quantity="theta", scale=0.001, **probe),
        register("probe", 1, quantity="temperature_c", scale=0.1, **probe),
    ]
    with opened(units, registers=registers) as device:
        readings = device.read_sensors()
    assert [reading.value for reading in readings] == [7, 8, 0.25, -2]
    assert (readings[2].x_m, readings[2].y_m, readings[2].depth_m, readings[2].flags) == (1, 2, 0.1, ("frozen",))


def test_an_exception_reply_empties_one_reading_and_names_its_cause(units):
    units.put(1, HOLDING, 0, [7])
    with opened(units, registers=[register("wrong", 40_001), register("a")]) as device:
        assert values(device) == [None, 7]
        (warning,) = device.snapshot()["warnings"]
    assert "drain_kg of wrong" in warning and "exception 2" in warning


def test_a_silent_unit_costs_one_request_a_round_and_the_others_go_on(units):
    units.put(2, HOLDING, 0, [7])
    registers = [register("a"), register("b", 1), register("c", unit_id=2)]
    with opened(units, registers=registers, timeout_s=SHORT_S) as device:
        units.silent, units.requests = {1}, []
        assert values(device) == [None, None, 7]
        assert units.requests == [(1, HOLDING, 0), (2, HOLDING, 0)]
        units.silent = set()
        assert values(device) == [0, 0, 7]
        units.silent = {1, 2}
        with pytest.raises(LinkError, match="unit 1 doesn't answer"):
            device.read_sensors()


def test_a_late_reply_is_never_taken_for_another_register(units):
    units.put(1, HOLDING, 0, [11, 22])

    async def answer_late_once(_unit_id, _function, address, _values):
        if address == 1:
            units.before = answer_slowly
            await asyncio.sleep(1.25 * SHORT_S)

    async def answer_slowly(*_):
        await asyncio.sleep(0.5 * SHORT_S)

    with opened(units, registers=[register("a"), register("b", 1)], timeout_s=SHORT_S) as device:
        units.before = answer_late_once
        assert values(device) == [11, None]
        first, second = values(device)
    assert first == 11 and second in (22, None)


def test_relays_are_off_after_opening_and_after_closing(units):
    units.put(4, WRITE_COIL, 2, [True])
    units.put(4, WRITE_COIL, 3, [True])
    with opened(units, relays=RELAYS) as device:
        assert not units.coil(4, 2)
        device.set_output("valve", True)
        assert units.coil(4, 2) and not units.coil(3, 0)
    assert not units.coil(4, 2)
    assert units.coil(4, 3), "a coil that isn't in the settings is left alone"
    assert changes(device) == [("valve", True, "command"), ("valve", False, "command")]
    with pytest.raises(LinkError, match="isn't connected"):
        device.set_output("valve", True)


def test_a_relay_that_does_not_follow_or_refuses_is_an_error(tcp_units):
    async def stay_on(_unit_id, function, _address, written):
        if function == WRITE_COIL:
            written[0] = True

    async def fail(*_):
        return ExcCodes.DEVICE_FAILURE

    with opened(tcp_units, relays=RELAYS) as device:
        device.set_output("valve", True)
        tcp_units.before = stay_on
        with pytest.raises(DeviceError, match="relay valve stays on"):
            device.set_output("valve", False)
        assert changes(device) == [("valve", True, "command")]
        tcp_units.before = fail
        with pytest.raises(DeviceError, match="relay valve can't be switched: unit 4 answers with exception 4"):
            device.set_output("valve", False)
        assert changes(device) == [("valve", False, "link")]


def test_a_round_notices_a_restarted_board_and_closes_a_relay_that_something_else_opened(tcp_units):
    with opened(tcp_units, relays=RELAYS) as device:
        device.set_output("valve", True)
        device.output_changes()
        tcp_units.put(4, WRITE_COIL, 2, [False])
        tcp_units.put(3, WRITE_COIL, 0, [True])
        device.read_sensors()
        assert changes(device) == [("valve", False, "reset"), ("pump", True, "reset"), ("pump", False, "command")]
        assert not tcp_units.coil(3, 0)


def test_a_silent_board_does_not_keep_another_from_being_switched_off(tcp_units):
    tcp_units.put(3, WRITE_COIL, 0, [True])
    tcp_units.silent = {4}
    with pytest.raises(LinkError, match="relay valve can't be switched: unit 4 doesn't answer"):
        driver(**tcp_units.settings, relays=RELAYS, timeout_s=SHORT_S).open()
    assert not tcp_units.coil(3, 0)


def test_a_lost_link_makes_the_relays_unknown_until_reopening_switches_them_off(units):
    with opened(units, relays={"valve": RELAYS["valve"]}, registers=[register("a")]) as device:
        device.set_output("valve", True)
        units.unplug()
        with pytest.raises(LinkError, match="connection is lost"):
            device.read_sensors()
        device.close()
        assert changes(device) == [("valve", True, "command"), ("valve", False, "link")]
        with pytest.raises(LinkError, match=r"refused|no such port"):
            device.open()
        if "host" in units.settings:
            units.plug_in()
            assert units.coil(4, 2)
            device.open()
            assert not units.coil(4, 2) and changes(device) == [("valve", False, "command")]


def test_a_dropped_idle_connection_costs_no_reading_and_no_water(tcp_units):
    with opened(tcp_units, relays=RELAYS, registers=[register("a")]) as device:
        device.set_output("valve", True)
        tcp_units.unplug()
        tcp_units.plug_in()
        assert values(device) == [0] and tcp_units.coil(4, 2)


def test_a_closing_goes_ahead_of_a_slow_round_and_cancels_an_opening_that_waits(units):
    released = asyncio.Event()

    async def hold_the_readings(_unit_id, function, *_):
        if function == HOLDING:
            await released.wait()

    registers = [register(f"s{address}", address) for address in range(10)]
    with opened(units, relays=RELAYS, registers=registers) as device, ThreadPoolExecutor(3) as threads:
        units.before, units.requests = hold_the_readings, []
        calls = [threads.submit(device.read_sensors)]
        until(lambda: (1, HOLDING, 0) in units.requests)
        for waiting, on in enumerate((True, False), 1):
            calls.append(threads.submit(device.set_output, "valve", on))
            until(lambda waiting=waiting: device._bus._urgent_waiting == waiting)
        units.requests = []
        units.loop.call_soon_threadsafe(released.set)
        readings, *_ = [call.result() for call in calls]
        assert len(readings) == 10
        assert units.requests[:5] == [(4, WRITE_COIL, 2), (4, COILS, 2)] * 2 + [(1, HOLDING, 1)]
        assert changes(device) == []


@needs_pty
def test_doctor_reads_the_example_of_the_manual(tmp_path):
    (text,) = blocks(ROOT / "docs/reference/drivers/modbus.md", "toml")
    example = tomllib.loads(text)
    with modbus_units("rtu") as units:
        units.put(1, HOLDING, 0, [0x4148, 0])
        units.put(2, INPUT, 8, [0, 2500])
        units.put(3, HOLDING, 1, [1234])
        devices = {"bus": example["devices"]["bus"] | units.settings | {"timeout_s": 5}}
        config = Config(site="test", data=tmp_path, rig=example["rig"], devices=devices, watch={"folder": tmp_path})
        assert [(finding.level, finding.text) for finding in examine(config)] == [
            ("ok", "it answers"),
            ("ok", "supply: flow_l_min 12.5"),
            ("ok", "bucket: drain_kg 2.5"),
            ("warning", "shallow: theta 1.234 (out_of_range)"),
        ]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"port": None}, "either port"),
        ({"host": "127.0.0.1"}, "either port"),
        ({"port": "socket://127.0.0.1:1"}, "give host instead"),
        ({"registers": []}, "give registers"),
        ({"registers": [register("a"), register("a", 1)]}, "2 registers give drain_kg of a"),
        ({"registers": [register("a", 65_535, type="float32")]}, "takes two registers"),
        ({"registers": [register("a", 400_001)]}, "at most 65535"),
        ({"registers": [register("a", scale=0)]}, "scale can't be 0"),
        ({"registers": [register("a", invalid=[-99.9])]}, "no uint16 can be"),
        ({"registers": [register("a", invalid=[70_000])]}, "no uint16 can be"),
        ({"relays": {"valve": {"unit_id": 0, "coil": 0}}}, "from 1 to 247"),
        ({"relays": {"a": {"coil": 0}, "b": {"coil": 0}}}, "same unit_id and coil"),
    ],
)
def test_bad_settings_are_refused_with_their_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        driver(**{"port": "COM3", "registers": [register("a")]} | settings)
