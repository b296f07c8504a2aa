"""A first index of a folder of radar files, for a person to correct."""

import itertools
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from pathlib import Path

from storage.formats.index.file_names import NameFacts
from storage.formats.index.naming import name_files, profile_kind
from storage.formats.index.resemblance import looks_like_gather
from storage.formats.index.row import IndexRow
from storage.formats.radar.first_offset import nearest_offset_m
from storage.formats.radar.mala import split_channel
from storage.formats.radar.radargram import Radargram
from storage.formats.radar.reader import FORMAT_NAMES, radar_files, read_radargram, traces_file, unreadable_files
from survey_model.errors import InputError

_WHEEL_SLIP = 0.05
"""Passes of one line that differ in length by less than this share are taken to run between the same two pegs."""
_COPYING_S = 1.0
"""Files that were modified less than this apart were copied then, and not recorded."""


@dataclass
class Draft:
    rows: list[IndexRow] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """All that was guessed or left out. Advice that names a command-line option comes after a semicolon."""
    left_out: dict[Path, str] = field(default_factory=dict)
    """Why a file has no row. The notes say so too."""
    warnings: dict[Path, list[str]] = field(default_factory=dict)
    """What is in doubt about a file that has a row. The notes say so too."""

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, path: Path, text: str) -> None:
        if text not in self.warnings.setdefault(path, []):
            self.warnings[path].append(text)


@dataclass
class _Entry:
    """A row before it is laid out, with what its file says about the layout."""

    row: IndexRow
    line: str
    """The profile's name without the channel: the channels of one pass share a line."""
    reverse: bool | None
    has_coordinates: bool
    has_time: bool
    channel_offset_m: tuple[float, float]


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
    """Draft the index of a folder, or of one radar file.

    A file's profile and cycle come from a name `pattern`, or from going round `lines` in the order of the files' names.
    With neither, files whose traces resemble each other are repeats. Each channel is a profile of its own.
    Lines are laid along X, `spacing_m` apart. With `zigzag`, every second line, or pass of a single line, was
    pulled the other way.
    """
    draft = Draft()
    if folder.is_file():
        paths = [traces_file(folder)]
    else:
        paths, draft.left_out = radar_files(folder), unreadable_files(folder)
    named = name_files(paths, pattern, lines, zone, draft.note)
    draft.left_out |= {path: f"{path.name} doesn't match the pattern" for path in paths if path not in named}
    entries = list(_entries({path: named[path] for path in paths if path in named}, draft, length_m, offset_m, zone))
    if not entries:
        cause = next(iter(draft.left_out.values()), f"it holds no file in the formats {FORMAT_NAMES}")
        raise InputError(f"no file of {folder} could be indexed: {cause}")
    _share_lengths(entries, draft)
    _date_gathers(entries)
    _choose_directions(entries, draft, zigzag)
    draft.rows = _laid_out(entries, spacing_m)
    if (first := min(row.cycle for row in draft.rows)) > 0:
        draft.rows = [replace(row, cycle=row.cycle - first) for row in draft.rows]
        draft.note(f"cycles count from 0, so the files' cycle {first} is cycle 0")
    _note_files(draft)
    _note_gaps(draft, entries, spacing_m)
    return draft


def guess_row(
    path: Path, radargram: Radargram, profile: str, cycle: int, time_s: float, length_m: float | None = None
) -> IndexRow:
    """Place a file by its own coordinates, or else along X from 0."""
    kind = profile_kind(f"{profile} {path.stem}", radargram)
    if kind == "zop":
        return IndexRow(path, profile, kind, cycle, time_s, 0.0, 0.0, 0.0, 0.0, None)
    measured_m = round((radargram.step_m or 0.0) * (max(radargram.planned_traces, radargram.traces) - 1), 6)
    x1_m = {"cmp": 0.0, "warr": measured_m / 2}.get(kind, measured_m if length_m is None else length_m)
    offset_m = radargram.separation_m if kind == "cop" else nearest_offset_m(radargram)[0]
    row = IndexRow(path, profile, kind, cycle, time_s, 0.0, 0.0, x1_m, 0.0, offset_m)
    if radargram.coordinates_m is None:
        return row
    (x0_m, y0_m, z0_m), (x1_m, y1_m, z1_m) = radargram.coordinates_m[[0, -1]].round(6).tolist()
    row = replace(row, x0_m=x0_m, y0_m=y0_m, x1_m=x1_m, y1_m=y1_m)
    return replace(row, z0_m=z0_m, z1_m=z1_m) if z0_m or z1_m else row


