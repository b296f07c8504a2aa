"""Water gained above each depth, from a time-shift field."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from geophysics.petrophysics import Relation
from geophysics.repeats.delay_model import MODEL, DelayModel
from geophysics.repeats.time_shift import LineGeometry, TimeShift
from survey_model.base import C_M_NS, Z95, Floats


@dataclass(frozen=True)
class StorageChange:
    """Arrays are (3, columns, levels): a value and the ends of its 95% interval."""

    storage_mm: Floats
    theta_change: Floats
    """The change of θ between the level above and this one."""


def storage_change(
    shift: TimeShift,
    geometry: LineGeometry,
    relations: tuple[Relation, Relation],
    error_ns: Floats,
    model: DelayModel = MODEL,
) -> StorageChange:
    """Turn delays into water, by the relations of the baseline and of the repeat.

    A layer of thickness Δz and velocity v whose two-way time grows by the strain e has gained
    Δz·(θ(v / (1 + e)) − θ(v)). Under Ferré's relation the sum is 0.1181·c·Δt/2, whatever v is. `error_ns` is the
    standard error of each delay from time zero and slip. The relation's own error isn't in the intervals.
    """
    scale, (before, now) = geometry.scale, relations
    velocity = np.r_[scale.velocity_m_ns[0], scale.velocity_m_ns]
    thickness_mm, step_ns = 1000 * np.diff(scale.depth_m, prepend=0), scale.time_ns[1]
    strain = np.diff(shift.delay_ns[0], axis=1, prepend=0) / step_ns

    def theta_increase(strain: Floats, velocity: Floats = velocity) -> Floats:
        return now.theta(np.minimum(velocity / np.maximum(1 + strain, 0.2), C_M_NS)) - before.theta(velocity)

    theta = theta_increase(strain)
    storage = np.cumsum(theta * thickness_mm, axis=1)
    per_strain = (theta_increase(strain + 0.02) - theta_increase(strain - 0.02)) / 0.04
    mm_per_ns = np.maximum(np.cumsum(per_strain * thickness_mm, axis=1) / np.maximum(scale.time_ns, step_ns), 0)

    # A wrong velocity moves the level at which a depth is read, and bends a relation that isn't linear in slowness.
    faster = 1 + scale.error
    rescaled = np.cumsum(theta_increase(strain, velocity * faster) * thickness_mm * faster, axis=1)
    nearby = ndimage.uniform_filter1d(theta, 3, axis=1)
    by_depth = np.hypot(rescaled - storage, 1000 * scale.depth_m * scale.error * nearby)
    # An echo comes from a footprint, and rays bend at a wet patch's edge.
    slope = np.gradient(storage, shift.position_m, axis=0) if len(storage) > 1 else np.zeros_like(storage)
    footprint_m = model.footprint_share * np.sqrt(geometry.sampling.wavelength_m * scale.depth_m / 2)
    by_edge = footprint_m * np.sqrt(ndimage.uniform_filter1d(slope**2, 3, axis=0).clip(0))
    error_ns = np.hypot(error_ns, model.time_zero_per_strain * geometry.sampling.period_ns * strain[:, 1:2])
    others = Z95 * np.sqrt(by_depth**2 + by_edge**2 + (mm_per_ns * error_ns) ** 2 + (model.delay_share * storage) ** 2)

    below, above = (np.hypot(mm_per_ns * (end - shift.delay_ns[0]), others) for end in shift.delay_ns[1:])
    theta_error = Z95 * (np.hypot(scale.error, model.delay_share) * theta)
    less, more = (np.hypot(np.abs(theta_increase(end) - theta), theta_error) for end in shift.strain[1:])
    return StorageChange(
        np.array([storage, storage - below, storage + above]), np.array([theta, theta - less, theta + more])
    )
