"""The thresholds of the pass checks."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    least_lobe_margin: float = 0.2
    """By which one polarity of a clear first lobe must fit better than the other."""
    least_echo_polarity: float = 0.3
    """Unrelated echoes vote up to about 0.15 either way."""
    time_zero_jump_periods: float = 0.25
    """A radar drifts by less between passes, and a larger jump could be taken for a cycle skip."""
    next_lobe_periods: float = 0.7
    """A lobe this much later, in a direct wave that has changed, may be the next one of the same sign."""
    gain_jump: float = 1.3
    """Antenna coupling alone changes the amplitude by up to about a quarter."""
    gain_agreement: float = 1.25
    """A gain scales the first lobe, the direct wave and the echoes alike. Water doesn't."""
    reported_ringing: float = 0.5
    """Of the echoes' amplitude. Level beds can pass for fainter ringing."""
    sure_match: float = 0.85
    """No other direction could match much better than this, so none is tried."""
    turning_match: float = 0.8
    """A pass over level beds is turned round only if it then matches by this much."""
    chance_match: float = 0.5
    """Unrelated ground matches by 0.2 to 0.4."""
    chance_match_in_place: float = 0.3
    """The same with no search for a slip."""
    least_contrast: float = 0.2
    """Between the two directions. Unrelated ground gives up to about 0.1, and heavily wetted soil 0.3 or more."""
    sure_contrast: float = 0.35
    """Below this the latest pass is asked too."""
    least_columns: int = 5
    """Of cells, which is over three wavelengths. A shorter line matches by chance."""
    least_texture_share: float = 0.2
    least_coherence: float = 0.6
    """Of the texture between neighbouring traces. Binned noise has about 0.3."""
    noise_coherence: float = 0.4
    """A baseline with less has only noise for texture, so no place is sought."""
    least_slip_wavelengths: float = 0.125
    """A smaller slip moves even a hyperbola's tail by under a quarter of a period."""
    least_slip_gain: float = 0.05
    """The share of the mismatch that a slip must explain."""
    unknown_slip_wavelengths: float = 0.05
    """The standard error of a position that the echoes couldn't confirm."""
    most_stretch: float = 0.1
    """Of a line's length. A wheel that errs by more is taken to have covered another stretch."""


LIMITS = Limits()
