"""The pages on processing work as written, and name every setting."""

import shutil
from pathlib import Path

from interpretation.processing.recipe import STEPS
from tests.docs.manual import ROOT, follow
from tests.support.lines import write_line
from wetfront import Recipe
from wetfront.steps import Slices


def test_files_are_plotted_and_processed(shared, tmp_path):
    shutil.copyfile(shared / "field/dzt/gprpy-dune/FILE____032.DZT", tmp_path / "line.DZT")
    for folder, passes in (("grid", [("A", 0, 0), ("B", 0, 1)]), ("repeats", [("A", 0, 0), ("A", 1, 0)])):
        rows = ["file,profile,kind,cycle,time,x0_m,y0_m,x1_m,y1_m,offset_m"]
        for at, (profile, cycle, y_m) in enumerate(passes):
            write_line(tmp_path / folder / f"{at}.rd3", 0.5 + at)
            rows.append(f"{at}.rd3,{profile},cop,{cycle},2025-01-01T1{at}:00Z,0,{y_m},2,{y_m},0.1")
        (tmp_path / folder / "index.csv").write_text("\n".join(rows))
    with follow("how-to/process.md", tmp_path) as page:
        Path("recipe.toml").write_text(page.block("toml"))
        for command in ("plot", "plot", "process", "plot", "plot", "plot"):
            page.run(command)
        change = page.python()["change"]
        assert Recipe.read("again.png") == Recipe.read("depth.pdf") == Recipe.read("section.nc")
        assert Recipe.read("processed/B.cycle000.png") == Recipe.read("recipe.toml")
        assert Recipe.read("slices.png").slices.thickness_ns == 2
        assert Recipe.read("change.png") == Recipe.of(change)


def test_the_reference_names_every_step_and_setting():
    text = (ROOT / "docs/reference/processing.md").read_text(encoding="utf-8")
    names = {*STEPS, *(name for model in (*STEPS.values(), Slices) for name in model.model_fields)}
    assert [name for name in names if f"`{name}`" not in text] == []
