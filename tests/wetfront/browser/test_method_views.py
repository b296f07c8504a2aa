"""Each method's view, on a stored run of its own."""

import re
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from hil_sim.grounds import TankSpec
from hil_sim.scenes import write_scene
from storage.db.whole_runs import store_run
from storage.formats.index.export import export_sections
from storage.formats.index.index_file import load_section, read_index
from survey_model.section import Reading, Section
from tests.support.browser import (
    OUTAGE,
    PHONE,
    await_drawing,
    moved_controls,
    panel,
    picture,
    press,
    track_controls,
    visit,
)
from tests.support.hydraulics import experiment
from tests.support.station import TIMELAPSE, station
from tests.support.tank_survey import tank_survey
from wetfront.demo.replay import plan_from_index

PANELS = {
    "time-shift": ["Change of θ", "Water gained along the line", "Similarity to the baseline", "Water balance"],
    "groundwave": ["θ along the traverse", "Map of θ", "The field's mean θ"],
    "macropores": ["Plan", "In 3-D", "Migrated section"],
    "lateral-flow": ["Plan", "In 3-D", "Change, migrated", "Detections by depth", "Difference from the dry survey"],
    "borehole": ["θ against depth", "θ in depth and time", "Change since the baseline", "Water balance"],
    "waveguide": ["Dispersion", "The layer's thickness", "θ against time"],
    "hydraulics": ["Storage and its forecast", "Drainage forecast", "n against time", "Retention curve"],
    "timelapse": ["Map of θ", "Map of the water gained", "θ against time"],
}


def store_scenes(folder):
    """Return each method's run, in the data folder of a station in `folder`."""
    runs = {}
    for method in PANELS:
        if method == "timelapse":
            rows, readings = grid_survey(folder / method)
            analysis = TIMELAPSE | {"baseline_theta": 0.108}
        elif method == "hydraulics":
            passes = [item for item in experiment(passes=5, until=5).items if isinstance(item, Section)]
            rows, readings = export_sections(passes, folder / method, "dt1"), []
            analysis = TIMELAPSE | {"method": method, "reflector_depth_m": 0.5}
            analysis |= {"irrigation_mm_min": 3, "irrigation_start_s": 135}
        else:
            scene = write_scene(method, folder / method, cycles={"macropores": 1, "lateral-flow": 3}.get(method, 2))
            rows, readings, analysis = read_index(scene.index), [], {"method": method, **scene.settings}
        plan = plan_from_index(rows).changed(name=method, analysis=analysis)
        runs[method] = store_run(folder / "data", "test", plan, [*readings, *map(load_section, rows)]).id
    return runs


def grid_survey(folder):
    passes, _ = tank_survey(TankSpec(), 3, 120, (10, None), cop_traces=21, cmps=0)
    lines = [
        replace(one, profile=f"L{n}", tx_m=one.tx_m + shift, rx_m=one.rx_m + shift)
        for one in passes
        for n, shift in enumerate(([0, 0, 0], [0.3, 0, 0], [0.6, 0, 0]))
    ]
    readings = [Reading(one.time_s[0], "<i>P1", "theta", 0.1 + 0.02 * one.cycle, 2, 2, 0.1) for one in passes]
    return export_sections(lines, folder, "dt1"), readings


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    runs = store_scenes(folder)
    with station(folder, speed=1) as site:
        for run in runs.values():
            site.await_processed(run)
        yield {method: f"{site.url}#review/{run}" for method, run in runs.items()}


@pytest.mark.parametrize("method", PANELS)
def test_a_method_has_its_own_panels_which_fit_a_phone(browser, archive, method):
    with visit(browser, archive[method], viewport=PHONE, color_scheme="dark") as page:
        for title in ("Radargram", *PANELS[method]):
            drawn = await_drawing(page, title).get_by_role("img").first
            label = drawn.get_attribute("aria-label")
            assert title == "In 3-D" or label.count("(") >= 2, "each axis has its unit"
        expect(page.locator(".headline")).to_contain_text(re.compile(r"\d"))
        expect(page.locator(".headline + p")).to_contain_text(re.compile(r"cycle \d"))
        expect(panel(page, "Left out by the method")).to_be_hidden()
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
        page.mouse.wheel(0, 5000)
        expect(page.get_by_role("button", name="Emergency stop")).to_be_in_viewport()


