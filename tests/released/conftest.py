"""Each folder of ../shared/released is a release that this checkout must stay compatible with."""

from pathlib import Path

import pytest

from tests.support.servers import missing

_FOUND = sorted(path.parent.name for path in Path(__file__).resolve().parents[3].glob("shared/released/*/surface.txt"))


@pytest.fixture(scope="session", params=_FOUND or ["1"], ids="release-{}".format)
def release(request, shared):
    folder = shared / "released" / request.param
    if not folder.is_dir():
        missing(f"release {request.param} isn't at ../shared/released")
    return folder
