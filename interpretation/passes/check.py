"""Finds, corrects and reports the mishaps of one pass, against its line's baseline and its last accepted pass."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from geophysics.repeats.onset import FirstLobe, find_onsets
from geophysics.repeats.ringing import Ringing, find_ringing, ringing_from_the_start
from geophysics.repeats.sampling import DIRECT_PERIODS, PER_PERIOD, Sampling
from geophysics.repeats.similarity import nrms
from geophysics.signal.trace_quality import Fault
from geophysics.time_zero.air_wave import align_on_air_wave, condition
from interpretation.passes.corrections import noise_judged_again, repositioned, turned_round, without_ringing
from interpretation.passes.limits import LIMITS
from interpretation.passes.mishaps import find_gain, find_polarity, time_zero_jumped
from interpretation.passes.placing import Placing, place
from interpretation.passes.standard import StandardPass
from interpretation.passes.table import PASS_CHECKS, SENTENCES
from interpretation.trace_faults import faults_of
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
class LineRecord:
    lobe: FirstLobe
    heading_m: Floats
    """From the baseline's first place to its last."""
    baseline: StandardPass
    latest: StandardPass | None = None
    ringing: list[float] = field(default_factory=list)
    """The frequencies that have been reported."""
    early_ringing: bool = False

    @property
    def cycle(self) -> int:
        """That of the last accepted pass."""
        return (self.latest or self.baseline).cycle


@dataclass(frozen=True)
class _Aligned:
    """A pass's usable traces, aligned on their first lobes and without ringing."""

    traces: Floats
    position_m: Floats
    lobe_ns: Floats
    height: float
    ringing: Ringing