def time_taken_s(path: Path, radargram: Radargram, zone: tzinfo) -> float:
    """Return the header's time, or else the file's modification time, if that is on the day that the header gives."""
    changed_s = round(path.stat().st_mtime, 3)
    if radargram.recorded is None:
        return changed_s
    recorded_s = radargram.recorded.replace(tzinfo=zone).timestamp()
    return changed_s if not radargram.has_time_of_day and 0 <= changed_s - recorded_s < 86_400 else recorded_s


def _entries(
    named: dict[Path, NameFacts], draft: Draft, length_m: float | None, offset_m: float | None, zone: tzinfo
) -> Iterator[_Entry]:
    has_channel_files = len({split_channel(path)[1] for path in named} - {None}) > 1
    cycles: dict[str, dict[Path, int]] = defaultdict(dict)
    files = Counter(facts.profile for facts in named.values())
    for path, facts in named.items():
        recording, file_channel = split_channel(path)
        name = _printable(facts.profile or path.stem)[:100]
        # Counted by recording, so that a missing or unreadable file doesn't move the later ones into its cycle.
        turn = cycles[name].setdefault(recording, len(cycles[name]))
        cycle = turn if facts.cycle is None else facts.cycle
        if not has_channel_files or path.stem.endswith(name):
            file_channel = None
        for channel, archive_line, radargram in _parts(path, draft):
            line = f"{name}-{archive_line.replace('/', '-')[-80:]}" if archive_line else name
            profile = line + "".join(f"-channel{each}" for each in (file_channel, channel) if each is not None)
            time_s = facts.time_s or time_taken_s(path, radargram, zone)
            row = guess_row(path, radargram, profile, cycle, time_s, length_m)
            if row.kind == "cop" and files[facts.profile] == 1 and looks_like_gather(radargram):
                row = _as_gather(row, radargram, draft)
            if radargram.step_m is None and (row.x0_m, row.y0_m) == (row.x1_m, row.y1_m):
                draft.warn(path, "it records no trace spacing; fill in x1_m or a gather's step_m, or give --length")
            row = replace(row, channel=channel, line=archive_line)
            if offset_m is not None:
                row = replace(row, offset_m=offset_m)
            elif row.kind in ("cmp", "warr") and (doubt := nearest_offset_m(radargram)[1]):
                draft.warn(path, f"{doubt}; check offset_m, which is the --first-offset of `wetfront velocity`")
            has_time = bool(facts.time_s) or radargram.has_time_of_day
            yield _Entry(
                row, line, facts.reverse, radargram.coordinates_m is not None, has_time, radargram.channel_offset_m
            )


def _printable(name: str) -> str:
    """A file's name may hold control characters, or bytes that aren't UTF-8. A profile's may not."""
    return "".join(letter if letter.isprintable() else "_" for letter in name)


def _parts(path: Path, draft: Draft) -> Iterator[tuple[int | None, str | None, Radargram]]:
    """Yield each channel of a file, or each line of an archive."""
    try:
        first = read_radargram(path)
    except InputError as error:
        draft.left_out[path] = str(error)
        return
    channels = range(first.channels) if first.channels > 1 else [None]
    for channel, line in ((channel, line) for channel in channels for line in first.lines or [None]):
        try:
            radargram = read_radargram(path, channel=channel or 0, line=line) if channel or line else first
        except InputError as error:
            draft.warn(path, f"a part is left out: {error}")
            continue
        for warning in radargram.warnings:
            draft.warn(path, warning)
        yield channel, line, radargram


def _as_gather(row: IndexRow, radargram: Radargram, draft: Draft) -> IndexRow:
    """The traces can't tell a CMP from a WARR, but the folder's name may."""
    kind = "WARR" if "warr" in row.file.parent.name.lower() else "CMP"
    draft.warn(row.file, f"its first arrival comes later from trace to trace, so it is taken as a {kind}: check kind")
    return replace(guess_row(row.file, radargram, kind, row.cycle, row.time_s), profile=row.profile)


def _share_lengths(entries: list[_Entry], draft: Draft) -> None:
    passes: dict[str, list[_Entry]] = defaultdict(list)
    for entry in entries:
        if entry.row.kind == "cop" and not entry.has_coordinates:
            passes[entry.row.profile].append(entry)
    for repeats in passes.values():
        length_m = statistics.median_low(each.row.x1_m for each in repeats)
        for each in repeats:
            if abs(each.row.x1_m - length_m) > _WHEEL_SLIP * length_m:
                share = f"{each.row.x1_m:g} m long, and other passes of {each.line} are {length_m:g} m"
                draft.warn(each.row.file, f"it is {share}: check its line and its ends")
            elif each.row.x1_m != length_m:
                each.row = replace(each.row, x1_m=length_m)
                draft.note("passes of one line differ a little in length, as a wheel slips, and are given their median")


