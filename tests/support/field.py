"""Runs a field method on sections in memory, and scores what it finds."""

import subprocess
import sys
from dataclasses import replace
from itertools import combinations

import numpy as np

from interpretation.method import find_method
from storage.formats.index.index_file import load_section
from storage.formats.index.row import IndexRow
from survey_model.packing import pack, unpack
from survey_model.section import Layout, Section
from tests.support.cli import wetfront


class Analysis:
    """Feeds a method, and is its evidence afterwards. With `restart`, the method is rebuilt from its state each time."""

    def __init__(self, name, items, restart=False, corrections=(), **settings):
        kind = find_method(name)
        self.sections = {(item.cycle, item.profile): item for item in items if isinstance(item, Section)}
        layout = Layout({section.profile: section.kind for section in self.sections.values()}, tuple(corrections))
        checked = kind.Settings.model_validate(kind.Settings(**settings).model_dump(mode="json"))
        self.method, self.stored, self.state_sizes = kind(checked, layout), {}, []
        for item in items:
            self._keep(self.method.feed(item) if isinstance(item, Section) else self.method.observe(item))
            if restart:
                state = pack(self.method.state())
                self.state_sizes.append(len(state))
                self.method = kind(checked, layout)
                self.method.restore(unpack(state))
        self._keep(self.method.finish())

    def _keep(self, results):
        for result in results:
            table = next(table for table in self.method.tables if table.name == result.table)
            assert (set(result.columns), set(result.arrays)) == (set(table.columns), set(table.arrays))
            self.stored[result.table, result.cycle, result.profile] = result

    def results(self, table, cycle=None, profile=None):
        chosen = (r for r in self.stored.values() if r.table == table and cycle in (None, r.cycle))
        return iter(sorted((r for r in chosen if profile in (None, r.profile)), key=lambda r: r.cycle))

    def section(self, cycle, profile):
        return self.sections.get((cycle, profile))

    def rows(self, table, cycle=None, profile=None):
        return [row for result in self.results(table, cycle, profile) for row in result.rows()]

    def column(self, table, name, cycle=None, profile=None):
        values = [row[name] for row in self.rows(table, cycle, profile)]
        return values if any(isinstance(value, str) for value in values) else np.array(values, float)

    def every_row(self):
        return {table.name: self.rows(table.name) for table in self.method.tables}


def score_detections(truth, found, depth, group, within_m=0.08):
    """Match detections to targets one to one, nearest first."""
    near = sorted(
        (np.hypot(a["position_m"] - b["position_m"], a[depth] - b[depth]), i, j)
        for i, a in enumerate(truth)
        for j, b in enumerate(found)
        if (a["profile"], a["cycle"]) == (b["profile"], b["cycle"])
    )
    matched = {}
    for distance, i, j in near:
        if distance <= within_m and i not in matched and j not in matched.values():
            matched[i] = j
    pairs = [(truth[i], found[j]) for i, j in matched.items()]
    joined = [
        (a[group] == c[group], b[group] == d[group])
        for (a, b), (c, d) in combinations(pairs, 2)
        if a["cycle"] == c["cycle"]
    ]
    return {
        "targets": len(truth),
        "missed": len(truth) - len(pairs),
        "false": len(found) - len(pairs),
        "wrong_links": sum(true != got for true, got in joined),
        **{
            name: float(np.sqrt(np.mean([(a[key] - b[key]) ** 2 for a, b in pairs] or [0])))
            for name, key in (("position_rmse_m", "position_m"), ("depth_rmse_m", depth))
        },
    }


def make_section(kind, samples, dt_ns, offset_m, position_m=0.0, profile=None, cycle=0, z_m=0.0, antenna_mhz=None):
    """A section along X, with its antennas apart along Y. A gather's positions follow from its offsets."""
    offset_m, x_m, z_m = (np.broadcast_to(part, len(samples)).astype(float) for part in (offset_m, position_m, z_m))
    tx_m, rx_m = (np.column_stack([x_m, side * offset_m / 2, z_m]) for side in (-1, 1))
    along_m = offset_m - offset_m[0] + x_m + np.abs(z_m - z_m[0])
    traces, nothing = np.asarray(samples, np.float32), np.zeros(len(samples))
    geometry = along_m, offset_m, tx_m, rx_m
    return Section(
        profile or kind, kind, cycle, traces, dt_ns, *geometry, nothing, nothing.astype(np.uint16), antenna_mhz
    )


def take_traces(section, chosen):
    names = ("samples", "position_m", "offset_m", "tx_m", "rx_m", "time_s", "flags")
    return replace(section, **{name: getattr(section, name)[chosen] for name in names})


def score_reference(shared, name, out, method, *options):
    """Analyse a reference set from the command line, and return the set's own scorer's finished process."""
    folder = shared / "reference" / name
    wetfront("analyse", method, folder / "index.csv", *options, "--out", out)
    command = [sys.executable, folder.parent / "score.py", folder, out]
    return subprocess.run(command, capture_output=True, text=True, encoding="utf-8")


def crosshole_errors(shared):
    """Return the share by which each level ray's velocity differs from that of its published pick."""
    folder = shared / "field/rd3/bhtomopy-crosshole"
    section = load_section(IndexRow(folder / "t0102.rd3", "wells", "zop", 0, 0.0, 0, 0, 0, 0, 2.97))
    published_ns = np.full(len(section.samples), np.nan)
    trace, pick_ns, _ = np.loadtxt(folder / "picks.csv", delimiter=",", skiprows=1, unpack=True)
    published_ns[trace.astype(int)] = pick_ns
    level = np.abs(section.tx_m[:, 2] - section.rx_m[:, 2]) < 0.11
    # The published times start from the authors' own time zero, which is one constant that the files don't give.
    rows = Analysis("borehole", [section]).rows("borehole")
    published_ns = published_ns[level][[np.abs(section.midpoint_m[level, 2] + row["depth_m"]).argmin() for row in rows]]
    zero_ns = np.nanmedian([row["pick_ns"] for row in rows] - published_ns)
    velocity = Analysis("borehole", [section], time_zero_ns=zero_ns).column("borehole", "straight_velocity_m_ns")
    return (velocity * published_ns / 2.97 - 1)[np.isfinite(published_ns)]
