"""The velocity section that a pass's rows describe: a wetted layer over a drier one (Lytle 2019, Figures 4.7 and 4.9)."""

import numpy as np

from interpretation.figures.history import numbers
from survey_model.base import C_M_NS, Floats
from survey_model.results import Result

_CELLS = 120


def velocity_section(rows: Result) -> tuple[Floats, Floats] | None:
    """Return the cells' depths, and the velocity in m/ns as (positions, depths). None if no reflector has a depth.

    Below a front at depth f, the slowness is (s·z − s_w·f)/(z − f), which keeps the mean slowness s down to the
    reflector at z. Where no front was measured the whole column has its mean. Below the reflector it is NaN.
    """
    base_m, front_m = numbers(rows, "reflector_depth_m")[:, None], numbers(rows, "front_depth_m")[:, None]
    if not np.isfinite(base_m).any():
        return None
    mean, wetted = (1 / numbers(rows, name)[:, None] for name in ("velocity_m_ns", "wetted_velocity_m_ns"))
    below = (mean * base_m - wetted * front_m) / np.where(base_m > front_m, base_m - front_m, np.nan)
    depth_m = (np.arange(_CELLS) + 0.5) * np.nanmax(base_m) / _CELLS
    layered = np.where(depth_m < front_m, wetted, np.where(below > 1 / C_M_NS, below, np.nan))
    slowness = np.where(np.isfinite(front_m + wetted), layered, mean)
    return depth_m, np.where(depth_m < base_m, 1 / slowness, np.nan)
