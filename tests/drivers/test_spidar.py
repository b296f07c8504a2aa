import json
import struct
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition.devices.radar_feed import RadarFeed
from drivers.spidar import Framer, Spidar, SpidarSettings
from survey_model.clock import Clock
from survey_model.devices import RadarSettings
from survey_model.errors import DeviceError, LinkError
from survey_model.section import TraceFlag
from tests.support.simulator import eventually_raises, shared_workbench, workbench
from tests.support.transcript import Script
from tests.support.waiting import until

running, bench = shared_workbench(speed=10, drift_ppm=1000)


def frame(number, samples, status=0):
    return struct.pack(f"<LLLLHH{len(samples)}f", 100, 250_000_000, number, status, 4, 20, *samples)


@contextmanager
def scripted_unit(name="NIC-500 SDK", setup=None, refused=()):
    stream, requests = Script([]), []
    pages = {
        "/api": {"name": name},
        "/api/nic/system_information": {"nic_serial_number": "0042"},
        "/api/nic/gpr/system_information": {"gpr": {"window_time_shift_reference_ps": None}},
        "/api/nic/gpr/data_socket": {"data_socket": {"port": stream.port}},
        "/api/nic/setup": setup,
    }

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            form = parse_qs(self.rfile.read(int(self.headers["Content-Length"] or 0)).decode())
            requests.append((self.command, self.path, *map(json.loads, form.get("data", []))))
            self.send_response_only(200)
            self.end_headers()
            reply = {"data": pages.get(self.path, {}), "success": self.path.removeprefix("/api/nic/") not in refused}
            self.wfile.write(json.dumps(reply).encode())

        do_GET = do_PUT = answer

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            with closing(Spidar("radar", SpidarSettings(host="127.0.0.1", port=server.server_port), Clock())) as radar:
                yield radar, requests, stream
        finally:
            server.shutdown()
            stream.finish()


def read(radar, count):
    batches = []
    while sum(len(batch.number) for batch in batches) < count:
        batches.append(until(lambda: radar.read_traces(1)))
    return {key: np.concatenate([getattr(batch, key) for batch in batches]) for key in vars(batches[0]) if key in KEYS}


KEYS = ("samples", "number", "device_time_s", "received_s", "flags")


def started(bench, **settings):
    radar = bench.open("radar")
    radar.configure(RadarSettings(**settings))
    radar.start()
    return radar


def test_the_requests_and_the_frames_are_those_of_the_protocol():
    with scripted_unit() as (radar, requests, stream):
        radar.open()
        radar.configure(RadarSettings(window_ns=0.2, lead_ns=2))
        radar.start()
        until(lambda: stream.connected)
        stream.say(frame(2**32 - 1, [1.5, -2]) + frame(0, [np.nan, 3], status=1) + frame(4, [0, 0]))
        traces = read(radar, 3)
    parameters = {"points_per_trace": 2, "time_sampling_interval_ps": 100, "point_stacks": 4}
    setup = {"parameters": parameters | {"window_time_shift_ps": -57_000}}
    assert requests == [
        ("GET", "/api"),
        ("GET", "/api/nic/system_information"),
        ("PUT", "/api/nic/power", {"state": 2}),
        ("PUT", "/api/nic/acquisition", {"state": 0}),
        ("GET", "/api/nic/gpr/system_information"),
        ("GET", "/api/nic/gpr/data_socket"),
        ("PUT", "/api/nic/setup", {"gpr0": setup, "timer": {"parameters": {"period_s": 0.005}}}),
        ("PUT", "/api/nic/acquisition", {"state": 1}),
        ("PUT", "/api/nic/acquisition", {"state": 0}),
    ]
    assert traces["samples"].tolist() == [[1.5, -2], [0, 3], [0, 0]]
    assert (np.diff(traces["number"]).tolist(), traces["device_time_s"][0]) == ([1, 4], 100.25)
    assert traces["flags"].tolist() == [0, TraceFlag.RADAR_STATUS | TraceFlag.HOLES, TraceFlag.AFTER_GAP]


def test_a_unit_that_is_not_in_sdk_mode_is_named():
    with scripted_unit("NIC-500") as (radar, _, _), pytest.raises(DeviceError, match="SDK mode"):
        radar.open()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"stacks": 3}, "power of two"), ({"dt_ns": 0.001, "window_ns": 99}, "samples"), ({"stacks": 64}, "period_s")],
)
def test_impossible_settings_are_refused(bench, settings, cause):
    with pytest.raises(DeviceError, match=cause):
        started(bench, **settings)


def test_traces_come_without_gaps_at_the_period_of_its_own_clock(bench):
    traces = read(started(bench), 300)
    assert np.diff(traces["device_time_s"]) == pytest.approx(0.005, abs=1e-6)
    assert (np.diff(traces["number"]) == 1).all() and not traces["flags"].any()
    assert abs(traces["device_time_s"][0] - traces["received_s"][0]) > 1e6


def test_a_restart_with_other_settings_returns_nothing_old(bench):
    radar = started(bench)
    read(radar, 5)
    radar.configure(RadarSettings(window_ns=10))
    since_s = bench.clock.monotonic()
    radar.start()
    traces = read(radar, 5)
    assert traces["samples"].shape[1] == 100 and traces["received_s"].min() > since_s


