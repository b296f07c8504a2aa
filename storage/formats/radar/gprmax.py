"""The HDF5 output of the gprMax simulator: one trace, or a merged B-scan. Each receiver is a channel."""

from pathlib import Path
from typing import Any

import numpy as np

from storage.formats.files import natural_key
from storage.formats.radar.radargram import MAX_FILE_BYTES, Radargram, check_channel, positive, sample_count
from survey_model.base import Array
from survey_model.errors import InputError

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_hdf5(path: Path) -> bool:
    """Many programs name their logs `.out`, so the suffix alone doesn't show a gprMax file."""
    try:
        with path.open("rb") as file:
            return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE
    except OSError:
        return False


def read_gprmax(path: Path, channel: int = 0) -> Radargram:
    import h5py

    warnings: list[str] = []
    try:
        with h5py.File(path, "r") as file:
            receivers = sorted(file["rxs"], key=natural_key)
            check_channel(path.name, channel, len(receivers))
            receiver = file["rxs"][receivers[channel]]
            stored = _electric_field(path.name, receiver, warnings)
            if len(stored) == 1:
                warnings.append("it holds one trace; join a B-scan's files with gprMax's outputfiles_merge")
            return Radargram(
                name=path.name,
                format="gprMax",
                stored=stored,
                dt_ns=float(file.attrs["dt"]) * 1e9,
                step_m=_step_m(file.attrs),
                separation_m=_separation_m(file.get("srcs/src1"), receiver),
                planned_traces=len(stored),
                channels=len(receivers),
                warnings=tuple(warnings),
            )
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"{path.name} isn't gprMax output: an HDF5 file with dt, and Ez under rxs/rx1") from error


def _electric_field(name: str, receiver: Any, warnings: list[str]) -> Array:
    """Return (traces, samples) of the strongest component, which is the one along the source."""
    fields = {}
    for component in (each for each in ("Ez", "Ey", "Ex") if each in receiver):
        dataset = receiver[component]
        if dataset.ndim not in (1, 2) or not 0 < dataset.nbytes <= MAX_FILE_BYTES:
            raise InputError(f"{name}: {component} is no table of traces, or is larger than {MAX_FILE_BYTES >> 20} MB")
        sample_count(name, dataset.shape[0])
        fields[component] = np.ascontiguousarray(np.atleast_2d(dataset[()].T), np.float32)
    strongest = max(fields, key=lambda component: np.abs(np.nan_to_num(fields[component])).max())
    if strongest != "Ez":
        warnings.append(f"{strongest} is read, since it is the strongest component of the electric field")
    return fields[strongest]


def _step_m(attributes: Any) -> float | None:
    """The receivers' step is stored in cells. A merged file has none."""
    if "rxsteps" not in attributes or "dx_dy_dz" not in attributes:
        return None
    return positive(round(float(np.linalg.norm(attributes["rxsteps"] * attributes["dx_dy_dz"])), 9))


def _separation_m(source: Any, receiver: Any) -> float | None:
    if source is None or "Position" not in source.attrs or "Position" not in receiver.attrs:
        return None
    return positive(round(float(np.linalg.norm(source.attrs["Position"] - receiver.attrs["Position"])), 9))
