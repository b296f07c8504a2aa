"""What the page asks of the operator: a token, a mark, each hand-pulled line, and each doubtful file."""

from contextlib import closing

from playwright.sync_api import expect

from acquisition.schedule.progress import RunProgress
from survey_model.rig import Rig
from tests.support.browser import OUTAGE, PHONE, await_drawing, panel, press, visit
from tests.support.radar_files import SAMPLES, dt1
from tests.support.relay import Wifi
from tests.support.station import COP, small_plan, station
from tests.support.waiting import until
from tests.support.watching import line

TOKENS = {"watch_token": "watch-0123456789abcdef", "operate_token": "operate-0123456789abcdef"}


def test_a_person_with_a_phone_marks_the_event_and_pulls_each_line(browser, tmp_path):
    rig = Rig(motion=None, wheel="wheel", radar_lag_s=0.012)
    schedule = {"after_mark": True, "at_s": [0, 3600]}
    with station(tmp_path, sim={"rig": rig}) as site, visit(browser, site.url, viewport=PHONE, has_touch=True) as page:
        run = site.start(small_plan(profiles=[COP, COP | {"name": "next"}], schedule=schedule))
        page.get_by_label("What happened").fill("the bucket is empty")
        press(page, "Mark the event now")
        prompt = page.get_by_role("region", name="Prompt")
        for verdict in ("Redo", "End the line"):
            expect(prompt).to_contain_text("start of COP")
            site.sim.pull((0.5, 0.3), (0.5, 0.3), 0.16, 0.3)
            press(page, "Begin")
            expect(prompt).to_contain_text("Pull along COP")
            site.sim.pull((0.5, 0.3), (0.5, 0.6), 0.16, 0.3)
            expect(await_drawing(page, "Radargram", "COP, cycle 0")).to_be_visible()
            site.await_status(lambda status: status["traces"] >= 14 * (1 + len(site.ends(run))))
            press(page, verdict)
        press(page, "Skip this line")
        expect(page.get_by_role("region", name="Run", exact=True)).to_contain_text("1 line, last next of cycle 0")
        expect(panel(page, "Rig from above")).to_contain_text("Skipped")
        press(page, "Undo the skip")
        expect(prompt).to_contain_text("start of next")
        expect(panel(page, "Rig from above")).not_to_contain_text("Skipped")
        press(page, "Skip this line")
        press(page, "Accept the cycle")
        expect(page.get_by_role("timer")).to_contain_text("Next cycle in")
        assert [end.body["outcome"] for end in site.ends(run)] == ["spoiled", "complete"]
        assert site.events(run, "mark")[0].body["message"] == "the bucket is empty"
        assert [event.profile for event in site.events(run, "skipped")] == ["next", "next"]
        assert site.get(f"/runs/{run}/overview")["skipped"] == [{"cycle": 0, "profile": "next"}]
        assert RunProgress.restore(site.log, site.log.run(run)).skipped == ["next"]


def test_a_token_holder_places_and_corrects_files_and_resumes_after_a_crash(browser, tmp_path):
    folder = tmp_path / "radar"
    folder.mkdir()
    watch = {"folder": str(folder), "prompt": True, "poll_s": 0.2, "settle_s": 0, "unfinished_s": 0, "linger_s": 1e6}
    refusals = ["401", "403", *OUTAGE]
    with station(tmp_path, watch=watch, access=TOKENS) as site, closing(Wifi(site.url)) as wifi:
        site.connect(headers={"authorization": f"Bearer {TOKENS['operate_token']}"})
        run = site.start(small_plan(profiles=[line("A", 0), line("B", 1)]))
        with visit(browser, wifi.url, allowed=refusals) as page:
            sign_in(page, "wrong")
            expect(page.get_by_text("That token was refused")).to_be_visible()
            sign_in(page, TOKENS["watch_token"])
            press(page, "Pause")
            expect(page.locator("#refusal")).to_contain_text("may only watch")
            sign_in(page, TOKENS["operate_token"])

            dt1(folder / "first.DT1")
            expect(page.get_by_role("region", name="Prompt")).to_contain_text("Is it A of cycle 0?")
            press(page, "Place the file")
            await_drawing(page, "Radargram", "A, cycle 0")
            page.get_by_role("navigation").get_by_role("link", name="Review").click()
            page.get_by_text("Correct, discard or restore a file").click()
            correction = page.get_by_role("region", name="The run's files")
            expect(correction.get_by_label("Line", exact=True)).to_have_value("A")
            correction.get_by_label("Line", exact=True).fill("B")
            correction.get_by_label("Cycle", exact=True).fill("1")
            dt1(folder / "second.DT1", SAMPLES[::-1])
            expect(page.get_by_role("button", name="Place the file")).to_be_enabled()  # and what was typed stays
            press(page, "Correct")
            expect(correction.get_by_role("row").filter(has_text="first.DT1")).to_contain_text("B1")
            page.get_by_role("link", name="Live").click()
            await_drawing(page, "Radargram", "B, cycle 1")
            until(lambda: site.log.valid_attempts(run) == {(1, "B"): 1})

            site.kill()
            expect(page.locator("#connection")).to_contain_text("Connection lost")
            site.serve()
            wifi.target = site.url
            press(page, "Resume the run")
            expect(page.get_by_label("State")).to_have_text("running")
            expect(page.locator("#connection")).to_be_hidden()


def sign_in(page, token):
    page.get_by_role("textbox", name="Token").fill(token)
    press(page, "Sign in")
