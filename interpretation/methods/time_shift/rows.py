"""A measured pass as rows of the tables."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from geophysics.petrophysics import Relation
from geophysics.repeats.sampling import PER_PERIOD
from geophysics.repeats.time_shift import interpolate
from interpretation.flags import flag_words
from interpretation.methods.time_shift.line import Measurement, SurveyLine, echo_below
from interpretation.methods.time_shift.stations import Stations
from interpretation.methods.time_shift.tables import DEPTH_SCALE, SIMILARITY, TIME_SHIFT
from survey_model.base import Z95, Array, Floats
from survey_model.results import Result

UNCERTAIN_MM = 10.0
"""An interval that reaches farther than this from its value is flagged."""
_LOST_PERIODS = 3.0
"""A delay whose interval is wider than this has matched no echo, and gets no value."""
_CHANGED = 0.3
"""Unrelated echoes reach about this similarity at their best delay."""
_MAX_IMAGE_SIZE = (1000, 250)
_NOTES = {
    "diffractions": "Depths are based on the line's diffractions, and may be 20% off. A CMP in the baseline gives better ones.",
    "assumed": (
        "No gather or diffraction gave a velocity, so 0.1 m/ns is assumed and depths may be 50% off. "
        "Give --baseline-velocity or --baseline-theta, or take a CMP in the baseline."
    ),
}


@dataclass(frozen=True)
class PassRows:
    """Arrays are (stations, depths). Those with a leading axis of 3 hold a value and the ends of its 95% interval."""

    storage_mm: Floats
    theta_change: Floats
    delay_ns: Floats
    similarity: Floats
    conditions: dict[str, ArrayLike]

    @classmethod
    def empty(cls, shape: tuple[int, int], flag: str) -> Self:
        nothing = np.full((3, *shape), np.nan)
        return cls(nothing, nothing, nothing[0], nothing[0], {flag: True})

    @classmethod
    def of(cls, line: SurveyLine, measured: Measurement) -> Self:
        shift, geometry, stations = measured.shift, line.geometry, line.stations
        columns = np.interp(stations.position_m, shift.position_m, np.arange(len(shift.position_m)))[:, None]
        levels = _levels(line, stations.cosine[:, None] * line.depth_m)

        def at_rows(values: Array, levels: Floats = levels) -> Floats:
            return interpolate(values.astype(np.float64), columns, levels)

        # Water per unit of level ground is more than per unit of slope.
        storage_mm = np.array([at_rows(part) for part in measured.water.storage_mm]) / stations.cosine[:, None]
        theta = np.diff(storage_mm[0], axis=1, prepend=0) / (1000 * np.diff(line.depth_m, prepend=0))
        middles = (levels + np.pad(levels, ((0, 0), (1, 0)))[:, :-1] + 1) / 2
        middle, low, high = (at_rows(part, middles) for part in measured.water.theta_change)
        similarity = _similarity_at(line, measured, stations.position_m, levels)
        off_line = at_rows(shift.covered[:, None]) < 0.5
        width_ns = at_rows(shift.delay_ns[2] - shift.delay_ns[1])
        lost = (width_ns > _LOST_PERIODS * geometry.sampling.period_ns) | (not shift.echo_weight.any())
        blank = np.where(off_line | lost, np.nan, 0)
        conditions: dict[str, ArrayLike] = {
            "off_line": off_line,
            "lost": lost & ~off_line,
            "uncertain": np.abs(storage_mm[1:] - storage_mm[0] + blank).max(axis=0) > UNCERTAIN_MM,
            "extrapolated": (at_rows(echo_below(shift.echo_weight)) < 0.5) & ~off_line,
            "echoes_changed": similarity + blank < _CHANGED,
            "time_zero_doubtful": at_rows(measured.time_zero_doubtful[:, None]) > 0.5,
            "assumed_velocity": line.source == "assumed",
        }
        thetas = np.array([theta, theta - (middle - low), theta + (high - middle)])
        return cls(
            storage_mm + blank, thetas + blank, at_rows(shift.delay_ns[0]) + blank, similarity + blank, conditions
        )

    def result(self, profile: str, cycle: int, stations: Stations, depth_m: Floats, time_s: Floats) -> Result:
        shape = self.delay_ns.shape
        x_m, y_m, ground_m = stations.place_m.T[..., None]
        places = (stations.position_m[:, None], depth_m, x_m, y_m, ground_m - depth_m, time_s[:, None])
        values = (*self.storage_mm, *self.theta_change, self.delay_ns, self.similarity)
        flags = flag_words(
            self.delay_ns.size,
            **{word: np.broadcast_to(holds, shape).ravel() for word, holds in self.conditions.items()},
        )
        cells: list[Any] = [np.broadcast_to(part, shape).ravel() for part in places]
        cells += [*(part.ravel().astype(np.float32) for part in values), flags]
        return Result(TIME_SHIFT.name, cycle, profile, dict(zip(TIME_SHIFT.columns, cells, strict=True)))


def similarity_result(profile: str, cycle: int, line: SurveyLine, measured: Measurement | None) -> Result:
    """Without a measurement the image is empty, which replaces that of a pass that was taken again."""
    sampling, stations = line.geometry.sampling, line.stations
    position_m = sampling.position_m[
        :: max(round(sampling.per_wavelength / 6), -(-sampling.count // _MAX_IMAGE_SIZE[0]))
    ]
    count = np.clip(round(PER_PERIOD * line.depth_m[-1] / sampling.wavelength_m), 2, _MAX_IMAGE_SIZE[1])
    depth_m = np.linspace(0, line.depth_m[-1], count)
    cosine, elevation_m = (
        np.interp(position_m, stations.position_m, part) for part in (stations.cosine, stations.place_m[:, 2])
    )
    image = np.zeros((0, count))
    if measured:
        image = _similarity_at(line, measured, position_m, _levels(line, cosine[:, None] * depth_m))
    arrays = {"image": np.rint(127 * image.clip(-1, 1)).astype(np.int8), "unit": np.array([1 / 127])}
    axes = {"position_m": position_m[: len(image)], "depth_m": depth_m, "elevation_m": elevation_m[: len(image)]}
    return Result(SIMILARITY.name, cycle, profile, arrays=arrays | axes)


def depth_scale_result(profile: str, line: SurveyLine) -> Result:
    count = len(line.depth_m)
    cells = [line.depth_m, *_mean_velocity(line, line.depth_m), [line.source] * count]
    notes = [_NOTES.get(line.source, ""), *[""] * (count - 1)]
    return Result(
        DEPTH_SCALE.name, line.baseline_cycle, profile, dict(zip(DEPTH_SCALE.columns, [*cells, notes], strict=True))
    )


def mean_theta(line: SurveyLine, rows: PassRows, row: int, relation: Relation) -> Floats:
    """Return θ from the surface to a row's depth, with an interval that includes the baseline velocity's."""
    before, wetter, drier = relation.theta(_mean_velocity(line, line.depth_m[row]))
    increase, low, high = rows.storage_mm[:, :, row] / (1000 * line.depth_m[row])
    theta = before + increase
    return np.array(
        [theta, theta - np.hypot(increase - low, before - drier), theta + np.hypot(high - increase, wetter - before)]
    )


def _mean_velocity(line: SurveyLine, depth_m: Floats) -> Floats:
    """Return the value and the ends of its 95% interval."""
    scale = line.geometry.scale
    velocity = np.interp(depth_m, scale.depth_m[1:], 2 * scale.depth_m[1:] / scale.time_ns[1:])
    factor = np.exp(Z95 * np.interp(depth_m, scale.depth_m, scale.error))
    return np.array([velocity, velocity / factor, velocity * factor])


def _levels(line: SurveyLine, depth_m: Floats) -> Floats:
    scale = line.geometry.scale
    return np.interp(depth_m, scale.depth_m, np.arange(len(scale.depth_m)))


def _similarity_at(line: SurveyLine, measured: Measurement, position_m: Floats, levels: Floats) -> Floats:
    geometry = line.geometry
    rows = (position_m - geometry.sampling.start_m) / geometry.sampling.step_m
    samples = np.interp(levels, np.arange(len(geometry.level_samples)), geometry.level_samples)
    return interpolate(measured.similarity, rows[:, None], samples)
