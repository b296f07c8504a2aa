import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support")

from tests.support.servers import Mosquitto, Postgres, missing  # noqa: E402

settings.register_profile(
    "wetfront", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("wetfront")

_FIRST = ("interpretation", "docs", "wetfront", "acquisition")


def pytest_sessionstart(session):
    """Compile the time-lapse kernels once, before the workers start.

    Kernels that two processes compile apart can differ in the last digit, and tests compare processes' results exactly.
    """
    if session.config.getoption("numprocesses", None) and not hasattr(session.config, "workerinput"):
        script = "from tests.support.tanks import simple_survey, timelapse; timelapse(simple_survey()[0])"
        subprocess.run([sys.executable, "-c", script], cwd=session.config.rootpath, check=True)


def pytest_collection_modifyitems(items):
    """The methods' tests compile the kernels that daemons then load. Quick files come last, so that workers end together."""
    rank = {name: place for place, name in enumerate(_FIRST)}
    items.sort(key=lambda item: rank.get([*item.nodeid.split("/"), ""][1], len(rank)))


@pytest.fixture(scope="session", autouse=True)
def _home_of_its_own(tmp_path_factory):
    """Keep the tests' commands out of the user's ~/.wetfront."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WETFRONT_HOME", str(tmp_path_factory.mktemp("home")))
        yield


@pytest.fixture(scope="session")
def shared():
    """The reference sets and real files, which are kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "reference").is_dir():
        missing("the reference and field data aren't at ../shared")
    return folder


@pytest.fixture(scope="session")
def postgres():
    with closing(Postgres()) as server:
        yield server


@pytest.fixture
def postgres_url(postgres):
    """A new, empty database."""
    return postgres.new_database()


@pytest.fixture
def mosquitto():
    with closing(Mosquitto()) as server:
        yield server


@pytest.fixture
def mosquitto_url(mosquitto):
    return mosquitto.url
