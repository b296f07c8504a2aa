"""Seeded gathers over all sorts of ground, with their truth."""

from types import SimpleNamespace

import numpy as np

from geophysics.signal.filters import analytic
from survey_model.base import C_M_NS
from tests.support.pulses import radargram


def random_gather(seed):
    """Any frequency and soil; the air wave may be absent, and the ground wave may fade within a third of the spread."""
    rng = np.random.default_rng(seed)
    period_ns, speed = 1000 / rng.choice([50, 100, 250, 500, 1000]), rng.uniform(0.055, 0.17)
    wavelength_m, count = speed * period_ns, int(rng.integers(25, 90))
    offset_m = wavelength_m * (rng.uniform(0.5, 2) + np.linspace(0, rng.uniform(6, 20), count))
    dt_ns, zero_ns = period_ns / rng.uniform(8, 25), period_ns * rng.uniform(1.5, 4)
    spread = offset_m / offset_m[0]
    fade = np.exp(-(offset_m - offset_m[0]) / (np.ptp(offset_m) * rng.choice([0.15, 0.5, 3])))
    air = rng.choice([0, 0.2, 1.0])
    events = [(offset_m / C_M_NS, air / spread**1.5), (offset_m / speed, fade / spread**1.5)]
    layers = [(t0, speed * rng.uniform(0.85, 1.0)) for t0 in period_ns * (rng.uniform(2.5, 5) + np.array([0, 4, 9]))]
    for t0_ns, rms in layers:
        time_ns = np.hypot(t0_ns, offset_m / rms)
        events.append((time_ns, rng.uniform(0.04, 0.2) * t0_ns / time_ns))
    shape = {"dt_ns": dt_ns, "samples": int(32 * period_ns / dt_ns), "period_ns": period_ns}
    traces = sum(
        (analytic(radargram([(zero_ns + time_ns, size)], **shape)) * np.exp(1j * rng.uniform(0, 6.3))).real
        for time_ns, size in events
    )
    traces[rng.random(count) < 0.05] = 0
    traces += rng.normal(0, rng.choice([0.001, 0.004, 0.01]), traces.shape) + rng.normal(0, 0.1, (count, 1))
    truth = {"speed": speed, "air": air > 0, "zero_ns": zero_ns, "layers": layers, "period_ns": period_ns}
    return SimpleNamespace(samples=traces.astype(np.float32), dt_ns=dt_ns, offset_m=offset_m, **truth)
