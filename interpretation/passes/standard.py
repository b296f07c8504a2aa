"""A pass in standard form: on its line's positions, aligned on the first lobe, and without ringing."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from geophysics.repeats.sampling import DIRECT_PERIODS, PER_PERIOD, Sampling
from geophysics.repeats.slip import coherence, texture, texture_share
from survey_model.base import Array, Floats

_PEAK = 1e4
"""Half-precision numbers then keep three digits of an echo that is 10⁸ times weaker than the direct wave."""

_ENOUGH_POSITIONS = 500
"""A mean or a median over more positions than this is no better."""


@dataclass(frozen=True)
class StandardPass:
    sampling: Sampling
    cycle: int
    packed: Array
    """The bits of the traces in half precision, since a method's state is stored again with every profile."""
    unit: float
    covered: Array
    """Which positions the pass reached."""
    lobe_ns: float
    """The median time of the first lobe, as recorded."""
    lobe_height: float
    gain: float = 1.0
    """The change of the radar's gain since the baseline, as far as jumps in it were found."""
    sign: int = 1
    """−1 if it was recorded with the baseline's polarity reversed."""

    @classmethod
    def of(
        cls, sampling: Sampling, cycle: int, traces: Floats, position_m: Floats, lobe_ns: Floats, lobe_height: float
    ) -> Self:
        """Take aligned traces and their true positions."""
        binned, covered = sampling.bin(traces, position_m)
        unit = float(np.abs(binned).max()) / _PEAK or 1.0
        return cls(sampling, cycle, _packed(binned / unit), unit, covered, float(np.median(lobe_ns)), lobe_height)

    @property
    def traces(self) -> Floats:
        """In units of `unit`."""
        return self.packed.view(np.float16).astype(np.float32)

    @cached_property
    def balanced(self) -> Array:
        return self.sampling.balanced(self.traces)

    @property
    def stride(self) -> int:
        """A figure for the whole pass is taken from every this many positions."""
        return max(self.sampling.count // _ENOUGH_POSITIONS, 1)

    @cached_property
    def sparse_balanced(self) -> Array:
        """`balanced`, at every `stride` positions."""
        return self.balanced if self.stride == 1 else self.sampling.balanced(self._sparse_traces)

    @cached_property
    def texture(self) -> Array:
        return texture(self.balanced, self.covered, self.sampling)

    @cached_property
    def coherence(self) -> float:
        return coherence(self.texture)

    @cached_property
    def texture_share(self) -> float:
        return texture_share(self.balanced, self.texture)

    @cached_property
    def amplitudes(self) -> Floats:
        """Those of the first lobe, the direct wave and the echoes, as recorded."""
        covered = self.covered[:: self.stride]
        size = np.abs(self._sparse_traces[covered] if covered.any() else self._sparse_traces)
        direct, echoes = np.split(size, [min(round(DIRECT_PERIODS * PER_PERIOD), size.shape[1] - 1)], axis=1)
        sizes = self.unit * np.median(direct.max(axis=1)), self.unit * np.median(echoes[:, : 16 * PER_PERIOD])
        return np.maximum([self.lobe_height, *sizes], 1e-30)

    @property
    def _sparse_traces(self) -> Floats:
        return self.packed[:: self.stride].view(np.float16).astype(np.float32)

    def recorded_with(self, gain: float, sign: int) -> "StandardPass":
        """The copy keeps the cached forms, which depend on neither."""
        copy = replace(self, gain=gain, sign=sign)
        vars(copy).update(vars(self) | vars(copy))
        return copy

    def stacked_with(self, other: "StandardPass", weight: float) -> "StandardPass":
        """Return the mean with another pass over unchanged ground, which gets `weight` from 0 to 1."""
        scale = other.unit / self.unit * self.amplitudes[1] / other.amplitudes[1]
        change = np.where(other.covered[:, None], scale * other.traces - self.traces, 0).clip(-_PEAK, _PEAK)
        return replace(self, packed=_packed(self.traces + weight * change))


def _packed(traces: Floats) -> Array:
    return traces.astype(np.float16).view(np.int16)
