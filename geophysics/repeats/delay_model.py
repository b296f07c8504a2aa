"""The grid and the parameters of the statistical model that measures echoes' delays."""

from dataclasses import dataclass

LAGS_PER_PERIOD = 32
LEVELS_PER_PERIOD = 2
"""Levels are evenly spaced in the baseline's vertical two-way time, and the first is the surface."""
STRAIN_STEP = LEVELS_PER_PERIOD / LAGS_PER_PERIOD
"""Time strain is the delay's growth per unit of two-way time, Δs/s. One step of it is one lag per level."""


@dataclass(frozen=True)
class DelayModel:
    node_wavelengths: float = 1 / 3
    """The spacing of the columns in which delay is measured. It is well inside any echo's Fresnel zone."""
    smoothing_wavelengths: float = 1 / 7
    """σ of a Gaussian along the line. It weakens hyperbolas' tails, which don't come from under the antennas."""
    max_advance_periods: float = 2.5
    max_delay_periods: float = 5.0
    """The largest increase of delay from one pass to the next. At 400 MHz this is 220 mm of water."""
    min_strain: float = -0.45
    max_strain: float = 1.3
    """From dry sand to saturated, the slowness grows by about this factor."""

    best_correlation: float = 0.9
    """The squared correlation that an echo keeps through wetting, which changes its shape."""
    echo_degrees_of_freedom: float = 4.0
    """The degrees of freedom in the window of an echo of median strength."""
    flipped_share: float = 0.1
    """The share of echoes whose sign is reversed by wetting."""
    amplitude_spread: float = 0.9
    """The standard deviation of the logarithm of an echo's change in size."""
    min_signal_to_noise: float = 4.0
    """The ratio of powers at which an echo gets half weight."""

    banded_share: float = 0.2
    """If the mean trace holds more than this share of the echoes' power, it may be the instrument's banding."""
    texture_share: float = 0.1
    """The share of that power that the texture needs. A weaker one is hidden when uneven wetting bends the horizons."""

    lateral_periods: float = 0.25
    """The mean change of delay from one column to the next."""
    lateral_weight: float = 0.6
    """The weight of the other columns' messages. It is under 1 because neighbouring columns share their echoes."""

    layer_change: float = 0.12
    """The chance at each level that the strain takes an unrelated value, as it does at a front."""
    gradual_change: float = 0.45
    """The chance that a strain other than zero changes by a step."""
    unchanged_share: float = 0.5
    """The share of the unrelated values that are zero."""
    mean_strain: float = 0.25
    """The mean size of the unrelated values that aren't zero."""
    drying_share: float = 0.25
    """The share of the nonzero strains that are negative."""
    surface_spread: float = 0.12
    """The standard error of the strain at the surface, as the ground wave gives it."""
    min_ground_wave_periods: float = 0.25
    """The shortest travel time of the ground wave from which a strain is measured."""
    memory_weight: float = 0.1
    """The weight of the previous pass's delay at each level. It only decides between echoes that match equally well."""
    output_columns: float = 0.8
    """σ, in columns, of the Gaussian that averages the result along the line."""

    footprint_share: float = 0.2
    """The standard error of a delay's lateral position, as a share of the Fresnel radius."""
    delay_share: float = 0.03
    """The standard error, as a share of any delay, from bent rays and from a pulse that wet soil has broadened."""
    time_zero_periods: float = 0.008
    """The standard error of a change in time zero, where the first lobe is unchanged."""
    time_zero_per_strain: float = 0.04
    """That error's growth in periods per unit of surface strain, since the ground wave overlaps the first lobe."""
    same_shape: float = 0.97
    """The correlation above which two direct waves have the same shape. A tenth of a period more lag gives less."""
    coupling_change: float = 0.15
    """The logarithm of the change in the direct wave's size that a hand-pulled antenna makes without any water."""
    fading_margin: float = 1.5
    """Real antennas may fade this much less with wetting than a bare dipole does."""
    time_zero_per_misfit: float = 1.0
    """Time zero's error in periods, per share of the first lobe that the baseline's lobe doesn't explain."""


MODEL = DelayModel()
