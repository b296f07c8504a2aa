"""Every pair's trace at a few moments, chosen so that a spline through them gives the traces in between."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from hil_sim.forward_model.cache import Cache
from hil_sim.forward_model.shot_plan import Shot, ShotPlan, plan_shots
from hil_sim.forward_model.shots import WaveModel
from hil_sim.forward_model.water import MAX_BYTES, WaterHistory
from survey_model.base import Array, Floats
from survey_model.errors import InputError

Progress = Callable[[str, float], None]
"""Told the present stage, and the share of it that is done."""

_PILOTS = 5
_TRIALS = 4
_MIN_FRAMES_PER_TRIAL = 4
"""With fewer key frames than this for each trial, trying a lattice costs more than it can save."""


@dataclass(frozen=True)
class KeyFrames:
    time_s: Floats
    fields: Floats
    """(times, pairs, samples)."""

    def at(self, pairs: Array, time_s: Floats) -> Floats:
        """Return each of these pairs' traces at its own time. Outside the frames, the nearest one holds."""
        spline = self._spline
        weights = BSpline.design_matrix(time_s.clip(self.time_s[0], self.time_s[-1]), spline.t, spline.k)
        frames = weights.indices.reshape(len(pairs), -1)
        return np.einsum("nk,nks->ns", weights.data.reshape(frames.shape), spline.c[frames, pairs[:, None]])

    @cached_property
    def _spline(self) -> BSpline:
        return make_interp_spline(self.time_s, self.fields, k=min(3, len(self.time_s) - 1))


class FrameSolver:
    def __init__(self, model: WaveModel, water: WaterHistory, pairs_m: Floats, cache: Cache, threads: Executor) -> None:
        self._model, self._water, self._pairs_m, self._cache, self._threads = model, water, pairs_m, cache, threads
        self._exact = plan_shots(pairs_m)

    def choose_times(
        self, moments_s: Floats, changes_s: Sequence[float], tolerance: float, progress: Progress
    ) -> Floats:
        """Halve each interval until a few pilot shots at its middle are within the tolerance of the spline.

        `moments_s` are the sorted times at which traces are taken: an interval with none needs no frames.
        """
        shots = self._exact.shots
        chosen = np.unique(np.linspace(0, len(shots) - 1, _PILOTS).round().astype(int))
        pilot = partial(self.record, [shots[number] for number in chosen])
        first = np.searchsorted(moments_s, changes_s).clip(0, len(moments_s) - 1)
        times_s = np.unique([moments_s[0], *moments_s[first], moments_s[-1]])
        while True:
            frames = KeyFrames(times_s, np.array([pilot(time_s) for time_s in times_s]))
            pairs = np.arange(frames.fields.shape[1])
            middles_s = _middles(times_s, moments_s)
            too_coarse_s = []
            for done, time_s in enumerate(middles_s):
                progress(f"Testing {len(times_s)} key frames", done / len(middles_s))
                if misfit(frames.at(pairs, np.full(len(pairs), time_s)), pilot(time_s)).max() > tolerance:
                    too_coarse_s.append(time_s)
            if not too_coarse_s:
                return times_s
            times_s = np.union1d(times_s, too_coarse_s)
            if len(times_s) * len(self._pairs_m) * frames.fields[0, 0].nbytes > MAX_BYTES:
                raise InputError("the key frames would be over 1 GiB; raise waves.tolerance, or shorten the plan")

    def choose_shot_plan(self, times_s: Floats, tolerance: float, progress: Progress) -> ShotPlan:
        """Take the fewest shots that give every pair within the tolerance, in a few frames that are solved exactly."""
        options = [self._exact]
        if len(times_s) < _MIN_FRAMES_PER_TRIAL * _TRIALS:
            return self._exact
        trials_s = times_s[np.linspace(0, len(times_s) - 1, 2 * _TRIALS + 1).astype(int)[1::2]]
        exact = self._frames(self._exact, trials_s, "Solving trial frames", progress)
        for spacing_m in self._model.lattices_m:
            lattice = plan_shots(self._pairs_m, spacing_m, True)
            if len(lattice.shots) < min(len(option.shots) for option in options):
                tried = self._frames(lattice, trials_s, f"Trying a source every {spacing_m:g} m", progress)
                options.append(plan_shots(self._pairs_m, spacing_m, misfit(tried, exact).max(axis=0) <= tolerance))
        return min(options, key=lambda option: len(option.shots))

    def solve(self, shot_plan: ShotPlan, times_s: Floats, progress: Progress) -> KeyFrames:
        stage = f"Solving {len(times_s)} key frames of {len(shot_plan.shots)} shots"
        return KeyFrames(times_s, self._frames(shot_plan, times_s, stage, progress))

    def record(self, shots: list[Shot], time_s: float) -> Floats:
        """Return these shots' traces, one shot's after another's, solved directly for this moment."""

        def shoot() -> Floats:
            medium = self._model.medium(self._water.section(time_s))
            return np.concatenate(list(self._threads.map(partial(self._model.shoot, medium), shots)))

        return self._cache.get([float(time_s), [shot[:2] for shot in shots]], shoot)

    def _frames(self, shot_plan: ShotPlan, times_s: Floats, stage: str, progress: Progress) -> Floats:
        fields: list[Floats] = []
        for time_s in times_s:
            progress(stage, len(fields) / len(times_s))
            fields.append(shot_plan.mix @ self.record(shot_plan.shots, time_s))
        return np.array(fields)


def misfit(traces: Floats, direct: Floats) -> Floats:
    """Return each trace's RMS error as a share of its RMS."""
    return np.linalg.norm(traces - direct, axis=-1) / (np.linalg.norm(direct, axis=-1) + 1e-6)


def _middles(times_s: Floats, moments_s: Floats) -> list[float]:
    """Return, for each interval with moments inside it, the one nearest to its middle."""
    edges = np.searchsorted(moments_s, times_s)
    middles = []
    for start, stop in pairwise(edges):
        inside = moments_s[start + 1 : stop]
        if len(inside):
            middles.append(inside[np.argmin(np.abs(inside - (moments_s[start] + moments_s[stop]) / 2))])
    return middles
