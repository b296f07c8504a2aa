"""Real hand-pulled repeats, from a watched folder to the dashboard."""

import csv
import shutil

import pytest
from playwright.sync_api import expect

import wetfront
from storage.formats.index.index_file import read_index
from tests.support.browser import PHONE, await_drawing, moved_controls, panel, track_controls, visit
from tests.support.waiting import until
from tests.support.watching import plan_of, watching_station

ANALYSIS = {"method": "time-shift", "baseline_velocity_m_ns": 0.14, "relation": "ferre"}


@pytest.fixture
def site(tmp_path):
    with watching_station(tmp_path) as station:
        yield station


def without_times(lines):
    return [{name: cell for name, cell in row.items() if name != "time_s"} for row in csv.DictReader(lines)]


def test_each_mishap_is_told_at_once_and_the_values_are_those_of_analyse(browser, site, shared, tmp_path):
    index = shared / "reference/repeats/index.csv"
    rows = read_index(index)
    until(lambda: site.status()["broker"]["connected"], "the broker")
    run = site.start(plan_of(rows, ANALYSIS))
    told = {2: "pulled the other way", 3: "Pull the line again", 5: "polarity is reversed"}
    with visit(browser, site.url) as page, visit(browser, site.url, viewport=PHONE) as phone:
        for row in rows:
            for path in sorted(row.file.parent.glob(f"{row.file.stem}.*")):
                shutil.copyfile(path, site.folder / "radar" / path.name)
            expect(page.locator(".headline + p")).to_contain_text(f"cycle {row.cycle}", timeout=300_000)
            if row.cycle == 1:
                for one in (page, phone):
                    await_drawing(one, "Change of θ", "cycle 1")
                    # A panel with nothing to show is removed once it has loaded.
                    expect(one.locator(".panel.loading")).to_have_count(0)
                    track_controls(one)
            if row.cycle in told:
                expect(phone.get_by_role("alert").filter(has_text=told[row.cycle])).to_be_in_viewport()
                expect(page.get_by_role("alert").filter(has_text=f"cycle {row.cycle}")).to_contain_text(told[row.cycle])
                expect(page.get_by_label("Newest first")).to_contain_text(told[row.cycle])
        assert moved_controls(page) == moved_controls(phone) == []
        expect(page.locator(".headline")).to_contain_text("mm gained")
        for title in ("Change of θ", "Water gained along the line", "Similarity to the baseline"):
            await_drawing(page, title, "cycle 7")
        expect(panel(page, "Problems in the passes").get_by_role("row")).to_have_count(7)
    site.await_processed(run)
    wetfront.analyse(source=index, out=tmp_path / "out", figures=False, **ANALYSIS)
    for table in ("time_shift", "pass_checks"):
        live = site.http.get(f"/runs/{run}/tables/{table}.csv").text.splitlines()
        assert without_times(live) == without_times((tmp_path / "out" / f"{table}.csv").read_text("utf-8").splitlines())
