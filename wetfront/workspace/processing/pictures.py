"""A processed radargram or a time slice as the few bytes that the page's canvas needs."""

from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from interpretation.figures.saving import Limits
from interpretation.processing.datasets import vertical_axis
from interpretation.processing.figures import AXIS_LABELS, CLIP_PERCENT, colour_limits, even_columns, slice_title
from survey_model.base import Array, Floats, Model

if TYPE_CHECKING:
    from xarray import Dataset

_BLANK = -128
_FULL_SCALE = 127


class Viewport(Model):
    """The part of a result that is in view, and the pixels that show it."""

    width: int = Field(1200, ge=16, le=8192)
    height: int = Field(800, ge=16, le=8192)
    x_limits: Limits | None = None
    y_limits: Limits | None = None
    clip_percent: float = Field(CLIP_PERCENT, ge=50, le=100)
    slice: int = Field(0, ge=0)


def radargram_picture(profile: "Dataset", view: Viewport) -> dict[str, Any]:
    """`levels` is (x, y), with both axes rising. A level of 127 is `limit`, and −128 is blank."""
    axis = vertical_axis(profile)
    (samples, x, x_label), y = even_columns(profile), profile[axis].to_numpy()
    limit = colour_limits(samples, view.clip_percent)[1]
    if axis == "elevation_m":
        samples, y = samples[:, ::-1], y[::-1]
    columns, rows = _in_view(x, view.x_limits), _in_view(y, view.y_limits)
    samples, shown_x = _averaged(samples[columns, rows], x[columns], view.width)
    samples, shown_y = _averaged(samples.T, y[rows], view.height)
    marked: Any = profile["mark"].to_numpy() > 0 if "mark" in profile and len(x) == profile.sizes["trace"] else []
    return _levels(samples.T, limit) | {
        "x": shown_x,
        "y": shown_y,
        "labels": [x_label, AXIS_LABELS[axis], "Amplitude"],
        "signed": True,
        "marks": x[marked],
        "traces": profile.sizes["trace"],
        "pulse_mhz": profile.attrs.get("pulse_mhz"),
    }


def slice_picture(slices: "Dataset", view: Viewport) -> dict[str, Any]:
    """All slices share one colour scale."""
    axis, maps, signed = vertical_axis(slices), slices["amplitude"].to_numpy(), slices.attrs["quantity"] == "amplitude"
    at = min(view.slice, len(maps) - 1)
    return _levels(maps[at].T, colour_limits(maps, view.clip_percent)[1]) | {
        "x": slices["x_m"].to_numpy(),
        "y": slices["y_m"].to_numpy(),
        "labels": ["x (m)", "y (m)", f"Mean {slices.attrs['quantity']}"],
        "signed": signed,
        "slices": len(maps),
        "slice": slice_title(slices, float(slices[axis][at])),
    }


def _levels(values: Floats, limit: float) -> dict[str, Any]:
    scaled = np.rint(np.clip(values * np.float32(_FULL_SCALE / limit), -_FULL_SCALE, _FULL_SCALE))
    scaled[np.isnan(scaled)] = _BLANK
    return {"levels": scaled.astype(np.int8, order="C"), "limit": limit}


def _in_view(axis: Floats, limits: tuple[float, float] | None) -> slice:
    """Include one more value at each end, so that the image reaches the edges."""
    low, high = np.searchsorted(axis, limits or (-np.inf, np.inf))
    return slice(max(low - 1, 0), high + 1)


def _averaged(rows: Array, axis: Floats, most: int) -> tuple[Array, Floats]:
    """Average neighbouring rows, until at most `most` are left. Leaving rows out instead would show false patterns."""
    group = -(-len(rows) // most)
    if group == 1:
        return rows, axis
    whole = len(rows) // group * group
    mean: Any = sum(rows[at:whole:group] for at in range(group)) / np.float32(group)
    return mean, axis[:whole].reshape(-1, group).mean(axis=1)
