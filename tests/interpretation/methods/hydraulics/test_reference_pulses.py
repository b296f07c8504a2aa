import pytest

from tests.support.field import score_reference


@pytest.fixture(scope="module")
def scored(shared, tmp_path_factory):
    out, flow = tmp_path_factory.mktemp("pulses"), shared / "reference/pulses/flow.csv"
    options = ("--reflector-depth", 0.55, "--relation", "ferre", "--flow", flow, "--irrigated-area", "1,1,3,3")
    return out, score_reference(shared, "pulses", out, "hydraulics", *options, "--floor", "seepage")


def test_every_figure_of_the_scorer_holds(scored):
    _, done = scored
    assert done.returncode == 0 and "all figures hold" in done.stdout, done.stdout


def test_its_figures_are_drawn_with_those_of_timelapse(scored):
    names = {path.stem for path in scored[0].glob("*.png")}
    assert {
        f"{stem}_COP" for stem in ("forecast", "hydraulic_parameters", "hydraulic_curves", "modelled_theta")
    } < names
