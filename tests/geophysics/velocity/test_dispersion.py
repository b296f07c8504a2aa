import numpy as np
import pytest

from geophysics.velocity.dispersion import (
    DispersionCurve,
    SearchBounds,
    Waveguide,
    alternatives,
    dispersion_image,
    find_ridges,
    invert,
)
from survey_model.base import C_M_NS

# Strobach 2013, Tables 5.1 to 5.3.
CUTOFFS_MHZ = [
    (Waveguide(5.5, 3, 0.5), [44, 234, 424, 613]),
    (Waveguide(5.4, 2.8, 0.20), [103, 568]),
    (Waveguide(12, 3.3, 0.21), [37, 279]),
    (Waveguide(20.3, 6.4, 0.16), [45, 296]),
]


def picks(guide, frequency_mhz):
    count = len(frequency_mhz)
    return DispersionCurve(frequency_mhz, guide.phase_velocity(frequency_mhz), np.ones(count), np.zeros(count, int))


@pytest.mark.parametrize(("guide", "published"), CUTOFFS_MHZ)
def test_cutoffs_match_the_thesis(guide, published):
    assert [guide.cutoff_mhz(mode) for mode in range(len(published))] == pytest.approx(published, abs=1)


@pytest.mark.parametrize("guide", [guide for guide, _ in CUTOFFS_MHZ])
@pytest.mark.parametrize("mode", [0, 1, 3])
def test_each_mode_begins_at_the_closed_forms_cutoff(guide, mode):
    below, above = guide.phase_velocity(guide.cutoff_mhz(mode) * np.array([0.998, 1.002]), mode)
    assert np.isnan(below)
    assert above == pytest.approx(C_M_NS / guide.lower_permittivity**0.5, rel=2e-3)


def test_phase_velocities_match_the_thesis():
    assert Waveguide(5.4, 2.8, 0.2).phase_velocity(np.array([130.0, 450])) == pytest.approx([0.177, 0.144], abs=6e-4)


def test_a_plane_waves_ridge_lies_at_its_slowness():
    path_m, time_ns = np.arange(1, 6, 0.1), np.arange(300) * 0.4
    traces = np.exp(-(((time_ns - 10 - 9 * path_m[:, None]) / 1.2) ** 2))
    axes = np.linspace(100, 400, 30), np.linspace(3, 20, 300)
    (ridge,) = find_ridges(dispersion_image(traces, 0.4, path_m, *axes), *axes, path_m)
    assert 1 / ridge.velocity_m_ns == pytest.approx(9, abs=0.01)


def test_a_narrow_band_leaves_more_alternative_layers_than_a_wide_one():
    true, spans = Waveguide(12, 3.3, 0.21), []
    for band_mhz in ((50, 500), (280, 340)):
        curve = picks(true, np.linspace(*band_mhz, 30))
        best = invert(curve, SearchBounds())
        spans.append(np.ptp([guide.thickness_m for guide in (best, *alternatives(curve, best, SearchBounds()))]))
    assert spans[0] < 0.03 < 0.1 < spans[1]


def test_the_search_keeps_to_its_bounds():
    bounds = SearchBounds(most_permittivity=10)
    best = invert(picks(Waveguide(20, 6, 0.2), np.linspace(60, 400, 20)), bounds)
    assert best.layer_permittivity <= 10
    assert bounds.touches(best)
