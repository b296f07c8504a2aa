import numpy as np
import pytest

from hil_sim.grounds import ReplaySpec, make_ground
from storage.formats.index.index_file import load_section, read_index
from survey_model.errors import InputError


def answer(ground, section, tx_m, rx_m, samples=None):
    return ground.traces(tx_m, rx_m, section.time_s, section.dt_ns, samples or section.samples.shape[1], 2.0, 4)


@pytest.mark.parametrize(
    ("folder", "row", "elsewhere_m"),
    [("reference/tank", 7, (0.3, 0, 0)), ("reference/tank", 5, (0.3, 0.7, 0)), ("field/dt1/gprpy-warr", 0, (5, 5, 0))],
)
def test_antennas_near_each_station_get_its_recorded_trace(shared, folder, row, elsewhere_m):
    index = shared / folder / "index.csv"
    section = load_section(read_index(index)[row])
    ground = make_ground(ReplaySpec(index=index), 0.0)
    ground.select(row)
    astray_m = np.random.default_rng(0).uniform(-0.004, 0.004, section.tx_m.shape)
    traces = answer(ground, section, section.tx_m + elsewhere_m, section.rx_m + elsewhere_m + astray_m)
    assert traces.dtype == np.float32
    assert np.array_equal(traces, section.samples)


def test_a_replay_holds_its_end_trace_pads_a_longer_window_and_refuses_a_missing_row(shared):
    index = shared / "reference/tank/index.csv"
    section = load_section(read_index(index)[3])
    ground = make_ground(ReplaySpec(index=index), 0.0)
    ground.select(3)
    traces = answer(ground, section, section.tx_m + 9, section.rx_m + 9, samples=260)
    assert np.all(traces[:, :250] == section.samples[-1]) and not traces[:, 250:].any()
    with pytest.raises(InputError, match="no row 9999"):
        ground.select(9999)
