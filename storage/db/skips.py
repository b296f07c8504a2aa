"""Which lines of a run were skipped, by the operator or after too many spoiled attempts."""

from storage.db.log import Log
from survey_model.records import Kind


def skipped_lines(log: Log, run: str) -> list[tuple[int, str]]:
    """Return each cycle and profile that was skipped, unless that was undone or the line has a pass after all."""
    skipped: dict[tuple[int, str], bool] = {}
    for row in log.rows(run, kind=Kind.EVENT, label=("skipped", "skip_undone")):
        skipped[row.cycle, row.profile] = row.label == "skipped"
    measured = log.valid_attempts(run, profile=tuple({profile for _, profile in skipped})) if skipped else {}
    return [line for line, stands in skipped.items() if stands and line not in measured]
