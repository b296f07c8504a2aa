"""The automatic fits of one gather, as values that JSON can hold. Their errors are from scatter alone."""

from dataclasses import asdict
from typing import Any

import numpy as np

from geophysics.petrophysics import Relation
from geophysics.velocity.gathers import DirectWaves, Hyperbola, dix_layers
from survey_model.base import C_M_NS, Floats
from survey_model.results import plain


def gather_report(
    offset_m: Floats, direct: DirectWaves, found: list[Hyperbola], time_zero_ns: float, relation: Relation
) -> dict[str, Any]:
    """Only sound reflections bound Dix layers, since one poor velocity spoils every layer below it."""
    air, ground = direct.air, direct.ground
    sound = np.array([not fit.poor for fit in found], dtype=bool)
    layers = np.full((len(found), 2), np.nan)
    layers[sound] = np.transpose(
        dix_layers([fit.t0_ns for fit in found if not fit.poor], [fit.velocity_m_ns for fit in found if not fit.poor])
    )
    return plain(
        {
            "air_m_ns": air and air.velocity_m_ns,
            "air_error_m_ns": air and air.velocity_error_m_ns,
            "ground_m_ns": ground and ground.velocity_m_ns,
            "ground_error_m_ns": ground and ground.velocity_error_m_ns,
            "ground_coherence": ground and ground.coherence,
            "ground_reach_m": ground and ground.last_offset_m,
            "theta_surface": ground and relation.theta(ground.velocity_m_ns),
            "relation": relation.name,
            "time_zero_ns": time_zero_ns,
            "pulse_mhz": 1000 / direct.period_ns,
            "first_offset_m": offset_m[0],
            "last_offset_m": offset_m[-1],
            "reflections": [
                asdict(fit)
                | {"theta": relation.theta(fit.velocity_m_ns), "interval_m_ns": interval, "dix_depth_m": depth}
                for fit, (interval, depth) in zip(found, layers, strict=True)
            ],
            "notes": _notes(offset_m, direct),
        }
    )


def _notes(offset_m: Floats, direct: DirectWaves) -> list[str]:
    air, ground, notes = direct.air, direct.ground, []
    if offset_m[0] > offset_m[-1]:
        notes.append("the antennas close in from trace to trace")
    if air is None:
        notes.append("no air wave: time zero is the ground wave's intercept, and nothing confirms the step")
        if ground and abs(2 * ground.velocity_m_ns / C_M_NS - 1) < 0.06:
            notes.append("if the step is each antenna's own move, this ground wave is the air wave: double the step")
    elif abs(air.velocity_m_ns / C_M_NS - 1) > 0.05:
        notes.append("the air wave is over 5% from the speed of light: check the step and the sample interval")
    if ground is None:
        notes.append("no ground wave stands out")
    elif ground.coherence < 0.7 or ground.velocity_error_m_ns > 0.015 * ground.velocity_m_ns:
        notes.append("the ground wave is poor: it is short, noisy or mixed with other arrivals")
    if air and ground and abs(ground.intercept_ns - air.intercept_ns) > 0.75 * direct.period_ns:
        notes.append(
            "the direct waves don't meet at zero offset: the ground is layered, or the first offset is wrong (--first-offset)"
        )
    return notes
