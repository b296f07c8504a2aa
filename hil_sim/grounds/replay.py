"""A ground that returns recorded traces."""

from pathlib import Path
from typing import Literal

import numpy as np

from hil_sim.grounds.ground import Ground
from storage.formats.index.index_file import load_section, read_index
from survey_model.base import Array, Floats, Model
from survey_model.errors import InputError


class ReplaySpec(Model):
    kind: Literal["replay"] = "replay"
    index: Path


class ReplayGround(Ground):
    """Holds one file of the index at a time, at first that of row 0."""

    def __init__(self, spec: ReplaySpec) -> None:
        self._rows = read_index(spec.index)
        self.select(0)

    def select(self, row: int) -> None:
        if not 0 <= row < len(self._rows):
            raise InputError(f"the index has rows 0 to {len(self._rows) - 1}, and no row {row}")
        self._section = load_section(self._rows[row])

    def traces(
        self, tx_m: Floats, rx_m: Floats, time_s: Floats, dt_ns: float, samples: int, lead_ns: float, stacks: int
    ) -> Floats:
        """Return the nearest recorded traces, cut or padded with zeros to `samples`, and never resampled."""
        section = self._section
        if section.kind in ("cmp", "warr"):
            nearest = _nearest(section.offset_m, np.linalg.norm((rx_m - tx_m)[:, :2], axis=1))
        else:
            recorded_m = section.midpoint_m
            axes = [0, 1] if section.kind == "cop" else [2]
            line = (recorded_m[-1] - recorded_m[0])[axes]
            nearest = _nearest(recorded_m[:, axes] @ line, (tx_m + rx_m)[:, axes] / 2 @ line)
        traces = np.zeros((len(nearest), samples), np.float32)
        kept = min(samples, section.samples.shape[1])
        traces[:, :kept] = section.samples[nearest, :kept]
        return traces


def _nearest(rising: Floats, wanted: Floats) -> Array:
    return np.searchsorted((rising[:-1] + rising[1:]) / 2, wanted)
