"""Keeps each finished piece of a long calculation, so that an interrupted one goes on where it stopped."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from survey_model.errors import InputError
from survey_model.packing import pack, unpack

_SOLVERS = 1
"""Raise this whenever a change to a solver changes its numbers."""


class Cache:
    def __init__(self, folder: Path, *inputs: Any) -> None:
        """Open the part of the folder that belongs to exactly these inputs."""
        self._folder = folder / _name([_SOLVERS, inputs])
        self._folder.mkdir(parents=True, exist_ok=True)

    def get(self, key: Any, compute: Callable[[], Any]) -> Any:
        """Return the stored piece, or compute and store it if it is missing or damaged."""
        path = self._folder / f"{_name(key)}.wf"
        with suppress(FileNotFoundError, InputError):
            return load(path)
        value = compute()
        save(path, value)
        return value


def save(path: Path, value: Any) -> None:
    content = pack(value)
    draft = path.with_suffix(f".{os.getpid()}.part")
    draft.write_bytes(hashlib.sha256(content).digest() + content)
    draft.replace(path)


def load(path: Path) -> Any:
    with path.open("rb") as file:
        digest, content = file.read(32), file.read()
    if hashlib.sha256(content).digest() != digest:
        raise InputError(f"{path} is damaged")
    return unpack(content)


def _name(key: Any) -> str:
    return hashlib.sha256(pack(key)).hexdigest()[:20]
