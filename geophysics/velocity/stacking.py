"""Stack a gather's traces along lines and hyperbolas, and pick the events that this finds."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import ndimage

from geophysics.signal.filters import agc, analytic_band, dominant_period, sample_at
from geophysics.signal.trace_quality import Fault, find_faults
from survey_model.base import Array, Floats


@dataclass(frozen=True)
class GatherStack:
    """The sound traces in order of offset: filtered, analytic, and each scaled to its own peak."""

    waves: Array
    offset_m: Floats
    dt_ns: float
    period_ns: float

    @classmethod
    def prepare(cls, samples: Floats, dt_ns: float, offset_m: Floats, period_ns: float | None) -> "GatherStack | None":
        """Return None for too few traces, no spread of offsets, or no pulse."""
        order = np.argsort(offset_m, kind="stable")
        order = order[find_faults(samples)[order] & (Fault.DEAD | Fault.REPEATED).value == 0]
        if len(order) < 5 or not offset_m[order[-1]] > offset_m[order[0]]:
            return None
        # The near traces have the pulse before the ground has dulled it, and the least noise.
        period_ns = period_ns or dominant_period(samples[order[: max(5, len(order) // 2)]], dt_ns)
        if not math.isfinite(period_ns):
            return None
        # Dense traces are averaged, over offsets that move even a wave in wet soil by only a fifth of a period.
        spread_m = offset_m[order[-1]] - offset_m[order[0]]
        size = max(int(min(len(order) * 0.01 * period_ns / spread_m, len(order) / 40)), 1)
        bins = order[: len(order) // size * size].reshape(-1, size)
        bins = bins[:: 1 + len(bins) // 400]
        waves, dt_ns = analytic_band(samples[bins].mean(axis=1, dtype=np.float32), dt_ns, period_ns)
        waves = waves * (1 / np.maximum(np.abs(waves).max(axis=1, keepdims=True), 1e-30))
        return cls(waves, offset_m[bins].mean(axis=1, dtype=np.float64), float(dt_ns), float(period_ns))

    @property
    def end_ns(self) -> float:
        return (self.waves.shape[1] - 1) * self.dt_ns

    def levelled(self, periods: float, floor: float) -> "GatherStack":
        """Return the gather with a gain that lets faint arrivals count."""
        waves = agc(self.waves, self.dt_ns, periods * self.period_ns, floor)
        return GatherStack(waves, self.offset_m, self.dt_ns, self.period_ns)

    def without_wave(self, velocity_m_ns: float) -> "GatherStack":
        """Subtract what neighbouring traces share along this velocity, which is a direct wave with its ringing."""
        samples, lag = np.arange(self.waves.shape[1]), self.offset_m[:, None] / velocity_m_ns / self.dt_ns
        flat = sample_at(self.waves, samples + lag)
        width = max(7, 2 * round(len(flat) / 10) + 1)
        real, imag = (ndimage.median_filter(part, (width, 1), mode="mirror") for part in (flat.real, flat.imag))
        rest = self.waves - sample_at(real + 1j * imag, samples - lag)
        return GatherStack(rest.astype(self.waves.dtype), self.offset_m, self.dt_ns, self.period_ns)

    def slownesses(self, least: float, most: float) -> Floats:
        """Return steps that move the farthest trace by a quarter of a period."""
        steps = 4 * (most - least) * (self.offset_m[-1] - self.offset_m[0]) / self.period_ns
        return np.linspace(least, most, int(min(max(steps, 15), 600)))

    def first_arrivals_ns(self) -> tuple[float, float]:
        """Return when the nearest traces' first clear pulse begins, and when their first strong one does.

        The two differ where the air wave is faint, or where a shallow reflector outshines the direct waves.
        """
        clear, strong, period = [], [], round(self.period_ns / self.dt_ns)
        for size in np.abs(self.waves[:3]):
            # Noise's envelope has its lower quartile at 0.76 σ.
            start = int((size > min(max(8 * np.sort(size)[len(size) // 4], 0.05), 1 / 3)).argmax())
            clear.append(start + int((size[start:] > size[start : start + period + 1].max() / 3).argmax()))
            strong.append(int((size > 1 / 3).argmax()))
        return sorted(clear)[1] * self.dt_ns, sorted(strong)[1] * self.dt_ns

    def times_ns(self, first_ns: float, last_ns: float) -> Floats:
        """Return the times of the samples in a range, which may begin before the record."""
        return np.arange(math.floor(first_ns / self.dt_ns), math.ceil(last_ns / self.dt_ns))[:1500] * self.dt_ns

    def slant_stack(self, start_ns: Floats, slowness: Floats, only: int | None = None) -> tuple[Floats, Array]:
        """Return, for each slowness and time at the first trace, the best |Σ|/√n over the first n traces, and that n.

        The times come from `times_ns`. With `only`, n is fixed.
        """
        spread = (self.offset_m[:only] - self.offset_m[0]) / self.dt_ns
        real, imag = self.waves[:only].real.copy(), self.waves[:only].imag.copy()
        first = round(start_ns[0] / self.dt_ns) if len(start_ns) else 0
        return _slant(real, imag, spread, first, len(start_ns), slowness, len(spread) if only else 5)

    def hyperbolic_stack(self, zero_ns: float, t0_ns: Floats, slowness: Floats, window: int) -> tuple[Floats, Floats]:
        """Return the semblance over `window` values of t₀, and the power of the stack, for each slowness and t₀."""
        dt_ns = self.dt_ns
        stack, energy = _hyperbolic(self.waves, self.offset_m / dt_ns, zero_ns / dt_ns, t0_ns / dt_ns, slowness)
        above, below = (ndimage.uniform_filter1d(part, max(1, window), axis=1) for part in (stack, energy))
        return np.clip(above / np.maximum(below, 1e-9), 0, 1), stack

    def follow(self, time_ns: Floats, use: Array) -> tuple[Floats, Floats, float]:
        """Pick an event near given times, by each trace's phase against the stack of those in `use`.

        Return the picks, each trace's similarity to the stack from 0 to 1, and the stack's coherence.
        """
        picks, similarity, coherence = _follow(self.waves, time_ns / self.dt_ns, use, self.period_ns / self.dt_ns)
        return picks * self.dt_ns, similarity, coherence


def local_maxima(surface: Floats, allowed: Array) -> list[tuple[int, int]]:
    """Return the allowed local maxima that aren't on an edge, highest first."""
    rows, columns = np.nonzero(allowed[1:-1, 1:-1] & _tops(surface))
    return sorted(zip((rows + 1).tolist(), (columns + 1).tolist(), strict=True), key=lambda top: -surface[top])


