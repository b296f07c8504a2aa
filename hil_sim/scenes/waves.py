"""Exact and first-order wave fields of a line source just above the ground, summed over wavenumber and frequency.

The electric field is along the source (TE), as with broadside antennas. Fields vary as exp(iωt). Frequencies are
complex, which damps what would wrap around in time and moves the integrands' poles off the real axis (Bouchon 1981).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, special

from survey_model.base import C_M_NS, Array, Floats

_VACUUM_MS_NS_M = 8.8541878  # ε₀, in mS·ns/m
_BAND = 3.2  # a Ricker pulse has nothing left at this multiple of its frequency
_WRAP_DAMPING = 5.0


@dataclass(frozen=True)
class SoilLayer:
    permittivity: float
    conductivity_ms_m: float = 2.0
    thickness_m: float = np.inf


@dataclass(frozen=True)
class Cylinder:
    """A pipe or a flow path that crosses the line. The depth is that of its centre."""

    x_m: float
    depth_m: float
    radius_m: float
    permittivity: float


@dataclass(frozen=True)
class Pulse:
    """A radar whose current is a Ricker wavelet, centred `delay_ns` after the first sample."""

    antenna_mhz: float
    dt_ns: float
    samples: int
    height_m: float = 0.005

    @property
    def delay_ns(self) -> float:
        return 2000 / self.antenna_mhz

    @property
    def span_ns(self) -> float:
        return 2 * (3 * self.samples // 4) * self.dt_ns

    @cached_property
    def omega(self) -> Array:
        """(frequencies, 1), in rad/ns."""
        count = min(int(_BAND * self.antenna_mhz / 1000 * self.span_ns), 3 * self.samples // 4)
        return ((2 * np.pi * np.arange(count) - 1j * _WRAP_DAMPING) / self.span_ns)[:, None]

    def wavenumber(self, permittivity: float, conductivity_ms_m: float = 0.0) -> Array:
        return self.omega / C_M_NS * np.sqrt(permittivity - 1j * conductivity_ms_m / (_VACUUM_MS_NS_M * self.omega))

    def traces(self, green: Array) -> Floats:
        """Turn Green's functions, (frequencies, traces), into traces, (traces, samples)."""
        ratio = self.omega / (2 * np.pi * self.antenna_mhz / 1000)
        source = -1j * ratio**3 * np.exp(-(ratio**2) - 1j * self.omega * self.delay_ns)
        damped = fft.irfft((source * green).T, round(self.span_ns / self.dt_ns))[:, : self.samples]
        return damped * np.exp(_WRAP_DAMPING * np.arange(self.samples) * self.dt_ns / self.span_ns)


def over_layers(pulse: Pulse, layers: Sequence[SoilLayer], offset_m: Floats) -> Floats:
    """Return a trace for each offset over level layers, of which the last is a half-space."""
    air = pulse.wavenumber(1.0)
    soils = [pulse.wavenumber(layer.permittivity, layer.conductivity_ms_m) for layer in layers]
    step = (
        2 * np.pi / (2 * C_M_NS * pulse.span_ns + np.max(offset_m))
    )  # the source's periodic images then arrive after the window
    reach = 1.5 * max(np.abs(k).max() for k in soils)
    kx = np.arange(step / 2, reach, step)
    vertical = [_vertical(k, kx) for k in (air, *soils)]
    reflection = (vertical[-2] - vertical[-1]) / (vertical[-2] + vertical[-1])
    for i in range(len(layers) - 2, -1, -1):
        below = reflection * np.exp(-2j * vertical[i + 1] * layers[i].thickness_m)
        face = (vertical[i] - vertical[i + 1]) / (vertical[i] + vertical[i + 1])
        reflection = (face + below) / (1 + face * below)
    taper = np.sin(np.pi / 2 * np.minimum(1, 3 * (1 - kx / reach))) ** 2
    spectrum = taper * reflection * np.exp(-2j * vertical[0] * pulse.height_m) / (2j * vertical[0])
    reflected = spectrum @ np.cos(np.outer(kx, offset_m)) * step / np.pi
    return pulse.traces(reflected - 0.25j * special.hankel2(0, air * offset_m))


