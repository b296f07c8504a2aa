"""A table of probes: a row for each probe and time, and a column for each quantity."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator

from storage.formats.tables.tabular import TIME_ALIASES, NoHeading, TextTable, listed, parse_table
from survey_model.errors import InputError
from survey_model.probes import ERROR_CODES, SPOILED_BY_FROST, reading_flags
from survey_model.section import Reading

QUANTITIES = (
    "theta",
    "permittivity",
    "temperature_c",
    "ec_ds_m",
    "rain_mm",
    "flow_l_min",
    "wind_m_s",
    "drain_l_min",
    "drain_l",
    "drain_kg",
    "moisture_counts",
    "surface_temperature_c",
    "air_temperature_c",
)

Place = tuple[float | None, float | None, float | None]
"""x, y and depth in m."""

_DEPTHS_PER_METRE = {"depth_m": 1, "depth_cm": 100, "depth_mm": 1000}
_ALIASES = {
    "time": TIME_ALIASES,
    "probe": ("sensor", "probe id", "sensor id", "probe name", "sensor name"),
    "theta": ("vwc", "water content", "theta m3/m3", "vwc m3/m3", "water content m3/m3"),
    "theta_percent": ("vwc %", "water content %"),
    "temperature_c": ("temperature", "temp c"),
    "x_m": ("x",),
    "y_m": ("y",),
    "depth_m": ("depth",),
}
_TIME = ("time", "date")
_HEADINGS: list[list[str | tuple[str, ...]]] = [
    [_TIME, "probe"],
    [_TIME, ("name", "x_m", *_DEPTHS_PER_METRE), (*QUANTITIES, "theta_percent")],
]


def parse_probe_table(name: str, content: bytes) -> TextTable | None:
    """Return None unless a column tells each row's probe, by its name or its place."""
    for required in _HEADINGS:
        with contextlib.suppress(NoHeading):
            return parse_table(name, content, required, _ALIASES)
    return None


def table_readings(table: TextTable) -> Iterator[Reading]:
    """Yield the readings in the rows' order. Columns that aren't read are named in a warning."""
    series = {name: table.numbers(name) for name in QUANTITIES if name in table}
    used = {*series, "date", "x_m", "y_m", "flags"}
    if "theta_percent" in table and "theta" not in table:
        series["theta"] = table.numbers("theta_percent", percent=True)
        used.add("theta_percent")
    if not series:
        raise InputError(f"{table.name} needs one of the columns {', '.join(QUANTITIES)}")
    when, who = table.time_column(), "probe" if "probe" in table else "name"
    depth = next((column for column in _DEPTHS_PER_METRE if column in table), "depth_m")
    used |= {when, who, depth}
    if unused := [
        label or "(no heading)" for key, label in zip(table.columns, table.labels, strict=True) if key not in used
    ]:
        table.warn(f"these columns are no known quantity, and are left out: {listed(unused)}")
    times_s = [time_s or 0.0 for time_s in table.times(when, needed=True)]
    depths_m = [value and value / _DEPTHS_PER_METRE[depth] for value in table.numbers(depth)]
    places = list(zip(table.numbers("x_m"), table.numbers("y_m"), depths_m, strict=True))
    probes = _probe_names(table.names(who, needed=who in table), places, times_s)
    noted = [text.split(";") if text else [] for text in table.texts("flags")]
    # A rain gauge's row has no water content, and none is missing from it.
    measures = {
        (probe, name)
        for name, values in series.items()
        for probe, value in zip(probes, values, strict=True)
        if value is not None
    }
    if blank := sorted(set(probes) - {probe for probe, _ in measures}) if measures else []:
        table.warn(f"these probes have no value, and are left out: {listed(blank)}")
    _warn_of_repeats(table, series, probes, times_s)
    for at, probe in enumerate(probes):
        measured = {name: values[at] for name, values in series.items() if (probe, name) in measures}
        measured = {name: None if value in ERROR_CODES else value for name, value in measured.items()}
        for quantity, value in measured.items():
            # Frost spoils a water content, but not the temperature that shows it.
            given = (flag for flag in noted[at] if flag != "frozen" or quantity in SPOILED_BY_FROST)
            flags = tuple(dict.fromkeys([*reading_flags(quantity, measured), *given]))
            yield Reading(times_s[at], probe, quantity, value, *places[at], flags)


def _probe_names(names: list[str], places: list[Place], times_s: list[float]) -> list[str]:
    """A name that is in two places at once, as a profile probe's is, gets each place added. So does an empty name."""
    seen: dict[tuple[str, float], set[Place]] = defaultdict(set)
    for name, place, time_s in zip(names, places, times_s, strict=True):
        if place != (None, None, None):
            seen[name, time_s].add(place)
    shared = {"", *(name for (name, _), found in seen.items() if len(found) > 1)}

    def with_place(name: str, place: Place) -> str:
        parts = (
            f"{axis} {value:.10g} m"
            for axis, value in zip(("x", "y", "depth"), place, strict=True)
            if value is not None
        )
        return f"{name} {', '.join(parts)}".strip() or "probe"

    return [with_place(name, place) if name in shared else name for name, place in zip(names, places, strict=True)]


def _warn_of_repeats(
    table: TextTable, series: dict[str, list[float | None]], probes: list[str], times_s: list[float]
) -> None:
    lines = set()
    for values in series.values():
        first: dict[tuple[str, float], float] = {}
        for (line, _), probe, time_s, value in zip(table.rows, probes, times_s, values, strict=True):
            if value is not None and first.setdefault((probe, time_s), value) != value:
                lines.add(line)
    if lines:
        where = listed([f"line {line}" for line in sorted(lines)])
        table.warn(
            f"a probe has two values at one time; if they are two probes, name each in a `probe` column: {where}"
        )
