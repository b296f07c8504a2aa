import codecs
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from survey_model.documents import MAX_BYTES
from survey_model.errors import PlanError
from survey_model.plan import load_plan, make_plan, parse_plan
from tests.support.station import CMP, COP, small_plan

EXAMPLES = Path(__file__).parents[2] / "examples" / "plans"
TEXT = (EXAMPLES / "interleaved.toml").read_text(encoding="utf-8").replace("Interleaved CMP", "Süd CMP")


def test_the_papers_interleaved_cycle_has_356_stations():
    plan = load_plan(EXAMPLES / "interleaved.toml")
    assert {one.name: one.stations for one in plan.all_profiles} == {"CMP1": 85, "CMP2": 85, "CMP3": 85, "COP": 101}
    assert plan.all_profiles[2].antennas_m(84) == pytest.approx([2, 1.75, 0, 2, 2.75, 0])


def test_the_papers_grid_has_its_twelve_lines():
    lines = {one.name: one for one in load_plan(EXAMPLES / "grid.toml").all_profiles}
    assert list(lines) == [f"X{n}" for n in range(1, 6)] + [f"Y{n}" for n in range(1, 8)]
    assert lines["X4"].antennas_m(120) == pytest.approx([2.6, 2.22, 0, 2.6, 2.38, 0])


@pytest.mark.parametrize(("moving", "far"), [("rx", [1, 2, 0, 1, 3, 0]), ("tx", [1, 1, 0, 1, 2, 0])])
def test_a_warr_moves_one_antenna(moving, far):
    warr = {"name": "W", "kind": "warr", "fixed_m": [1, 2], "offsets_m": [0.2, 1], "step_m": 0.1, "moving": moving}
    assert make_plan(small_plan(profiles=[warr])).profiles[0].antennas_m(8) == pytest.approx(far)


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("cp1252"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r").encode(),
        json.dumps(tomllib.loads(TEXT)),
    ],
    ids=["bom", "windows", "utf-16", "unmarked utf-16", "utf-32", "cr", "json"],
)
def test_a_plan_reads_the_same_however_it_was_saved(saved):
    assert parse_plan(saved) == parse_plan(TEXT)


def test_a_stored_plan_reads_back_the_same():
    plan = make_plan(small_plan(profiles=[CMP | {"cycles": [0, 2]}, COP], schedule={"end": "2099-01-01T00:00:00Z"}))
    assert make_plan(json.loads(json.dumps(plan.model_dump(mode="json")))) == plan


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"profiles": [CMP | {"setp_m": 1}]}, r"profiles\.CMP\.setp_m: unknown setting"),
        ({"profiles": [CMP, CMP]}, "two profiles of one cycle are named CMP"),
        ({"profiles": [CMP | {"offsets_m": [1, 0.2]}]}, "nearest, then the farthest"),
        ({"profiles": [COP | {"end_m": COP["start_m"]}]}, "shorter than one step"),
        ({"profiles": [COP | {"end_m": [1e6, 0]}]}, "more than 100,000 stations"),
        ({"profiles": [COP | {"step_m": float("nan")}]}, "finite"),
        ({"profiles": [COP | {"name": "a\nG0 X0"}]}, "name"),
        ({"profiles": [COP | {"grid": {"count": [1000, 1000], "spacing_m": [1, 1]}}]}, "more than 1,000 profiles"),
        ({"radar": {"window_ns": 9000}}, "32,768 samples"),
        ({"schedule": {}}, "say when the run ends"),
        ({"schedule": {"end": "2030-01-01T00:00:00"}}, "timezone"),
        ({"schedule": {"cycles": 1, "interval_s": 5, "on_demand": True}}, "only one of"),
        ({"rules": [{"name": "r", "sensor": "s", "quantity": "q", "above": 1, "pace": "x"}]}, "isn't under"),
        ({"format": 2}, "upgrade"),
    ],
)
def test_a_malformed_plan_is_refused_with_its_cause(change, cause):
    with pytest.raises(PlanError, match=cause):
        make_plan(small_plan(**change))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT.replace("0.5", "0,5"), "line 5.*decimal point"),
        (TEXT.replace('"alternate"', "“alternate”"), "straight quotes"),
        ("#" * (MAX_BYTES + 1), "larger than the limit"),
        ("a = " + "[" * 100_000, "nested"),
        ('{"a":' * 100_000, "nested"),
        ("a." * 400_000 + "a = 1", "nested"),
        ("x = {" + "a." * 400_000 + "a = 1}", "nested"),
    ],
    ids=range(7),
)
def test_typing_errors_and_exceeded_limits_are_named(text, cause):
    with pytest.raises(PlanError, match=cause):
        parse_plan(text)


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5), st.lists, max_leaves=4
)


@given(st.binary(max_size=8), st.integers(0, len(TEXT)), st.integers(0, 12))
def test_a_damaged_file_gives_a_plan_or_a_plan_error(junk, place, cut):
    content = TEXT.encode()
    try:
        assert parse_plan(content[:place] + junk + content[place + cut :]).schedule
    except PlanError as error:
        assert "\n" not in str(error)


@given(st.sampled_from([CMP, COP]), st.sampled_from([*CMP, *COP, "grid", "cycles", "radar", "elevations_m"]), VALUES)
def test_any_value_gives_finite_geometry_or_a_plan_error(profile, key, value):
    try:
        made = make_plan(small_plan(profiles=[profile | {key: value}])).all_profiles[0]
    except PlanError:
        return
    assert np.isfinite(made.antennas_m(made.stations - 1)).all()
