"""The delay at every level of every column, as the posterior of a hidden Markov model down each column.

The state is the delay and the time strain. The delay is zero at the surface and grows by the strain. The strain changes
gradually from level to level, or abruptly as at a wetting front. The posterior widens between echoes, and covers both
matches where two compete.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from geophysics.repeats.delay_model import LAGS_PER_PERIOD, STRAIN_STEP, DelayModel
from survey_model.base import Array, Floats

_QUANTILES = np.array([0.025, 0.5, 0.975])
_BLOCK = 4
"""The number of lags that share one message from the other columns. Those messages are smooth, so this saves time."""
_BLOCKS_PER_PERIOD = LAGS_PER_PERIOD // _BLOCK
_MAX_PERIODS = 16
_JUMP_LIKELIHOOD = np.float32(1e-3)
"""The likelihood of an arbitrary change of delay between columns, relative to that of no change."""
_MIN_LIKELIHOOD = np.float32(1e-6)
"""The lowest relative likelihood that one level can give a delay. It also avoids slow subnormal numbers."""


@dataclass(frozen=True)
class DelayField:
    """Arrays are (quantile, column, level), for the 2.5%, 50% and 97.5% quantiles."""

    delay_periods: Floats
    """The delay of vertical two-way time."""
    strain: Floats
    """The time strain between the level above and this one."""


def lags_to_try(previous: Floats | None, model: DelayModel) -> Array:
    """Return the lags to search, in whole blocks, around the previous pass's delays, which are given in periods."""
    least, most = (0, 0) if previous is None else np.percentile(previous, [2, 98])
    low, high = min(least, 0) - model.max_advance_periods, max(most, 0) + model.max_delay_periods
    start, stop = (round(_BLOCKS_PER_PERIOD * np.clip(end, -_MAX_PERIODS, _MAX_PERIODS)) for end in (low, high))
    return np.arange(_BLOCK * start, _BLOCK * stop)


def solve_delay(
    ratio: Floats, lags: Array, surface_strain: Floats, previous: Floats | None, model: DelayModel
) -> DelayField:
    """Return the posterior, given `echo_likelihood`'s ratios, the ground wave's strain and the last delay in periods."""
    steps = np.arange(round(model.min_strain / STRAIN_STEP), round(model.max_strain / STRAIN_STEP) + 1)
    strain = steps * STRAIN_STEP
    side = np.where(strain < 0, model.drying_share, 1 - model.drying_share)
    changed = (steps != 0) * side * np.exp(-np.abs(strain) / model.mean_strain)
    strain_prior = np.where(steps == 0, model.unchanged_share, (1 - model.unchanged_share) * changed / changed.sum())
    # Student's t with three degrees of freedom, since the ground wave's match may skip a cycle.
    spread = model.surface_spread * (0.5 + np.abs(surface_strain[:, None]))
    surface = np.nan_to_num(1 / (1 + ((strain - surface_strain[:, None]) / spread) ** 2 / 3) ** 2, nan=1.0)

    blocks = sum(ratio[..., offset::_BLOCK] for offset in range(_BLOCK))
    context = _from_neighbours(blocks, np.float32(np.exp(-1 / (model.lateral_periods * _BLOCKS_PER_PERIOD))))
    logs = np.log(context) * np.float32(model.lateral_weight)
    if previous is not None:
        periods = lags.reshape(-1, _BLOCK).mean(axis=1) / LAGS_PER_PERIOD
        logs -= np.float32(model.memory_weight) * np.log1p((periods - previous[..., None]).astype(np.float32) ** 2)
    likelihood = _times_blocks(ratio, np.exp(logs - logs.max(axis=2, keepdims=True)))
    priors, change = (
        (strain_prior.astype(np.float32), surface.astype(np.float32)),
        (model.layer_change, model.gradual_change),
    )
    lag, step = _posterior(likelihood, *priors, int(-lags[0]), int(-steps[0]), *change)
    return DelayField((lag + lags[0]) / LAGS_PER_PERIOD, (step + steps[0]) * STRAIN_STEP)


@njit(cache=True, nogil=True, fastmath=True)
def _from_neighbours(own: Floats, decay: np.float32) -> Floats:
    """Return the product of the other columns' messages on each level, by the sum-product recursion along the line."""
    columns, levels, lags = own.shape
    total = np.ones((columns, levels, lags), np.float32)
    message, rising = np.zeros(lags, np.float32), np.zeros(lags, np.float32)
    for level in range(levels):
        for order in (np.arange(columns), np.arange(columns - 1, -1, -1)):
            message[:] = 1
            for column in order:
                # A Laplace kernel, as one recursive filter each way.
                carried = largest = np.float32(0)
                for lag in range(lags):
                    total[column, level, lag] *= message[lag]
                    message[lag] *= own[column, level, lag]
                    carried = rising[lag] = message[lag] + decay * carried
                carried = np.float32(0)
                for lag in range(lags - 1, -1, -1):
                    carried, message[lag] = decay * (carried + message[lag]), rising[lag] + carried
                    largest = max(largest, message[lag])
                for lag in range(lags):
                    message[lag] = message[lag] / largest + _JUMP_LIKELIHOOD
    return total


