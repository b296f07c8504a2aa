"""A plan: what to measure, when, and what to do with the water. It is data, checked before anything moves."""

import math
from collections import defaultdict
from functools import cached_property
from itertools import combinations, pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, ConfigDict, Field, PositiveFloat, ValidationError, model_validator

from survey_model.base import Model
from survey_model.devices import MAX_SAMPLES, MIN_SAMPLES, RadarSettings
from survey_model.documents import parse_document, read_document
from survey_model.errors import InputError, PlanError, explain
from survey_model.profiles import MAX_PROFILES, Label, Profile
from survey_model.rig import Identifier
from survey_model.section import Layout, Switch

PLAN_FORMAT = 1
MAX_CYCLES = 10_000_000
Seconds = Annotated[float, Field(ge=0, le=1e9)]
Span = Annotated[float, Field(ge=0.001, le=1e9)]


class Schedule(Model):
    """When cycles start and the run ends. With no pace given, cycles run back to back."""

    cycles: int | None = Field(None, ge=1, le=MAX_CYCLES)
    start: AwareDatetime | None = Field(
        None, description="When the first cycle is due; left out, once the rig is ready"
    )
    end: AwareDatetime | None = Field(None, description="No cycle starts after this")
    duration_s: Span | None = Field(None, description="No cycle starts later than this after the first")
    interval_s: Span | None = None
    at_s: tuple[Seconds, ...] | None = Field(None, min_length=1, description="Each cycle's delay")
    on_demand: bool = Field(False, description="Each cycle waits for a button or a REST call")
    after_mark: bool = Field(False, description="Delays and actions count from an event that the operator marks")
    cycles_before_mark: int = Field(0, ge=0, le=1000, description="Baseline cycles, taken at once")
    when_late: Literal["skip", "run"] = Field("skip", description="What happens to overdue cycles of `at_s`")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.interval_s is not None) + (self.at_s is not None) + self.on_demand > 1:
            raise ValueError("give only one of interval_s, at_s and on_demand")
        if not (self.cycles or self.end or self.duration_s or self.at_s or self.on_demand):
            raise ValueError("say when the run ends: cycles, end or duration_s")
        if any(later < earlier for earlier, later in pairwise(self.at_s or ())):
            raise ValueError("the delays in at_s must not shrink")
        if self.start and self.after_mark:
            raise ValueError("give only one of start and after_mark")
        if self.cycles_before_mark and not self.after_mark:
            raise ValueError("cycles_before_mark needs after_mark = true")
        return self

    @property
    def starts_at_once(self) -> bool:
        return not (self.start or self.on_demand or self.after_mark or (self.at_s and self.at_s[0]))

    @property
    def most_cycles(self) -> int | None:
        listed = self.at_s and len(self.at_s) + self.cycles_before_mark
        return min((count for count in (self.cycles, listed) if count), default=None)

    def end_s(self, anchor_s: float | None) -> float:
        """Return the UTC time after which no cycle starts, given the one from which the run counts, if it has one."""
        by_duration = anchor_s + self.duration_s if anchor_s is not None and self.duration_s else math.inf
        return min(by_duration, self.end.timestamp() if self.end else math.inf)

    def listed_slot(self, slot: int, elapsed_s: float) -> int:
        """Return which of `at_s` to take, from `slot` on. A time is missed once the next one is nearer."""
        delays = self.at_s or ()
        while self.when_late == "skip" and slot + 1 < len(delays):
            if delays[slot] == delays[slot + 1] or elapsed_s < (delays[slot] + delays[slot + 1]) / 2:
                break
            slot += 1
        return slot


class Pace(Model):
    interval_s: Span


