"""Reduces very long traces, such as an oscilloscope's, to the samples that can hold a soil's echoes."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from survey_model.section import Section

MOST_PLAIN_SAMPLES = 4096
"""Traces up to this long are left as they are."""
_PER_PERIOD = 16
"""Averaging down to this many samples a period takes 0.6% off the pulse, and keeps a clipped lobe's top flat."""
_ECHO_PERIODS = 100
"""How long echoes may follow the direct waves. That is a depth of 50 wavelengths, several times a soil's range."""
_TRACES_MEASURED = 16


@dataclass(frozen=True)
class Shortening:
    factor: int
    """The number of samples that are averaged into one."""
    length: int
    """The number of those means that are kept."""

    @classmethod
    def fitted_to(cls, section: Section) -> Self | None:
        """Return None if the traces show no pulse."""
        from geophysics.signal.filters import decimate, dominant_period  # the daemon starts without numba
        from geophysics.velocity.gathers import SLOWEST_M_NS

        some = np.nan_to_num(section.samples[:: math.ceil(len(section.samples) / _TRACES_MEASURED)], posinf=0, neginf=0)
        if not math.isfinite(measured_ns := dominant_period(some, section.dt_ns)):
            return None
        # Where the measured and the nominal period disagree, each is used for what it keeps more of.
        short_ns, long_ns = sorted((measured_ns, 1000 / section.antenna_mhz if section.antenna_mhz else measured_ns))
        factor = max(math.floor(short_ns / section.dt_ns / _PER_PERIOD), 1)
        means = decimate(some, factor)
        strongest = int(np.abs(means - np.median(means, axis=1, keepdims=True)).mean(axis=0).argmax())
        later_ns = float(np.nan_to_num(np.ptp(section.offset_m))) / SLOWEST_M_NS + _ECHO_PERIODS * long_ns
        return cls(factor, strongest + math.ceil(later_ns / factor / section.dt_ns))

    def apply(self, section: Section) -> Section:
        """Times from the first sample stay as they were."""
        from geophysics.signal.filters import decimate

        samples = decimate(section.samples[:, : self.factor * self.length], self.factor)
        return replace(section, samples=samples, dt_ns=section.dt_ns * self.factor)


def is_long(section: Section) -> bool:
    return section.samples.size > 0 and section.samples.shape[1] > MOST_PLAIN_SAMPLES


def shortened(section: Section, chosen: dict[str, Shortening]) -> Section:
    """Return a section with long traces shortened, and any other as it is.

    `chosen` remembers the choice for each profile and sampling, so that all repeats get the same interval and length.
    """
    if not is_long(section):
        return section
    key = f"{section.profile} {section.samples.shape[1]} {section.dt_ns:.4g}"
    if key not in chosen and (fitted := Shortening.fitted_to(section)):
        chosen[key] = fitted
    return chosen[key].apply(section) if key in chosen else section
