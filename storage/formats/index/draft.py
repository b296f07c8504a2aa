"""A first index of a folder of radar files, for a person to correct."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from pathlib import Path

from storage.formats.index.file_names import NameFacts, NamePattern
from storage.formats.index.row import IndexRow
from storage.formats.radar.first_offset import nearest_offset_m
from storage.formats.radar.radargram import Radargram
from storage.formats.radar.reader import radar_files, read_radargram
from survey_model.errors import InputError
from survey_model.section import ProfileKind

_USUAL_NAMES = ("C{cycle}_{profile}", "cycle{cycle}_{profile}", "{profile}_C{cycle}", "{profile}_cycle{cycle}")


@dataclass
class Draft:
    rows: list[IndexRow] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What was guessed or left out."""

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def draft_index(
    folder: Path,
    pattern: str | None = None,
    lines: Sequence[str] = (),
    spacing_m: float = 0.0,
    length_m: float | None = None,
    offset_m: float | None = None,
    zigzag: bool = False,
    zone: tzinfo = UTC,
) -> Draft:
    """Name each file's profile and cycle by a `pattern`, or by going round `lines` in the order of the files' names.

    Lines are laid along X, `spacing_m` apart. With `zigzag`, every second line, or pass of a single line, was
    pulled the other way.
    """
    paths = radar_files(folder)
    if not paths:
        raise InputError(f"{folder} holds no DT1, GPZ, DZT, RD3, RD7, IPRB or SEG-Y file")
    draft = Draft()
    names = NamePattern(pattern, zone) if pattern else None if lines else _usual_pattern(paths)
    places: dict[str, int] = {}
    passes: Counter[str] = Counter()
    directions: list[bool | None] = []
    for at, path in enumerate(paths):
        facts = names.match(path) if names else NameFacts()
        if facts is None:
            draft.note(f"{path.name} doesn't match the pattern, and is left out")
            continue
        if lines and facts.profile is None:
            facts = replace(facts, profile=lines[at % len(lines)])
        for suffix, channel, line, radargram in _parts(path, draft):
            profile = (facts.profile or path.stem)[:100] + suffix[-100:]
            cycle = passes[profile] if facts.cycle is None else facts.cycle
            passes[profile] += 1
            place = places.setdefault(profile, len(places))
            time_s = facts.time_s or time_taken_s(path, radargram, zone)
            row = guess_row(path, radargram, profile, cycle, time_s, length_m, round(place * spacing_m, 6))
            row = replace(row, channel=channel, line=line, offset_m=row.offset_m if offset_m is None else offset_m)
            draft.rows.append(row)
            directions.append(facts.reverse)
            if row.kind in ("cmp", "warr") and offset_m is None and (doubt := nearest_offset_m(radargram)[1]):
                draft.note(f"{path.name}: {doubt}; check offset_m, which is the --first-offset of `wetfront velocity`")
            if row.offset_m is None:
                draft.note("some files don't record the antennas' separation: fill in offset_m, or give --offset")
            if radargram.step_m is None and (row.x0_m, row.y0_m) == (row.x1_m, row.y1_m):
                draft.note("some files were triggered by time: fill in x1_m (or a gather's step_m), or give --length")
            if not facts.time_s and not radargram.has_time_of_day:
                draft.note("some files record no time of day, so check the time column")
    if not draft.rows:
        raise InputError(f"no file of {folder} could be indexed: {draft.notes[0]}")
    draft.rows = _directed(draft, directions, zigzag)
    if (first := min(row.cycle for row in draft.rows)) > 0:
        draft.rows = [replace(row, cycle=row.cycle - first) for row in draft.rows]
        draft.note(f"cycles count from 0, so the files' cycle {first} is cycle 0")
    if lines and len(paths) % len(lines):
        draft.note(f"{len(paths)} files don't make whole cycles of {len(lines)} lines: was one redone or skipped?")
    if len(places) == len(draft.rows) > 1:
        draft.note("each file is a profile of its own; for repeated lines, give --pattern or --lines")
    draft.note("positions are a first guess from the headers: check x0_m, y0_m, x1_m, y1_m and each gather's offset_m")
    return draft


