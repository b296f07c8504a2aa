"""A file by which the daemon and the processor agree on a pause for mending, whether or not the broker is up.

While it exists, the processor keeps both databases closed. Either side may create it, and the daemon removes it.
"""

from contextlib import suppress
from pathlib import Path


class MendRequest:
    def __init__(self, data: Path) -> None:
        self._path = data / "mending"

    @property
    def is_open(self) -> bool:
        return self._path.exists()

    def open(self, run: str = "") -> None:
        """`run` is the one in which damage was met."""
        with suppress(OSError), self._path.open("a", encoding="utf-8") as file:
            file.write(f"{run}\n")

    def runs(self) -> set[str]:
        try:
            return set(self._path.read_text(encoding="utf-8", errors="replace").split())
        except OSError:
            return set()

    def close(self) -> None:
        self._path.unlink(missing_ok=True)
