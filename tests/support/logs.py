"""Small runs, made without instruments."""

import numpy as np

from storage.db.log import new_id
from survey_model.plan import make_plan
from survey_model.records import Kind, Record, Run, run_details, section_entries
from survey_model.section import Section
from tests.support.station import small_plan


def line(cycle=0, profile="COP", traces=40):
    position = np.arange(traces) * 0.02
    tx = np.column_stack([np.zeros(traces), position, np.zeros(traces)])
    samples = np.random.default_rng(cycle).normal(size=(traces, 16)).astype(np.float32)
    times, flags = 1.7e9 + cycle * 30 + position, np.zeros(traces, np.uint16)
    return Section(
        profile,
        "cop",
        cycle,
        samples,
        0.1,
        position,
        np.full(traces, 0.16),
        tx,
        tx + np.array([0, 0.16, 0]),
        times,
        flags,
    )


def new_run(plan=None, site="test"):
    return Run(new_id(), site, "a run", 1.7e9, run_details(make_plan(plan or small_plan())))


def records_of(run, sections, final="completed"):
    entries = [(Kind.RUN_STATE, {"state": "running"}, ())]
    for section in sections:
        entries += [(kind, body, (section.cycle, section.profile, 1)) for kind, body in section_entries(section)]
    entries += [(Kind.RUN_STATE, {"state": final}, ())] * bool(final)
    return [Record(run.id, seq, kind, 1.7e9 + seq, body, *key) for seq, (kind, body, key) in enumerate(entries, 1)]


def every_result(store, analysis):
    """Return an analysis's results in a form that compares exactly."""
    found = store.since(analysis, 0, 10**6)
    return {
        (one.table, one.cycle, one.profile): (one.plain_columns(), {k: v.tobytes() for k, v in one.arrays.items()})
        for _, one in found
    }
