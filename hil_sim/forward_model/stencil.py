"""The time loop of the wave solver: eighth order in space, with convolutional PML (Pasalic and McGarry 2010).

Arrays are flat, a row after a row, so that every loop is one contiguous run that the compiler can vectorise. A row's
right edge therefore touches the next row's left, and the two side layers form one strip.
"""

import numpy as np
from numba import njit, uint64

from survey_model.base import Array

REACH = 4
"""Cells on either side of the stencil's centre."""
COURANT = 0.54
"""c·dt/h; the scheme is stable up to 0.5546."""

_D0, _D1, _D2, _D3, _D4 = np.array([-205 / 72, 8 / 5, -1 / 5, 8 / 315, -1 / 560], np.float32)
_G1, _G2, _G3, _G4 = np.array([4 / 5, -1 / 5, 4 / 105, -1 / 280], np.float32)
# A faint static field keeps the numbers ahead of the wave out of the slow, denormal range.
_FLOOR = 1e-10

_kernel = njit(cache=True, nogil=True, fastmath=True)


@_kernel
def run_time_steps(
    speed: Array,
    keep: Array,
    pml: Array,
    width: int,
    layer: int,
    pulse: Array,
    starts: Array,
    nodes: Array,
    taps: Array,
) -> Array:
    """Step u⁺ = u + keep·(u − u⁻) + speed·(h²∇²u + pulse), and return u at each receiver after each step.

    `pml` holds the decay and the gain along x, then along z. Antenna k spreads over `nodes[starts[k]:starts[k + 1]]`
    with the weights `taps`; antenna 0 transmits.
    """
    size, rows = len(speed), len(speed) // width
    now, other = np.full(size, _FLOOR, np.float32), np.full(size, _FLOOR, np.float32)
    memory = np.zeros((4, size), np.float32)
    strip = layer + REACH
    halo = REACH * width
    recorded = np.zeros((len(starts) - 2, len(pulse)), np.float32)
    for step in range(len(pulse)):
        _advance(now, other, speed, keep, halo, size - 2 * halo, width)
        sides = (halo + width - strip, 2 * strip, width, rows - 2 * REACH - 1)
        _absorb(now, other, speed, pml[0], pml[1], memory[0], memory[1], 1, *sides)
        ends = (halo, strip * width, size - 2 * halo - strip * width, 2)
        _absorb(now, other, speed, pml[2], pml[3], memory[2], memory[3], width, *ends)
        for k in range(starts[1]):
            other[nodes[k]] += speed[nodes[k]] * taps[k] * pulse[step]
        for antenna in range(1, len(starts) - 1):
            total = np.float32(0)
            for k in range(starts[antenna], starts[antenna + 1]):
                total += other[nodes[k]] * taps[k]
            recorded[antenna - 1, step] = total
        now, other = other, now
    return recorded


@_kernel
def _curvature(u: Array, i: int, s: int) -> float:
    s2, s3, s4 = s + s, s + s + s, s + s + s + s
    near = _D0 * u[i] + _D1 * (u[i + s] + u[i - s]) + _D2 * (u[i + s2] + u[i - s2])
    return near + _D3 * (u[i + s3] + u[i - s3]) + _D4 * (u[i + s4] + u[i - s4])


@_kernel
def _slope(u: Array, i: int, s: int) -> float:
    s2, s3, s4 = s + s, s + s + s, s + s + s + s
    near = _G1 * (u[i + s] - u[i - s]) + _G2 * (u[i + s2] - u[i - s2])
    return near + _G3 * (u[i + s3] - u[i - s3]) + _G4 * (u[i + s4] - u[i - s4])


@_kernel
def _advance(now: Array, other: Array, speed: Array, keep: Array, first: int, count: int, width: int) -> None:
    # Unsigned indices spare the check for negative ones, which would stop the vectoriser.
    for k in range(count):
        i = uint64(first + k)
        curvature = _curvature(now, i, uint64(1)) + _curvature(now, i, uint64(width))
        other[i] = now[i] + keep[i] * (now[i] - other[i]) + speed[i] * curvature


@_kernel
def _absorb(
    now: Array,
    other: Array,
    speed: Array,
    decay: Array,
    gain: Array,
    psi: Array,
    zeta: Array,
    stride: int,
    first: int,
    count: int,
    pitch: int,
    runs: int,
) -> None:
    s = uint64(stride)
    for run in range(runs):
        for k in range(count):
            i = uint64(first + run * pitch + k)
            psi[i] = decay[i] * psi[i] + gain[i] * _slope(now, i, s)
    for run in range(runs):
        for k in range(count):
            i = uint64(first + run * pitch + k)
            stretch = _slope(psi, i, s)
            remembered = decay[i] * zeta[i] + gain[i] * (_curvature(now, i, s) + stretch)
            zeta[i] = remembered
            other[i] += speed[i] * (stretch + remembered)
