"""Finds, corrects and reports the mishaps of a repeat, against its line's baseline and its last accepted pass."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from geophysics.air_wave import align_on_air_wave, condition
from geophysics.repeats.onset import CLEAR_FIT, FirstLobe, Onsets, find_onsets, reversal_margin
from geophysics.repeats.polarity import echo_polarity
from geophysics.repeats.ringing import Ringing, find_ringing
from geophysics.repeats.sampling import DIRECT_PERIODS, PER_PERIOD, Sampling
from geophysics.repeats.similarity import nrms
from geophysics.signal import sample_at
from geophysics.trace_quality import Fault
from interpretation.memory import dump, load
from interpretation.passes.limits import LIMITS
from interpretation.passes.placing import Placing, place
from interpretation.passes.standard import StandardPass
from interpretation.passes.table import PASS_CHECKS, SENTENCES
from survey_model.base import Array, Floats
from survey_model.results import Result
from survey_model.section import Section


@dataclass(frozen=True)
class CheckedPass:
    section: Section
    """On its recorded positions and times, with each reported mishap undone. A sound pass comes back as it was."""
    faults: Array
    """Of that section's traces."""
    flags: tuple[str, ...] = ()
    figures: dict[str, float] = field(default_factory=dict)
    """The table's columns, and what its sentences quote."""
    standard: StandardPass | None = None
    """None if the pass has no direct wave, or isn't the same line."""
    lobe_fit: float = math.nan
    position_error_m: Floats = field(default_factory=lambda: np.zeros(1))
    """The standard error of each of the standard form's positions."""
    lobe_error_periods: float = 0.0
    """The standard error of time zero, where a later lobe may have been taken for the first."""

    @property
    def refused(self) -> bool:
        return "not_same_line" in self.flags

    def result(self) -> Result:
        note = " ".join(SENTENCES[flag].format(**self.figures) for flag in self.flags)
        row = {**self.figures, "time_s": float(self.section.time_s.mean()), "flags": ";".join(self.flags), "note": note}
        columns = {name: [row.get(name, math.nan)] for name in PASS_CHECKS.columns}
        return Result(PASS_CHECKS.name, self.section.cycle, self.section.profile, {**columns})


@dataclass(frozen=True)
class _LineRecord:
    lobe: FirstLobe
    baseline: StandardPass
    latest: StandardPass | None = None
    ringing: list[float] = field(default_factory=list)
    """The frequencies that have been reported."""


@dataclass
class _Memory:
    lines: dict[str, _LineRecord] = field(default_factory=dict)
    undo: dict[str, _LineRecord] = field(default_factory=dict)
    """The latest line as it was before its latest pass, for when that is taken again."""


@dataclass(frozen=True)
class _Aligned:
    """A pass's usable traces, aligned on their first lobes and without ringing."""

    traces: Floats
    position_m: Floats
    lobe_ns: Floats
    height: float
    ringing: Ringing