class HalfSpace:
    """Reflections along a common-offset line over uniform soil. Each scatterer is lit by the source alone."""

    def __init__(self, pulse: Pulse, soil: SoilLayer, separation_m: float, length_m: float, depth_m: float) -> None:
        self.pulse, self.soil, self.separation_m = pulse, soil, separation_m
        self._k = pulse.wavenumber(soil.permittivity, soil.conductivity_ms_m)
        self.cell_m = float(np.pi / np.abs(self._k).max())
        cells = fft.next_fast_len(int((length_m + 3 * depth_m) / self.cell_m))
        self.x_m = (np.arange(cells) - (cells - length_m / self.cell_m) // 2) * self.cell_m
        self.depth_m = np.arange(self.cell_m / 2, depth_m, self.cell_m)
        # The source's images must be too far away to arrive in the window, so its field is found on a wider grid than the line's.
        wide = fft.next_fast_len(max(cells, int(C_M_NS * pulse.span_ns / 2 / self.cell_m)))
        self._kx = 2 * np.pi * fft.fftfreq(wide, self.cell_m)
        self._near = np.round(fft.fftfreq(cells, 1 / cells)).astype(int)
        in_air, self._kz = _vertical(pulse.wavenumber(1.0), self._kx), _vertical(self._k, self._kx)
        self._transmitted = np.exp(-1j * in_air * pulse.height_m) / (1j * (in_air + self._kz) * self.cell_m)

    @cached_property
    def direct(self) -> Floats:
        return over_layers(self.pulse, [self.soil], np.array([self.separation_m]))

    def clutter(self, excess_permittivity: Floats) -> Floats:
        """Return the Born scattered field, at each of `x_m`, of small changes in permittivity on the grid (`depth_m`, `x_m`)."""
        spectrum = np.einsum("zfx,zx->fx", self._sensitivity, fft.fft(excess_permittivity).astype(np.complex64))
        return self.pulse.traces(fft.ifft(spectrum))

    def cylinder(self, body: Cylinder) -> Floats:
        """Return a cylinder's reflection at each of `x_m`, with its ringing, from the series in Bessel functions."""
        outer, inner = self._k * body.radius_m, self.pulse.wavenumber(body.permittivity) * body.radius_m
        down = self._transmitted * np.exp(-1j * self._kz * body.depth_m)
        turn = (self._kx + 1j * self._kz) / self._k
        green = np.zeros((len(outer), len(self.x_m)), complex)
        highest = int(np.abs(outer).max() * 0.7) + 1
        for n in range(-highest, highest + 1):
            inside, slope = special.jv(n, inner), inner * special.jvp(n, inner)
            strength = -(outer * special.jvp(n, outer) * inside - slope * special.jv(n, outer)) / (
                outer * special.h2vp(n, outer) * inside - slope * special.hankel2(n, outer)
            )
            green += 4j * (-1) ** n * strength * self._both_ways(down * turn**-n, down * turn**n, body.x_m)
        return self.pulse.traces(green)

    @cached_property
    def _sensitivity(self) -> Array:
        scale = (self.pulse.omega / C_M_NS * self.cell_m) ** 2
        rows = []
        for depth in self.depth_m:
            down = self._transmitted * np.exp(-1j * self._kz * depth)
            rows.append(fft.fft(scale * self._both_ways(down, down)).astype(np.complex64))
        return np.array(rows)

    def _both_ways(self, outward: Array, back: Array, x_m: float | None = None) -> Array:
        """Multiply the two antennas' fields at `x_m` for each midpoint, or at each lag from the midpoint if None."""
        origin, columns = (0.0, self._near) if x_m is None else (self.x_m[0] - x_m, np.arange(len(self.x_m)))
        first, second = (
            fft.ifft(spectrum * np.exp(1j * self._kx * (origin + side * self.separation_m / 2)))[:, columns]
            for spectrum, side in ((outward, -1), (back, 1))
        )
        return first * second


def _vertical(wavenumber: Array, kx: Floats) -> Array:
    """Return the vertical wavenumber, on the branch that decays."""
    return -1j * np.sqrt(kx**2 - wavenumber**2)
