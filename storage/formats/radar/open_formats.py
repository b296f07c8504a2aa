"""A section as CF NetCDF or as CSV, and back. Both hold every trace's geometry, time and flags."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from storage.formats.radar.radargram import MAX_FILE_BYTES, Radargram, positive
from storage.formats.radar.trace_table import TRACE_COLUMNS, trace_rows
from storage.formats.radar.writers import is_gather, step_m
from storage.formats.tables.csv_writer import write_csv
from storage.formats.tables.tabular import NoHeading, read_table
from survey_model.base import Array
from survey_model.errors import InputError
from survey_model.section import Section, TraceFlag

if TYPE_CHECKING:
    from xarray import Dataset

_TIME_ENCODING = {"units": "seconds since 1970-01-01", "calendar": "standard", "dtype": "float64", "_FillValue": None}


def section_dataset(section: Section) -> "Dataset":
    """Return `amplitude(trace, time_ns)`, with each trace's place and time as coordinates."""
    lengths = {
        "position_m": (section.position_m, "distance from the profile's start; in a gather, the growth in offset"),
        "offset_m": (section.offset_m, "distance between the antennas"),
    }
    for antenna, name, points in (("tx", "transmitter", section.tx_m), ("rx", "receiver", section.rx_m)):
        lengths |= {f"{antenna}_{axis}_m": (points[:, at], f"{axis} of the {name}") for at, axis in enumerate("xyz")}
    attributes = {
        "title": f"Ground-penetrating radar profile {section.profile}, cycle {section.cycle}",
        "profile": section.profile,
        "kind": section.kind,
        "cycle": section.cycle,
        "dt_ns": section.dt_ns,
        "step_m": step_m(section),
        "antenna_mhz": section.antenna_mhz,
        "antenna_height_m": section.antenna_height_m,
        "gather": int(is_gather(section)),
    }
    dataset = traces_dataset(section.samples, section.dt_ns, section.flags, lengths, attributes)
    moments = np.rint(section.time_s * 1e6).astype("datetime64[us]").astype("datetime64[ns]")
    return dataset.assign_coords(time=("trace", moments, {"standard_name": "time", "long_name": "UTC time taken"}))


def traces_dataset(
    samples: Array, dt_ns: float, flags: Array, lengths: dict[str, tuple[Array, str]], attributes: dict[str, Any]
) -> "Dataset":
    """`lengths` gives each coordinate in metres with its meaning. Attributes that are None are left out."""
    import xarray

    flag_attributes = {
        "long_name": "what is known to be wrong with the trace",
        "flag_masks": np.array([flag.value for flag in TraceFlag], np.int16),
        "flag_meanings": " ".join(str(flag.name).lower() for flag in TraceFlag),
    }
    # Not plain "ns", which xarray would turn into whole nanoseconds.
    time_attributes = {"long_name": "time after the first sample", "units": "1e-9 s"}
    return xarray.Dataset(
        {
            "amplitude": (("trace", "time_ns"), samples, {"long_name": "amplitude as recorded", "units": "1"}),
            "flags": ("trace", flags.astype(np.int16), flag_attributes),
        },
        {
            "time_ns": ("time_ns", (np.arange(samples.shape[1]) * dt_ns).round(12), time_attributes),
            **{name: ("trace", values, {"long_name": doc, "units": "m"}) for name, (values, doc) in lengths.items()},
        },
        {"Conventions": "CF-1.10", "source": "wetfront"}
        | {name: value for name, value in attributes.items() if value is not None},
    )


def write_netcdf(section: Section, path: Path) -> list[str]:
    dataset = section_dataset(section)
    encoding: dict[Any, Any] = {name: {"_FillValue": None} for name in dataset.coords}
    encoding |= {"time": _TIME_ENCODING, "amplitude": {"zlib": True, "complevel": 1, "shuffle": True}}
    dataset.to_netcdf(path, engine="h5netcdf", encoding=encoding)
    return []


def read_netcdf(path: Path) -> Radargram:
    import xarray

    try:
        with xarray.open_dataset(path, engine="h5netcdf", decode_times=False) as dataset:
            amplitude = dataset["amplitude"].transpose("trace", "time_ns")
            if not 0 < amplitude.nbytes <= MAX_FILE_BYTES:
                raise InputError(f"{path.name} is empty, or unpacks to more than {MAX_FILE_BYTES >> 20} MB")
            time_s = dataset["time"].to_numpy()
            return Radargram(
                name=path.name,
                format="NetCDF",
                stored=amplitude.to_numpy(),
                dt_ns=float(dataset.attrs["dt_ns"]),
                step_m=positive(dataset.attrs.get("step_m")),
                antenna_mhz=positive(dataset.attrs.get("antenna_mhz")),
                separation_m=positive(float(dataset["offset_m"][0])),
                gather=bool(dataset.attrs.get("gather")),
                **_timing(time_s),
            )
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(f"{path.name} isn't a NetCDF file of one profile as wetfront exports it") from error


def write_traces_csv(section: Section, path: Path) -> list[str]:
    """Write a row for each trace: its place and time, then a column for each sample, named by its time."""

    def rows() -> Iterator[list[Any]]:
        for start, samples in zip(trace_rows(section), section.samples, strict=True):
            yield [*start, *(f"{value:.9g}" for value in samples.tolist())]

    times = [f"{at * section.dt_ns:.12g} ns" for at in range(section.samples.shape[1])]
    write_csv(path, [*TRACE_COLUMNS, *times], rows())
    return []


def read_traces_csv(path: Path) -> Radargram:
    try:
        table = read_table(path, TRACE_COLUMNS)
    except NoHeading:
        raise InputError(f"{path.name} isn't a CSV file of traces as wetfront exports it") from None
    named = {key: re.fullmatch(r"(\d+(?:\.\d+)?) ns", label) for key, label in zip(table.columns, table.labels)}  # noqa: B905
    times_ns = {key: float(found[1]) for key, found in named.items() if found}
    if len(times_ns) < 2 or not len(table):
        raise InputError(f"{path.name} has no samples: it needs columns named like `0.1 ns`")
    offset_m, position_m = table.floats("offset_m", needed=True), table.floats("position_m", needed=True)
    return Radargram(
        name=path.name,
        format="CSV",
        stored=np.column_stack([table.floats(key) for key in times_ns]),
        dt_ns=list(times_ns.values())[1],
        step_m=positive(float(np.median(np.diff(position_m)).round(9))) if len(table) > 1 else None,
        separation_m=positive(offset_m[0]),
        gather=bool(np.ptp(offset_m) > 0.5 * np.ptp(position_m) > 0),
        **_timing(np.array(table.times("time", needed=True), float)),
    )


def _timing(time_s: Array) -> dict[str, Any]:
    recorded = datetime.fromtimestamp(time_s[0], UTC).replace(tzinfo=None)
    return {"recorded": recorded, "has_time_of_day": True, "elapsed_s": time_s - time_s[0]}
