"""Crosshole travel times in pyGIMLi's unified data format, a file a cycle."""

import logging
import math
from itertools import groupby
from pathlib import Path

import numpy as np

from geophysics.picking.first_breaks import pick_first_breaks
from geophysics.signal.filters import dominant_period
from geophysics.velocity.borehole import SLOWEST_M_NS
from interpretation.methods.borehole.picks import TIMING_PERIODS, in_wells, pick_air
from interpretation.methods.borehole.settings import BoreholeSettings
from survey_model.base import C_M_NS, Floats
from survey_model.errors import InputError
from survey_model.section import Section, TraceFlag
from wetfront.export.source import ExportedResults, Survey

_LEAST_QUALITY = 0.5
"""A first lobe must be six times the noise."""
_PLANE_SHARE = 0.02
"""Antennas are in one vertical plane if none is farther from it than this share of the wells' distance."""
_log = logging.getLogger(__name__)


def write_travel_times(survey: Survey, results: ExportedResults | None, folder: Path, zero_ns: float | None) -> int:
    """Pick every ray between wells, and return the number of passes. A borehole analysis may name the air shot."""
    settings = results and results.settings()
    settings = settings if isinstance(settings, BoreholeSettings) else BoreholeSettings()
    if zero_ns is None and settings.pick == "first-break":
        zero_ns = settings.time_zero_ns
    shots: dict[float | None, float] = {}
    written = 0
    # Air shots are needed from profiles and cycles that weren't chosen.
    everything = Survey(survey.source, survey.run)
    for cycle, passes in groupby(everything.sections(), lambda section: section.cycle):
        surveys, zeros_ns = [], dict[float | None, list[float]]()
        for section in passes:
            if in_wells(section, settings):
                surveys += [section] * (section.kind == "zop" and survey.wants(cycle, section.profile))
            elif settings.air_profile in (None, section.profile) and pick_air(section, settings)[0]:
                leads_ns = (_first_breaks(section)[0] - section.offset_m / C_M_NS)[section.offset_m > 0]
                zeros_ns.setdefault(section.antenna_mhz, []).extend(leads_ns[np.isfinite(leads_ns)])
        shots |= {mhz: float(np.median(values)) for mhz, values in zeros_ns.items() if values}
        rays = [_rays(one, _time_zero_ns(one, shots) if zero_ns is None else zero_ns) for one in surveys]
        if rays := [part for part in rays if len(part)]:
            _write(folder / f"C{cycle:03}.sgt", np.concatenate(rays))
            written += len(rays)
    if not written:
        raise InputError("there is no crosshole profile with a pick; such a profile's kind is zop, at any ray angle")
    return written


def _time_zero_ns(section: Section, shots: dict[float | None, float]) -> float:
    """Other antennas have other cables, and so another time zero."""
    for mhz, zero_ns in shots.items():
        if not (mhz and section.antenna_mhz) or mhz == section.antenna_mhz:
            return zero_ns
    raise InputError(f"{section.profile} has no air shot in cycle {section.cycle} or before; give --time-zero")


def _first_breaks(section: Section) -> tuple[Floats, Floats]:
    """Return each trace's AIC pick, NaN where it is unclear, and its error, which grows as the first lobe fades."""
    picks = pick_first_breaks(section.samples, section.dt_ns, "aic", None)
    clear = (picks.quality > _LEAST_QUALITY) & (section.flags & TraceFlag.HOLES.value == 0)
    timing_ns = TIMING_PERIODS["first-break"] * dominant_period(section.samples, section.dt_ns)
    return np.where(clear, picks.time_ns, np.nan), timing_ns / np.maximum(picks.quality, _LEAST_QUALITY)


def _rays(section: Section, zero_ns: float) -> Floats:
    """Return a row a ray: the transmitter's x, y and z, the receiver's, and the travel time and its error in ns."""
    pick_ns, error_ns = _first_breaks(section)
    time_ns, path_m = pick_ns - zero_ns, np.linalg.norm(section.rx_m - section.tx_m, axis=1)
    possible = (time_ns > path_m / C_M_NS) & (time_ns < path_m / SLOWEST_M_NS)
    if not possible.all():
        missing = int(np.isnan(pick_ns).sum())
        _log.warning(
            "%s, cycle %d: of %d traces, %d have no clear pick and %d an impossible velocity; they are left out",
            *(section.profile, section.cycle, len(pick_ns), missing, (~possible).sum() - missing),
        )
    return np.column_stack([section.tx_m, section.rx_m, time_ns, error_ns])[possible]


def _write(path: Path, rays: Floats) -> None:
    """Sensors are numbered from 1, and times are in seconds."""
    places_m = _in_plane(rays[:, :6].reshape(-1, 3))
    sensors_m, numbers = np.unique(places_m.round(3) + 0.0, axis=0, return_inverse=True)
    with path.open("w", encoding="ascii") as file:
        np.savetxt(
            file, sensors_m, "%.3f", header=f"{len(sensors_m)}\n# {' '.join('xyz'[: sensors_m.shape[1]])}", comments=""
        )
        data = np.column_stack([numbers.reshape(-1, 2) + 1, rays[:, 6:] * 1e-9])
        np.savetxt(file, data, "%d %d %.6e %.3e", header=f"{len(data)}\n# s g t err", comments="")


def _in_plane(places_m: Floats) -> Floats:
    """Return (distance along the plane, z) if the places lie in a vertical one, as pyGIMLi's 2-D meshes need.

    The distance is 0 at the first transmitter, and grows towards its receiver. Other places come back as they are.
    """
    plan_m = places_m[:, :2] - places_m[0, :2]
    along, across = np.linalg.svd(plan_m - plan_m.mean(axis=0), full_matrices=False)[2]
    if np.ptp(plan_m @ across) > 2 * _PLANE_SHARE * np.ptp(plan_m @ along):
        return places_m
    return np.column_stack([plan_m @ along * math.copysign(1, plan_m[1] @ along), places_m[:, 2]])
