"""`wetfront velocity`, as functions."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from interpretation.velocity.diffraction import DiffractionVelocity, analyse_diffraction
from interpretation.velocity.estimate import VelocityEstimate
from interpretation.velocity.gather import GatherVelocities, analyse_gather
from interpretation.velocity.options import DiffractionOptions, GatherOptions
from interpretation.velocity.traces import RecordedTraces
from storage.formats.radar.radargram import Radargram
from storage.formats.radar.reader import read_radargram
from survey_model.errors import InputError, blaming
from survey_model.section import Section

if TYPE_CHECKING:
    from xarray import Dataset

__all__ = ["DiffractionVelocity", "GatherVelocities", "VelocityEstimate", "diffraction_velocity", "gather_velocities"]


def gather_velocities(
    source: "str | Path | Dataset | Section",
    *,
    offsets_m: tuple[float, float] | None = None,
    picks: Sequence[tuple[Literal["air", "ground", "reflection"], Sequence[tuple[float, float]]]] = (),
    snap: bool = True,
    first_offset_m: float | None = None,
    step_m: float | None = None,
    time_zero_ns: float | None = None,
    pulse_mhz: float | None = None,
    relation: str = "topp",
    model_error_percent: float = 3.0,
) -> GatherVelocities:
    """Measure velocity and water content from the direct waves and the reflections of a CMP or WARR.

    Args:
        source: A radar file, one gather as `amplitude(trace, time_ns)`, or a section.
        offsets_m: The range of offsets of the automatic fits and the semblance; all by default.
        picks: Events picked by hand. Each is its kind, and two or more (offset in m, ns from the first sample).
        snap: Whether a picked event is followed on every trace between its first pick and its last.
        first_offset_m: The antennas' separation at the first trace; the source's by default.
        step_m: The growth in separation from trace to trace, negative if it shrinks; the source's by default.
        time_zero_ns: From the first sample; by default the direct waves give it.
        pulse_mhz: The pulse's frequency; by default it is measured.
        relation: How water content follows from velocity, such as `ferre` or `crim:porosity=0.38`.
        model_error_percent: A velocity's standard error from wrong offsets and uneven or layered ground.
    """
    with blaming("velocity"):
        options = GatherOptions.model_validate(
            {
                "offsets_m": offsets_m,
                "picks": [{"kind": kind, "points": points} for kind, points in picks],
                "snap": snap,
                "first_offset_m": first_offset_m,
                "step_m": step_m,
                "time_zero_ns": time_zero_ns,
                "pulse_mhz": pulse_mhz,
                "relation": relation,
                "model_error_percent": model_error_percent,
            }
        )
    return measured_gather(_traces(source), options)


def diffraction_velocity(
    source: "str | Path | Dataset | Section",
    apex: tuple[float, float] | None = None,
    velocity_m_ns: float = 0.1,
    *,
    picks: Sequence[tuple[float, float]] = (),
    snap: bool = True,
    aperture_m: float | None = None,
    radius_m: float = 0.0,
    separation_m: float | None = None,
    step_m: float | None = None,
    time_zero_ns: float | None = None,
    pulse_mhz: float | None = None,
    relation: str = "topp",
    model_error_percent: float = 3.0,
) -> DiffractionVelocity:
    """Measure velocity, water content and depth from a diffraction on an unmigrated common-offset line.

    Args:
        source: A radar file, one line as `amplitude(trace, time_ns)`, or a section.
        apex: The diffraction's top to within half a period, as (position in m, ns from the first sample).
        velocity_m_ns: A first guess, to within about 30%.
        picks: Three or more points along the diffraction, in place of `apex` and `velocity_m_ns`.
        snap: Whether the hyperbola is moved onto the diffraction. If not, its distance from there adds to its error.
        aperture_m: How far to each side of the apex it is fitted; by default until it is one period later.
        radius_m: The radius of a pipe or a stone. Left at 0, a thick one gives too high a velocity.
        separation_m: The distance between the antennas; the source's by default.
        step_m: The distance between traces; the source's by default.
        time_zero_ns: From the first sample; by default the air wave gives it.
        pulse_mhz: The pulse's frequency; by default it is measured.
        relation: How water content follows from velocity, such as `ferre` or `crim:porosity=0.38`.
        model_error_percent: The velocity's standard error from wrong positions and uneven or layered ground.
    """
    with blaming("velocity"):
        options = DiffractionOptions.model_validate(
            {
                "apex": apex,
                "velocity_m_ns": velocity_m_ns,
                "picks": picks,
                "snap": snap,
                "aperture_m": aperture_m,
                "radius_m": radius_m,
                "separation_m": separation_m,
                "step_m": step_m,
                "time_zero_ns": time_zero_ns,
                "pulse_mhz": pulse_mhz,
                "relation": relation,
                "model_error_percent": model_error_percent,
            }
        )
    return analyse_diffraction(_traces(source), options)


def measured_gather(traces: RecordedTraces, options: GatherOptions) -> GatherVelocities:
    """Analyse a gather, and refuse one in which nothing was found."""
    result = analyse_gather(traces, options)
    if not result.estimates:
        raise InputError(
            f"{traces.name} shows neither an air wave nor a ground wave; "
            "if it is a CMP or WARR of five or more traces, check --step and --first-offset, or pick by hand"
        )
    return result


def _traces(source: "str | Path | Dataset | Section") -> RecordedTraces:
    if isinstance(source, str | Path):
        return RecordedTraces.of_file(read_radargram(source))
    if isinstance(source, Section):
        return RecordedTraces.of_section(source)
    if "amplitude" not in source or set(source["amplitude"].dims) != {"trace", "time_ns"}:
        raise InputError("give one profile in time, as amplitude(trace, time_ns); choose a cycle with .sel(cycle=0)")
    source = source.dropna("trace", how="all", subset=["amplitude"])
    samples = np.nan_to_num(source["amplitude"].transpose("trace", "time_ns").to_numpy()).astype(np.float32)
    if min(samples.shape) < 2:
        raise InputError("the profile has under two traces or samples")
    dt_ns, name = float(np.diff(source["time_ns"][:2])[0]), source.attrs.get("profile") or "The profile"
    position_m, offset_m = (source[key].to_numpy() if key in source else None for key in ("position_m", "offset_m"))
    if offset_m is not None:
        facts = (float(np.median(offset_m)), float(offset_m.min()), "", offset_m if np.ptp(offset_m) > 0 else None)
        return RecordedTraces(name, samples, dt_ns, position_m, *facts)
    header: dict[str, Any] = {key: source.attrs.get(key) for key in ("separation_m", "start_m", "time_zero_ns")}
    file = RecordedTraces.of_file(Radargram(name, "dataset", samples, dt_ns, **header))
    # Traces that were cut from the start of a gather add to its nearest offset.
    nearest_m = file.nearest_offset_m + (0.0 if position_m is None else float(np.abs(position_m).min()))
    return RecordedTraces(name, samples, dt_ns, position_m, file.separation_m, nearest_m, file.offset_warning)
