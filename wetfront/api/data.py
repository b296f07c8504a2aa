"""Files, indexes and stored runs as xarray."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from interpretation.analysis.offline import is_stored
from interpretation.processing.datasets import stack_repeats, with_index
from interpretation.processing.sources import chosen_profiles, file_dataset, open_survey, read_result
from storage.db.fixes import read_tracks
from storage.db.log import Log
from storage.db.recovery.opening import read_log
from storage.formats.index.index_file import load_section, read_index
from storage.formats.radar.reader import read_radargram
from survey_model.base import Floats
from survey_model.errors import InputError, NotFoundError
from survey_model.progress import counted
from survey_model.records import Kind
from survey_model.section import Reading, Section

if TYPE_CHECKING:
    from xarray import Dataset

MAX_DATASET_BYTES = 4 << 30


def open_file(path: str | Path, *, channel: int = 0, line: str | None = None, dt_ns: float | None = None) -> "Dataset":
    """Return a radar file as `amplitude(trace, time_ns)`, with its header's values as attributes.

    `mark` is 1 at each trace that the operator marked. A NetCDF file that `save` wrote comes back as it was saved.

    Args:
        path: The radar file, or its header file.
        channel: The channel of a multi-channel file, counted from 0.
        line: The name of the line, in a file that holds several.
        dt_ns: A sample interval in ns that replaces the file's own.
    """
    if (result := read_result(Path(path))) is not None:
        return result
    return with_index(file_dataset(read_radargram(path, channel=channel, line=line, dt_ns=dt_ns)))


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
    with open_survey(source, run) as profiles:
        found = chosen_profiles(profiles, None if profile is None else [profile])
        found = [each for each in found if cycles is None or any(cycle in cycles for cycle in each.cycles)]
        if not found:
            raise NotFoundError("there is no complete profile in those cycles")
        if len(found) > 1:
            raise InputError(f"name a profile: one of {', '.join(each.name for each in profiles)}")
        passes, size = [], 0
        for cycle in (cycle for cycle in found[0].cycles if cycles is None or cycle in cycles):
            passes.append(found[0].load(cycle))
            size += passes[-1]["amplitude"].nbytes
            if size > MAX_DATASET_BYTES:
                raise InputError(f"that is over {MAX_DATASET_BYTES >> 30} GB; choose cycles, or use read_sections")
    return stack_repeats(passes)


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
        yield from map(load_section, counted(rows.values(), "Reading passes"))
        return
    with _stored(source, run) as (log, found):
        attempts = [(*key, attempt) for key, attempt in log.valid_attempts(found).items() if wanted(*key)]
        for cycle, profile, attempt in counted(attempts, "Reading passes"):
            if section := log.section(found, cycle, profile, attempt):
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
        return list(dict.fromkeys(profile for _, profile in log.valid_attempts(found)))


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


@contextmanager
def _stored(source: str | Path, run: str) -> Iterator[tuple[Log, str]]:
    with read_log(source) as log:
        yield log, log.run(run).id
