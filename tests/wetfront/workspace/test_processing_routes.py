"""The Process view's routes give what Python gives."""

import io
import zipfile

import httpx
import numpy as np
import pytest
import xarray

import wetfront
from storage.formats.index.index_file import write_index
from survey_model.packing import unpack
from tests.support.lines import write_line
from tests.support.opened import opened
from tests.support.waiting import until

STEPS = [{"kind": "time-zero"}, {"kind": "dewow"}, {"kind": "gain"}, {"kind": "difference"}]
PASS = {"profile": "L", "cycle": 1}


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """A client, and the folder of two repeats that it has open."""
    folder = tmp_path_factory.mktemp("survey")
    for cycle in range(2):
        write_line(folder / f"files/C{cycle}_L.rd3", 0.5 + cycle)
    with (
        opened(folder / "files", folder / "data") as (url, _),
        httpx.Client(base_url=f"{url}api/v1/processing", timeout=300) as client,
    ):
        yield client, folder / "files"


def picture(client, **body):
    return unpack(client.post("picture", json=PASS | body).raise_for_status().content)


def test_the_picture_and_the_download_are_pythons_result(survey, tmp_path):
    client, folder = survey
    repeats = wetfront.stack_repeats([wetfront.open_file(path) for path in sorted(folder.glob("*.rd3"))])
    expected = wetfront.process(repeats, wetfront.Recipe(steps=STEPS))["amplitude"][1].to_numpy()
    shown = picture(client, steps=STEPS, view={"clip_percent": 100})
    assert shown["levels"] * (shown["limit"] / 127) == pytest.approx(expected, abs=shown["limit"] / 250)
    (tmp_path / "a.nc").write_bytes(client.post("download", json=PASS | {"steps": STEPS, "format": "nc"}).content)
    assert np.array_equal(xarray.load_dataset(tmp_path / "a.nc")["amplitude"], expected)


def test_only_the_part_in_view_is_sent_at_no_more_than_its_pixels(survey):
    shown = picture(survey[0], view={"x_limits": [0.5, 1], "height": 32})
    assert shown["levels"].shape == (len(shown["x"]), 32)
    assert 0.4 < shown["x"][0] <= 0.5 and 1 <= shown["x"][-1] < 1.1


def test_the_steps_before_a_mistake_are_still_shown(survey):
    shown = picture(survey[0], steps=[{"kind": "dewow"}, {"kind": "migrate", "velocity_m_ns": 7}, {"kind": "gain"}])
    assert len(shown["history"]) == 1 and shown["problem"].startswith("step 2 (migrate): velocity_m_ns")
    assert shown["levels"].any()
    assert "there is no profile 'M'" in picture(survey[0], profile="M")["problem"]


def test_each_run_on_all_files_gets_a_folder_of_its_own(survey):
    client, folders = survey[0], set()
    for _ in range(2):
        client.post("all", json={"steps": STEPS, "formats": ["csv"]}).raise_for_status()
        until(lambda: not client.get("all").json()["running"])
        folders.add(client.get("all").json()["folder"])
    with zipfile.ZipFile(io.BytesIO(client.get("all.zip").content)) as archive:
        assert sorted(archive.namelist()) == ["L.cycle000.csv", "L.cycle001.csv", "recipe-used.toml"]
    assert len(folders) == 2


def test_a_stored_run_is_processed_too(survey, tmp_path):
    with opened(survey[1], tmp_path / "drafted") as (_, workspace):
        write_index(tmp_path / "index.csv", workspace.index.rows())
    wetfront.import_index(tmp_path / "index.csv", tmp_path / "data")
    with opened(tmp_path / "data") as (url, _), httpx.Client(base_url=f"{url}api/v1/processing", timeout=300) as client:
        assert np.array_equal(picture(client, steps=STEPS)["levels"], picture(survey[0], steps=STEPS)["levels"])
