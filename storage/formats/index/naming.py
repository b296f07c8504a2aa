"""Gives each file of a folder its profile and cycle: from a name pattern, a list of lines, or the traces themselves."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from storage.formats.index.file_names import NameFacts, NamePattern
from storage.formats.index.resemblance import lines_per_cycle, looks_like_gather, pass_directions, thumbnail
from storage.formats.radar.mala import split_channel
from storage.formats.radar.radargram import Radargram
from storage.formats.radar.reader import read_radargram
from survey_model.base import Array
from survey_model.errors import InputError
from survey_model.section import ProfileKind

Note = Callable[[str], None]

_USUAL_PATTERNS = ("C{cycle}_{profile}", "cycle{cycle}_{profile}", "{profile}_C{cycle}", "{profile}_cycle{cycle}")
_GRID_NAME = re.compile(r"[XY]LINE|LINE[XY]|GRID", re.IGNORECASE)
_LENGTH_TOLERANCE = 0.1
"""A slipping wheel changes a line's length by a few percent, but not by a tenth."""


@dataclass(frozen=True)
class _Recording:
    """One pass of the radar. A radar with a file for each channel writes several files of it."""

    name: Path
    """The files' path without the channel."""
    files: list[Path]
    kind: ProfileKind = "cop"
    settings: tuple[object, ...] = ()
    """What repeats of one line have in common."""
    traces: int = 0
    """0 where the radar was triggered by time, so that the count says nothing of the length."""
    image: Array | None = None


def name_files(
    paths: Sequence[Path], pattern: str | None, lines: Sequence[str], zone: tzinfo, note: Note
) -> dict[Path, NameFacts]:
    """Return what is known of each file, with its profile always named. A file that `pattern` rejects is absent."""
    files: dict[Path, list[Path]] = defaultdict(list)
    for path in paths:
        files[split_channel(path)[0]].append(path)
    candidates = [NamePattern(pattern, zone)] if pattern else [] if lines else map(NamePattern, _USUAL_PATTERNS)
    for candidate in candidates:
        matched = _match(candidate, files)
        if pattern or len(matched) == len(paths):
            break
    else:
        matched = dict.fromkeys(paths, NameFacts())
    unnamed = {name: [each for each in group if each in matched] for name, group in files.items()}
    unnamed = {name: group for name, group in unnamed.items() if group and matched[group[0]].profile is None}
    recordings = [_inspect(name, group) for name, group in unnamed.items()]
    guessed = _take_in_turn(recordings, lines, note) if lines else {} if pattern else _find_repeats(recordings, note)
    guessed |= _own_names([each for each in recordings if each.name not in guessed], guessed)
    for recording in recordings:
        guess = guessed[recording.name]
        for path in recording.files:
            reverse = guess.reverse if matched[path].reverse is None else matched[path].reverse
            matched[path] = replace(matched[path], profile=guess.profile, reverse=reverse)
    return matched


def profile_kind(name: str, radargram: Radargram) -> ProfileKind:
    """Return the kind that a file's name or header gives."""
    if radargram.borehole_m is not None:
        return "zop"
    if "warr" in name.lower():
        return "warr"
    return "cmp" if radargram.gather or "cmp" in name.lower() else "cop"


def _match(pattern: NamePattern, files: dict[Path, list[Path]]) -> dict[Path, NameFacts]:
    """A pattern may describe a name with its channel or without."""
    matched = {}
    for name, group in files.items():
        for path in group:
            first, second = (name, path) if len(group) > 1 else (path, name)
            if facts := pattern.match(first) or pattern.match(second):
                matched[path] = facts
    return matched


def _inspect(name: Path, files: list[Path]) -> _Recording:
    try:
        radargram = read_radargram(files[0])
    except InputError:  # the draft reports it; the file keeps its turn among the lines
        return _Recording(name, files)
    kind = profile_kind(name.stem, radargram)
    if radargram.lines:
        return _Recording(name, files)
    if kind == "cop" and looks_like_gather(radargram):
        kind = "cmp"
    settings = radargram.format, radargram.antenna_mhz, radargram.stored.shape[1], f"{radargram.dt_ns:.3g}"
    traces = max(radargram.planned_traces, radargram.traces) if radargram.step_m else 0
    return _Recording(name, files, kind, settings, traces, thumbnail(radargram) if kind == "cop" else None)


