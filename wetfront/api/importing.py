"""Stores the radar files of an index as a run."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from interpretation.analysis.versions import NO_METHOD
from storage.db.whole_runs import store_run
from storage.formats.index.index_file import load_section, read_index
from storage.formats.index.row import IndexRow
from storage.formats.radar.radargram import Radargram
from storage.formats.radar.reader import read_radargram
from storage.formats.tables.probes import read_readings
from survey_model.devices import MAX_SAMPLES, MIN_SAMPLES, RadarSettings
from survey_model.errors import InputError
from survey_model.outline import outline
from survey_model.plan import make_plan
from survey_model.progress import counted
from survey_model.rig import Identifier
from survey_model.section import Reading, Section

_log = logging.getLogger(__name__)


def import_index(
    index: str | Path,
    data: str | Path,
    *,
    name: str | None = None,
    site: str = "import",
    probes: str | Path | None = None,
) -> str:
    """Store an index's files as a new run, and return its UUID. If a file can't be read, nothing is stored.

    Args:
        index: The index file, or its folder.
        data: The data folder. It is created if it doesn't exist.
        name: The run's name. None takes the name of the index's folder.
        site: The site's name: up to 64 letters, digits, dots, dashes and underscores.
        probes: A probe log to store with the run.
    """
    index = Path(index).resolve()
    name = name or (index if index.is_dir() else index.parent).name
    rows, readings = read_index(index), read_readings(probes) if probes else []
    return import_rows(rows, data, name=name, site=site, readings=readings, imported=index.name)


def import_rows(
    rows: Sequence[IndexRow],
    data: str | Path,
    *,
    name: str,
    site: str = "import",
    readings: Sequence[Reading] = (),
    on_row: Callable[[int, int], object] = lambda done, total: None,
    **details: Any,
) -> str:
    """Store rows and readings, both oldest first, as a run that is dated by its earliest row. Return its UUID.

    Every file is read once before anything is stored, and again as it is stored. `on_row` is told after each reading how
    many are done, of twice the number of rows. `details` are kept in `Run.details`.
    """
    try:
        TypeAdapter(Identifier).validate_python(site)
    except ValidationError:
        raise InputError("a site's name has up to 64 letters, digits, dots, dashes and underscores") from None
    profiles: dict[str, dict[str, Any]] = {}
    stacks: dict[str, int | None] = {}
    for done, row in enumerate(counted(rows, "Checking files"), 1):
        radargram = _read(row)
        for warning in radargram.warnings:
            _log.warning("%s: %s", radargram.name, warning)
        section = load_section(row, radargram)
        if row.profile not in profiles:
            profiles[row.profile] = outline(section) | {"radar": _radar_settings(section, radargram.stacks)}
            stacks[row.profile] = radargram.stacks
        on_row(done, 2 * len(rows))

    def in_time_order() -> Iterator[Section | Reading]:
        waiting = deque(readings)
        for done, row in enumerate(counted(rows, "Storing"), len(rows) + 1):
            while waiting and waiting[0].time_s <= row.time_s:
                yield waiting.popleft()
            yield load_section(row, _read(row))
            on_row(done, 2 * len(rows))
        yield from waiting

    plan = {
        "name": name or "import",
        "profiles": list(profiles.values()),
        "schedule": {"cycles": max(row.cycle for row in rows) + 1},
        "analysis": {"method": NO_METHOD},
    }
    details = {"imported": name, "stacks": stacks} | details
    return store_run(Path(data), site, make_plan(plan), in_time_order(), min(row.time_s for row in rows), **details).id


def _read(row: IndexRow) -> Radargram:
    return read_radargram(row.file, channel=row.channel or 0, line=row.line, dt_ns=row.dt_ns)


def _radar_settings(section: Section, stacks: int | None) -> RadarSettings | None:
    """Return a file's settings, or None if they are outside the range that a plan can hold."""
    samples = section.samples.shape[1]
    try:
        settings = RadarSettings(
            window_ns=samples * section.dt_ns, dt_ns=section.dt_ns, stacks=stacks or 1, antenna_mhz=section.antenna_mhz
        )
    except ValidationError:
        return None
    return settings if MIN_SAMPLES <= samples <= MAX_SAMPLES else None