class Rule(Model):
    """While a reading is beyond a threshold, use another pace or hold the survey; or switch outputs, once."""

    name: Label
    sensor: Label
    quantity: Label
    above: float | None = None
    below: float | None = None
    change_over_s: Span | None = Field(None, description="Compare the change over this time, not the value")
    pace: Identifier | None = None
    hold: bool = False
    hold_s: Seconds = Field(0.0, description="How long the rule stays in force after its last such reading")
    stale_s: Span | None = Field(None, description="With no reading for this long, `when_stale` decides")
    when_stale: Literal["active", "inactive"] = "active"
    switch: dict[Identifier, bool] = Field({}, max_length=32, description="The outputs to switch on or off")
    steady_within: PositiveFloat | None = Field(None, description="The most that it may vary over `change_over_s`")
    after: Label | None = Field(None, description="The rule that must have switched first")
    max_open_s: Span | None = Field(None, description="The longest that the rule's outputs stay open")

    @property
    def opens(self) -> list[str]:
        return [output for output, on in self.switch.items() if on]

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.above is None and self.below is None and self.steady_within is None:
            raise ValueError(f"rule {self.name} needs `above` or `below`" + ", or `steady_within`" * bool(self.switch))
        if self.hold + (self.pace is not None) + bool(self.switch) != 1:
            raise ValueError(f"rule {self.name} needs either a pace or hold = true, or else outputs to `switch`")
        if not self.switch and (self.steady_within or self.after or self.max_open_s):
            raise ValueError(f"rule {self.name}: steady_within, after and max_open_s are for a rule with `switch`")
        if self.steady_within and not self.change_over_s:
            raise ValueError(f"rule {self.name}: steady_within needs change_over_s, the time for which it must hold")
        if self.switch and not self.stale_s:
            raise ValueError(f"rule {self.name} switches outputs, so it needs stale_s, after which they close")
        return self


class Action(Model):
    """Switch an output this long after the first cycle starts."""

    at_s: Seconds
    output: Identifier
    on: bool


class Water(Model):
    """What open outputs do during a pause, a retry or a fault. They always close on an emergency stop and at the end."""

    on_pause: Literal["keep", "close"] = "keep"
    on_retry: Literal["keep", "close"] = "keep"
    on_fault: Literal["keep", "close"] = "close"
    max_open_s: Span | None = None


class Recovery(Model):
    resume_after_restart: bool = False
    attempts: int = Field(5, ge=1, le=100, description="At one profile in one cycle, before it is skipped")
    reconnect_s: Span = Field(3600.0, description="How long to try to reach an instrument before it is a fault")


