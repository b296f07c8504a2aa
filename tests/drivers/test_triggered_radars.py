import numpy as np
import pytest

from hil_sim.grounds import TankSpec, make_ground
from survey_model.devices import RadarSettings
from survey_model.errors import DeviceError, LinkError
from tests.support.simulator import finish, workbench
from wetfront.conformance import assert_conforms

RADARS = {"copper-mountain": 1000, "fieldfox": 250, "librevna": 500, "oscilloscope": 1000}
QUIET = {"jitter_ns": 0, "drift_ns": 0, "wow_mv": 0}


@pytest.fixture(scope="module", params=RADARS)
def running(request):
    mhz = RADARS[request.param]
    ground = TankSpec(antenna_mhz=mhz, depth_m=600 / mhz, **QUIET)
    with workbench(radar=request.param, ground=ground, start_m={"tx": 1, "rx": 1 + 300 / mhz}) as bench:
        yield bench


@pytest.fixture
def bench(running):
    yield running
    running.tidy()


def scaled_settings(bench):
    period_ns = 1000 / bench.spec.ground.antenna_mhz
    return RadarSettings(window_ns=25 * period_ns, dt_ns=period_ns / 10, lead_ns=2 * period_ns)


def test_the_trace_is_the_ground_s_own_in_shape_and_time(bench):
    radar, settings = bench.open("radar"), scaled_settings(bench)
    radar.configure(settings)
    traces = radar.trigger()
    ground, now_s = make_ground(bench.spec.ground, 0), bench.clock.monotonic()
    truth = ground.traces(*bench.control.antennas_at([now_s]), np.zeros(1), settings.dt_ns, 250, settings.lead_ns, 4096)
    assert traces.dt_ns == settings.dt_ns
    assert np.corrcoef(traces.samples[0], truth[0])[0, 1] > 0.99  # a shift of a third of a sample gives 0.97


def test_it_conforms(bench):
    device = bench.devices["radar"]
    assert_conforms(device.driver, device.settings, clock=bench.clock, radar=scaled_settings(bench))


@pytest.mark.parametrize("fault", ["garbage", "cable"])
def test_a_fault_is_a_link_error_that_reopening_clears(bench, fault, short_timeouts, monkeypatch):
    radar = bench.open("radar")
    radar.configure(scaled_settings(bench))
    bench.control.inject(fault, device="radar")
    short_timeouts()
    with pytest.raises(LinkError):
        radar.trigger()
    monkeypatch.undo()
    bench.control.heal()
    radar.open()
    radar.configure(scaled_settings(bench))
    assert np.ptp(radar.trigger().samples) > 0


@pytest.mark.parametrize("firmware", ["grblhal", "fluidnc"])
def test_a_pulsed_move_takes_a_trace_at_each_station(firmware):
    ground = TankSpec(noise_mv=0, **QUIET)
    with workbench(controller=firmware, radar="oscilloscope", trigger_cable=True, ground=ground) as bench:
        for device in (bench.devices["gantry"], bench.devices["radar"]):
            assert_conforms(device.driver, device.settings, clock=bench.clock, move_to_m=bench.target(tx=0.1))
        controller, radar = bench.homed(), bench.open("radar")
        with pytest.raises(DeviceError, match="stacks = 1"):
            radar.configure(RadarSettings())
        radar.configure(RadarSettings(stacks=1))
        bench.move(controller, tx=1.0, rx=1.3)
        stations_m = np.linspace(1.3, 1.9, 61)
        for missed, path_m in ((0, stations_m), (2, stations_m[::-1])):
            if missed:
                bench.control.inject("drop", traces=missed)
            radar.arm(61)
            controller.start_pulsed_move(bench.target(rx=path_m[-1]), 0.5, 61)
            finish(controller)
            traces = radar.collect()
            path_m = np.delete(path_m, range(1, 1 + missed))
            tx_m, rx_m = (np.stack(np.broadcast_arrays(0, y_m, 0 * path_m), axis=1) for y_m in (1.0, path_m))
            truth = make_ground(ground, 0).traces(tx_m, rx_m, 0 * path_m, 0.1, 250, 2.0, 1)
            assert np.abs(traces.samples - truth).max() < 0.27  # half a step of its converter


def test_the_snapshot_holds_the_settings_that_the_instrument_uses(bench):
    analyser = {"power_dbm": -90, "if_bandwidth_hz": 1e6}
    asked, used = {
        "copper-mountain": (analyser, {"power_dbm": -55, "if_bandwidth_hz": 1e5}),
        "fieldfox": (analyser, {"power_dbm": -45, "if_bandwidth_hz": 1e5}),
        "librevna": (analyser, {"power_dbm": -40, "if_bandwidth_hz": 5e4}),
        "oscilloscope": ({"range_v": 0.001}, {"range_v": 0.008}),
    }[bench.spec.radar]
    radar = bench.open("radar", **asked)
    radar.configure(scaled_settings(bench))
    snapshot = radar.snapshot()
    assert {key: snapshot[key] for key in used} == used
    assert sorted(warning.split()[2] for warning in snapshot["warnings"]) == sorted(used)


def test_an_oscilloscope_may_refuse_to_stop_when_it_is_stopped():
    with workbench(controller="fluidnc", radar="oscilloscope", trigger_cable=True, refuses_idle_stop=True) as bench:
        controller, radar = bench.homed(), bench.open("radar")
        for _ in range(2):
            radar.configure(RadarSettings(stacks=1))
            radar.arm(3)
            controller.start_pulsed_move(bench.target(bridge=0.1), 0.5, 3)
            finish(controller)
            assert len(radar.collect().samples) == 3
            bench.move(controller, bridge=0)
        assert list(radar.snapshot()["refused_precautions"]) == [":STOP"]
