"""Writes the descriptions of the REST API and of the topics: python -m wetfront.server.describe docs/reference"""

import json
import sys
from pathlib import Path
from typing import Any

from acquisition.engine.states import State
from streaming import asyncapi
from wetfront.server.app import make_api


def descriptions() -> dict[str, dict[str, Any]]:
    return {"openapi.json": make_api().openapi(), "asyncapi.json": asyncapi.describe([state.value for state in State])}


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for name, content in descriptions().items():
        text = json.dumps(content, indent=1, ensure_ascii=False) + "\n"
        Path(sys.argv[1], name).write_text(text, encoding="utf-8", newline="\n")
