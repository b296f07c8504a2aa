"""The xarray datasets that processing takes and gives: one pass along a profile, or repeats stacked by cycle.

A pass is `amplitude(trace, AXIS)`, and repeats are `amplitude(cycle, trace, AXIS)`. AXIS is one of `VERTICAL_AXES`.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from survey_model.base import Array, Floats
from survey_model.errors import InputError

if TYPE_CHECKING:
    from xarray import Dataset

VERTICAL_AXES = {
    "time_ns": {"long_name": "time after time zero", "units": "1e-9 s"},
    "depth_m": {"long_name": "depth below the surface", "units": "m", "positive": "down"},
    "elevation_m": {"long_name": "elevation", "units": "m", "positive": "up"},
}
MAX_VALUES = 1 << 28
"""The most amplitudes that one step may make: 1 GB."""


def stack_repeats(passes: Sequence["Dataset"]) -> "Dataset":
    """Stack passes along one profile as `amplitude(cycle, trace, time_ns)`, so that they are processed alike.

    Where the passes share their stations, `position_m` is an index, and a missed station is NaN. Where they don't, it is
    `position_m(cycle, trace)`, and the shorter passes end in NaN.

    Args:
        passes: Datasets of one pass each, such as `open_file` gives, with one sample interval. If each has its own
            `cycle` they keep it; otherwise they are numbered from 0 in this order.
    """
    import xarray

    if not passes or any("cycle" in each.dims for each in passes):
        raise InputError("give one or more datasets of a single pass each")
    if len({(vertical_axis(each), round(interval(each), 9)) for each in passes}) > 1:
        raise InputError("the sample interval changes between these cycles; open them separately")
    if len({each.attrs.get("recipe") for each in passes}) > 1:
        raise InputError("these passes were processed by different recipes; stack them first, and then process them")
    numbers = [int(each["cycle"]) for each in passes if "cycle" in each.coords]
    cycles = numbers if len(set(numbers)) == len(passes) else range(len(passes))
    everywhere = set.intersection(*(set(each.variables) for each in passes))
    passes = [without_index(each.drop_vars(set(each.variables) - everywhere)) for each in passes]
    stations_m = _shared_stations(passes)
    numbered = []
    for cycle, each in zip(cycles, passes, strict=True):
        trace = np.arange(each.sizes["trace"])
        if stations_m is not None:
            trace = np.searchsorted(stations_m, each["position_m"].to_numpy().round(6))
        numbered.append(each.assign_coords(trace=trace, cycle=cycle))
    fill = {"flags": 0, "mark": 0}
    stack = xarray.concat(numbered, "cycle", "all", "all", join="outer", compat="equals", fill_value=fill)
    stack.attrs = {key: value for key, value in stack.attrs.items() if key != "cycle"}
    if "profile" in stack.attrs:
        stack.attrs["title"] = f"Ground-penetrating radar profile {stack.attrs['profile']}"
    if "elevation_m" in stack.dims:
        stack = stack.sortby("elevation_m", ascending=False)
    if stations_m is None:
        return stack
    position_m = "trace", stations_m, stack["position_m"].attrs
    return with_index(stack.drop_vars(["position_m", "trace"]).assign_coords(position_m=position_m))


def single_pass(dataset: "Dataset", cycle: int | None = None) -> "Dataset":
    """Return the dataset's one pass, or that of a cycle, without the rows and columns of NaN that stacking added."""
    axis = vertical_axis(dataset)
    if "trace" not in dataset.dims:
        raise InputError("that isn't a radargram: it needs a `trace` dimension, as `open_file` gives it")
    one = without_index(dataset.sel(cycle=cycle) if "cycle" in dataset.dims else dataset).transpose("trace", axis, ...)
    known = np.isfinite(one["amplitude"].to_numpy())
    if not known.all():
        one = one.isel({"trace": known.any(axis=1), axis: known.any(axis=0)})
        if axis != "elevation_m" and not np.isfinite(one["amplitude"]).all():
            raise InputError("some traces have gaps of NaN; fill them first, for example with .fillna(0)")
    if not one.sizes["trace"] or one.sizes[axis] < 2:
        raise InputError("there is nothing to process: a profile needs a trace of two or more samples")
    spacing = np.diff(one[axis].to_numpy()) * (-1 if axis == "elevation_m" else 1)
    if not np.allclose(spacing, interval(one), rtol=1e-3):
        raise InputError(f"the samples must be evenly spaced along {axis}, and in their original order")
    return one