def _date_gathers(entries: list[_Entry]) -> None:
    """Put a gather that was taken only once into the cycle during which it was taken, where the times show that."""
    timed = [each.row for each in entries if each.has_time and each.row.kind == "cop"]
    passes = Counter(each.row.profile for each in entries)
    for entry in entries:
        row = entry.row
        if row.kind in ("cmp", "warr") and entry.has_time and row.cycle == 0 and passes[row.profile] == 1:
            entry.row = replace(row, cycle=max((each.cycle for each in timed if each.time_s < row.time_s), default=0))


def _choose_directions(entries: list[_Entry], draft: Draft, zigzag: bool) -> None:
    """Zigzag reverses every second line, or every second pass of a single line, unless its direction is known."""
    profiles = [each for each in entries if each.row.kind == "cop"]
    places = {line: at for at, line in enumerate(dict.fromkeys(each.line for each in profiles))}
    first_cycle = min((each.row.cycle for each in profiles), default=0)
    for each in profiles:
        turn = places[each.line] if len(places) > 1 else each.row.cycle - first_cycle
        if each.reverse is None:
            each.reverse = zigzag and turn % 2 == 1
    if zigzag and not any(each.reverse and not each.has_coordinates for each in profiles):
        draft.note("--zigzag reversed nothing: there is only one pass, or the files give the directions")
    elif zigzag and len(places) > 1 and len(places) % 2 and len({each.row.cycle for each in profiles}) > 1:
        draft.note("--zigzag starts each cycle forwards: if the next cycle began at the far end, swap its rows' ends")


def _laid_out(entries: list[_Entry], spacing_m: float) -> list[IndexRow]:
    """Lines and gathers each count from y = 0. An array's channels change sides when it is turned round."""
    places: dict[bool, dict[str, int]] = defaultdict(dict)
    rows = []
    for entry in entries:
        row, is_line = entry.row, entry.row.kind == "cop"
        place = places[is_line].setdefault(entry.line, len(places[is_line]))
        if not entry.has_coordinates:
            turned = is_line and entry.reverse
            along_m, across_m = (-each if turned else each for each in entry.channel_offset_m)
            x0_m, x1_m = (row.x1_m, row.x0_m) if turned else (row.x0_m, row.x1_m)
            y_m = round(place * spacing_m + across_m, 6)
            row = replace(row, x0_m=round(x0_m + along_m, 6), x1_m=round(x1_m + along_m, 6), y0_m=y_m, y1_m=y_m)
        rows.append(row)
    return rows


def _note_files(draft: Draft) -> None:
    """A warning that many files share is one note."""
    draft.notes += [f"left out: {cause}" for cause in draft.left_out.values()]
    names: dict[str, list[str]] = defaultdict(list)
    for path, warnings in draft.warnings.items():
        for warning in warnings:
            names[warning].append(path.name)
    for warning, files in names.items():
        more = f" and {len(files) - 3} more" if len(files) > 3 else ""
        draft.notes.append(f"{', '.join(files[:3])}{more}: {warning}")


def _note_gaps(draft: Draft, entries: list[_Entry], spacing_m: float) -> None:
    """Say what the files don't record, and the person must fill in."""
    rows = draft.rows
    if any(row.offset_m is None for row in rows):
        draft.note("some files don't record the antennas' separation; fill in offset_m, or give --offset")
    if untimed := {each.row.file: each.row.time_s for each in entries if not each.has_time}:
        times_s = sorted(untimed.values())
        gaps_s = [later - earlier for earlier, later in itertools.pairwise(times_s)]
        if gaps_s and statistics.median(gaps_s) < _COPYING_S:
            draft.note(
                "some files record no time of day, and copying has lost their modification times: type the times"
            )
        else:
            draft.note("some files record no time of day, so their modification time or date is used: check the times")
    for (profile, cycle), count in Counter((row.profile, row.cycle) for row in rows).items():
        if count > 1:
            draft.note(f"{count} files are cycle {cycle} of {profile}, and only the latest will be analysed")
    lines = {each.line for each in entries if each.row.kind == "cop" and not each.has_coordinates}
    if len(lines) > 1 and not spacing_m:
        draft.note("the files don't say where their lines are, so all start at y = 0; give --spacing")
    if len(lines) > 1 and len({row.profile for row in rows}) == len(rows):
        draft.note("each file is a profile of its own; for repeated lines, give --pattern or --lines")
    draft.note("positions are a first guess from the headers: check x0_m, y0_m, x1_m, y1_m and each gather's offset_m")
