"""Radar waves in two dimensions, from a line source across the section."""

import math

import numpy as np

from hil_sim.forward_model.stencil import COURANT, REACH, run_time_steps
from survey_model.base import C_M_NS, Array, Floats

SAMPLES_PER_PERIOD = 16
LEAD_PERIODS = 1.5
"""A trace starts this long before the pulse's centre."""

_LAYER = 8
_PAD = _LAYER + REACH
_SIEMENS_M_TO_PER_NS = 112.94  # 1/ε₀
_HIGHEST = 4.0
"""Times the antennas' frequency: a Ricker pulse has nothing above this."""


class WaveSolver:
    """Solves ε·∂²E/∂t² + (σ/ε₀)·∂E/∂t − c²∇²E = −∂J/∂t for a Ricker current, on square cells.

    Space is of eighth order, so 6 to 8 cells to the shortest wavelength at the antennas' frequency will do. Time is of
    second order, and its dispersion is removed from the traces afterwards (Koene and others 2018). `shoot` releases
    the GIL, and any number of threads may call it at once.
    """

    def __init__(self, cell_m: float, antenna_mhz: float, window_ns: float) -> None:
        """Prepare for traces that reach `window_ns` past the pulse's centre; their times are `time_ns`."""
        self.cell_m = cell_m
        period_ns = 1000 / antenna_mhz
        self._step_ns = min(COURANT * cell_m / C_M_NS, period_ns / (5 * _HIGHEST))
        self._step = self._step_ns / period_ns
        sampled = np.arange(-LEAD_PERIODS, window_ns / period_ns + 1 / SAMPLES_PER_PERIOD, 1 / SAMPLES_PER_PERIOD)
        self.time_ns = sampled * period_ns
        stepped = np.arange(-LEAD_PERIODS, sampled[-1] + 1, self._step)
        square = (np.pi * stepped) ** 2
        self._pulse = (2 * np.pi**2 * stepped * (3 - 2 * square) * np.exp(-square)).astype(np.float32)
        self._undisperse = _undispersion(stepped + self._step, sampled)

    def shoot(
        self, permittivity: Floats, conductivity_s_m: Floats | float, source_m: Floats, receivers_m: Floats
    ) -> Floats:
        """Return (receivers, samples) of the field, in units where times are periods and lengths free wavelengths.

        `permittivity[row, column]` is relative, at least 1, and belongs to x = column·cell_m, z = row·cell_m. Antennas
        are (x, z), anywhere on the grid or between its nodes. Absorbing layers are added outside all four edges.
        """
        rows, columns = permittivity.shape
        antennas = np.vstack([source_m, receivers_m]) / self.cell_m
        if antennas.min() < -1e-6 or np.any(antennas > np.array([columns, rows]) - 1 + 1e-6):
            raise ValueError("an antenna is outside the grid")
        if min(rows, columns) < 2 * REACH or not permittivity.min() >= 1:
            raise ValueError(f"the grid needs {2 * REACH} nodes each way, and no permittivity below 1")
        padding = ((_PAD, _PAD), (_LAYER, _LAYER))
        epsilon = np.pad(permittivity, padding, "edge")
        loss = np.pad(np.broadcast_to(conductivity_s_m, permittivity.shape), padding, "edge")
        loss = loss * _SIEMENS_M_TO_PER_NS * self._step_ns / 2
        courant = C_M_NS * self._step_ns / self.cell_m
        speed, keep = np.array([courant**2 + 0 * loss, epsilon - loss] / (epsilon + loss), np.float32).reshape(2, -1)

        pml = np.empty((4, *epsilon.shape), np.float32)
        pml[:2] = self._layers(columns, _LAYER, courant)[:, None, :]
        pml[2:] = self._layers(rows, _PAD, courant)[:, :, None]
        width = epsilon.shape[1]
        spread = _spread(antennas + np.array([_LAYER, _PAD]), width)
        recorded = run_time_steps(speed, keep, pml.reshape(4, -1), width, _LAYER, self._pulse, *spread)
        # Not `@`: BLAS would start threads of its own, which spin beside the shots'.
        return np.einsum("rs,st->rt", recorded, self._undisperse)

    def _layers(self, inside: int, pad: int, courant: float) -> Floats:
        """Return the decay and the gain of the layers' memory along one axis."""
        node = np.arange(-pad, inside + pad)
        depth = np.clip(np.maximum(-node, node - inside + 1) / _LAYER, 0, 1)
        damping = 1.5 * math.log(1e6) * courant / _LAYER * depth**2
        shift = 0.2 * np.pi * self._step
        decay = np.exp(-damping - shift)
        return np.array([decay, damping / (damping + shift) * (decay - 1)])


def _spread(antennas: Floats, width: int) -> tuple[Array, Array, Array]:
    """Spread each point over the nodes around it by a Kaiser-windowed sinc (Hicks 2002)."""
    near = np.floor(antennas).astype(np.int64)[:, :, None] + np.arange(1 - REACH, REACH + 1)
    away = near - antennas[:, :, None]
    weight = np.sinc(away) * np.i0(6.3 * np.sqrt(1 - (away / REACH) ** 2)) / np.i0(6.3)
    taps = weight[:, 1, :, None] * weight[:, 0, None, :]
    nodes = near[:, 1, :, None] * width + near[:, 0, None, :]
    used = np.abs(taps) > 1e-6
    return np.append(0, np.cumsum(used.sum(axis=(1, 2)))), nodes[used], taps[used].astype(np.float32)


def _undispersion(stepped: Floats, sampled: Floats) -> Floats:
    """Return the matrix from stepped to true traces: what stepping does at ω′ belongs to ω = (2/Δt)·sin(ω′Δt/2)."""
    step, spacing = stepped[1] - stepped[0], 1 / (1.5 * (stepped[-1] - stepped[0]))
    true = np.arange(spacing / 2, _HIGHEST, spacing)
    seen = np.arcsin(np.pi * true * step) / (np.pi * step)
    source = (true / seen) ** 3 * np.exp(seen**2 - true**2)
    weight = 2 * step * spacing * source * np.sin(np.pi / 2 * np.minimum(_HIGHEST - true, 1)) ** 2
    fade = np.sin(np.pi / 2 * np.minimum((stepped[-1] - stepped) / 0.7, 1)) ** 2
    forward = fade[:, None] * np.exp(-2j * np.pi * np.outer(stepped, seen)) * weight
    return (forward @ np.exp(2j * np.pi * np.outer(true, sampled))).real.astype(np.float32)
