import contextlib
import json
import subprocess
import sys

from hypothesis import given
from hypothesis import strategies as st

from storage.formats.tables.loggers import parse_log
from survey_model.errors import InputError


def test_damaged_radar_files_are_read_or_refused_within_a_memory_cap(pytestconfig):
    command = [sys.executable, "-m", "tests.support.fuzz_readers", "150"]
    done = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True, timeout=500)
    assert done.returncode == 0, done.stderr
    for outcomes in json.loads(done.stdout).values():
        assert outcomes["read"] and outcomes["refused"]


@given(st.lists(st.sampled_from([*'\n\n,,;\t"# ', "2024-05-14", "13:00", "1.5", "1,234", "NAN", "time", "TOA5"])))
def test_a_jumbled_logger_file_is_read_or_refused(pieces):
    with contextlib.suppress(InputError):
        log = parse_log("a.csv", ("date,time,vwc\n" + "".join(pieces)).encode())
        assert all(len(column.values) == len(log.time_s) for column in log.columns)
