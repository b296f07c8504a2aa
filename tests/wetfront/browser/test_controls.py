"""Controls that can't be hit by mistake, with a mouse and by touch, at three widths."""

import json
import re
from contextlib import ExitStack, closing

import pytest
from playwright.sync_api import expect

from survey_model.rig import Rig
from tests.support.browser import LAPTOP, OUTAGE, PHONE, TABLET, button, moved_controls, press, track_controls, visit
from tests.support.faults import BARE
from tests.support.relay import Wifi
from tests.support.station import COP, all_connected, small_plan, station
from tests.support.waiting import until

SCREENS = {
    "phone": {"viewport": PHONE, "has_touch": True},
    "tablet": {"viewport": TABLET, "has_touch": True},
    "laptop": {"viewport": LAPTOP},
}
ON_DEMAND = small_plan(profiles=[COP], schedule={"on_demand": True})
BY_HAND = {"rig": Rig(motion=None, wheel="wheel", radar_lag_s=0.012)}

LARGEST = """() => {
  const area = (box) => box.split(",")[2] * box.split(",")[3];
  const buttons = [...boxes].filter(([one]) => !one.matches?.("input, select, summary"));
  return buttons.sort(([, [one]], [, [other]]) => area(other) - area(one))[0][0].id;
}"""
FIRST_LINE_IS_ON_TOP = """one => {
  const { x, y, height } = (one.querySelector("strong") ?? one).getClientRects()[0];
  return one.contains(document.elementFromPoint(x + 8, y + height / 2));
}"""


@pytest.fixture(scope="module")
def shared_site(tmp_path_factory):
    with station(tmp_path_factory.mktemp("controls"), arguments=BARE) as made:
        yield made


@pytest.fixture
def site(shared_site):
    yield shared_site
    shared_site.sim.heal()
    for route in ("/stop", "/clear"):
        shared_site.http.post(route)
    shared_site.await_status(lambda status: status["state"] == "idle" and all_connected(status))


def start_waiting(site):
    run = site.start(ON_DEMAND)
    site.await_status(lambda status: status["run"]["phase"] == "waiting")
    return run


def hit(page, name):
    """Press a button by touch where the screen has it, and else with the mouse."""
    target = button(page, name)
    target.tap() if page.evaluate("navigator.maxTouchPoints") else target.click()


