import json

import httpx
import pytest

from tests.support.opened import opened


@pytest.fixture(scope="module")
def ask(shared, tmp_path_factory):
    index = shared / "reference/groundwave/index.csv"
    with (
        opened(index, tmp_path_factory.mktemp("kept")) as (url, _),
        httpx.Client(base_url=url, timeout=300, trust_env=False) as client,
    ):
        yield lambda route, profile, **options: client.get(
            f"api/v1/velocity/{route}", params={"profile": profile, "options": json.dumps(options)}
        )


def test_refused_picks_give_their_cause_and_no_velocity_but_leave_the_gather_to_mend_them_on(ask):
    found = ask("gather", "CMP900", step_m=0.04, picks=[{"kind": "ground", "points": [[0.3, 9], [0.9, 5]]}]).json()
    assert "fit no ground wave" in found["problem"] and found["estimates"] == []
    assert found["image"]["x"][:2] == pytest.approx([0.17, 0.21])


def test_only_a_soils_velocity_is_offered_to_methods(ask):
    air, ground, *_ = ask("gather", "CMP900").json()["estimates"]
    assert (air["kind"], air["methods"], air["settings"]) == ("air", [], {})
    assert (
        ground["settings"]["velocity_m_ns"]
        == ground["settings"]["baseline_velocity_m_ns"]
        == pytest.approx(0.0917, abs=0.002)
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"apex": [50, 140]}, "is outside"), ({"radius_m": -1}, "radius_m"), ({}, "give a diffraction's apex")],
)
def test_a_hyperbola_that_cannot_be_fitted_says_why(ask, options, cause):
    assert cause in ask("diffraction", "COP900", **options).json()["problem"]
    refused = ask("diffraction/figure", "COP900", **options)
    assert refused.is_client_error and cause in refused.json()["detail"]
