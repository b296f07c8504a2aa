"""Water from the delay of every echo."""

import io
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from geophysics.signal.filters import band_pass
from hil_sim.scenes.natural_soil import WettedPatch
from interpretation.methods.time_shift import SETTINGS
from survey_model.section import Reading
from tests.support.field import Analysis, score_reference, take_traces
from tests.support.tanks import simple_survey
from tests.support.time_shift import ENDS, changed, score, soil_survey

VELOCITY_M_NS = 0.1155
"""Of the scene's dry soil."""


def analyse(sections, **settings):
    return Analysis("time-shift", sections, **settings)


def lines(survey):
    return [one for one in survey.sections if one.kind == "cop"]


def at_depth(analysis, name, cycle, depth_m=0.9):
    return np.array([row[name] for row in analysis.rows("time_shift", cycle) if row["depth_m"] == depth_m], object)


def holds(figures):
    close = figures["rmse_0.3"] < 3 and figures["rmse_0.6"] < 2 and figures["rmse_0.9"] < 2
    return close and figures["answered"] == 1 and figures["inside"] > 0.92 and figures["half_width"] < 6


@pytest.fixture(scope="module")
def plain():
    return analyse(soil_survey().sections, **soil_survey().settings)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("sprinkled", ("--relation", "topp")),
        ("rain", ("--relation", "topp")),
        ("repeats", ("--baseline-velocity", 0.14, "--relation", "ferre")),
    ],
)
def test_every_figure_of_the_reference_set_holds(shared, tmp_path, name, options):
    scored = score_reference(shared, name, tmp_path, "time-shift", *options, "--no-figures")
    assert scored.returncode == 0, scored.stdout + scored.stderr
    assert not (tmp_path / "problems.csv").exists()


def test_the_water_is_found_at_its_depth_and_none_in_the_dry_repeat(plain):
    assert holds(score(plain, soil_survey().truth))
    assert np.abs(at_depth(plain, "storage_change_mm", 1)).max() < 0.5
    middle = [row for row in plain.rows("time_shift", 4) if row["position_m"] == 1.5]
    assert [row["theta_change"] for row in middle[:6:5]] == pytest.approx([0.12, 0], abs=0.03)
    assert middle[8]["time_shift_ns"] == pytest.approx(30 / 17.7, rel=0.15)


def test_every_value_lies_inside_its_interval(plain):
    for stem in ("storage_change{}_mm", "theta_change{}"):
        value, low, high = (plain.column("time_shift", stem.format(end)) for end in ENDS)
        assert ((low <= value) & (value <= high)).all()


def test_a_delay_of_several_periods_between_two_passes_is_followed():
    survey = soil_survey(cycles=3, sprinkler=WettedPatch((-1, 4), mm_a_pass=90, theta_rise=0.16))
    figures = score(analyse(survey.sections), survey.truth)
    assert figures["rmse_0.9"] < 6 and figures["inside"] > 0.9


def test_drying_gives_a_negative_storage_change():
    dry, wet = (lines(soil_survey())[cycle] for cycle in (1, 4))
    analysis = analyse([replace(wet, cycle=0), dry], baseline_velocity_m_ns=0.11)
    assert at_depth(analysis, "storage_change_mm", 1)[[5, 30]].tolist() == pytest.approx([0, -30], abs=3)


def test_mishaps_are_corrected_and_another_line_gets_no_values():
    survey = soil_survey()
    spoiled = changed(
        changed(survey.sections, 3, lambda samples: -3 * samples[::-1]),
        2,
        lambda _: lines(soil_survey(seed=1))[2].samples,
    )
    analysis = analyse(spoiled)
    assert np.isnan(analysis.column("time_shift", "storage_change_mm", 2)).all()
    assert set(analysis.column("time_shift", "flags", 2)) == {"not_same_line"}
    assert holds(score(analysis, [one for one in survey.truth if one["cycle"] != 2]))


