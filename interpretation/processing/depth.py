"""The steps that need a velocity or the ground's height: migration, depth conversion and topography."""

import math
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, ConfigDict, Field

from geophysics.migration.algorithms import kirchhoff, phase_shift, stolt
from geophysics.signal.filters import resample, traces_at
from geophysics.velocity.layered_ground import LayeredGround
from interpretation.processing.datasets import interval, offsets_m, positions_m, require_size, samples_of, with_samples
from interpretation.processing.step import Repeats, Step, kind_field, setting
from survey_model.base import Floats
from survey_model.errors import InputError

if TYPE_CHECKING:
    from xarray import Dataset

_VELOCITY_LIMITS: dict[str, Any] = {"ge": 0.01, "le": 0.3}
"""In m/ns: from well below water's to air's."""
_UNCOVERED_SHARE = 0.05
"""How much of a line may lie beyond each end of its table of elevations."""


def _rising(pairs: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if any(after[0] <= before[0] for before, after in pairwise(pairs)):
        raise ValueError("the pairs must be in rising order of their first number")
    return pairs


_Layer = tuple[Annotated[float, Field(gt=0, le=1e4)], Annotated[float, Field(**_VELOCITY_LIMITS)]]
_Layers = Annotated[tuple[_Layer, ...], AfterValidator(_rising)]


class Migrate(Step):
    """Collapse diffractions and move dipping reflectors to their true places."""

    model_config = ConfigDict(title="Migration")
    axes = ("time_ns", "elevation_m")
    common_offset_only = True
    kind: Literal["migrate"] = kind_field("migrate")
    velocity_m_ns: float = setting(
        ..., "Velocity", "m/ns", "The ground's velocity: about 0.1 in moist soil.", **_VELOCITY_LIMITS
    )
    method: Literal["stolt", "kirchhoff", "phase-shift"] = setting(
        "stolt",
        "Method",
        "",
        "Stolt's is the fastest. Kirchhoff's can follow topography, and phase shift takes layers.",
    )
    layers: _Layers = setting(
        (), "Deeper layers", "m, m/ns", "For each, the depth of its top and its velocity.", "phase-shift"
    )
    aperture_m: float | None = setting(
        None, "Aperture", "m", "How far to each side traces are summed; by default all.", "kirchhoff", gt=0, le=1e5
    )

    def apply(self, profile: "Dataset", repeats: Repeats) -> "Dataset":
        if profile.attrs.get("migrated"):
            raise InputError("the profile is migrated already")
        position_m = positions_m(profile)
        if self.aperture_m and self.aperture_m < 2 * np.median(np.diff(position_m)):
            raise InputError("aperture_m must span two traces or more")
        if "elevation_m" in profile.dims:
            image = self._from_the_surface(profile, position_m)
        else:
            image = self._from_level_ground(profile, position_m)
        velocities = ", ".join(f"{velocity:g}" for _, velocity in ((0, self.velocity_m_ns), *self.layers))
        layers: dict[str, Any] = {"layers": np.ravel(self.layers)} if self.layers else {}
        history = f"{self.method.capitalize()} migration at {velocities} m/ns"
        return with_samples(profile, image, history, velocity_m_ns=self.velocity_m_ns, migrated=1, **layers)

    def _from_level_ground(self, profile: "Dataset", position_m: Floats) -> Floats:
        """Move the traces to zero offset, and image the depths whose vertical times are the present samples'."""
        _require_time_zero(profile)
        time_ns, dt_ns, velocity = profile["time_ns"].to_numpy(), interval(profile), self.velocity_m_ns
        ground = LayeredGround(velocity, self.layers)
        # Where the user has cut off the early samples, the migration still needs traces that start at time zero.
        from_zero_m = ground.depth_m(np.arange(round(time_ns[-1] / dt_ns) + 1) * dt_ns)
        travel_ns = ground.two_way_time_ns(from_zero_m, float(np.median(offsets_m(profile))))
        samples, depth_m = resample(samples_of(profile), (travel_ns - time_ns[0]) / dt_ns), ground.depth_m(time_ns)
        if self.method == "kirchhoff":
            return kirchhoff(samples, dt_ns, position_m, velocity, depth_m, aperture_m=self.aperture_m)

        def migrated(even: Floats, step_m: float) -> Floats:
            if self.method == "stolt":
                return stolt(even, dt_ns, step_m, velocity, depth_m)
            levels_m = ground.levels_m(time_ns[-1], dt_ns)
            image = phase_shift(even, dt_ns, step_m, ground.velocity_below(levels_m), levels_m[1])
            return resample(image, depth_m / levels_m[1])

        step_m, length_m = float(np.median(np.diff(position_m))), float(np.ptp(position_m))
        if np.allclose(np.diff(position_m), step_m, rtol=0.01):
            return migrated(samples, step_m)
        require_size(length_m / step_m, samples.shape[1])
        even_m = np.linspace(position_m[0], position_m[-1], round(length_m / step_m) + 1)
        even, step_m = (
            traces_at(samples, np.interp(even_m, position_m, np.arange(len(position_m)))),
            even_m[1] - even_m[0],
        )
        return traces_at(migrated(even, step_m), (position_m - even_m[0]) / step_m)

    def _from_the_surface(self, profile: "Dataset", position_m: Floats) -> Floats:
        """Undo the shifts of the topography step, and sum from where the antennas really stood (Lehmann 2000)."""
        if self.method != "kirchhoff":
            raise InputError('after topography, use method = "kirchhoff"; or migrate before the depth conversion')
        if profile.attrs.get("velocity_m_ns") != self.velocity_m_ns:
            raise InputError("after topography, the velocity must be the depth conversion's, with no layers")
        shifted, dz_m = samples_of(profile), interval(profile)
        elevation_m, surface_m = profile["elevation_m"].to_numpy(), profile["surface_m"].to_numpy()
        samples = resample(np.nan_to_num(shifted), np.arange(len(elevation_m)), (elevation_m[0] - surface_m) / dz_m)
        dt_ns, below_top_m = 2 * dz_m / self.velocity_m_ns, surface_m.max() - elevation_m
        image = kirchhoff(samples, dt_ns, position_m, self.velocity_m_ns, below_top_m, 0.0, self.aperture_m, surface_m)
        return np.where(np.isnan(shifted), np.float32(np.nan), image)


class ToDepth(Step):
    """Turn time into depth below the surface, allowing for the antennas' separation."""

    model_config = ConfigDict(title="Depth conversion")
    common_offset_only = True
    kind: Literal["to-depth"] = kind_field("to-depth")
    velocity_m_ns: float | None = setting(
        None,
        "Velocity",
        "m/ns",
        "The velocity of the ground or its top layer; by default the migration's.",
        **_VELOCITY_LIMITS,
    )
    layers: _Layers = setting((), "Deeper layers", "m, m/ns", "For each, the depth of its top and its velocity.")

    def apply(self, profile: "Dataset", repeats: Repeats) -> "Dataset":
        _require_time_zero(profile)
        velocity = self.velocity_m_ns or profile.attrs.get("velocity_m_ns")
        if velocity is None:
            raise InputError("give velocity_m_ns, as no migration comes before this step")
        inherited = () if self.velocity_m_ns else np.reshape(profile.attrs.get("layers", ()), (-1, 2)).tolist()
        ground = LayeredGround(velocity, self.layers or inherited)
        time_ns, dt_ns = profile["time_ns"].to_numpy(), interval(profile)
        depth_m = ground.levels_m(time_ns[-1], dt_ns)
        # Migration has moved the traces to zero offset already.
        offset_m = 0.0 if profile.attrs.get("migrated") else float(np.median(offsets_m(profile)))
        travel_ns = ground.two_way_time_ns(depth_m, offset_m)
        recorded = (travel_ns >= time_ns[0] - 1e-6) & (travel_ns <= time_ns[-1] + 1e-6)
        if recorded.sum() < 2:
            raise InputError(f"at {velocity:g} m/ns no echo crosses the {offset_m:g} m between the antennas in time")
        require_size(profile.sizes["trace"], recorded.sum())
        places = np.clip((travel_ns[recorded] - time_ns[0]) / dt_ns, 0, len(time_ns) - 1)
        history = f"depth at {', '.join(f'{each:g}' for each in ground.velocity_m_ns)} m/ns"
        history += "" if profile.attrs.get("migrated") else f", antennas {offset_m:g} m apart"
        converted = with_samples(
            profile, resample(samples_of(profile), places), history, ("depth_m", depth_m[recorded])
        )
        converted.attrs.pop("velocity_m_ns", None)
        return converted if len(ground.top_m) > 1 else converted.assign_attrs(velocity_m_ns=velocity)


class Topography(Step):
    """Shift each trace to the ground's elevation. Put it after the depth conversion."""

    model_config = ConfigDict(title="Topography")
    axes = ("depth_m",)
    common_offset_only = True
    kind: Literal["topography"] = kind_field("topography")
    elevations: Annotated[tuple[tuple[float, float], ...], AfterValidator(_rising)] = setting(
        (), "Elevations", "m, m", "Pairs of position and elevation; by default those of the index or the file."
    )

    def apply(self, profile: "Dataset", repeats: Repeats) -> "Dataset":
        surface_m, origin = (self._interpolated_m(profile), "the recipe") if self.elevations else _recorded_m(profile)
        depth_m, dz_m = profile["depth_m"].to_numpy(), interval(profile)
        require_size(len(surface_m), float(np.ptp(surface_m)) / dz_m + len(depth_m))
        # Whole multiples of the interval give all repeats and lines the same elevations.
        top, bottom = (surface_m.max() - depth_m[0]) / dz_m, (surface_m.min() - depth_m[-1]) / dz_m
        elevation_m = np.arange(math.ceil(top - 1e-6), math.floor(bottom + 1e-6) - 1, -1) * dz_m
        first = (surface_m - depth_m[0] - elevation_m[0]) / dz_m
        samples = resample(samples_of(profile), np.arange(len(elevation_m)), first, outside=np.nan)
        history = f"topography from {origin}, {surface_m.min():.2f} to {surface_m.max():.2f} m"
        shifted = with_samples(profile, samples, history, ("elevation_m", elevation_m))
        return shifted.assign_coords(
            surface_m=("trace", surface_m, {"long_name": "the ground's elevation", "units": "m"})
        )

    def _interpolated_m(self, profile: "Dataset") -> Floats:
        position_m, (known_m, z_m) = positions_m(profile), np.array(self.elevations).T
        slack_m = _UNCOVERED_SHARE * np.ptp(position_m)
        if known_m[0] > position_m[0] + slack_m or known_m[-1] < position_m[-1] - slack_m:
            raise InputError(
                f"the elevations cover {known_m[0]:g} to {known_m[-1]:g} m, "
                f"and the line runs from {position_m[0]:g} to {position_m[-1]:g} m"
            )
        return np.interp(position_m, known_m, z_m)


def _recorded_m(profile: "Dataset") -> tuple[Floats, str]:
    """Return the elevations that came with the traces, and where they came from. All zeros means that none did."""
    for name, origin in (("tx_z_m", "the survey"), ("z_m", "the file"), ("altitude_m", "satellite fixes")):
        z_m = profile[name].to_numpy() if name in profile.coords else np.zeros(0)
        known = np.flatnonzero(np.isfinite(z_m))
        if len(known) > 1 and z_m[known].any():
            return np.interp(np.arange(len(z_m)), known, z_m[known]), origin
    raise InputError("the line has no elevations of its own; give elevations as pairs of position and elevation")


def _require_time_zero(profile: "Dataset") -> None:
    if "zero_ns" not in profile.coords:
        raise InputError("put a `time-zero` step before this one; with time_ns = 0 it keeps the first sample")
