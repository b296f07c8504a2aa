"""What all field methods must do, and the reference sets' bars."""

import csv
import io
from dataclasses import replace

import numpy as np
import pytest

from hil_sim.scenes import SCENES
from survey_model.errors import InputError
from tests.support.field import Analysis, score_reference, take_traces

SMALL = {
    "time-shift": {"cycles": 5},
    "groundwave": {"cycles": 3, "lines": 1, "antennas": ((700, 0.2),)},
    "macropores": {"cycles": 3, "lines": 3, "step_m": 0.02},
    "lateral-flow": {"cycles": 5, "lines": 2},
    "borehole": {"cycles": 4},
    "waveguide": {"cycles": 2, "thickness_m": 0.08},
}


@pytest.fixture(scope="module", params=SMALL)
def case(request):
    return request.param, SCENES[request.param](**SMALL[request.param])


@pytest.fixture(scope="module")
def restarted(case):
    name, survey = case
    return Analysis(name, survey.sections, restart=True, **survey.settings)


def test_restarting_after_every_section_changes_nothing(case, restarted):
    name, survey = case
    whole = Analysis(name, survey.sections, **survey.settings)
    assert whole.rows(whole.method.tables[0].name)
    assert restarted.every_row() == whole.every_row()


def test_the_state_does_not_grow_with_the_cycles(case, restarted):
    a_cycle = sum(section.cycle == 0 for section in case[1].sections)
    assert restarted.state_sizes[-1] <= 1.02 * restarted.state_sizes[-1 - a_cycle]


def test_figures_are_drawn_from_the_results_with_labelled_axes(restarted):
    name, figure = list(restarted.method.figures(restarted))[-1]
    figure.savefig(io.BytesIO(), dpi=30)
    assert name.startswith(restarted.method.tables[0].name) or name == "water_balance"
    assert all(axes.get_ylabel() for axes in figure.axes)


@pytest.mark.parametrize("spoil", ["silent", "noise", "one trace", "few samples"])
def test_useless_traces_give_a_clear_error_or_no_number(case, spoil):
    name, survey = case

    def spoiled(section):
        noise = np.random.default_rng(section.cycle).normal(0, 100, section.samples.shape).astype(np.float32)
        samples = {"silent": 0 * noise, "noise": noise, "few samples": section.samples[:, :6]}
        return replace(section, samples=samples[spoil]) if spoil in samples else take_traces(section, slice(1))

    try:
        analysis = Analysis(name, [spoiled(each) for each in survey.sections if each.cycle < 2], **survey.settings)
    except InputError as error:
        assert "trace" in str(error) or "direct wave" in str(error)
    else:
        rows = analysis.rows(analysis.method.tables[0].name)
        assert all(row["flags"] for row in rows) or (name, spoil) == ("groundwave", "one trace")


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("groundwave", ("groundwave", "--relation", "topp")),
        ("pipes", ("macropores", "--permittivity", 20)),
        ("hillslope", ("lateral-flow", "--velocity", 0.0912)),
    ],
)
def test_every_figure_of_the_reference_set_holds(shared, tmp_path, name, command):
    scored = score_reference(shared, name, tmp_path, *command, "--no-figures")
    assert scored.returncode == 0, scored.stdout + scored.stderr
    assert not (tmp_path / "problems.csv").exists()
    if name == "hillslope":
        with (tmp_path / "lateral_flow_repeats.csv").open(encoding="utf-8", newline="") as file:
            dry = [row for row in csv.DictReader(file) if row["cycle"] == "1"]
        assert len(dry) == 9
        assert all(float(row["difference_after"]) <= 0.12 < float(row["difference_before"]) for row in dry)
