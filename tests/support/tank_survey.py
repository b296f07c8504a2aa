"""A survey of the ray tank with no instruments in between, for tests and sweeps."""

import math

import numpy as np

from hil_sim.grounds.dielectric import refractive_index
from hil_sim.grounds.tank import Tank, TankSpec
from survey_model.base import C_M_NS, Floats
from survey_model.section import ProfileKind, Section

START_S = 1_715_691_600.0


def tank_survey(
    spec: TankSpec,
    cycles: int = 20,
    interval_s: float = 30.0,
    irrigation_s: tuple[float, float | None] | None = (60.0, None),
    *,
    cop_traces: int = 101,
    cmps: int = 3,
    offset_m: float | None = None,
    stacks: int = 4,
) -> tuple[list[Section], list[dict[str, Floats]]]:
    """Return the sections of Lytle's interleaved plan in order, and for each cycle the truth along its COP.

    The valve opens and closes at `irrigation_s` after the start; a draining tank is never irrigated. The sample
    interval and the least offset follow the antennas' frequency; the window and the greatest offset follow the depth.
    """
    tank = Tank(spec, START_S)
    for on, when_s in zip((True, False), irrigation_s or (), strict=False):
        if when_s is not None and not spec.draining:
            tank.irrigate(on, START_S + when_s)
    period_ns = 1000 / spec.antenna_mhz
    near_m = offset_m or 0.16 * math.sqrt(period_ns)
    far_m = near_m + 1.4 * max(spec.depth_m, 0.4)
    slowest = float(refractive_index(np.array((spec.theta_wet + spec.porosity) / 2), spec.relation, spec.porosity))
    window_ns = math.hypot(far_m, 2 * spec.depth_m) * slowest / C_M_NS + 2 * spec.antenna_height_m / C_M_NS
    dt_ns, samples = period_ns / 10, round(10 * window_ns / period_ns) + 60

    offsets_m, along_m = np.linspace(near_m, far_m, 43), np.linspace(0, 1, cop_traces)
    profiles: list[tuple[str, ProfileKind, Floats, Floats, Floats]] = [
        (f"CMP{n + 1}", "cmp", offsets_m - near_m, np.full(43, 1.5 + (n + 1) / (cmps + 1)), offsets_m)
        for n in range(cmps)
    ]
    profiles.append(("COP", "cop", along_m, 1.5 + along_m, np.full(cop_traces, near_m)))
    slot_s = min(interval_s, 14.0) / len(profiles)

    sections, truth = [], []
    for cycle in range(cycles):
        for slot, (name, kind, position_m, y_m, apart_m) in enumerate(profiles):
            time_s = START_S + cycle * interval_s + slot_s * (slot + np.linspace(0, 0.7, len(y_m)))
            tx_m, rx_m = (np.column_stack([2 + 0 * y_m, y_m + side * apart_m, 0 * y_m]) for side in (-0.5, 0.5))
            traces = tank.traces(tx_m, rx_m, time_s, dt_ns, samples, 2 * period_ns, stacks)
            where = (position_m, apart_m, tx_m, rx_m, time_s, np.zeros(len(y_m), np.uint8))
            sections.append(Section(name, kind, cycle, traces, dt_ns, *where, spec.antenna_mhz, spec.antenna_height_m))
        cop = sections[-1]
        truth.append({"position_m": along_m, **tank.truth(cop.midpoint_m[:, :2], cop.time_s)})
    return sections, truth
