"""A rig and a plan that would have recorded the files of an index."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any

import numpy as np

from storage.formats.index.index_file import load_section
from storage.formats.index.row import IndexRow
from survey_model.errors import InputError
from survey_model.plan import Plan, make_plan
from survey_model.profiles import Profile
from survey_model.rig import Rig, gantry_rig
from survey_model.section import Section

STATION_REAL_S = 0.004
"""The minimum real time between stations. With less, transport delays could put a trace at the next station."""
_MAX_SPEED = 20.0
"""Beyond this the simulated encoders fall behind. Idle time is skipped at any speed."""
_TRACES_PER_STATION = 4
_MARGIN_M = 0.1
_FASTEST_M_S = 0.5


@dataclass(frozen=True)
class ReplaySetup:
    plan: Plan
    rig: Rig
    speed: float
    """Of the clock: as asked, or the most at which every trace lands on its station."""
    rows: dict[tuple[int, str], int]
    """The index's row for each cycle and profile."""


def derive_replay(rows: Sequence[IndexRow], speed: float, cycles: int | None = None) -> ReplaySetup:
    speed = min(speed, _MAX_SPEED)
    plan = plan_from_index([row for row in rows if cycles is None or row.cycle < rows[0].cycle + cycles])
    rig = _fitting_rig(plan, load_section(rows[0]))
    # Drive slowly enough for the speed that was asked for, as far as the index's own times leave room.
    starts = plan.schedule.at_s or ()
    gaps = [
        (later - earlier) / sum(one.stations for one in plan.profiles_in(cycle))
        for cycle, (earlier, later) in enumerate(pairwise(starts))
        if later > earlier and plan.profiles_in(cycle)
    ]
    station_s = max(min([STATION_REAL_S * speed, *(gap / 2 for gap in gaps)]), STATION_REAL_S)
    profiles, quickest_s = [], math.inf
    for profile in plan.profiles:
        stride_m = float(np.abs(profile.antennas_m(1) - profile.antennas_m(0)).max())
        own_s = max(station_s, stride_m / _FASTEST_M_S)
        radar = plan.radar_for(profile).model_dump() | {"period_s": min(round(own_s / _TRACES_PER_STATION, 4), 1.0)}
        profiles.append(profile.model_dump() | {"speed_m_s": stride_m / own_s, "radar": radar})
        quickest_s = min(quickest_s, own_s)
    rows_by_key = {(row.cycle, row.profile): number for number, row in enumerate(rows)}
    return ReplaySetup(
        plan.changed(profiles=profiles), rig, min(speed, round(quickest_s / STATION_REAL_S, 6)), rows_by_key
    )


def plan_from_index(rows: Sequence[IndexRow]) -> Plan:
    """Return a plan with the files' geometry, radar settings and times. A line that differs between cycles is listed for each."""
    shapes: dict[str, dict[str, Any]] = {}
    cycles_of = defaultdict(set)
    starts: dict[int, float] = {}
    for row in {(row.cycle, row.profile): row for row in rows}.values():
        shape = _describe(load_section(row), row)
        shapes.setdefault(repr(shape), shape)
        cycles_of[repr(shape)].add(row.cycle)
        starts[row.cycle] = min(starts.get(row.cycle, math.inf), row.time_s)
    first_s, count = starts[min(starts)], max(starts) + 1
    delays = np.maximum.accumulate([starts.get(cycle, first_s) - first_s for cycle in range(count)]).tolist()
    order = list(dict.fromkeys(row.profile for row in rows))
    profiles = [
        shape | {"cycles": None if len(cycles_of[key]) == count else cycles_of[key]} for key, shape in shapes.items()
    ]
    return make_plan(
        {
            "name": f"Replay of {rows[0].file.parent.name if len(rows) > 1 else rows[0].file.name}",
            "profiles": sorted(profiles, key=lambda profile: order.index(profile["name"])),
            "schedule": {"start": datetime.fromtimestamp(first_s, UTC), "at_s": delays, "when_late": "run"},
            "nominal_geometry": True,
            "analysis": {"method": "none"},
        }
    )


