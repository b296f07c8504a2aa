"""The step that gives traces even positions along their line."""

from itertools import pairwise
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import ConfigDict, model_validator
from scipy import ndimage

from geophysics.signal.filters import traces_at
from interpretation.processing.datasets import positions_m, require_size, samples_of, with_samples
from interpretation.processing.step import Repeats, Step, kind_field, setting
from survey_model.base import Array, Floats
from survey_model.errors import InputError

if TYPE_CHECKING:
    from xarray import Dataset

_DOUBLE_MARK_SHARE = 0.1
"""Of the usual number of traces between marks. Nobody walks ten times as fast for one stretch."""


class Spacing(Step):
    """Space the traces evenly, from marks made at known distances or from the line's length."""

    model_config = ConfigDict(title="Spacing by marks")
    axes = ("time_ns", "depth_m")
    common_offset_only = True
    kind: Literal["spacing"] = kind_field("spacing")
    mark_spacing_m: float | None = setting(None, "Between marks", "m", "The first mark is at 0.", gt=0, le=1e5)
    mark_positions_m: tuple[float, ...] = setting((), "Marks' positions", "m", "For uneven marks: one for each.")
    length_m: float | None = setting(None, "Line's length", "m", "For a line with no marks.", gt=0, le=1e6)
    marks: tuple[int, ...] = setting((), "Marked traces", "", "Counted from 0; by default the file's own.")
    step_m: float | None = setting(
        None, "New spacing", "m", "By default the number of traces stays the same.", ge=1e-4, le=1e4
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = sum(map(bool, (self.mark_spacing_m, self.mark_positions_m, self.length_m)))
        if given > 1 or not (given or self.step_m):
            raise ValueError("give one of mark_spacing_m, mark_positions_m and length_m, or step_m alone")
        if self.marks and not (self.mark_spacing_m or self.mark_positions_m):
            raise ValueError("marks needs mark_spacing_m or mark_positions_m")
        for name in ("marks", "mark_positions_m"):
            if any(after <= before for before, after in pairwise(getattr(self, name))):
                raise ValueError(f"{name} must be in rising order")
        return self

    def apply(self, profile: "Dataset", repeats: Repeats) -> "Dataset":
        traces, known_m = self._known_places(profile)
        step_m = self.step_m or _mean_step_m(*self._known_places(repeats.first))
        require_size((known_m[-1] - known_m[0]) / step_m, profile["amplitude"].shape[1])
        position_m = known_m[0] + np.arange(int((known_m[-1] - known_m[0]) / step_m + 1e-6) + 1) * step_m
        if len(position_m) < 2:
            raise InputError(f"step_m is longer than the line, which is {known_m[-1] - known_m[0]:g} m")
        source = np.interp(position_m, known_m, traces)
        samples = samples_of(profile)
        if (merged := round(step_m / _mean_step_m(traces, known_m))) > 1:
            # Averaging the traces that a coarser spacing skips lowers the noise, and prevents aliasing.
            samples = ndimage.uniform_filter1d(samples, merged | 1, axis=0, mode="nearest")
        history = f"traces {traces[0]} to {traces[-1]} spaced {step_m:.4g} m apart"
        if self.mark_spacing_m or self.mark_positions_m:
            history += f" by {len(traces)} marks, {np.diff(traces).min()} to {np.diff(traces).max()} traces apart"
            doubled = 0 if self.marks else int(profile["mark"].sum()) - len(traces)
            history += f" ({doubled} doubled and ignored)" * bool(doubled)
        spaced = profile.isel(trace=np.rint(source).astype(int))
        spaced = with_samples(spaced, traces_at(samples, source), history, step_m=step_m)
        if "mark" in profile:
            marked = np.rint(np.interp(np.flatnonzero(profile["mark"]), source, np.arange(len(source))))
            spaced["mark"] = spaced["mark"].copy(data=np.isin(np.arange(len(source)), marked).astype(np.int8))
        meaning = {"long_name": "distance along the line", "units": "m"}
        places = _antennas_at(profile, position_m) | {"position_m": ("trace", position_m.round(9), meaning)}
        return spaced.assign_coords(places)

    def _known_places(self, profile: "Dataset") -> tuple[Array, Floats]:
        """Return the traces whose positions are known, and those positions."""
        count = profile.sizes["trace"]
        if count < 2:
            raise InputError("the line has only one trace")
        if self.length_m:
            return np.array([0, count - 1]), np.array([0, self.length_m])
        if not (self.mark_spacing_m or self.mark_positions_m):
            return np.arange(count), positions_m(profile)
        marks = np.array(self.marks) if self.marks else _distinct_marks(profile)
        if len(marks) < 2:
            raise InputError(f"it needs two or more marks, and the line has {len(marks)}; give marks, or length_m")
        if marks[0] < 0 or marks[-1] >= count:
            raise InputError(f"marks must be traces from 0 to {count - 1}")
        if self.mark_spacing_m:
            return marks, np.arange(len(marks)) * self.mark_spacing_m
        if len(self.mark_positions_m) != len(marks):
            raise InputError(
                f"the line has {len(marks)} marks, and mark_positions_m lists {len(self.mark_positions_m)}"
            )
        return marks, np.array(self.mark_positions_m)


def _distinct_marks(profile: "Dataset") -> Array:
    """Return the file's marks, without any that closely follows another: a held button marks several traces."""
    marks = np.flatnonzero(profile.get("mark", ()))
    if len(marks) < 3:
        return marks
    gaps = np.diff(marks)
    return marks[np.r_[True, gaps >= _DOUBLE_MARK_SHARE * np.percentile(gaps, 75)]]


def _mean_step_m(traces: Array, known_m: Floats) -> float:
    return float((known_m[-1] - known_m[0]) / (traces[-1] - traces[0]))


def _antennas_at(profile: "Dataset", position_m: Floats) -> dict[str, tuple[str, Floats, dict[str, str]]]:
    """Return the antennas' coordinates at the new positions, on the line where the plan or the index put it."""
    if not {"tx_x_m", "position_m"} <= set(profile.coords) or not np.ptp(profile["position_m"].to_numpy()):
        return {}
    from scipy.interpolate import make_interp_spline

    names = [f"{antenna}_{axis}_m" for antenna in ("tx", "rx") for axis in "xyz"]
    along = make_interp_spline(positions_m(profile), np.column_stack([profile[name] for name in names]), k=1)
    return {
        name: ("trace", values, profile[name].attrs) for name, values in zip(names, along(position_m).T, strict=True)
    }
