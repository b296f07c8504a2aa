"""The hydraulics method's stated errors and thresholds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    storage_error_mm: float = 0.3
    """Added to the radar's own standard error, for what a 1-D model with one soil a layer leaves out."""
    storage_error_share: float = 0.01
    """The same, as a share of the storage change."""
    theta_error: float = 0.007
    """Of a petrophysical relation's offset, which the radar's intervals leave out."""
    relation_slope_error: float = 0.03
    """Of a relation's slope. Published relations differ by about this between θ of 0.1 and 0.3."""
    front_error_m: float = 0.015
    """Added to the radar's own. The echo comes from the front's steepest part, which isn't quite its middle."""
    probe_error: float = 0.01
    probe_bias: float = 0.025
    """A probe that isn't calibrated for the soil, in a few centimetres of ground that differ from the line's."""
    probe_height_m: float = 0.04
    """The thickness of soil that a probe senses."""
    drain_error_mm: float = 0.5
    drain_error_share: float = 0.03
    initial_suction: tuple[float, float] = (4.0, 1.0)
    """The median of α times a uniform initial suction, and the standard deviation of its logarithm."""

    least_error_scale: float = 0.4
    stated_error_weight: int = 5
    """A series that fits better than its stated errors has them scaled down, as far as `least_error_scale`. In that
    estimate, the stated errors count as this many residuals."""

    search_misfit: float = 0.7
    """Above this RMS residual, in standard errors, a better fit is sought among other kinds of soil."""
    poor_misfit: float = 1.5
    """The RMS residual of a series, in standard errors, above which the model doesn't fit."""
    least_residuals: int = 5
    """A shorter series is judged as if it had this many."""
    improbable_deviations: float = 4.0
    """From the prior. A parameter this far out is compensating for something that the model lacks."""
    supply_mismatch: float = 0.15
    """A supply that is wrong by less than this share is corrected without a flag."""
    most_runoff_share: float = 0.05
    uneven_share: float = 0.15
    """Of the mean, between the 10th and the 90th percentile along a stretch, of the storage change."""
    uneven_passes: int = 3
    missed_passes: int = 3
    """After this many passes in a row without a usable storage change, the fit is withheld."""
    least_storage_mm: float = 5.0
    """Unevenness isn't judged on less water than this."""
    unconstrained_share: float = 0.7
    """Of the prior's standard deviation. A parameter that keeps more is flagged."""

    breakthrough_mm: float = 1.0
    least_front_rise: float = 0.01
    """In θ at the surface, for there to be a front."""

    most_passes: int = 128
    most_steps: int = 900
    """When the fitted period has more passes or solver steps than these, its older half becomes part of the prior."""
    forgetting: float = 0.05
    """Of the first prior's standard deviation, added each time, so that a long run's intervals don't shrink to nothing."""
    steps_an_update: int = 60_000
    """The solver's budget, shared among the stretches. A step takes about 10 µs."""


TUNING = Tuning()