@pytest.mark.parametrize("band_mhz", [(440, 460), (300, 800)], ids=["ringing", "banding"])
def test_fixed_banding_does_not_bias_the_delay_to_zero(band_mhz):
    survey = soil_survey()
    first = lines(survey)[0]
    count = first.samples.shape[1]
    fixed = band_pass(np.random.default_rng(0).normal(size=8 * count), first.dt_ns, *band_mhz)[3 * count : 4 * count]
    fixed *= 2.5 * (first.samples - first.samples.mean(axis=0))[:, 70:150].std() / fixed.std()
    fixed[:45] = 0

    def with_it(one):
        onset = np.abs(one.samples.mean(axis=0)).argmax() - np.abs(first.samples.mean(axis=0)).argmax()
        return replace(one, samples=(one.samples + np.roll(fixed, onset)).astype(np.float32))

    figures = score(
        analyse([with_it(one) for one in lines(survey)], baseline_velocity_m_ns=VELOCITY_M_NS), survey.truth
    )
    assert figures["rmse_0.9"] < 3 and figures["inside"] > 0.9


def test_similarity_is_low_only_where_echoes_changed():
    first, second = lines(soil_survey(slip_m=0))[:2]
    samples = second.samples.copy()
    samples[60:90, 95:135] = lines(soil_survey(seed=1))[0].samples[60:90, 95:135]
    analysis = analyse([first, replace(second, samples=samples)], baseline_velocity_m_ns=VELOCITY_M_NS)
    arrays = analysis.stored["similarity", 1, "L1"].arrays
    image, inside = arrays["image"] * arrays["unit"], np.abs(arrays["position_m"] - 1.5) < 0.45
    assert image[inside].min() < 0.4 and image[~inside][:, arrays["depth_m"] < 1].min() > 0.8


@pytest.mark.parametrize(
    ("source", "settings", "with_gather", "error"),
    [
        ("gathers", {}, True, 0.05),
        ("diffractions", {}, False, 0.15),
        ("velocity", {"baseline_velocity_m_ns": VELOCITY_M_NS}, True, 1e-9),
        ("theta", {"baseline_theta": 0.12}, True, 0.02),
    ],
)
def test_the_depth_scale_comes_from_the_best_source_with_an_interval(source, settings, with_gather, error):
    row = analyse(soil_survey().sections[not with_gather : 2], **settings).rows("depth_scale")[5]
    assert row["source"] == source and row["velocity_m_ns"] == pytest.approx(VELOCITY_M_NS, rel=error)
    assert row["velocity_low_m_ns"] < VELOCITY_M_NS < row["velocity_high_m_ns"]


def test_without_any_velocity_the_rows_are_flagged_and_a_note_says_what_to_give():
    analysis = analyse([one for one in simple_survey(2)[0] if one.kind == "cop"])
    assert all("assumed_velocity" in flags for flags in analysis.column("time_shift", "flags"))
    assert "--baseline-velocity" in analysis.rows("depth_scale")[0]["note"]


def test_the_depth_scales_error_widens_the_interval_where_the_soil_has_wetted():
    def widths(percent):
        analysis = analyse(
            lines(soil_survey())[::4], baseline_velocity_m_ns=VELOCITY_M_NS, velocity_error_percent=percent
        )
        return [
            np.diff([at_depth(analysis, f"storage_change{end}_mm", 4, z)[30] for end in ENDS[1:]])[0]
            for z in (0.2, 0.9)
        ]

    (wetted, _), (wetted_unsure, below_unsure) = widths(0), widths(50)
    assert wetted_unsure > 1.3 * wetted and below_unsure < wetted_unsure


def test_a_gather_after_the_baselines_pass_gives_the_same_results(plain):
    gather, first, *rest = soil_survey().sections
    late = analyse([first, gather, *rest], **soil_survey().settings)
    for name in ("depth_m", "storage_change_mm"):
        assert late.column("time_shift", name) == pytest.approx(plain.column("time_shift", name), abs=0.01)