def _tops(surface: Floats) -> Array:
    across = np.maximum(np.maximum(surface[:, :-2], surface[:, 2:]), surface[:, 1:-1])
    return surface[1:-1, 1:-1] >= np.maximum(np.maximum(across[:-2], across[2:]), across[1:-1])


@njit(cache=True, nogil=True, error_model="numpy")
def robust_line(x: Floats, y: Floats, weights: Floats) -> tuple[float, float, tuple[float, float, float]]:
    """Fit y = a + b·x with Cauchy's weights on outliers. Return a, b, and var(a), cov(a, b) and var(b)."""
    trust, misfit = weights.copy(), np.zeros(len(x))
    for _ in range(4):
        total = sum_x = sum_y = spread = along = scatter = 0.0
        for n in range(len(x)):
            total, sum_x, sum_y = total + trust[n], sum_x + trust[n] * x[n], sum_y + trust[n] * y[n]
        centre = sum_x / total
        for n in range(len(x)):
            spread += trust[n] * (x[n] - centre) ** 2
            along += trust[n] * (x[n] - centre) * y[n]
        b = along / spread
        a = sum_y / total - b * centre
        for n in range(len(x)):
            misfit[n] = weights[n] * (y[n] - a - b * x[n]) ** 2
            scatter += trust[n] * (y[n] - a - b * x[n]) ** 2
        usual = 12 * np.sort(misfit)[len(x) // 2] + 1e-300
        for n in range(len(x)):
            trust[n] = weights[n] / (1 + misfit[n] / usual)
    variance = scatter / max(len(x) - 2, 1) / spread
    return a, b, (variance * (spread / total + centre**2), -variance * centre, variance)


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _between(wave: Array, place: float) -> complex:
    if not 0 <= place < len(wave) - 1:
        return 0j
    k = np.uint32(place)
    late, a, b = place - k, wave[k], wave[k + np.uint32(1)]
    return complex(a.real + late * (b.real - a.real), a.imag + late * (b.imag - a.imag))


@njit(cache=True, nogil=True, fastmath=True)
def _slant(
    real: Floats, imag: Floats, spread: Floats, first: int, count: int, slowness: Floats, fewest: int
) -> tuple[Floats, Array]:
    score = np.zeros((len(slowness), count), np.float32)
    reach = np.zeros(score.shape, np.int32)
    sum_a, sum_b = np.empty(count, np.float32), np.empty(count, np.float32)
    for row in range(len(slowness)):
        sum_a[:] = 0
        sum_b[:] = 0
        for n in range(len(spread)):
            delay = spread[n] * slowness[row]
            start, late = first + int(delay), np.float32(delay - int(delay))
            skip, share = max(-start, 0), np.float32(1 / (n + 1) if n + 1 >= fewest else 0)
            # Unsigned indices need no test for wrapping round, so the loop vectorises.
            for column in range(np.uint64(skip), np.uint64(max(min(count, real.shape[1] - 1 - start), 0))):
                k = column + np.uint64(start)
                sum_a[column] += real[n, k] + late * (real[n, k + np.uint64(1)] - real[n, k])
                sum_b[column] += imag[n, k] + late * (imag[n, k + np.uint64(1)] - imag[n, k])
            for column in range(np.uint64(count if share else 0)):
                power = (sum_a[column] ** 2 + sum_b[column] ** 2) * share
                reach[row, column] = np.int32(n + 1) if power > score[row, column] else reach[row, column]
                score[row, column] = max(power, score[row, column])
    return np.sqrt(score), reach


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _hyperbolic(waves: Array, offsets: Floats, zero: float, t0: Floats, slowness: Floats) -> tuple[Floats, Floats]:
    """Return |mean|² and the mean of | |² along each hyperbola. At least half of the traces count in each mean."""
    stack, energy = np.zeros((len(slowness), len(t0))), np.zeros((len(slowness), len(t0)))
    places = np.empty(len(waves))
    for row in range(len(slowness)):
        for column in range(len(t0)):
            count = 0
            for n in range(len(waves)):
                places[n] = zero + math.sqrt(t0[column] ** 2 + (offsets[n] * slowness[row]) ** 2)
                count += places[n] < waves.shape[1] - 1
            total, power = 0j, 0.0
            for n in range(count if t0[column] >= 0 else 0):
                value = _between(waves[n], places[n])
                total += value
                power += value.real**2 + value.imag**2
            count = max(count, len(waves) // 2)
            stack[row, column], energy[row, column] = (total.real**2 + total.imag**2) / count**2, power / count
    return stack, energy


@njit(cache=True, nogil=True, error_model="numpy")
def _follow(waves: Array, places: Floats, use: Array, period: float) -> tuple[Floats, Floats, float]:
    size, step = 13, period / 12
    windows, pilot = np.empty((len(waves), size), np.complex128), np.zeros(size, np.complex128)
    taper = np.array([math.sin(math.pi * (k + 1) / (size + 1)) ** 2 for k in range(size)])
    for n in range(len(waves)):
        power = 1e-24
        for k in range(size):
            windows[n, k] = _between(waves[n], places[n] + (k - size // 2) * step)
            power += taper[k] * (windows[n, k].real ** 2 + windows[n, k].imag ** 2)
        for k in range(size):
            windows[n, k] *= power**-0.5
            if use[n]:
                pilot[k] += windows[n, k]
    power, turn, top = 1e-24, 0j, 0
    for k in range(size):
        power += taper[k] * abs(pilot[k]) ** 2
        turn += taper[k] * pilot[k] * pilot[max(k - 1, 0)].conjugate()
        top = k if abs(pilot[k]) > abs(pilot[top]) else top
    rate = max(math.atan2(turn.imag, turn.real) / step, math.pi / period)
    # The centre of the envelope's top; a parabola would follow the ripple that reading between samples leaves.
    weight = moment = 1e-30
    for k in range(size):
        excess = max(abs(pilot[k]) - 0.75 * abs(pilot[top]), 0.0)
        weight, moment = weight + excess, moment + excess * (k - size // 2) * step
    picks, similarity = np.empty(len(waves)), np.empty(len(waves))
    for n in range(len(waves)):
        match = 0j
        for k in range(size):
            match += taper[k] * windows[n, k] * pilot[k].conjugate()
        picks[n] = places[n] + moment / weight - math.atan2(match.imag, match.real) / rate
        similarity[n] = max(match.real, 0.0) / math.sqrt(power)
    return picks, similarity, math.sqrt(power) / max(use.sum(), 1)
