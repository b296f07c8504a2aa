import numpy as np
import pytest

from hil_sim.scenes import SCENES, write_scene
from hil_sim.scenes.waves import Cylinder, HalfSpace, Pulse, SoilLayer
from interpretation.method import find_method
from storage.formats.index.index_file import load_section, read_index
from survey_model.errors import InputError


@pytest.mark.parametrize("name", SCENES)
def test_a_written_scene_reads_back_as_it_was_made(name, tmp_path):
    scene = write_scene(name, tmp_path, cycles=1, seed=3)
    find_method(scene.method).Settings.model_validate(scene.settings)
    assert scene.truth.read_text(encoding="utf-8").startswith("profile,cycle")
    for made, row in zip(SCENES[name](cycles=1, seed=3).sections, read_index(scene.index), strict=True):
        read = load_section(row)
        assert np.array_equal(read.samples, made.samples)
        assert np.hstack([read.tx_m, read.rx_m]) == pytest.approx(np.hstack([made.tx_m, made.rx_m]), abs=1e-3)


def test_an_unknown_scene_names_the_known_ones(tmp_path):
    with pytest.raises(InputError, match="choose from time-shift, groundwave"):
        write_scene("moon", tmp_path)


def test_a_small_faint_cylinder_matches_the_born_approximation():
    space = HalfSpace(Pulse(600, 0.12, 120), SoilLayer(9, 0), 0.14, 0.6, 0.4)
    excess = np.zeros((len(space.depth_m), len(space.x_m)))
    excess[8, 30] = 0.1 * np.pi * 0.002**2 / space.cell_m**2
    exact = space.cylinder(Cylinder(space.x_m[30], space.depth_m[8], 0.002, 9.1))
    assert np.abs(space.clutter(excess) - exact).max() < 0.03 * np.abs(exact).max()
