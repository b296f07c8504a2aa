from dataclasses import replace

import numpy as np
import pytest

from geophysics.velocity.ground_wave import smooth_over_neighbours
from hil_sim.scenes.layered import groundwave_survey
from interpretation.methods.groundwave.field import summarise
from interpretation.methods.groundwave.settings import GroundWaveSettings, read_samples
from storage.formats.index.index_file import load_section, read_index
from survey_model.errors import InputError
from survey_model.section import Reading, TraceFlag
from tests.support.field import Analysis, make_section, take_traces


@pytest.fixture(scope="module")
def survey():
    return groundwave_survey(cycles=1, lines=2, antennas=((900, 0.17),))


def rmse(analysis, survey):
    found = analysis.column("groundwave", "theta")
    return np.sqrt(np.nanmean((found - [row["theta"] for row in survey.truth][: len(found)]) ** 2))


@pytest.mark.parametrize(
    ("theta", "antennas"), [(0.08, (1000, 0.15)), (0.3, (800, 0.2)), (0.12, (450, 0.25)), (0.22, (250, 0.5))]
)
def test_theta_is_right_in_dry_and_wet_soil_at_any_frequency(theta, antennas):
    made = groundwave_survey(cycles=1, lines=1, theta=theta, antennas=(antennas,), subsoil_m=0.7)
    analysis = Analysis("groundwave", made.sections)
    assert rmse(analysis, made) < 0.012
    assert np.isfinite(analysis.column("groundwave", "theta")).all()


@pytest.mark.parametrize("calibration", ["gather", "half-space"])
def test_each_calibration_works_without_the_other(survey, calibration):
    analysis = Analysis("groundwave", survey.sections[:2], calibration=calibration)
    assert analysis.column("groundwave_calibration", "source") == [calibration]
    assert rmse(analysis, survey) < 0.012


def test_a_gather_that_comes_after_its_traverse_gives_the_same_rows(survey):
    gather, traverse = survey.sections[:2]
    late = Analysis("groundwave", [traverse, gather], restart=True)
    assert late.every_row() == Analysis("groundwave", [gather, traverse]).every_row()


def test_a_traverse_without_a_gather_of_its_antennas_is_flagged(survey):
    sections = [replace(survey.sections[0], antenna_mhz=450), survey.sections[1]]
    unchecked = Analysis("groundwave", sections).rows("groundwave")
    assert all("no_gather" in row["flags"] and row["theta_error"] > 0.03 for row in unchecked)
    refused = Analysis("groundwave", sections, calibration="gather").rows("groundwave")
    assert all("no_calibration" in row["flags"] and row["theta"] is None for row in refused)


def test_a_real_gather_is_preferred_to_a_half_space_solution_that_disagrees(shared):
    gather = load_section(read_index(shared / "field/dt1/gprpy-warr")[0])
    traces = np.tile(gather.samples[10], (5, 1)) + np.arange(5)[:, None]
    line = make_section("cop", traces, gather.dt_ns, gather.offset_m[10], np.arange(5), antenna_mhz=gather.antenna_mhz)
    analysis = Analysis("groundwave", [gather, line])
    assert analysis.column("groundwave", "velocity_m_ns") == pytest.approx(0.1, rel=0.05)
    assert analysis.column("groundwave_calibration", "source") == ["gather"]


def test_a_dead_trace_is_empty_and_spoils_no_other(survey):
    gather, traverse = survey.sections[:2]
    samples = traverse.samples.copy()
    samples[7] = 0
    analysis = Analysis("groundwave", [gather, replace(traverse, samples=samples)])
    assert [(n, row["flags"]) for n, row in enumerate(analysis.rows("groundwave")) if row["theta"] is None] == [
        (7, "dead")
    ]
    assert rmse(analysis, survey) < 0.012


def test_the_field_is_mapped_and_compared_with_samples_and_shallow_probes(survey):
    true = np.reshape([row["theta"] for row in survey.truth], (2, -1)).T
    samples = [{"x_m": 0.1 * i, "y_m": 0, "theta": true[i, 0] - 0.03} for i in range(4, 40, 7)]
    samples += [{"x_m": 50, "y_m": 0, "theta": 0.1, "name": "far"}, {"x_m": 1, "y_m": 0, "theta": 0.5, "cycle": 4}]
    probes = [Reading(0, name, "theta", true[20, 1] - 0.03, 2, 0.5, z) for name, z in (("top", 0.05), ("deep", 0.6))]
    analysis = Analysis("groundwave", [*probes, *survey.sections], samples=samples, sample_radius_m=0.15)

    (field,) = analysis.rows("groundwave_field")
    assert (field["samples"], field["amplitude_fitted_to"]) == (7, "samples")
    assert [field["sample_bias"], field["sample_rmse"]] == pytest.approx([0.03, 0.03], abs=0.008)
    assert analysis.column("groundwave", "theta_amplitude") == pytest.approx(true.T.ravel() - 0.03, abs=0.02)
    assert [row["sample"] for row in analysis.rows("groundwave_samples") if row["flags"]] == ["far"]
    (grid,) = analysis.results("groundwave_map", profile="900 MHz")
    assert grid.arrays["theta"] == pytest.approx(smooth_over_neighbours(true), abs=0.012)


