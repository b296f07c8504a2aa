"""The dashboard's own routes, without a browser."""

import pytest

from storage.db.whole_runs import store_run
from survey_model.packing import unpack
from survey_model.plan import make_plan
from tests.support.logs import line
from tests.support.station import COP, small_plan, station
from wetfront.server import views

CYCLES = 400


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("views")
    sections = [*(line(cycle, traces=5) for cycle in range(CYCLES)), line(0, "long", traces=2000)]
    store_run(folder / "data", "test", make_plan(small_plan(profiles=[])), sections)
    with station(folder) as made:
        yield made


def test_a_run_with_no_planned_profiles_lists_those_that_it_has(site):
    profiles = site.get("/runs/latest/overview")["profiles"]
    assert profiles == [{"name": "COP", "kind": "cop"}, {"name": "long", "kind": "cop"}]


def test_a_trajectory_has_the_nearest_trace_of_a_bounded_number_of_cycles(site):
    query = {"profile": "COP", "position_m": 0.045, "format": "packed"}
    traces = unpack(site.http.get("/runs/latest/trajectory", params=query).content)["traces"]
    assert views.MAX_CYCLES / 2 <= len(traces) <= views.MAX_CYCLES
    assert (traces[0]["cycle"], traces[-1]["cycle"]) == (0, CYCLES - 1)
    assert all((trace["samples"] == line(trace["cycle"], traces=5).samples[2]).all() for trace in traces)


def test_a_long_line_is_thinned_and_a_missing_one_is_empty(site):
    position_m = site.get("/runs/latest/radargram", profile="long")["section"]["position_m"]
    assert (len(position_m), position_m[-1]) == (views.MAX_TRACES, pytest.approx(39.98))
    assert site.get("/runs/latest/radargram", profile="other")["section"] is None


def test_a_plan_that_leaves_the_rig_is_still_drawn(site):
    preview = site.post("/plans/preview", small_plan(profiles=[COP | {"end_m": [0.5, 9.3]}]))
    assert "COP" in preview["error"]
    assert preview["profiles"][0]["rx_m"][1] == pytest.approx([0.5, 9.38, 0])
    assert preview["estimate"] is None


def test_a_plan_with_a_date_survives_the_form(site):
    text = site.post("/plans/preview", small_plan())["text"].replace("cycles = 2", "end = 2099-01-02T03:04:05Z")
    as_typed = site.http.post("/plans/preview", content=text).json()
    from_the_form = site.post("/plans/preview", as_typed["document"])
    assert as_typed["error"] is from_the_form["error"] is None
    assert "2099-01-02T03:04:05" in from_the_form["text"]


@pytest.mark.parametrize(
    "body", [b"", b"[[[", b"\xff\xfe\x00", b'{"name": null}', b"name = nan", b'{"a": "\\ud800"}', b"[1]"]
)
def test_any_text_gets_a_verdict(site, body):
    reply = site.http.post("/plans/preview", content=body)
    assert reply.status_code == 200
    assert reply.json()["error"]
