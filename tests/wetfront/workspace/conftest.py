import shutil
from contextlib import contextmanager

import httpx
import numpy as np
import pytest

from tests.support.opened import opened
from tests.support.radar_files import rd3
from tests.support.waiting import until


class Page(httpx.Client):
    """Makes the requests that the page makes."""

    def read(self, route, **query):
        return self.get(route, params=query).raise_for_status().json()

    def change(self, what, **body):
        return self.post(f"/index/{what}", json={"revision": self.read("/status")["revision"]} | body)

    def edit(self, *edits):
        return self.change("edit", edits=edits).raise_for_status().json()

    def analyse(self, method, **settings):
        run = self.change("run", method=method, settings=settings).raise_for_status().json()["run"]
        return run, self.reprocess(run, method=method, settings=settings)

    def reprocess(self, run, **order):
        made = self.post(f"/runs/{run}/analyses", json=order).raise_for_status().json()["analysis"]
        return until(lambda: next((one for one in self.versions(run) if one["id"] == made and one["finished"]), None))

    def versions(self, run="latest"):
        return self.read(f"/runs/{run}/analyses")["analyses"] if self.read("/status")["run"] else []

    def table(self, version, name):
        route = f"/runs/{version['run']}/tables/{name}.csv"
        return self.get(route, params={"analysis": version["id"]}).raise_for_status().text


@pytest.fixture
def page_of(tmp_path, monkeypatch):
    monkeypatch.setenv("WETFRONT_HOME", str(tmp_path / "home"))

    @contextmanager
    def page_of(path, data=None):
        with opened(path, data) as (url, _), Page(base_url=f"{url}api/v1", trust_env=False, timeout=120) as page:
            yield page

    return page_of


@pytest.fixture
def folder(tmp_path):
    """Three small files of different lines, and no index."""
    (folder := tmp_path / "survey").mkdir()
    for seed, name in enumerate("ABC"):
        rd3(folder / f"{name}.rd3", np.random.default_rng(seed).integers(-999, 999, (6, 64)))
    return folder


@pytest.fixture
def traverse(shared, tmp_path):
    """One line and its gather, which are quick to analyse, with their index."""
    copy = shutil.copytree(shared / "reference" / "groundwave", tmp_path / "traverse", copy_function=shutil.copyfile)
    lines = (copy / "index.csv").read_text().splitlines(keepends=True)
    (copy / "index.csv").write_text("".join(line for line in lines if "450.DT1" not in line))
    return copy
