"""Soil pipes, found in each line and linked into branching structures (Gormally 2011)."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import Field

from geophysics.diffractions import diffractors
from geophysics.diffractions.diffractors import Diffractor, EnvelopePeak, ZeroOffsetSection
from geophysics.petrophysics import WATER, velocity
from geophysics.signal.filters import envelope, remove_background
from interpretation.flags import flag_words
from interpretation.method import Method, ResultReader
from interpretation.networks import buried
from interpretation.networks.figures import draw_cycles
from interpretation.networks.network import LINK_COLUMNS, STRUCTURE_COLUMNS, Network, NetworkTables
from survey_model.errors import InputError
from survey_model.results import Result, Table
from survey_model.section import Layout, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOW = 0.6
_SHALLOW = "Clear echoes above {least_m:.3g} m were left out ({count}). Lower --least-depth to include them."
_STRUCTURE = {"structure": "A label shared by all connected detections"}

PIPES = Table(
    "macropores",
    "Each crossing of a line and a pipe.",
    {
        "position_m": "Distance from the line's start",
        "top_depth_m": "Depth of the pipe's top",
        **_STRUCTURE,
        **buried.PLACE_COLUMNS,
        "fill": "`water` if the pipe's floor echoes too; otherwise unknown",
        "diameter_m": "Diameter, where the floor's echo is distinct",
        "contrast": "The echo's amplitude divided by the clutter at its depth",
        **buried.FOCUS_COLUMN,
        "flags": "Quality flags",
    },
)
LINKS = Table("macropores_links", "The segments that join detections.", _STRUCTURE | LINK_COLUMNS)
STRUCTURES = Table("macropores_structures", "Each connected structure.", _STRUCTURE | STRUCTURE_COLUMNS)
LINES = Table(
    "macropores_lines",
    "Each line, whether or not it crossed a pipe.",
    {
        "velocity_m_ns": "The soil's velocity, given or fitted",
        "wavelength_m": "The wavelength in the soil; pipes much closer together than this merge",
        **buried.FILLED_COLUMN,
        "flags": "Quality flags of the whole line",
        "note": "What was left out, and how to include it",
    },
)
IMAGES = Table("macropores_image", "Each line, migrated and scaled by its clutter.", arrays=buried.IMAGE_ARRAYS)
SCHEMA = NetworkTables(PIPES, LINKS, STRUCTURES, "top_depth_m", "structure")


class MacroporeSettings(buried.BuriedSettings):
    main_settings: ClassVar[tuple[str, ...]] = ("velocity_m_ns", "permittivity", "most_depth_m", "threshold")

    threshold: float = Field(
        5.5, ge=2, description="A pipe's reflection must exceed this many times the clutter at its depth"
    )
    least_lobes: int = Field(
        3, ge=1, le=7, title="Minimum lobes", description="Half-cycles of alternating sign that a reflection must have"
    )
    largest_diameter_m: float = Field(
        0.07, gt=0, le=2, description="Limits how far below a pipe's top its floor is looked for"
    )
    background_m: float = Field(
        2.0, gt=0, title="Background window", description="The length of the moving median that is removed"
    )


class MacroporeMethod(Method[MacroporeSettings]):
    Settings = MacroporeSettings
    tables = (PIPES, LINKS, STRUCTURES, LINES, IMAGES)
    shortens_traces = True

    def __init__(self, settings: MacroporeSettings, layout: Layout) -> None:
        super().__init__(settings, layout)
        self._network = Network(SCHEMA, settings.linking_limits)
        self._fitted_m_ns = math.nan

    def feed(self, section: Section) -> list[Result]:
        if section.kind != "cop":
            return []
        transect = buried.align(section)
        line, bad, places_m = self._echoes(transect, section.profile), transect.filled, transect.places_m
        conditions = {
            "fitted_velocity": self.settings.given_velocity_m_ns is None,
            **transect.depth_flags(line.velocity_m_ns),
        }
        # A row of targets biases the traces' median, so its removal leaves a band. Migration focuses the targets, and
        # the image's median is then that band.
        image = remove_background(line.migrate(), median=True)
        clutter = diffractors.clutter_level(envelope(image))
        least = self.settings.threshold
        peaks = diffractors.find_envelope_peaks(line, image, clutter, 0.75 * least, _LOW * least)
        slowing = line.velocity_m_ns / float(velocity(WATER))
        bodies = diffractors.find_bodies(line, peaks, self._is_candidate, self.settings.largest_diameter_m * slowing)
        when = {"time_s": float(section.time_s.min())}
        rows = [self._row(body, line, slowing, transect, conditions) | when for body in bodies]
        least_m = self.settings.least_reported_m(line.wavelength_m)
        shallow = sum(row["top_depth_m"] < least_m and "weak" not in str(row["flags"]) for row in rows)
        rows = [row for row in rows if self.settings.reports(row["top_depth_m"], line.wavelength_m)]
        rows.sort(key=lambda row: row["position_m"])
        summary: dict[str, Any] = {
            "velocity_m_ns": [line.velocity_m_ns],
            "wavelength_m": [line.wavelength_m],
            "filled_traces": [int(bad.sum())],
            "flags": flag_words(
                1,
                **conditions,
                coarse_step=line.step_m > line.wavelength_m / 3,
                gap=not transect.sampled(line.velocity_m_ns).all(),
                many_bad_traces=bad.mean() > 0.1,
                shallow_echoes=shallow > 0,
            ),
            "note": [_SHALLOW.format(count=shallow, least_m=least_m) if shallow else ""],
        }
        key = section.cycle, section.profile
        return [
            Result(LINES.name, *key, summary),
            Result(
                IMAGES.name, *key, arrays=buried.image_arrays(image / clutter, line.position_m, line.depth_m, places_m)
            ),
            *self._network.add(*key, places_m, line.wavelength_m, rows),
        ]

    def state(self) -> dict[str, Any]:
        return {"network": self._network.state(), "fitted_m_ns": self._fitted_m_ns}

    def restore(self, state: dict[str, Any]) -> None:
        self._network = Network(SCHEMA, self.settings.linking_limits, state["network"])
        self._fitted_m_ns = state["fitted_m_ns"]

    def figures(self, reader: ResultReader) -> Iterator[tuple[str, "Figure"]]:
        return draw_cycles(reader, SCHEMA, IMAGES, "Macropores")

    def _echoes(self, transect: buried.Transect, profile: str) -> ZeroOffsetSection:
        aligned, separation_m, count = transect.aligned, transect.separation_m, len(transect.position_m)
        window = round(self.settings.background_m / np.ptp(transect.position_m) * count)
        echoes = remove_background(aligned.samples, window if window < count else None, median=True)
        echoes = aligned.from_time_zero(echoes, separation_m, self.settings.time_zero_shift_ns)
        line = ZeroOffsetSection(echoes, aligned.dt_ns, transect.position_m, separation_m, aligned.period_ns, math.nan)
        if (speed := self.settings.given_velocity_m_ns) is None:
            fitted = diffractors.focusing_velocity(line)
            speed = self._fitted_m_ns = self._fitted_m_ns if math.isnan(fitted) else fitted
        if math.isnan(speed):
            raise InputError(f"{profile} has no hyperbola to take a velocity from; give --velocity or --permittivity")
        return replace(line, velocity_m_ns=speed)

    def _is_candidate(self, peak: EnvelopePeak) -> bool:
        settings = self.settings
        shaped = peak.lobes >= settings.least_lobes and peak.is_focused(0.8 * settings.least_focus)
        return shaped and peak.contrast >= 0.75 * settings.threshold

    def _row(
        self,
        body: Diffractor,
        line: ZeroOffsetSection,
        slowing: float,
        transect: buried.Transect,
        conditions: dict[str, bool],
    ) -> dict[str, Any]:
        main, top, wavelength_m = body.main, body.top, line.wavelength_m
        top_m = top.top_m
        least = self.settings.threshold * (1.3 if main.at_edge else 1)
        clear = main.contrast >= least and (main.is_focused(self.settings.least_focus) or main.contrast >= 2 * least)
        floor = body.floor if body.floor and body.floor.strength > 0.6 * top.strength else None
        return buried.place(main.position_m, line.position_m, transect.places_m) | {
            "top_depth_m": top_m,
            "fill": "water" if floor or top.depth_m - top_m > 0.12 * wavelength_m else "",
            "diameter_m": (floor.depth_m - top_m) / slowing if floor else math.nan,
            "contrast": main.contrast,
            "focus": main.focus,
            "flags": flag_words(
                1,
                weak=not clear,
                at_edge=main.at_edge,
                near_surface=top_m < max(line.separation_m / 2, wavelength_m / 2),
                filled_traces=transect.filled[np.abs(line.position_m - main.position_m) < wavelength_m].sum() > 2,
                **conditions,
            )[0],
        }


METHOD = MacroporeMethod