@njit(cache=True, nogil=True, fastmath=True)
def _times_blocks(ratio: Floats, blocks: Floats) -> Floats:
    """Multiply by values that are interpolated between the blocks' middles, and scale each level's largest to 1."""
    product = np.empty_like(ratio)
    place = np.clip((np.arange(ratio.shape[2]) + 0.5) / _BLOCK - 0.5, 0, blocks.shape[2] - 1.001)
    before, share = place.astype(np.uint64), (place % 1).astype(np.float32)
    for column in range(ratio.shape[0]):
        for level in range(ratio.shape[1]):
            own, coarse, into, largest = (
                ratio[column, level],
                blocks[column, level],
                product[column, level],
                np.float32(0),
            )
            for lag in range(len(own)):
                first, second = coarse[before[lag]], coarse[before[lag] + np.uint64(1)]
                into[lag] = own[lag] * (first + share[lag] * (second - first))
                largest = max(largest, into[lag])
            for lag in range(len(own)):
                into[lag] = into[lag] / largest + _MIN_LIKELIHOOD
    return product


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _posterior(
    likelihood: Floats, strain_prior: Floats, surface: Floats, zero: int, no_strain: int, sudden: float, gradual: float
) -> tuple[Floats, Floats]:
    """Run the forward and backward recursions. `zero` and `no_strain` are the indices of no delay and of no strain."""
    columns, levels, lags = likelihood.shape
    states = len(strain_prior)
    lag_at, step_at = np.full((3, columns, levels), float(zero)), np.full((3, columns, levels), float(no_strain))
    forward = np.zeros((levels, states, lags), np.float32)
    mixed, backward = np.zeros((states, lags), np.float32), np.zeros((states, lags), np.float32)
    total, by_step = np.zeros(lags, np.float32), np.zeros(states, np.float32)
    side = np.full(states, (1 - sudden) * gradual / 2, np.float32)
    side[no_strain] /= 10
    stay, tiny = (1 - sudden - 2 * side).astype(np.float32), np.float32(1e-16)
    for column in range(columns):
        for level in range(1, levels):
            before, now, own = forward[level - 1], forward[level], likelihood[column, level]
            if level == 1:
                mixed[:] = 0
                mixed[:, zero] = strain_prior * surface[column]
            else:
                total[:] = 0
                for state in range(states):
                    for lag in range(lags):
                        total[lag] += before[state, lag]
                scale = 1 / total.sum()
                for state in range(states):
                    below, above = max(state - 1, 0), min(state + 1, states - 1)
                    a, b, c = scale * stay[state], scale * side[below], scale * side[above]
                    d = np.float32(scale * sudden * strain_prior[state])
                    same, lower, upper, into = before[state], before[below], before[above], mixed[state]
                    for lag in range(lags):
                        into[lag] = a * same[lag] + b * lower[lag] + c * upper[lag] + d * total[lag] + tiny
            for state in range(states):
                step = state - no_strain
                start, stop = max(step, 0), min(lags + step, lags)
                source, into, observed = (
                    mixed[state, start - step : stop - step],
                    now[state, start:stop],
                    own[start:stop],
                )
                for lag in range(stop - start):
                    into[lag] = source[lag] * observed[lag]
        backward[:] = 1
        for level in range(levels - 1, 0, -1):
            total[:] = 0
            for state in range(states):
                mass, first, second = np.float32(0), forward[level, state], backward[state]
                for lag in range(lags):
                    total[lag] += first[lag] * second[lag]
                    mass += first[lag] * second[lag]
                by_step[state] = mass
            lag_at[:, column, level], step_at[:, column, level] = _quantiles(total), _quantiles(by_step)
            total[:], mixed[:] = 0, 0
            own = likelihood[column, level]
            for state in range(states):
                step = state - no_strain
                start, stop = max(step, 0), min(lags + step, lags)
                source, into, observed = (
                    backward[state, start:stop],
                    mixed[state, start - step : stop - step],
                    own[start:stop],
                )
                for lag in range(stop - start):
                    into[lag] = source[lag] * observed[lag]
                into = mixed[state]
                for lag in range(lags):
                    total[lag] += strain_prior[state] * into[lag]
            scale = 1 / (total.max() + tiny)
            for state in range(states):
                a, b, d = scale * stay[state], scale * side[state], np.float32(scale * sudden)
                same, lower, upper = mixed[state], mixed[max(state - 1, 0)], mixed[min(state + 1, states - 1)]
                into = backward[state]
                for lag in range(lags):
                    into[lag] = a * same[lag] + b * (lower[lag] + upper[lag]) + d * total[lag] + np.float32(1e-14)
    return lag_at, step_at


@njit(cache=True, nogil=True)
def _quantiles(mass: Floats) -> Floats:
    """Return the fractional indices of the three quantiles, with each entry's mass spread evenly over its step."""
    places, total, passed, index = np.zeros(3), mass.sum(), 0.0, 0
    for which in range(3):
        wanted = _QUANTILES[which] * total
        while index < len(mass) - 1 and passed + mass[index] < wanted:
            passed, index = passed + mass[index], index + 1
        places[which] = index - 0.5 + min((wanted - passed) / (mass[index] + 1e-300), 1)
    return places
