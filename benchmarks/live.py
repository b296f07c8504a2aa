"""The live path, from the radar's socket to a subscriber: throughput, a result's delay, and the emergency stop."""

import itertools
import json
import tempfile
import time
import tomllib
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import tomli_w

from benchmarks.support import row
from storage.db.recovery.verify import verify
from survey_model.packing import unpack
from survey_model.rig import COORDINATES, gantry_rig
from tests.support.mqtt import subscriber
from tests.support.relay import Relay
from tests.support.station import CMP, COP, TIMELAPSE, small_plan, station
from tests.support.waiting import until
from wetfront.demo.tank import tank_plan

RADAR = {"window_ns": 25.6, "dt_ns": 0.05, "stacks": 1}
_STEP_M = 0.01
_RATE = 7_000
"""Stations a second at full speed: enough to average 5,000 over the turns."""


def rows():
    with tempfile.TemporaryDirectory() as folder:
        return [
            *_under_load(Path(folder) / "load"),
            _result_delay(Path(folder) / "delay", TIMELAPSE),
            _result_delay(Path(folder) / "fit", TIMELAPSE | {"method": "hydraulics", "irrigation_mm_min": 3.56}),
            _cycle_time(Path(folder) / "cycle"),
        ]


def _under_load(folder):
    """No gantry passes 5,000 stations a second, so this one is a hundred times too fast; every process runs in real time."""
    speed, length = _RATE * _STEP_M, 100.0
    fast = {"max_speed_m_s": speed, "acceleration_m_s2": 10 * speed, "steps_per_m": 400}
    rig = gantry_rig((0, 1), (0, length + 2))
    rig = rig.model_dump() | {
        "axes": {name: axis.model_dump() | fast for name, axis in rig.axes.items()},
        "stall_m": 1,
        "radar_lag_s": 0.012,
    }
    line = COP | {"start_m": [0.5, 1], "end_m": [0.5, 1 + length], "step_m": _STEP_M}
    plan = small_plan(12, profiles=[line], radar=RADAR | {"period_s": 0.5 / _RATE}, analysis=TIMELAPSE)
    # At this rate a fit that moves by 0.1 ms steps over a station, which must not have the whole line driven again.
    plan["recovery"] = {"attempts": 1}
    with _tapped_station(folder, {"rig": rig, "wire": "socket", "points_per_s": 1e8}) as (site, tap):
        site.await_processed(site.start(plan | {"schedule": {"cycles": 2}}))  # which compiles the kernels
        site.await_state("idle")
        with subscriber(site.mqtt_url, "wetfront/v1/+/traces") as heard:
            counted = []
            heard.client.on_message = lambda _c, _u, message: counted.append(
                len(unpack(message.payload)["body"]["arrays"]["station"])
            )
            before = verify(site.log).traces
            run = site.start(plan)
            while (
                not site.results.analyses(run) or not site.results.progress(site.results.analyses(run)[0].id).finished
            ):
                time.sleep(0.1)
            seconds = site.clock.now() - site.events(run, "cycle")[0].time_s
            analysis = site.await_processed(run)["id"]
        stored = verify(site.log).traces - before
        answered = sum(len(result.columns["theta_bulk"]) for result in site.results.results(analysis, "timelapse"))
        ends = [end.body for end in site.ends(run)]
        dropped, empty = (sum(end[key] for end in ends) for key in ("lost_by_radar", "missing_stations"))
        planned = plan["schedule"]["cycles"] * (round(length / _STEP_M) + 1)
        delays = _stop_delays(site, tap, plan | {"schedule": {"cycles": 1000}})
    return [
        row("radar to commit, MQTT and result, traces/s", answered / seconds, ">=", 5000, traces=stored),
        row(
            "planned stations with no stored trace, message or result",
            planned - min(stored, sum(counted), answered),
            "<=",
            0,
            stations_that_got_no_trace=empty,
            dropped_by_the_radar=dropped,
        ),
        row(
            "emergency stop to the wire under that load, worst, ms",
            1000 * max(delays),
            "<=",
            50,
            median_ms=1000 * float(np.median(delays)),
        ),
    ]


