"""The ground under a line before it was wetted, as far as the baseline tells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geophysics.velocity.ray_bending import RayGeometry
from survey_model.base import Floats

_HEIGHTS = np.linspace(1, 0, 65)
"""Above the reflector, as shares of its depth, from the surface down."""
_PORE_SIZE_INDEX = 4.0
"""A sand's, since a finer soil's fringe would reach the surface of any tank."""
_FRINGES = (1 + (np.geomspace(1.5, 300, 60)[:, None] * _HEIGHTS) ** _PORE_SIZE_INDEX) ** (1 / _PORE_SIZE_INDEX - 1)
"""Saturation at rest over a water table (van Genuchten 1980), from a tall capillary fringe to almost none."""
_FRINGES = (_FRINGES - _FRINGES[:, :1]) / (1 - _FRINGES[:, :1])


@dataclass(frozen=True)
class DrySoil:
    """Slownesses in ns/m. What makes the column slower than its surface is taken for a capillary fringe on the reflector."""

    depth_m: float
    mean_ns_m: float
    surface_ns_m: float
    saturated_ns_m: float
    measured: bool
    """Whether a ground wave gave the surface's slowness."""
    toe_m: float

    def above_ns_m(self, depth_m: Floats) -> Floats:
        """Return the mean slowness from the surface to each depth."""
        means = np.cumsum(self._excess_ns_m) / np.arange(1, len(_HEIGHTS) + 1)
        return self.surface_ns_m + np.interp(depth_m / self.depth_m, 1 - _HEIGHTS, means)

    def fringe_m(self, contrast_ns_m: Floats) -> Floats:
        """Return the depth at which the soil was already this much slower than its surface."""
        return self.depth_m * np.interp(contrast_ns_m, self._excess_ns_m, 1 - _HEIGHTS)

    def toe_depth_m(self, depth_m: Floats) -> Floats:
        """Return the depth from which a front reflects. A young front hasn't yet spread to its full thickness."""
        return depth_m - self.toe_m * np.expm1(-depth_m / max(4 * self.toe_m, 1e-9))

    def echo_ns(self, depth_m: Floats, delay_ns: Floats, antennas: RayGeometry) -> Floats:
        """Return the time of a level front's reflection, if all of a column's one-way delay lies above its toe."""
        toe_m = self.toe_depth_m(depth_m)
        return antennas.echo_ns(self.above_ns_m(toe_m) + delay_ns / toe_m, toe_m)

    def front_depth_m(self, echo_ns: Floats, delay_ns: Floats, antennas: RayGeometry) -> Floats:
        """Undo `echo_ns`. A thin, very wet layer would reflect at the same time; this is the deeper answer."""
        depths_m = np.linspace(0.01, 1, 200) * self.depth_m
        curves = self.echo_ns(depths_m, delay_ns[:, None], antennas)
        starts = np.nan_to_num(curves).argmin(axis=1)
        return np.array(
            [np.interp(t, curve[k:], depths_m[k:]) for t, curve, k in zip(echo_ns, curves, starts, strict=True)]
        )

    @cached_property
    def _excess_ns_m(self) -> Floats:
        extra = self.mean_ns_m - self.surface_ns_m
        means = _FRINGES.mean(axis=1)
        place = np.interp(-extra / max(self.saturated_ns_m - self.surface_ns_m, 1e-3), -means, np.arange(len(means)))
        shape = _FRINGES[round(float(place))]
        return shape * extra / shape.mean()
