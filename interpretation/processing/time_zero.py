"""The step that moves time zero to the first sample."""

from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import ConfigDict

from geophysics.picking.first_breaks import pick_first_breaks
from geophysics.signal.filters import refine_peak, resample
from geophysics.time_zero.direct_arrival import leading_lobes
from interpretation.processing.datasets import interval, is_borehole, offsets_m, samples_of, with_samples
from interpretation.processing.step import Repeats, Step, kind_field, period_ns, setting
from survey_model.base import C_M_NS, Floats
from survey_model.errors import InputError

if TYPE_CHECKING:
    from xarray import Dataset

_PICKED_TRACES = 64
"""Enough for a steady median, and few enough to pick in some milliseconds."""


class TimeZero(Step):
    """Count time from when the pulse left the transmitter, and drop the samples before that."""

    model_config = ConfigDict(title="Time zero")
    kind: Literal["time-zero"] = kind_field("time-zero")
    time_ns: float | None = setting(
        None,
        "Time zero",
        "ns",
        "By default the first break, minus the air wave's time between the antennas.",
        ge=-1e5,
        le=1e5,
    )
    each_trace: bool = setting(False, "Align each trace", "", "Also remove drift, by each trace's own first break.")
    offset_m: float | None = setting(
        None,
        "Antenna separation",
        "m",
        "For this and all later steps; by default the file's or the index's.",
        ge=0,
        le=1e3,
    )

    def apply(self, profile: "Dataset", repeats: Repeats) -> "Dataset":
        first = self._with_offset(repeats.first)
        profile = first if repeats.first is profile else self._with_offset(profile)
        dt_ns, start_ns = interval(profile), float(profile["time_ns"][0])
        zero_ns = self._zeros_ns(profile)
        first_zero_ns = np.median(zero_ns if first is profile else self._zeros_ns(first))
        last_ns = float(first["time_ns"][-1])
        if first is not profile and self.time_ns is None and not profile.attrs.get("gather"):
            zero_ns = zero_ns + _refinement_ns(profile, first, float(np.median(zero_ns) - first_zero_ns))
        count = int((last_ns - first_zero_ns) / dt_ns + 1e-6) + 1
        if not 2 <= count <= 2 * first.sizes["time_ns"]:
            raise InputError(
                f"{first_zero_ns:g} ns is outside the traces, which run from {start_ns:g} to {last_ns:g} ns"
            )
        samples = resample(samples_of(profile), np.arange(count), (zero_ns - start_ns) / dt_ns)
        history = f"time zero at {np.median(zero_ns):.4g} ns" + ", each trace aligned" * self.each_trace
        shifted = with_samples(profile, samples, history, ("time_ns", np.arange(count) * dt_ns))
        total_ns = zero_ns + (profile["zero_ns"].to_numpy() if "zero_ns" in profile.coords else 0)
        meaning = {"long_name": "time zero, after the first recorded sample", "units": "1e-9 s"}
        return shifted.assign_coords(zero_ns=("trace", total_ns, meaning))

    def _with_offset(self, profile: "Dataset") -> "Dataset":
        """In a gather, the given separation is the nearest trace's."""
        if self.offset_m is None:
            return profile
        offset_m = offsets_m(profile) - offsets_m(profile).min() + self.offset_m
        return profile.assign_coords(
            offset_m=("trace", offset_m, {"long_name": "distance between the antennas", "units": "m"})
        )

    def _zeros_ns(self, profile: "Dataset") -> Floats:
        count = profile.sizes["trace"]
        if self.time_ns is not None and not self.each_trace:
            return np.full(count, self.time_ns)
        if is_borehole(profile):
            raise InputError("between boreholes no air wave arrives first; give time_ns from an air shot")
        if self.each_trace:
            picked_ns = _picked_zeros_ns(profile)
            return picked_ns if self.time_ns is None else picked_ns - np.median(picked_ns) + self.time_ns
        if profile.attrs.get("gather"):
            # The air wave fades with offset, and then the first break is a later wave's.
            chosen = np.sort(np.argsort(offsets_m(profile))[: max(count // 4, 3)])
        else:
            chosen = np.arange(0, count, -(-count // _PICKED_TRACES))
        early_ns, middle_ns, late_ns = np.percentile(_picked_zeros_ns(profile.isel(trace=chosen)), (25, 50, 75))
        if late_ns - early_ns > period_ns(profile):
            raise InputError(
                f"the first breaks differ too much for one time zero (half lie from {early_ns:.3g} to {late_ns:.3g} ns); "
                "give time_ns, or set each_trace"
            )
        return np.full(count, middle_ns)


def _refinement_ns(repeat: "Dataset", first: "Dataset", picked_delay_ns: float) -> float:
    """Return what to add to a repeat's time zero so that its direct wave's leading flank matches the first pass's.

    Wetting changes the direct wave's shape, and moves a picked first break by enough to show in a difference.
    """
    period = period_ns(repeat)
    ours, theirs = (leading_lobes(samples_of(each).mean(axis=0), interval(each), period) for each in (repeat, first))
    if not (ours and theirs) or ours[0].height * theirs[0].height < 0:
        return 0.0
    change_ns = ours[0].time_ns - theirs[0].time_ns - picked_delay_ns
    # A larger change means that the two flanks belong to different lobes.
    return change_ns if abs(change_ns) < period / 4 else 0.0


def _picked_zeros_ns(profile: "Dataset") -> Floats:
    """Return t₀ = first break − offset/c for each trace. A trace with no arrival takes its neighbours' value."""
    samples, dt_ns, period = samples_of(profile), interval(profile), period_ns(profile)
    breaks_ns = pick_first_breaks(samples, dt_ns, period_ns=period).time_ns
    found = np.flatnonzero(np.isfinite(breaks_ns))
    if not len(found):
        raise InputError("no trace has a clear first break; give time_ns")
    matched_ns = dt_ns * _matched_breaks(samples[found], breaks_ns[found] / dt_ns, period / dt_ns)
    zero_ns = float(profile["time_ns"][0]) + matched_ns - offsets_m(profile)[found] / C_M_NS
    return np.interp(np.arange(len(samples)), found, zero_ns)


def _matched_breaks(samples: Floats, breaks: Floats, period: float) -> Floats:
    """Move each break, in samples, to where its first period best matches the median one. The median move is 0.

    Noise moves an onset by far more than it moves a whole cycle, and that would show as jitter between traces.
    """
    reach, length = max(round(period / 4), 2), max(round(period), 4)
    starts = resample(samples, np.arange(-reach, length + reach), breaks, outside=np.nan)
    starts = np.nan_to_num(starts - starts[:, reach, None])
    windows = np.lib.stride_tricks.sliding_window_view(starts, length, axis=1)
    usual = np.median(windows[:, reach], axis=0)
    spread = np.stack([windows[:, lag].std(axis=1) for lag in range(2 * reach + 1)], axis=1)
    correlation = np.einsum("tlk,k->tl", windows, usual - usual.mean()) / np.maximum(spread, 1e-30)
    best = correlation.argmax(axis=1)
    moves = np.where((best > 0) & (best < 2 * reach), refine_peak(correlation, best)[0] - reach, 0)
    return breaks + moves - np.median(moves)
