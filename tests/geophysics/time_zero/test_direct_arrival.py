import numpy as np
import pytest

from geophysics.signal.filters import analytic
from geophysics.time_zero.direct_arrival import fit_ground_wave, leading_lobes, slowness_gain_ns_m
from survey_model.base import C_M_NS
from tests.support.line_source import layered_field

TIME_NS = np.arange(-30, 60) * 0.1
DRY, WET = 2.1, 3.3


def direct(index, delay_ns=0.0):
    return layered_field(TIME_NS - delay_ns, [0.16], [index**2])[0]


@pytest.fixture(scope="module")
def dry():
    return direct(DRY)


def test_the_first_lobe_follows_a_delay_between_samples(dry):
    moved_ns = leading_lobes(direct(DRY, 0.237) + 5, 0.1, 1)[0].time_ns - leading_lobes(dry, 0.1, 1)[0].time_ns
    assert moved_ns == pytest.approx(0.237, abs=0.005)


def test_wetting_keeps_the_first_lobes_time_and_its_weakening_gives_the_slowness(dry):
    before, after = leading_lobes(dry, 0.1, 1)[0], leading_lobes(direct(WET), 0.1, 1)[0]
    assert after.time_ns == pytest.approx(before.time_ns, abs=0.03)
    gain = slowness_gain_ns_m(np.log(before.height / after.height), DRY / C_M_NS, ground_wave=False)
    assert gain == pytest.approx((WET - DRY) / C_M_NS, rel=0.2)


def test_noise_has_no_lobes():
    assert leading_lobes(np.random.default_rng(0).normal(size=250), 0.1, 1) == []


def test_a_ground_wave_that_overlaps_the_air_wave_is_fitted(dry):
    time_ns = np.arange(-30, 110) * 0.1
    echo = analytic(layered_field(time_ns, [0.16], [DRY**2, 9], [0.5])[0])
    peak = 80 + np.abs(echo[80:]).argmax()
    slowness = fit_ground_wave(analytic(dry), TIME_NS, echo[peak - 9 : peak + 10], 1, 0.16, 12)
    assert slowness == pytest.approx(DRY / C_M_NS, rel=0.07)
