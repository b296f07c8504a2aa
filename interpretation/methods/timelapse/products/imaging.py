"""Each pass's velocity model, and its migration to depth (Lytle 2019, chapter 4)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage, sparse

from geophysics.migration.algorithms import kirchhoff, split_step, stolt
from geophysics.signal.filters import band_pass, sample_at
from geophysics.signal.trace_quality import Fault, fill_traces
from interpretation.figures.plotting import spread
from interpretation.methods.timelapse.products.interpreted_pass import InterpretedPass, interpolate_gaps
from interpretation.methods.timelapse.tables import MIGRATED
from survey_model.base import C_M_NS, Floats
from survey_model.results import Result

PER_PERIOD = 6
_MAX_DEPTHS = 300
_MAX_TRACES = 4000
_MAX_STORED = 400


@dataclass(frozen=True)
class ZeroOffsetSection:
    """A pass at even steps along the ground, without its direct waves and at zero offset, with its velocity model."""

    traces: Floats
    dt_ns: float
    step_m: float
    position_m: Floats
    elevation_m: Floats
    depth_m: Floats
    slowness_ns_m: Floats
    """(traces, depths), from each depth to the next."""

    @classmethod
    def of(cls, interpreted: InterpretedPass) -> Self | None:
        """Return None without a velocity, a depth, a time zero or a line."""
        section = interpreted.section
        elevation_m = section.midpoint_m[:, 2]
        along_m = np.concatenate(([0], np.cumsum(np.hypot(np.diff(section.position_m), np.diff(elevation_m)))))
        if len(along_m) < 8 or not (
            along_m[-1] > 0
            and interpreted.wavelength_m * interpreted.depth_m > 0
            and interpreted.time_zero_ns < math.inf
        ):
            return None
        # A sixth of a wavelength leaves even the steepest tails unaliased.
        step_m = max(float(np.median(np.diff(along_m))), interpreted.wavelength_m / 6, along_m[-1] / _MAX_TRACES)
        even_m = np.linspace(0, along_m[-1], max(round(along_m[-1] / step_m), 7) + 1)
        position_m = np.interp(even_m, along_m, section.position_m)
        bottom_m = 1.15 * interpreted.depth_m + interpreted.wavelength_m / 2
        depth_m = np.arange(0, bottom_m, max(interpreted.wavelength_m / 10, bottom_m / _MAX_DEPTHS))
        slowness = _velocity_model(interpreted, position_m, depth_m, interpreted.wavelength_m / 2 / even_m[1])
        traces = _zero_offset(interpreted, np.interp(even_m, along_m, np.arange(len(along_m))), slowness, depth_m)
        heights_m = np.interp(even_m, along_m, elevation_m)
        return cls(
            traces, interpreted.period_ns / PER_PERIOD, float(even_m[1]), position_m, heights_m, depth_m, slowness
        )

    @property
    def time_ns(self) -> Floats:
        """(traces, depths): the two-way time to each depth."""
        return _two_way_ns(self.slowness_ns_m, self.depth_m)

    @property
    def velocity_m_ns(self) -> Floats:
        """(traces, samples): the mean down to each sample."""
        return _speed_at(np.arange(self.traces.shape[1]) * self.dt_ns, self.slowness_ns_m, self.depth_m)

    @cached_property
    def focused(self) -> Floats:
        """The split-step image, with depths along the ground's normal."""
        return split_step(
            self.traces, self.dt_ns, self.step_m, 1 / self.slowness_ns_m, float(self.depth_m[1]), stride=3
        )

    def migrate(self, method: str) -> Floats:
        """Stolt's method takes the mean velocity, and Kirchhoff's the line's mean down to each depth."""
        given = (self.traces, self.dt_ns)
        if method == "split-step":
            image = self.focused
        elif method == "stolt":
            image = stolt(*given, self.step_m, 1 / self.slowness_ns_m.mean(), self.depth_m)
        else:
            speed = _mean_velocity(self.slowness_ns_m.mean(axis=0), self.depth_m)
            along_m = np.arange(len(self.traces)) * self.step_m
            image = kirchhoff(*given, along_m, speed, self.depth_m, aperture_m=1.5 * self.depth_m[-1])
        return self._upright(image)

    def _upright(self, image: Floats) -> Floats:
        """On a slope α the image's depths lie along the ground's normal. A depth d is at d·cos α, d·sin α downhill."""
        if np.ptp(self.elevation_m) < self.depth_m[1]:
            return image
        ground_m = ndimage.gaussian_filter1d(np.gradient(self.elevation_m), self.depth_m[-1] / 2 / self.step_m)
        sine = np.clip(ground_m / self.step_m, -0.9, 0.9)[:, None]
        rows = np.arange(len(image))[:, None] - self.depth_m * sine / self.step_m
        return ndimage.map_coordinates(image, (rows, np.arange(len(self.depth_m)) * np.sqrt(1 - sine**2)), order=2)


