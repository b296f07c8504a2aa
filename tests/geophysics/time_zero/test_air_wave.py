import numpy as np
import pytest

from geophysics.signal.filters import shift
from geophysics.time_zero.air_wave import align_on_air_wave
from hil_sim.scenes.waves import Pulse, SoilLayer, over_layers


@pytest.mark.parametrize(("mhz", "permittivity", "polarity"), [(900, 20, 1), (500, 6, -1), (1400, 10, 1)])
def test_time_zero_follows_drift_between_samples(mhz, permittivity, polarity):
    pulse, random = Pulse(mhz, 80 / mhz, 120, 0.002), np.random.default_rng(0)
    trace = polarity * over_layers(pulse, [SoilLayer(permittivity)], np.array([0.14]))
    drift = np.linspace(0, 9, 40) + random.normal(0, 0.4, 40)
    traces = shift(np.tile(trace / np.abs(trace).max(), (40, 1)), drift) + random.normal(0.3, 0.004, (40, 120))
    line = align_on_air_wave(traces, pulse.dt_ns)
    assert line.period_ns * mhz / 1000 == pytest.approx(1.05, abs=0.1)
    zero_ns = line.lobe_ns - line.period_ns + line.time_zero_ns(0.14)
    assert np.std(zero_ns / pulse.dt_ns - drift) < 0.05
    assert zero_ns == pytest.approx(pulse.delay_ns + drift * pulse.dt_ns, abs=0.08 * line.period_ns)


@pytest.mark.parametrize("size", [0, 1])
def test_silence_and_noise_have_no_air_wave(size):
    assert align_on_air_wave(size * np.random.default_rng(0).normal(size=(30, 200)), 0.1) is None
