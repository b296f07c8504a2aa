"""Seeded damage to each file and to the server, and power cuts. Each trial checks the promises of docs/reliability.md."""

import sys
import tempfile
import traceback
from contextlib import closing
from pathlib import Path

from benchmarks.support import row
from tests.support.damage_sweep import Sweep
from tests.support.power_cut import build_library, cut_power
from tests.support.servers import Postgres

LONG = True
TRIALS, POWER_CUTS = 500, 100


def rows():
    with tempfile.TemporaryDirectory() as scratch, closing(Postgres()) as postgres:
        folder = Path(scratch)
        sweep, broken = Sweep(folder, postgres), []
        for seed in range(TRIALS):
            try:
                sweep.trial(seed)
            except Exception:
                broken.append(f"seed {seed}, {sweep.about}")
                traceback.print_exc()
        found = [
            row(
                f"Of {TRIALS} trials of damage, those that broke a promise",
                len(broken),
                "==",
                0,
                broken=broken,
                **sweep.counts,
            )
        ]
        lost = None
        if sys.platform == "linux":
            library = build_library(folder)
            lost = sum(cut_power(folder / f"cut {seed}", library, seed) for seed in range(POWER_CUTS))
        return [*found, row(f"Published records lost in {POWER_CUTS} power cuts", lost, "==", 0)]