def test_a_pass_taken_again_supersedes_the_first(plain):
    sections = soil_survey().sections
    spoiled = replace(sections[3], samples=2 * sections[5].samples)
    again = analyse([*sections[:3], spoiled, *sections[3:]], **soil_survey().settings)
    assert again.every_row() == plain.every_row()


def test_cycles_before_the_baseline_get_no_values_and_later_ones_count_from_it(plain):
    analysis = analyse(lines(soil_survey()), baseline_cycles="2", baseline_velocity_m_ns=VELOCITY_M_NS)
    assert set(analysis.column("time_shift", "flags", 1)) == {"before_baseline"}
    assert at_depth(analysis, "storage_change_mm", 4)[30] == pytest.approx(20, abs=2.5)


def test_several_baseline_cycles_are_averaged():
    def noisy(one):
        noise = np.random.default_rng(one.cycle).normal(0, 25, one.samples.shape)
        return replace(one, samples=(one.samples + noise).astype(np.float32))

    first = lines(soil_survey())[0]
    passes = [noisy(replace(first, cycle=cycle)) for cycle in range(5)]
    one, four = (analyse(passes, baseline_cycles=cycles, baseline_theta=0.12) for cycles in ("0", "0-3"))
    assert four.column("pass_checks", "nrms", 4) < 0.87 * one.column("pass_checks", "nrms", 4)


def test_the_water_balance_and_the_probes_agree():
    survey = soil_survey(sprinkler=WettedPatch((-1, 4)))
    depth_m, items = np.array([0.05, 0.15, 0.25, 0.35]), []
    for one in survey.sections:
        theta = 0.12 + WettedPatch((-1, 4)).theta_change(one.cycle, np.array([1.5]), depth_m)[0]
        items += [
            Reading(one.time_s[0] - 1, f"P{z}", "theta", t, 1.5, 0, z) for z, t in zip(depth_m, theta, strict=True)
        ]
        items.append(one)
    analysis = analyse(items, **survey.settings)
    assert analysis.column("water_balance", "recovered", 4) == pytest.approx(1, abs=0.08)
    assert analysis.column("probe_comparison", "rmse", 4) < 0.015
    assert np.isfinite(analysis.column("probe_arrivals", "arrival_s")[0])
    short = analyse(survey.sections, **survey.settings | {"irrigation_mm_min": 0.1})
    assert all("more_than_applied" in flags for flags in short.column("time_shift", "flags", 4))


def test_on_a_slope_depths_are_vertical_and_water_is_per_level_area():
    def tilted(one):
        turn = np.array([[0.8, 0, -0.6], [0, 1, 0], [0, 0, 0]])
        return replace(one, tx_m=one.tx_m @ turn + [0, 0, 500], rx_m=one.rx_m @ turn + [0, 0, 500])

    passes = lines(soil_survey())[::4]
    level, sloping = (analyse(given, baseline_theta=0.12) for given in (passes, list(map(tilted, passes))))
    assert at_depth(sloping, "elevation_m", 4, 0.5)[30] == pytest.approx(500 - 0.6 * 1.5 - 0.5)
    for name, ratio in (("storage_change_mm", 1.25), ("time_shift_ns", 1)):
        assert at_depth(sloping, name, 4, 0.5)[30] == pytest.approx(ratio * at_depth(level, name, 4, 0.4)[30])


