"""Joins a log's blocks of traces into sections."""

from storage.db.log import Log
from storage.db.results import Analysis
from survey_model.records import Kind, Record, assemble
from survey_model.section import Section


class Attempts:
    """Takes a run's records in order, from any one on."""

    def __init__(self, analysis: Analysis) -> None:
        self._discarded = {tuple(key) for key in analysis.corrections.get("discard", ())}
        self._open: list[Record] = []

    def take(self, record: Record, log: Log) -> Section | None:
        """Return the section if the record ends a complete attempt that the analysis uses."""
        key = (record.cycle, record.profile, record.attempt)
        is_open = any((start.cycle, start.profile, start.attempt) == key for start in self._open[:1])
        if record.kind == Kind.ATTEMPT_START:
            self._open = [record]
        elif record.kind == Kind.BLOCK and is_open:
            self._open.append(record)
        elif record.kind == Kind.ATTEMPT_END:
            records, self._open = self._open, []
            if record.body["outcome"] == "complete" and key not in self._discarded:
                # After a restart in mid-attempt, its first blocks are only in the database.
                return assemble(records[0], records[1:]) if is_open else log.section(record.run, *key)  # type: ignore[arg-type]
        return None
