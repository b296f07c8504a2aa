"""A program written against a release runs unchanged."""

import subprocess
import sys

SPEED = 5
"""The client's plan lasts 100 s of the demo's clock."""


def test_the_released_client_runs_against_the_demo(release, tmp_path):
    options = ["--no-start", "--port", "0", "--speed", str(SPEED), "--data", str(tmp_path)]
    command = [sys.executable, "-P", "-m", "wetfront", "demo", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, encoding="utf-8") as demo:
        try:
            url = next(line.split()[-1] for line in demo.stdout if line.startswith("Dashboard:"))
            client = [sys.executable, "-P", str(release / "client.py"), url]
            done = subprocess.run(client, capture_output=True, text=True, encoding="utf-8", timeout=550)
        finally:
            demo.terminate()
    assert done.returncode == 0, done.stderr
