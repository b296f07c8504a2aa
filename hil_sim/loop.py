"""The simulator's one thread: it sleeps until a port has bytes or an event is due on the shared clock."""

import selectors
import socket
import time
from collections.abc import Callable
from typing import Protocol

from survey_model.clock import Clock

_LONGEST_SLEEP_S = 0.2
"""Another process may change the clock at any time."""

Handle = int | socket.socket


class Actor(Protocol):
    def advance(self, now_s: float) -> float:
        """Do everything that is due, each thing as of its own time. Return when the next is."""

    def jumped(self, now_s: float) -> None:
        """The clock has skipped idle time."""


class Loop:
    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.now_s = clock.monotonic()
        self.actors: list[Actor] = []
        self.running = True
        # epoll rounds its timeout up to a millisecond, which is 50 ms of a fast clock.
        self._selector = selectors.SelectSelector()
        self._real_s, self._speed = time.perf_counter(), clock.speed

    def watch(self, handle: Handle, callback: Callable[[int], None], writing: bool = False) -> None:
        self.forget(handle)
        self._selector.register(handle, selectors.EVENT_READ | (selectors.EVENT_WRITE if writing else 0), callback)

    def forget(self, handle: Handle) -> None:
        if handle in self._selector.get_map():
            self._selector.unregister(handle)

    def run(self) -> None:
        ready: list[tuple[selectors.SelectorKey, int]] = []
        while self.running:
            self._read_clock()
            due_s = self._advance()
            for key, events in ready:
                if self._selector.get_map().get(key.fd) is key:  # an earlier callback may have closed it
                    key.data(events)
            if ready:
                due_s = self._advance()
            sleep_s = self.clock.real(due_s - self.clock.monotonic())
            ready = self._selector.select(min(max(sleep_s, 0), _LONGEST_SLEEP_S))

    def _advance(self) -> float:
        return min([actor.advance(self.now_s) for actor in self.actors])

    def _read_clock(self) -> None:
        before_s, speed, last_s = time.perf_counter(), self.clock.speed, self.now_s
        self.now_s = max(self.clock.monotonic(), last_s)
        possible_s = (time.perf_counter() - self._real_s) * max(speed, self._speed)
        self._real_s, self._speed = before_s, speed
        if self.now_s - last_s > possible_s + 0.5:
            for actor in self.actors:
                actor.jumped(self.now_s)
