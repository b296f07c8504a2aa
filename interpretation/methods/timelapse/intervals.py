"""From ranges of slowness and depth to the columns of a 95% interval."""

import numpy as np
from numpy.typing import ArrayLike

from geophysics.petrophysics import Relation
from interpretation.interval_columns import interval_columns
from interpretation.methods.timelapse.parameters import PARAMETERS
from survey_model.base import C_M_NS, Z95, Floats


def theta_at(relation: Relation, slowness_ns_m: ArrayLike) -> Floats:
    return relation.theta(1 / np.clip(slowness_ns_m, 1 / C_M_NS, 10 / C_M_NS))


def theta_columns(
    name: str, relation: Relation, slowness_ns_m: ArrayLike, least: ArrayLike, most: ArrayLike
) -> dict[str, Floats]:
    """A relation that was fitted to a site's samples adds its own scatter; a published one is taken as exact."""
    theta, low, high = theta_at(relation, np.array([slowness_ns_m, least, most]))
    scatter = Z95 * (relation.rmse or 0.0)
    low, high = theta - np.hypot(theta - low, scatter), theta + np.hypot(high - theta, scatter)
    return interval_columns(name, "", [theta, low, high])


def moveout_depth_range_m(depth_m: ArrayLike, error_m: ArrayLike) -> tuple[Floats, Floats]:
    """Where velocity varies with depth, moveout overstates depth, so the interval is centred on a shallower one."""
    depth = np.asarray(depth_m)
    centre, reach = depth * (1 - PARAMETERS.moveout_excess), Z95 * np.hypot(PARAMETERS.velocity_error * depth, error_m)
    return np.maximum(centre - reach, depth / 4), centre + reach
