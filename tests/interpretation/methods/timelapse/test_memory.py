from dataclasses import replace

import numpy as np
import pytest

from interpretation.methods.timelapse import METHOD
from survey_model.packing import pack, unpack
from survey_model.section import Reading
from tests.support.tanks import altered, analyse, flagged, method_for, rows_of, simple_survey, stacked, timelapse

SETTINGS = {"reflector_depth_m": 0.6, "baseline_cycles": (0, 1), "irrigation_mm_min": 3.56}


@pytest.fixture(scope="module")
def sections():
    return simple_survey(air_wave=0.1)[0]


def packed(results):
    return [pack([one.table, one.cycle, one.profile, one.columns, one.arrays]) for one in results]


@pytest.mark.parametrize("profile_first", [False, True])
def test_stopping_and_restoring_at_every_profile_changes_nothing(sections, profile_first):
    order = sorted(sections, key=lambda one: (one.cycle, (one.kind == "cop") != profile_first))
    order = [*order[:16], order[14], order[15], *order[16:]]
    steady, state = method_for(order, **SETTINGS), None
    for section in order:
        resumed = method_for(order, **SETTINGS)
        if state:
            resumed.restore(unpack(state))
        assert packed(resumed.feed(section)) == packed(steady.feed(section))
        state = pack(resumed.state())


def test_restoring_keeps_a_grids_maps_and_probes(sections):
    def beside(section):
        return replace(
            section,
            profile="beside",
            tx_m=section.tx_m + np.array([0.5, 0, 0]),
            rx_m=section.rx_m + np.array([0.5, 0, 0]),
        )

    order = [one for line in sections[:10] if line.kind == "cop" for one in (line, beside(line))]
    steady, resumed, tables = method_for(order, **SETTINGS), method_for(order, **SETTINGS), set()
    for section in order:
        reading = Reading(section.time_s[0], "probe", "theta", 0.1 + 0.03 * section.cycle, 2.0, 2.0, 0.1)
        results = steady.observe(reading) + steady.feed(section)
        assert packed(resumed.observe(reading) + resumed.feed(section)) == packed(results)
        state, resumed = pack(resumed.state()), method_for(order, **SETTINGS)
        resumed.restore(unpack(state))
        tables |= {result.table for result in results}
    assert tables >= {"maps", "volume", "probe_arrivals"}


def test_the_state_is_small_and_stops_growing():
    sections = simple_survey(30)[0]
    method, sizes = method_for(sections, **SETTINGS), []
    for section in sections:
        method.feed(section)
        sizes.append(len(pack(method.state())))
    assert max(sizes) < 300_000 and max(sizes[30:]) < 1.05 * max(sizes[:30])


def test_a_pass_taken_again_supersedes_the_first(sections):
    spoiled = altered(sections, lambda one: np.roll(one.samples, 17, axis=1))
    redone = [*sections[:1], spoiled[1], *sections[1:13], spoiled[13], *sections[13:]]
    assert packed(analyse(redone, **SETTINGS)["timelapse"]) == packed(analyse(sections, **SETTINGS)["timelapse"])


def test_a_late_pass_of_an_earlier_cycle_gets_its_rows(sections):
    late = [*sections[:11], *sections[12:18], sections[11], *sections[18:]]
    assert timelapse(late)["theta_bulk"] == pytest.approx(timelapse(sections)["theta_bulk"], abs=0.004)


def test_results_have_the_declared_columns(sections):
    declared = {table.name: set(table.columns) for table in METHOD.tables}
    for name, results in analyse(sections, **SETTINGS).items():
        for result in results:
            assert set(result.columns) == declared[name]
            assert len({len(column) for column in result.columns.values()}) <= 1


def test_every_theta_and_depth_lies_inside_its_interval(sections):
    tables, checked = analyse(sections, **SETTINGS), set()
    for name in ("timelapse", "gathers", "baseline", "layers"):
        table = stacked(tables[name])
        for low in (column for column in table if "_low" in column):
            value, high = table[low.replace("_low", "")], table[low.replace("_low", "_high")]
            known = np.isfinite(value)
            assert ((table[low] <= value + 1e-12) & (value <= high + 1e-12))[known].all(), low
            checked |= {low} if known.any() else set()
    assert len(checked) == 11


def noise(section):
    return np.random.default_rng(section.cycle).normal(size=section.samples.shape).astype(np.float32)


ODDITIES = {
    "zeros": lambda one: replace(one, samples=0 * one.samples),
    "not numbers": lambda one: replace(one, samples=np.nan * one.samples),
    "noise": lambda one: replace(one, samples=noise(one)),
    "three samples": lambda one: replace(one, samples=one.samples[:, :3]),
    "cut before the echo": lambda one: replace(one, samples=one.samples[:, :90]),
    "cut after the pulse began": lambda one: replace(one, samples=one.samples[:, 38:]),
    "one trace": lambda one: rows_of(one, [20]),
    "two traces": lambda one: rows_of(one, [3, 40]),
    "five traces": lambda one: rows_of(one, slice(5)),
    "no traces": lambda one: rows_of(one, slice(0)),
    "elsewhere": lambda one: replace(one, position_m=one.position_m + 5),
    "standing still": lambda one: replace(one, position_m=0 * one.position_m),
    "no separation": lambda one: replace(one, offset_m=0 * one.offset_m, rx_m=one.tx_m),
    "coarser": lambda one: replace(one, samples=one.samples[:, ::3], dt_ns=3 * one.dt_ns),
    "clipped": lambda one: replace(one, samples=one.samples.clip(-2, 2)),
    "a borehole": lambda one: replace(one, kind="zop"),
}


@pytest.mark.parametrize("name", ODDITIES)
@pytest.mark.parametrize("cycles", [(0,), (4,), range(7)], ids=["first", "later", "all"])
def test_odd_sections_raise_nothing_and_give_no_confident_wrong_theta(sections, name, cycles):
    odd = [ODDITIES[name](one) if one.cycle in cycles else one for one in sections[:14]]
    for result in analyse(odd, reflector_depth_m=0.6)["timelapse"]:
        theta, sure = result.columns["theta_bulk"], ~flagged(result.columns["flags"])
        true = 0.109 + max(result.cycle - 1.85, 0) * 3.56 / 600
        assert np.abs(theta - true)[sure].max(initial=0) < 0.02
