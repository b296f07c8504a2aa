import os
import subprocess
import sys

AS_ON_WINDOWS = "import sys; sys.stdout.reconfigure(encoding='cp1252'); from wetfront.cli import main; main()"


def piped_help(**variables):
    others = {name: value for name, value in os.environ.items() if name != "PYTHONIOENCODING"}
    command = [sys.executable, "-P", "-c", AS_ON_WINDOWS, "analyse", "timelapse", "--help"]
    return subprocess.check_output(command, env=others | variables)


def test_a_pipe_gets_utf8_unless_an_encoding_is_chosen():
    assert "θ".encode() in piped_help()
    assert rb"\u03b8" in piped_help(PYTHONIOENCODING="cp1252")
