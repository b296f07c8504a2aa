"""What the traces show about a survey whose file names don't: which files are gathers, and which repeat a line."""

from collections.abc import Sequence

import numpy as np

from storage.formats.radar.radargram import Radargram
from survey_model.base import Array

_BINS = 64
"""Along the line. A bin of 1/64 is about as long as the distance by which a wheel slips."""
_MAX_SAMPLES = 512
_UNRELATED = 0.15
"""Profiles of different ground correlate at about 0.1 by chance."""
_REPEAT = 0.35
"""Passes of one line usually correlate above this, even while the ground wets."""
_MAX_LINES = 100
_DIRECT_WAVE_M_NS = (0.03, 0.4)
"""From water's velocity to light's, with room for a wrong step."""


def looks_like_gather(radargram: Radargram) -> bool:
    """Whether the first arrival comes steadily later from trace to trace, at the velocity of a direct wave."""
    if radargram.step_m is None or radargram.traces < 8:
        return False
    near = radargram.samples[: min(radargram.traces // 2, 40)]
    size = np.abs(near - np.median(near, axis=1, keepdims=True))
    first_ns = radargram.dt_ns * (size > 0.3 * size.max(axis=1, keepdims=True)).argmax(axis=1)
    lag = max(len(near) // 4, 1)  # short, so that one jump from the air wave to the ground wave isn't a steady rise
    delays_ns = first_ns[lag:] - first_ns[:-lag]
    slowest, fastest = (lag * radargram.step_m / velocity for velocity in _DIRECT_WAVE_M_NS)
    return bool(np.mean((delays_ns > max(fastest, radargram.dt_ns / 2)) & (delays_ns < slowest)) >= 0.8)


def thumbnail(radargram: Radargram) -> Array | None:
    """Return a coarse image of what varies along a line, with a norm of 1; None if the line is too short or blank."""
    if radargram.traces < _BINS // 2:
        return None
    # Each trace is shared between the bins that it overlaps, so that a line and its reverse are binned alike.
    edges = np.linspace(0, radargram.traces, _BINS + 1)
    shares = np.diff(np.clip(edges[:, None] - np.arange(radargram.traces), 0, 1), axis=0)
    image = (shares.astype(np.float32) @ radargram.samples).astype(float)
    image = np.add.reduceat(image, np.arange(0, image.shape[1], -(-image.shape[1] // _MAX_SAMPLES)), axis=1)
    image -= image.mean(axis=1, keepdims=True)
    # Gently dipping layers look alike on neighbouring lines. Only the small features tell one line from the next.
    is_near = np.abs(np.arange(_BINS)[:, None] - np.arange(_BINS)) <= _BINS // 8
    image -= (is_near / is_near.sum(axis=1, keepdims=True)) @ image
    rms = image.std(axis=0)
    if rms.max() <= 1e-6 * np.abs(radargram.samples).max():
        return None
    image /= rms + 0.1 * rms.max()  # a gain that stops short of raising noise to the level of the echoes
    return np.asarray(image / np.linalg.norm(image), np.float32)


def lines_per_cycle(images: Sequence[Array]) -> int | None:
    """Return after how many files the same line comes round again, or None if it doesn't."""

    def resemblance(lag: int) -> float:
        starts = np.unique(np.linspace(0, len(images) - lag - 1, 12).astype(int))
        return float(np.median([max(_correlations(images[at], images[at + lag])) for at in starts]))

    half = len(images) // 2
    scores = {lag: resemblance(lag) for lag in range(1, min(half, _MAX_LINES) + 1)}
    best = max(scores.values(), default=0)
    if best < _REPEAT:
        return None
    period = next(lag for lag, score in scores.items() if score >= max(0.8 * best, _REPEAT))
    # The lines of a fine grid resemble each other too. Unlike repeats, those far apart don't; and in a zigzag grid,
    # where every second line matches best, the lines between still match a little.
    is_grid = resemblance(half // period * period) < _UNRELATED or (period > 1 and scores[1] > _UNRELATED)
    return None if is_grid else period


def pass_directions(images: Sequence[Array]) -> list[bool | None]:
    """Return whether each pass of one line runs against the first; None where it resembles no pass before it."""
    reverse: list[bool | None] = [False]
    known = [images[0]]
    for image in images[1:]:
        forwards, backwards = np.max([_correlations(earlier, image) for earlier in known[-3:]], axis=0)
        turned = bool(backwards > max(2 * forwards, _REPEAT))
        if turned or forwards > _UNRELATED:
            known.append(image[::-1] if turned else image)
        reverse.append(turned if turned or forwards > _UNRELATED else None)
    return reverse


def _correlations(first: Array, second: Array) -> tuple[float, float]:
    """Return the correlation as recorded and with `second` turned round, at the best time shift and either polarity."""
    length = 2 * first.shape[1]
    one, other = np.fft.rfft(first, length), np.fft.rfft(second, length).conj()
    forwards, backwards = (np.abs(np.fft.irfft((one * each).sum(axis=0))).max() for each in (other, other[::-1]))
    return float(forwards), float(backwards)
