"""A simulated survey in memory, and the radar that records it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geophysics.signal.filters import shift
from survey_model.base import Floats
from survey_model.section import ProfileKind, Section

START_S = 1_717_232_400.0
"""2024-06-01, 09:00 UTC."""
_PEAK = 12_000.0


@dataclass(frozen=True)
class SyntheticSurvey:
    sections: list[Section] = field(default_factory=list)
    truth: list[dict[str, Any]] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    """What a user would tell the method."""


@dataclass
class Recorder:
    """Adds trigger delay, drift, jitter, wow and noise. The first section's peak sets the gain for all."""

    antenna_mhz: float
    dt_ns: float
    random: np.random.Generator
    noise: float = 0.002
    """As a share of that peak."""
    drift_periods: float = 0.1
    """Along one line."""
    delay_ns: float = 0.0
    _gain: float = 0.0

    def retrigger(self) -> None:
        """Change the trigger's delay, as switching the radar off and on does."""
        self.delay_ns = self.random.uniform(0, 400 / self.antenna_mhz)

    def record(
        self,
        profile: str,
        kind: ProfileKind,
        cycle: int,
        time_s: float,
        field: Floats,
        midpoint_m: Floats,
        across_m: ArrayLike,
    ) -> Section:
        """Record traces at these (x, y, z), with the antennas `across_m` apart along Y. In a VRP, z is the receiver's."""
        count, length = field.shape
        period_ns = 1000 / self.antenna_mhz
        self._gain = self._gain or _PEAK / float(np.abs(field).max())
        drift = self.drift_periods * np.linspace(0, 1, count) + self.random.normal(0, 0.004, count)
        age = np.arange(length) * self.dt_ns / (8 * period_ns)
        samples = shift(field * self._gain, (self.delay_ns + drift * period_ns) / self.dt_ns)
        samples += _PEAK * (0.01 * age * np.exp(1 - age) + self.random.normal(0, self.noise, samples.shape))
        across = np.broadcast_to(np.asarray(across_m, float), count)
        half_m = np.outer(across, (0, 0.5, 0))
        tx_m, rx_m = midpoint_m - half_m, midpoint_m + half_m
        if kind == "vrp":
            tx_m[:, 2] = 0
        gather = kind in ("cmp", "warr")
        return Section(
            profile,
            kind,
            cycle,
            samples.round().clip(-32767, 32767).astype(np.float32),
            self.dt_ns,
            (across - across[0] if gather else np.linalg.norm(midpoint_m - midpoint_m[0], axis=1)).round(9),
            np.linalg.norm(rx_m - tx_m, axis=1),
            tx_m,
            rx_m,
            np.full(count, START_S + time_s),
            np.zeros(count, np.uint16),
            self.antenna_mhz,
        )


def places(x_m: ArrayLike, y_m: ArrayLike, z_m: ArrayLike = 0.0) -> Floats:
    return np.column_stack(np.broadcast_arrays(x_m, y_m, z_m)).astype(float)
