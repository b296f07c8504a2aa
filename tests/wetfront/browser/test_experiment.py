"""An experiment on the simulated gantry, with no terminal."""

import csv
import re
import statistics
import zipfile
from contextlib import closing

import pytest
from playwright.sync_api import expect

from tests.support.browser import OUTAGE, PATIENCE_MS, await_drawing, panel, picture, press, visit
from tests.support.relay import Wifi
from tests.support.station import TIMELAPSE, small_plan, station
from tests.support.waiting import until

MARKUP = "<img src=x onerror=alert(1)> & <b>"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with station(tmp_path_factory.mktemp("site"), sim={"ground": {"kind": "tank", "flux_mm_min": 15}}) as made:
        yield made


@pytest.fixture(autouse=True)
def idle_afterwards(site):
    yield
    for route in ("/stop", "/clear"):
        site.http.post(route)
    site.await_state("idle")


def cycle_shown(page):
    return int(re.search(r"cycle (\d+)", page.locator(".headline + p").text_content())[1])


def await_cycle_after(page, cycle):
    shown = "document.querySelector('.headline + p')?.textContent.match(/cycle (\\d+)/)?.[1]"
    page.wait_for_function(f"cycle => {shown} > cycle", arg=cycle)


def see_theta_rise(page, site):
    """Against the first cycle: a slow processor may show the page nothing until the tank is wet through."""
    await_cycle_after(page, 1)
    first = site.get("/runs/latest/results", table="timelapse", limit=1)["results"][0]["columns"]["theta_bulk"]
    least = statistics.mean(theta for theta in first if theta is not None) + 0.005
    page.wait_for_function("least => document.querySelector('.headline').textContent.split(' ')[1] > least", arg=least)


def make_plan(page):
    page.get_by_role("link", name="Start a run…").click()
    page.get_by_label("Run's name").fill(MARKUP)
    page.get_by_label("Cycles", exact=True).fill("500")
    line = page.get_by_role("group", name="Profile 2")
    line.get_by_label("End Y (m)").fill("9")
    expect(page.get_by_label("Error in the plan")).to_contain_text("COP")
    expect(page.get_by_role("button", name="Start the run")).to_be_disabled()
    line.get_by_label("End Y (m)").fill("0.9")
    for step in page.get_by_label("Step (m)").all():
        step.fill("0.02")
    press(page, "Add a switch")
    page.get_by_label("At (s)").fill("8")
    page.get_by_label("Reflector depth (m)", exact=True).fill("0.6")
    page.get_by_label("Relation", exact=True).select_option("ferre")
    expect(page.get_by_label("Costs")).to_contain_text(re.compile(r"Cycle time[\d.]+ s.*62 a cycle, 31,000 in all.*MB"))
    await_drawing(page, "The plan on the rig")
    press(page, "Start the run")


def lose_and_regain_the_connection(page, wifi, site):
    wifi.up.clear()
    expect(page.locator("#connection")).to_contain_text("Connection lost")
    expect(page.locator(".headline")).to_have_css("text-decoration-line", "line-through")
    before = cycle_shown(page)
    site.post("/runs/latest/notes", {"text": "said while the link was down"})
    wifi.up.set()
    expect(page.locator("#connection")).to_be_hidden()
    expect(page.locator(".events")).to_contain_text("said while the link was down")
    await_cycle_after(page, before)


def compare_with_a_new_page(page, last_cycle):
    """A page that missed some cycles comes to show just what a new one does."""
    with page.context.new_page() as new:
        new.goto(page.url)
        for title in ("θ along the line", "Migrated section"):
            await_drawing(new, title, f"cycle {last_cycle}")
        for title in ("Rig from above", "Radargram", "Gather", "θ against time", "Water balance"):
            await_drawing(new, title)
        expect(new.get_by_role("heading", name=MARKUP)).to_be_visible()
        expect(new.locator(".events .note").last).to_contain_text(MARKUP)
        for title in ("θ against position and time", "Trajectory"):
            pair = [await_drawing(one, title) for one in (page, new)]
            until(lambda pair=pair: picture(pair[0]) == picture(pair[1]), f"both pages to agree on {title}")


