"""`wetfront plot` and `wetfront process`, run in this process."""

import re

import numpy as np
import pytest
import xarray
from PIL import Image
from typer.testing import CliRunner

import wetfront
from storage.formats.radar.reader import radar_files
from tests.support.lines import write_line
from tests.support.radar_files import SAMPLES, dzt, gpz
from wetfront import InputError, Recipe
from wetfront.cli import build

APP = build()


def run(*words):
    return CliRunner().invoke(APP, list(map(str, words)), catch_exceptions=False).output


def test_every_real_radar_file_is_plotted_with_its_echoes_visible(shared, tmp_path):
    files = radar_files(shared / "field")
    assert len(files) >= 18
    for path in files:
        run("plot", path, "--out", tmp_path / "figure.png")
        with Image.open(tmp_path / "figure.png") as image:
            inside = np.asarray(image.convert("L"))[90:-130, 130:-220]
        assert (np.abs(inside - 127.5) > 25).mean() > 0.02, path


def test_a_figure_has_the_size_and_the_limits_that_were_asked_for(tmp_path):
    path = write_line(tmp_path / "a$1$.rd3")
    run("plot", path, "--out", tmp_path / "a.png", "--size", "10.16x5.08", "--dpi", 100)
    with Image.open(tmp_path / "a.png") as image:
        assert image.size == (400, 200)
    steps = "--step", "time-zero each-trace=true", "--step", "to-depth velocity_m_ns=0.1 layers=[[0.3, 0.08]]"
    run("plot", path, "--out", tmp_path / "a.svg", *steps, "--limits", "depth=0.51:0.59")
    assert {"a$1$.rd3", "Depth (m)", "0.55"} <= set(
        re.findall(r">([^<]+)</text>", (tmp_path / "a.svg").read_text("utf-8"))
    )
    assert Recipe.read(tmp_path / "a.svg").steps[1].layers == ((0.3, 0.08),)


def test_a_figure_says_whether_it_is_raw_or_a_difference_of_two_files(tmp_path):
    dry, wet, out = write_line(tmp_path / "dry.rd3"), write_line(tmp_path / "wet.rd3", 1.3), tmp_path / "a.svg"
    for words, caption in (
        ((), "envelope gain"),
        (("--step", "time-zero", "--step", "migrate velocity_m_ns=0.1 method=phase-shift"), "Phase-shift"),
        (("--raw",), "As recorded"),
        (("--baseline", dry, "--step", "difference"), "subtracted"),
    ):
        run("plot", wet, "--out", out, *words)
        assert caption in out.read_text("utf-8")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--out", "a.jpg"], "must end in .png, .svg or .pdf"),
        (["--step", "dewow 2"], "takes a kind and then NAME=VALUE"),
        (["--step", "dewow window_ns=2,5"], "decimal point"),
        (["--step", "gain", "--raw"], "--raw means no steps"),
        (["--recipe", "missing.toml"], "missing.toml: there is no such file"),
        (["--cycle", 3], "there is no cycle 3"),
        (["--clip", 0.99], "from 50 to 100"),
    ],
)
def test_plot_names_a_mistake_and_writes_nothing(tmp_path, words, cause):
    with pytest.raises(InputError, match=cause):
        run("plot", write_line(tmp_path / "a.rd3"), "--out", tmp_path / "a.png", *words)
    assert not (tmp_path / "a.png").exists()


def test_a_folder_is_processed_in_place_past_a_damaged_file_and_no_source_changes(tmp_path):
    for name in ("a.rd3", "Day 2/a.rd3", "Ærø.rd3"):
        write_line(tmp_path / name)
    (tmp_path / "a.DZT").write_bytes(b"not radar data")
    dzt(tmp_path / "two.DZT", (SAMPLES, -SAMPLES), antennas=("400MHz", "900MHz"))
    gpz(tmp_path / "project.gpz")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(InputError, match="1 of 8 failed"):
        run("process", tmp_path, "--out", tmp_path, "--step", "dewow window_ns=2", "--format", "nc")
    assert {path: path.read_bytes() for path in before} == before
    assert len(list(tmp_path.rglob("*.nc"))) == 7
    expected = wetfront.dewow(wetfront.open_file(tmp_path / "two.DZT", channel=1), 2)
    xarray.testing.assert_equal(wetfront.open_file(tmp_path / "two.DZT-channel1.nc"), expected)
    assert Recipe.read(tmp_path / "recipe-used.toml") == Recipe.read(tmp_path / "Day 2/a.rd3.nc") == Recipe.of(expected)


def test_an_index_gives_what_python_gives_and_a_damaged_first_pass_stops_no_other(tmp_path):
    rows = [
        f"{write_line(tmp_path / f'{cycle}.rd3', cycle / 2).name},../L,cop,{cycle},2025-01-0{cycle + 1}T10:00Z,0,0,2,0,0.1"
        for cycle in range(3)
    ]
    (tmp_path / "index.csv").write_text("\n".join(["file,profile,kind,cycle,time,x0_m,y0_m,x1_m,y1_m,offset_m", *rows]))
    run(
        "process",
        tmp_path,
        "--out",
        tmp_path / "out",
        "--format",
        "nc",
        *["--step", "time-zero", "--step", "gain", "--step", "difference"],
    )
    expected = wetfront.process(wetfront.open_run(tmp_path), tmp_path / "out/recipe-used.toml")
    assert (wetfront.open_file(tmp_path / "out/L.cycle002.nc")["amplitude"] == expected["amplitude"].sel(cycle=2)).all()
    (tmp_path / "0.rd3").write_bytes(b"")
    outcomes = wetfront.process_all(tmp_path, Recipe(steps=[{"kind": "gain"}]), tmp_path / "again", formats=["csv"])
    assert [len(outcome.files) for outcome in outcomes] == [0, 1, 1] and "0.rd3" in outcomes[0].error


def test_slices_are_chosen_by_the_limits_and_drawn_again_from_their_file(tmp_path):
    for number in range(3):
        write_line(tmp_path / f"grid/{number}.rd3", 0.5 * number)
    run(
        "process",
        tmp_path / "grid",
        "--out",
        tmp_path,
        "--format",
        "nc",
        "--step",
        "slices thickness_ns=4 line_spacing_m=0.5",
    )
    run("plot", tmp_path / "slices.nc", "--out", tmp_path / "a.svg", "--limits", "time=12:20")
    assert re.findall(r">(\d+ to \d+) ns<", (tmp_path / "a.svg").read_text("utf-8")) == ["12 to 16", "16 to 20"]
