"""Find diffractions in a zero-offset section by the coherence of their two tails."""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import fft, ndimage

from survey_model.base import Array, Floats


@dataclass(frozen=True)
class Apex:
    trace: int
    time_ns: float
    coherence: float
    """The semblance along the tails, from 0 to 1."""
    strength: float = 0.0
    """The mean amplitude along its weaker tail, as `tail_strength` gives it."""


def find_apexes(
    traces: Floats, dt_ns: float, step_m: float, velocity_m_ns: Floats, period_ns: float, most: int = 16
) -> list[Apex]:
    """Return the apexes of hyperbolas t² = t₀² + (2x/v)², strongest first.

    `velocity_m_ns` is (traces, samples): the mean velocity down to each sample, which may be 20% off. A plane reflector
    can match only one tail of a hyperbola, so both tails must exceed the clutter, and agree in amplitude and phase.
    """
    slope = (2 * step_m / (velocity_m_ns * dt_ns)).astype(np.float32)
    steepest, period = float(slope.mean()), period_ns / dt_ns
    rising, falling = _by_dip(traces, steepest)
    # The noise floor is the larger of the median clutter at each time and the residue of the strongest reflection.
    sizes = np.sort(np.abs(np.concatenate((rising, falling))), axis=0)
    floor = np.maximum(
        ndimage.uniform_filter1d(sizes[len(traces)], 2 * round(period) + 1), 0.008 * np.abs(traces).max()
    )
    coherence, score, strength = _tails(rising, falling, slope, floor + np.float32(1e-30), period)
    reach = (2 * round(1.5 * period / steepest) + 1, 2 * round(1.5 * period) + 1)
    rows, columns = np.nonzero((score == ndimage.maximum_filter(score, reach)) & (score > 0))
    order = np.argsort(-score[rows, columns], kind="stable")[:most]
    places = zip(rows[order].tolist(), columns[order].tolist(), strict=True)
    return [Apex(row, k * dt_ns, float(coherence[row, k]), float(strength[row, k])) for row, k in places]


def tail_strength(traces: Floats, dt_ns: float, step_m: float, velocity_m_ns: Floats, period_ns: float) -> Floats:
    """Return, for an apex at each trace and sample, the mean amplitude along its weaker tail, however faint.

    Every second sample is tried, and the others are zero. The arguments are those of `find_apexes`.
    """
    slope = (2 * step_m / (velocity_m_ns * dt_ns)).astype(np.float32)
    no_floor = np.zeros(traces.shape[1], np.float32)
    return _tails(*_by_dip(traces, float(slope.mean())), slope, no_floor, period_ns / dt_ns)[2]


def is_focused(strength: Floats, trace: int, level: int, traces_per_wave: float, levels_per_wave: float) -> bool:
    """Return whether a migrated image's envelope falls on both sides of a peak, as for a point and not an arch."""
    near, half = max(round(traces_per_wave / 3), 1), round(levels_per_wave / 2)
    around = strength[max(trace - near, 0) : trace + near + 1, max(level - half, 0) : level + half + 1]
    row, column = np.unravel_index(around.argmax(), around.shape)
    row, column = row + max(trace - near, 0), column + max(level - half, 0)
    across, step = strength[:, max(column - 1, 0) : column + 2].max(axis=1), round(0.7 * traces_per_wave)
    sides = (across[max(row - 2 * step, 0) : max(row - step, 0)], across[row + step + 1 : row + 2 * step + 1])
    return all(side.size and around.max() > 1.7 * side.mean() for side in sides)


def _by_dip(traces: Floats, steepest: float) -> tuple[Array, Array]:
    """Return the analytic signals of the events that rise and that fall along the line, without the gentle dips."""
    count, length = traces.shape
    width, size = fft.next_fast_len(count + 8), fft.next_fast_len(length + 8)
    # The padding joins the two ends smoothly, or each reflector would diffract where the line stops.
    padded = np.pad(traces, ((0, width - count), (0, 0)), mode="edge")
    blend = np.linspace(0, 1, width - count + 2, dtype=np.float32)[1:-1, None]
    padded[count:] += blend * (traces[0] - traces[-1])
    spectrum = fft.fft(fft.rfft(padded, size)[:, 1:], axis=0)
    sine = (-fft.fftfreq(width)[:, None] / (fft.rfftfreq(size)[1:] * steepest)).astype(np.float32)
    fields = np.zeros((2, width, size), np.complex64)
    for field, dip in zip(fields, (-sine, sine), strict=True):
        field[:, 1 : size // 2 + 1] = spectrum * np.clip(np.minimum(dip - 0.15, 1.3 - dip) * 10, 0, 2)
    rising, falling = np.ascontiguousarray(fft.ifft2(fields, overwrite_x=True)[:, :count, :length])
    return rising, falling


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _tails(rising: Array, falling: Array, slope: Floats, floor: Floats, period: float) -> tuple[Floats, Floats, Floats]:
    count, length = rising.shape
    coherence, score = np.zeros((count, length), np.float32), np.zeros((count, length), np.float32)
    strength = np.zeros((count, length), np.float32)
    for row in range(count):
        for t0 in range(int(period), length - int(period), 2):
            # Each tail is used from a fifth of a period of moveout to two periods.
            near = np.sqrt((t0 + period / 5) ** 2 - t0**2)
            far = np.sqrt(min(t0 + 2 * period, length - 2.0) ** 2 - t0**2)
            for factor in (0.8, 0.9, 1.0, 1.11, 1.25):
                rate = slope[row, t0] * factor
                first, last = int(near / rate) + 1, min(int(far / rate), row, count - 1 - row)
                used = last - first + 1
                if used < 5:
                    continue
                # One sample from the middle of each tail rules out most candidates cheaply.
                lag = (first + last) // 2
                k = np.uint32(np.sqrt(t0**2 + (lag * rate) ** 2) + 0.5)
                a, b = rising[row - lag, k], falling[row + lag, k]
                if min(a.real**2 + a.imag**2, b.real**2 + b.imag**2) < floor[t0 + int(period)] ** 2:
                    continue
                left = right = 0j
                power = 1e-60
                for lag in range(first, last + 1):
                    place = np.sqrt(t0**2 + (lag * rate) ** 2)
                    k = np.uint32(place)
                    late, k1 = place - k, k + np.uint32(1)
                    a = rising[row - lag, k] * (1 - late) + rising[row - lag, k1] * late
                    b = falling[row + lag, k] * (1 - late) + falling[row + lag, k1] * late
                    left, right = left + a, right + b
                    power += a.real**2 + a.imag**2 + b.real**2 + b.imag**2
                both = left + right
                total = np.sqrt(both.real**2 + both.imag**2) + 1e-30
                weaker = (left * both.conjugate()).real / total
                weaker, semblance = min(weaker, total - weaker), total / np.sqrt(2 * used * power)
                strength[row, t0] = max(strength[row, t0], weaker / used)
                clear = weaker > 5 * np.sqrt(used) * floor[t0 + int(period)]
                if clear and semblance > 0.75 and weaker > 0.3 * total and total / np.sqrt(used) > score[row, t0]:
                    coherence[row, t0], score[row, t0] = semblance, total / np.sqrt(used)
    return coherence, score, strength
