import numpy as np
import pytest

from geophysics.hydrology.priors import parameters, soil_prior
from survey_model.errors import InputError


def test_a_texture_class_gives_its_means_however_it_is_spelled():
    for name in ("loamy-sand", "Loamy Sand", " loamy_sand "):
        assert parameters(soil_prior(name).mean) == pytest.approx([0.057, 0.41, 12.4, 2.28, 2.432], rel=1e-3)


def test_a_range_is_a_95_percent_interval_and_a_single_value_is_fixed():
    prior = soil_prior("sand: n = 3..5, theta_s=0.38")
    low, high = (parameters(prior.mean + sign * 1.96 * prior.deviation) for sign in (-1, 1))
    assert np.array([low, high])[:, [1, 3]] == pytest.approx(np.array([[0.38, 3], [0.38, 5]]), abs=1e-3)
    assert parameters(soil_prior("n=4").mean)[3] == pytest.approx(4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("gravel", "no texture class 'gravel'"),
        ("sand:m=3", "no parameter"),
        ("sand:n=5..3", "lower end first"),
        ("sand:n=0.9", "from 1.03"),
        ("sand:n=nan", "from 1.03"),
        ("sand:n=3-5", "range such as"),
        ("sand:theta_r=0.3,theta_s=0.2", "less than"),
    ],
)
def test_a_wrong_prior_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        soil_prior(text)
