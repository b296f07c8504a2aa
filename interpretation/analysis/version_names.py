"""Numbers and names a run's versions, so that two of them, and their downloads, can be told apart."""

import heapq
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from geophysics.petrophysics import Relation
from interpretation.analysis.options import file_marker, make_settings
from interpretation.analysis.settings_schema import RELATIONS, label_and_unit
from interpretation.method import find_settings
from storage.db.results import Analysis
from survey_model.errors import InputError
from survey_model.records import Run

_MAX_LISTED = 6
_LONGEST_PART = 60


@dataclass(frozen=True)
class VersionName:
    number: int
    """From 1, in the order in which the versions were made."""
    name: str
    """The method, and what differs from the run's first version with that method."""
    file_stem: str
    """The run, the number and the name, for the start of a file's name."""


def name_versions(run: Run, versions: Sequence[Analysis]) -> dict[str, VersionName]:
    """Return the names by UUID. A version's name stays the same when later ones are added."""
    # Requests keep the log's order, whatever the clock did between them.
    requested = [one for one in versions if one.source in ("plan", "correction")]
    others = [one for one in versions if one not in requested]
    firsts: dict[str, Analysis] = {}
    names = {}
    for number, version in enumerate(heapq.merge(requested, others, key=lambda one: one.created_s), 1):
        first = firsts.setdefault(version.method, version)
        differences = [*_changed_settings(first, version), *_corrections(version)]
        if version.source == "plan":
            differences.insert(0, "as planned")
        name = ", ".join([version.method, *(differences or ["unchanged"] * (version is not first))])
        stem = f"{_slug(run.name)}_{run.id[:8]}_v{number}_{_slug(name)}"
        names[version.id] = VersionName(number, name, stem)
    return names


def _changed_settings(first: Analysis, version: Analysis) -> Iterator[str]:
    if version is first:
        return
    try:
        fields = find_settings(version.method).model_fields
        before, after = (make_settings(one.method, one.settings) for one in (first, version))
    except InputError:  # the method is no longer installed, or no longer takes these settings
        return
    for name, field in fields.items():
        old, new = getattr(before, name), getattr(after, name)
        if old == new:
            continue
        label, unit = label_and_unit(name, field)
        label = label[0].lower() + label[1:]
        if isinstance(new, Relation):
            yield _relation(new)
        elif new is None or new == ():
            yield f"no {label}"
        elif file_marker(field):
            yield f"{label} from a file"
        else:
            yield f"{label} {_value(new)} {unit}".strip()


def _relation(relation: Relation) -> str:
    given = relation.model_dump(exclude_defaults=True, exclude={"name"})
    used = [name for name in RELATIONS[relation.name][1] if name in given]
    parts = (f"{label_and_unit(name)[0].lower()} {_value(given[name])}" for name in used)
    return " ".join(["relation", relation.name, *parts])


def _value(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, tuple):
        return " ".join(map(_value, value[:_MAX_LISTED])) + " …" * (len(value) > _MAX_LISTED)
    return f"{value:g}" if isinstance(value, float) else str(value) if isinstance(value, str | int) else "changed"


def _corrections(version: Analysis) -> Iterator[str]:
    if picks := len(version.corrections.get("picks", ())):
        yield f"{picks} pick{'s' * (picks > 1)}"
    if version.corrections.get("discard") or version.corrections.get("end_seq"):
        yield "files corrected"


def _slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9.]+", "-", text.replace("θ", "theta"))[:_LONGEST_PART].strip("-.") or "run"
