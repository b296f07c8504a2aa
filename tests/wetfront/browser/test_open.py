"""`wetfront open` in a real browser."""

import csv
import json
import re
import shutil
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from tests.docs.manual import follow
from tests.support.browser import TABLET, await_drawing, button, press, visit
from tests.support.opened import opened
from tests.support.radar_files import rd3

_PASTE = """(cell, text) => {
  const clipboardData = new DataTransfer();
  clipboardData.setData("text", text);
  cell.dispatchEvent(new ClipboardEvent("paste", { clipboardData, cancelable: true }));
}"""


def go(page, tab):
    page.get_by_role("navigation").get_by_role("link", name=tab).click()


def cell(page, column, file):
    return page.get_by_label(f"{column} of {file}", exact=True)


def enter(control, text):
    control.fill(text)
    control.press("Enter")


def download(page, name, folder):
    with page.expect_download() as coming:
        press(page, name)
    coming.value.save_as(path := folder / coming.value.suggested_filename)
    return path


def test_the_tutorial_takes_files_without_an_index_to_a_right_figure(browser, shared, tmp_path):
    reference = shared / "reference" / "sprinkled"
    survey = shutil.copytree(reference / "data", tmp_path / "my-survey")
    before = {path.name: path.read_bytes() for path in survey.iterdir()}
    with (reference / "index.csv").open() as file:
        field_notes = "\n".join(row["time"][:16].replace("T", " ") for row in csv.DictReader(file))

    with follow("tutorial/own-files.md", tmp_path) as tutorial:
        url = tutorial.launch("open", "--port", 0).stdout.readline().split()[-1]
        with visit(browser, url) as page:
            checks = page.get_by_role("region", name="To check")
            expect(page.get_by_role("region", name="Index")).to_contain_text("10 rows, 2 profiles, 9 cycles")
            expect(checks).to_contain_text("times")
            expect(page.get_by_role("button", name="Emergency stop")).to_have_count(0)
            press(page, "Positions")
            page.get_by_label("Length (m)").fill("5")
            press(page, "Apply to 9 rows")
            for column in ("Start x (m)", "End x (m)"):
                enter(cell(page, column, "CMP.DT1"), "2.5")
            cell(page, "Time (UTC)", "CMP.DT1").evaluate(_PASTE, field_notes)
            expect(checks).to_contain_text("Nothing looks wrong")
            await_drawing(page, "Plan")

            go(page, "Analyse")
            press(page, "Run")
            await_drawing(page, "Change of θ", "LINE, cycle 8")
            expect(page.get_by_role("region", name="Runs")).to_contain_text("11 Jun 2025")
            download(page, "Download", tmp_path).rename(tmp_path / "time_shift.csv")
            [version] = page.request.get(f"{url}api/v1/runs/latest/analyses").json()["analyses"]

            go(page, "Figures")
            page.get_by_role("link", name="Theta change LINE").click()
            page.get_by_label("Width (cm)").fill("17")
            page.get_by_label("Depth (m) to").fill("1")
            expect(page.get_by_role("img", name="water content")).to_be_visible()
            pdf, svg = (download(page, f"Download as {kind}", tmp_path) for kind in ("PDF", "SVG"))

    scoring = [sys.executable, reference.parent / "score.py", reference, tmp_path]
    scored = subprocess.run(scoring, capture_output=True, text=True, encoding="utf-8")
    assert scored.returncode == 0, scored.stdout
    content = pdf.read_bytes()
    assert pdf.name.startswith("my-survey_") and pdf.name.endswith("_theta_change_LINE.pdf")
    assert content.startswith(b"%PDF") and version["id"].encode() in content
    width_pt = float(re.search(rb"/MediaBox \[ *0 0 ([\d.]+)", content)[1])
    assert width_pt / 72 * 2.54 == pytest.approx(17, abs=0.05)
    # The same figure as SVG, whose text can be read: it has the pasted times, and no depth below the limit.
    texts = re.findall(r">([^<>]+)</text>", svg.read_text(encoding="utf-8"))
    assert any(re.fullmatch(r"Cycle 8, (12\.2 h|735\.0 min)", text) for text in texts), texts
    assert "1.0" in {text[:3] for text in texts} and "1.5" not in {text[:3] for text in texts}
    assert {path.name: path.read_bytes() for path in survey.iterdir()} == before