def correct_a_pick(page, site):
    page.get_by_role("link", name="Review").click()
    page.get_by_label("Cycle's number").fill("2")
    radargram = await_drawing(page, "Radargram", "COP, cycle 2")
    expect(radargram).to_contain_text("Reflector")
    page.get_by_label("Drag to correct").select_option("Reflector")
    expect(page.get_by_label("From (m)")).to_be_visible()
    box = radargram.locator("canvas").bounding_box()
    page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 0.55 * box["height"])
    expect(radargram.locator("figcaption")).to_contain_text(" ns")
    drawn_ns = float(re.search(r"([\d.]+) ns", radargram.locator("figcaption").text_content())[1])
    page.mouse.down()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 0.55 * box["height"], steps=3)
    page.mouse.up()
    press(page, "Reprocess")
    await_drawing(page, "Versions compared", "differ by up to 0.0")
    expect(radargram).to_contain_text("The other version")
    picks = site.await_processed("latest")["corrections"]["picks"]
    assert {(pick["cycle"], pick["profile"], pick["pick"]) for pick in picks} == {(2, "COP", "base_ns")}
    assert [pick["position_m"] for pick in picks] == pytest.approx(
        [0.22 + 0.02 * i for i in range(len(picks))], abs=0.03
    )
    assert [pick["time_ns"] for pick in picks] == pytest.approx([drawn_ns] * len(picks), abs=0.1)
    return len(picks)


def download(page, name):
    with page.expect_download() as started:
        press(page, name)
    return started.value.path()


def open_report(page):
    """Drawing it takes ten seconds of a core, far more than any other step, so it is waited for longer."""
    link, refusal = page.get_by_role("link", name="Open the report"), page.locator("#refusal:visible")
    page.get_by_role("button", name="Make the report").press("Enter")  # the cards above may still move it under a mouse
    expect(link.or_(refusal)).to_be_visible(timeout=5 * PATIENCE_MS)
    assert refusal.all_text_contents() == []
    with page.context.expect_page() as opened:
        link.click()
    return opened.value


def test_a_plan_is_made_run_watched_corrected_and_reported(browser, site):
    with closing(Wifi(site.url)) as wifi, visit(browser, wifi.url, allowed=OUTAGE) as page:
        make_plan(page)
        expect(page.get_by_label("State")).to_have_text("running")
        see_theta_rise(page, site)
        page.get_by_label("Note", exact=True).fill(MARKUP)
        page.keyboard.press("Enter")
        expect(page.get_by_label("Note", exact=True)).to_be_empty()
        lose_and_regain_the_connection(page, wifi, site)
        press(page, "Stop")
        press(page, "End the run for good")
        site.await_state("idle")
        site.await_processed("latest")
        last = site.get("/runs/latest/history", table="timelapse", most=1)["results"][0]["cycle"]

        compare_with_a_new_page(page, last)
        corrected = correct_a_pick(page, site)
        with download(page, "Download").open(encoding="utf-8") as file:
            assert sum("corrected" in row["flags"] for row in csv.DictReader(file)) == corrected > 3
        report = open_report(page)
        expect(report.get_by_role("heading", level=1)).to_have_text(MARKUP)
        expect(report.locator("#notes")).to_contain_text(MARKUP)
        expect(report.locator("#instruments")).to_contain_text("radar (spidar)")
        expect(report.locator("#quality")).to_contain_text(f"corrected ({corrected})")
        report.wait_for_function("() => [...document.images].every((image) => image.naturalWidth > 300)")
        page.bring_to_front()
        with zipfile.ZipFile(download(page, "Figures")) as figures:
            assert len(figures.namelist()) == report.locator("img").count() >= 4


