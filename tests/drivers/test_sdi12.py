import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.sdi12 import Sdi12Probe, crc, interpret, parse_values
from hil_sim.grounds import TankSpec, make_ground
from survey_model.errors import DeviceError, LinkError
from tests.support.simulator import shared_workbench
from tests.support.transcript import scripted

PLACES = {"teros11": 0.05, "teros12": 0.5, "5te": 0.55, "5tm": 0.2}
PROBES = {model: {"model": model, "x_m": 1, "y_m": 2, "depth_m": depth_m} for model, depth_m in PLACES.items()}
running, bench = shared_workbench(probes=PROBES | {"cold": PROBES["teros12"] | {"temperature_c": -3}})

IDENTIFY = (b"1I!", b"\t1807.8 21.0 1\rg8o\r\n113METER   TER12 201T12-00082937\r\n")


def teros(steps, model="teros12", **settings):
    probe = {"address": 1, "model": model, "depth_m": 0.1, "clock_offset_s": -3600}
    return scripted("sdi12", steps, boot_s=0, probes={"top": probe}, **settings)


def values(readings, sensor="top"):
    return {reading.quantity: reading.value for reading in readings if reading.sensor == sensor}


def test_a_teros_is_measured_over_as_many_pages_as_it_needs():
    steps = [IDENTIFY, (b"1M!", b"10013\r\n1\r\n"), (b"1D0!", b"1+2207.82+21.0\r\n"), (b"1D1!", b"1+250\r\n")]
    with teros(steps, crc=False) as (bus, _):
        bus.open()
        readings = bus.read_sensors()
        assert readings[0].time_s < bus.clock.now() - 3599
    expected = {"theta": 0.16081, "raw": 2207.82, "temperature_c": 21, "ec_ds_m": 0.25, "permittivity": 7.7044}
    assert values(readings) == pytest.approx(expected, rel=1e-3)
    assert (readings[0].depth_m, readings[0].flags) == (0.1, ())


def test_values_with_a_wrong_checksum_are_asked_for_again():
    data = "1+2207.82+21.0+1"
    sound = f"{data}{crc(data)}\r\n".encode()
    with teros([IDENTIFY, (b"1MC!", b"10003\r\n"), (b"1D0!", sound.replace(b"22", b"32", 1)), (b"1D0!", sound)]) as (
        bus,
        _,
    ):
        bus.open()
        assert values(bus.read_sensors())["raw"] == 2207.82


def test_another_model_at_the_address_is_refused():
    with teros([IDENTIFY], "5te") as (bus, _), pytest.raises(DeviceError, match="is a TER12"):
        bus.open()


@pytest.mark.parametrize("code", [-9999, -9992, -9991])
def test_an_error_code_is_no_water_content(code):
    measured = interpret(Sdi12Probe(address="1", model="teros11"), [code, 20.9])
    assert measured == {"theta": None, "raw": None, "temperature_c": 20.9, "permittivity": None}


def test_a_probe_takes_its_own_calibration_and_order():
    probe = Sdi12Probe(
        address="a", model="5te", calibration=(0.1, 0.01), order=("ec_ds_m", "permittivity", "temperature_c")
    )
    assert interpret(probe, [0.3, 7.5, 25.6]) == pytest.approx(
        {"theta": 0.175, "ec_ds_m": 0.3, "permittivity": 7.5, "temperature_c": 25.6}
    )


def test_each_model_reads_the_ground_and_frozen_soil_is_flagged(bench):
    readings, ground = bench.open("probes").read_sensors(), make_ground(TankSpec(), 0)
    for model, depth_m in PLACES.items():
        assert values(readings, model)["theta"] == pytest.approx(ground.theta_at(1, 2, depth_m, 0), abs=0.005)
    assert {(each.sensor, each.quantity, each.flags) for each in readings if each.flags} == {
        ("cold", "theta", ("frozen",)),
        ("cold", "permittivity", ("frozen",)),
    }


def test_a_dead_probe_costs_only_its_own_readings(bench):
    probes = {"live": {"address": "0", "model": "teros11"}, "dead": {"address": "z", "model": "5tm"}}
    bus = bench.open("probes", probes=probes)
    bench.control.inject("garbage", device="probes")
    readings = bus.read_sensors()
    assert {(each.sensor, each.value is None, each.flags) for each in readings} == {
        ("live", False, ()),
        ("dead", True, ("missing",)),
    }
    assert "dead doesn't answer" in bus.snapshot()["warnings"][0]
    bench.control.inject("cable", device="probes")
    with pytest.raises(LinkError):
        bus.read_sensors()


def test_the_checksum_is_that_of_the_specification():
    assert parse_values("0+3.14OqZ", True) == [3.14]
    assert parse_values("0+3.14+2.718+1.414Ipz", True) == [3.14, 2.718, 1.414]


@given(st.lists(st.integers(-99_999, 99_999), min_size=1, max_size=9), st.integers(0, 99), st.integers(32, 126))
def test_values_come_back_and_one_damaged_character_is_caught(hundredths, place, code):
    data = "0" + "".join(f"{value / 100:+.2f}" for value in hundredths)
    line = data + crc(data)
    assert parse_values(line, True) == [value / 100 for value in hundredths]
    damaged = line[: place % len(line)] + chr(code) + line[place % len(line) + 1 :]
    assert damaged == line or parse_values(damaged, True) is None