def test_many_rows_are_corrected_at_once_and_a_bad_value_loses_nothing(browser, tmp_path):
    (folder := tmp_path / "grid").mkdir()
    for number in range(6):
        rd3(folder / f"DAT{number}.rd3")
    (folder / "cut&amp;.rd3").write_bytes(b"")

    with opened(folder, tmp_path / "kept") as (url, workspace), visit(browser, url, viewport=TABLET) as page:
        expect(page.get_by_role("region", name="Notes from reading the files")).to_contain_text("cut&amp;.rd3")
        enter(page.get_by_label("Lines in a cycle"), "4")
        expect(page.get_by_role("alert")).to_contain_text("6 files don't make whole cycles of 4 lines")
        enter(page.get_by_label("Lines in a cycle"), "3")
        press(page, "Positions")
        page.get_by_label("Length (m)").fill("2")
        page.get_by_label("Directions").select_option("lines")
        enter(page.get_by_label("Line spacing (m)"), "0,5")
        press(page, "Times")
        page.get_by_label("First pass (UTC)").fill("2025-06-11 10:00+02:00")
        enter(page.get_by_label("Between passes (s)"), "60")
        expect(cell(page, "Time (UTC)", "DAT4.rd3")).to_have_value("2025-06-11 08:16:00")

        time = cell(page, "Time (UTC)", "DAT5.rd3")
        enter(time, "2025-06-31 09:00")
        expect(time).to_have_attribute("aria-invalid", "true")
        enter(time, "9:00")
        expect(time).to_have_value("2025-06-11 09:00:00")

        page.get_by_label("Select DAT3.rd3").click()
        page.get_by_label("Select DAT5.rd3").click(modifiers=["Shift"])
        press(page, "Leave out")
        expect(page.get_by_role("region", name="Index")).to_contain_text("3 left out")
        press(page, "Undo")
        expect(page.get_by_role("region", name="Index")).to_contain_text("6 rows, 3 profiles, 2 cycles")
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert [(row.profile, row.cycle, row.x0_m, row.x1_m, row.y0_m) for row in workspace.index.rows()] == [
            (profile, cycle, *ends)
            for cycle in (0, 1)
            for profile, ends in {"LINE1": (0, 2, 0), "LINE2": (2, 0, 0.5), "LINE3": (0, 2, 1)}.items()
        ]


def test_an_offered_velocity_fills_the_method_form_and_can_be_overruled(browser, tmp_path):
    rd3(tmp_path / "one.rd3")
    offer = {"label": "a CMP", "settings": {"baseline_velocity_m_ns": 0.112, "permittivity": 7.2}, "time_s": 1}
    with opened(tmp_path / "one.rd3", tmp_path / "kept") as (url, workspace):
        workspace.saved.put(offered=offer)
        with visit(browser, f"{url}#analyse") as page:
            velocity = page.get_by_label("Baseline velocity (m/ns)")
            expect(velocity).to_have_value("0.112")
            expect(page.get_by_role("region", name="Settings")).to_contain_text("From a CMP: Baseline velocity")
            with page.expect_response(lambda reply: "0.09" in (reply.request.post_data or "")):
                velocity.fill("0.09")
            page.reload()
            expect(button(page, "Run")).to_be_enabled()
            expect(velocity).to_have_value("0.09")
    kept = json.loads((tmp_path / "kept" / "page.json").read_text())
    assert kept["analysis"]["settings"] == {"time-shift": {"baseline_velocity_m_ns": 0.09}}
