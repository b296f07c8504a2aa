"""The estimator's tuned numbers. T is the pulse's period, λ its wavelength, and an error is one standard deviation.

Other numbers in the estimator are physical constants, sampling densities, or the pulse's own scales, such as T/2 or λ/4.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Parameters:
    """Each name ends in its unit; one without a unit is a pure number."""

    typical_velocity_m_ns: float = 0.12
    """Of moist sand. It turns T into λ, and stands in where no velocity is known."""
    typical_velocity_error: float = 0.3
    """Relative: 95% of soils lie between dry sand and wet loam."""
    pass_band_per_period: tuple[float, float] = (0.4, 2.2)
    """The frequencies kept: those of a short pulse, without the wow below them and the noise above."""
    outlier_sigmas: float = 3.0
    """An innovation of more standard deviations than this is not explained by noise."""
    outlier_probability: float = 0.02
    """That a fit or a classification has taken one arrival for another."""
    theta_tolerance: float = 0.015
    """A θ whose 95% interval reaches farther than this is flagged: a soil probe would do as well."""

    lobe_to_peak_periods: float = 0.6
    """From the flank of a short pulse's first lobe to its envelope's peak."""
    lobe_error_periods: float = 0.056
    """Of that lead, which varies with the pulse's shape; also of the time of a clipped lobe."""
    air_intercept_error_periods: float = 0.029
    """Shared by a cycle's gathers: the ground wave overlaps their air waves at short offsets."""
    ground_intercept_error_periods: float = 0.12
    """Shared likewise, and greater, since the line is extrapolated over uneven soil."""
    faint_lobe_share: float = 0.12
    """Of its neighbour in time or in the last pass. A fainter lobe would sink into the noise as the soil wets."""
    min_lobe_share: float = 0.28
    """Of the direct arrival's height. An air wave's lobe has a third or more, so less means an overlapping reflection."""
    coupling_errors: tuple[float, float] = (0.02, 0.12)
    """Of the share of the ground wave's delay that the first lobe has: if it is the air wave's, and if not."""
    lobe_distortion_periods: float = 0.25
    """How far the lobe may move for a change of 1 in the logarithm of the direct arrival's heights."""
    steady_pulse_change: float = 0.04
    """In that logarithm. A pulse that changes less has only been shifted, so a step in its time is the radar's."""
    drift_rate_change: float = 0.25
    """The share by which the drift's rate may change in a cycle, as a radar warms up."""
    timing_floor_periods: float = 0.01
    """The error of a pick on a clean trace, and the radar's least wander in a cycle."""

    context_weight: float = 0.6
    """Of the match of the surrounding reflections, beside 1 for the reflector's own wavelet."""
    rival_weight: float = 1.5
    """The penalty for a reflection that was already there. It is over 1, so that it outweighs a perfect match."""
    stray_cost_per_period: float = 0.15
    """The penalty for moving otherwise than expected. It is small, so that a clear match far away still wins."""
    step_cost: float = 4.0
    """The penalty, in perfect matches, for a step of one period between neighbouring bins."""
    min_correlation: float = 0.65
    """With the reflector's wavelet. Noise reaches about 0.5 on a path that is free to choose its times."""
    min_signal_to_noise: float = 2.0
    """Of a reflection's envelope. Noise reaches about 1.5 on such a path."""
    min_line_share: float = 0.28
    """A reflection, or a fault of one, along less of the line may be chance or the edge of a wet patch."""
    fixed_echo_change: float = 0.25
    """Of a reflection's amplitude. A reflector that has hardly moved keeps its shape better than this."""
    overlap_error_periods: float = 0.85
    """Of a pick whose envelope is as high 3T/4 before it as at its peak: another reflection overlaps it."""
    smoothing_wavelengths: float = 0.2
    """Of clean delays along the line: a little under the λ/4 that the pulse can resolve."""
    bending_error: float = 0.15
    """The share of the correction for ray bending that may be wrong, since rays are traced in one plane."""

    moveout_excess: float = 0.05
    """The share by which moveout overstates a depth, since velocity varies with depth."""
    velocity_error: float = 0.06
    """Relative, of a velocity or a depth that comes from moveout or from the profile's direct arrival."""
    ground_wave_error: float = 0.02
    """Relative, of the ground wave's slowness as that of the soil below it. The surface is drier by about as much."""
    clear_choice_odds: float = 2.5
    """A reflection is ambiguous unless it is this many times as probable as the next."""

    contrast_prior_error: float = 0.15
    """Relative, of the front's slowness contrast as the fading of the direct wave gives it."""
    contrast_shared_error: float = 0.07
    """Relative, and shared by all of a line's measurements: a front is sharper or more diffuse than assumed."""
    contrast_variation: float = 0.07
    """Relative: its random change over a wavelength of line, or while the delay grows by a period."""
    front_pick_error_periods: float = 0.3
    """Of the reflection of a front one wavelength deep, where the ground wave overlaps it. It falls as 1/depth."""
    settling_share: float = 0.35
    """Of what has changed in a trace, the share that each pass counts as static. It removes wetted beds."""
    steepest_front: float = 0.45
    """The slope at which a front's reflection counts half: a steeper one reflects away from the antennas."""
    fringe_share: float = 0.35
    """The front ends at the depth where the capillary fringe already held this share of its contrast."""
    stalled_share: float = 0.4
    """Of a column's greatest rate of storage. Below it, near the fringe, the column drains as it is fed."""


PARAMETERS = Parameters()
