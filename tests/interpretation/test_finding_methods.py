import subprocess
import sys

import pytest

from interpretation.method import find_method, find_settings, find_tables, method_names
from survey_model.errors import InputError
from tests.support.plugins import install_entry_points


@pytest.mark.parametrize("name", method_names())
def test_a_methods_settings_and_tables_are_its_classs(name):
    assert (find_settings(name), find_tables(name)) == (find_method(name).Settings, find_method(name).tables)


@pytest.mark.parametrize(("target", "cause"), [("absent:Method", "can't be loaded"), ("json:loads", "lacks Settings")])
def test_a_broken_plug_in_is_named_and_replaces_no_built_in_method(tmp_path, monkeypatch, target, cause):
    built_in = method_names()
    install_entry_points(monkeypatch, tmp_path, "wetfront.methods", {"mine": target, "waveguide": target})
    assert method_names() == sorted([*built_in, "mine"])
    assert find_tables("waveguide")
    with pytest.raises(InputError, match=cause):
        find_method("mine")


def test_the_daemon_checks_and_describes_a_time_lapse_without_loading_the_numerics():
    script = """
import sys, wetfront.daemon.serving
from interpretation.analysis.runner import new_analysis, tables_of
assert new_analysis("timelapse", {"relation": "topp"}, "run").settings and tables_of("timelapse")
assert not {"numba", "scipy"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-P", "-c", script], check=True, timeout=300)
