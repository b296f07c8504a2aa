"""Migrates the differences from the dry survey, and detects flow paths in them."""

from typing import Any

import numpy as np

from geophysics.diffractions import diffractors
from geophysics.diffractions.diffractors import EnvelopePeak, ZeroOffsetSection
from geophysics.migration.algorithms import kirchhoff_3d, to_zero_offset
from geophysics.signal.filters import envelope, sample_at
from interpretation.flags import flag_words
from interpretation.methods.lateral_flow.repeats import DrySurvey
from interpretation.methods.lateral_flow.settings import LateralFlowSettings
from interpretation.networks import buried
from survey_model.base import Floats

_CENTRE = 0.4
"""A thick path's centre, as a share of the way from its top echo to its floor's. Wet soil delays the latter."""


def migrate_together(lines: list[ZeroOffsetSection], places_m: list[Floats]) -> list[Floats]:
    """Return each transect's slice of a 3-D migration of all of them."""
    first = lines[0]
    time_ns = np.arange(max(line.samples.shape[1] for line in lines)) * first.dt_ns
    traces = np.concatenate(
        [
            sample_at(
                to_zero_offset(line.samples, line.dt_ns, line.separation_m, line.velocity_m_ns), time_ns / line.dt_ns
            )
            for line in lines
        ]
    )
    every_m, aperture_m = np.concatenate(places_m), first.half_aperture_m(0.7 * first.depth_m[-1])
    images = [
        kirchhoff_3d(traces, first.dt_ns, every_m, line.velocity_m_ns, own_m, line.depth_m, aperture_m)
        for line, own_m in zip(lines, places_m, strict=True)
    ]
    # The thresholds refer to the dry soil's 2-D image, and a few transects gather less energy than a whole plane would.
    scale = sum(np.std(line.migrate()) for line in lines) / max(sum(np.std(image) for image in images), 1e-30)
    return [image * scale for image in images]


def detect(
    line: ZeroOffsetSection, image: Floats, reference: DrySurvey, repeat: dict[str, Any], settings: LateralFlowSettings
) -> list[dict[str, Any]]:
    """Return the peaks that are strong, change polarity, are isolated vertically (Guo 2014, 3.5), and are focused."""
    clutter = diffractors.clutter_level(envelope(image))
    peaks = diffractors.find_envelope_peaks(line, image, clutter, 0.8 * settings.threshold, 0.6 * settings.threshold)
    least_strength = settings.deviations * float(image.std())

    def change(peak: EnvelopePeak) -> float:
        return peak.strength / float(np.interp(peak.depth_m, line.depth_m, reference["clutter"]))

    def is_candidate(peak: EnvelopePeak) -> bool:
        strong = peak.strength > least_strength and peak.contrast > 0.8 * settings.threshold
        shaped = peak.lobes > settings.polarity_changes and peak.is_focused(0.6 * settings.least_focus)
        return strong and shaped and peak.surroundings < 0.5 and change(peak) > 0.8 * settings.least_change

    bodies = diffractors.find_bodies(line, peaks, is_candidate, 0.9 * line.wavelength_m)
    brightest = max((change(body.main) for body in bodies), default=0)
    rows = []
    for body in bodies:
        main = body.main
        floor = body.floor if body.floor and body.floor.strength > 0.6 * main.strength else main
        apart_m = floor.depth_m - body.top.top_m
        depth_m, thick = body.top.top_m + _CENTRE * apart_m, apart_m > line.wavelength_m / 3
        # Every path shifts the echoes of the soil behind it a little, which leaves faint changes all around.
        bright = main.contrast > settings.threshold and change(main) > max(settings.least_change, 0.25 * brightest)
        focused = main.is_focused(settings.least_focus) or main.contrast > 3 * settings.threshold
        flags = flag_words(1, weak=not (bright and focused), at_edge=main.at_edge, thick=thick)
        if settings.reports(depth_m, line.wavelength_m):
            rows.append(
                buried.place(main.position_m, line.position_m, reference["places_m"])
                | {
                    "depth_m": depth_m,
                    "time_s": repeat["time_s"],
                    "contrast": main.contrast,
                    "change": change(main),
                    "focus": main.focus,
                    "polarity_changes": main.lobes - 1,
                    "flags": ";".join(filter(None, (*flags, repeat["flags"]))),
                }
            )
    return sorted(rows, key=lambda row: row["position_m"])
