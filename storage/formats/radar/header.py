"""A radar's text header of `KEY = value` or `KEY:value` lines."""

import math
import re
from pathlib import Path

from storage.formats.files import read_bytes, sidecar
from survey_model.documents import decode_text
from survey_model.errors import InputError

MAX_HEADER_BYTES = 1 << 20


class Header:
    """Values are looked up by key, in any letter case. A missing key reads as empty."""

    def __init__(self, name: str, content: bytes, separator: str) -> None:
        self.name = name
        self.lines = [line.strip() for line in decode_text(content).split("\n") if line.strip()]
        self._values: dict[str, str] = {}
        for line in self.lines:
            key, found, value = line.partition(separator)
            if found:
                self._values.setdefault(" ".join(key.upper().split()), value.strip())

    @classmethod
    def beside(cls, path: Path, suffix: str, separator: str) -> "Header":
        """Read the header file that belongs to a file of traces."""
        found = sidecar(path, suffix)
        if found is None:
            raise InputError(f"{path.name} needs its header file {path.stem}{suffix} in the same folder")
        return cls(found.name, read_bytes(found, MAX_HEADER_BYTES), separator)

    def text(self, key: str) -> str:
        return self._values.get(key, "")

    def number(self, key: str) -> float | None:
        return leading_number(self.text(key))

    def positive(self, key: str) -> float:
        """Return a number that the file can't be read without."""
        value = self.number(key)
        if value is None or value <= 0:
            raise InputError(f"{self.name} needs a positive number for {key}")
        return value


def leading_number(text: str) -> float | None:
    """Return the number that a header's value starts with, with a decimal point or comma."""
    found = re.match(r"\s*[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?", text[:100], re.ASCII)
    value = float(found[0].replace(",", ".")) if found else math.nan
    return value if math.isfinite(value) else None