def test_a_grid_of_lines_gives_a_map_a_volume_and_every_figure():
    survey = soil_survey(lines=3, cycles=4)
    analysis = analyse(survey.sections, **survey.settings)
    x_m, gained_mm = (analysis.column("time_shift_maps", name, 3) for name in ("x_m", "storage_change_mm"))
    assert gained_mm[np.abs(x_m - 1.5) < 0.3] == pytest.approx(20, abs=3) and np.abs(gained_mm[x_m < 0.5]).max() < 1
    volume = analysis.stored["time_shift_volume", 3, ""].arrays
    assert volume["theta_change"][16, 5, [0, 6]] == pytest.approx([0.11, 0], abs=0.035)
    figures = dict(analysis.method.figures(analysis))
    assert {"maps", "depth_slices", "water_balance", "repeatability", "similarity_L3", "course_L1"} <= figures.keys()
    for name in (
        "maps",
        "depth_slices",
        "theta_change_L1",
        "storage_L1",
        "course_L1",
        "similarity_L1",
        "repeatability",
    ):
        figures[name].savefig(io.BytesIO(), dpi=20)


def test_a_first_lobe_that_is_the_ground_waves_widens_the_interval():
    sections, truth = simple_survey(12, air_wave=0)
    analysis = analyse(sections, relation="ferre", baseline_velocity_m_ns=0.12)
    assert all("time_zero_doubtful" in flags for flags in at_depth(analysis, "flags", 11, 0.6))
    assert at_depth(analysis, "storage_change_high_mm", 11, 0.6).mean() > truth["storage_change_mm"][11].mean()


def noise(one):
    return np.random.default_rng(one.cycle).normal(size=one.samples.shape).astype(np.float32)


ODDITIES = {
    "zeros": lambda one: replace(one, samples=0 * one.samples),
    "not numbers": lambda one: replace(one, samples=np.nan * one.samples),
    "noise": lambda one: replace(one, samples=noise(one)),
    "no echoes": lambda one: replace(
        one, samples=one.samples * (np.arange(one.samples.shape[1]) < 50) + 5 * noise(one)
    ),
    "three samples": lambda one: replace(one, samples=one.samples[:, :3]),
    "cut after the direct wave": lambda one: replace(one, samples=one.samples[:, :60]),
    "cut halfway": lambda one: replace(one, samples=one.samples[:, :110]),
    "one trace": lambda one: take_traces(one, [70]),
    "two traces": lambda one: take_traces(one, [3, 90]),
    "five traces": lambda one: take_traces(one, slice(70, 75)),
    "no traces": lambda one: take_traces(one, slice(0)),
    "a gap": lambda one: take_traces(one, np.r_[:60, 100:151]),
    "elsewhere": lambda one: replace(one, position_m=one.position_m + 50),
    "standing still": lambda one: replace(one, position_m=0 * one.position_m),
    "no separation": lambda one: replace(one, offset_m=0 * one.offset_m, rx_m=one.tx_m),
    "coarser": lambda one: replace(one, samples=one.samples[:, ::2], dt_ns=2 * one.dt_ns),
    "clipped": lambda one: replace(one, samples=one.samples.clip(-1500, 1500)),
}


@pytest.mark.parametrize("name", ODDITIES)
@pytest.mark.parametrize("cycles", [(0,), (4,), (0, 4)], ids=["baseline", "repeat", "both"])
def test_odd_passes_raise_nothing_and_give_no_confident_wrong_value(name, cycles):
    passes = [ODDITIES[name](one) if one.cycle in cycles else one for one in lines(soil_survey())[::4]]
    analysis = analyse(passes, restart=True, baseline_velocity_m_ns=VELOCITY_M_NS)
    rows = [row for row in analysis.rows("time_shift", 4) if row["depth_m"] == 0.9 and not row["flags"]]
    if name != "standing still" and analysis.rows("depth_scale", 0):
        for row in rows:
            true_mm = WettedPatch().theta_change(4, np.array([row["position_m"] % 50]), np.arange(900) / 1000).sum()
            assert row["storage_change_low_mm"] - 4 < true_mm < row["storage_change_high_mm"] + 4


@pytest.mark.parametrize("settings", [{"baseline_theta": 0.1, "baseline_velocity_m_ns": 0.1}, {"max_depth_m": 0.05}])
def test_settings_that_contradict_each_other_are_refused(settings):
    with pytest.raises(ValidationError, match=next(iter(settings))):
        SETTINGS(**settings)
