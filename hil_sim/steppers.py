"""A controller's motion planner. It counts steps, and the gantry follows unless an axis has stalled."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hil_sim.mechanics import SimulatedGantry
from hil_sim.trajectory import Phase, Trajectory, time_to, trapezoid
from survey_model.base import Floats


@dataclass
class Block:
    target_m: Floats
    speed_m_s: float
    direction: Floats
    joins: bool
    """It carries straight on from the block before at the same feed. Any other corner is taken at rest."""
    on_start: Callable[[float], None] | None


class Steppers:
    _block_ends_s: float
    _switch_s: float

    def __init__(self, letters: str, gantry: SimulatedGantry) -> None:
        self.letters, self.gantry = letters, gantry
        self.max_speed_m_s: Floats = np.ones(len(letters))
        self.acceleration_m_s2: Floats = np.ones(len(letters))
        self.counted = Trajectory(np.zeros(len(letters)))
        self.blocks: deque[Block] = deque()
        self.held = self.homing = False
        self._begin(0.0, np.zeros(len(letters)), [])

    @property
    def event_s(self) -> float:
        return min(self._block_ends_s, self._switch_s)

    @property
    def block_ends_s(self) -> float:
        return self._block_ends_s

    def end_m(self, time_s: float) -> Floats:
        return self.blocks[-1].target_m if self.blocks else self.counted.position(time_s)

    def moving(self, time_s: float) -> bool:
        return time_s < self.counted.rests_from_s

    def add(
        self, time_s: float, target_m: Floats, speed_m_s: float, on_start: Callable[[float], None] | None = None
    ) -> None:
        step_m = target_m - self.end_m(time_s)
        if (length_m := math.hypot(*step_m)) < 1e-6:
            return
        last, direction = self.blocks[-1] if self.blocks else None, step_m / length_m
        joins = last is not None and last.speed_m_s == speed_m_s and float(last.direction @ direction) > 0.99999
        self.blocks.append(Block(target_m, speed_m_s, direction, joins, on_start))
        if last is None or joins:
            self.plan(time_s)

    def step(self) -> bool:
        """Take the event that is due. Return whether it is a carriage reaching a switch."""
        if self._switch_s <= self._block_ends_s:
            self._switch_s = math.inf
            return True
        time_s, done = self._block_ends_s, self.blocks.popleft()
        if self.blocks and self.blocks[0].joins:
            self._enter(time_s)
        else:
            self.stop(time_s, done.target_m, keep_blocks=True)
            self.plan(time_s)
        return False

    def hold(self, time_s: float) -> None:
        self.held = True
        self.plan(time_s)

    def resume(self, time_s: float) -> None:
        self.held = False
        self.plan(time_s)

    def stop(self, time_s: float, counted_m: Floats | None = None, keep_blocks: bool = False) -> None:
        """Stop at once, and set the counted position if one is given."""
        if not keep_blocks:
            self.blocks.clear()
            self.held = False
        self._drive(time_s, np.zeros(len(self.letters)), [], counted_m)

    def plan(self, time_s: float) -> None:
        """Run from here, at the present speed, to the next corner."""
        if not self.blocks:
            return
        first = last = self.blocks[0]
        for block in self.blocks:
            if block is not first and not block.joins:
                break
            last = block
        run_m = last.target_m - self.counted.position(time_s)
        length_m, speed_m_s = math.hypot(*run_m), self.counted.speed(time_s)
        direction = run_m / length_m if length_m > 1e-9 else first.direction
        share = np.maximum(np.abs(direction), 1e-12)
        acceleration = float((self.acceleration_m_s2 / share).min())
        top_m_s = 0.0 if self.held else min(first.speed_m_s, float((self.max_speed_m_s / share).min()))
        self._drive(time_s, direction, trapezoid(0 if self.held else length_m, speed_m_s, top_m_s, acceleration))
        if not self.held or speed_m_s > 0:
            self._enter(time_s)

    def _drive(self, time_s: float, direction: Floats, phases: list[Phase], counted_m: Floats | None = None) -> None:
        self.counted.follow(time_s, direction, phases, counted_m)
        by_letter = dict(zip(self.letters, direction.tolist(), strict=True))
        self.gantry.drive(time_s, by_letter, phases, self.homing)
        self._begin(time_s, direction, phases)
        for letter, share in by_letter.items():
            if share and not self.homing and letter in self.gantry.axes and letter not in self.gantry.stalled:
                room_m = self.gantry.to_switch_m(time_s, letter, share < 0)
                if room_m > 1e-5:  # a switch that is already down makes no edge
                    self._switch_s = min(self._switch_s, time_s + time_to(phases, room_m / abs(share)))

    def _begin(self, time_s: float, direction: Floats, phases: list[Phase]) -> None:
        self._run = (time_s, self.counted.position(time_s), direction, phases)
        self._block_ends_s = self._switch_s = math.inf

    def _enter(self, time_s: float) -> None:
        block = self.blocks[0]
        start_s, start_m, direction, phases = self._run
        self._block_ends_s = max(time_s, start_s + time_to(phases, float((block.target_m - start_m) @ direction)))
        if block.on_start is not None:
            on_start, block.on_start = block.on_start, None
            on_start(time_s)
