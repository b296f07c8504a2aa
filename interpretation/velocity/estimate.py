"""One event's velocity and water content with their errors, and the settings that carry it into a method."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from geophysics.petrophysics import Relation
from geophysics.velocity.gathers import FASTEST_GROUND_M_NS, SLOWEST_M_NS
from geophysics.velocity.moveout import EventKind, MoveoutFit
from interpretation.method import find_settings, method_names
from survey_model.base import Z95
from survey_model.errors import InputError
from survey_model.results import plain

TIME_ZERO_PERIODS = 0.25
"""The standard error of time zero for an echo: the lobe that is picked needn't be the one that time zero refers to."""
EVENT_NAMES = {"air": "Air wave", "ground": "Ground wave", "reflection": "Reflection", "diffraction": "Diffraction"}

_MOST_ERROR = 0.25
"""Of the velocity. Beyond it, the 95% interval spans dry to wet soil."""
_VELOCITY_SETTINGS = ("baseline_velocity_m_ns", "velocity_m_ns")
_REPLACED_SETTINGS = ("baseline", "baseline_theta", "permittivity")
"""Other ways of giving a method the same velocity. It takes only one."""


@dataclass(frozen=True)
class VelocityEstimate:
    """What one event says of the ground. Errors are one standard error; what doesn't apply is NaN.

    Attributes:
        kind: `air`, `ground`, `reflection` or `diffraction`.
        by_hand: Whether the user picked or placed it.
        velocity_m_ns: The wave's velocity; for an echo, that of the ground above its source.
        velocity_error_m_ns: From the picks' scatter, the pulse's changing shape, time zero and the model's error.
        theta: Water content, in m³/m³. It is NaN if no soil has the velocity, or its error is over 25%.
        theta_error: From the velocity's error. The relation's own error is left out.
        depth_m: Of the reflector, or of the diffractor's top.
        depth_error_m: From the same sources as the velocity's.
        position_m: Of a diffraction's apex.
        time_ns: The apex's time, or a direct wave's intercept, from the first sample.
        span_m: The first and the last offset or position that was fitted.
        coherence: From 0 to 1: how alike the traces are along the curve.
        warnings: Why it may be wrong by more than its error.
        fit: The curve. `fit.curve.time_ns(distances)` gives its times.
    """

    kind: EventKind
    by_hand: bool
    velocity_m_ns: float
    velocity_error_m_ns: float
    theta: float
    theta_error: float
    depth_m: float
    depth_error_m: float
    position_m: float
    time_ns: float
    span_m: tuple[float, float]
    coherence: float
    warnings: tuple[str, ...]
    fit: MoveoutFit = field(repr=False)

    def settings_for(self, method: str) -> dict[str, Any]:
        """Return the settings that give a method this velocity, and its error if the method takes one.

        A setting that this one replaces, such as a permittivity, is None.

        Args:
            method: A method's name, such as `time-shift`.
        """
        names = find_settings(method).model_fields
        if (name := next((name for name in _VELOCITY_SETTINGS if name in names), None)) is None:
            raise InputError(f"{method} takes no velocity; {', '.join(methods_with_velocity())} do")
        if math.isnan(self.theta):
            raise InputError(
                f"{self.velocity_m_ns:.3g} ± {self.velocity_error_m_ns:.2g} m/ns is no usable velocity of a soil"
            )
        settings: dict[str, Any] = {other: None for other in _REPLACED_SETTINGS if other in names}
        settings[name] = round(self.velocity_m_ns, 4)
        if "velocity_error_percent" in names:  # a 95% bound
            settings["velocity_error_percent"] = round(196 * self.velocity_error_m_ns / self.velocity_m_ns, 1)
        return settings

    def summary(self) -> dict[str, Any]:
        """Return the attributes but `fit` as JSON values."""
        return plain({each.name: getattr(self, each.name) for each in fields(self) if each.name != "fit"})


def methods_with_velocity() -> list[str]:
    return [name for name in method_names() if set(_VELOCITY_SETTINGS) & set(find_settings(name).model_fields)]


def estimate_from(
    fit: MoveoutFit, period_ns: float, model_error: float, relation: Relation, by_hand: bool, *warnings: str
) -> VelocityEstimate:
    """`model_error` is a share of the velocity."""
    curve, velocity = fit.curve, fit.curve.velocity_m_ns
    error, depth_error_m = fit.errors(period_ns, TIME_ZERO_PERIODS * period_ns, model_error)
    possible = SLOWEST_M_NS <= velocity <= FASTEST_GROUND_M_NS and float(relation.theta(velocity)) <= 1
    vague = error > _MOST_ERROR * velocity
    theta = theta_error = math.nan
    if curve.kind != "air" and possible and not vague:
        # θ is curved in velocity, so its error is taken from the wider side of the 95% interval.
        ends = np.maximum(velocity + np.array([0, -Z95, Z95]) * error, SLOWEST_M_NS)
        theta, *others = relation.theta(ends).tolist()
        theta_error = max(abs(other - theta) for other in others) / Z95
    checks = {
        "no soil has this velocity": curve.kind != "air" and not possible,
        f"its error is over {_MOST_ERROR:.0%}": vague,
        "its moveout is under half a period": fit.moveout_ns < period_ns / 2,
        "the traces differ along it": fit.coherence < 0.7,
        "the picks stray from the curve": fit.rms_ns > period_ns / (10 if math.isfinite(fit.coherence) else 4),
    }
    return VelocityEstimate(
        kind=curve.kind,
        by_hand=by_hand,
        velocity_m_ns=velocity,
        velocity_error_m_ns=error,
        theta=theta,
        theta_error=theta_error,
        depth_m=curve.depth_m if math.isfinite(depth_error_m) else math.nan,
        depth_error_m=depth_error_m,
        position_m=curve.position_m if curve.kind == "diffraction" else math.nan,
        time_ns=curve.apex_ns,
        span_m=fit.span_m,
        coherence=fit.coherence,
        warnings=(*warnings, *(text for text, failed in checks.items() if failed)),
        fit=fit,
    )
