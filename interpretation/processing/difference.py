"""The step that subtracts one repeat of a profile from another."""

from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import ConfigDict

from geophysics.repeats.registration import register
from geophysics.signal.filters import fit_gain, traces_at
from interpretation.processing.datasets import VERTICAL_AXES, interval, samples_of, vertical_axis, with_samples
from interpretation.processing.step import Repeats, Step, kind_field, period_ns, setting
from survey_model.base import Array, Floats
from survey_model.errors import InputError

if TYPE_CHECKING:
    from xarray import Dataset

_FEWEST_TRACES_TO_ALIGN = 30


class Difference(Step):
    """Subtract an earlier repeat of the same line, which leaves what has changed."""

    model_config = ConfigDict(title="Difference of repeats")
    axes = tuple(VERTICAL_AXES)
    kind: Literal["difference"] = kind_field("difference")
    method: Literal["baseline", "previous"] = setting(
        "baseline", "Subtract", "", "One baseline from every cycle, or from each cycle the one before it."
    )
    baseline_cycle: int | None = setting(None, "Baseline cycle", "", "By default the first.", "baseline", ge=0)
    align: bool = setting(False, "Remove wheel slip", "", "Match the two passes along the line by their echoes.")

    def apply(self, profile: "Dataset", repeats: Repeats) -> "Dataset":
        if profile.attrs.get("differenced"):
            raise InputError("the profile is a difference already")
        cycle = self._subtracted_cycle(repeats)
        baseline, axis = repeats.load(cycle), vertical_axis(profile)
        if not np.isclose(interval(profile), interval(baseline), rtol=1e-6):
            raise InputError(f"cycle {cycle} has another sample interval")
        levels, ours, theirs = np.intersect1d(profile[axis], baseline[axis], return_indices=True)
        if len(levels) < max(profile.sizes[axis], baseline.sizes[axis]):
            profile, baseline = profile.isel({axis: np.sort(ours)}), baseline.isel({axis: np.sort(theirs)})
        source, covered = _matching_traces(baseline, profile)
        if not covered.any() or len(levels) < 2:
            raise InputError(f"this pass and cycle {cycle} have no stretch in common")
        baseline, source = baseline.isel(trace=covered), source[covered]
        before, after = samples_of(baseline), traces_at(samples_of(profile), source)
        if self.align and cycle != repeats.cycle:
            slipped, covered = _slip(baseline, after)
            baseline, source = baseline.isel(trace=covered), np.interp(slipped[covered], np.arange(len(source)), source)
            before, after = before[covered], traces_at(samples_of(profile), source)
        matched = profile.isel(trace=np.rint(source).astype(int))
        # A matched trace keeps its own time, and takes its place from the baseline.
        places = [name for name in baseline.coords if str(name).endswith("_m") and name != axis]
        matched = matched.assign_coords({name: baseline[name].variable for name in places})
        if "flags" in matched:
            matched["flags"] = matched["flags"].copy(data=matched["flags"].to_numpy() | baseline["flags"].to_numpy())
        subtracted = "the previous cycle" if self.method == "previous" else f"cycle {cycle}"
        return with_samples(
            matched, after - before, f"{subtracted} subtracted" + ", wheel slip removed" * self.align, differenced=1
        )

    def _subtracted_cycle(self, repeats: Repeats) -> int:
        cycles = list(repeats.cycles)
        if len(cycles) < 2:
            raise InputError("the profile has only one pass; a difference needs repeats of the same line")
        if self.method == "previous":
            return cycles[max(cycles.index(repeats.cycle) - 1, 0)]
        if self.baseline_cycle is not None and self.baseline_cycle not in cycles:
            raise InputError(
                f"there is no cycle {self.baseline_cycle}; the cycles run from {cycles[0]} to {cycles[-1]}"
            )
        return cycles[0] if self.baseline_cycle is None else self.baseline_cycle


def _matching_traces(baseline: "Dataset", repeat: "Dataset") -> tuple[Floats, Array]:
    """Return the repeat's fractional trace at each of the baseline's positions, and whether it has one near there."""
    count = repeat.sizes["trace"]
    if "position_m" in repeat.coords and "position_m" in baseline.coords:
        wanted_m, known_m = baseline["position_m"].to_numpy(), repeat["position_m"].to_numpy()
        if count > 1 and (np.diff(known_m) > 0).all():
            source = np.interp(wanted_m, known_m, np.arange(count))
            nearest_m = known_m[np.rint(source).astype(int)]
            return source, np.abs(nearest_m - wanted_m) <= 0.75 * np.median(np.diff(known_m))
    if count != baseline.sizes["trace"]:
        raise InputError("the passes have no positions, and differ in length; put a `spacing` step before this one")
    return np.arange(count, dtype=np.float64), np.ones(count, bool)


def _slip(baseline: "Dataset", repeat: Floats) -> tuple[Floats, Array]:
    """As `_matching_traces`, by the echoes. The fitted delays and strengths aren't used: wetting changes those too."""
    if "time_ns" not in baseline.dims or len(repeat) < _FEWEST_TRACES_TO_ALIGN:
        raise InputError(f"align needs {_FEWEST_TRACES_TO_ALIGN} traces or more, and comes before the depth conversion")
    reference = samples_of(baseline)
    found = register(reference, repeat, fit_gain(reference, interval(baseline), 2 * period_ns(baseline)))
    return found.source, found.covered
