"""Times and depths in a ground of level layers."""

import math
from collections.abc import Sequence

import numpy as np

from survey_model.base import Floats


class LayeredGround:
    """`deeper` gives, for each layer below the first, the depth of its top in m and its velocity in m/ns."""

    def __init__(self, velocity_m_ns: float, deeper: Sequence[Sequence[float]] = ()) -> None:
        self.top_m, self.velocity_m_ns = np.array([(0.0, velocity_m_ns), *deeper]).T

    def two_way_time_ns(self, depth_m: Floats, offset_m: float = 0.0) -> Floats:
        """Return t = √(t₀² + (x/v_rms)²), with t₀ = 2·Σ hᵢ/vᵢ and v_rms² = 2·Σ hᵢ·vᵢ / t₀ (Dix 1955)."""
        thickness_m = np.clip(depth_m[:, None] - self.top_m, 0, np.diff(self.top_m, append=np.inf))
        vertical_ns = 2 * thickness_m @ (1 / self.velocity_m_ns)
        squared = np.full(len(depth_m), self.velocity_m_ns[0] ** 2)
        np.divide(2 * thickness_m @ self.velocity_m_ns, vertical_ns, out=squared, where=vertical_ns > 0)
        return np.sqrt(vertical_ns**2 + offset_m**2 / squared)

    def depth_m(self, vertical_ns: Floats) -> Floats:
        """Return the depths that have these two-way times at zero offset."""
        top_ns = self.two_way_time_ns(self.top_m)
        layer = np.searchsorted(top_ns[1:], vertical_ns)
        return self.top_m[layer] + (vertical_ns - top_ns[layer]) * self.velocity_m_ns[layer] / 2

    def levels_m(self, last_ns: float, dt_ns: float) -> Floats:
        """Return even depths from 0 down to a two-way time, as close together as samples are in the slowest layer."""
        dz_m = self.velocity_m_ns.min() * dt_ns / 2
        return np.arange(math.ceil(self.depth_m(np.array([last_ns]))[0] / dz_m) + 1) * dz_m

    def velocity_below(self, depth_m: Floats) -> Floats:
        return self.velocity_m_ns[np.searchsorted(self.top_m[1:], depth_m, side="right")]
