"""Each mishap is found, named on its own pass, and undone."""

from dataclasses import replace

import numpy as np
import pytest

from geophysics.signal.filters import shift
from hil_sim.grounds.tank import Tank, TankSpec
from interpretation.passes.checker import PassChecker
from interpretation.trace_faults import faults_of
from storage.formats.index.index_file import load_section, read_index
from survey_model.section import Section
from tests.support.field import take_traces
from tests.support.tanks import draw_tank, simple_survey, survey_of
from tests.support.time_shift import changed, soil_survey


def lines(sections):
    return [one for one in sections if one.kind == "cop"]


def check(sections, **options):
    checker, (first, *rest) = PassChecker(**options), lines(sections)
    return [checker.start(first, faults_of(first)), *(checker.check(one, faults_of(one)) for one in rest)]


def mishaps(sections):
    """The scene's time zero jumps at random, so that one is left out."""
    return [set(one.flags) - {"time_zero_jump"} for one in check(sections)]


def slipped(samples):
    rows = np.arange(len(samples))
    return samples[np.rint(rows + 4 * np.sin(np.pi * rows / rows[-1])).astype(int)]


@pytest.mark.parametrize("cycle", [1, 3], ids=["dry", "wet"])
@pytest.mark.parametrize(
    ("flag", "change"),
    [
        ("reversed_polarity", np.negative),
        ("reversed_direction", np.flipud),
        ("gain_jump", lambda samples: 0.4 * samples),
        ("wheel_slip", slipped),
    ],
)
def test_a_mishap_is_named_on_its_own_pass_and_undone(flag, change, cycle):
    sound = soil_survey(slip_m=0).sections
    spoiled = changed(sound, cycle, change)
    assert mishaps(spoiled) == [{flag} if one == cycle else set() for one in range(5)]
    late = np.s_[:, 70:]
    corrected, true = check(spoiled)[cycle].section.samples[late], lines(sound)[cycle].samples[late]
    assert np.std(corrected - true) < 0.3 * np.std(true)


def test_a_sound_pass_comes_back_untouched():
    sections = lines(soil_survey(slip_m=0).sections)
    assert all(one.section is given for one, given in zip(check(sections), sections, strict=True))


def test_a_jump_in_time_zero_is_measured_and_the_return_is_no_mishap():
    first = lines(soil_survey().sections)[0]
    passes = [replace(first, cycle=n, samples=shift(first.samples, 5.5 * (n == 2))) for n in range(4)]
    checked = check(passes)
    assert [one.flags for one in checked] == [(), (), ("time_zero_jump",), ()]
    assert checked[2].figures["time_zero_shift_ns"] == pytest.approx(5.5 * first.dt_ns, abs=0.02)


def test_a_lasting_change_of_gain_is_reported_once_and_corrected_from_then_on():
    sound = soil_survey(slip_m=0).sections
    spoiled = [replace(one, samples=2.5 * one.samples) if one.cycle >= 2 else one for one in sound]
    assert mishaps(spoiled) == [set(), set(), {"gain_jump"}, set(), set()]
    assert check(spoiled)[4].section.samples.std() == pytest.approx(lines(sound)[4].samples.std(), rel=0.1)


def test_another_line_is_refused_and_leaves_later_passes_as_they_were():
    sound, other = soil_survey().sections, lines(soil_survey(seed=1).sections)[2]
    spoiled = check(changed(sound, 2, lambda _: other.samples))
    without = check([one for one in sound if one.cycle != 2])
    assert [one.refused for one in spoiled] == [False, False, True, False, False]
    assert "Pull the line again" in spoiled[2].result().columns["note"][0]
    assert [one.figures for one in spoiled[3:]] == [one.figures for one in without[2:]]


def test_half_a_line_is_still_the_same_line():
    first, second = lines(soil_survey().sections)[:2]
    checked = check([first, take_traces(second, slice(80))])[1]
    assert not checked.refused and checked.standard.covered.mean() == pytest.approx(0.53, abs=0.03)