def migrated_result(interpreted: InterpretedPass, stacked: ZeroOffsetSection, image: Floats) -> Result:
    kept = spread(len(image), _MAX_STORED)
    unit = float(np.abs(image).max()) / 160 or 1.0
    arrays = {
        "image": np.rint(image[kept] / unit).clip(-127, 127).astype(np.int8),
        "unit": np.array([unit]),
        "position_m": stacked.position_m[kept].astype(np.float32),
        "depth_m": stacked.depth_m.astype(np.float32),
        "elevation_m": stacked.elevation_m[kept].astype(np.float32),
    }
    return interpreted.result(MIGRATED, {}, arrays)


def _velocity_model(interpreted: InterpretedPass, position_m: Floats, depth_m: Floats, blur_traces: float) -> Floats:
    """Two layers that keep each trace's time to the reflector, and one where no front is known; then smoothed."""
    stations_m = interpreted.section.position_m
    bulk, wetted = (
        interpolate_gaps(1 / interpreted.column(name), stations_m, position_m)
        for name in ("velocity_m_ns", "wetted_velocity_m_ns")
    )
    fronts_m = interpreted.column("front_depth_m")
    base_m = np.nan_to_num(
        interpolate_gaps(interpreted.column("reflector_depth_m"), stations_m, position_m), nan=interpreted.depth_m
    )
    front_m = np.minimum(interpolate_gaps(fronts_m, stations_m, position_m), 0.9 * base_m)
    below = (bulk * base_m - wetted * front_m) / (base_m - front_m)
    seen = np.interp(position_m, stations_m, np.isfinite(fronts_m)) > 0
    layered = seen & (below > 4) & (wetted > 4)
    above = np.clip((front_m[:, None] - depth_m) / depth_m[1], 0, 1)
    model = np.where(layered[:, None], above * wetted[:, None] + (1 - above) * below[:, None], bulk[:, None])
    return ndimage.gaussian_filter(model.clip(3.4, 35), (blur_traces / 2, 1), mode="nearest")


def _zero_offset(interpreted: InterpretedPass, rows: Floats, slowness: Floats, depth_m: Floats) -> Floats:
    """Filter, read the section at fractional `rows`, remove the moveout and the direct waves, and undo spreading."""
    section, period_ns = interpreted.section, interpreted.period_ns
    dead = interpreted.faults & (Fault.DEAD | Fault.REPEATED).value > 0
    samples = _at_rows(fill_traces(section.samples, dead), rows)
    samples = band_pass(samples, section.dt_ns, 400 / period_ns, 1800 / period_ns)

    two_way_ns = _two_way_ns(slowness, depth_m)
    record_ns = section.samples.shape[1] * section.dt_ns
    t0_ns = np.arange(0, min(two_way_ns.max() + 2 * period_ns, record_ns + 2 * period_ns), period_ns / PER_PERIOD)
    speed = _speed_at(t0_ns, slowness, depth_m)
    separation_m = float(np.median(section.offset_m))
    height_ns = 2 * section.antenna_height_m / C_M_NS
    time_ns = np.hypot(t0_ns, separation_m / speed)
    traces = sample_at(samples, (interpreted.time_zero_ns + height_ns + time_ns) / section.dt_ns)
    clear = np.clip((time_ns - separation_m * slowness[:, :1]) / period_ns * 2 - 1.2, 0, 1)
    return (traces * clear * time_ns / period_ns).astype(np.float32)


def _at_rows(samples: Floats, rows: Floats) -> Floats:
    """Read a section between its traces, through a running mean that is as wide as the new step."""
    count, half = len(samples), round(rows[1] / 2) if rows[1] > 1.5 else 0
    before, share = rows.astype(int), (rows % 1)[:, None]
    traces = np.column_stack((before, np.minimum(before + 1, count - 1)))[:, :, None] + np.arange(-half, half + 1)
    traces = np.minimum(np.maximum(traces, -1 - traces), 2 * count - 1 - traces).ravel()  # mirrored at the ends
    weights = np.repeat(np.hstack((1 - share, share)).astype(np.float32) / (2 * half + 1), 2 * half + 1)
    starts = np.arange(len(rows) + 1) * 2 * (2 * half + 1)
    return sparse.csr_array((weights, traces, starts), (len(rows), count)) @ samples


def _speed_at(t0_ns: Floats, slowness: Floats, depth_m: Floats) -> Floats:
    """Return the mean velocity down to each time: the line's mean profile, scaled to each trace's own slowness."""
    mean = slowness.mean(axis=0)
    scale = (slowness.mean(axis=1) / mean.mean())[:, None]
    return np.interp(t0_ns / scale, _two_way_ns(mean, depth_m), _mean_velocity(mean, depth_m)) / scale


def _two_way_ns(slowness: Floats, depth_m: Floats) -> Floats:
    return 2 * depth_m[1] * (np.cumsum(slowness, axis=-1) - slowness)


def _mean_velocity(slowness: Floats, depth_m: Floats) -> Floats:
    return np.arange(1, len(depth_m) + 1) / np.cumsum(slowness)
