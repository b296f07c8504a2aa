"""Tells the user what to supply when a line's baseline can't give a water content."""

from interpretation.methods.timelapse.tables import NOTES
from survey_model.results import Result
from survey_model.section import Section

_SENTENCES = {
    "no_reflection": (
        "No reflection stands above the noise where the reflector was sought, so there is no water content or storage. "
        "Look at the radargram, and give a visible echo's time with --reflector-time."
    ),
    "poor_fit": "The gathers' reflections fit too poorly to give a depth or a velocity.",
    "no_depth": (
        "The reflector's depth is unknown, so there is storage change but no water content. "
        "Give --reflector-depth, --baseline-velocity or --baseline-theta."
    ),
    "ambiguous_reflector": "Another echo could be the reflector's. Give the right one's time with --reflector-time.",
}


def notes_result(section: Section, flags: list[str]) -> Result:
    """Return a row for each of the flags that the user can do something about."""
    explained = [flag for flag in _SENTENCES if flag in flags]
    columns = {"flag": explained, "note": [_SENTENCES[flag] for flag in explained]}
    return Result(NOTES.name, section.cycle, section.profile, {**columns})