def guess_row(
    path: Path,
    radargram: Radargram,
    profile: str,
    cycle: int,
    time_s: float,
    length_m: float | None = None,
    y_m: float = 0.0,
) -> IndexRow:
    """Place a file by its own coordinates, or else along X from 0."""
    if radargram.borehole_m is not None:
        return IndexRow(path, profile, "zop", cycle, time_s, 0.0, y_m, 0.0, y_m, None)
    kind = _kind(f"{profile} {path.stem}", radargram)
    measured_m = round((radargram.step_m or 0.0) * (max(radargram.planned_traces, radargram.traces) - 1), 6)
    x0_m, y0_m, y1_m = 0.0, y_m, y_m
    x1_m = {"cmp": 0.0, "warr": measured_m / 2}.get(kind, measured_m if length_m is None else length_m)
    if radargram.coordinates_m is not None:
        x0_m, y0_m, x1_m, y1_m = radargram.coordinates_m[[0, -1], :2].round(6).ravel().tolist()
    offset_m = radargram.separation_m if kind == "cop" else nearest_offset_m(radargram)[0]
    return IndexRow(path, profile, kind, cycle, time_s, x0_m, y0_m, x1_m, y1_m, offset_m)


def time_taken_s(path: Path, radargram: Radargram, zone: tzinfo) -> float:
    """Return the header's time or, failing that, the file's; on the header's day, if it gives one."""
    changed_s = round(path.stat().st_mtime, 3)
    if radargram.recorded is None:
        return changed_s
    recorded_s = radargram.recorded.replace(tzinfo=zone).timestamp()
    return changed_s if not radargram.has_time_of_day and 0 <= changed_s - recorded_s < 86_400 else recorded_s


def _directed(draft: Draft, named: list[bool | None], zigzag: bool) -> list[IndexRow]:
    """A direction in a file's name stands. Zigzag reverses every second line, or every second pass of a single line."""
    lines = list(dict.fromkeys(row.profile for row in draft.rows if row.kind == "cop"))
    first_cycle = min((row.cycle for row in draft.rows if row.kind == "cop"), default=0)
    rows = []
    for row, reverse in zip(draft.rows, named, strict=True):
        if row.kind == "cop":
            turn = lines.index(row.profile) if len(lines) > 1 else row.cycle - first_cycle
            if zigzag and turn % 2 == 1 if reverse is None else reverse:
                row = replace(row, x0_m=row.x1_m, y0_m=row.y1_m, x1_m=row.x0_m, y1_m=row.y0_m)
        rows.append(row)
    if zigzag and rows == draft.rows:
        draft.note("--zigzag reversed nothing: there is only one pass, or the files' names give the directions")
    elif zigzag and len(lines) > 1 and len(lines) % 2 and len({row.cycle for row in rows}) > 1:
        draft.note("--zigzag starts each cycle forwards; if the next cycle began at the far end, swap its rows' ends")
    return rows


def _usual_pattern(paths: list[Path]) -> NamePattern | None:
    return next((each for each in map(NamePattern, _USUAL_NAMES) if all(map(each.match, paths))), None)


def _parts(path: Path, draft: Draft) -> Iterator[tuple[str, int | None, str | None, Radargram]]:
    """Yield each channel or line of a file, with what it adds to the profile's name."""
    try:
        first = read_radargram(path)
        for warning in first.warnings:
            draft.note(f"{path.name}: {warning}")
        if first.lines:
            for line in first.lines:
                yield f"-{line.replace('/', '-')}", None, line, read_radargram(path, line=line)
        elif first.channels > 1:
            for channel in range(first.channels):
                yield f"-channel{channel}", channel, None, read_radargram(path, channel=channel)
        else:
            yield "", None, None, first
    except InputError as error:
        draft.note(f"left out: {error}")


def _kind(name: str, radargram: Radargram) -> ProfileKind:
    if "warr" in name.lower():
        return "warr"
    return "cmp" if radargram.gather or "cmp" in name.lower() else "cop"
