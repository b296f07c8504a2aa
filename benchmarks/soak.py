"""A season of storms and faults, on real processes: nothing may be lost, doubled, crashed or leaked.

Processes are killed only in the first part of the run, so that the rest shows whether their memory grows.
"""

import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.support import row
from interpretation.analysis import offline
from storage.db.recovery.verify import verify
from streaming.ports import free_port
from streaming.topics import decode_record
from survey_model.records import Kind
from tests.support.logs import every_result
from tests.support.mqtt import subscriber
from tests.support.station import CMP, COP, TIMELAPSE, Station, small_rig, station
from tests.support.waiting import until

LONG = True
DAY_S = 86_400.0
SPEED = 20
_STALL_SPEED = 0.5
"""A carriage reaches its stalled twin within a tenth of a second, which a fast clock would leave no time to prevent."""
_STORM_EVERY_S, _STORM_S = 9 * DAY_S, DAY_S
_KILLING = ("sigkill", "sigterm", "processor", "broker")
_OTHERS = ("cable", "reset", "garbage", "silent", "drop", "limit", "stall", "homing", "emergency", "clock")
_KILLING_PART = 0.6


def rows() -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        found = soak(Path(folder), cycles=1000, sigkills=25, others=91, seed=int(os.environ.get("WETFRONT_SEED", 1)))
    return [
        row("soak: cycles", found["cycles"], ">=", 1000, traces=found["traces"], storm_cycles=found["storm_cycles"]),
        row("soak: simulated days", found["days"], ">=", 90),
        row("soak: faults", found["faults"].total(), ">=", 100, kinds=dict(found["faults"])),
        row("soak: SIGKILLs of the daemon", found["faults"]["sigkill"], ">=", 25),
        row("soak: committed traces lost", found["lost"], "<=", 0, blocks_seen_by_mqtt=found["seen"]),
        row("soak: traces or profiles doubled", found["doubled"], "<=", 0),
        row("soak: profiles skipped unrecorded", found["unrecorded"], "<=", 0, recorded=found["given_up"]),
        row("soak: collisions and overtravel", found["accidents"], "<=", 0),
        row("soak: results that differ from an offline analysis", found["unequal"], "<=", 0, results=found["results"]),
        *(
            row(f"soak: {name}'s memory, end over start", end / start, "<=", 1.1, mb=end)
            for name, (start, end) in found["memory"].items()
        ),
    ]


def soak(folder: Path, cycles: int, sigkills: int, others: int, seed: int) -> dict[str, Any]:
    chance = random.Random(seed)
    kinds = ["sigkill"] * sigkills + [(_OTHERS + _KILLING[1:])[n % 13] for n in range(others)]
    agenda = sorted(
        (chance.randrange(1, int(cycles * (_KILLING_PART if kind in _KILLING else 0.9))), kind) for kind in kinds
    )
    rig = small_rig(park_m={"bridge": 0.45, "tx": 0.2, "rx": 0.7})
    with station(folder, SPEED, {"rig": rig}, skip_idle_s=7200, mqtt={"port": free_port()}) as site:
        season = _Season(site, chance, cycles)
        season.live(agenda)
        return season.audit(folder / "offline")


def _plan(cycles: int) -> dict[str, Any]:
    storms = [_STORM_EVERY_S * number + DAY_S / 2 for number in range(12)]
    return {
        "name": "Soak",
        "profiles": [CMP | {"step_m": 0.04}, COP | {"end_m": [0.5, 0.6]}],
        "schedule": {"cycles": cycles, "interval_s": 4 * 3600},
        "radar": {"period_s": 0.01},
        "paces": {"storm": {"interval_s": 1800}},
        "rules": [
            {"name": "rain", "sensor": "gauge", "quantity": "rain_mm", "above": 1, "pace": "storm", "hold_s": 3600}
        ],
        "actions": [{"at_s": at + 600 * off, "output": "irrigation", "on": not off} for at in storms for off in (0, 1)],
        "water": {"max_open_s": 900},
        "park": True,
        "recovery": {"resume_after_restart": True},
        "analysis": TIMELAPSE,
    }


