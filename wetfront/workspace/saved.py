"""Small JSON documents that outlive the page, such as corrections and half-filled forms."""

import json
import threading
from pathlib import Path
from typing import Any

from survey_model.errors import StorageError


class Saved:
    """Named values in one file, which is replaced whole at each change."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        try:
            self.values: dict[str, Any] = dict(json.loads(path.read_bytes())) if path.exists() else {}
        except (ValueError, TypeError) as error:
            raise StorageError(f"{path} is damaged ({error}); mend it, or move it away to start again") from None

    def put(self, **values: Any) -> None:
        with self._lock:
            changed, partial = self.values | values, self._path.with_suffix(".partial")
            try:
                partial.parent.mkdir(parents=True, exist_ok=True)
                partial.write_text(json.dumps(changed, indent=1), encoding="utf-8")
                partial.replace(self._path)
            except OSError as error:
                raise StorageError(f"the change couldn't be saved in {self._path}: {error.strerror}") from None
            self.values = changed
