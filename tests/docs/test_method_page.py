import sys
import tomllib
from types import ModuleType

import numpy as np
import pytest

from tests.docs.manual import follow, table
from tests.support.plugins import install_entry_points
from tests.support.radar_files import SAMPLES, dt1


def test_write_a_method(tmp_path, monkeypatch):
    with follow("how-to/write-a-method.md", tmp_path) as page:
        (package := ModuleType("my_package")).Amplitude = page.python()["Amplitude"]
        monkeypatch.setitem(sys.modules, package.__name__, package)
        [(group, points)] = tomllib.loads(page.block("toml"))["project"]["entry-points"].items()
        install_entry_points(monkeypatch, tmp_path, group, points)
        dt1(tmp_path / "a.DT1", 2 * SAMPLES)
        dt1(tmp_path / "b.DT1", SAMPLES)
        (tmp_path / "index.csv").write_text(
            "file,profile,kind,cycle,time,x0_m,y0_m,x1_m,y1_m,offset_m\n"
            "a.DT1,L1,cop,0,2024-05-14T10:00Z,0,0,0.5,0,0.2\n"
            "b.DT1,L1,cop,1,2024-05-14T11:00Z,0,0,0.5,0,0.2\n"
        )
        page.run("analyse amplitude")
    rows = table(tmp_path / "results/amplitude.csv")
    ratio, cycle = np.array(rows.numbers("ratio")), np.array(rows.integers("cycle"))
    assert [np.median(ratio[cycle == number]) for number in (0, 1)] == pytest.approx([1, 0.5], abs=0.01)
