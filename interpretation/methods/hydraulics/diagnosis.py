"""Decides whether a 1-D flow model explains a stretch. If it doesn't, no parameters and no forecast are given."""

import math

import numpy as np

from geophysics.hydrology.column_model import RADAR_FACTOR, SUPPLY_FACTOR
from geophysics.hydrology.inversion import Posterior
from interpretation.methods.hydraulics.fit import PassData, StretchFit
from interpretation.methods.hydraulics.tuning import TUNING

NOTES = {
    "no_water_content": "The stretch has no unflagged water content to fit. Check that it lies on the line, and the line's flags.",
    "supply_unknown": (
        "The water that was applied isn't known. Give --flow with --irrigated-area, or --irrigation with the valve's times."
    ),
    "uneven_flow": (
        "The water gained varies too much along the stretch for a 1-D model. Fit shorter stretches, with a flux map."
    ),
    "supply_mismatch": (
        "The soil gained another amount of water than the stated supply. Check the supply and the irrigated area, "
        "or raise --supply-error-percent."
    ),
    "poor_fit": "No soil within the prior explains the measurements. Check the floor, the layers and the prior.",
    "no_solution": "The flow couldn't be solved for this soil and supply. Check the supply and the prior.",
}
_IMPROBABLE_SUPPLY = 3.0
"""Standard deviations of the prior."""


def diagnose(fit: StretchFit, posterior: Posterior | None, new: PassData) -> list[str]:
    """Return the words of `NOTES` that apply."""
    if not new.supplied.is_known:
        return ["supply_unknown"]
    if fit.missed_passes >= TUNING.missed_passes:
        return ["no_water_content"] + ["uneven_flow"] * (fit.uneven_passes >= TUNING.uneven_passes)
    if posterior is None:
        return ["no_solution"]
    prior = fit.first_prior
    deviations = np.abs(posterior.mean - prior.mean)[:SUPPLY_FACTOR] / prior.deviation[:SUPPLY_FACTOR]
    found = {
        "uneven_flow": fit.uneven_passes >= TUNING.uneven_passes,
        "supply_mismatch": _supply_is_wrong(fit, posterior),
        "poor_fit": fit.misfit(posterior) > TUNING.poor_misfit or deviations.max() > TUNING.improbable_deviations,
    }
    return [flag for flag, is_found in found.items() if is_found or flag in fit.earlier_flags]


def _supply_is_wrong(fit: StretchFit, posterior: Posterior) -> bool:
    """The radar measures the product of the two factors. A fit can also discard an overstated supply as runoff."""
    both = [SUPPLY_FACTOR, RADAR_FACTOR]
    allowed = max(math.log1p(TUNING.supply_mismatch), _IMPROBABLE_SUPPLY * math.hypot(*fit.first_prior.deviation[both]))
    runoff_mm, applied_mm = posterior.flow.centre.runoff_mm[-1], fit.model.supply[-1, 1]
    runs_off = runoff_mm > TUNING.most_runoff_share * max(applied_mm, TUNING.least_storage_mm)
    return bool(abs(posterior.mean[both].sum()) > allowed or runs_off)
