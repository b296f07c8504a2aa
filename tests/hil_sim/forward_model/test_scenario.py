from pathlib import Path

import numpy as np
import pytest

from hil_sim.forward_model.scenario import load_scenario
from hil_sim.forward_model.soil import soil_grid, sprinkler_fluxes
from survey_model.errors import InputError

EXAMPLES = Path(__file__).resolve().parents[3] / "examples" / "scenarios"


@pytest.mark.parametrize("name", ["tank", "uneven", "lens", "drainage"])
def test_each_example_waters_the_middle_of_the_tank(name):
    flux_m_s = sprinkler_fluxes(load_scenario(EXAMPLES / f"{name}.toml")).sum(axis=0)
    assert np.flatnonzero(flux_m_s > 1e-12)[[0, -1]].tolist() == [62, 137]


def test_a_lens_is_an_ellipse_of_its_own_soil():
    in_lens = soil_grid(load_scenario(EXAMPLES / "lens.toml")).n == 2
    assert in_lens.sum() * 0.02 * 0.005 == pytest.approx(np.pi * 0.25 * 0.04, rel=0.03)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = (EXAMPLES / "uneven.toml").read_text(encoding="utf-8")
    (tmp_path / "saved.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_scenario(tmp_path / "saved.toml") == load_scenario(EXAMPLES / "uneven.toml")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[soil]\nks = 4.6", "soil.ks: unknown setting"),
        ("[soil]\nn = 1", "soil.n"),
        ("[soil]\ntheta_r = 0.4", "theta_s must be"),
        ("[soil]\ntheta_r = 0,06", "decimal point"),
        ("[domain]\ncell_width_m = 0.0001", "use larger cells"),
        ("[domain]\nto_m = -1", "one cell wide"),
        ("[[sprinklers]]\nflux_mm_min = nan", "finite"),
        ("[[sprinklers]]\nflux_mm_min = 1\nfrom_m = 5", "sprinklers.0 lies outside"),
        ("[[sprinklers]]\nflux_mm_min = 1\nend_s = -5", "start_s less than end_s"),
        ("[[bodies]]\nsoil = {}\ntop_m = 0.7\nbottom_m = 0.8", "bodies.0 lies outside"),
        ("[[bodies]]\nsoil = {}\ntop_m = 0.2\nbottom_m = 0.201", "bodies.0 is smaller than a cell"),
        ("# nothing yet", "empty"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_file_and_cause(tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=f"bad.toml: .*{cause}"):
        load_scenario(tmp_path / "bad.toml")