class PassChecker:
    """With `enabled` off, passes are still put in standard form, but nothing is corrected, refused or reported."""

    def __init__(self, enabled: bool = True) -> None:
        self._enabled = enabled
        self._memory = _Memory()

    def start(self, section: Section, faults: Array) -> CheckedPass:
        """Take a pass as its line's baseline."""
        self._memory.lines.pop(section.profile, None)
        self._memory.undo = {}
        usable = _usable(section, faults)
        first = align_on_air_wave(section.samples[usable], section.dt_ns) if usable.any() else None
        if first is None:
            return CheckedPass(section, faults)
        traces, seen = condition(section.samples[usable], section.dt_ns, first.period_ns), np.isfinite(first.lobe_ns)
        lobe = FirstLobe.of(traces[seen], section.dt_ns, first.period_ns, first.lobe_ns[seen])
        onsets, _ = find_onsets(traces, section.dt_ns, lobe)
        sampling = Sampling.of(section.position_m, first.period_ns, first.samples.shape[1] * section.dt_ns)
        aligned = self._aligned(section, usable, traces, onsets.lobe_ns, onsets.height, sampling, [])
        baseline = _standard(aligned, sampling, section.cycle, aligned.position_m)
        rings = aligned.ringing.strength > LIMITS.reported_ringing
        self._memory.lines[section.profile] = _LineRecord(lobe, baseline, None, aligned.ringing.frequencies * rings)
        figures = {"similarity": 1.0, "nrms": 0.0, "time_zero_shift_ns": 0.0, "gain_ratio": 1.0, "slip_m": 0.0}
        figures |= _ringing_figures(aligned.ringing, sampling)
        corrected = _without_ringing(section, usable, aligned, sampling) if rings else section
        return CheckedPass(corrected, faults, ("ringing",) * rings, figures, baseline, onsets.fit)

    def check(self, section: Section, faults: Array) -> CheckedPass:
        """Check a repeat. One that is refused, or that belongs to an earlier cycle, leaves the line's record as it is."""
        name, memory = section.profile, self._memory
        if name not in memory.lines:
            return CheckedPass(section, faults)
        line = memory.lines[name]
        latest_cycle = (line.latest or line.baseline).cycle
        if latest_cycle == section.cycle:
            line = memory.lines[name] = memory.undo.get(name, line)
        checked, frequencies = self._compare(section, faults, line)
        if checked.standard and section.cycle >= latest_cycle:
            memory.lines[name], memory.undo = replace(line, latest=checked.standard, ringing=frequencies), {name: line}
        return checked

    def baseline(self, profile: str) -> StandardPass | None:
        line = self._memory.lines.get(profile)
        return line.baseline if line else None

    def stack(self, profile: str, standard: StandardPass, weight: float) -> None:
        """Average a checked pass over unchanged ground into its line's baseline."""
        line = self._memory.lines[profile]
        self._memory.lines[profile] = replace(line, baseline=line.baseline.stacked_with(standard, weight))

    def state(self) -> dict[str, Any]:
        return dump(self._memory)

    def restore(self, state: dict[str, Any]) -> None:
        self._memory = load(_Memory, state)

    def _compare(self, section: Section, faults: Array, line: _LineRecord) -> tuple[CheckedPass, list[float]]:
        baseline, latest, sampling = line.baseline, line.latest or line.baseline, line.baseline.sampling
        usable = _usable(section, faults)
        unchecked = CheckedPass(section, faults, ("no_direct_wave",) * self._enabled), line.ringing
        if not usable.any() or not 3 * section.dt_ns < sampling.period_ns < section.samples.shape[1] * section.dt_ns:
            return unchecked
        traces = condition(section.samples[usable], section.dt_ns, sampling.period_ns)
        as_is, negated = find_onsets(traces, section.dt_ns, line.lobe)
        sign, sure = _polarity(section, usable, traces, (as_is, negated), latest) if self._enabled else (1, True)
        onsets = as_is if sign > 0 else negated
        if not onsets.found:
            return unchecked
        aligned = self._aligned(section, usable, sign * traces, onsets.lobe_ns, onsets.height, sampling, line.ringing)

        def at(position_m: Floats) -> StandardPass:
            return _standard(aligned, sampling, section.cycle, position_m)

        unmoved = Placing(aligned.position_m, np.zeros(sampling.count), math.nan)
        placing = place(aligned.position_m, at, baseline, latest) if self._enabled else unmoved
        if not placing.same_line:
            return CheckedPass(section, faults, ("not_same_line",), {"similarity": placing.similarity}), line.ringing
        standard = at(placing.position_m)
        gain, gain_jump = _gain(standard, baseline, latest) if self._enabled else (1.0, 1.0)
        shift_ns, jump_ns = (standard.lobe_ns - one.lobe_ns for one in (baseline, latest))
        rings = aligned.ringing.strength > LIMITS.reported_ringing
        mishaps = {
            "reversed_polarity": sign < 0,
            "uncertain_polarity": not sure,
            "reversed_direction": placing.backwards,
            "wheel_slip": placing.slipped,
            "time_zero_jump": _time_zero_jumped(standard, baseline, latest),
            "gain_jump": gain_jump != 1,
            "ringing": rings and not line.ringing,
        }
        figures = {
            "similarity": placing.similarity,
            "nrms": _nrms(standard, baseline),
            "time_zero_shift_ns": shift_ns,
            "gain_ratio": float(np.median(standard.amplitudes / baseline.amplitudes)),
            "slip_m": placing.slip_m,
            "jump_ns": jump_ns,
            "gain_jump": gain_jump,
            **_ringing_figures(aligned.ringing, sampling),
        }
        if sign / gain != 1:
            section = replace(section, samples=section.samples * np.float32(sign / gain))
        if rings or line.ringing:
            section = _without_ringing(section, usable, aligned, sampling, 1 / gain)
        if placing.backwards or placing.slipped:
            section, faults = _repositioned(section, faults, usable, placing.position_m)
        flags = tuple(flag for flag, happened in mishaps.items() if happened and self._enabled)
        checked = CheckedPass(
            section, faults, flags, figures, replace(standard, gain=gain, sign=sign), onsets.fit, placing.error_m
        )
        if min(shift_ns, jump_ns) > LIMITS.next_lobe_periods * sampling.period_ns and not mishaps["time_zero_jump"]:
            checked = replace(checked, lobe_error_periods=shift_ns / sampling.period_ns)
        return checked, aligned.ringing.frequencies if rings else line.ringing

    def _aligned(
        self,
        section: Section,
        usable: Array,
        traces: Floats,
        lobe_ns: Floats,
        height: Floats,
        sampling: Sampling,
        known: list[float],
    ) -> _Aligned:
        traces = sampling.align(traces, section.dt_ns, lobe_ns)
        ringing = find_ringing(traces, sampling, known) if self._enabled else Ringing(np.zeros(sampling.length), [], 0)
        return _Aligned(traces - ringing.trace, section.position_m[usable], lobe_ns, float(np.median(height)), ringing)