def test_a_wheel_that_counts_short_all_the_way_is_corrected():
    first, second = lines(soil_survey(slip_m=0).sections)[:2]
    checked = check([first, replace(second, position_m=0.92 * second.position_m)])[1]
    assert "wheel_slip" in checked.flags and checked.figures["slip_m"] == pytest.approx(0.24, abs=0.02)
    assert checked.figures["nrms"] < 0.2


def test_a_pass_whose_coordinates_run_the_other_way_is_no_mishap():
    first, second = lines(soil_survey(slip_m=0).sections)[:2]
    back = replace(second, samples=second.samples[::-1], tx_m=second.tx_m[::-1], rx_m=second.rx_m[::-1])
    checked = check([first, back])[1]
    assert "reversed_direction" not in checked.flags and (checked.section.samples == second.samples).all()


def test_nothing_is_corrected_when_the_checks_are_off():
    spoiled = changed(soil_survey().sections, 1, np.flipud)
    checked = check(spoiled, enabled=False)[1]
    assert checked.flags == () and checked.section is lines(spoiled)[1]


def test_the_real_repeats_have_each_mishap_on_its_own_pass(shared):
    sections = [load_section(row) for row in read_index(shared / "reference/repeats/index.csv")]
    assert [";".join(one.flags) for one in check(sections)] == [
        *("ringing", "", "reversed_direction", "not_same_line", "wheel_slip"),
        *("reversed_polarity", "time_zero_jump;gain_jump", ""),
    ]


@pytest.mark.parametrize("name", ["tank", "rough-tank"])
def test_a_front_in_a_full_wave_tank_is_no_mishap(shared, name):
    sections = [load_section(row) for row in read_index(shared / "reference" / name / "index.csv") if row.kind == "cop"]
    assert not any(one.flags for one in check(sections[:20]))


def test_a_pass_over_level_beds_is_turned_round_by_its_uneven_wetting(shared):
    sections = lines(load_section(row) for row in read_index(shared / "reference" / "tank" / "index.csv"))[:14]
    backwards = replace(sections[-1], samples=sections[-1].samples[::-1].copy())
    assert check([*sections[:-1], backwards])[-1].flags == ("reversed_direction",)


def test_wet_ground_that_cancels_the_first_lobe_is_no_reversal():
    surveys = [simple_survey(air_wave=0.1)[0], *(survey_of(draw_tank(seed))[0] for seed in (3, 31))]
    assert not any(one.flags for sections in surveys for one in check(sections))


def test_a_long_line_is_judged_from_a_sample_of_its_positions():
    def lengthened(section):
        count = len(section.samples)
        long = take_traces(section, np.arange(1600) % count)
        return replace(long, position_m=np.arange(1600) * np.ptp(section.position_m) / (count - 1))

    first, second = map(lengthened, lines(soil_survey(slip_m=0).sections)[:2])
    _, sound = check([first, second])
    _, spoiled = check([first, replace(second, samples=-0.4 * second.samples)])
    assert spoiled.standard.stride > 1
    assert set(spoiled.flags) - set(sound.flags) == {"reversed_polarity", "gain_jump"}
    assert spoiled.figures["nrms"] == pytest.approx(sound.figures["nrms"], abs=0.01) and sound.figures["nrms"] < 0.6


def test_a_ground_wave_that_a_thin_wet_layer_amplifies_is_no_jump_of_time_zero():
    tank, along_m, sections = Tank(TankSpec(), 0), np.linspace(0, 1, 404), []
    tank.irrigate(True, 60)
    tx_m, rx_m = (np.column_stack([2 + 0 * along_m, 1.5 + along_m + side, 0 * along_m]) for side in (-0.08, 0.08))
    for cycle in (0, 15, 16):
        time_s = 14 * cycle + 10.5 + 2.45 * along_m
        samples = tank.traces(tx_m, rx_m, time_s, 25 / 512, 512, 2, 4)
        where = along_m, 0.16 + 0 * along_m, tx_m, rx_m, time_s, np.zeros(404, np.uint8)
        sections.append(Section("COP", "cop", cycle, samples, 25 / 512, *where, 1000))
    checked = check(sections)[-1]
    assert checked.figures["time_zero_shift_ns"] > 1.5 and checked.lobe_error_periods > 1 and not checked.flags
