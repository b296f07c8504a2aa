"""Reads a file within a size limit, and finds the files that belong with it."""

import math
import re
import time
from functools import lru_cache
from pathlib import Path

from survey_model.errors import InputError

_LISTING_LIFETIME_S = 2.0
"""A folder's modification time can miss a change: FAT stores it to 2 s, and network shares cache it."""
_LISTING_SHARE = 0.01
"""The most time that goes into listing an unchanged folder again. A very large one is therefore listed less often."""
_MOST_FOLDERS = 1024
"""A survey may have a folder for each line, and reads them all in every cycle."""


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Return a regular file's content. A file larger than `max_bytes` is refused unread."""
    try:
        require_file(path, max_bytes)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} can't be read: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{str(path)!r} isn't a possible file name") from error


def require_file(path: Path, max_bytes: int) -> None:
    if not path.is_file():
        raise InputError(f"{path} is not a file" if path.exists() else f"{path} doesn't exist")
    if path.stat().st_size > max_bytes:
        raise InputError(f"{path.name} is larger than the limit of {max_bytes >> 20} MB")


def sidecar(path: Path, *suffixes: str) -> Path | None:
    """Find the file with this one's stem and one of the suffixes, in any letter case."""
    for suffix in suffixes:
        # Windows and macOS find either spelling. The likelier one goes first, so that messages name the file as it is.
        for spelling in sorted((suffix.lower(), suffix.upper()), reverse=not path.suffix.isupper()):
            if (found := path.with_name(path.stem + spelling)).is_file():
                return found
    if not path.parent.is_dir():
        return None
    candidates = (_listing(path.parent).find(path.stem + suffix) for suffix in suffixes)
    return next((each for each in candidates if each and each.is_file()), None)


def natural_key(text: str) -> list[tuple[str, int]]:
    """Sort LINE2 before LINE10."""
    return [(word.casefold(), int(number or -1)) for word, number in re.findall(r"([^0-9]*)([0-9]{0,18})", text)]


class _Listing:
    """Most optional sidecars are absent, and listing the folder for each would make a large import quadratic."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._modified_ns, self._expires_s = folder, 0, -math.inf
        self._names: dict[str, str] = {}

    def find(self, name: str) -> Path | None:
        """Return the entry that has this name in any letter case."""
        modified_ns, started_s = self._folder.stat().st_mtime_ns, time.monotonic()
        if modified_ns != self._modified_ns or started_s > self._expires_s:
            names = sorted((each.name for each in self._folder.iterdir()), reverse=True)
            self._names, self._modified_ns = {each.casefold(): each for each in names}, modified_ns
            self._expires_s = started_s + max(_LISTING_LIFETIME_S, (time.monotonic() - started_s) / _LISTING_SHARE)
        found = self._names.get(name.casefold())
        return self._folder / found if found else None


_listing = lru_cache(maxsize=_MOST_FOLDERS)(_Listing)
