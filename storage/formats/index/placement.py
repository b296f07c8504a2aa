"""Where each trace of a file was taken."""

import math
from pathlib import Path

import numpy as np

from storage.formats.index.row import IndexRow
from storage.formats.radar.first_offset import nearest_offset_m
from storage.formats.radar.radargram import Radargram
from storage.formats.tables.tabular import read_table
from survey_model.base import Floats
from survey_model.errors import InputError


def antenna_positions(row: IndexRow, radargram: Radargram) -> tuple[Floats, Floats, Floats]:
    """Return each trace's distance along the profile, and the transmitter's and the receiver's x, y and z.

    A file that was cut short keeps its traces where they were: it isn't stretched to the line's end.
    """
    along = np.arange(radargram.traces) / max(radargram.planned_traces - 1, radargram.traces - 1, 1)
    first = np.array([row.x0_m, row.y0_m, row.z0_m or 0.0])
    travel = np.array([row.x1_m, row.y1_m, row.z1_m or 0.0]) - first
    midpoint_m = first + along[:, None] * travel
    length_m = math.hypot(*travel[:2])
    position_m: Floats = along * length_m
    wells = [row.tx_x_m, row.tx_y_m, row.rx_x_m, row.rx_y_m]
    in_wells = row.kind in ("zop", "vrp")
    # A borehole file's header doesn't record the distance between the wells.
    first_offset_m = row.offset_m
    if first_offset_m is None and not in_wells:
        first_offset_m = radargram.separation_m if row.kind == "cop" else nearest_offset_m(radargram)[0]
    if first_offset_m is None and not (in_wells and None not in wells):
        raise InputError(f"{radargram.name} doesn't record the antennas' separation; give offset_m in the index")
    offset_m = np.full(radargram.traces, first_offset_m or 0.0)
    if row.kind in ("cmp", "warr"):
        position_m = np.arange(radargram.traces) * _step_m(row, radargram)
        offset_m += position_m
    azimuth = math.radians(row.azimuth_deg or 0)
    if row.azimuth_deg is None and row.kind == "warr" and length_m:
        azimuth = math.atan2(travel[0], travel[1])
    half_m = offset_m[:, None] / 2 * np.array([math.sin(azimuth), math.cos(azimuth), 0])
    tx_m, rx_m = midpoint_m - half_m, midpoint_m + half_m
    if in_wells:
        if None not in wells:
            tx_m[:, :2], rx_m[:, :2] = np.array(wells[:2], float), np.array(wells[2:], float)
        sweeps_m = radargram.borehole_m if row.z0_m is None else None
        if sweeps_m is not None:
            if np.isnan(sweeps_m).any():
                raise InputError(f"{radargram.name} has traces that its TLF gives no depth; give z0_m and z1_m")
            rx_m[:, 2] = -sweeps_m[:, 0]
        elif row.z0_m is None:
            rx_m[:, 2] = -(radargram.start_m or 0) - np.arange(radargram.traces) * _step_m(row, radargram)
        if row.kind == "zop":
            tx_m[:, 2] = rx_m[:, 2] if sweeps_m is None else -sweeps_m[:, 1]
        else:
            tx_m[:, 2] = row.tx_z_m or 0.0
        position_m = np.abs(rx_m[:, 2] - rx_m[0, 2])
    if row.reverse:
        position_m = (abs(travel[2]) if in_wells else length_m) - position_m
    return position_m.round(9), tx_m.round(9), rx_m.round(9)


def read_elevations(path: Path, profile: str, position_m: Floats) -> Floats:
    """Interpolate a table of `position_m` and `z_m`. With a `profile` column, one table serves many lines."""
    aliases = {"position_m": ("position", "distance", "distance m"), "z_m": ("z", "elevation", "elevation m")}
    table = read_table(path, ("position_m", "z_m"), aliases)
    known_m, z_m = table.floats("position_m", needed=True), table.floats("z_m")
    keep = np.isfinite(z_m) & np.array([name in ("", profile) for name in table.names("profile")], bool)
    if not keep.any():
        raise InputError(f"{path.name} has no elevations for the profile {profile!r}")
    order = np.argsort(known_m[keep])
    known_m, z_m = known_m[keep][order], z_m[keep][order]
    slack_m = 0.05 * position_m.max() + 1e-6
    if known_m[0] > position_m.min() + slack_m or known_m[-1] < position_m.max() - slack_m:
        raise InputError(
            f"{path.name} covers {known_m[0]:g} to {known_m[-1]:g} m of {profile!r}, "
            f"which runs from 0 to {position_m.max():g} m"
        )
    return np.interp(position_m, known_m, z_m)


def _step_m(row: IndexRow, radargram: Radargram) -> float:
    step_m = row.step_m or radargram.step_m
    if step_m is None:
        raise InputError(
            f"{radargram.name} doesn't record its step, which a {row.kind} needs; give step_m in the index"
        )
    return step_m
