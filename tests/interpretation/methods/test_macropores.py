from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from hil_sim.scenes.buried import AIR, WATER, Branch, pipes_survey
from survey_model.section import TraceFlag
from tests.support.field import Analysis, score_detections, take_traces


def analyse(survey, sections=None, **settings):
    analysis = Analysis("macropores", sections or survey.sections, **survey.settings | settings)
    score = score_detections(survey.truth, analysis.rows("macropores"), "top_depth_m", "structure")
    return analysis, score


def mistakes(score):
    return score["missed"], score["false"], score["wrong_links"]


@pytest.fixture(scope="module")
def survey():
    return pipes_survey()


@pytest.mark.parametrize(("permittivity", "mhz"), [(16, 900), (7, 1000), (25, 600)])
def test_a_forking_pipe_and_its_neighbour_are_found_and_linked(permittivity, mhz):
    analysis, score = analyse(pipes_survey(seed=mhz, permittivity=permittivity, antenna_mhz=mhz))
    assert mistakes(score) == (0, 0, 0)
    assert max(score["position_rmse_m"], score["depth_rmse_m"]) < 0.015
    assert sorted(analysis.column("macropores_structures", "forks")) == [0, 1]


@pytest.mark.parametrize(("texture", "permittivity"), [(0, 16), (0.06, 8), (0.2, 20)])
def test_ground_without_pipes_has_no_detections(texture, permittivity):
    analysis, _ = analyse(pipes_survey(branches=(), texture=texture, permittivity=permittivity))
    assert analysis.rows("macropores") == []
    assert len(analysis.rows("macropores_lines")) == 7


def test_a_ringing_pipe_full_of_water_is_one_target_with_a_diameter():
    analysis, score = analyse(pipes_survey(lines=1, branches=[Branch("A", (0, 1, 0.2), (0, 1, 0.2), 0.05, WATER)]))
    (pipe,) = analysis.rows("macropores")
    assert (pipe["fill"], pipe["diameter_m"]) == ("water", pytest.approx(0.05, abs=0.008))
    assert score["depth_rmse_m"] < 0.01


def test_close_parallel_pipes_stay_apart_where_one_is_missed_on_a_line():
    pieces = (("A", 0, 4, 0.9), ("B", 0, 1, 1.02), ("B", 3, 4, 1.02))
    branches = [Branch(name, (first, x, 0.22), (last, x, 0.22), 0.03, AIR) for name, first, last, x in pieces]
    analysis, score = analyse(pipes_survey(lines=5, branches=branches))
    assert mistakes(score) == (0, 0, 0)
    assert analysis.column("macropores_links", "kind").count("bridged") == 1


def test_lines_may_come_in_any_order_and_twice(survey):
    lines = [survey.sections[i] for i in (6, 0, 3, 5, 1, 3, 2, 4)]
    assert mistakes(analyse(survey, lines)[1]) == (0, 0, 0)


def test_dead_and_repeated_traces_cause_no_false_detection(survey):
    def spoiled(section):
        samples = section.samples.copy()
        samples[5::23], samples[12::31] = 0, samples[11::31]
        return replace(section, samples=-samples)

    analysis, score = analyse(survey, [spoiled(section) for section in survey.sections])
    assert mistakes(score) == (0, 0, 0)
    assert (analysis.column("macropores_lines", "filled_traces") >= 15).all()


def test_without_a_velocity_one_is_fitted_and_flagged(survey):
    analysis, _ = analyse(survey, survey.sections[4:5], permittivity=None)
    assert analysis.column("macropores_lines", "velocity_m_ns") == pytest.approx(0.075, rel=0.1)
    assert analysis.column("macropores", "flags") == ["fitted_velocity"] * 2


def test_only_the_depths_asked_for_are_reported(survey):
    analysis, _ = analyse(survey, survey.sections[:1], least_depth_m=0.2)
    assert np.round(analysis.column("macropores", "position_m"), 2).tolist() == [0.95]


def test_two_velocities_are_refused():
    with pytest.raises(ValidationError, match="not both"):
        Analysis("macropores", [], velocity_m_ns=0.1, permittivity=20)


def test_missing_stations_and_traces_with_holes_are_filled_and_a_wide_gap_is_flagged(survey):
    line = survey.sections[0]
    holes = np.isin(np.arange(201), (90, 150))
    holed = replace(line, flags=holes * TraceFlag.HOLES)
    analysis, score = analyse(survey, [take_traces(holed, np.r_[0:55, 72:201])])
    assert (len(analysis.rows("macropores")), score["false"]) == (2, 0)
    assert [(row["filled_traces"], row["flags"]) for row in analysis.rows("macropores_lines")] == [(19, "gap")]


def test_depths_are_flagged_where_time_zero_may_be_the_ground_waves_or_the_antennas_are_raised(survey):
    line = survey.sections[0]
    direct = np.median(line.samples, axis=0)
    age = (np.pi * 0.9 * (np.arange(len(direct)) * line.dt_ns - 3)) ** 2
    shielded = line.samples - direct + 9000 * (1 - 2 * age) * np.exp(-age)
    for section, flag in (
        (replace(line, samples=shielded.astype(np.float32)), "one_direct_wave"),
        (replace(line, antenna_height_m=0.1), "raised_antennas"),
    ):
        analysis, _ = analyse(survey, [section])
        assert analysis.column("macropores_lines", "flags") == [flag]
        assert all(flag in flags for flags in analysis.column("macropores", "flags"))