def with_index(dataset: "Dataset") -> "Dataset":
    """Let `sel(position_m=...)` choose traces, where the dataset has positions."""
    return dataset.set_xindex("position_m") if "position_m" in dataset.coords else dataset


def without_index(dataset: "Dataset") -> "Dataset":
    return dataset.drop_indexes("position_m", errors="ignore").drop_vars("trace", errors="ignore")


def vertical_axis(dataset: "Dataset") -> str:
    axis = next((name for name in VERTICAL_AXES if name in dataset.dims), None)
    if axis is None or "amplitude" not in dataset:
        raise InputError("that isn't a radargram: it needs `amplitude` along `time_ns`, as `open_file` gives it")
    return axis


def interval(dataset: "Dataset") -> float:
    """Return the distance between samples, in the vertical axis's unit."""
    values = dataset[vertical_axis(dataset)].to_numpy()
    return abs(float(values[-1] - values[0])) / (len(values) - 1) if len(values) > 1 else float(dataset.attrs["dt_ns"])


def samples_of(profile: "Dataset") -> Floats:
    return np.asarray(profile["amplitude"].to_numpy(), dtype=np.float32)


def positions_m(profile: "Dataset") -> Floats:
    """Return each trace's distance along the line, which must grow from trace to trace."""
    if "position_m" in profile.coords:
        position_m = profile["position_m"].to_numpy()
        if len(position_m) > 1 and (np.diff(position_m) > 0).all():
            return position_m
    raise InputError("the traces have no positions along a line; put a `spacing` step before this one")


def offsets_m(profile: "Dataset") -> Floats:
    """Return the antennas' separation at each trace: 0 where the file doesn't record it."""
    if "offset_m" in profile.coords:
        return profile["offset_m"].to_numpy()
    return np.full(profile.sizes["trace"], profile.attrs.get("separation_m", 0.0))


def is_borehole(profile: "Dataset") -> bool:
    return profile.attrs.get("kind") in ("zop", "vrp") or "moving_depth_m" in profile.coords


def is_common_offset(profile: "Dataset") -> bool:
    return not (profile.attrs.get("gather") or is_borehole(profile))


def require_size(*sizes: float) -> None:
    if not np.prod(sizes, dtype=np.float64) <= MAX_VALUES:
        raise InputError(f"the result would hold more than {MAX_VALUES:,} values")


def with_samples(
    profile: "Dataset", samples: Array, history: str, axis: tuple[str, Floats] | None = None, **attributes: Any
) -> "Dataset":
    """Return a copy of a pass with new samples, a line added to its `history`, and perhaps a new vertical axis."""
    name = vertical_axis(profile)
    lines = [*profile.attrs.get("history", "").splitlines(), history]
    attributes = profile.attrs | attributes | {"history": "\n".join(lines)}
    meaning = {"long_name": "processed amplitude", "units": "1"}
    if axis is None:
        # Unlike `assign`, this aligns no indexes, which would take as long as most steps.
        result = profile.copy(data={key: profile.variables[key].data for key in profile} | {"amplitude": samples})
        result.variables["amplitude"].attrs, result.attrs = meaning, attributes
        return result
    kept: dict[Any, Any] = {key: values for key, values in profile.variables.items() if name not in values.dims}
    coordinates = {key: kept.pop(key) for key in profile.coords if key in kept}
    coordinates[axis[0]] = axis[0], axis[1].round(9), VERTICAL_AXES[axis[0]]
    return type(profile)({"amplitude": (("trace", axis[0]), samples, meaning)} | kept, coordinates, attributes)


def _shared_stations(passes: Sequence["Dataset"]) -> Floats | None:
    """Return every station, if the passes were taken at the same ones, give or take a few that some missed."""
    if "position_m" not in passes[0].coords:
        return None
    each_m = [each["position_m"].to_numpy().round(6) for each in passes]
    stations_m = np.unique(np.concatenate(each_m))
    shared = len(stations_m) <= 1.2 * max(map(len, each_m)) and all((np.diff(one) > 0).all() for one in each_m)
    return stations_m if shared else None
