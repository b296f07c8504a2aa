"""Text files as people save them, and the TOML or JSON of plans and configurations."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from survey_model.errors import InputError

MAX_BYTES = 1_000_000
MAX_NESTING = 16
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
_DEEP_KEY = re.compile(r"""(?<![\w-])(?:(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){50}""")


def decode_text(content: bytes) -> str:
    """Return a file's text with LF line ends, and without the NULs that radars and power cuts leave."""
    from charset_normalizer import from_bytes

    # Headings such as `°C;m³/m³` look like noise to the library, which then misreads short files. Judging a single
    # character against a high threshold leaves it to take the first of these encodings in which the bytes are valid.
    matches = from_bytes(
        content, steps=1, chunk_size=1, threshold=100, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    )
    return _plain(str(matches.best()).replace("\0", ""))


def read_document(path: Path) -> bytes:
    """Read no more than is needed to tell that a file is too large."""
    try:
        with path.open("rb") as file:
            return file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"can't be read: {error.strerror}") from None


def parse_document(content: str | bytes) -> dict[str, Any]:
    text = decode(content)
    # tomllib takes quadratic time over a key with thousands of dotted parts.
    if not _is_json(text) and _DEEP_KEY.search(text):
        raise InputError(f"it is nested more than {MAX_NESTING} deep")
    try:
        document = json.loads(text) if _is_json(text) else tomllib.loads(text)
    except RecursionError:
        raise InputError(f"it is nested more than {MAX_NESTING} deep") from None
    except ValueError as error:
        raise InputError(
            f"it isn't valid {'JSON' if _is_json(text) else 'TOML'}: {error}{_hint(text, error)}"
        ) from None
    _check_nesting(document, 0)
    return document


def decode(content: str | bytes) -> str:
    """Return a plan's or a configuration's text, within the size limit."""
    if len(content) > MAX_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_BYTES:,} bytes")
    return _plain(content) if isinstance(content, str) else decode_text(content)


def _plain(text: str) -> str:
    """Joined files have a byte-order mark inside, and an HD header has two CRs before each LF."""
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _is_json(text: str) -> bool:
    return text.lstrip().startswith("{")


def _hint(text: str, error: ValueError) -> str:
    """Name a common typing error, if the line that failed has one."""
    number = str(error).rpartition("line ")[2].partition(",")[0]
    lines = text.split("\n")
    line = lines[int(number) - 1] if number.isdigit() and int(number) <= len(lines) else ""
    value = line.partition("=")[2].partition("#")[0].strip()
    if any(quote in value for quote in "“”‘’"):
        return '; use straight quotes (")'
    if "\u00a0" in line:
        return "; that line holds a no-break space"
    if "," in value and value.lstrip("-").replace(",", "", 1).isdigit():
        return f"; write {value} with a decimal point"
    return ""


def _check_nesting(value: Any, depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(f"it is nested more than {MAX_NESTING} deep")
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_nesting(item, depth + 1)
