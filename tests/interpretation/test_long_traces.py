from dataclasses import replace

import numpy as np
import pytest

from geophysics.signal.filters import decimate
from geophysics.signal.trace_quality import clipped_samples
from hil_sim.grounds import TankSpec
from hil_sim.scenes.buried import hillslope_survey, pipes_survey
from hil_sim.scenes.layered import groundwave_survey, waveguide_survey
from hil_sim.scenes.natural_soil import natural_soil_survey
from hil_sim.scenes.survey import SyntheticSurvey
from hil_sim.scenes.wells import borehole_survey
from interpretation.analysis.runner import Runner, new_analysis
from interpretation.figures.plotting import new_figure, radargram
from interpretation.long_traces import MOST_PLAIN_SAMPLES, shortened
from storage.db.database import RESULTS, Database
from storage.db.results import ResultStore
from survey_model.section import Layout
from tests.support import peak_method
from tests.support.field import Analysis
from tests.support.long_traces import lengthened, oversampled
from tests.support.tank_survey import tank_survey

SAMPLES = 27_000


def tank():
    return SyntheticSurvey(tank_survey(TankSpec(), 4, 90, cop_traces=21, cmps=1)[0], [], {"reflector_depth_m": 0.6})


@pytest.fixture(scope="module")
def line():
    return tank().sections[1]


@pytest.fixture
def store(tmp_path):
    with Database(tmp_path / RESULTS, create=True) as database:
        yield ResultStore(database)


@pytest.mark.parametrize("factor", [1, 2, 3, 8])
def test_decimation_moves_no_sample_in_time(factor):
    ramp = np.arange(100, dtype=np.float32)[None]
    np.testing.assert_allclose(decimate(ramp, factor)[0, 1:-1], ramp[0, ::factor][1:-1])


@pytest.mark.parametrize(
    ("method", "survey", "form", "column", "within"),
    [
        ("timelapse", tank, oversampled, "theta_bulk", 0.001),
        ("timelapse", tank, lengthened, "theta_bulk", 0.001),
        ("time-shift", lambda: natural_soil_survey(cycles=4, length_m=2), oversampled, "storage_change_mm", 0.3),
        ("macropores", lambda: pipes_survey(lines=2), oversampled, "top_depth_m", 0.002),
        ("lateral-flow", lambda: hillslope_survey(cycles=3, lines=2), oversampled, "depth_m", 0.002),
        ("groundwave", lambda: groundwave_survey(lines=1), oversampled, "theta", 0.001),
        ("waveguide", lambda: waveguide_survey(cycles=2), lengthened, "thickness_m", 0.001),
        ("borehole", lambda: borehole_survey(cycles=2), oversampled, "theta", 0.002),
    ],
)
def test_shortened_traces_give_the_results_of_an_ordinary_radar(method, survey, form, column, within):
    survey, chosen = survey(), {}
    short = [shortened(form(one, SAMPLES), chosen) for one in survey.sections]
    assert max(one.samples.shape[1] for one in short) <= MOST_PLAIN_SAMPLES
    analyses = (Analysis(method, sections, **survey.settings) for sections in (survey.sections, short))
    wanted, found = (one.column(one.method.tables[0].name, column) for one in analyses)
    assert len(wanted) > 0
    assert np.sqrt(np.mean((found - wanted) ** 2)) < within


def test_ordinary_traces_and_traces_without_a_pulse_stay_as_they_are(line):
    for one in (lengthened(line, MOST_PLAIN_SAMPLES), replace(line, samples=np.zeros((21, SAMPLES), np.float32))):
        assert shortened(one, {}) is one


def test_a_pulse_in_the_middle_of_the_window_is_kept(line):
    long = lengthened(line, SAMPLES)
    late = shortened(replace(long, samples=np.roll(long.samples, SAMPLES // 2, axis=1)), {})
    assert late.samples.shape[1] * late.dt_ns > SAMPLES // 2 * long.dt_ns + line.samples.shape[1] * line.dt_ns


def test_clipping_still_shows(line):
    long = oversampled(line, SAMPLES)
    limit = 0.6 * np.abs(long.samples).max(axis=1).min()
    assert clipped_samples(shortened(replace(long, samples=long.samples.clip(-limit, limit)), {}).samples).any(1).all()


def test_a_restarted_analysis_shortens_as_before(store, line):
    first = replace(oversampled(line, SAMPLES), antenna_mhz=None)
    slower = replace(first, cycle=1, samples=first.samples[:, : SAMPLES // 2].repeat(2, axis=1))
    analysis, layout, fed = new_analysis("timelapse", {}, "test"), Layout({line.profile: "cop"}), []
    for one in (first, slower):
        runner = Runner(analysis, layout, store)
        runner.method.feed = lambda section: fed.append((section.dt_ns, section.samples.shape)) or []
        runner.take(one)
        runner.commit()
    assert fed[0] == fed[1]
    assert first.dt_ns < fed[0][0] < shortened(slower, {}).dt_ns


def test_an_outside_method_gets_the_traces_as_recorded(store, line, monkeypatch, tmp_path):
    peak_method.install(monkeypatch, tmp_path)
    runner, long = Runner(new_analysis("peaks", {}, "test"), Layout(), store), oversampled(line, SAMPLES)
    runner.take(long)
    assert runner.commit()[0][1].columns["peak"] == [long.samples.max()]


def test_a_large_image_is_averaged_and_keeps_its_extent():
    x, y = np.arange(401.0), np.arange(27_001.0)
    mesh = radargram(new_figure()[1][0, 0], np.add.outer(0 * x, y), x, y)
    corners = mesh.get_coordinates()
    assert mesh.get_array().size <= 400_000
    np.testing.assert_allclose(mesh.get_array()[:-2, 0], (corners[:-3, 0, 1] + corners[1:-2, 0, 1]) / 2)
    assert corners[-1, -1, 1] == pytest.approx(y[-1], rel=0.002)
