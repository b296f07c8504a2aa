"""`wetfront analyse`, as a function."""

import tempfile
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from interpretation.analysis import offline, outputs
from interpretation.analysis.options import parse_settings
from interpretation.analysis.runner import tables_of
from interpretation.figures.saving import FigureOptions
from interpretation.method import find_settings
from storage.formats.tables.probes import read_readings
from survey_model.base import Array
from survey_model.results import Result, Table
from survey_model.section import Reading

if TYPE_CHECKING:
    from xarray import Dataset


def analyse(
    method: str,
    source: str | Path,
    *,
    out: str | Path | None = None,
    run: str = "latest",
    probes: str | Path | Sequence[Reading] = (),
    figures: bool | FigureOptions = True,
    cores: int | None = None,
    **settings: Any,
) -> dict[str, "Dataset"]:
    """Run a method, and return its tables by name. Each is a dataset along the dimension `row`.

    Args:
        method: The method's name, such as `timelapse`.
        source: A data folder, a database file, a PostgreSQL URL or an index.
        out: A folder in which the tables and figures are also written.
        run: The start of a stored run's UUID, or `latest`.
        probes: A probe log, or the readings themselves.
        figures: Whether to write figures in `out`, or the options with which to write them.
        cores: How many processes to use. None gives a large survey one for each core. The results are the same.
        **settings: The method's settings, named as in a plan's `[analysis]`. Give a `Path` for one that the command
            line takes as a file, such as `rain`.
    """
    readings = read_readings(probes) if isinstance(probes, str | Path) else sorted(probes, key=lambda each: each.time_s)
    files = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items() if isinstance(value, Path)]
    settings |= parse_settings(find_settings(method), files)
    with (
        tempfile.TemporaryDirectory() if out is None else nullcontext(out) as folder,
        offline.analyse(method, source, Path(folder), settings, run=run, readings=readings, cores=cores) as reader,
    ):
        if out is not None:
            outputs.write_tables(reader, Path(out))
            if figures:
                outputs.write_figures(reader, Path(out), None if figures is True else figures)
        tables = (table for table in tables_of(method) if table.columns)
        return {table.name: _dataset(table, reader.results(table.name)) for table in tables}


def _dataset(table: Table, results: Iterable[Result]) -> "Dataset":
    import xarray

    rows = [row for result in results for row in result.rows()]
    variables = {
        name: ("row", _array([row.get(name) for row in rows]), {"long_name": doc})
        for name, doc in table.columns.items()
    }
    keys = {
        name: ("row", np.array([row[name] for row in rows], kind)) for name, kind in (("profile", str), ("cycle", int))
    }
    return xarray.Dataset(variables, keys, {"title": table.doc})


def _array(values: list[Any]) -> Array:
    if any(isinstance(value, str) for value in values):
        return np.array(["" if value is None else value for value in values], str)
    return np.array([np.nan if value is None else value for value in values])
