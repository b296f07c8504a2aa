"""The velocity view of `wetfront open`, worked with a mouse."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.browser import await_drawing, press, visit
from tests.support.opened import opened

_MARGINS = {"left": 46, "right": 10, "top": 5, "bottom": 32}
"""Around a plot's axes, in pixels."""


def place(panel, across, down):
    """Return the pixel at these shares of a plot's axes."""
    box, edge = panel.locator("canvas").bounding_box(), _MARGINS
    return (
        box["x"] + edge["left"] + across * (box["width"] - edge["left"] - edge["right"]),
        box["y"] + edge["top"] + down * (box["height"] - edge["top"] - edge["bottom"]),
    )


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def velocity_of(page, event):
    """Return the table's velocity and its error."""
    row = page.get_by_role("row").filter(has=page.get_by_role("cell", name=event, exact=True))
    return tuple(map(float, row.get_by_role("cell").nth(2).inner_text().split(" ± ")))


def test_a_gather_and_a_diffraction_are_steered_and_a_velocity_reaches_a_method(browser, shared, tmp_path):
    cmp, line = shared / "reference/groundwave/data/CMP900.DT1", shared / "reference/pipes/data/FILE001.DZT"
    (tmp_path / "index.csv").write_text(
        "file,profile,kind,cycle,time,x0_m,y0_m,x1_m,y1_m,offset_m\n"
        f"{cmp},CMP,cmp,0,2024-11-05T09:00Z,0,0,0,0,0.17\n{line},L,cop,0,2024-11-05T10:00Z,0,0,2,0,0.14\n"
    )
    with (
        opened(tmp_path / "index.csv", tmp_path / "kept") as (url, workspace),
        visit(browser, f"{url}#velocity") as page,
    ):
        windows_ns = {
            name: (one := workspace.section(name, 0, None)).samples.shape[1] * one.dt_ns for name in ("CMP", "L")
        }
        panel = await_drawing(page, "Line without its background")
        drag(page, place(panel, 0.3, 0.7), place(panel, 0.5, 11.4 / windows_ns["L"]))
        assert velocity_of(page, "Diffraction, by hand")[0] == pytest.approx(0.072, abs=0.003)
        drag(page, place(panel, 0.68, 14 / windows_ns["L"]), place(panel, 0.64, 14.5 / windows_ns["L"]))  # a limb's end
        expect(page.get_by_text(re.compile(r"As placed, 0\.07\d m/ns"))).to_be_visible()

        page.get_by_label("Profile").select_option("CMP")
        panel = await_drawing(page, "Gather")
        press(page, "Show all")
        whole = velocity_of(page, "Ground wave")
        drag(page, place(panel, 0.1, 0.5), place(panel, 0.7, 0.5))
        expect(page.get_by_text(f"{whole[0]:.4f} ± {whole[1]:.4f}")).to_be_hidden()
        assert velocity_of(page, "Ground wave")[1] > whole[1]  # fewer offsets
        page.get_by_label("Pointer").select_option("ground")
        for offset_m, time_ns in ((0.3, 6.5), (0.9, 13)):
            page.mouse.click(*place(panel, (offset_m - 0.16) / 0.86, time_ns / windows_ns["CMP"]))
        velocity, error = velocity_of(page, "Ground wave, by hand")
        assert velocity == pytest.approx(0.092, abs=0.002)
        with page.expect_download() as download:
            press(page, "SVG")
        assert "Ground wave, by hand" in download.value.path().read_text(encoding="utf-8")

        page.get_by_role("button", name="Use in a method").first.click()
        page.get_by_role("radio", name=re.compile("time.shift", re.I)).check()
        expect(page.get_by_label(re.compile(r"velocity \(m/ns\)", re.I))).to_have_value(f"{velocity:g}")
        percent = float(page.get_by_label(re.compile(r"velocity.*\(%\)", re.I)).input_value())
        assert percent == pytest.approx(196 * error / velocity, abs=0.2)
