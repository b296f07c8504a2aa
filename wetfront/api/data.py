"""Files, indexes and stored runs as xarray."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from interpretation.analysis.offline import is_stored
from storage.db.database import RAW, Database, locate
from storage.db.fixes import places_at, read_tracks
from storage.db.log import Log
from storage.formats.index.index_file import load_section, read_index
from storage.formats.radar.open_formats import section_dataset, traces_dataset
from storage.formats.radar.reader import read_radargram
from survey_model.base import Array, Floats
from survey_model.errors import InputError, NotFoundError
from survey_model.records import Kind
from survey_model.section import Reading, Section

if TYPE_CHECKING:
    from xarray import Dataset

MAX_DATASET_BYTES = 4 << 30


def open_file(path: str | Path, *, channel: int = 0, line: str | None = None, dt_ns: float | None = None) -> "Dataset":
    """Return a radar file as `amplitude(trace, time_ns)`, with its header's values as attributes.

    Args:
        path: The radar file, or its header file.
        channel: The channel of a multi-channel file, counted from 0.
        line: The name of the line, in a file that holds several.
        dt_ns: A sample interval in ns that replaces the file's own.
    """
    radargram = read_radargram(path, channel=channel, line=line, dt_ns=dt_ns)
    lengths: dict[str, tuple[Array, str]] = {}
    if radargram.position_m is not None:
        lengths["position_m"] = radargram.position_m.round(9), "distance from the first trace"
    for values, names, doc in (
        (radargram.coordinates_m, ("x_m", "y_m", "z_m"), "the antennas' midpoint"),
        (radargram.borehole_m, ("moving_depth_m", "fixed_depth_m"), "an antenna's depth in its well"),
    ):
        lengths |= {} if values is None else {name: (values[:, at], doc) for at, name in enumerate(names)}
    # NetCDF has neither booleans nor lists of text.
    facts: dict[str, Any] = radargram.summary() | {"gather": int(radargram.gather)}
    facts |= {key: "; ".join(facts[key]) or None for key in ("lines", "warnings")}
    dataset = traces_dataset(radargram.samples, radargram.dt_ns, radargram.flags, lengths, facts)
    if radargram.fixes:
        places = np.full((radargram.traces, 3), np.nan)
        for trace, fix in radargram.fixes.items():
            places[trace] = fix.latitude_deg, fix.longitude_deg, fix.altitude_m
        dataset = _placed(dataset, places)
    return dataset.set_xindex("position_m") if "position_m" in lengths else dataset


def open_run(
    source: str | Path, profile: str | None = None, *, run: str = "latest", cycles: Collection[int] | None = None
) -> "Dataset":
    """Return every cycle of one profile, as `amplitude(cycle, trace, time_ns)`. The limit is 4 GB.

    Each trace has its `time`, its `flags` and both antennas' x, y and z. If the passes share their stations,
    `position_m` is an index and a missed station is NaN. Otherwise, as with a slipping wheel, it is `position_m(cycle,
    trace)`, which `sel` can't use, and the shorter passes end in NaN. A run with satellite fixes also has `latitude`,
    `longitude` and `altitude_m`.

    Args:
        source: A data folder, a database file, a PostgreSQL URL or an index.
        profile: The profile's name. It may be left out if there is only one.
        run: The start of a stored run's UUID, or `latest`.
        cycles: The cycles to read, counted from 0. None reads all.
    """
    import xarray

    passes: dict[int, Section] = {}
    size = 0
    for section in read_sections(source, run=run, profiles=None if profile is None else [profile], cycles=cycles):
        if any(other.profile != section.profile for other in list(passes.values())[:1]):
            raise InputError(f"name a profile: one of {', '.join(profile_names(source, run=run))}")
        passes[section.cycle] = section
        size += section.samples.nbytes
        if size > MAX_DATASET_BYTES:
            raise InputError(f"that is over {MAX_DATASET_BYTES >> 30} GB; choose cycles, or use read_sections")
    if not passes:
        raise NotFoundError("there is no complete profile in those cycles")
    sections = [passes[cycle] for cycle in sorted(passes)]
    if len({round(section.dt_ns, 9) for section in sections}) > 1:
        raise InputError("the sample interval changes between these cycles; open them separately")
    stations_m = np.unique(np.concatenate([section.position_m.round(6) for section in sections]))
    shared = len(stations_m) <= 1.2 * max(len(section.position_m) for section in sections)
    shared = shared and all((np.diff(section.position_m.round(6)) > 0).all() for section in sections)
    datasets, tracks = [], run_tracks(source, run=run)
    for section in sections:
        trace = np.searchsorted(stations_m, section.position_m.round(6)) if shared else range(len(section.samples))
        one = section_dataset(section).assign_coords(trace=trace, cycle=section.cycle)
        if tracks:
            one = _placed(one, places_at(tracks.get((section.cycle, section.profile)), section.time_s))
        datasets.append(one)
    dataset = xarray.concat(
        datasets, "cycle", data_vars="all", coords="all", join="outer", compat="equals", fill_value={"flags": 0}
    )
    del dataset.attrs["cycle"]
    dataset.attrs["title"] = f"Ground-penetrating radar profile {sections[0].profile}"
    if not shared:
        return dataset
    position_m = "trace", stations_m, dataset["position_m"].attrs
    return dataset.drop_vars(["position_m", "trace"]).assign_coords(position_m=position_m).set_xindex("position_m")


def read_sections(
    source: str | Path,
    *,
    run: str = "latest",
    profiles: Collection[str] | None = None,
    cycles: Collection[int] | None = None,
) -> Iterator[Section]:
    """Yield each pass in the order taken, with one in memory at a time. A repeated pass is yielded once.

    Args:
        source: A data folder, a database file, a PostgreSQL URL or an index.
        run: The start of a stored run's UUID, or `latest`.
        profiles: The names of the profiles to read. None reads all.
        cycles: The cycles to read, counted from 0. None reads all.
    """
    if profiles is not None:
        names = profile_names(source, run=run)
        if unknown := [name for name in profiles if name not in names]:
            raise NotFoundError(f"there is no profile {unknown[0]!r}; there are {', '.join(names[:50])}")

    def wanted(cycle: int, profile: str) -> bool:
        return (cycles is None or cycle in cycles) and (profiles is None or profile in profiles)

    if not is_stored(source):
        rows = {(row.cycle, row.profile): row for row in read_index(source) if wanted(row.cycle, row.profile)}
        yield from map(load_section, rows.values())
        return
    with _stored(source, run) as (log, found):
        for (cycle, profile), attempt in log.standing(found).items():
            if wanted(cycle, profile) and (section := log.section(found, cycle, profile, attempt)):
                yield section


def profile_names(source: str | Path, *, run: str = "latest") -> list[str]:
    """Return the names of the profiles that have a complete pass.

    Args:
        source: A data folder, a database file, a PostgreSQL URL or an index.
        run: The start of a stored run's UUID, or `latest`.
    """
    if not is_stored(source):
        return list(dict.fromkeys(row.profile for row in read_index(source)))
    with _stored(source, run) as (log, found):
        return list(dict.fromkeys(profile for _, profile in log.standing(found)))


def run_readings(source: str | Path, *, run: str = "latest") -> Iterator[Reading]:
    """Yield a stored run's readings from probes and gauges, in the order logged.

    Args:
        source: A data folder, a database file or a PostgreSQL URL.
        run: The start of the run's UUID, or `latest`.
    """
    with _stored(source, run) as (log, found):
        observations = (record.observation() for record in log.read(found, kind=Kind.READING))
        yield from (each for each in observations if isinstance(each, Reading))


def run_tracks(source: str | Path, *, run: str = "latest") -> dict[tuple[int, str], Floats]:
    """Return a stored run's satellite fixes, by cycle and profile. An index has none."""
    if not is_stored(source):
        return {}
    with _stored(source, run) as (log, found):
        return read_tracks(log, found)


def _placed(dataset: "Dataset", places: Floats) -> "Dataset":
    return dataset.assign_coords(
        latitude=("trace", places[:, 0], {"units": "degrees_north"}),
        longitude=("trace", places[:, 1], {"units": "degrees_east"}),
        altitude_m=("trace", places[:, 2], {"units": "m", "long_name": "height above sea level"}),
    )


@contextmanager
def _stored(source: str | Path, run: str) -> Iterator[tuple[Log, str]]:
    with Database(locate(source, RAW)) as database:
        log = Log(database)
        yield log, log.run(run).id
