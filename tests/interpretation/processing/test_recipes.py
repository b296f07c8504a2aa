"""Recipes travel with their results and reproduce them, and raw data never change."""

import numpy as np
import pandas
import pytest
import xarray

import wetfront
from interpretation.processing.pipeline import Pipeline
from tests.support.lines import diffraction, line, write_line
from wetfront import InputError, Recipe
from wetfront.steps import BandPass, Dewow, Gain, Migrate, RemoveBackground, Spacing, TimeZero, ToDepth, Topography

RECIPE = Recipe(
    steps=[
        TimeZero(),
        Dewow(window_ns=3),
        BandPass(),
        RemoveBackground(),
        Gain(method="power"),
        Spacing(step_m=0.04),
        Migrate(velocity_m_ns=0.1),
        ToDepth(),
        Topography(elevations=[(0, 5), (2, 5.3)]),
    ]
)


def test_verbs_and_their_recipe_give_the_same_and_leave_the_raw_data_alone(tmp_path):
    raw = wetfront.open_file(write_line(tmp_path / "a.rd3"))
    before = raw.copy(deep=True)
    raw["amplitude"].data.flags.writeable = False
    result = wetfront.remove_background(wetfront.band_pass(wetfront.dewow(wetfront.set_time_zero(raw), 3)))
    result = wetfront.migrate(wetfront.space_traces(wetfront.gain(result, "power"), step_m=0.04), 0.1)
    result = wetfront.correct_topography(wetfront.to_depth(result), np.array([(0, 5), (2, 5.3)]))
    assert Recipe.of(result) == RECIPE
    xarray.testing.assert_identical(wetfront.process(raw, RECIPE), result)
    xarray.testing.assert_identical(raw, before)


@pytest.mark.parametrize("ending", ["nc", "csv", "png", "svg", "pdf"])
def test_every_saved_result_gives_its_recipe_back(tmp_path, ending):
    result = wetfront.process(wetfront.open_file(write_line(tmp_path / "a.rd3")), RECIPE)
    wetfront.save(result, path := tmp_path / f"result.{ending}")
    assert Recipe.read(path) == RECIPE
    if ending == "nc":
        xarray.testing.assert_identical(wetfront.open_file(path), result)
    if ending == "csv":
        table = pandas.read_csv(path, comment="#", index_col=["trace", "position_m", "surface_m"])
        assert table.to_numpy() == pytest.approx(result["amplitude"].to_numpy(), rel=1e-6, nan_ok=True)
        assert float(table.columns[0].removesuffix(" m")) == result["elevation_m"][0]


def test_a_recipes_file_is_read_as_an_editor_on_windows_saves_it(tmp_path):
    (tmp_path / "recipe.toml").write_bytes(f"# für Linie 3\n{RECIPE.to_toml()}".replace("\n", "\r\n").encode("utf-16"))
    assert Recipe.read(tmp_path / "recipe.toml") == RECIPE


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name = 'a plan'", "isn't a recipe"),
        ("format = 2", "has `format = 2`, and this version reads only `format = 1`"),
        ("format = 1\n[[step]]\nkind = 'dewow'", "step: unknown setting"),
        ("format = 1\n[[steps]]\nkind = 'dwow'", "step 1: the kind 'dwow' isn't one of time-zero, dewow"),
        (
            "format = 1\n[[steps]]\nkind = 'dewow'\nwindow = 2",
            r"step 1 \(dewow\): there is no setting 'window'; there are window_ns",
        ),
        ("format = 1\n[[steps]]\nkind = 'dewow'\nwindow_ns = nan", "window_ns"),
        ("format = 1\n[[steps]]\nkind = 'migrate'", r"step 1 \(migrate\): velocity_m_ns"),
        ("format = 1\n" + "[[steps]]\nkind = 'dewow'\n" * 51, "at most 50"),
    ],
)
def test_a_mistake_in_a_recipe_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        Recipe.parse(text)


def test_a_result_never_replaces_a_file_of_another_kind(tmp_path):
    (tmp_path / "index.csv").write_text("file,profile\n")
    with pytest.raises(InputError, match="isn't a processed result, so it is kept"):
        wetfront.save(line([(5, 1)]), tmp_path / "index.csv")
    assert (tmp_path / "index.csv").read_text() == "file,profile\n"


def test_a_change_reruns_only_the_steps_from_there_on(monkeypatch):
    applied, pipeline = [], Pipeline.of(line([(5, 1), diffraction(1, 0.5)]))
    for kind in (Dewow, BandPass, Gain):
        monkeypatch.setattr(
            kind, "apply", lambda step, *rest, apply=kind.apply: applied.append(step.kind) or apply(step, *rest)
        )
    pipeline.result(0, [Dewow(), BandPass(), Gain()])
    pipeline.result(0, [Dewow(), BandPass(low_mhz=300), Gain()])
    assert applied == ["dewow", "band-pass", "gain", "band-pass", "gain"]
