"""A survey for ParaView: its radargrams as curtains under their lines, and its results' sections, volumes and points."""

import logging
import math
from pathlib import Path

import numpy as np

from geophysics.signal.filters import dominant_period
from interpretation.velocity.diffraction import line_time_zero_ns
from interpretation.velocity.figures import levelled
from storage.formats.vtk_series import Mesh, VtkSeries
from survey_model.errors import InputError
from survey_model.section import Section
from wetfront.export.result_meshes import Ground, result_meshes
from wetfront.export.source import ExportedResults, Survey

USUAL_M_NS = 0.1
_SERIES = (
    {"cop": "radargrams"}
    | dict.fromkeys(("cmp", "warr"), "gather_traces")
    | dict.fromkeys(("zop", "vrp"), "well_traces")
)
_UNPLACED_STEP_M = 0.01
_log = logging.getLogger(__name__)


def write_vtk(
    survey: Survey, results: ExportedResults | None, folder: Path, velocity_m_ns: float | None, zero_ns: float | None
) -> int:
    """Return the number of passes of which something was written."""
    series, passes, start_s = VtkSeries(folder), set(), dict[int, float]()
    velocity_m_ns = velocity_m_ns or (_analysis_velocity_m_ns(results) if results else None)
    warnings: dict[str, None] = {}
    ground = Ground()
    for section in (section for section in survey.sections() if section.samples.size):
        if not velocity_m_ns and _SERIES[section.kind] != "well_traces":
            warnings[f"the radargrams' depths assume {USUAL_M_NS} m/ns; give the ground's with --velocity"] = None
        mesh = _radargram(section, velocity_m_ns or USUAL_M_NS, zero_ns, warnings)
        series.add(_SERIES[section.kind], section.cycle, section.profile, mesh)
        if section.kind == "cop":
            ground.lines.setdefault(section.profile, section.midpoint_m)
        passes.add((section.cycle, section.profile))
        start_s[section.cycle] = min(start_s.get(section.cycle, math.inf), float(section.time_s.min()))
    if results:
        for result in results.results(results.tables[0].name):
            if len(times_s := np.asarray(result.columns.get("time_s", ()), float)):
                start_s[result.cycle] = min(start_s.get(result.cycle, math.inf), float(np.fmin.reduce(times_s)))
        for name, result, mesh in result_meshes(results, ground):
            series.add(name, result.cycle, result.profile, mesh)
            passes |= {(result.cycle, result.profile)} if result.profile else set()
            start_s.setdefault(result.cycle, math.nan)
    if not start_s or not any(folder.iterdir()):
        raise InputError("there is no complete profile, and no result with a place, to export")
    series.finish(_time_steps(start_s, warnings))
    for warning in warnings:
        _log.warning("%s", warning)
    return len(passes)


def _radargram(section: Section, velocity_m_ns: float, zero_ns: float | None, warnings: dict[str, None]) -> Mesh:
    """A trace hangs below the antennas' midpoint, or in a gather below the receiver. In wells it lies along its ray."""
    samples, dt_ns = section.samples, section.dt_ns
    time_ns = np.arange(samples.shape[1]) * dt_ns
    if _SERIES[section.kind] == "well_traces":
        rays_m = section.rx_m - section.tx_m
        if not rays_m[:, :2].any():
            warnings[f"{section.profile} has no distance between its wells, so they are set 1 m apart"] = None
            rays_m = rays_m + np.array([1, 0, 0])
        nodes_m = section.tx_m[:, None] + np.linspace(0, 1, len(time_ns))[:, None] * rays_m[:, None]
    else:
        if zero_ns is None:
            near = section.offset_m <= np.percentile(section.offset_m, 100 if section.kind == "cop" else 10)
            zero_ns = line_time_zero_ns(samples[near], dt_ns, float(np.median(section.offset_m[near])))
        if math.isnan(zero_ns):
            warnings[f"{section.profile} shows no air wave, so depth counts from its first sample"], zero_ns = None, 0
        tops_m = section.midpoint_m if section.kind == "cop" else section.rx_m
        if len(tops_m) > 1 and not np.ptp(tops_m, axis=0).any():
            warnings[f"{section.profile} has no positions, so its traces are set {_UNPLACED_STEP_M} m apart"] = None
            tops_m = tops_m + np.outer(np.arange(len(tops_m)), (_UNPLACED_STEP_M, 0, 0))
        nodes_m = tops_m[:, None] - np.outer(velocity_m_ns * (time_ns - zero_ns) / 2, (0, 0, 1))
    values = {
        "amplitude": samples,
        "amplitude_gained": levelled(samples, dt_ns, dominant_period(samples, dt_ns)),
        "time_ns": np.broadcast_to(time_ns, samples.shape),
    }
    return Mesh(nodes_m[:, :, None], values)


def _analysis_velocity_m_ns(results: ExportedResults) -> float | None:
    """Return the median velocity in the baseline, from the first table that gives one."""
    for table in (table for table in results.tables if "velocity_m_ns" in table.columns):
        for result in results.store.results(results.analysis.id, table.name):
            if np.isfinite(values := np.asarray(result.columns["velocity_m_ns"], float)).any():
                return float(np.nanmedian(values))
    return None


def _time_steps(start_s: dict[int, float], warnings: dict[str, None]) -> dict[int, float]:
    """Return each cycle's seconds since the first. A result of the whole run, whose cycle is negative, stands at 0."""
    cycles = sorted(cycle for cycle in start_s if cycle >= 0)
    seconds = np.array([start_s[cycle] - start_s[cycles[0]] for cycle in cycles]).round(3)
    if not (np.isfinite(seconds).all() and (np.diff(seconds) > 0).all()):
        warnings["the cycles' times don't rise, so ParaView's time is the cycle's number"] = None
        seconds = np.array(cycles, float)
    return dict.fromkeys(start_s, 0.0) | dict(zip(cycles, seconds.tolist(), strict=True))
