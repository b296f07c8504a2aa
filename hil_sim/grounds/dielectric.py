"""Converts water content to refractive index."""

from typing import Literal

import numpy as np

from survey_model.base import Floats

Relation = Literal["ferre", "topp", "crim"]

_TOPP_INDEX = np.linspace(1.0, 9.0, 801)
_TOPP_THETA = np.polyval([4.3e-6, -5.5e-4, 0.0292, -0.053], _TOPP_INDEX**2)


def refractive_index(theta: Floats, relation: Relation, porosity: float | Floats) -> Floats:
    """Return c/v by Ferré (1996), by inverting Topp (1980), or by CRIM with grains of ε 5 and water of ε 80.

    The simulator keeps its own equations, so that a slip in the processor's can't cancel out in a test.
    """
    if relation == "ferre":
        return (theta + 0.1841) / 0.1181
    if relation == "topp":
        return np.interp(theta, _TOPP_THETA, _TOPP_INDEX)
    return (1 - porosity) * 5**0.5 + theta * 80**0.5 + porosity - theta