def _stop_delays(site, tap, plan):
    site.await_state("idle")
    site.start(plan)
    delays = []
    for _ in range(12):
        site.await_traces(12_000)
        tap.clear()
        asked = time.perf_counter()
        site.post("/emergency-stop")
        delays.append(until(lambda: tap)[0] - asked)
        site.post("/clear")
        site.post("/resume")
    return delays


@contextmanager
def _tapped_station(folder, spec):
    """Yield a station with a relay on the controller's wire, and the list of times at which a hold crosses it."""
    holds = []

    def watch(chunk, upward):
        if upward and b"!" in chunk:
            holds.append(time.perf_counter())

    with station(folder, 1, spec) as site:
        config = tomllib.loads(site.config.read_text(encoding="utf-8"))
        with Relay(config["devices"]["gantry"]["port"], watch) as relay:
            config["devices"]["gantry"]["port"] = relay.url
            site.config.write_text(tomli_w.dumps(config), encoding="utf-8")
            site.kill()
            site.serve()
            yield site, holds
            site.kill()


def _result_delay(folder, analysis):
    """Time gathers and lines with the paper's stations, while the tank is irrigated."""
    profiles = [CMP | {"step_m": 0.01}, COP | {"start_m": [0.5, 0.1], "end_m": [0.5, 1.1], "step_m": 0.01}]
    water = [{"at_s": 0, "output": "irrigation", "on": True}]
    speed, arrivals = 3, {}
    with station(folder, speed) as site, subscriber(site.mqtt_url, "wetfront/v1/+/results/#") as heard:
        site.await_processed(site.start(small_plan(3, profiles=profiles, radar=RADAR, analysis=analysis)))
        site.await_state("idle")

        def note(_client, _data, message):
            now, result = site.clock.now(), json.loads(message.payload)
            if result["table"] in ("timelapse", "gathers"):
                arrivals.setdefault((result["cycle"], result["profile"]), now)

        heard.client.on_message = note
        run = site.start(small_plan(51, profiles=profiles, radar=RADAR, analysis=analysis, actions=water))
        while site.log.state(run) == "running":
            time.sleep(0.5)
        until(lambda: (50, "COP") in arrivals)
        # The baseline's gather has its result only once the baseline is whole.
        delays = [
            (arrivals[one.cycle, one.profile] - one.time_s.max()) / speed for one in site.log.sections(run) if one.cycle
        ]
    p50, p99 = 1000 * np.percentile(delays, [50, 99])
    return row(
        f"{analysis['method']}: last trace to θ at a subscriber, 99th percentile, ms",
        p99,
        "<=",
        250,
        median_ms=p50,
        profiles=len(delays),
    )


def _cycle_time(folder):
    """Time the paper's interleaved cycle on the demo's rig, in real time."""
    plan, rig = tank_plan(4), gantry_rig()
    with station(folder, 1, {"rig": rig}) as site:
        run = site.start(plan.model_dump(mode="json"))
        while site.log.state(run) == "running":
            time.sleep(0.5)
        seconds = float(np.diff([event.time_s for event in site.events(run, "cycle")])[1:].mean())
    shortest = _shortest_cycle_s(rig, plan)
    return row(
        "the paper's cycle, over the shortest that the axes allow", seconds / shortest, "<=", 1.1, seconds=seconds
    )


def _shortest_cycle_s(rig, plan):
    """Return a lower bound that uses none of the planner's code, and no limit of the radar's.

    Each axis moves on its own, from rest to rest, as fast as it can. Every choice of directions in two cycles is tried.
    """

    def move_s(start, end):
        times_s = []
        for axis in rig.axes.values():
            coordinate = COORDINATES.index(axis.moves[0])
            distance, speed, rate = abs(end - start)[coordinate], axis.max_speed_m_s, axis.acceleration_m_s2
            cruises = distance > speed**2 / rate
            times_s.append(distance / speed + speed / rate if cruises else 2 * np.sqrt(distance / rate))
        return max(times_s)

    ends = [(one.antennas_m(0), one.antennas_m(one.stations - 1)) for one in plan.profiles_in(0)] * 2
    loops = (
        [point for pair, way in zip(ends, ways, strict=True) for point in pair[::way]]
        for ways in itertools.product((1, -1), repeat=len(ends))
    )
    return min(sum(move_s(*leg) for leg in itertools.pairwise([*loop, loop[0]])) for loop in loops) / 2
