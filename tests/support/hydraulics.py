"""Experiments in a tank whose flow is solved by the simulator, and their analysis by `hydraulics`."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from geophysics.hydrology.van_genuchten import PARAMETERS
from hil_sim.grounds import FlowTankSpec
from hil_sim.grounds.flow_tank import FlowTank
from interpretation.methods.hydraulics.method import Hydraulics
from survey_model.section import Layout, Reading, Section, Switch

START_S = 1_715_691_600.0
SAND = (0.06, 0.38, 5.8, 4.09, 46.0)


class Experiment(NamedTuple):
    items: list
    """Sections and observations, in the order of a log."""
    layout: Layout
    future: np.ndarray
    """Rows of a time after the last pass, and the true storage change and drainage then."""
    reflector_time_ns: float
    """Roughly, as a user reads it off the first radargram. It tells the floor from other layers."""


def experiment(
    soil=SAND,
    depth_m=0.5,
    flux_mm_min=3.0,
    interval_s=90,
    passes=26,
    valve=(1.5, 14.5, 26.5, 34.5),
    until=40,
    **options,
):
    """The valve opens and closes at `valve`, and the truth runs to `until`. Both count intervals.

    `options` are `sensors`, a function of the tank and a time that returns readings, and keys of the scenario.
    """
    sensors = options.pop("sensors", lambda tank, time_s: [])
    domain = {"depth_m": depth_m, "cell_width_m": 4.0, "cell_height_m": depth_m / 80} | options.pop("domain", {})
    scenario = {"soil": dict(zip(PARAMETERS, soil, strict=True)), "sprinklers": [{"flux_mm_min": flux_mm_min}]}
    spec = FlowTankSpec(scenario=scenario | {"domain": domain} | options, longest_step_s=interval_s / 12)
    tank, items, future = FlowTank(spec, START_S), [], []
    initial = tank.truth(np.array([[2.0, 1.5]]), np.array([START_S]))["theta_bulk"][0]
    actions = [Switch(at * interval_s, "irrigation", number % 2 == 0) for number, at in enumerate(valve)]
    waiting = [Switch(START_S + one.time_s, one.output, one.on) for one in actions]
    for cycle in range(until):
        time_s = START_S + cycle * interval_s
        while waiting and waiting[0].time_s < time_s:
            tank.switch("irrigation", waiting[0].on, waiting[0].time_s)
            items += [waiting.pop(0)][: cycle < passes]
        if cycle < passes:
            items += [*sensors(tank, time_s), _line(tank, cycle, time_s, depth_m, soil[1])]
        else:
            stored_mm = tank.truth(np.array([[2.0, 2.0]]), np.array([time_s]))["storage_change_mm"][0]
            future.append((time_s, stored_mm, tank.drained_mm(time_s)))
    layout = Layout({"COP": "cop"}, actions=tuple(actions))
    return Experiment(items, layout, np.array(future), round(2 * depth_m * (1.6 + 8.5 * initial) / 0.3))


def probes_and_drain(tank, time_s):
    """Two probes under the line, and a balance under a floor of 1 m²."""
    thetas = [Reading(time_s, f"p{z}", "theta", tank.theta_at(2, 2, z, time_s), 2, 2, z) for z in (0.1, 0.4)]
    return [*thetas, Reading(time_s, "bucket", "drain_kg", tank.drained_mm(time_s))]


def method_for(layout, **settings):
    return Hydraulics(Hydraulics.Settings(**{"relation": "ferre", "migration": "none"} | settings), layout)


def feed(method, items):
    """Return the results, after waiting for each update."""
    results = []
    for item in items:
        results += method.feed(item) if isinstance(item, Section) else method.observe(item)
        while method.is_busy:
            results += method.collect(wait=True)
    return results


def by_table(results):
    """Return each table's rows by cycle."""
    tables = defaultdict(dict)
    for result in results:
        tables[result.table][result.cycle] = list(result.rows())
    return tables


def _line(tank, cycle, time_s, depth_m, porosity):
    along_m = np.linspace(0, 1, 21)
    tx_m, rx_m = (np.column_stack([2 + 0 * along_m, 1.5 + along_m + side, 0 * along_m]) for side in (-0.08, 0.08))
    times_s = time_s + along_m - 0.5
    window_ns = 2 * depth_m * (1.6 + 8.5 * porosity) / 0.3 + 7
    traces = tank.traces(tx_m, rx_m, times_s, 0.1, round(window_ns / 0.1), 2.0, 4)
    return Section(
        "COP",
        "cop",
        cycle,
        traces,
        0.1,
        along_m,
        0.16 + 0 * along_m,
        tx_m,
        rx_m,
        times_s,
        np.zeros(21, np.uint8),
        1000.0,
    )