class AnalysisChoice(Model):
    """The method that runs live, with its own settings beside it. `none` records only."""

    model_config = ConfigDict(extra="allow")

    method: str = "timelapse"

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Plan(Model):
    format: Literal[1] = 1
    name: Label = "survey"
    description: str = Field("", max_length=10_000)
    profiles: tuple[Profile, ...] = Field((), max_length=MAX_PROFILES)
    schedule: Schedule
    radar: RadarSettings = RadarSettings()
    directions: Literal["fixed", "alternate"] = Field("alternate", description="`alternate` takes the shortest way")
    speed_m_s: PositiveFloat | None = Field(None, description="Of the fastest axis; left out, as fast as possible")
    run_up_m: float = Field(0.0, ge=0, le=10, description="Before and after each profile, where there is room")
    stop_at_stations: bool = False
    keep_between_stations: bool = Field(False, description="Store a free-running radar's other traces too")
    nominal_geometry: bool = Field(False, description="Analyse each trace as if it was taken exactly at its station")
    park: bool = Field(False, description="Wait off the plot between cycles")
    actions: tuple[Action, ...] = Field((), max_length=10_000)
    water: Water = Water()
    paces: dict[Identifier, Pace] = Field(default_factory=dict, max_length=100)
    rules: tuple[Rule, ...] = Field((), max_length=100)
    recovery: Recovery = Recovery()
    analysis: AnalysisChoice = AnalysisChoice()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if sum(math.prod(one.grid.count) if one.grid else 1 for one in self.profiles) > MAX_PROFILES:
            raise ValueError(f"the grids make more than {MAX_PROFILES:,} profiles")
        namesakes = defaultdict(list)
        for profile in self.all_profiles:
            namesakes[profile.name].append(profile.cycles)
            if not MIN_SAMPLES <= self.radar_for(profile).samples <= MAX_SAMPLES:
                raise ValueError(
                    f"profile {profile.name}: window_ns / dt_ns must give {MIN_SAMPLES} to {MAX_SAMPLES:,} samples"
                )
        for name, cycles in namesakes.items():
            if any(one is None or other is None or one & other for one, other in combinations(cycles, 2)):
                raise ValueError(f"two profiles of one cycle are named {name}")
        for number, rule in enumerate(self.rules):
            if rule.switch and not (rule.max_open_s or self.water.max_open_s):
                raise ValueError(f"rule {rule.name} switches outputs, so it needs max_open_s, here or under [water]")
            if rule.after and not any(one.name == rule.after and one.switch for one in self.rules[:number]):
                raise ValueError(f"rule {rule.name} comes after {rule.after}, which is no earlier rule with `switch`")
            if rule.pace is not None and rule.pace not in self.paces:
                raise ValueError(f"rule {rule.name} names the pace {rule.pace}, which isn't under [paces]")
        if len({rule.name for rule in self.rules}) < len(self.rules):
            raise ValueError("two rules have the same name")
        if self.paces and self.schedule.interval_s is None:
            raise ValueError("paces replace the schedule's interval_s, so give one")
        return self

    @cached_property
    def all_profiles(self) -> tuple[Profile, ...]:
        """With each grid written out."""
        return tuple(copy for profile in self.profiles for copy in profile.copies())

    @property
    def first_cycle(self) -> int:
        """The first that has a profile."""
        return min((min(profile.cycles or {0}) for profile in self.profiles), default=0)

    @cached_property
    def last_cycle(self) -> int:
        """The last that the schedule allows and that may have a profile."""
        named = max((max(one.cycles) if one.cycles else MAX_CYCLES for one in self.profiles), default=MAX_CYCLES)
        return min(named, (self.schedule.cycles or MAX_CYCLES) - 1)

    @property
    def shortest_interval_s(self) -> float:
        """Of the schedule and all paces. It is 0 where the schedule has none."""
        return min([self.schedule.interval_s or 0.0, *(pace.interval_s for pace in self.paces.values())])

    def profiles_in(self, cycle: int) -> list[Profile]:
        return [profile for profile in self.all_profiles if profile.cycles is None or cycle in profile.cycles]

    def radar_for(self, profile: Profile) -> RadarSettings:
        return profile.radar or self.radar

    def layout(self) -> Layout:
        return Layout(
            {profile.name: profile.kind for profile in self.all_profiles},
            actions=tuple(
                Switch(one.at_s, one.output, one.on) for one in sorted(self.actions, key=lambda one: one.at_s)
            ),
            waits_for_mark=self.schedule.after_mark,
            max_open_s=self.water.max_open_s or math.inf,
            has_water_rules=any(rule.switch for rule in self.rules),
        )

    def changed(self, **changes: Any) -> "Plan":
        """Return a checked copy with these top-level keys replaced."""
        return make_plan(self.model_dump(exclude_unset=False) | changes)


def load_plan(path: Path) -> Plan:
    try:
        return parse_plan(read_document(path))
    except InputError as error:
        raise PlanError(f"{path}: {error}") from None


def parse_plan(text: str | bytes) -> Plan:
    """Read a plan in TOML or JSON."""
    try:
        return make_plan(parse_document(text))
    except InputError as error:
        raise PlanError(str(error)) from None


def make_plan(content: dict[str, Any]) -> Plan:
    if isinstance(version := content.get("format"), int) and version > PLAN_FORMAT:
        raise PlanError(f"this plan has format {version}, and this wetfront reads up to {PLAN_FORMAT}: upgrade it")
    try:
        return Plan.model_validate(content)
    except ValidationError as error:
        raise PlanError(explain(error, content)) from None