def hit_twice(page, name, between=lambda: None):
    """Press one spot twice. The page's timers stand still, so the presses are a double click on any machine."""
    target = button(page, name)
    target.click(trial=True)
    box = target.bounding_box()
    press_at = page.touchscreen.tap if page.evaluate("navigator.maxTouchPoints") else page.mouse.click
    page.evaluate("window.held = []")
    press_at(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    between()
    press_at(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    page.evaluate("() => { const due = held; held = null; due.forEach((task) => task()); }")


# While `held` is a list, timers as long as a double click wait there.
HOLD_TIMERS = """
const realTimeout = setTimeout;
window.setTimeout = (task, ms) => (window.held && ms === 500 ? held.push(task) : realTimeout(task, ms));"""


def commands_of(page):
    """Return a list that gains the route of each command that the page sends."""
    sent = []
    page.on("request", lambda request: request.method == "POST" and sent.append(request.url.partition("/v1")[2]))
    return sent


def notice(page):
    return page.locator("#notices")


def assert_in_view(page, selector):
    expect(page.locator(selector)).to_be_in_viewport(ratio=0.99)
    assert page.locator(selector).evaluate(FIRST_LINE_IS_ON_TOP), f"{selector} is covered or cut off"


def test_no_control_moves_and_the_emergency_stop_is_the_largest(browser, site):
    run = start_waiting(site)
    with ExitStack() as stack:
        wifi = stack.enter_context(closing(Wifi(site.url)))
        pages = {
            (name, view): stack.enter_context(visit(browser, f"{wifi.url}#{view}", allowed=[*OUTAGE, "409"], **screen))
            for name, screen in SCREENS.items()
            for view in ("live", "setup")
        }

        def all_show(selector, text):
            for page in pages.values():
                expect(page.locator(selector)).to_contain_text(text)

        for (_, view), page in pages.items():
            loaded = page.get_by_label("Reflector depth (m)") if view == "setup" else page.get_by_role("figure")
            expect(loaded.first).to_be_visible()
            track_controls(page)
            if view == "live":
                hit(page, "Stop")
                hit(page, "Keep going")
        site.post("/outputs/irrigation", {"on": True})
        site.post("/cycle")
        until(lambda: site.ends(run, "complete"), "a pass")
        site.post("/pace", {"pace": "hold"})
        site.post("/pause")
        all_show("#state", "paused")
        site.sim.inject("cable", device="gantry", duration_s=3600)
        all_show("#lost", "gantry")
        site.post("/emergency-stop")
        all_show("#not-delivered", "didn't reach")
        site.sim.heal()
        all_show("#latch", "Emergency stop")
        site.post("/clear")
        all_show("#resume", "opens irrigation")
        site.post("/stop")
        all_show("#notices", "No run is under way")
        wifi.up.clear()
        all_show("#connection", "Connection lost")
        for where, page in pages.items():
            button(page, "irrigation off").dispatch_event("click")
            expect(page.locator("#refusal")).to_be_visible()
            assert moved_controls(page) == [], where
            assert page.evaluate(LARGEST) == "emergency-stop", where
            assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"], where


@pytest.mark.parametrize("screen", SCREENS)
def test_trouble_stays_in_view_and_the_water_reopens_only_as_announced(browser, site, screen):
    start_waiting(site)
    with visit(browser, site.url, **SCREENS[screen]) as page:
        water = page.get_by_label("irrigation now")
        hit(page, "irrigation on")
        expect(water).to_have_text("is on, wanted on")
        hit(page, "Emergency stop")
        expect(water).to_have_text("is off, wanted on")
        expect(button(page, "irrigation on")).to_be_disabled()
        expect(page.locator("#not-delivered")).to_be_hidden()
        hit(page, "Clear the latch")
        expect(notice(page)).to_contain_text("paused. Resume opens irrigation.")
        hit(page, "Resume opens irrigation")
        expect(water).to_have_text("is on, wanted on")

        site.sim.inject("cable", device="gantry", duration_s=3600)
        expect(water).to_have_text("unknown, wanted on")
        page.evaluate("scrollTo(0, document.body.scrollHeight)")
        expect(page.locator("#lost")).to_contain_text("Lost: gantry")
        assert_in_view(page, "#lost")
        hit(page, "Emergency stop")
        expect(page.locator("#not-delivered")).to_contain_text("The stop didn't reach the controller (gantry)")
        for selector in ("#not-delivered", "#lost", "#clear", "#emergency-stop"):
            assert_in_view(page, selector)
        hit(page, "irrigation off")
        expect(water).to_have_text("unknown, wanted off")

        site.sim.heal()
        expect(page.locator("#latch")).to_contain_text("the emergency stop was pressed")
        hit(page, "Clear the latch")
        expect(notice(page)).to_contain_text("paused. Resume opens no output.")
        hit(page, "Resume")
        site.await_state("running")
        expect(water).to_have_text("is off, wanted off")


def test_a_command_over_a_dead_link_is_never_carried_out_but_the_emergency_stop_is(browser, site):
    run = start_waiting(site)
    with closing(Wifi(site.url)) as wifi, visit(browser, wifi.url, allowed=OUTAGE, **SCREENS["phone"]) as page:
        expect(page.get_by_label("State")).to_have_text("running")
        sent = commands_of(page)
        page.route("**/outputs/irrigation", lambda _: None)  # it stays in the network
        with page.expect_request("**/outputs/irrigation") as pressed:
            hit(page, "irrigation on")
        wifi.up.clear()
        expect(page.locator("#connection")).to_contain_text("Connection lost")
        hit(page, "Pause")
        expect(page.locator("#refusal")).to_contain_text(re.compile("Not sent|didn't answer"))
        hit(page, "Emergency stop")

        headers = {name: pressed.value.headers[name] for name in ("wetfront-deadline", "idempotency-key")}
        site.await_status(lambda status: status["time_s"] > float(headers["wetfront-deadline"]))
        assert (
            site.http.post("/outputs/irrigation", content=pressed.value.post_data, headers=headers).status_code == 412
        )
        wifi.up.set()
        expect(page.get_by_label("State")).to_have_text("emergency stop")
        assert sent == ["/outputs/irrigation", "/emergency-stop"]
        assert site.status()["outputs_wanted"] == {"irrigation": False}
        assert [event.body["state"] for event in site.events(run, "state")] == ["emergency_stop"]


@pytest.mark.parametrize("screen", ["phone", "laptop"])
def test_a_double_click_gives_one_command(browser, site, screen):
    run = start_waiting(site)
    with visit(browser, site.url, script=HOLD_TIMERS, allowed=OUTAGE, **SCREENS[screen]) as page:
        sent, state = commands_of(page), page.get_by_label("State")
        hit_twice(page, "Pause", between=lambda: expect(state).to_have_text("paused"))
        hit_twice(page, "Resume", between=lambda: expect(state).to_have_text("running"))
        hit_twice(page, "Stop", between=lambda: expect(notice(page)).to_contain_text("End the run"))
        hit(page, "Keep going")
        note = page.get_by_label("Note", exact=True)
        note.fill("twice clicked")
        hit_twice(page, "Add note")
        expect(note).to_be_empty()
        assert sent == ["/pause", "/resume", f"/runs/{run}/notes"]

        page.route("**/notes", lambda route: (route.fetch(), route.abort()), times=1)
        note.fill("reply lost")
        hit(page, "Add note")
        expect(page.locator("#refusal")).to_contain_text("didn't answer")
        hit(page, "Add note")
        expect(note).to_be_empty()
        assert [event.body["message"] for event in site.events(run, "note")] == ["twice clicked", "reply lost"]


def test_a_double_tap_skips_one_line_and_prompts_move_nothing(browser, tmp_path):
    lines = [COP | {"name": name} for name in ("A", "B", "C with a name that is long enough to take another line")]
    with (
        station(tmp_path, sim=BY_HAND, arguments=BARE) as site,
        visit(browser, site.url, script=HOLD_TIMERS, **SCREENS["phone"]) as page,
    ):
        run = site.start(small_plan(profiles=lines))
        expect(page.get_by_role("figure").first).to_be_visible()
        track_controls(page)
        hit_twice(page, "Skip this line", between=lambda: expect(notice(page)).to_contain_text("start of B"))
        hit(page, "Skip this line")
        hit_twice(page, "Begin", between=lambda: expect(notice(page)).to_contain_text("Pull along C"))
        expect(button(page, "End the line")).to_be_enabled()
        assert [event.profile for event in site.events(run, "skipped")] == ["A", "B"]
        assert site.status()["run"]["prompt"]["actions"] == ["end", "redo"]
        assert moved_controls(page) == []


def test_an_interrupted_run_is_ended_or_replaced_only_after_a_question(browser, site):
    def interrupt():
        site.kill()
        site.serve()
        return site.await_status(lambda status: status["run"]["state"] == "interrupted")["run"]["id"]

    start_waiting(site)
    first = interrupt()
    script = f"if (location.host) localStorage.setItem('plan of test', {json.dumps(json.dumps(ON_DEMAND))})"
    with visit(browser, f"{site.url}#setup", script=script, **SCREENS["phone"]) as page:
        sent = commands_of(page)
        for name in ("End it", "Start the run"):
            hit(page, name)
            expect(notice(page)).to_contain_text("can't be resumed")
            assert_in_view(page, "#notices .danger")
            hit(page, "Keep it")
        assert set(sent) == {"/plans/preview"}
        site.post("/stop-move")  # the page's Stop, pressed just as a jog ends
        assert site.status()["run"]["state"] == "interrupted"
        hit(page, "Start the run")
        hit(page, "Start a new run")
        site.await_status(lambda status: status["run"]["id"] != first and status["run"].get("phase") == "waiting")
    interrupt()
    with visit(browser, site.url) as page:
        press(page, "End it")
        press(page, "End the run for good")
        site.await_status(lambda status: status["run"]["state"] == "stopped")


def test_the_events_tell_this_runs_story_and_no_earlier_alert(browser, site):
    site.start(ON_DEMAND)
    for route in ("/emergency-stop", "/stop", "/clear"):
        site.post(route)
    site.await_state("idle")
    with visit(browser, site.url) as page:
        events = page.get_by_label("Newest first")
        expect(events).to_contain_text("the emergency stop was pressed")
        run = site.start(small_plan(profiles=[COP], schedule={"cycles": 500, "interval_s": 8}))
        while not site.ends(run, "spoiled"):  # a reset between two passes spoils neither
            site.await_traces()
            site.await_status(lambda status: status["run"]["phase"] == "profile")
            site.sim.inject("reset", device="gantry")
            site.await_traces()
        expect(events).to_contain_text("is taken again")
        site.post("/pause")
        paused_s = site.await_state("paused")["time_s"]
        site.await_status(lambda status: status["time_s"] > paused_s + 17)
        site.post("/resume")
        expect(events).to_contain_text(re.compile("missed: [^:]*the run was paused"))
        site.post("/stop")
        for _ in ("as it was heard", "as it is fetched"):
            expect(events.get_by_role("listitem").first).to_contain_text("the run has ended: stopped")
            for text in ("the run is paused", "the run is resumed"):
                expect(events.get_by_text(text)).to_have_count(1)
            expect(events.get_by_text("missed:")).to_have_count(len(site.events(run, "missed")))
            expect(events).not_to_contain_text("emergency stop")
            page.reload()
