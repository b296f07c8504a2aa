"""The array types and the base of every model that a user writes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]

Z95 = 1.96
"""Standard deviations to either end of a 95% interval."""
C_M_NS = 0.299792458
"""The speed of light."""


class Model(BaseModel):
    """A pydantic model that is immutable, and refuses unknown keys and numbers that aren't finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