class _Season:
    def __init__(self, site: Station, chance: random.Random, cycles: int) -> None:
        self.site, self.chance, self.cycles = site, chance, cycles
        self.start_s = site.clock.monotonic()
        self.run = site.start(_plan(cycles))
        self.faults: Counter[str] = Counter()
        self.memory: list[dict[str, float]] = []
        self.lost = 0
        self.heard: set[int] = set()
        self._raining: bool | None = None

    def live(self, agenda: list[tuple[int, str]]) -> None:
        measured = self.cycles * (_KILLING_PART + 0.1)
        with ExitStack() as listening:
            listener = None
            while (status := self._tend())["state"] != "idle":
                if listener is None or listener.disconnections:
                    listening.close()
                    with self._slowly():
                        listener = listening.enter_context(subscriber(self.site.mqtt_url, "wetfront/v1/+/traces"))
                    continue
                self._confirm(listener.messages)
                cycle = status["run"].get("cycle") or 0
                if agenda and cycle >= agenda[0][0] and status["run"]["phase"] == "profile":
                    print(f"cycle {cycle}: {agenda[0][1]}", file=sys.stderr)
                    self._suffer(agenda.pop(0)[1], status)
                elif cycle > measured and status["processor"]["online"]:
                    self.memory.append(self.site.memory_mb())
                    measured = cycle
                time.sleep(self.chance.uniform(0, 0.06))

    def audit(self, out: Path) -> dict[str, Any]:
        site, run = self.site, self.run
        days = (site.clock.monotonic() - self.start_s) / DAY_S
        live = every_result(site.results, site.await_processed(run)["id"])
        with offline.analyse("timelapse", site.data, out) as reader:
            again = every_result(reader.store, reader.analysis.id)
        complete = Counter((end.cycle, end.profile) for end in site.ends(run, "complete"))
        given_up = {(event.cycle, event.profile) for event in site.events(run, "skipped")}
        stamps = np.concatenate(
            [block.body["arrays"]["device_time_s"] for block in site.log.read(run, kind=Kind.BLOCK)]
        )
        begun, verdict, report = site.events(run, "cycle"), verify(site.log), site.sim.report()
        quarter = max(len(self.memory) // 4, 1)
        ends = (self.memory[:quarter], self.memory[-quarter:])
        return {
            "cycles": len({event.cycle for event in begun}),
            "storm_cycles": sum(event.body["schedule"]["interval_s"] == 1800 for event in begun),
            "days": days,
            "traces": verdict.traces,
            "faults": self.faults,
            "seen": len(self.heard),
            "lost": self.lost + len(verdict.damaged) + abs(site.status()["traces"] - verdict.traces),
            "doubled": complete.total() - len(complete) + len(stamps) - len(np.unique(stamps)),
            "unrecorded": 2 * self.cycles - len(complete.keys() | given_up),
            "given_up": len(given_up),
            "accidents": len(report["collisions"]) + len(report["overtravel"]),
            "results": len(again),
            "unequal": sum(live.get(key) != again.get(key) for key in live.keys() | again.keys()),
            "memory": {name: [float(np.median([one[name] for one in end])) for end in ends] for name in self.memory[-1]}
            if self.memory
            else {},
        }

    def _tend(self) -> dict[str, Any]:
        """Be the rain gauge, and return the status."""
        raining = (self.site.clock.monotonic() - self.start_s - DAY_S / 2) % _STORM_EVERY_S < _STORM_S
        if raining != self._raining:
            self.site.post(
                "/readings", {"readings": [{"sensor": "gauge", "quantity": "rain_mm", "value": 5 * raining}]}
            )
            self._raining = raining
        status = self.site.status()
        assert status["state"] in ("running", "idle"), f"a fault that nobody injected: {status['cause']}"
        return status

    @contextmanager
    def _slowly(self) -> Iterator[None]:
        """A process takes real seconds to start, in which the season would run past the faults that are still due."""
        self.site.clock.set_speed(1)
        yield
        self.site.clock.set_speed(SPEED)

    def _confirm(self, messages: list[Any]) -> None:
        """Whatever was published had been committed, so it must be in the log, also after a kill."""
        while messages:
            record = decode_record(messages.pop(0).payload)
            self.heard.add(record.seq)
            self.lost += record.traces * (not self.site.log.confirms(record))

    def _suffer(self, kind: str, status: dict[str, Any]) -> None:
        site, sim, pick = self.site, self.site.sim, self.chance.choice
        self.faults[kind] += 1
        if kind in ("sigkill", "sigterm"):
            site.kill(signal.SIGTERM if kind == "sigterm" else None)
            site.serve()
            self.lost += max(status["traces"] - site.status()["traces"], 0)
        elif kind in ("processor", "broker"):
            with self._slowly():
                pid = site.await_status(lambda now: now[kind]["pid"] and now["processor"]["online"])[kind]["pid"]
            os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
            site.await_status(lambda now: now[kind]["pid"] not in (None, pid))
        elif kind == "cable":
            sim.inject("cable", device=pick(list(status["devices"])), duration_s=self.chance.uniform(2, 40))
        elif kind in ("reset", "garbage"):
            sim.inject(kind, device="gantry" if kind == "reset" else pick(["gantry", "tx_encoder", "rx_encoder"]))
        elif kind == "silent":
            sim.inject("silent", duration_s=6 * SPEED)
        elif kind == "drop":
            sim.inject("drop", traces=self.chance.randrange(5, 100))
        elif kind == "clock":
            site.clock.step(pick([-3600, 30, 30_000]))
        else:
            self._latch(kind)
        until(lambda: not sim.report()["faults"], "the fault's end")
        ended = site.log.head(self.run).seq
        until(
            lambda: self._tend()["state"] == "idle" or site.records(self.run, after=ended, label="complete"), "recovery"
        )

    def _latch(self, kind: str) -> None:
        """Cause something that only a person clears, and then be that person."""
        site, axis = self.site, self.chance.choice(["tx", "rx"])
        if kind == "emergency":
            site.post("/emergency-stop")
        else:
            site.clock.set_speed(_STALL_SPEED if kind == "stall" else SPEED)
            site.sim.inject(kind, axis=axis)
            if kind == "homing":
                site.sim.inject("reset", device="gantry")
            site.await_state("fault")
        site.clock.set_speed(SPEED)
        site.sim.heal()
        site.post("/clear")
        site.post("/resume")
