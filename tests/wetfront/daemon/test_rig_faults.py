"""Faults of the rig and of the clock, against one real daemon."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from survey_model.records import Kind
from tests.support.cli import wetfront
from tests.support.faults import (
    BARE,
    ENDLESS,
    assert_orderly,
    await_whole_pass,
    start_wet,
    valve,
)
from tests.support.mqtt import subscriber
from tests.support.station import COP, all_connected, small_plan, station
from tests.support.waiting import until


@pytest.fixture(scope="module")
def shared_site(tmp_path_factory):
    with (
        webhook() as (url, posts),
        station(tmp_path_factory.mktemp("faults"), arguments=BARE, alerts={"webhook_url": url}) as made,
    ):
        made.posts = posts
        yield made


@pytest.fixture
def site(shared_site):
    """One daemon for the faults that leave it alive."""
    yield shared_site
    shared_site.sim.heal()
    for route in ("/stop", "/clear"):
        shared_site.http.post(route)
    shared_site.await_status(all_connected)
    assert shared_site.sim.report()["collisions"] == shared_site.sim.report()["overtravel"] == []


@contextmanager
def webhook():
    posts = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            posts.append(json.loads(self.rfile.read(int(self.headers["content-length"]))))
            self.send_response(204)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/", posts
        server.shutdown()


@pytest.mark.parametrize(
    ("fault", "options", "homes_again"),
    [
        ("cable", {"device": "gantry", "duration_s": 4}, True),
        ("cable", {"device": "tx_encoder", "duration_s": 4}, True),
        ("cable", {"device": "radar", "duration_s": 4}, False),
        ("reset", {"device": "gantry"}, True),
        ("garbage", {"device": "rx_encoder"}, True),
        ("silent", {"duration_s": 35}, False),
    ],
    ids=lambda value: value.get("device", "") if isinstance(value, dict) else str(value),
)
def test_a_lost_instrument_is_reconnected_and_the_spoiled_profile_is_kept_and_repeated(
    site, fault, options, homes_again
):
    run = start_wet(site)
    homings, switches = len(site.events(run, "homed")), len(site.sim.report()["switches"])
    site.sim.inject(fault, **options)
    await_whole_pass(site, run)
    spoiled = site.ends(run, "spoiled")[0]
    assert spoiled.body["cause"].startswith(options.get("device", "radar"))
    assert (
        sum(block.traces for block in site.records(run, kind=Kind.BLOCK, cycle=spoiled.cycle, attempt=spoiled.attempt))
        == spoiled.body["traces"]
    )
    assert (len(site.events(run, "homed")) > homings) == homes_again
    until(lambda: valve(site))
    site.post("/stop")
    logged = [event.body["on"] for event in site.events(run, "output") if event.body["cause"] != "link"]
    changes = [on for before, on in zip([False, *logged], logged, strict=False) if on != before]
    assert changes == [True, *(switch["on"] for switch in site.sim.report()["switches"][switches:])]
    assert_orderly(site, run)


def test_dropped_traces_are_counted_and_the_profile_is_retried(site):
    run = start_wet(site, water={"on_retry": "close"})
    site.sim.inject("drop", traces=400)
    await_whole_pass(site, run)
    spoiled = site.ends(run, "spoiled")[0].body
    assert spoiled["lost_by_radar"] == 400 and spoiled["missing_stations"] >= 1
    until(lambda: [event.body["on"] for event in site.events(run, "output")] == [True, False, True])


@pytest.mark.parametrize(("fault", "axis"), [("limit", "bridge"), ("stall", "tx"), ("stall", "rx"), ("homing", "rx")])
def test_a_switch_a_stall_or_failed_homing_names_its_axis_and_nothing_moves_until_it_is_cleared(site, fault, axis):
    with subscriber(site.mqtt_url, "wetfront/v1/test/alerts") as received:
        run = start_wet(site, profiles=[COP | {"speed_m_s": 0.03, "offset_m": 0.4}])
        site.sim.inject(fault, axis=axis)
        if fault == "homing":
            site.sim.inject("reset", device="gantry")
        cause = site.await_state("fault")["cause"]
        assert f"axis {axis}" in cause
        received.await_json("alerts", lambda alert: alert["message"] == cause)
    until(
        lambda: (
            not valve(site) and site.log.state(run) == "fault" and any(post["message"] == cause for post in site.posts)
        )
    )
    assert cause in site.output() and site.events(run, "fault")[0].body["axes"] == [axis]
    site.sim.heal()
    place = site.sim.report()["axes_m"]
    assert [site.http.post(route).status_code for route in ("/resume", "/home")] == [409, 409]
    assert site.post("/clear")["state"] == "paused"
    assert (site.sim.report()["axes_m"], valve(site)) == (place, False)
    site.post("/resume")
    await_whole_pass(site, run)
    assert valve(site)


@pytest.mark.parametrize("when", ["idle", "homing", "profile", "paused"])
def test_an_emergency_stop_holds_everything_from_any_state_and_latches(site, when):
    if when == "homing":
        site.post("/home")
        site.post("/jog", {"to_m": {"bridge": 0.7, "tx": 0.5, "rx": 0.7}})
        site.sim.inject("reset", device="gantry")
        site.await_status(lambda status: not status["gantry"]["homed"])
        site.clock.set_speed(0.5)
        site.start(small_plan(ENDLESS))
        site.await_status(lambda status: status["run"]["phase"] == "homing")
    elif when == "idle":
        site.post("/outputs/irrigation", {"on": True})
        until(lambda: valve(site))
    else:
        start_wet(site, water={"on_fault": "keep"})
    if when == "paused":
        site.post("/pause")
        site.await_state("paused")
    assert site.post("/emergency-stop")["state"] == "emergency_stop"
    assert not valve(site)
    site.clock.set_speed(5)
    until(lambda: not site.sim.report()["moving"])
    refused = [
        site.http.post(route, content=body).status_code
        for route, body in [
            ("/resume", ""),
            ("/home", ""),
            ("/runs", json.dumps(small_plan())),
            ("/outputs/irrigation", "on = true"),
        ]
    ]
    assert refused == [409] * 4
    assert site.post("/clear")["state"] == ("idle" if when == "idle" else "paused")
    assert not valve(site) and not site.sim.report()["moving"]
    site.post("/home" if when == "idle" else "/resume")
    site.await_traces(when != "idle")


@pytest.mark.parametrize("step_s", [36_000, -36_000])
def test_a_step_of_the_clock_brings_no_burst_and_no_long_wait(site, step_s):
    run = site.start(small_plan(profiles=[COP], schedule={"cycles": 3, "interval_s": 12}))
    until(lambda: site.ends(run))
    site.clock.step(step_s)
    site.await_state("idle")
    assert site.events(run, "clock")[0].body["step_s"] == pytest.approx(step_s, abs=1)
    slots = [event.body["schedule"]["slot"] for event in site.events(run, "cycle")]
    assert slots[-1] == 3 + sum(event.body["count"] for event in site.events(run, "missed"))
    assert (slots[-1] >= 3000) == (step_s > 0)
    assert_orderly(site, run)


def test_a_second_daemon_is_refused_and_disturbs_nothing(site, tmp_path):
    run = start_wet(site)
    same_data = wetfront("serve", site.config, check=False)
    same_port = wetfront(
        "serve", site.config, "--data", tmp_path, "--port", site.url.rstrip("/").rpartition(":")[2], check=False
    )
    assert same_data.returncode == same_port.returncode == 1
    assert "another wetfront is writing to" in same_data.stderr and "can't listen for HTTP" in same_port.stderr
    assert valve(site) and not site.ends(run, "spoiled")


def test_the_webhook_gets_a_heartbeat(site):
    assert until(lambda: next((post for post in site.posts if post["event"] == "heartbeat"), None))["site"] == "test"
