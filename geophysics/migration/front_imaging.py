"""Image a wetting front whose delay is known but whose depth isn't."""

import math

import numpy as np
from numba import njit

from geophysics.velocity.ray_bending import RayGeometry
from survey_model.base import C_M_NS, Array, Floats

CONTRAST_EXPONENT = 0.35
"""Behind a front K(θ) equals the flux, and K goes as about the cube of the rise in θ (Brooks and Corey 1964)."""


def image_front(
    traces: Array,
    start_ns: float,
    dt_ns: float,
    spacing_m: float,
    antennas: RayGeometry,
    delay_ns: Floats,
    depth_m: Floats,
    dry_ns_m: Floats,
    wavelength_m: float,
) -> Floats:
    """Return the strength of an echo from each depth under each trace, as (traces, depths).

    This is Kirchhoff migration in which each trial depth z has its own slowness above it, s = s_dry(z) + τ/z: all of the
    column's one-way delay τ lies above the front. A front that is there focuses, however it dips. The traces are
    analytic and evenly spaced, and `dry_ns_m` is the mean slowness above each depth before wetting.
    """
    wetness = np.maximum(delay_ns, 1e-3 * max(float(delay_ns.max()), 1e-3)) ** CONTRAST_EXPONENT
    start = (start_ns - 2 * antennas.height_m / C_M_NS) / dt_ns
    geometry = (spacing_m, antennas.along_m / 2, antennas.across_m / 2, wavelength_m)
    added = np.maximum(delay_ns, 0) / dt_ns
    return _image(traces.astype(np.complex128), start, *geometry, added, wetness, depth_m, dry_ns_m / dt_ns)


@njit(cache=True, nogil=True, fastmath=True)
def _image(
    traces: Array,
    start: float,
    spacing_m: float,
    along_m: float,
    across_m: float,
    wavelength_m: float,
    added: Floats,
    wetness: Floats,
    depth_m: Floats,
    dry: Floats,
) -> Floats:
    count, samples = traces.shape
    image = np.zeros((count, len(depth_m)))
    for level in range(len(depth_m)):
        z = depth_m[level]
        fresnel_m = math.sqrt(wavelength_m * z / 2)
        aperture_m = fresnel_m + 0.6 * z
        reach = int(aperture_m / spacing_m)
        paths, tapers = np.zeros(reach + 1), np.zeros(reach + 1)
        for apart in range(reach + 1):
            x, slant = apart * spacing_m, z * z + across_m * across_m
            paths[apart] = math.sqrt((x - along_m) ** 2 + slant) + math.sqrt((x + along_m) ** 2 + slant)
            tapers[apart] = min(2.5 * (1 - x / aperture_m), 1.0)
        scale = min(spacing_m / fresnel_m, 1.0)
        for column in range(count):
            total = 0j
            for trace in range(max(column - reach, 0), min(column + reach + 1, count)):
                apart = abs(trace - column)
                # A slanting ray leaves the column, into soil that is as wet as the flux there makes it.
                share = (wetness[column] + 2 * wetness[(column + trace) // 2] + wetness[trace]) / (4 * wetness[column])
                place = paths[apart] * (dry[level] + share * added[column] / z) - start
                if 0 <= place < samples - 1:
                    whole = int(place)
                    near, far = traces[trace, whole], traces[trace, whole + 1]
                    total += tapers[apart] * (near + (place - whole) * (far - near))
            image[column, level] = abs(total) * scale
    return image
