from pathlib import Path

import numpy as np
import pytest

from hil_sim.scenes.layered import waveguide_survey
from survey_model.errors import InputError
from tests.support.field import Analysis, make_section

GUIDE = ("layer_permittivity", "lower_permittivity", "thickness_m")


def layer(sections, **settings):
    (row,) = Analysis("waveguide", sections, **settings).rows("waveguide")
    return row


def test_a_layer_comes_back_from_a_gather_that_gprmax_made():
    """benchmarks/waveguide_gprmax.py holds the model, and remakes the file."""
    with np.load(Path(__file__).parents[2] / "data" / "gprmax_waveguide.npz") as made:
        row = layer([make_section("warr", made["samples"], float(made["dt_ns"]), made["offset_m"])])
    assert [row[name] for name in GUIDE] == pytest.approx([12, 3.3, 0.21], rel=0.1)
    assert [row["cutoff_mhz"], row["next_cutoff_mhz"]] == pytest.approx([37, 279], rel=0.1)
    assert (row["layer_theta"], row["flags"]) == (pytest.approx(0.227, abs=0.015), "")


@pytest.mark.parametrize(("guide", "mhz", "spread_m"), [((25, 9, 0.9), 100, 12), ((16, 5, 0.05), 900, 1.5)])
def test_thick_and_thin_layers_come_back_with_their_modes(guide, mhz, spread_m):
    survey = waveguide_survey(1, antenna_mhz=mhz, spread_m=spread_m, **dict(zip(GUIDE, guide, strict=True)))
    analysis = Analysis("waveguide", survey.sections)
    (row,) = analysis.rows("waveguide")
    assert [row[name] for name in GUIDE] == pytest.approx(guide, rel=0.04)
    assert row["thickness_low_m"] <= row["thickness_m"] <= row["thickness_high_m"]
    assert {0, 1} <= set(analysis.column("waveguide_curve", "mode"))


def test_a_diffractions_limb_is_read_as_a_two_way_path():
    (gather,) = waveguide_survey(1).sections
    line = make_section("cop", gather.samples[::-1], gather.dt_ns, 0.3, 2.5 - gather.offset_m[::-1] / 2)
    row = layer([line], apex_m=2.5)
    assert [row[name] for name in GUIDE] == pytest.approx([12, 4, 0.16], rel=0.05)
    with pytest.raises(InputError, match="--apex"):
        layer([line])


@pytest.mark.parametrize(("upper", "lower"), [(9, 9), (6, 16)])
def test_ground_without_a_waveguide_gives_no_layer(upper, lower):
    row = layer(waveguide_survey(1, layer_permittivity=upper, lower_permittivity=lower).sections)
    assert row["thickness_m"] is None
    assert row["flags"]