def _usable(section: Section, faults: Array) -> Array:
    present = (faults & (Fault.DEAD | Fault.REPEATED).value == 0) & np.isfinite(section.samples).all(axis=1)
    return present & np.isfinite(section.position_m)


def _standard(aligned: _Aligned, sampling: Sampling, cycle: int, position_m: Floats) -> StandardPass:
    return StandardPass.of(sampling, cycle, aligned.traces, position_m, aligned.lobe_ns, aligned.height)


def _polarity(
    section: Section, usable: Array, traces: Floats, fits: tuple[Onsets, Onsets], latest: StandardPass
) -> tuple[int, bool]:
    """Return the pass's sign, and whether it is sure. Without evidence it keeps the sign of the latest pass.

    Wet ground can cancel the first lobe, and then the next one fits well with the other sign. So the echoes are asked
    first, and the lobe decides only if it is clear and they don't.
    """
    sampling, margin = latest.sampling, reversal_margin(*fits)
    likelier = fits[margin > 0]
    by_lobe = -np.sign(margin) * (abs(margin) > LIMITS.least_lobe_margin and likelier.fit > CLEAR_FIT)
    binned, _ = sampling.bin(sampling.align(traces, section.dt_ns, likelier.lobe_ns), section.position_m[usable])
    vote = echo_polarity(latest.levelled, sampling.levelled(binned))
    by_echoes = np.sign(vote) * (abs(vote) > LIMITS.least_echo_polarity)
    # Echoes alone don't change the sign: a pass that matches at the wrong echo can vote either way.
    sign = int(by_echoes if by_echoes * margin < 0 else latest.sign if by_echoes else by_lobe or latest.sign)
    return sign, by_echoes == sign or (not by_echoes and margin * sign < 0)


def _gain(repeat: StandardPass, baseline: StandardPass, latest: StandardPass) -> tuple[float, float]:
    """Return the radar's gain over the baseline's, and the jump that is new in this pass, which is 1 if none is."""
    since_latest, since_baseline = (repeat.amplitudes / one.amplitudes for one in (latest, baseline))
    jump = float(np.median(since_latest))
    if not _are_alike(since_latest) or 1 / LIMITS.gain_jump < jump < LIMITS.gain_jump:
        return latest.gain, 1.0
    if 1 / LIMITS.gain_jump < min(latest.gain * jump, np.median(since_baseline), key=_log_size) < LIMITS.gain_jump:
        return 1.0, 1.0
    return latest.gain * jump, jump


def _are_alike(ratios: Floats) -> bool:
    return bool(ratios.max() / ratios.min() < LIMITS.gain_agreement)


def _time_zero_jumped(repeat: StandardPass, baseline: StandardPass, latest: StandardPass) -> bool:
    """A return to the baseline's time zero is no mishap. A later lobe in a changed direct wave may be the water's doing."""
    shifts = np.array([repeat.lobe_ns - one.lobe_ns for one in (baseline, latest)]) / repeat.sampling.period_ns
    unchanged = _are_alike((repeat.amplitudes / latest.amplitudes)[:2])
    return bool(((np.abs(shifts) if unchanged else -shifts) > LIMITS.time_zero_jump_periods).all())


def _log_size(ratio: float) -> float:
    return abs(math.log(ratio))


def _nrms(repeat: StandardPass, baseline: StandardPass) -> float:
    both, start = repeat.covered & baseline.covered, round(DIRECT_PERIODS * PER_PERIOD)
    return nrms(repeat.levelled[both, start:].real, baseline.levelled[both, start:].real)


def _ringing_figures(ringing: Ringing, sampling: Sampling) -> dict[str, float]:
    return {"ringing": ringing.strength, "ringing_mhz": 1000 * (ringing.frequencies or [0])[0] / sampling.dt_ns}


def _without_ringing(
    section: Section, usable: Array, aligned: _Aligned, sampling: Sampling, scale: float = 1.0
) -> Section:
    since_ns = np.arange(section.samples.shape[1]) * section.dt_ns - (aligned.lobe_ns - sampling.period_ns)[:, None]
    samples = section.samples.copy()
    ringing = np.broadcast_to(scale * aligned.ringing.trace, (len(since_ns), sampling.length))
    samples[usable] -= sample_at(ringing, since_ns / sampling.dt_ns)
    return replace(section, samples=samples)


def _repositioned(section: Section, faults: Array, usable: Array, true_m: Floats) -> tuple[Section, Array]:
    """Give each station the trace that was taken nearest to it. A station that no trace came near counts as dead."""
    order = np.argsort(true_m, kind="stable")
    nearest = order[np.rint(np.interp(section.position_m, true_m[order], np.arange(len(order)))).astype(int)]
    source = np.flatnonzero(usable)[nearest]
    missed = np.abs(true_m[nearest] - section.position_m) > 1.5 * np.median(np.abs(np.diff(section.position_m)))
    moved = replace(
        section, samples=section.samples[source], time_s=section.time_s[source], flags=section.flags[source]
    )
    return moved, faults[source] | np.where(missed, Fault.DEAD.value, 0)