def test_dropped_traces_show_as_a_flagged_gap(bench):
    radar = started(bench)
    before = read(radar, 1)
    bench.control.inject("drop", traces=7)
    number = before["number"]
    while not (more := read(radar, 1))["flags"].any():
        number = more["number"]
    assert np.diff(np.concatenate([number, more["number"]])).max() == 8


def test_unread_traces_are_bounded_and_their_loss_shows(bench, monkeypatch):
    radar = started(bench)
    last = read(radar, 1)["number"][-1]
    monkeypatch.setattr("drivers.spidar.MAX_BYTES_KEPT", 300_000)
    since_s = bench.clock.monotonic()
    until(lambda: bench.clock.monotonic() > since_s + 3)
    radar.stop()
    until(lambda: radar._batches and radar._batches[0][0]["number"][0] > last + 1)
    traces = radar.read_traces(1)
    assert traces.flags[0] == TraceFlag.AFTER_GAP and len(traces.number) < 300


@pytest.mark.parametrize("fault", ["cable", "reset", "garbage"])
def test_a_fault_is_a_link_error_that_reopening_clears(bench, fault):
    radar = started(bench)
    bench.control.inject(fault, device="radar")
    eventually_raises(LinkError, lambda: radar.read_traces(0.1))
    bench.control.heal()
    radar.open()
    radar.configure(RadarSettings())
    radar.start()
    assert np.ptp(read(radar, 1)["samples"]) > 0


def test_a_reset_between_profiles_is_a_link_error_too(bench):
    radar = started(bench)
    radar.stop()
    bench.control.inject("reset", device="radar")
    eventually_raises(LinkError, lambda: radar.read_traces(0.1))
    with pytest.raises(LinkError):
        radar.start()


def test_a_silent_instrument_times_out(bench, short_timeouts):
    radar = started(bench)
    bench.control.inject("silent")
    short_timeouts()
    assert "stopped sending" in str(eventually_raises(LinkError, lambda: radar.read_traces(0.1)))


@given(st.lists(st.integers(0, 160), max_size=8))
def test_frames_do_not_depend_on_where_tcp_cuts_them(cuts):
    data, framer = b"".join(frame(n, [n, 10, -n]) for n in range(5)), Framer(3)
    edges = [0, *sorted(cuts), len(data)]
    frames = np.concatenate([framer.split(data[edges[i] : edges[i + 1]]) for i in range(len(edges) - 1)])
    assert frames["samples"].tolist() == [[n, 10, -n] for n in range(5)]


@given(st.integers(1, 31))
def test_a_stream_that_has_lost_its_framing_is_refused(lost):
    with pytest.raises(ValueError, match="header"):
        Framer(3).split(b"".join(frame(n, [0.3, 0.7, -0.1]) for n in range(4))[lost:])


def test_a_refusal_to_switch_on_fails_the_open_only_if_the_radar_is_off():
    with scripted_unit(refused=["power"]) as (radar, _, _):
        radar.open()
        assert list(radar.snapshot()["refused_precautions"]) == ["/nic/power"]
    with (
        scripted_unit(refused=["power", "gpr/system_information"]) as (radar, _, _),
        pytest.raises(DeviceError, match="refused PUT /api/nic/power"),
    ):
        radar.open()


def test_traces_are_cut_and_labelled_by_the_settings_that_the_unit_reports():
    reported = {"points_per_trace": 3, "time_sampling_interval_ps": 200, "window_time_shift_ps": -56_000}
    with scripted_unit(setup={"gpr0": {"parameters": reported}}) as (radar, _, stream):
        radar.open()
        radar.configure(RadarSettings(window_ns=0.6, dt_ns=0.15))
        radar.start()
        until(lambda: stream.connected)
        stream.say(frame(1, [1, 2, 3]))
        traces, stored = until(lambda: radar.read_traces(1)), radar.snapshot()["radar_settings"]
    assert (traces.samples.tolist(), traces.dt_ns) == ([[1, 2, 3]], 0.2)
    assert (stored["dt_ns"], stored["lead_ns"], stored["stacks"]) == (0.2, 1, 4)


@pytest.mark.parametrize("reported", [[], {"points_per_trace": "many"}, {"points_per_trace": 1}, {"point_stacks": 0}])
def test_an_invalid_report_of_its_settings_is_refused(reported):
    with scripted_unit(setup={"gpr0": {"parameters": reported}}) as (radar, _, _):
        radar.open()
        with pytest.raises(DeviceError):
            radar.configure(RadarSettings())


def test_a_slow_unit_that_refuses_an_idle_stop_opens_and_is_timed_by_its_own_period():
    with workbench(speed=5, refuses_idle_stop=True, points_per_s=10_000) as bench:
        radar = bench.open("radar", points_per_s=500_000)
        feed = RadarFeed("radar", radar, bench.clock)
        feed.use(RadarSettings())
        first = read(radar, 3)
        feed.use(RadarSettings())
        assert read(radar, 1)["number"][0] == first["number"][-1] + 1
        assert feed.settings.period_s == 0.1 == pytest.approx(np.diff(first["device_time_s"]).mean())
        assert list(radar.snapshot()["refused_precautions"]) == ["/nic/acquisition"]
