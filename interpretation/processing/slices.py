"""Time slices: maps of a grid of lines, each averaged over a window of time or depth."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import ConfigDict, model_validator

from geophysics.signal.filters import envelope
from interpretation.processing.datasets import interval, is_common_offset, require_size, samples_of, vertical_axis
from interpretation.processing.step import period_ns, setting
from survey_model.base import Floats, Model
from survey_model.errors import InputError

if TYPE_CHECKING:
    from xarray import Dataset

_CELLS = 150
"""Along the grid's longer side, unless the cell's size is given."""
_MAX_CELLS = 4_000_000
_SLICES_IN_DEPTH = 20


class Slices(Model):
    """Map the lines of a grid in plan, one map for each window of time or depth."""

    model_config = ConfigDict(title="Time slices")
    thickness_ns: float | None = setting(None, "Thickness", "ns", "By default one period of the pulse.", gt=0)
    thickness_m: float | None = setting(
        None, "Thickness in depth", "m", "After a depth conversion; by default a twentieth of the depth.", gt=0
    )
    quantity: Literal["envelope", "amplitude"] = setting(
        "envelope", "Quantity", "", "What is averaged: the echoes' strength, or their signed amplitude."
    )
    cell_m: float | None = setting(None, "Cell size", "m", "By default 1/150 of the grid's longer side.", ge=1e-4)
    max_distance_m: float | None = setting(
        None,
        "Largest distance",
        "m",
        "Cells farther from any trace stay empty; by default none among the lines does.",
        gt=0,
    )
    line_spacing_m: float | None = setting(
        None,
        "Line spacing",
        "m",
        "Lays the lines side by side along x, in place of their own coordinates.",
        gt=0,
        le=1e5,
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.thickness_ns and self.thickness_m:
            raise ValueError("give thickness_ns or thickness_m, and not both")
        return self

    def apply(self, lines: Iterable["Dataset"]) -> "Dataset":
        """Return `amplitude(AXIS, y_m, x_m)` from one pass of each line. Only one line is in memory at a time."""
        import xarray

        first, thickness, places, windows, means = None, 0.0, [], [], []
        for number, line in enumerate(lines):
            if first is None:
                first, thickness = line, self._thickness(line)
            if vertical_axis(line) != vertical_axis(first) or line.attrs.get("recipe") != first.attrs.get("recipe"):
                raise InputError("the lines were processed by different recipes")
            places.append(self._plan_m(line, number))
            numbers, values = self._window_means(line, thickness)
            windows.append(numbers)
            means.append(values)
        if first is None or len(places) < 2:
            raise InputError("time slices need two or more common-offset lines")
        every = np.unique(np.concatenate(windows))
        table = np.full((sum(map(len, places)), len(every)), np.nan, np.float32)
        for rows, numbers, values in zip(
            np.split(table, np.cumsum([len(xy) for xy in places])[:-1]), windows, means, strict=True
        ):
            rows[:, np.searchsorted(every, numbers)] = values
        x_m, y_m, maps = self._gridded(np.concatenate(places), table)
        axis = vertical_axis(first)
        history = f"mean {self.quantity} of {len(places)} lines in slices of {thickness:.3g} {axis.rpartition('_')[2]}"
        slices = xarray.Dataset(
            {"amplitude": ((axis, "y_m", "x_m"), maps, {"long_name": f"mean {self.quantity}", "units": "1"})},
            {
                axis: (axis, ((every + 0.5) * thickness).round(9), first[axis].attrs),
                "y_m": ("y_m", y_m, {"units": "m"}),
                "x_m": ("x_m", x_m, {"units": "m"}),
            },
            {"Conventions": "CF-1.10", "source": "wetfront", "thickness": thickness, "quantity": self.quantity},
        )
        slices.attrs |= {key: first.attrs[key] for key in ("recipe",) if key in first.attrs}
        slices.attrs["history"] = "\n".join([*first.attrs.get("history", "").splitlines(), history])
        return slices.sortby(axis, ascending=axis != "elevation_m")

    def _thickness(self, line: "Dataset") -> float:
        axis = vertical_axis(line)
        if self.thickness_m if axis == "time_ns" else self.thickness_ns:
            raise InputError("thickness_ns is for lines in time, and thickness_m for lines converted to depth")
        if given := self.thickness_ns or self.thickness_m:
            if given < interval(line):
                raise InputError(f"a slice can't be thinner than one sample, which is {interval(line):.3g}")
            return given
        usual = period_ns(line) if axis == "time_ns" else np.ptp(line[axis].to_numpy()) / _SLICES_IN_DEPTH
        return max(float(f"{usual:.2g}"), interval(line))

    def _plan_m(self, line: "Dataset", number: int) -> Floats:
        """Return each trace's x and y."""
        if not is_common_offset(line):
            raise InputError("time slices are made of common-offset lines, and not of gathers or borehole profiles")
        if self.line_spacing_m and "position_m" in line.coords:
            return np.column_stack((line["position_m"], np.full(line.sizes["trace"], number * self.line_spacing_m)))
        if "tx_x_m" in line.coords:
            return np.column_stack([(line[f"tx_{axis}_m"] + line[f"rx_{axis}_m"]) / 2 for axis in "xy"])
        if "x_m" in line.coords:
            return np.column_stack((line["x_m"], line["y_m"]))
        raise InputError(
            "the lines have no coordinates; give line_spacing_m, and a `spacing` step if they lack positions"
        )

    def _window_means(self, line: "Dataset", thickness: float) -> tuple[Floats, Floats]:
        """Return the numbers of the windows that the line reaches, and each trace's mean in each."""
        samples = samples_of(line)
        known = np.isfinite(samples)
        values = np.where(known, samples, np.float32(0))
        if self.quantity == "envelope":
            values = envelope(values) * known
        window = np.floor(line[vertical_axis(line)].to_numpy() / thickness + 1e-6)
        starts = np.flatnonzero(np.diff(window, prepend=np.nan))
        counts = np.add.reduceat(known, starts, axis=1, dtype=np.int32)
        return window[starts], np.add.reduceat(values, starts, axis=1) / np.where(counts, counts, np.nan)

    def _gridded(self, xy_m: Floats, table: Floats) -> tuple[Floats, Floats, Floats]:
        """Average the traces in each cell, and interpolate linearly between those cells."""
        import pandas
        from scipy.interpolate import LinearNDInterpolator
        from scipy.spatial import KDTree

        low_m, size_m = xy_m.min(axis=0), np.ptp(xy_m, axis=0)
        along, across = np.linalg.svd(xy_m - xy_m.mean(axis=0), compute_uv=False)
        if not across > 1e-3 * along:
            raise InputError("the lines lie on one straight line; correct their coordinates, or give line_spacing_m")
        counts = np.maximum(np.rint(size_m / (self.cell_m or size_m.max() / _CELLS)), 1) + 1
        if counts.prod() > _MAX_CELLS:
            raise InputError(f"cell_m gives more than {_MAX_CELLS:,} cells")
        require_size(*counts, table.shape[1])
        x_m, y_m = (np.linspace(0, size, int(count)) for size, count in zip(size_m, counts, strict=True))
        cell = np.rint((xy_m - low_m) / (x_m[1], y_m[1]))
        cells = pandas.DataFrame(table).groupby(list(cell.T)).mean()
        held = cells.index.to_frame().to_numpy()
        if np.linalg.matrix_rank(held - held[0]) < 2:
            raise InputError("cell_m is too large for this grid")
        maps = LinearNDInterpolator(held, cells.to_numpy())(*np.meshgrid(np.arange(len(x_m)), np.arange(len(y_m))))
        nodes_m = np.stack(np.meshgrid(x_m, y_m), axis=-1)
        if self.max_distance_m:
            maps[KDTree(xy_m - low_m).query(nodes_m)[0] > self.max_distance_m] = np.nan
        return (x_m + low_m[0]).round(9), (y_m + low_m[1]).round(9), np.moveaxis(maps, -1, 0).astype(np.float32)