def _take_in_turn(recordings: list[_Recording], lines: Sequence[str], note: Note) -> dict[Path, NameFacts]:
    """Name the recordings after the lines, round and round. A gather takes a turn only if the list has one for it."""
    is_gather = [each.kind in ("cmp", "warr") for each in recordings]
    turns = {(at % len(lines), gather) for at, gather in enumerate(is_gather)}
    regular = len(recordings) >= 2 * len(lines) and len(turns) == len(lines)
    if any(is_gather) and not (all(is_gather) or regular or re.search("cmp|warr", " ".join(lines), re.IGNORECASE)):
        recordings = [each for each, gather in zip(recordings, is_gather, strict=True) if not gather]
        note("gathers keep their own names, and take no turn among the lines")
    if len(recordings) % len(lines):
        note(f"{len(recordings)} files don't make whole cycles of {len(lines)} lines: was one redone or skipped?")
    return {each.name: NameFacts(lines[at % len(lines)]) for at, each in enumerate(recordings)}


def _find_repeats(recordings: list[_Recording], note: Note) -> dict[Path, NameFacts]:
    """Among files that differ only in a running number, find those whose traces show the same ground."""
    stems = Counter(each.name.stem for each in recordings)
    series: dict[tuple[object, ...], list[_Recording]] = defaultdict(list)
    for each in recordings:
        # A name that recurs in other folders is a line's own, and so are the names that a radar gives in grid mode.
        if each.image is not None and stems[each.name.stem] == 1 and not _GRID_NAME.match(each.name.stem):
            series[_prefix(each.name), *each.settings].append(each)
    guessed: dict[Path, NameFacts] = {}
    for members in series.values():
        period = lines_per_cycle([each.image for each in members if each.image is not None]) or 0
        lines = [members[at::period] for at in range(period)]
        if not lines or not all(map(_have_one_length, lines)):
            continue
        prefix = _prefix(members[0].name) or "LINE"
        taken = {*stems, *(each.profile for each in guessed.values())}
        for number, passes in enumerate(lines, 1):
            name = prefix if period == 1 else f"L{number}"
            guessed |= _name_passes(passes, f"{passes[0].name.stem}-{name}" if name in taken else name, note)
        note(
            f"{members[0].files[0].name} to {members[-1].files[0].name} are taken as repeats of "
            f"{'one line' if period == 1 else f'{period} lines in turn'}, because their traces resemble each other; "
            "if they are the lines of a fine grid, give --pattern '{profile}'"
        )
    return guessed


def _name_passes(passes: list[_Recording], profile: str, note: Note) -> dict[Path, NameFacts]:
    directions = pass_directions([each.image for each in passes if each.image is not None])
    for each, reverse in zip(passes, directions, strict=True):
        if reverse is None:
            note(f"{each.files[0].name} resembles no earlier pass of {profile}: is it another line?")
        elif reverse:
            note(f"{each.files[0].name} is taken as pulled the other way, because it matches {profile} turned round")
    pairs = zip(passes, directions, strict=True)
    return {each.name: NameFacts(profile, reverse=reverse or None) for each, reverse in pairs}


def _own_names(recordings: list[_Recording], named: dict[Path, NameFacts]) -> dict[Path, NameFacts]:
    """Files of one name in several folders are one profile, unless their kinds or the radar's settings differ."""
    owners: dict[str, object] = dict.fromkeys(each.profile or "" for each in named.values())
    guessed: dict[Path, NameFacts] = {}
    for each in recordings:
        stem = each.files[0].stem if len(each.files) == 1 else each.name.stem
        choices = stem, f"{each.name.parent.name}-{stem}", f"{stem}-{len(guessed)}"
        identity = each.kind, each.settings
        guessed[each.name] = NameFacts(next(name for name in choices if owners.setdefault(name, identity) == identity))
    return guessed


def _prefix(name: Path) -> str:
    return name.stem.rstrip("0123456789").rstrip("_- ")


def _have_one_length(passes: list[_Recording]) -> bool:
    """Most passes must agree; one may have been abandoned."""
    traces = np.array([each.traces for each in passes])
    return bool(np.mean(np.abs(traces - np.median(traces)) <= _LENGTH_TOLERANCE * np.median(traces)) > 0.7)