def test_the_gantry_is_homed_and_jogged_and_the_scope_sets_the_plan(browser, site):
    with visit(browser, f"{site.url}#setup", allowed=["422"]) as page:
        press(page, "Start the scope")
        await_drawing(page, "Scope", "250 samples, peak")
        scope = page.get_by_role("region", name="Radar scope")
        scope.get_by_label("Window (ns)").fill("40")
        await_drawing(page, "Scope", "400 samples")
        press(page, "Use in the plan")
        press(page, "Stop the scope")
        press(page, "Home")
        expect(page.get_by_label("bridge position")).to_have_text("0.300 m")
        expect(page.get_by_label("State")).to_have_text("idle")
        page.get_by_label("Step", exact=True).select_option("50 cm")
        press(page, "bridge forward")
        expect(page.locator("#refusal")).to_contain_text("that move is refused")
        page.get_by_label("Step", exact=True).select_option("10 cm")
        press(page, "bridge forward")
        expect(page.get_by_label("bridge position")).to_have_text("0.400 m")

        press(page, "Text")
        text = page.get_by_label("Plan in TOML")
        expect(text).to_have_value(re.compile("window_ns = 40"))
        whole = text.input_value()
        text.fill(whole + "[[[")
        expect(page.get_by_label("Error in the plan")).to_contain_text("line")
        text.fill("# kept\n" + whole)
        page.get_by_label("File name").fill("mine")
        press(page, "Save")
        expect(page.get_by_label("Plans")).to_contain_text("mine")
        assert site.get("/plans/mine")["text"] == "# kept\n" + whole


def test_a_line_becomes_one_fixed_station_and_a_line_again(browser, site):
    with visit(browser, f"{site.url}#setup") as page:
        line, costs = page.get_by_role("group", name="Profile 1"), page.get_by_label("Costs")
        line.get_by_role("button").click()  # removes the CMP, so that the line comes first
        line.get_by_label("Fixed antennas").check()
        expect(line.get_by_label("End Y (m)")).to_have_count(0)
        expect(costs).to_contain_text(re.compile(r"\D1 a cycle"))
        line.get_by_label("Fixed antennas").uncheck()
        expect(line.get_by_label("End Y (m)")).to_be_visible()
        expect(costs).to_contain_text(re.compile(r"\d\d a cycle"))


def test_the_first_key_reaches_the_emergency_stop_and_the_run_goes_on_after_it(browser, site):
    site.start(small_plan(500, schedule={"on_demand": True}))
    with visit(browser, site.url) as page:
        expect(page.get_by_role("region", name="Demand")).to_be_visible()
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        site.await_state("emergency_stop")
        press(page, "Clear the latch")
        press(page, "Resume")
        press(page, "Take a cycle now")
        await_drawing(page, "Radargram", "COP, cycle 0")
        page.get_by_label("Pace").select_option("hold")
        site.await_status(lambda status: status["run"]["hold"])
        page.get_by_role("button", name="irrigation on").press("Enter")
        expect(page.get_by_label("irrigation now")).to_have_text("is on, wanted on")
        expect(page.get_by_role("button", name="irrigation on")).to_be_focused()
        press(page, "Pause")
        expect(page.get_by_label("State")).to_have_text("paused")


def test_without_the_stream_the_page_says_so_and_keeps_up_by_rest(browser, site):
    site.start(small_plan(500, schedule={"on_demand": True}, analysis=TIMELAPSE))
    with closing(Wifi(site.url)) as wifi:
        wifi.carries_websockets = False
        with visit(browser, wifi.url, allowed=OUTAGE) as page:
            expect(page.locator("#connection")).to_contain_text("The live stream is down")
            expect(panel(page, "Radargram")).to_contain_text("No traces yet")
            expect(panel(page, "Trajectory")).to_contain_text("No passes yet")
            press(page, "Take a cycle now")
            await_drawing(page, "Radargram", "COP, cycle 0")
            await_drawing(page, "Trajectory")
