"""Runs a recipe's steps on the passes of a profile, and keeps recent results so that a change reruns only what follows."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from geophysics.signal.filters import dominant_period
from interpretation.processing.datasets import (
    interval,
    is_common_offset,
    samples_of,
    single_pass,
    stack_repeats,
    vertical_axis,
    with_index,
)
from interpretation.processing.filters import Dewow, Gain
from interpretation.processing.recipe import MAX_STEPS, AnyStep, Recipe, step_name
from interpretation.processing.step import Repeats
from survey_model.errors import InputError, NotFoundError, blaming

if TYPE_CHECKING:
    from xarray import Dataset

_KEPT_BYTES = 256 << 20
_KEPT_AT_MOST = 200
_KEPT_AT_LEAST = 6
"""However large the passes are: a step's input and output for the current, the first and the subtracted cycle."""


@dataclass(frozen=True)
class Pipeline:
    """The passes along one profile. Each is loaded when a step first needs it."""

    cycles: Sequence[int]
    load: Callable[[int], "Dataset"]
    _kept: dict[tuple[int, tuple[AnyStep, ...]], "Dataset"] = field(default_factory=dict)
    """By cycle and steps, with the most recently used last."""

    @classmethod
    def of(cls, dataset: "Dataset") -> "Pipeline":
        cycles = dataset["cycle"].to_numpy().tolist() if "cycle" in dataset.dims else [0]
        return cls(cycles, lambda cycle: dataset.sel(cycle=cycle) if "cycle" in dataset.dims else dataset)

    def result(self, cycle: int, steps: Sequence[AnyStep]) -> "Dataset":
        """Return a processed pass, whose recipe lists the steps after any that it had been through before."""
        if cycle not in self.cycles:
            raise NotFoundError(f"there is no cycle {cycle}; the cycles run from {self.cycles[0]} to {self.cycles[-1]}")
        profile = self._stage(cycle, tuple(steps))
        every = (*Recipe.of(profile).steps, *steps)
        if len(every) > MAX_STEPS:
            raise InputError(f"a recipe has at most {MAX_STEPS} steps")
        return profile.assign_attrs(recipe=Recipe(steps=every).to_toml())

    def _stage(self, cycle: int, steps: tuple[AnyStep, ...]) -> "Dataset":
        if (profile := self._kept.pop((cycle, steps), None)) is None:
            profile = self._apply_last(cycle, steps) if steps else self._raw(cycle)
        self._kept[cycle, steps] = profile
        while len(self._kept) > _KEPT_AT_LEAST and (
            len(self._kept) > _KEPT_AT_MOST or self._kept_bytes() > _KEPT_BYTES
        ):
            del self._kept[next(iter(self._kept))]
        return profile

    def _kept_bytes(self) -> int:
        return sum(profile.variables["amplitude"].nbytes for profile in self._kept.values())

    @cached_property
    def _reference(self) -> tuple[int, "Dataset"]:
        """The first pass that can be read, with its cycle. One damaged file must not stop the later ones."""
        for cycle in self.cycles[:-1]:
            with suppress(InputError):
                return cycle, _with_pulse(single_pass(self.load(cycle)))
        return self.cycles[-1], _with_pulse(single_pass(self.load(self.cycles[-1])))

    def _raw(self, cycle: int) -> "Dataset":
        """Load a pass, and give it the first pass's pulse frequency, from which the steps' defaults follow."""
        first_cycle, first = self._reference
        if cycle == first_cycle:
            return first
        pulse = {"pulse_mhz": first.attrs["pulse_mhz"]} if "pulse_mhz" in first.attrs else {}
        return single_pass(self.load(cycle)).assign_attrs(pulse)

    def _apply_last(self, cycle: int, steps: tuple[AnyStep, ...]) -> "Dataset":
        earlier, step = steps[:-1], steps[-1]
        profile = self._stage(cycle, earlier)
        with blaming(step_name(len(steps), step.kind)):
            _require_fit(step, profile)
            return step.apply(
                profile, Repeats(self.cycles, cycle, self._reference[0], lambda other: self._stage(other, earlier))
            )


def run_steps(dataset: "Dataset", steps: Sequence[AnyStep]) -> "Dataset":
    """Process a pass, or every cycle of a stack of repeats."""
    pipeline = Pipeline.of(dataset)
    passes = [pipeline.result(cycle, steps) for cycle in pipeline.cycles]
    return stack_repeats(passes) if "cycle" in dataset.dims else with_index(passes[0])


def viewing_steps(profile: "Dataset") -> tuple[AnyStep, ...]:
    """Return the steps that make a raw pass legible, and can't fail or move an echo. A processed one needs none."""
    if "history" in profile.attrs or "pulse_mhz" not in profile.attrs:
        return ()
    # The traces of a gather weaken with their offset, which one gain curve can't undo.
    return Dewow(), Gain() if is_common_offset(profile) else Gain(method="agc")


def _with_pulse(profile: "Dataset") -> "Dataset":
    if "pulse_mhz" in profile.attrs or "time_ns" not in profile.dims:
        return profile
    pulse_mhz = 1000 / dominant_period(samples_of(profile), interval(profile))
    return profile.assign_attrs(pulse_mhz=pulse_mhz) if math.isfinite(pulse_mhz) else profile


def _require_fit(step: AnyStep, profile: "Dataset") -> None:
    axis = vertical_axis(profile)
    if axis == "time_ns" and axis not in step.axes:
        raise InputError("put a `to-depth` step before this one")
    if axis not in step.axes:
        raise InputError(f"it must come before the `{'topography' if 'depth_m' in step.axes else 'to-depth'}` step")
    if step.common_offset_only and not is_common_offset(profile):
        raise InputError("it is for common-offset lines, and this is a gather or a borehole profile")
