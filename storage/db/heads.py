"""A small file beside `raw.db` that says how far its latest runs had got.

It is written after each commit, so it is never ahead of a sound log. A log that ends earlier has lost records, as it
does with its write-ahead log or when an older copy replaces it.
"""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from storage.db.checksums import seal, seal_holds
from survey_model.packing import pack, unpack

_MOST_RUNS = 20


class Reached(NamedTuple):
    seq: int = 0
    cycle: int = -1


def heads_path(database: Path) -> Path:
    return Path(f"{database}.heads")


def read_heads(database: Path | None) -> dict[str, Reached]:
    """Return nothing if the file is missing or damaged. The next commit writes it again."""
    with suppress(OSError):
        if database and seal_holds(content := heads_path(database).read_bytes()):
            return {run: Reached(*reached) for run, reached in unpack(content).items()}
    return {}


def raise_heads(database: Path, reached: dict[str, Reached]) -> None:
    heads = read_heads(database)
    for run, new in reached.items():
        heads[run] = Reached(*map(max, heads.pop(run, new), new))
    write_heads(database, heads)


def write_heads(database: Path, heads: dict[str, Reached]) -> None:
    """Overwrite the file in place: replacing or emptying it would make some file systems sync it at each commit."""
    path = heads_path(database)
    with suppress(OSError), path.open("r+b" if path.exists() else "wb") as file:  # a full disk must not fail a commit
        file.write(seal(pack(dict(list(heads.items())[-_MOST_RUNS:]))))
        file.truncate()
