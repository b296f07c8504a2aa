import numpy as np
import pytest

from geophysics.petrophysics import Relation, velocity, water_permittivity
from survey_model.base import Model
from survey_model.errors import InputError

EVERY = [
    "ferre",
    "topp",
    "topp-forward",
    "crim:temperature_c=5",
    "lichtenecker-rother:exponent=0.43,porosity=0.335,grain_permittivity=4",
    "hashin-shtrikman",
    "polynomial:-0.05,0.03,-4e-4",
    "fit:4=0.05,9=0.18,16=0.29",
]


def test_topps_two_forms_give_strobachs_values():
    epsilon = [3.03, 4, 6, 9, 25]
    forward = Relation.parse("topp-forward").theta_from_permittivity(epsilon)
    assert forward == pytest.approx([0, 0.0562, 0.1172, 0.1802, 0.3977], abs=6e-5)
    direct = Relation.parse("topp").theta_from_permittivity(epsilon)
    assert direct == pytest.approx([0.0305, 0.0553, 0.1033, 0.1684, 0.4004], abs=6e-5)


def test_below_topps_driest_soil_theta_is_zero_and_flagged():
    relation = Relation.parse("topp-forward")
    assert relation.theta(velocity(2.75)) == 0
    assert relation.below_range(velocity([2.75, 3.2])).tolist() == [True, False]
    assert relation.slope(velocity(2.75)) < 0


def test_crim_gives_strobachs_table():
    theta = Relation.parse("crim:porosity=0.4,grain_permittivity=4.4").theta_from_permittivity(
        [2.8, 3.3, 5.3, 6.4, 7.5, 12, 20.3]
    )
    assert 100 * theta == pytest.approx([0.2, 2.0, 8.1, 11.0, 13.6, 22.7, 35.8], abs=0.06)


def test_hashin_shtrikman_gives_the_pooled_sands_values():
    sand = Relation(name="hashin-shtrikman", porosity=0.367, grain_permittivity=5.1)
    assert sand.permittivity([0.1, 0.2, 0.3]) == pytest.approx([5.60, 10.24, 17.10], abs=0.006)


def test_ferre_is_linear_in_slowness():
    assert Relation.parse(" Ferré ").theta(0.1) == pytest.approx(0.1181 * 2.99792458 - 0.1841)


def test_colder_water_gives_a_lower_theta_at_the_same_velocity():
    assert water_permittivity([0, 20, 25]) == pytest.approx([88.1, 80.4, 78.54], abs=0.1)
    crim = Relation.parse("crim")
    assert crim.at_temperature(2).theta(0.07) < crim.at_temperature(30).theta(0.07) - 0.015
    assert Relation.parse("topp").at_temperature(2) == Relation.parse("topp")


@pytest.mark.parametrize("text", EVERY)
def test_velocity_and_slope_agree_with_theta(text):
    relation = Relation.parse(text)
    theta = np.linspace(0.02, 0.32, 301)
    speed = relation.velocity(theta)
    assert relation.theta(speed) == pytest.approx(theta, abs=1e-5)
    assert relation.slope(speed)[1:-1] == pytest.approx(np.gradient(theta, speed)[1:-1], rel=0.01)
    assert np.isnan([relation.theta(np.nan), relation.velocity(np.nan), relation.slope(np.nan)]).all()
    assert Relation.model_validate_json(relation.model_dump_json()) == relation


def test_a_fit_recovers_the_coefficients_of_its_pairs():
    ferre = Relation.parse("ferre")
    fit = Relation(name="fit", pairs=[(e, float(ferre.theta_from_permittivity(e))) for e in (4, 7, 12, 20)])
    assert fit.theta(0.09) == pytest.approx(ferre.theta(0.09))
    assert fit.rmse == pytest.approx(0, abs=1e-9)


def test_a_setting_takes_a_bare_name():
    class Settings(Model):
        relation: Relation

    assert Settings(relation="ferre").relation.name == "ferre"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("archie", "choose from ferre"),
        ("crim:porosity=40", "porosity"),
        ("crim:porosty=0.4", "porosty: unknown"),
        ("crim:0.4", "as in crim:porosity"),
        ("crim:exponent=0.6", "lichtenecker-rother"),
        ("polynomial:0.3,-0.01", "rises"),
        ("fit:4=0.1", "two or more"),
        ("fit:0.1=4,0.3=16", "pairs"),
    ],
)
def test_a_bad_relation_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        Relation.parse(text)
