from pathlib import Path

import numpy as np

from tests.docs.manual import follow, table
from tests.support.cli import wetfront


def test_the_first_survey(tmp_path):
    with follow("tutorial/first-survey.md", tmp_path) as page:
        Path("plan.toml").write_text(page.block("toml"), encoding="utf-8")
        assert page.run("check") == page.block("text")
        assert "cycle   5  Line  water content 0.1" in wetfront(*page.take("demo")).stdout
        found = table("first/timelapse.csv").floats("theta_bulk")
        assert np.nanmedian(abs(found - table("first/truth.csv").floats("theta_bulk"))) < 0.01
        assert "intact traces" in page.run("verify")
        page.run("analyse")
        assert 0.001 < np.nanmedian(abs(table("topp/timelapse.csv").floats("theta_bulk") - found)) < 0.03
        assert Path("topp/radargrams_Line.png").exists()
        page.run("report")
        assert "First survey" in Path("report.html").read_text(encoding="utf-8")
        page.run("export")
        assert len(table("files/index.csv")) == len(list(Path("files").rglob("*.DT1"))) == 12