def test_going_to_another_cycle_moves_no_control_near_the_slider(browser, archive):
    with visit(browser, archive["timelapse"], viewport=PHONE) as page:
        for title in PANELS["timelapse"]:
            await_drawing(page, title)
        expect(page.locator(".headline + p")).to_contain_text("cycle 2")
        expect(page.get_by_label("Drag to correct")).to_be_visible()
        page.get_by_label("Cycle's number").focus()
        track_controls(page)
        page.keyboard.press("ArrowDown")
        await_drawing(page, "Radargram", "cycle 1")
        expect(page.locator(".headline + p")).to_contain_text("cycle 1")
        # Further down, a panel that only some cycles have may come or go.
        near = [
            one for one, first_box, *_ in moved_controls(page) if int(first_box.split(",")[1]) < 2 * PHONE["height"]
        ]
        assert near == []


def altering(route, statement):
    """Return a script under which the page has no stream, and `statement` alters the `content` of a route's replies."""
    return f"""
    window.WebSocket = class extends WebSocket {{ send() {{}} }};
    const json = Response.prototype.json;
    Response.prototype.json = async function () {{
      const content = await json.call(this);
      if (this.url.endsWith("{route}")) {{ {statement} }}
      return content;
    }};"""


def test_a_method_with_no_view_of_its_own_gets_its_tables(browser, archive):
    script = altering("/overview", "content.method_views = []")
    with visit(browser, archive["waveguide"], script=script, allowed=OUTAGE) as page:
        expect(panel(page, "Waveguide").get_by_role("columnheader", name="thickness_m")).to_be_visible()
        expect(panel(page, "Waveguide").get_by_role("row")).to_have_count(2)


def test_a_processor_that_is_starting_is_told_from_one_that_has_died(browser, archive):
    script = altering("", "if (content.processor) content.processor = { online: false, pid: window.pid ?? 1 };")
    with visit(browser, archive["timelapse"].split("#")[0], script=script, allowed=OUTAGE) as page:
        expect(page.locator(".health .busy")).to_have_text("processor: starting")
        page.evaluate("window.pid = 0")
        expect(page.locator(".health .bad", has_text="processor")).to_have_text("processor: not running")


def test_a_status_that_was_overtaken_is_dropped(browser, archive):
    with visit(browser, archive["waveguide"]) as page:
        kept = page.evaluate("""async () => {
          const link = new (await import("./data/link.js")).Link(() => {});
          for (const time_s of [2, 1]) link.takeStatus({ time_s });
          return link.status.time_s;
        }""")
        assert kept == 2


def test_the_3d_view_turns_by_keyboard(browser, archive):
    with visit(browser, archive["macropores"]) as page:
        view = await_drawing(page, "In 3-D")
        before = picture(view)
        view.locator(".drawing").press("ArrowRight")
        await_change(page, view, before)


def test_each_display_control_changes_the_radargram_and_a_pick_can_be_typed(browser, archive):
    with visit(browser, archive["timelapse"]) as page:
        radargram = await_drawing(page, "Radargram", "L0, cycle 2")
        expect(panel(page, "θ against time")).to_contain_text("<i>P1")
        for use in (
            lambda: page.get_by_label("Gain", exact=True).press("End"),
            lambda: page.get_by_label("Clip").press("Home"),
            lambda: page.get_by_label("Colours").select_option("cividis"),
            lambda: page.get_by_label("Subtract baseline").check(),
            lambda: page.get_by_label("Remove background").check(),
            lambda: press(page, "Switch between the light and the dark theme"),
            lambda: page.get_by_label("Cycle", exact=True).press("ArrowLeft"),
        ):
            before = picture(radargram)
            use()
            await_change(page, radargram, before)
        await_drawing(page, "Radargram", "cycle 1, minus cycle 0")
        page.get_by_label("Trajectory at (m)").fill("99")
        page.keyboard.press("Enter")
        await_drawing(page, "Trajectory", "at 1.00 m")
        page.get_by_label("Drag to correct").select_option("Reflector")
        for label, value in {"From (m)": "0.2", "To (m)": "0.4"}.items():
            page.get_by_label(label).fill(value)
        press(page, "Discard the pick")
        expect(page.get_by_label("Corrections")).to_contain_text("changes 5 picks")
        page.get_by_role("button", name="Reprocess", exact=True).evaluate("one => [one.click(), one.click()]")
        expect(panel(page, "θ along the line")).to_contain_text("discarded (5)")
        expect(page.get_by_label("Show").get_by_role("option")).to_have_count(2)


def await_change(page, found, before):
    canvas = found.locator("canvas").element_handle()
    page.wait_for_function("([canvas, before]) => canvas.toDataURL() !== before", arg=[canvas, before])
