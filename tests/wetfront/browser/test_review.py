"""Review and Set-up as a new user meets them, on an imported tank. The tests share one page, and run in order."""

import re

import pytest
from playwright.sync_api import expect

from hil_sim.grounds import TankSpec
from storage.db.whole_runs import store_run
from survey_model.plan import make_plan
from tests.support.browser import await_drawing, button, panel, press, visit
from tests.support.station import small_plan
from tests.support.tank_survey import tank_survey
from tests.support.watching import watching_station


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("review")
    passes, _ = tank_survey(TankSpec(), 3, 120, (10, None), cop_traces=21, cmps=0)
    store_run(folder / "data", "test", make_plan(small_plan(profiles=[], name="Tank 7")), passes)
    with watching_station(folder) as made:
        yield made


@pytest.fixture(scope="module")
def page(browser, site):
    with visit(browser, f"{site.url}#review", allowed=["409", "422"]) as opened:
        yield opened


def setting(page, label):
    return page.get_by_label(label, exact=True)


def go_to(page, view):
    page.get_by_role("navigation").get_by_role("link", name=view).click()


def await_version(page, site, number):
    expect(setting(page, "Show").locator("option:checked")).to_contain_text(f"{number}: ")
    return site.await_processed("latest")


def test_an_imported_run_offers_a_method_and_says_why_its_rows_are_flagged(page, site):
    expect(page.get_by_role("region", name="Versions")).to_contain_text("This run has no results yet")
    setting(page, "Method").select_option("timelapse")
    expect(page.locator(".setting").first).to_contain_text("Reflector depth (m)")
    press(page, "Analyse")
    expect(page.get_by_role("region", name="Result")).to_contain_text(re.compile("reflector.* depth"))
    expect(panel(page, "Migrated section")).to_contain_text("No migrated image")
    assert "--" not in page.get_by_role("region", name="Result").text_content()
    await_version(page, site, 1)


def test_a_relations_parameters_are_shown_and_kept(page, site):
    setting(page, "Reflector depth (m)").fill("0.6")
    setting(page, "Relation").select_option("crim")
    setting(page, "Porosity").fill("0.35")
    expect(page.get_by_label("What will change")).to_contain_text("Reflector depth: not set → 0.6 m")
    press(page, "Reprocess with these")
    await_version(page, site, 2)
    expect(setting(page, "Porosity")).to_have_value("0.35")
    setting(page, "Relation").select_option("lichtenecker-rother")
    setting(page, "Exponent").fill("0.6")
    setting(page, "Baseline cycles").fill("7")
    press(page, "Reprocess with these")
    expect(page.locator("#refusal")).to_contain_text("names cycle 7, but the run's last cycle is 2")
    setting(page, "Baseline cycles").fill("0")
    press(page, "Reprocess with these")
    relation = await_version(page, site, 3)["settings"]["relation"]
    assert (relation["name"], relation["porosity"], relation["exponent"]) == ("lichtenecker-rother", 0.35, 0.6)


def test_unsent_picks_survive_and_are_sent_without_the_forms_edits(page, site):
    setting(page, "Reflector depth (m)").fill("0.9")
    await_drawing(page, "θ along the line", "cycle 2")
    page.get_by_label("Drag to correct").select_option("Reflector")
    for place, time, refusal in [("50", "10", "50 m is off COP"), ("0.2", "140", "outside the time window")]:
        page.get_by_label("From (m)").fill(place)
        page.get_by_label("Time (ns)", exact=True).fill(time)
        press(page, "Set")
        expect(page.locator("#refusal")).to_contain_text(refusal)
    page.get_by_label("Time (ns)", exact=True).fill("12")
    press(page, "Set")
    go_to(page, "Live")
    page.reload()
    go_to(page, "Review")
    expect(page.get_by_label("Corrections")).to_have_text("Reprocess changes 1 pick on COP of cycle 2, and no setting.")
    press(page, "Reprocess")
    made = await_version(page, site, 4)
    assert (made["settings"]["reflector_depth_m"], len(made["corrections"]["picks"])) == (0.6, 1)
    page.get_by_text("Change the settings (not sent)").click()
    expect(setting(page, "Reflector depth (m)")).to_have_value("0.9")


def test_a_download_waits_for_its_version_and_is_named_after_it(page, site):
    def unfinished(route):
        listed = route.fetch().json()
        listed["analyses"][-1] |= {"finished": False, "share_done": 0.4}
        route.fulfill(json=listed)

    page.route("**/analyses", unfinished)
    expect(page.get_by_role("region", name="Versions")).to_contain_text("Being processed, 40% so far")
    press(page, "Download")
    expect(button(page, "Waiting…")).to_be_disabled()
    with page.expect_download() as started:
        page.unroute_all(behavior="wait")
    assert re.fullmatch(r"Tank-7_\w{8}_v4_timelapse-.*depth-0.6-m.*_timelapse.csv", started.value.suggested_filename)
    assert len(started.value.path().read_text(encoding="utf-8").splitlines()) == 1 + 3 * 21


def test_a_new_plan_asks_for_the_depth_and_no_plan_is_overwritten_unasked(page, site):
    def save(name):
        setting(page, "Run's name").fill(name)
        page.get_by_label("File name").fill("mine")
        press(page, "Save")

    go_to(page, "Set-up")
    expect(page.get_by_role("note")).to_contain_text("choose the method time-shift, which needs none")
    expect(page.get_by_label("Warnings about the plan")).to_contain_text("reflector")
    page.get_by_label("Cycles start").select_option("at an interval")
    page.get_by_label("Interval (s)", exact=True).fill("")
    expect(page.get_by_label("Error in the plan")).to_contain_text("interval_s")
    page.get_by_label("Interval (s)", exact=True).fill("60")
    save("first")
    expect(page.get_by_label("Plans")).to_contain_text("mine")
    save("second")
    expect(page.get_by_role("region", name="Question")).to_contain_text("already saved as “mine”")
    press(page, "Keep it")
    assert "first" in site.get("/plans/mine")["text"]
    page.reload()
    page.get_by_label("Plans").select_option("A new plan")
    expect(page.get_by_role("region", name="Question")).to_contain_text("isn't saved")
    press(page, "Keep it")
    expect(setting(page, "Run's name")).to_have_value("second")
    save("second")
    press(page, "Replace the plan")
    expect(page.get_by_role("region", name="Question")).to_be_hidden()
    assert "second" in site.get("/plans/mine")["text"]
    page.get_by_label("Plans").select_option("A new plan")
    expect(setting(page, "Run's name")).to_have_value("survey")


def test_each_name_in_a_plan_of_close_lines_touches_its_own_line(page):
    boxes = page.evaluate(_DRAW_CLOSE_LINES)
    assert len(boxes) == 8
    assert all(abs(label_x - line_x) < 1 for label_x, line_x in boxes)


_DRAW_CLOSE_LINES = """async () => {
  const { Plot } = await import("./draw/plot.js");
  const marks = [...Array(8).keys()].map((n) => ({ x: [n / 10, n / 10], y: [0, 1], colour: "blue", text: `Line ${n}` }));
  const [plot, drawn] = [new Plot(), []];
  plot.node.getContext("2d").fillText = (text, x) => text.startsWith("Line") && drawn.push([x, text.slice(5) / 10]);
  plot.draw({ x: { label: "X", range: [-1, 2] }, y: { label: "Y", range: [-0.2, 1.2] }, marks }, 600, 250);
  return drawn.map(([x, line]) => [x, plot.x.pixel(line)]);
}"""
