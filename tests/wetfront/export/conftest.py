import json
import os
import subprocess
from pathlib import Path

import pytest

from tests.support.servers import missing


@pytest.fixture(scope="session")
def read_back():
    """Return a function that reads files with the tools that they are meant for."""
    if not (python := os.environ.get("WETFRONT_EXPORT_READERS_PYTHON")):
        missing("set WETFRONT_EXPORT_READERS_PYTHON to the Python of an environment with vtk, pyogrio and pygimli")

    def read(*files):
        command = [python, "-P", Path(__file__).with_name("read_back.py"), *files]
        done = subprocess.run(command, capture_output=True, text=True, timeout=500)
        assert done.returncode == 0 and "ERR" not in done.stderr, done.stderr
        return json.loads(done.stdout.splitlines()[-1])

    return read
