"""Stored water, and P = ET + ΔS + R (Strobach 2013, 6.5, with the recharge R that it leaves out)."""

import math
from typing import Any, TypedDict

import numpy as np

from geophysics.velocity.borehole import resample, storage_mm
from interpretation.flags import flag_words
from interpretation.methods.borehole.settings import BoreholeSettings
from survey_model.base import Floats

_LEAST_GAIN = 0.01
_BASE_M = 0.5
_MOST_EXTRAPOLATED_M = 1.05


class WellSurvey(TypedDict):
    """What later surveys of the same profile need to know of this one."""

    time_s: float
    rain_mm: float
    depth_m: Floats
    travel_time_ns: Floats
    theta: Floats
    """NaN where it is too doubtful to be summed."""
    tie_ns: float
    """The part of the shift that corrects the wells' geometry, and so holds for later surveys; NaN if it isn't known."""
    drained: bool
    least_recharge_mm: float


def change(theta: Floats, depth_m: Floats, earlier: WellSurvey | None) -> Floats:
    return theta - (resample(depth_m, earlier["depth_m"], earlier["theta"]) if earlier else np.nan)


def balance(
    now: WellSurvey,
    baseline: WellSurvey | None,
    previous: WellSurvey | None,
    settings: BoreholeSettings,
    **doubts: bool,
) -> dict[str, Any]:
    """Return the survey's row, and note in `now` what has been seen of drainage so far."""
    depth_m = now["depth_m"]
    gain = change(now["theta"], depth_m, baseline)
    known_m = depth_m[np.isfinite(gain if baseline else now["theta"])]
    first_m, last_m = (known_m[0], known_m[-1]) if len(known_m) else (math.nan, math.nan)
    top_m, bottom_m = settings.storage_top_m, float(np.fmin(settings.water_table_m or math.inf, last_m))
    deepest_m = baseline["depth_m"][np.isfinite(baseline["theta"])].max(initial=0) if baseline else 0.0
    top_missing = first_m - top_m > _MOST_EXTRAPOLATED_M
    top_m = first_m if top_missing else top_m
    gained_mm = storage_mm(depth_m, gain, top_m, bottom_m)

    inside = np.isfinite(gain) & (depth_m >= top_m) & (depth_m <= bottom_m)
    gains, depths = gain[inside], depth_m[inside]
    clear = max(_LEAST_GAIN, 2 * float(np.median(np.abs(np.diff(gains)))) if len(gains) > 1 else 0)
    wetted = depths[1:][(gains[1:] > clear) & (gains[:-1] > clear)]
    base = gains[depths >= bottom_m - _BASE_M]
    now["drained"] = bool(previous and previous["drained"]) or bool(len(base) and abs(np.median(base)) > clear)
    deep_mm = storage_mm(depth_m, gain, max(settings.root_depth_m, top_m), bottom_m)
    now["least_recharge_mm"] = float(
        np.fmax(np.maximum(deep_mm, 0), previous["least_recharge_mm"] if previous else np.nan)
    )

    rain_mm = now["rain_mm"] - float(np.nan_to_num(baseline["rain_mm"])) if baseline else math.nan
    lost_mm, rate = math.nan if top_missing else rain_mm - gained_mm, settings.evapotranspiration_mm_day
    if rate is not None and baseline:
        evaporated_mm = rate * (now["time_s"] - baseline["time_s"]) / 86400
    else:
        evaporated_mm = math.nan if now["drained"] else lost_mm
    flags = flag_words(
        1,
        **doubts,
        no_baseline=baseline is None,
        no_rain=baseline is not None and math.isnan(rain_mm),
        top_missing=top_missing,
        top_extrapolated=first_m - top_m > 0.3,
        short_profile=(settings.water_table_m or deepest_m) - last_m > 0.3,
        gaps=bool(len(depths) > 1 and np.diff(depths).max() > 1),
        drainage=now["drained"],
        no_drainage_assumed=rate is None and math.isfinite(evaporated_mm) and baseline is not now,
        balance_negative=min(lost_mm, lost_mm - evaporated_mm) < -max(5, 0.1 * abs(gained_mm)),
    )
    return {
        "time_s": now["time_s"],
        "top_m": top_m,
        "bottom_m": bottom_m,
        "storage_mm": storage_mm(depth_m, now["theta"], top_m, bottom_m),
        "storage_change_mm": gained_mm,
        "storage_step_mm": storage_mm(depth_m, change(now["theta"], depth_m, previous), top_m, bottom_m),
        "wetted_depth_m": wetted[-1] if len(wetted) else math.nan,
        "rain_mm": rain_mm,
        "evapotranspiration_mm": evaporated_mm,
        "recharge_mm": lost_mm - evaporated_mm,
        "least_recharge_mm": now["least_recharge_mm"],
        "flags": flags[0],
    }
