"""The lines that have satellite fixes, and the results along them, as GeoJSON (RFC 7946)."""

import json
import logging
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from interpretation.figures.history import numbers
from storage.formats.tables.cells import iso_time
from survey_model.base import Floats
from survey_model.errors import InputError
from survey_model.results import plain
from survey_model.section import Section
from wetfront.export.source import ExportedResults, Survey

_DECIMALS = 9
"""Of a degree: 0.1 mm."""
_log = logging.getLogger(__name__)


def write_geojson(survey: Survey, results: ExportedResults | None, folder: Path) -> int:
    """Write `lines.geojson`, and the main table's rows as points. Return the number of passes that have a place."""
    placed: dict[tuple[int, str], tuple[Floats, Floats]] = {}

    def lines() -> Iterator[dict[str, Any]]:
        for section, places in survey.placed_sections():
            if np.isfinite(places[:, 0]).any():
                placed[section.cycle, section.profile] = section.position_m, places
                yield _line(section, places)

    _write(folder / "lines.geojson", lines())
    if not placed:
        raise InputError("no pass has a satellite fix, and GeoJSON needs latitude and longitude")
    if results and "position_m" in (table := results.tables[0]).columns:
        _write(folder / f"{table.name}.geojson", _points(results, placed))
    return len(placed)


def _line(section: Section, places: Floats) -> dict[str, Any]:
    """A line is cut where the fixes have a gap, and where it crosses 180°."""
    known = np.flatnonzero(np.isfinite(places[:, 0]))
    cuts = np.flatnonzero((np.diff(known) > 1) | (np.abs(np.diff(places[known, 1])) > 180)) + 1
    # A LineString needs two positions, so a lone fix is given twice.
    parts = [
        places[np.resize(part, max(len(part), 2))][:, 1::-1].round(_DECIMALS).tolist() for part in np.split(known, cuts)
    ]
    facts = {
        "profile": section.profile,
        "cycle": section.cycle,
        "kind": section.kind,
        "time": iso_time(float(section.time_s.min())),
        "traces": len(places),
        "placed_traces": len(known),
        "antenna_mhz": section.antenna_mhz,
    }
    return _feature("MultiLineString", parts, facts) if len(parts) > 1 else _feature("LineString", parts[0], facts)


def _points(results: ExportedResults, placed: dict[tuple[int, str], tuple[Floats, Floats]]) -> Iterator[dict[str, Any]]:
    unplaced = 0
    for result in results.results(results.tables[0].name):
        wanted_m = numbers(result, "position_m")
        places = np.full((len(wanted_m), 3), np.nan)
        if (result.cycle, result.profile) in placed:
            places = _places_along(wanted_m, *placed[result.cycle, result.profile])
        unplaced += int(np.isnan(places[:, 0]).sum())
        for row, (latitude, longitude, altitude_m) in zip(result.rows(), plain(places.round(_DECIMALS)), strict=True):
            if latitude is not None:
                yield _feature("Point", [longitude, latitude], row | {"altitude_m": altitude_m})
    if unplaced:
        _log.warning(
            "%d rows of %s have no satellite fix near them, and are left out", unplaced, results.tables[0].name
        )


def _places_along(wanted_m: Floats, position_m: Floats, places: Floats) -> Floats:
    """Interpolate between the traces on either side, both of which must have a place."""
    at = np.interp(wanted_m, position_m, np.arange(len(position_m))).round(6)
    before, after = places[np.floor(at).astype(int)], places[np.ceil(at).astype(int)]
    step = after - before
    step[:, 1] -= 360 * np.round(step[:, 1] / 360)
    return before + (at % 1)[:, None] * step


def _feature(kind: str, coordinates: Any, properties: dict[str, Any]) -> dict[str, Any]:
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}, "properties": properties}


def _write(path: Path, features: Iterable[dict[str, Any]]) -> None:
    """Write a feature a line, as they come."""
    with path.open("w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for number, feature in enumerate(features):
            file.write(",\n" if number else "\n")
            file.write(json.dumps(feature, allow_nan=False))
        file.write("\n]}\n")
