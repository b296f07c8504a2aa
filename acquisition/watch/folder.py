"""Tells which of a folder's radar files are new, and for how long they have been unchanged."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from storage.formats.files import sidecar
from storage.formats.radar.mala import split_channel
from storage.formats.radar.reader import HEADER_SUFFIXES, radar_files


@dataclass(frozen=True)
class Candidate:
    name: str
    """Relative to the folder, with forward slashes."""
    path: Path
    stamp: str
    """The size and the time of the file and of its header. It changes when either is written to."""
    unchanged_s: float


class Folder:
    """Polls by listing the folder, because change notifications don't cross network shares."""

    def __init__(self, path: Path, channel: int) -> None:
        self.path, self._channel = path, channel
        self._since: dict[str, tuple[str, float]] = {}

    def stamps(self) -> dict[str, str]:
        """Return every radar file's stamp, in the order of their names. Of a file for each channel, only one counts."""
        paths = [path for path in radar_files(self.path) if channel_of_file(path) in (None, self._channel)]
        stamps = {path.relative_to(self.path).as_posix(): stamp_of(path) for path in paths}
        return {name: stamp for name, stamp in stamps.items() if stamp}

    def changed(self, known: Mapping[str, str], now_s: float) -> list[Candidate]:
        """Return the files whose stamp isn't the known one.

        `unchanged_s` counts from when a stamp was first seen here, since the radar's computer has its own clock.
        """
        fresh = {name: stamp for name, stamp in self.stamps().items() if known.get(name) != stamp}
        before = self._since
        self._since = {
            name: before[name] if name in before and before[name][0] == stamp else (stamp, now_s)
            for name, stamp in fresh.items()
        }
        return [Candidate(name, self.path / name, stamp, now_s - since) for name, (stamp, since) in self._since.items()]


def channel_of_file(path: Path) -> int | None:
    """Return the channel in a file's name, counted from 0, or None if the name has none."""
    number = split_channel(path)[1]
    # MALÅ counts from A1, and ImpulseRadar's plain numbers from 0.
    return None if number is None else number - path.stem.rpartition("_")[2].upper().startswith("A")


def stamp_of(path: Path) -> str:
    """Return "" for a file that has just gone."""
    try:
        suffix = HEADER_SUFFIXES[path.suffix.lower()]
        files = [path, sidecar(path, suffix) if suffix else None]
        return " ".join(f"{status.st_size}@{status.st_mtime_ns}" for status in (each.stat() for each in files if each))
    except OSError:
        return ""
