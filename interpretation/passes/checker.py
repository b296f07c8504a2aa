"""Keeps each line's baseline and its last accepted pass, against which the next pass is checked."""

from dataclasses import dataclass, field, replace
from typing import Any

from interpretation.passes.check import CheckedPass, CheckOutcome, LineRecord, PassCheck
from interpretation.passes.standard import StandardPass
from interpretation.state import dump, load
from survey_model.base import Array
from survey_model.section import Section


@dataclass(frozen=True)
class _Undo:
    latest: StandardPass | None
    ringing: list[float]
    baseline: StandardPass | None = None
    """Kept only if the pass was averaged into it."""


@dataclass
class _Memory:
    lines: dict[str, LineRecord] = field(default_factory=dict)
    undo: dict[str, _Undo] = field(default_factory=dict)
    """The latest line as it was before its latest pass, for when that is taken again."""


class PassChecker:
    """With `enabled` off, passes are still put in standard form, but no mishap is sought."""

    def __init__(self, enabled: bool = True, undo_slip: bool = True, thin: bool = False) -> None:
        """A method that registers its passes more finely than by whole traces does without `undo_slip`.

        One that doesn't measure on the standard form can `thin` dense traces, which saves time and adds some noise.
        """
        self._options = PassCheck(enabled, undo_slip, thin)
        self._memory = _Memory()

    def start(self, section: Section, faults: Array) -> CheckedPass:
        """Take a pass as its line's baseline."""
        check = self.check_for(section, as_baseline=True)
        return self.accept(check, check.apply(section, faults))

    def check(self, section: Section, faults: Array) -> CheckedPass:
        """Check a repeat."""
        check = self.check_for(section)
        return self.accept(check, check.apply(section, faults))

    def check_for(self, section: Section, as_baseline: bool = False) -> PassCheck:
        """Return the check that a pass needs now. One that is taken again is checked as its first attempt was."""
        if as_baseline:
            return replace(self._options, is_baseline=True)
        line, undo = self._memory.lines.get(section.profile), self._memory.undo.get(section.profile)
        if line and undo and line.cycle == section.cycle:
            line = replace(line, latest=undo.latest, ringing=undo.ringing, baseline=undo.baseline or line.baseline)
        return replace(self._options, line=line)

    def accept(self, check: PassCheck, outcome: CheckOutcome) -> CheckedPass:
        """Record the outcome of a check that `check_for` returned."""
        memory, checked, before = self._memory, outcome.checked, check.line
        name = checked.section.profile
        if check.is_baseline:
            memory.lines.pop(name, None)
            memory.undo = {}
        elif before and checked.standard and checked.section.cycle >= memory.lines[name].cycle:
            memory.undo = {name: _Undo(before.latest, before.ringing)}
        if outcome.following.line:
            memory.lines[name] = outcome.following.line
        return checked

    def baseline(self, profile: str) -> StandardPass | None:
        line = self._memory.lines.get(profile)
        return line.baseline if line else None

    def stack(self, profile: str, standard: StandardPass, weight: float) -> None:
        """Average a checked pass over unchanged ground into its line's baseline."""
        line = self._memory.lines[profile]
        self._memory.undo = {name: replace(undo, baseline=line.baseline) for name, undo in self._memory.undo.items()}
        self._memory.lines[profile] = replace(line, baseline=line.baseline.stacked_with(standard, weight))

    def state(self) -> dict[str, Any]:
        return dump(self._memory)

    def restore(self, state: dict[str, Any]) -> None:
        self._memory = load(_Memory, state)
