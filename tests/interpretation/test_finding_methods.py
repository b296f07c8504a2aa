import subprocess
import sys

import pytest

from interpretation.method import find_method, find_settings, find_tables, method_names


@pytest.mark.parametrize("name", method_names())
def test_a_methods_settings_and_tables_are_its_classs(name):
    assert (find_settings(name), find_tables(name)) == (find_method(name).Settings, find_method(name).tables)


def test_the_daemon_checks_and_describes_a_time_lapse_without_loading_the_numerics():
    script = """
import sys, wetfront.daemon.serving
from interpretation.analysis.runner import new_analysis, tables_of
assert new_analysis("timelapse", {"relation": "topp"}, "run").settings and tables_of("timelapse")
assert not {"numba", "scipy"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-P", "-c", script], check=True, timeout=300)
