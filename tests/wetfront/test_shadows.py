import subprocess
import sys
import tomllib
from pathlib import Path

from wetfront.shadows import PACKAGES


def python(folder, *arguments):
    return subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)


def test_a_script_named_like_one_of_our_packages_is_named(tmp_path):
    (tmp_path / "geophysics.py").write_text("import wetfront\nprint(wetfront.Section)")
    assert f"ImportError: {tmp_path / 'geophysics.py'} hides" in python(tmp_path, "geophysics.py").stderr
    assert python(tmp_path, "-P", "geophysics.py").returncode == 0


def test_a_users_package_that_is_already_imported_is_named(tmp_path):
    (tmp_path / "drivers").mkdir()
    (tmp_path / "drivers" / "__init__.py").touch()
    assert f"{tmp_path / 'drivers'} hides" in python(tmp_path, "-c", "import drivers, wetfront").stderr


def test_the_command_line_says_it_in_one_line(tmp_path):
    (tmp_path / "storage.py").touch()
    done = python(tmp_path, "-m", "wetfront", "verify", ".")
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "storage.py hides" in done.stderr


def test_a_folder_of_data_hides_nothing(tmp_path):
    (tmp_path / "storage").mkdir()
    assert python(tmp_path, "-c", "import wetfront, storage.db.lock").returncode == 0


def test_every_package_of_the_wheel_is_watched():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))
    assert {*PACKAGES, "wetfront"} == set(project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"])
