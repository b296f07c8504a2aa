import pytest

from survey_model.devices import RadarSettings
from survey_model.errors import DeviceError, LinkError
from tests.support.simulator import shared_workbench

running, bench = shared_workbench(radar="librevna", speed=5)
SETTINGS = RadarSettings(window_ns=10, stacks=1)
FEW_POINTS = {"start_mhz": 900, "stop_mhz": 1100, "points": 3}


def test_no_sweep_is_read_twice(bench):
    radar = bench.open("radar", if_bandwidth_hz=6, **FEW_POINTS)  # a point takes far longer than a query
    radar.configure(SETTINGS)
    sweeps = [radar.trigger().sweep.tobytes() for _ in range(4)]
    assert len(set(sweeps)) == 4  # each has its own noise


def test_a_missing_trace_is_named_whenever_it_went(bench):
    radar = bench.open("radar", **FEW_POINTS)
    bench.control.inject("trace")
    with pytest.raises(DeviceError, match="no trace named S21"):
        radar.configure(SETTINGS)
    with pytest.raises(DeviceError, match="no trace named S21"):
        radar.open()
    bench.control.heal()
    radar.open()
    radar.configure(SETTINGS)
    bench.control.inject("trace")
    with pytest.raises(LinkError, match="still has a trace named S21"):
        radar.trigger()
