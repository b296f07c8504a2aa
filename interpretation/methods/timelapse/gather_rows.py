"""From a gather's fit to the rows of the `gathers`, `gather_picks` and `layers` tables."""

import math

import numpy as np

from geophysics.petrophysics import Relation
from geophysics.velocity.gathers import Hyperbola, dix_layers
from interpretation.flags import flag_words
from interpretation.interval_columns import interval_columns
from interpretation.methods.timelapse.gathers import GatherFit
from interpretation.methods.timelapse.intervals import moveout_depth_range_m, theta_columns
from interpretation.methods.timelapse.parameters import PARAMETERS
from interpretation.methods.timelapse.tables import GATHER_PICKS, GATHERS, LAYERS
from survey_model.base import C_M_NS, Z95
from survey_model.results import Result
from survey_model.section import Section

_NO_FIT = Hyperbola(math.nan, math.nan, math.nan, math.nan, math.nan, math.nan)


def gather_results(
    fit: GatherFit, section: Section, relation: Relation, depth_m: float | None, **flags: bool
) -> list[Result]:
    air, ground, chosen, base = fit.direct.air, fit.direct.ground, fit.chosen or _NO_FIT, fit.reflector or _NO_FIT
    surface, speed_error = (1 / ground.velocity_m_ns, ground.velocity_error_m_ns) if ground else (math.nan, 0)
    surface_error = Z95 * surface * math.hypot(PARAMETERS.ground_wave_error, speed_error * surface)
    depths_m = np.array([base.depth_m, *moveout_depth_range_m(base.depth_m, base.depth_error_m)])
    zero_error = PARAMETERS.air_intercept_error_periods if air else PARAMETERS.ground_intercept_error_periods
    error_ns = Z95 * math.hypot(zero_error, PARAMETERS.lobe_error_periods) * fit.direct.period_ns
    vertical_ns = base.t0_ns - 2 * section.antenna_height_m / C_M_NS + np.array([0, -error_ns, error_ns])
    row = {
        **dict(zip(("x_m", "y_m"), fit.place_m, strict=True)),
        "time_s": section.time_s.mean(),
        "time_zero_ns": fit.time_zero_ns,
        "air_m_ns": air.velocity_m_ns if air else math.nan,
        "ground_m_ns": 1 / surface,
        **theta_columns("theta_surface", relation, surface, surface - surface_error, surface + surface_error),
        "t0_ns": base.t0_ns,
        "nmo_velocity_m_ns": base.velocity_m_ns,
        **interval_columns("nmo_depth", "_m", depths_m),
        **theta_columns("theta_nmo", relation, *(base.t0_ns / 2 / depths_m[[0, 2, 1]])),
        **theta_columns("theta_bulk", relation, *(vertical_ns / 2 / (depth_m or math.nan))),
        "misfit_ns": chosen.rms_ns,
    }
    missing = {"no_ground_wave": ground is None, "no_reflection": fit.chosen is None}
    words = flag_words(
        1, **missing, poor_fit=chosen.poor, ambiguous_reflector=fit.ambiguous, uneven=fit.uneven, **flags
    )
    offset_m, nothing = section.offset_m, np.full(len(section.offset_m), np.nan)
    picks = {
        "position_m": section.position_m,
        "offset_m": offset_m,
        "time_zero_ns": np.full(len(offset_m), fit.time_zero_ns),
        "air_ns": air.time_ns(offset_m) if air else nothing,
        "ground_ns": ground.time_ns(offset_m) if ground else nothing,
        "base_ns": fit.time_zero_ns + base.time_ns(offset_m),
    }
    columns = {name: np.array([value], dtype=np.float64) for name, value in row.items()}
    return [
        Result(GATHERS.name, section.cycle, section.profile, {**columns, "flags": words}),
        Result(GATHER_PICKS.name, section.cycle, section.profile, {**picks}),
    ]


def layers_result(found: list[Hyperbola], section: Section, relation: Relation) -> Result:
    """Dix (1955): v² = Δ(V²t)/Δt, so a thin layer magnifies the errors of both moveout velocities V."""
    fits = [(fit.t0_ns, fit.velocity_m_ns, fit.velocity_error_m_ns) for fit in found if not fit.poor]
    t0_ns, velocity, error = np.reshape(fits, (-1, 3)).T
    interval, depth_m = dix_layers(t0_ns, velocity)
    error = np.hypot(error, PARAMETERS.ground_wave_error * velocity)
    spread = velocity * error * t0_ns
    share = Z95 * np.hypot(spread, np.append(0, spread)[:-1]) / (interval**2 * np.diff(t0_ns, prepend=0))
    columns = {
        "t0_ns": t0_ns,
        "nmo_velocity_m_ns": velocity,
        "interval_velocity_m_ns": interval,
        **interval_columns("depth", "_m", [depth_m, *moveout_depth_range_m(depth_m, depth_m * error / velocity)]),
        **theta_columns("theta", relation, 1 / interval, 1 / interval / (1 + share), (1 + share) / interval),
    }
    return Result(LAYERS.name, section.cycle, section.profile, {**columns})