def _describe(section: Section, row: IndexRow) -> dict[str, Any]:
    traces, samples = section.samples.shape
    if traces < 2 or section.position_m[-1] <= 0:
        raise InputError(f"{row.file} can't be replayed: its traces are all at one place")
    middle, offsets = np.round(section.midpoint_m, 9).tolist(), np.round(section.offset_m[[0, -1]], 9).tolist()
    tx, rx = np.round(section.tx_m, 9), np.round(section.rx_m, 9)
    shape: dict[str, Any] = {
        "name": section.profile,
        "kind": section.kind,
        "step_m": float(section.position_m[-1]) / (traces - 1),
    }
    # The carriages separate along Y, so a gather in another direction is rotated about its fixed point.
    if section.kind == "cop":
        shape |= {"start_m": middle[0][:2], "end_m": middle[-1][:2], "offset_m": offsets[0]}
    elif section.kind == "cmp":
        shape |= {"midpoint_m": middle[0][:2], "offsets_m": offsets}
    elif section.kind == "warr":
        shape |= {"fixed_m": tx[0, :2].tolist(), "offsets_m": offsets}
    else:
        shape |= {"tx_m": tx[0, :2].tolist(), "rx_m": rx[0, :2].tolist(), "depths_m": (-rx[[0, -1], 2]).tolist()}
    if section.kind == "cop" and np.any(tx[:, 2]):
        shape["elevations_m"] = np.column_stack([section.position_m, section.midpoint_m[:, 2]]).round(9).tolist()
    dt_ns = max(round(section.dt_ns, 3), 0.001)  # the radar counts in picoseconds
    return shape | {
        "radar": {"window_ns": samples * dt_ns, "dt_ns": dt_ns, "stacks": 1, "antenna_mhz": section.antenna_mhz}
    }


def _fitting_rig(plan: Plan, first: Section) -> Rig:
    ends = np.concatenate([profile.antennas_m(np.array([0, profile.stations - 1])) for profile in plan.profiles])
    gap = float(np.linalg.norm(ends[:, 3:] - ends[:, :3], axis=1).min())
    shared = {
        "min_gap_m": min(0.12, 0.9 * gap),
        "radar_lag_s": 0.0,
        "antenna_mhz": None,
        "antenna_height_m": first.antenna_height_m,
    }
    if any(profile.kind in ("zop", "vrp") for profile in plan.profiles):
        return _winches(plan.profiles, ends, shared)
    return gantry_rig(_span(ends[:, [0, 3]]), _span(ends[:, [1, 4]]), **shared)


def _winches(profiles: Sequence[Profile], ends: np.ndarray, shared: dict[str, Any]) -> Rig:
    """Return a winch for each antenna, and a third axis that takes the transmitter from its well to the surface's place."""
    if any(profile.kind not in ("zop", "vrp") for profile in profiles):
        raise InputError("no rig can replay both surface and borehole profiles: give each an index of its own")
    moving = {"tx.z": 2, "rx.z": 5} | {
        name: i for name, i in (("tx.x", 0), ("tx.y", 1), ("rx.x", 3), ("rx.y", 4)) if np.ptp(ends[:, i]) > 1e-6
    }
    if len(moving) > 3:
        raise InputError("the wells in this index are too many for a rig of three axes: replay one pair at a time")
    base = [0.0 if index in moving.values() else float(ends[0, index]) for index in range(6)]
    template = gantry_rig().axes["rx"].model_dump()
    axes = {}
    for letter, (coordinate, index) in zip("XYZ", moving.items(), strict=False):
        (low, high), name = _span(ends[:, index]), coordinate.replace(".", "_")
        own = {"letter": letter, "moves": [coordinate], "min_m": low, "max_m": high, "machine_zero_m": high + 0.005}
        axes[name] = template | own | {"encoder": f"{name}_encoder"}
    return Rig.model_validate(shared | {"axes": axes, "tx_m": base[:3], "rx_m": base[3:], "min_gap_m": 0})


def _span(values: np.ndarray) -> tuple[float, float]:
    return float(values.min()) - _MARGIN_M, float(values.max()) + _MARGIN_M
