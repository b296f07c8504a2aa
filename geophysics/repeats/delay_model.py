"""The statistical model by which echoes' delays are measured: its grid, and its few parameters."""

from dataclasses import dataclass

LAGS_PER_PERIOD = 32
LEVELS_PER_PERIOD = 2
"""Levels are evenly spaced in the baseline's vertical two-way time, and the first is the surface."""
STRAIN_STEP = LEVELS_PER_PERIOD / LAGS_PER_PERIOD
"""Time strain is the delay's growth per unit of two-way time, Δs/s. This is one lag a level."""


@dataclass(frozen=True)
class DelayModel:
    node_wavelengths: float = 1 / 3
    """The spacing of the columns in which delay is measured. It is well inside any echo's Fresnel zone."""
    smoothing_wavelengths: float = 1 / 7
    """Of a Gaussian along the line. It dims hyperbolas' tails, which don't come from under the antennas."""
    most_advance_periods: float = 2.5
    most_delay_periods: float = 5.0
    """From one pass to the next. At 400 MHz this is 220 mm of water."""
    least_strain: float = -0.45
    most_strain: float = 1.3
    """From dry sand to saturated, the slowness grows by about this factor."""

    best_correlation: float = 0.9
    """The squared correlation that an echo keeps through wetting, which changes its shape."""
    echo_freedom: float = 4.0
    """Independent values in the window of an echo of the usual strength."""
    flipped_share: float = 0.1
    """Of echoes whose sign wetting reverses."""
    amplitude_spread: float = 0.9
    """The standard deviation of the logarithm of an echo's change in size."""
    least_signal_to_noise: float = 4.0
    """In power. An echo this faint counts half."""

    banded_share: float = 0.2
    """Of the echoes' power. If all traces share more than this, it may be the instrument's banding."""
    texture_share: float = 0.1
    """Of the same. A fainter texture is swamped when uneven water bends the shared part."""

    lateral_periods: float = 0.25
    """The mean change of delay from one column to the next."""
    lateral_weight: float = 0.6
    """Neighbouring columns share their echoes, so their evidence isn't counted in full."""

    layer_change: float = 0.12
    """The chance at each level that the strain takes an unrelated value, as it does at a front."""
    gradual_change: float = 0.45
    """The chance that a strain other than zero changes by a step."""
    unchanged_share: float = 0.5
    """Of such new values that are zero."""
    usual_strain: float = 0.25
    """The mean size of the others."""
    drying_share: float = 0.25
    surface_spread: float = 0.12
    """The standard error of the strain at the surface, as the ground wave gives it."""
    least_ground_wave_periods: float = 0.25
    """Of the ground wave's travel time."""
    memory_weight: float = 0.1
    """Of the previous pass's delay, at each level. It decides only between echoes that match equally well."""
    output_columns: float = 0.8
    """Of the Gaussian that averages the result along the line."""

    footprint_share: float = 0.2
    """Of the Fresnel radius: the standard error of the place that a delay belongs to."""
    delay_share: float = 0.03
    """The standard error, as a share of any delay, from bent rays and from a pulse that wet soil has broadened."""
    time_zero_periods: float = 0.008
    """The standard error of a change in time zero, where the first lobe is unchanged."""
    time_zero_per_strain: float = 0.04
    """In periods: its growth with the strain at the surface, since the ground wave pulls on the first lobe."""
    same_shape: float = 0.97
    """The correlation of two direct waves. Air and ground waves that move apart by a tenth of a period give less."""
    coupling_change: float = 0.15
    """The logarithm of the change in the direct wave's size that a hand-pulled antenna makes without any water."""
    fading_margin: float = 1.5
    """Real antennas may fade this much less with wetting than a bare dipole does."""
    time_zero_per_misfit: float = 1.0
    """In periods: its growth with the share of the first lobe that the baseline's doesn't explain."""


MODEL = DelayModel()
