"""A transect's dry survey, and its subtraction from a standardised repeat."""

import math
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np
from scipy import ndimage

from geophysics.diffractions import diffractors
from geophysics.diffractions.diffractors import ZeroOffsetSection
from geophysics.repeats.depth_scale import DepthScale
from geophysics.repeats.registration import register, remove_smooth_delay
from geophysics.repeats.time_shift import LineGeometry, TimeShift, level_times_ns, measure_time_shift, recorded_delay_ns
from geophysics.signal.filters import envelope, fit_gain, remove_background, sample_at, shift
from geophysics.time_zero.air_wave import AlignedTraces
from interpretation.flags import flag_words
from interpretation.methods.lateral_flow.settings import REPEATS, LateralFlowSettings
from interpretation.networks import buried
from interpretation.passes.standard import StandardPass
from survey_model.base import Array, Floats
from survey_model.errors import InputError
from survey_model.section import Section

_MAX_GAIN = 30.0
_POOR_MATCH = 0.9
_MIN_COVER = 0.95
_WETTER_PERIODS = 0.4
"""Water that delays echoes by this much also strengthens stones' echoes, and its patches' edges diffract."""
_DELAY_COLUMNS = 7
"""The width of the delay's median filter, which is just over two wavelengths."""


class DrySurvey(TypedDict):
    cycle: int
    samples: Floats
    """Aligned on the air wave, and not gained."""
    height: float
    """The signed amplitude of the air wave's first lobe."""
    gain: Floats
    lobe_ns: Floats
    dt_ns: float
    period_ns: float
    separation_m: float
    velocity_m_ns: float
    position_m: Floats
    places_m: Floats
    elevation_m: float
    clutter: Floats
    """The clutter level of the migrated dry survey at each depth."""
    sampled: Array
    """False in a gap that is too wide to be interpolated."""
    depth_flags: dict[str, bool]


def prepare_dry_survey(section: Section, settings: LateralFlowSettings) -> DrySurvey:
    transect = buried.align(section)
    aligned, speed = transect.aligned, settings.given_velocity_m_ns or math.nan
    gain = fit_gain(aligned.samples, section.dt_ns, 2 * aligned.period_ns, _MAX_GAIN)
    echoes = aligned.from_time_zero(
        remove_background(aligned.samples) * gain, transect.separation_m, settings.time_zero_shift_ns
    )
    line = ZeroOffsetSection(
        echoes, section.dt_ns, transect.position_m, transect.separation_m, aligned.period_ns, speed
    )
    return DrySurvey(
        cycle=section.cycle,
        samples=aligned.samples,
        height=aligned.height,
        gain=gain,
        lobe_ns=aligned.lobe_ns,
        dt_ns=section.dt_ns,
        period_ns=aligned.period_ns,
        separation_m=transect.separation_m,
        velocity_m_ns=speed,
        position_m=transect.position_m,
        places_m=transect.places_m,
        elevation_m=float(section.midpoint_m[:, 2].mean()),
        clutter=diffractors.clutter_level(envelope(line.migrate())),
        sampled=transect.sampled(speed),
        depth_flags=transect.depth_flags(speed),
    )


def soil_delay(baseline: StandardPass, repeat: StandardPass, reference: DrySurvey) -> tuple[TimeShift, LineGeometry]:
    """Measure the delay that wetter soil gives to all echoes, leaving out features as narrow as a flow path."""
    sampling = baseline.sampling
    scale = DepthScale.uniform(level_times_ns(sampling), reference["velocity_m_ns"], 0)
    geometry = LineGeometry(sampling, scale, reference["separation_m"])
    field = measure_time_shift(baseline, repeat, geometry)
    return replace(
        field, delay_ns=ndimage.median_filter(field.delay_ns, (1, _DELAY_COLUMNS, 1), mode="nearest")
    ), geometry


