"""Measures a free-running radar's fixed lag, from one line driven forwards and back."""

from collections.abc import Callable, Sequence

import numpy as np

from acquisition.devices.encoded_gantry import EncodedGantry
from acquisition.devices.radar_feed import RadarFeed
from acquisition.scan.locators import GantryLocator
from acquisition.scan.rows import Rows
from acquisition.scan.sampling import Sampler
from gantry.route import Pass
from survey_model.base import Floats
from survey_model.clock import Clock

MAX_LAG_S = 0.15
_MIN_CONTRAST = 2.0
_MAX_TRACES = 300
_MAX_SAMPLES = 256


def measure_lag(
    encoded_gantry: EncodedGantry, feed: RadarFeed, drive: Pass, clock: Clock, check_stop: Callable[[], None]
) -> float | None:
    """Drive a pass out and back, from its start. Return None where the ground is too uniform to show the lag."""
    feed.lag_s = 0.0
    line = GantryLocator(encoded_gantry, drive)
    passes = [
        _record(encoded_gantry, feed, line, goal, drive.speed_m_s, clock, check_stop)
        for goal in (drive.end, drive.start)
    ]
    return fit_lag(
        [(feed.fit.host_s(stamps), samples) for stamps, samples in passes], lambda time_s: line.locate(time_s)[0]
    )


def fit_lag(passes: Sequence[tuple[Floats, Floats]], place_at: Callable[[Floats], Floats]) -> float | None:
    """Return the lag that makes two opposite passes agree best. Each is its traces' stamps and samples.

    A lag τ moves the passes' images apart by 2·v·τ, so only the true one lays them on each other.
    """
    stride = max(1, passes[0][1].shape[1] // _MAX_SAMPLES)
    passes = [(stamps, (samples - samples.mean(axis=1, keepdims=True))[:, ::stride]) for stamps, samples in passes]
    ends = place_at(passes[0][0][[0, -1]])
    grid = ends[0] + (ends[1] - ends[0]) * np.linspace(0.15, 0.85, min(len(passes[0][0]), _MAX_TRACES))

    def misfit(lag_s: float) -> float:
        images = []
        for stamps, samples in passes:
            places = place_at(stamps - lag_s)
            order = np.argsort(places, kind="stable")
            index = np.interp(grid, places[order], np.arange(len(order)))
            below = np.minimum(index.astype(int), len(order) - 2)
            weight = (index - below)[:, np.newaxis].astype(np.float32)
            images.append(samples[order[below]] * (1 - weight) + samples[order[below + 1]] * weight)
        return float(np.mean((images[0] - images[1]) ** 2))

    coarse = np.linspace(-MAX_LAG_S, MAX_LAG_S, 61)
    misfits = np.array([misfit(lag) for lag in coarse])
    best = int(misfits.argmin())
    if best in (0, len(coarse) - 1) or not np.median(misfits) > _MIN_CONTRAST * misfits[best]:
        return None
    fine = np.linspace(coarse[best - 1], coarse[best + 1], 21)
    return float(fine[np.argmin([misfit(lag) for lag in fine])])


def _record(
    encoded_gantry: EncodedGantry,
    feed: RadarFeed,
    line: GantryLocator,
    goal: Floats,
    speed_m_s: float,
    clock: Clock,
    check_stop: Callable[[], None],
) -> tuple[Floats, Floats]:
    batches: list[Rows] = []
    sampler = Sampler(feed, line, 0, clock, lambda rows, *_: batches.append(rows))
    sampler.keeps_history = True

    def poll() -> None:
        sampler.poll()
        check_stop()

    sampler.at_rest(check_stop)
    encoded_gantry.move(goal, poll, speed_m_s)
    sampler.at_rest(check_stop)
    stamps, samples = (np.concatenate([rows[name] for rows in batches]) for name in ("device_time_s", "samples"))
    return stamps, samples.astype(np.float32)
