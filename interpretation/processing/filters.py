"""The steps that change amplitudes and leave every sample in its place."""

from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import ConfigDict

from geophysics.signal import filters
from interpretation.processing.datasets import interval, samples_of, with_samples
from interpretation.processing.step import Repeats, Step, kind_field, period_ns, setting
from survey_model.base import Floats
from survey_model.errors import InputError

if TYPE_CHECKING:
    from xarray import Dataset

_MAX_GAIN_DB = 120
"""More than any radar's range, and far below what overflows 32-bit floats."""
_FITTED_TRACES = 128


class Dewow(Step):
    """Remove each trace's offset and slow drift, by subtracting a running mean."""

    model_config = ConfigDict(title="Dewow")
    kind: Literal["dewow"] = kind_field("dewow")
    window_ns: float | None = setting(None, "Window", "ns", "By default 1.5 periods of the pulse.", gt=0, le=1e6)

    def apply(self, profile: "Dataset", repeats: Repeats) -> "Dataset":
        window_ns = _window_ns(profile, self.window_ns, periods=1.5)
        samples = filters.dewow(samples_of(profile), interval(profile), window_ns)
        return with_samples(profile, samples, f"dewow over {window_ns:.3g} ns")


class BandPass(Step):
    """Keep the frequencies between two corners, without shifting the phase."""

    model_config = ConfigDict(title="Band-pass")
    kind: Literal["band-pass"] = kind_field("band-pass")
    low_mhz: float | None = setting(
        None, "Low corner", "MHz", "By default a third of the pulse's frequency; 0 for none.", ge=0, le=1e6
    )
    high_mhz: float | None = setting(
        None, "High corner", "MHz", "By default 2.5 times the pulse's frequency; 0 for none.", ge=0, le=1e6
    )

    def apply(self, profile: "Dataset", repeats: Repeats) -> "Dataset":
        low_mhz = 1000 / period_ns(profile) / 3 if self.low_mhz is None else self.low_mhz
        high_mhz = 2500 / period_ns(profile) if self.high_mhz is None else self.high_mhz
        nyquist_mhz = 500 / interval(profile)
        if high_mhz and low_mhz >= high_mhz:
            raise InputError(f"the low corner, {low_mhz:.4g} MHz, must be below the high one, {high_mhz:.4g} MHz")
        if low_mhz >= nyquist_mhz:
            raise InputError(f"the low corner must be below {nyquist_mhz:.4g} MHz, the highest that the samples hold")
        if any(0 < corner < nyquist_mhz / profile.sizes["time_ns"] for corner in (low_mhz, high_mhz)):
            raise InputError("a corner's period is over twice as long as the traces; the corners are in MHz")
        samples = filters.band_pass(samples_of(profile), interval(profile), low_mhz, high_mhz)
        return with_samples(profile, samples, f"band-pass from {low_mhz:.4g} to {high_mhz or nyquist_mhz:.4g} MHz")


class RemoveBackground(Step):
    """Subtract the average trace. That removes the direct waves and ringing, and level reflectors too."""

    model_config = ConfigDict(title="Remove background")
    axes = ("time_ns", "depth_m")
    kind: Literal["remove-background"] = kind_field("remove-background")
    window_traces: int | None = setting(
        None, "Window", "traces", "How many neighbours are averaged; by default the whole line.", ge=3, le=1_000_000
    )
    average: Literal["mean", "median"] = setting("mean", "Average", "", "A few strong echoes don't move a median.")

    def apply(self, profile: "Dataset", repeats: Repeats) -> "Dataset":
        samples = filters.remove_background(samples_of(profile), self.window_traces, self.average == "median")
        return with_samples(profile, samples, f"{self.average} of {self.window_traces or 'all'} traces removed")


class Gain(Step):
    """Amplify late echoes. Every method but agc uses one curve for all traces and repeats."""

    model_config = ConfigDict(title="Gain")
    kind: Literal["gain"] = kind_field("gain")
    method: Literal["envelope", "power", "exponential", "agc"] = setting(
        "envelope",
        "Method",
        "",
        "Balance the line's mean envelope, multiply by a function of time, or balance each trace.",
    )
    max_db: float = setting(40.0, "Largest gain", "dB", "It keeps late noise weak.", "envelope", gt=0, le=_MAX_GAIN_DB)
    power: float = setting(1.0, "Power of time", "", "1 undoes spherical spreading.", "power", ge=0, le=4)
    db_per_ns: float = setting(0.5, "Rate", "dB/ns", "The attenuation to undo.", "exponential", ge=0, le=100)
    window_ns: float | None = setting(None, "Window", "ns", "By default 5 periods of the pulse.", "agc", gt=0, le=1e6)

    def apply(self, profile: "Dataset", repeats: Repeats) -> "Dataset":
        if self.method == "agc":
            window_ns = _window_ns(profile, self.window_ns, periods=5)
            samples = filters.agc(samples_of(profile), interval(profile), window_ns)
            return with_samples(profile, samples, f"AGC over {window_ns:.3g} ns")
        curve, history = self._curve(profile, repeats.first)
        return with_samples(profile, samples_of(profile) * curve.astype(np.float32), history)

    def _curve(self, profile: "Dataset", first: "Dataset") -> tuple[Floats, str]:
        time_ns, dt_ns = profile["time_ns"].to_numpy(), interval(profile)
        if self.method == "power":
            return np.maximum(time_ns, dt_ns) ** self.power, f"gain t^{self.power:g}"
        if self.method == "exponential":
            return 10 ** (np.minimum(self.db_per_ns * time_ns, _MAX_GAIN_DB) / 20), f"gain of {self.db_per_ns:g} dB/ns"
        some = samples_of(first)[:: -(-first.sizes["trace"] // _FITTED_TRACES)]
        curve = filters.fit_gain(some, dt_ns, 2 * period_ns(profile), 10 ** (self.max_db / 20))
        history = f"envelope gain of up to {20 * np.log10(curve.max()):.0f} dB"
        return np.interp(time_ns, first["time_ns"].to_numpy(), curve), history


def _window_ns(profile: "Dataset", given_ns: float | None, periods: float) -> float:
    shortest_ns = 2 * interval(profile)
    if given_ns is not None and given_ns < shortest_ns:
        raise InputError(f"window_ns must span two samples or more, which is {shortest_ns:.3g} ns")
    return min(given_ns or periods * period_ns(profile), 2 * profile.sizes["time_ns"] * interval(profile))
