"""Compares the storage change that the radar measures with the water that was applied."""

import math

import numpy as np

from interpretation.water.measured import MeasuredWater, mean_of
from interpretation.water.supply import AppliedWater
from interpretation.water.tables import WATER_BALANCE
from survey_model.base import Floats
from survey_model.results import Result


def exceeds(applied: AppliedWater, stored_low_mm: Floats) -> bool:
    """Return whether a line holds more water than it can have received.

    Water moves sideways, so only means along the line are compared. A line may lie where the sprinklers' flux is high,
    so a rate that is only known for the whole area gets a wider margin.
    """
    margin = 1.25 if "flux_map" in applied.source or applied.source == "rain" else 2.0
    both = np.isfinite(applied.depth_mm + stored_low_mm)
    return applied.is_complete and mean_of(stored_low_mm[both]) > margin * mean_of(applied.depth_mm[both]) + 1.0


def balance_result(water: MeasuredWater, applied: AppliedWater, drained_mm: float) -> Result:
    """`drained_mm` is NaN where the drain isn't measured."""
    outflow_mm = drained_mm if math.isfinite(drained_mm) else 0.0
    stored, low, high = water.storage_change_mm
    both = np.isfinite(applied.depth_mm + stored)
    flags = (
        applied.flags + ["more_than_applied"] * exceeds(applied, low) + ["part_of_line"] * int(0 < both.mean() < 0.9)
    )
    flags += ["storage_doubtful"] * water.doubtful
    use = both if both.any() else slice(None)
    applied_mm, stored_mm = mean_of(applied.depth_mm[use]), mean_of(stored[use])
    varies = both.sum() > 2 and applied.depth_mm[use].std() > 0.02 * applied_mm > 0 and stored[use].std() > 0
    row = {
        "time_s": water.time_s,
        "source": applied.source,
        "applied_mm": applied_mm,
        "stored_mm": stored_mm,
        "stored_low_mm": mean_of(low[use]),
        "stored_high_mm": mean_of(high[use]),
        "residual_mm": applied_mm - stored_mm - outflow_mm,
        "recovered": (stored_mm + outflow_mm) / applied_mm if applied_mm >= 1 else math.nan,
        "pattern_correlation": float(np.corrcoef(applied.depth_mm[use], stored[use])[0, 1]) if varies else math.nan,
        "flags": ";".join(flags),
        "drained_mm": drained_mm,
    }
    arrays = {
        "position_m": water.position_m.astype(np.float32),
        "applied_mm": applied.depth_mm.astype(np.float32),
        "stored_mm": stored.astype(np.float32),
    }
    return water.result(WATER_BALANCE, row, arrays)
