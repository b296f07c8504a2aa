"""Real files that once gave a confident wrong number, or none."""

import json
from dataclasses import replace

import numpy as np
import pytest

from geophysics.time_zero.air_wave import align_on_air_wave
from storage.formats.index.draft import draft_index
from storage.formats.index.index_file import load_section, read_index, write_index
from storage.formats.radar.first_offset import nearest_offset_m
from storage.formats.radar.reader import read_radargram
from tests.support.cli import wetfront
from tests.support.field import Analysis
from tests.support.radar_files import SAMPLES, dt1


def sections(folder):
    return [load_section(row) for row in read_index(folder / "index.csv")]


def test_velocity_and_index_agree_on_a_first_offset_and_a_fading_ground_wave_is_found(shared, tmp_path):
    folder = shared / "field/dt1/rgpr-frenke"
    report = json.loads(wetfront("velocity", folder / "CMP.DT1", "--json").stdout)
    indexed = wetfront("index", folder, "--out", tmp_path / "index.csv")
    assert report["first_offset_m"] == read_index(tmp_path / "index.csv")[0].offset_m == 1
    assert "--first-offset" in report["notes"][0] and "--first-offset" in indexed.stderr
    assert report["time_zero_ns"] == pytest.approx(48, abs=3)
    assert report["ground_error_m_ns"] < 0.01
    assert report["ground_m_ns"] == pytest.approx(0.065, abs=2 * report["ground_error_m_ns"])


def test_a_first_position_that_fits_the_first_arrival_is_the_offset(shared):
    gather = read_radargram(shared / "field/dt1/gprpy-warr/XLINE00.DT1")
    assert nearest_offset_m(gather)[0] == pytest.approx(0.6)
    assert nearest_offset_m(replace(gather, start_m=0.75)) == (0.75, "")
    assert nearest_offset_m(replace(gather, start_m=30, separation_m=None))[0] is None


def test_one_clipped_antenna_has_a_steady_pulse(shared):
    files = map(read_radargram, sorted((shared / "field/dt1/rgpr-flagogna").glob("*.DT1")))
    periods_ns = [align_on_air_wave(one.samples, one.dt_ns).period_ns for one in files]
    assert len(periods_ns) == 4 and max(periods_ns) < 1.15 * min(periods_ns)


def test_a_row_of_shallow_bars_is_found_or_else_noted(shared):
    slab = sections(shared / "field/dzt/charisma-rebar")
    position_m = Analysis("macropores", slab, permittivity=7).column("macropores", "position_m")
    assert len(position_m) in (13, 14) and np.diff(position_m) == pytest.approx(0.2, abs=0.015)
    deeper = Analysis("macropores", slab, permittivity=7, least_depth_m=0.07)
    assert not deeper.rows("macropores") and "--least-depth" in deeper.rows("macropores_lines")[0]["note"]


def test_old_echoes_that_are_merely_delayed_are_no_flow_path(shared):
    analysis = Analysis("lateral-flow", sections(shared / "reference/wetter-topsoil"), velocity_m_ns=0.14)
    wet = analysis.rows("lateral_flow_repeats")[-1]
    assert analysis.rows("lateral_flow") == []
    assert wet["difference_after"] < 0.1 and wet["most_delay_ns"] == pytest.approx(0.28, abs=0.1)


def test_a_first_break_is_flagged_only_if_its_own_lobe_is_clipped(tmp_path):
    time = (np.arange(300) - 60) / 8
    pulse = (1 - 2 * time**2) * np.exp(-(time**2))
    noise = np.random.default_rng(0).normal(0, 5, (6, 300))
    for name, first, expected in (("late", 8000, 0), ("early", 200_000, 6)):
        samples = (first * pulse + 200_000 * np.roll(pulse, 120) + noise).clip(-32000, 32000).astype(np.int16)
        assert wetfront("pick", dt1(tmp_path / f"{name}.DT1", samples)).stdout.count("clipped") == expected


@pytest.mark.parametrize(
    ("names", "expected"), [(["L1"], [0, 1, 0, 1]), (["A", "B"], [0, 1, 0, 1]), ("ABCD", [0, 1, 0, 1])]
)
def test_zigzag_reverses_every_second_line_or_pass_of_one_line(tmp_path, names, expected):
    for number in range(4):
        dt1(tmp_path / f"F{number}.DT1", SAMPLES)
    write_index(tmp_path / "index.csv", draft_index(tmp_path, lines=list(names), zigzag=True).rows)
    assert [row.x0_m > row.x1_m for row in read_index(tmp_path / "index.csv")] == expected


def test_zigzag_says_when_it_reversed_nothing(tmp_path):
    dt1(tmp_path / "F0.DT1", SAMPLES)
    assert "--zigzag reversed nothing" in wetfront("index", tmp_path, "--lines", 1, "--zigzag").stderr