@dataclass(frozen=True)
class PassCheck:
    """All that the check of a line's next pass depends on."""

    enabled: bool
    undo_slip: bool
    thin: bool
    line: LineRecord | None = None
    is_baseline: bool = False

    def apply(self, section: Section, faults: Array) -> "CheckOutcome":
        checked, line = (self._start if self.is_baseline else self._check)(section, faults)
        return CheckOutcome(checked, faults, replace(self, line=line, is_baseline=False))

    def _start(self, section: Section, faults: Array) -> tuple[CheckedPass, LineRecord | None]:
        usable, early = _usable(section, faults), False
        first = align_on_air_wave(section.samples[usable], section.dt_ns) if usable.any() else None
        if first is None:
            section, faults, early = self._without_early_ringing(section, faults)
            first = align_on_air_wave(section.samples[usable], section.dt_ns) if early else None
        if first is None:
            return CheckedPass(section, faults), None
        traces, seen = condition(section.samples[usable], section.dt_ns, first.period_ns), np.isfinite(first.lobe_ns)
        lobe = FirstLobe.of(traces[seen], section.dt_ns, first.period_ns, first.lobe_ns[seen])
        onsets, _ = find_onsets(traces, section.dt_ns, lobe)
        sampling = Sampling.of(section.position_m, first.period_ns, first.samples.shape[1] * section.dt_ns)
        aligned = self._aligned(section, usable, traces, onsets.lobe_ns, onsets.height, sampling, [])
        baseline = _standard(aligned, sampling, section.cycle, aligned.position_m)
        rings = aligned.ringing.strength > LIMITS.reported_ringing
        record = LineRecord(lobe, _heading_m(section), baseline, None, aligned.ringing.frequencies * rings, early)
        figures = {"similarity": 1.0, "nrms": 0.0, "time_zero_shift_ns": 0.0, "gain_ratio": 1.0, "slip_m": 0.0}
        figures |= _ringing_figures(aligned.ringing, sampling)
        corrected = (
            without_ringing(section, faults, usable, aligned.ringing.trace, aligned.lobe_ns, sampling)
            if rings
            else section
        )
        faults = noise_judged_again(corrected, faults) if rings else faults
        flags = ("early_ringing",) * early + ("ringing",) * rings
        return CheckedPass(corrected, faults, flags, figures, baseline, onsets.fit), record

    def _check(self, section: Section, faults: Array) -> tuple[CheckedPass, LineRecord | None]:
        """A pass that is refused, or that belongs to an earlier cycle, leaves the line's record as it is."""
        if (line := self.line) is None:
            return CheckedPass(section, faults), None
        if _heading_m(section) @ line.heading_m < 0:
            section, faults = turned_round(section), faults[::-1]
        if line.early_ringing:
            section, faults, _ = self._without_early_ringing(section, faults)
        checked, frequencies = self._compare(section, faults, line)
        if checked.standard and section.cycle >= line.cycle:
            line = replace(line, latest=checked.standard, ringing=frequencies)
        return checked, line

    def _compare(self, section: Section, faults: Array, line: LineRecord) -> tuple[CheckedPass, list[float]]:
        baseline, latest, sampling = line.baseline, line.latest or line.baseline, line.baseline.sampling
        usable = _usable(section, faults)
        if self.thin:
            usable &= np.cumsum(usable) % max(int(usable.sum()) // sampling.count, 1) == 0
        unchecked = CheckedPass(section, faults, ("no_direct_wave",) * self.enabled), line.ringing
        if not usable.any() or not 3 * section.dt_ns < sampling.period_ns < section.samples.shape[1] * section.dt_ns:
            return unchecked
        traces = condition(section.samples[usable], section.dt_ns, sampling.period_ns)
        as_is, negated = find_onsets(traces, section.dt_ns, line.lobe)
        sign, sure = find_polarity(section, usable, traces, (as_is, negated), latest) if self.enabled else (1, True)
        onsets = as_is if sign > 0 else negated
        if not onsets.found:
            return unchecked
        aligned = self._aligned(section, usable, sign * traces, onsets.lobe_ns, onsets.height, sampling, line.ringing)

        tried: dict[bytes, StandardPass] = {}

        def at(position_m: Floats) -> StandardPass:
            if (key := position_m.tobytes()) not in tried:
                tried[key] = _standard(aligned, sampling, section.cycle, position_m)
            return tried[key]

        unmoved = Placing(aligned.position_m, np.zeros(sampling.count), math.nan)
        placing = place(aligned.position_m, at, baseline, latest) if self.enabled else unmoved
        if not placing.same_line:
            return CheckedPass(section, faults, ("not_same_line",), {"similarity": placing.similarity}), line.ringing
        standard = at(placing.position_m)
        gain, gain_jump = find_gain(standard, baseline, latest) if self.enabled else (1.0, 1.0)
        shift_ns, jump_ns = (standard.lobe_ns - one.lobe_ns for one in (baseline, latest))
        rings = aligned.ringing.strength > LIMITS.reported_ringing
        mishaps = {
            "reversed_polarity": sign < 0,
            "uncertain_polarity": not sure,
            "reversed_direction": placing.backwards,
            "wheel_slip": placing.slipped,
            "time_zero_jump": time_zero_jumped(standard, baseline, latest),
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
            section = without_ringing(section, faults, usable, aligned.ringing.trace / gain, aligned.lobe_ns, sampling)
            faults = noise_judged_again(section, faults)
        if placing.backwards and not self.undo_slip:
            section, faults = repositioned(
                section, faults, usable, section.position_m[[0, -1]].sum() - aligned.position_m
            )
        elif self.undo_slip and (placing.backwards or placing.slipped):
            section, faults = repositioned(section, faults, usable, placing.position_m)
        flags = tuple(flag for flag, happened in mishaps.items() if happened and self.enabled)
        checked = CheckedPass(
            section, faults, flags, figures, standard.recorded_with(gain, sign), onsets.fit, placing.error_m
        )
        if min(shift_ns, jump_ns) > LIMITS.next_lobe_periods * sampling.period_ns and not mishaps["time_zero_jump"]:
            checked = replace(checked, lobe_error_periods=shift_ns / sampling.period_ns)
        return checked, aligned.ringing.frequencies if rings else line.ringing

    def _without_early_ringing(self, section: Section, faults: Array) -> tuple[Section, Array, bool]:
        usable = _usable(section, faults)
        ringing = (
            ringing_from_the_start(section.samples[usable], section.dt_ns) if self.enabled and usable.any() else None
        )
        if ringing is None:
            return section, faults, False
        section = replace(section, samples=(section.samples - ringing * usable[:, None]).astype(np.float32))
        return section, noise_judged_again(section, faults), True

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
        ringing = find_ringing(traces, sampling, known) if self.enabled else Ringing(np.zeros(sampling.length), [], 0)
        return _Aligned(traces - ringing.trace, section.position_m[usable], lobe_ns, float(np.median(height)), ringing)


@dataclass(frozen=True)
class CheckOutcome:
    checked: CheckedPass
    faults: Array
    """Of the traces as they were recorded."""
    following: PassCheck
    """The check of the line's pass in a later cycle."""


def check_pass(section: Section, check: PassCheck) -> CheckOutcome:
    return check.apply(section, faults_of(section))


def _usable(section: Section, faults: Array) -> Array:
    present = (faults & (Fault.DEAD | Fault.REPEATED).value == 0) & np.isfinite(section.samples).all(axis=1)
    return present & np.isfinite(section.position_m)


def _heading_m(section: Section) -> Floats:
    ends = section.midpoint_m[[section.position_m.argmin(), section.position_m.argmax()], :2]
    return ends[1] - ends[0]


def _standard(aligned: _Aligned, sampling: Sampling, cycle: int, position_m: Floats) -> StandardPass:
    return StandardPass.of(sampling, cycle, aligned.traces, position_m, aligned.lobe_ns, aligned.height)


def _nrms(repeat: StandardPass, baseline: StandardPass) -> float:
    both, start = (repeat.covered & baseline.covered)[:: baseline.stride], round(DIRECT_PERIODS * PER_PERIOD)
    return nrms(repeat.sparse_balanced[both, start:].real, baseline.sparse_balanced[both, start:].real)


def _ringing_figures(ringing: Ringing, sampling: Sampling) -> dict[str, float]:
    return {"ringing": ringing.strength, "ringing_mhz": 1000 * (ringing.frequencies or [0])[0] / sampling.dt_ns}
