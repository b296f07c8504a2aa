"""The plan's lines: their order, and a file's traces laid along one of them."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from storage.formats.index.draft import guess_row
from storage.formats.index.index_file import load_section
from storage.formats.radar.radargram import Radargram
from survey_model.errors import InputError
from survey_model.plan import MAX_CYCLES, Plan
from survey_model.profiles import Gather, Profile
from survey_model.section import Section

Slot = tuple[int, str]
"""A cycle and a profile."""

_SHORT = 0.9
"""A slipping wheel loses a few percent of a line, but not a tenth."""


@dataclass(frozen=True)
class Placement:
    """Where one version of a file belongs. The values are stored in the log."""

    file: str
    stamp: str
    cycle: int
    profile: str
    reverse: bool
    time_s: float

    @property
    def slot(self) -> Slot:
        return self.cycle, self.profile


class PlanLines:
    """A plan with no profiles takes any name, and the geometry in each file's header."""

    def __init__(self, plan: Plan, antenna_mhz: float | None = None, antenna_height_m: float = 0.0) -> None:
        self._plan = plan
        self._antenna_mhz, self._antenna_height_m = antenna_mhz, antenna_height_m
        self.planned = bool(plan.all_profiles)
        self.first_cycle = plan.first_cycle
        self._names: dict[int, list[str]] = {}
        self.cycles = min(plan.schedule.most_cycles or MAX_CYCLES, plan.last_cycle + 1)

    def names(self, cycle: int) -> list[str]:
        if cycle not in self._names:
            self._names[cycle] = [profile.name for profile in self._plan.profiles_in(cycle)]
        return self._names[cycle]

    def furthest(self, slots: Collection[Slot]) -> Slot | None:
        cycle = max((cycle for cycle, _ in slots), default=None)
        return max((slot for slot in slots if slot[0] == cycle), key=self.rank, default=None)

    def rank(self, slot: Slot) -> tuple[int, int]:
        names = self.names(slot[0])
        return slot[0], names.index(slot[1]) if slot[1] in names else -1

    def after(self, slot: Slot | None, skip: int = 0) -> Slot | None:
        """Return the next slot in the plan's order, or None beyond its end."""
        cycle, place = self.rank(slot) if slot else (self.first_cycle, -1)
        slots = ((each, name) for each in range(cycle, self.cycles * self.planned) for name in self.names(each))
        return next(itertools.islice(slots, place + 1 + skip, None), None)

    def checked(self, slot: Slot) -> Slot:
        """Return the slot with its profile spelt as in the plan: in any letter case, or by its number alone."""
        cycle, name = slot
        if not 0 <= cycle < self.cycles:
            raise InputError(f"the plan has no cycle {cycle}: its cycles are 0 to {self.cycles - 1}")
        names = self.names(cycle)
        if name in names or not self.planned:
            return slot
        matches = [each for each in names if each.casefold() == name.casefold()]
        if not matches and name.isdecimal():
            matches = [each for each in names if "".join(filter(str.isdecimal, each)).lstrip("0") == name.lstrip("0")]
        if len(matches) != 1:
            raise InputError(f"cycle {cycle} has no line {name!r}; its lines are {', '.join(names[:30])}")
        return cycle, matches[0]

    def is_reversed(self, slot: Slot, zigzag: bool) -> bool:
        profile = self._profile(slot)
        if profile and profile.direction:
            return profile.direction == "reverse"
        names = self.names(slot[0]) if self.planned else []
        lines = [name for name in names if (each := self._profile((slot[0], name))) and each.kind == "cop"]
        turn = lines.index(slot[1]) if len(lines) > 1 and slot[1] in lines else slot[0] - self.first_cycle
        return zigzag and (slot[1] in lines or (not self.planned and slot[1] == "line")) and turn % 2 == 1

    def length_ratio(self, slot: Slot, radargram: Radargram) -> float:
        """Return the file's length over its line's, or 1 if that is near enough or unknown."""
        profile = self._profile(slot)
        if profile is None or radargram.step_m is None:
            return 1.0
        ratio = radargram.traces * radargram.step_m / (profile.length_m + radargram.step_m)
        return 1.0 if _SHORT <= ratio <= 1 / _SHORT else ratio

    def section(self, placement: Placement, path: Path, radargram: Radargram) -> Section:
        """Spread the traces evenly along the line, as an index would. A gather opens by the file's own step."""
        profile = self._profile(placement.slot)
        row = replace(
            guess_row(path, radargram, placement.profile, placement.cycle, placement.time_s),
            antenna_mhz=radargram.antenna_mhz or self._antenna_mhz,
            antenna_height_m=self._antenna_height_m,
        )
        if profile is None:
            return load_section(replace(row, reverse=placement.reverse and row.kind == "cop"), radargram)
        length_m = profile.length_m
        if isinstance(profile, Gather):
            length_m = (radargram.step_m or profile.step_m) * (max(radargram.planned_traces, radargram.traces) - 1)
        along_x = replace(row, kind="cop", x0_m=0, y0_m=0, x1_m=length_m, y1_m=0, offset_m=0, reverse=placement.reverse)
        section = load_section(along_x, radargram)
        station = section.position_m / profile.step_m
        antennas_m = profile.antennas_m(station) + profile.lift_m(station)
        tx_m, rx_m = np.hsplit(antennas_m.round(9), 2)
        offset_m = np.linalg.norm(rx_m - tx_m, axis=1).round(9)
        return replace(section, kind=profile.kind, tx_m=tx_m, rx_m=rx_m, offset_m=offset_m)

    def _profile(self, slot: Slot) -> Profile | None:
        return next((each for each in self._plan.profiles_in(slot[0]) if each.name == slot[1]), None)
