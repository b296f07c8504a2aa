"""The slow steps of a pass, which depend only on their arguments and so can run in another process."""

from geophysics.repeats.depth_scale import VelocityEstimate
from interpretation.methods.time_shift.line import Delays, Measurement, SurveyLine
from interpretation.methods.time_shift.settings import TimeShiftSettings
from interpretation.passes.check import CheckOutcome, PassCheck, check_pass
from survey_model.section import Section


def start_line(
    section: Section, check: PassCheck, settings: TimeShiftSettings, gathered: list[VelocityEstimate]
) -> tuple[CheckOutcome, tuple[SurveyLine, Measurement] | None]:
    """Check a baseline's pass. Also return the line and its own rows, unless it has no direct wave."""
    outcome = check_pass(section, check)
    line, baseline = SurveyLine.start(outcome.checked, settings, gathered), outcome.checked.standard
    return outcome, (line, line.unchanged(baseline)) if line and baseline else None


def measure_repeat(section: Section, check: PassCheck, line: SurveyLine) -> tuple[CheckOutcome, Delays | None]:
    """Check a repeat. Also return its delays, unless it is refused or has no direct wave."""
    outcome = check_pass(section, check)
    repeat = outcome.checked.standard
    return outcome, line.delays(check.line.baseline, repeat, outcome.checked) if check.line and repeat else None