def test_the_lower_frequency_sees_deeper():
    analysis = Analysis("groundwave", groundwave_survey(cycles=1, lines=1).sections)
    high, low = analysis.rows("groundwave_field")
    assert [high["influence_depth_m"], low["influence_depth_m"]] == pytest.approx([0.073, 0.125], abs=0.008)
    assert high["theta_deeper"] is None
    assert low["theta_deeper"] == pytest.approx(low["theta_mean"], abs=0.015)


def test_smoothing_averages_the_neighbours_that_exist():
    grid = np.array([[1.0, 2, np.nan], [3, 6, 10]])
    assert smooth_over_neighbours(grid) == pytest.approx(np.array([[3, 4.4, np.nan], [3, 4.4, 6]]), nan_ok=True)


def test_samples_are_read_as_a_spreadsheet_saves_them(tmp_path):
    path = tmp_path / "samples.csv"
    path.write_bytes("Sample;X (m);Y (m);Theta\r\nA1;0,5;1;0,21\r\nA2;1;1;\r\nTotal;1,5;2;0,21\r\n".encode("utf-8-sig"))
    assert read_samples(path) == [{"name": "A1", "x_m": 0.5, "y_m": 1, "theta": 0.21, "cycle": None}]


def test_antennas_at_one_place_are_refused(survey):
    with pytest.raises(InputError, match="separation"):
        Analysis("groundwave", [replace(survey.sections[1], offset_m=0 * survey.sections[1].offset_m)])


def test_a_gather_of_the_other_polarity_calibrates_alike(survey):
    gather, traverse = survey.sections[:2]
    analysis = Analysis("groundwave", [replace(gather, samples=-gather.samples), traverse], calibration="gather")
    assert rmse(analysis, survey) < 0.012


def test_a_gather_with_a_wrong_step_widens_the_error_and_flags_the_field(survey):
    gather, traverse = survey.sections[:2]
    analysis = Analysis("groundwave", [replace(gather, offset_m=0.17 + 1.2 * gather.position_m), traverse])
    assert 2.5 * np.nanmedian(analysis.column("groundwave", "theta_error")) > rmse(analysis, survey) > 0.04
    assert "doubtful_calibration" in analysis.rows("groundwave_field")[0]["flags"]


def test_a_trace_with_holes_is_empty_and_nothing_is_smoothed_across_a_gap(survey):
    gather, traverse = survey.sections[:2]
    kept = np.r_[0:10, 30:41]
    holed = replace(traverse, flags=np.where(np.arange(41) == 3, TraceFlag.HOLES, 0))
    whole, parts = (
        Analysis("groundwave", [gather, line], smoothing_m=0.15, calibration="gather").column("groundwave", "theta")
        for line in (traverse, take_traces(holed, kept))
    )
    assert np.flatnonzero(np.isnan(parts)).tolist() == [3]
    assert parts[9:11] == pytest.approx(whole[[9, 30]], abs=0.008)


@pytest.mark.parametrize(("shallow", "deeper"), [(0.2, 0.2), (0.45, None)])
def test_theta_deeper_uses_ground_that_both_frequencies_crossed_and_stays_in_range(shallow, deeper):
    def traverse(mhz, depth_m, theta):
        ones = np.ones(len(theta))
        same = {"y_m": 0, "time_s": 0, "amplitude": 1, "antenna_mhz": mhz, "influence_depth_m": depth_m}
        own = {"x_m": np.arange(len(theta)), "theta": np.array(theta), "flags": [""] * len(theta)}
        return own | {name: value * ones for name, value in same.items()}

    traverses = [traverse(900, 0.07, [shallow] * 2), traverse(450, 0.12, [0.2, 0.2, 0.4, 0.4])]
    _, low = summarise(0, traverses, [], GroundWaveSettings())[0][-1].rows()
    assert (low["theta_deeper"], "deeper_impossible" in low["flags"]) == (pytest.approx(deeper), deeper is None)
