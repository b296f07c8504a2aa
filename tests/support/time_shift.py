"""Surveys of natural soil for the time-shift method and the pass checks, and their scores."""

from dataclasses import replace
from functools import cache

import numpy as np

from hil_sim.scenes.natural_soil import natural_soil_survey

ENDS = ("", "_low", "_high")


@cache
def soil_survey(**changes):
    """A CMP, two dry passes of line L1, and then wetter ones. None has a mishap beyond a little slip."""
    return natural_soil_survey(**{"cycles": 5, "backwards": ()} | changes)


def changed(sections, cycle, change):
    """Return the sections with `change(samples)` for the samples of one cycle's lines."""
    return [
        replace(one, samples=np.asarray(change(one.samples), np.float32))
        if (one.kind, one.cycle) == ("cop", cycle)
        else one
        for one in sections
    ]


def score(analysis, truth):
    """Return the figures of the reference scorer, over the passes after the dry repeat."""
    rows = {(r["profile"], r["cycle"], round(r["position_m"], 3), r["depth_m"]): r for r in analysis.rows("time_shift")}
    truth = [one for one in truth if one["cycle"] > 1]
    found = [rows[one["profile"], one["cycle"], round(one["position_m"], 3), one["depth_m"]] for one in truth]
    value, low, high = (np.array([row[f"storage_change{end}_mm"] for row in found], float) for end in ENDS)
    true, depth_m = (np.array([one[name] for one in truth]) for name in ("storage_change_mm", "depth_m"))
    answered = np.isfinite(value)
    errors = {
        f"rmse_{at:g}": np.sqrt(np.mean((value - true)[answered & (depth_m == at)] ** 2)) for at in np.unique(depth_m)
    }
    shares = {"answered": answered.mean(), "inside": ((low <= true) & (true <= high))[answered].mean()}
    figures = errors | shares | {"half_width": (high - low)[answered].mean() / 2}
    return {name: float(figure) for name, figure in figures.items()}
