"""What the body of each kind of record holds. A writer may add keys of its own, and a reader ignores those."""

from typing import Any, Literal, NotRequired, TypedDict

from survey_model.base import Array
from survey_model.section import ProfileKind

Outcome = Literal["complete", "spoiled", "interrupted"]
Level = Literal["info", "warning", "error"]
Intent = Literal["run", "pause", "stop"]


class RunStateBody(TypedDict):
    state: str
    cause: str | None
    was: NotRequired[str]
    final: NotRequired[bool]
    """An interrupted run that will never go on."""


class AttemptStartBody(TypedDict):
    kind: ProfileKind
    stations: int
    step_m: float
    antenna_mhz: float | None
    antenna_height_m: float


class BlockBody(TypedDict):
    channel: str
    axes: dict[str, Any]
    arrays: dict[str, Array]


class AttemptEndBody(TypedDict):
    outcome: Outcome
    cause: str | None
    traces: NotRequired[int]
    missing_stations: NotRequired[int]
    lost_by_radar: NotRequired[int]
    radar_clock: NotRequired[dict[str, Any]]
    utc_offset_s: NotRequired[float]


class EventBody(TypedDict):
    event: str
    level: Level
    message: str


class StateEvent(EventBody):
    """The event `state`: a change of the daemon's state during a run."""

    state: str
    was: str
    cause: str | None
    intent: Intent
    """What a restart should do with the run."""


class ActionEvent(EventBody):
    """The events `action` and `open_time`: what is wanted of an output, and since when."""

    output: str
    on: bool
    since_s: float
    actions_done: int
    rule: NotRequired[str]
    """The rule that switched it."""
    stale_at_s: NotRequired[float]
    """When it closes unless its rules get a fresh result."""


class CorrectionBody(TypedDict):
    analysis: str
    method: str
    settings: dict[str, Any]
    corrections: dict[str, Any]
