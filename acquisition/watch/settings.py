"""A configuration's `[watch]` table, and what an operator may say about a file."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import AwareDatetime, Field, model_validator

from storage.formats.index.file_names import NamePattern
from storage.formats.tables.cells import find_zone
from survey_model.base import Model
from survey_model.errors import InputError, blaming
from survey_model.plan import MAX_CYCLES
from survey_model.profiles import Label


class WatchSettings(Model):
    folder: Path
    pattern: str | None = Field(None, description="What the names say, such as C{cycle}_{profile}")
    prompt: bool = Field(False, description="Every file waits until the operator confirms its line")
    first_cycle: int = Field(0, ge=0, description="The first cycle's number in the names")
    first_number: int | None = Field(None, ge=0, description="The {number} of the plan's first line")
    zigzag: bool = Field(
        False, description="Every second line of a cycle, or pass of a single line, is pulled the other way"
    )
    timezone: str = Field("UTC", description="Of the times in names and headers")
    time: Literal["header", "file"] = Field("header", description="`file` ignores the radar's own clock")
    channel: int = Field(0, ge=0, le=15)
    existing: Literal["ignore", "take"] = Field("ignore", description="Files that are there when the run starts")
    poll_s: float = Field(0.5, ge=0.01, le=3600)
    settle_s: float = Field(
        2.0, ge=0, le=86_400, description="A complete file is finished once unchanged for this long"
    )
    unfinished_s: float = Field(
        60.0, ge=0, le=86_400, description="A file that looks cut short is taken after this long"
    )
    linger_s: float = Field(30.0, ge=0, le=1e7, description="After the last line, how long a redo is waited for")

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        try:
            names = self.names()
        except InputError as error:
            raise ValueError(str(error)) from error
        if self.first_number is not None and (names is None or "number" not in names.fields):
            raise ValueError("first_number needs a pattern with {number}")
        return self

    @classmethod
    def of(cls, table: dict[str, Any]) -> Self:
        with blaming("[watch]"):
            return cls.model_validate(table)

    def names(self) -> NamePattern | None:
        zone = find_zone(self.timezone)
        return NamePattern(self.pattern, zone) if self.pattern else None


class FileAnswer(Model):
    """What the operator says. Whatever is left out stays as it is, or as the prompt suggests."""

    action: Literal["place", "discard", "redo", "skip", "undo"]
    file: str | None = Field(
        None,
        max_length=1000,
        description="By default the one that waits, or else the last. With `undo`, the discarded file to restore",
    )
    profile: Label | None = None
    cycle: int | None = Field(None, ge=0, le=MAX_CYCLES)
    reverse: bool | None = None
    time: AwareDatetime | None = None
    shift_later: bool = Field(False, description="Move the files that came after it too, in the plan's order")

    @model_validator(mode="after")
    def _has_a_likely_time(self) -> Self:
        if self.time and not 1970 < self.time.year <= 2200:
            raise ValueError("the time must be between the years 1971 and 2200")
        return self
