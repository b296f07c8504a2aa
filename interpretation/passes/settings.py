"""The settings that every method which compares passes has, and the rule for which pass is the baseline."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field


def _spelled_out(value: Any) -> Any:
    cycles: list[Any] = []
    for item in value if isinstance(value, list | tuple) else [value]:
        for part in item.split(",") if isinstance(item, str) else [item]:
            first, dash, last = part.strip().partition("-") if isinstance(part, str) else ("", "", "")
            if dash and first.isdecimal() and last.isdecimal():
                if len(cycles) + int(last) - int(first) >= 1000:
                    raise ValueError("a baseline has at most 1000 cycles")
                cycles += range(int(first), int(last) + 1)
            else:
                cycles.append(part)
    return cycles


BaselineCycles = Annotated[
    tuple[Annotated[int, Field(ge=0)], ...],
    Field(min_length=1, max_length=1000, description="The cycles whose mean is the baseline, as in 0,1 or 0-2"),
    BeforeValidator(_spelled_out),
]
CheckPasses = Annotated[
    bool,
    Field(description="Check each repeat for mishaps and correct them. Off takes every pass as it was recorded"),
]


def becomes_baseline(started: int | None, cycle: int, baseline_cycles: tuple[int, ...]) -> bool:
    """Tell whether a pass of this cycle replaces the baseline of cycle `started`, which is None if there is none yet.

    Cycles before the chosen baseline are measured from the first of them, until the baseline comes.
    """
    return started is None or started == cycle or started < min(baseline_cycles) <= cycle