def subtract(
    section: Section, reference: DrySurvey, delay: tuple[TimeShift, LineGeometry] | None, settings: LateralFlowSettings
) -> tuple[Floats, dict[str, Any]]:
    """Return the gained difference with time zero at its first sample, and the repeat's row."""
    dry, gain, dt_ns = reference["samples"], reference["gain"], reference["dt_ns"]
    if not math.isclose(section.dt_ns, dt_ns, rel_tol=1e-3):
        raise InputError(
            f"{section.profile} is sampled every {section.dt_ns:.4g} ns, and its dry survey every {dt_ns:.4g}"
        )
    transect = buried.align(section, reference["period_ns"])
    aligned, (start_m, end_m) = transect.aligned, reference["places_m"][[0, -1]]
    backward = (transect.places_m[-1] - transect.places_m[0]) @ (end_m - start_m) < 0
    length = min(dry.shape[1], aligned.samples.shape[1])
    order = slice(None, None, -1 if backward else 1)
    # Scaling by the air wave's lobe corrects a change of the radar's gain, and a reversed antenna.
    repeat = aligned.samples[order, :length] * (reference["height"] / aligned.height)
    shared, shared_gain = dry[:, :length], gain[:length]
    time_ns = np.arange(length) * dt_ns
    delay_ns = recorded_delay_ns(*delay, transect.position_m, time_ns) if delay else np.zeros(1)
    undelayed = sample_at(repeat, np.clip((time_ns + delay_ns) / dt_ns, 0, length - 1))
    match = register(shared, undelayed, shared_gain, settings.slip_traces)
    per_wavelength = (
        reference["velocity_m_ns"] * reference["period_ns"] * len(dry) / float(np.ptp(reference["position_m"]))
    )
    moved = remove_smooth_delay(
        shared, match.samples, shared_gain, (per_wavelength, 1.5 * reference["period_ns"] / dt_ns)
    )

    def at_source(values: Array) -> Floats:
        return np.interp(match.source, np.arange(len(repeat)), values[order])

    sampled = at_source(transect.sampled(reference["velocity_m_ns"])) > 0.99
    covered = match.covered & sampled & reference["sampled"]
    if not covered.any():
        raise InputError(f"{section.profile} shares no traces with its dry survey")
    change = moved - shared
    difference = (change - np.median(change[covered], axis=0)) * shared_gain * covered[:, None]

    count = min(len(dry), len(repeat))
    moved_ns = np.nan_to_num(aligned.lobe_ns[order][:count] - reference["lobe_ns"][:count])
    recorded = shift(repeat[:count], moved_ns / dt_ns) - shared[:count]
    size = max(float(np.std(remove_background(shared) * shared_gain)), 1e-30)
    after = float(np.std(remove_background(change[covered]) * shared_gain)) / size
    along = (end_m - start_m) / max(math.dist(start_m, end_m), 1e-9)
    slip_m = at_source(transect.places_m @ along) - reference["places_m"] @ along
    row = {
        "time_s": float(section.time_s.min()),
        "difference_before": float(np.std(remove_background(recorded) * shared_gain)) / size,
        "difference_after": after,
        "most_slip_m": float(np.abs(slip_m[covered]).max()),
        "drift_ns": float(moved_ns.mean()),
        "filled_traces": int(transect.filled.sum()),
        "flags": flag_words(
            1,
            poor_match=after > _POOR_MATCH,
            short=covered.mean() < _MIN_COVER,
            short_window=(dry.shape[1] - length) * dt_ns > max(2 * reference["period_ns"], 0.1 * length * dt_ns),
            wetter_soil=np.abs(delay_ns).max() > _WETTER_PERIODS * reference["period_ns"],
            many_bad_traces=transect.filled.mean() > 0.1,
            late_baseline=reference["cycle"] != settings.baseline_cycle,
            **reference["depth_flags"],
        )[0],
        "most_delay_ns": float(np.abs(delay_ns).max()),
    }
    whole = np.pad(difference, ((0, 0), (0, dry.shape[1] - length)))
    return aligned.from_time_zero(whole, reference["separation_m"], settings.time_zero_shift_ns).astype(np.float32), row


def refused(section: Section, reference: DrySurvey, settings: LateralFlowSettings) -> tuple[Floats, dict[str, Any]]:
    """Return the counterpart of `subtract` for a pass that was refused: a zero difference, and an empty row."""
    dry = AlignedTraces(
        reference["samples"], reference["dt_ns"], reference["period_ns"], reference["lobe_ns"], reference["height"]
    )
    nothing = dry.from_time_zero(0 * dry.samples, reference["separation_m"], settings.time_zero_shift_ns)
    known = {"time_s": float(section.time_s.min()), "flags": "not_same_line;poor_match"}
    return nothing.astype(np.float32), {name: known.get(name, math.nan) for name in REPEATS.columns}


def as_section(difference: Floats, reference: DrySurvey) -> ZeroOffsetSection:
    return ZeroOffsetSection(
        difference,
        reference["dt_ns"],
        reference["position_m"],
        reference["separation_m"],
        reference["period_ns"],
        reference["velocity_m_ns"],
    )
