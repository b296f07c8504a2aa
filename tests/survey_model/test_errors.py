import pytest
from pydantic import ValidationError

from survey_model.config import Config
from survey_model.errors import PlanError, explain
from survey_model.plan import make_plan
from tests.support.station import COP, small_plan


def schedule(**keys):
    return {"schedule": {"cycles": 1} | keys}


def profile(**keys):
    return {"profiles": [COP | keys]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (schedule(interval_s=""), "schedule.interval_s: must be a number, not empty"),
        (schedule(interval_s="10 min"), "schedule.interval_s: must be a number, not '10 min'"),
        (schedule(interval_s=0), "schedule.interval_s: must be at least 0.001, not 0"),
        (schedule(cycles=2.5), "schedule.cycles: must be a whole number, not 2.5"),
        (schedule(on_demand="maybe"), "schedule.on_demand: must be true or false, not 'maybe'"),
        (schedule(at_s=[]), "schedule.at_s: must have at least 1 value(s), not 0"),
        (schedule(at_s=[-1]), "schedule.at_s.0: must be at least 0, not -1"),
        (schedule(at_s=5), "schedule.at_s: must be a list, in square brackets"),
        (schedule(when_late="wait"), "schedule.when_late: must be 'skip' or 'run', not 'wait'"),
        (schedule(start="noon"), "schedule.start: must be a date and time, such as 2025-05-14T13:00:00+02:00"),
        ({"schedule": 3}, "schedule: must be a table of settings"),
        ({"name": 7}, "name: must be text, in quotes"),
        ({"speed_m_s": 0}, "speed_m_s: must be more than 0, not 0"),
        ({"actions": [{"at_s": 1, "output": "a"}]}, "actions.0.on: this setting is required"),
        (profile(start_m=[1]), "profiles.COP.start_m: has too few values"),
        (profile(start_m=[1, 2, 3]), "profiles.COP.start_m: must have at most 2 values"),
        (
            profile(kind="line"),
            "profiles.COP: its 'kind' must be one of 'cop', 'cmp', 'warr', 'zop', 'vrp', not 'line'",
        ),
        ({"profiles": [{"name": "A"}]}, "profiles.A: needs the setting 'kind'"),
        ({"name": "a\tb"}, "name: must be one line of text, with no tab or other control character"),
    ],
)
def test_a_wrong_value_is_described_plainly_with_its_key(change, message):
    with pytest.raises(PlanError) as refusal:
        make_plan(small_plan(**change))
    assert str(refusal.value) == message


def test_a_secret_of_the_wrong_type_is_not_quoted():
    with pytest.raises(ValidationError) as refusal:
        Config.model_validate({"site": "a b", "access": {"watch_token": 1234567890123456}})
    site, token = explain(refusal.value).split("; ")
    assert site.startswith("site: must be up to 64 letters")
    assert token == "access.watch_token: must be text, in quotes"
