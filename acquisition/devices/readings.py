"""Passes sensors' readings to the rules and the log."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace

from acquisition.devices.connections import DeviceConnections
from acquisition.engine.alerts import Alerts
from acquisition.engine.run_task import RunTask
from acquisition.schedule.rules import MAX_AHEAD_S
from survey_model.clock import Clock
from survey_model.devices import Sensor
from survey_model.errors import DeviceError, InputError
from survey_model.records import Kind
from survey_model.section import Reading

MAX_CHANNELS = 2_000
_BATCH = 200
"""Readings handled before the loop runs its other tasks. A logger's file can deliver many at once."""
_READ_REAL_S = 3600.0
"""Reading a bus of slow probes takes many minutes."""


class Readings:
    """Keeps each sensor's latest reading. One that is no newer is a repeat, as from a logger's file after a restart."""

    def __init__(self, clock: Clock, alerts: Alerts, run_task: Callable[[], RunTask | None]) -> None:
        self._clock, self._alerts, self._run_task = clock, alerts, run_task
        self._latest: dict[tuple[str, str], tuple[Reading, float]] = {}
        """With the time of its arrival."""
        self._ahead: set[str] = set()
        self._due_s: dict[str, float] = {}

    def latest(self) -> list[Reading]:
        return [reading for reading, _ in self._latest.values()]

    async def add(self, readings: Sequence[Reading], polled: bool = False) -> int:
        """Return how many were stored, which is none outside a run."""
        stored = 0
        for start in range(0, len(readings), _BATCH):
            if start and (run_task := self._run_task()):
                await asyncio.to_thread(run_task.context.log_writer.await_room)
            stored += sum(self._take(reading, polled) for reading in readings[start : start + _BATCH])
        return stored

    async def poll(self, name: str, sensor: Sensor, instruments: DeviceConnections) -> None:
        """Read a sensor if it is due."""
        if self._clock.monotonic() < self._due_s.get(name, -float("inf")) or not instruments.is_up(name):
            return
        self._due_s[name] = self._clock.monotonic() + sensor.interval_s
        try:
            await self.add(await instruments.call(name, sensor.read_sensors, _READ_REAL_S), polled=True)
        except DeviceError as error:
            instruments.report(error)

    def shift(self, seconds: float) -> None:
        """Follow a step of the wall clock, after which new readings would look like repeats."""
        self._latest = {
            key: (replace(one, time_s=one.time_s + seconds), arrived_s + seconds)
            for key, (one, arrived_s) in self._latest.items()
        }

    def pass_to(self, run_task: RunTask, logged: list[tuple[Reading, float]]) -> None:
        """Give a run's rules the earlier readings. `logged` has each channel's last reading in a resumed run."""
        for reading, arrived_s in logged:
            key = reading.sensor, reading.quantity
            if key not in self._latest or self._latest[key][1] < arrived_s:
                self._latest[key] = reading, arrived_s
        for reading, arrived_s in self._latest.values():
            run_task.rules.take(reading, arrived_s)

    def _take(self, reading: Reading, polled: bool) -> bool:
        key, now_s = (reading.sensor, reading.quantity), self._clock.now()
        if key in self._latest:
            before, arrived_s = self._latest[key]
            # A reading dated in the future mustn't make the correct ones that follow look like repeats.
            corrected = before.time_s > arrived_s + MAX_AHEAD_S and abs(reading.time_s - now_s) <= MAX_AHEAD_S
            if before == reading or (polled and not corrected and 0 <= before.time_s - reading.time_s < 86_400):
                return False
        elif len(self._latest) >= MAX_CHANNELS:
            raise InputError(f"there are more than {MAX_CHANNELS:,} sensors and quantities")
        self._latest[key] = reading, now_s
        self._check_date(reading, now_s)
        if run_task := self._run_task():
            run_task.take_reading(reading, now_s)
            run_task.context.record(Kind.READING, asdict(reading))
            run_task.context.machine.wake()
        return run_task is not None

    def _check_date(self, reading: Reading, now_s: float) -> None:
        if reading.time_s <= now_s + MAX_AHEAD_S:
            self._ahead.discard(reading.sensor)
        elif reading.sensor not in self._ahead:
            self._ahead.add(reading.sensor)
            message = (
                f"{reading.sensor} dated a reading {reading.time_s - now_s:,.0f} s ahead: check its clock and time zone. "
                "The rules count it from its arrival"
            )
            self._alerts.send("sensor_clock", message, sensor=reading.sensor)
