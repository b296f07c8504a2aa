"""The time-shift method on full-wave field plots, of which five were never used to adjust it."""

import tempfile
from pathlib import Path

from benchmarks.field_plots import HELD_OUT, PLOTS, write_plot
from benchmarks.support import row
from storage.formats.index.index_file import load_section, read_index
from storage.formats.tables.tabular import read_table
from tests.support.field import Analysis
from tests.support.time_shift import score

LONG = True


def rows():
    found = []
    for name, plot in (PLOTS | HELD_OUT).items():
        with tempfile.TemporaryDirectory() as folder:
            write_plot(plot, Path(folder))
            sections = [load_section(line) for line in read_index(Path(folder) / "index.csv")]
            table = read_table(Path(folder) / "truth.csv", required=["profile"])
        columns = {key: table.floats(key) for key in ("cycle", "position_m", "depth_m", "storage_change_mm")}
        truth = [
            dict(zip(columns, values, strict=True), profile="LINE") for values in zip(*columns.values(), strict=True)
        ]
        figures = score(Analysis("time-shift", sections, relation="topp"), truth)
        found.append(row(f"{name}: storage above 0.9 m, RMSE, mm", figures.pop("rmse_0.9"), "<=", 3, **figures))
    return found
