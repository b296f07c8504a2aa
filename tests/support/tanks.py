"""Run the time-lapse method on simulated and reference tanks, and draw the seeded sweep's tanks."""

from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np

from hil_sim.grounds import TankSpec
from interpretation.methods.timelapse import METHOD
from storage.formats.index.index_file import load_section, read_index
from storage.formats.tables.tabular import read_table
from survey_model.section import Layout
from tests.support.tank_survey import tank_survey

TOLERANCE = 0.015
TRACE_FAULTS = {"", "dead", "repeated", "noisy", "clipped"}
"""These say how a trace was recorded, and don't excuse a wrong θ."""


def method_for(sections, corrections=(), **settings):
    layout = Layout({section.profile: section.kind for section in sections}, tuple(corrections))
    return METHOD(METHOD.Settings(**{"relation": "ferre", **settings}), layout)


def analyse(sections, corrections=(), **settings):
    """Return each table's results in the order of their cycles, the last of each key standing."""
    method = method_for(sections, corrections, **settings)
    results = [result for section in sections for result in method.feed(section)] + method.finish()
    tables = defaultdict(list)
    for (table, *_), result in sorted({(r.table, r.cycle, r.profile): r for r in results}.items()):
        tables[table].append(result)
    return tables


def stacked(results):
    """Return each column as (results, rows)."""
    columns = [getattr(result, "columns", result) for result in results]
    return {name: np.array([one[name] for one in columns]) for name in columns[0]}


def flagged(flags, word=None):
    """Tell which rows have this flag, or any that casts doubt on θ."""
    test = (lambda words: word in words) if word else (lambda words: bool(words - TRACE_FAULTS))
    return np.vectorize(lambda text: test(set(text.split(";"))), otypes=[bool])(flags)


def draw_tank(seed):
    """Every tank has a decoy brighter than its base, 1 ns of drift, ten times the usual noise and 5% dead traces."""
    random = np.random.default_rng([seed, 3])
    depth_m, theta = random.uniform(0.3, 1.2), random.uniform(0.04, 0.12)
    places = [random.uniform(0.3, 0.7), random.uniform(1.3, 1.6)]
    chosen = random.permutation(places)[: random.integers(1, 3)]
    return TankSpec(
        seed=seed,
        depth_m=depth_m,
        antenna_mhz=250 * 4 ** random.random(),
        draining=random.random() < 0.4,
        air_wave=random.choice([1, 1, 0.1, 0]),
        theta_initial=theta,
        theta_wet=theta + random.uniform(0.08, 0.18),
        fringe_m=random.uniform(0, 0.2),
        unevenness=random.uniform(0.05, 0.4),
        decoys=[
            {"depth_m": place * depth_m, "reflectivity": random.choice([-1, 1]) * random.uniform(0.45, 0.6)}
            for place in chosen
        ],
        drift_ns=random.choice([-1, 1]),
        warm_up_s=random.uniform(0.2, 1) * _wetting_s(depth_m),
        noise_mv=10 * TankSpec().noise_mv,
        dead_fraction=0.05,
    )


def survey_of(spec, cycles=20):
    """The cycles span about the time that water takes to reach the base. Irrigation starts with the third."""
    interval_s = max(_wetting_s(spec.depth_m) / cycles, 15)
    sections, truth = tank_survey(spec, cycles, interval_s, (2 * interval_s, None))
    return sections, stacked(truth)


def judge(spec, cycles=20):
    """Return the table and the truth, with default settings and the depth given."""
    sections, truth = survey_of(spec, cycles)
    return stacked(analyse(sections, reflector_depth_m=spec.depth_m)["timelapse"]), truth


def shares(table, truth):
    """Return the shares of rows that are: right or flagged; answered; answered with no flag; inside their interval."""
    theta, true = table["theta_bulk"], truth["theta_bulk"]
    doubted, answered = flagged(table["flags"]), np.isfinite(theta)
    inside = (table["theta_bulk_low"] <= true) & (true <= table["theta_bulk_high"])
    return np.mean([(np.abs(theta - true) <= TOLERANCE) | doubted, answered, answered & ~doubted, inside], axis=(1, 2))


@cache
def reference_tank(folder):
    truth = read_table(folder / "truth.csv", required=["cycle"])
    names = ("theta_bulk", "storage_change_mm", "front_depth_m", "theta_wetted")
    sections = [load_section(row) for row in read_index(folder / "index.csv")]
    return sections, {name: truth.floats(name).reshape(-1, 101) for name in names}


def _wetting_s(depth_m):
    return depth_m * 0.13 / (TankSpec().flux_mm_min / 60e3)


def simple_survey(cycles=12, interval_s=60, irrigation_s=(120, None), cmps=1, **spec):
    """A small survey of the paper's tank, or of one that differs from it by `spec`."""
    sections, truth = tank_survey(TankSpec(**spec), cycles, interval_s, irrigation_s, cop_traces=51, cmps=cmps)
    return sections, stacked(truth)


def rows_of(section, chosen):
    """Return the section with only some of its traces."""
    names = ("samples", "position_m", "offset_m", "tx_m", "rx_m", "time_s", "flags")
    return replace(section, **{name: getattr(section, name)[chosen] for name in names})


def altered(sections, change, cycles=None, kind="cop"):
    """Return the sections with `change(section)` for the samples of those of this kind, in these cycles."""
    chosen = [one.kind == (kind or one.kind) and (cycles is None or one.cycle in cycles) for one in sections]
    return [
        replace(one, samples=change(one).astype(np.float32)) if picked else one
        for one, picked in zip(sections, chosen, strict=True)
    ]


def timelapse(sections, corrections=(), **settings):
    """Return the main table's columns as (cycles, rows). The depth is the paper's unless it is given."""
    return stacked(analyse(sections, corrections, **{"reflector_depth_m": 0.6, **settings})["timelapse"])


def worst(table, truth, name="theta_bulk"):
    return np.abs(table[name] - truth[name]).max()
