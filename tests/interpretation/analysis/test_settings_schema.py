import pytest

from geophysics.petrophysics import Relation
from interpretation.analysis.settings_schema import RELATIONS, settings_schema
from interpretation.method import method_names
from tests.support import peak_method

OTHER_VALUES = {
    "porosity": 0.3,
    "grain_permittivity": 6,
    "exponent": 0.7,
    "temperature_c": 5,
    "cementation": 2,
    "saturation_exponent": 3,
}


@pytest.mark.parametrize("method", method_names())
def test_every_setting_has_a_label_of_its_own_and_help(method):
    schema = settings_schema(method)
    labels = [one["label"] for one in schema["properties"].values()]
    assert len(set(labels)) == len(labels)
    assert [name for name, one in schema["properties"].items() if "_" in one["label"] or "description" not in one] == []
    assert set() < set(schema["main"]) <= set(schema["properties"])


def test_the_time_lapse_asks_for_the_depth_first_and_calls_its_porosity_a_limit():
    schema = settings_schema("timelapse")
    first = schema["properties"][schema["main"][0]]
    assert (first["label"], first["unit"]) == ("Reflector depth", "m")
    assert "Flag" in schema["properties"]["porosity"]["label"]


def test_a_plug_in_gets_labels_units_and_the_list_of_relations(tmp_path, monkeypatch):
    peak_method.install(monkeypatch, tmp_path)
    schema = settings_schema("peaks")
    first = schema["properties"][schema["main"][0]]
    assert (first["label"], first["unit"], first["description"]) == ("Layer depth", "m", "Of the layer")
    relation = schema["$defs"]["Relation"]
    assert list(relation["choices"]) == relation["properties"]["name"]["enum"]


@pytest.mark.parametrize("name", [name for name in RELATIONS if name not in ("polynomial", "fit")])
def test_a_relation_shows_exactly_the_parameters_that_change_its_theta(name):
    usual = Relation(name=name).theta(0.1)
    allowed = {key: value for key, value in OTHER_VALUES.items() if (name, key) != ("crim", "exponent")}
    effective = {key for key, value in allowed.items() if Relation(name=name, **{key: value}).theta(0.1) != usual}
    assert set(RELATIONS[name][1]) == effective
