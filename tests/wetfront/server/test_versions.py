"""Versions of the results by REST, with the routes, the engine and the analyses in the test's own process."""

import asyncio
import csv
import io
from contextlib import closing
from types import SimpleNamespace

import httpx
import pytest

from interpretation.analysis import offline
from interpretation.analysis.runner import Runner, new_analysis
from interpretation.analysis.versions import requests
from storage.db.database import RESULTS, Database
from storage.db.results import ResultStore
from survey_model.errors import InputError
from tests.support import peak_method
from tests.support.radar_files import SAMPLES, dt1
from tests.support.waiting import until
from tests.support.watching import LINES, Watch
from wetfront.server import results
from wetfront.server.app import make_api

API = make_api()
PICK = {"cycle": 0, "profile": "A", "position_m": 0.2, "pick": "peak_ns", "time_ns": 0.5}


class Site:
    def __init__(self, watch, store):
        self.watch, self.store = watch, store

    async def request(self, method, route, body=None, **query):
        watch = self.watch
        API.state.daemon = SimpleNamespace(
            log=watch.log, results=self.store, engine=watch.engine, config=watch.engine.core.config
        )
        async with httpx.AsyncClient(transport=httpx.ASGITransport(API), base_url="http://127.0.0.1/api/v1") as client:
            return await client.request(method, route, json=body, params=query)

    def get(self, route, **query):
        return asyncio.run(self.request("GET", f"/runs/latest/{route}", **query))

    def post(self, route, **body):
        return asyncio.run(self.request("POST", f"/runs/latest/{route}", body))

    def versions(self):
        return self.get("analyses").json()["analyses"]

    def process(self):
        """Take every version as far as the log goes, as the processor does."""
        log = self.watch.log
        assert self.watch.engine.log_writer.flush()
        run = log.run()
        for analysis in requests(log, run):
            runner = Runner(analysis, run.plan.layout(), self.store)
            for record in log.read(run.id, runner.cursor):
                if not runner.finished:
                    runner.take_record(record, log)
            runner.commit()

    def peaks(self):
        """Return each version's table, with the files by their numbers."""
        self.process()
        tables = [self.get("tables/peaks.csv", analysis=one["id"]).text for one in self.versions()]
        return [story(csv.DictReader(io.StringIO(table))) for table in tables]

    def end(self):
        self.watch.engine.stop()
        until(lambda: self.watch.engine.status()["state"] == "idle")


def story(rows):
    return " ".join(f"{row['profile']}{row['cycle']}:{float(row['peak']) - SAMPLES.max():.0f}" for row in rows)


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A run that is under way, with three of its four lines."""
    peak_method.install(monkeypatch, tmp_path)
    with closing(Watch(tmp_path)) as watch, Database(watch.data / RESULTS, create=True) as database:
        watch.start(LINES | {"name": 'Plot "7"/θ', "analysis": {"method": "peaks"}})
        watch.save("1", "2", "3")
        yield Site(watch, ResultStore(database))


def test_a_correction_leaves_the_old_version_and_its_radargrams_as_they_were(site):
    assert site.peaks() == ["A0:1 B0:2 A1:3"]
    site.watch.answer("discard", file="1.DT1", shift_later=True)
    site.watch.save("4")
    assert site.peaks() == ["A0:1 B0:2 A1:3", "A0:2 B0:3 A1:4"]
    shown = [site.get("radargram", profile="A", cycle=0, analysis=one["id"]).json() for one in site.versions()]
    assert [max(map(max, one["section"]["samples"])) - SAMPLES.max() for one in shown] == [1, 2]


def test_files_are_corrected_while_paused_and_after_the_end(site, tmp_path):
    site.watch.engine.pause()
    until(lambda: site.watch.engine.status()["state"] == "paused")
    assert site.post("files", action="place", file="3.DT1", profile="B", cycle=1).status_code == 200
    site.end()
    dt1(site.watch.folder / "late.DT1", SAMPLES + 9)
    listed = site.post("files", action="discard", file="2.DT1").json()["files"]
    assert [one["state"] for one in listed] == ["placed", "discarded", "placed", "not placed"]
    (site.watch.folder / "2.DT1").unlink()  # its traces are in the log
    site.post("files", action="undo", file="2.DT1")
    site.post("files", action="place", file="late.DT1", profile="A", cycle=1, time="2024-05-14T13:00:02Z")
    final = "A0:1 B0:2 A1:9 B1:3"
    assert site.peaks() == ["A0:1 B0:2 A1:3", "A0:1 B0:2 B1:3", "A0:1 B1:3", "A0:1 B0:2 B1:3", final]
    assert all(one["finished"] for one in site.versions())
    assert site.watch.log.state(site.watch.run) == "stopped"
    with offline.analyse("peaks", site.watch.data, tmp_path / "out") as reader:
        found = reader.results("peaks")
        assert (
            story({"profile": one.profile, "cycle": one.cycle, "peak": one.columns["peak"][0]} for one in found)
            == final
        )


def test_a_refused_correction_names_its_cause_and_changes_nothing(site):
    site.end()
    head = site.watch.log.head(site.watch.run)
    for answer, cause in [
        ({"action": "place", "file": "1.DT1", "profile": "Z"}, "no line 'Z'"),
        ({"action": "place", "file": "../1.DT1"}, "no file ../1.DT1"),
        ({"action": "undo", "file": "1.DT1"}, "isn't discarded"),
        ({"action": "skip"}, "give a file"),
    ]:
        reply = site.post("files", **answer)
        assert (reply.status_code, cause in reply.text) == (422, True), reply.text
    assert site.watch.log.head(site.watch.run) == head


def test_a_pick_or_a_baseline_outside_the_survey_is_refused_by_rest_and_offline(site, tmp_path):
    site.end()
    for picks, settings, cause in [
        ([PICK | {"position_m": 50}], {}, "50 m is off A of cycle 0, which runs from 0 to 0.5 m"),
        ([PICK | {"time_ns": 140}], {}, "140 ns is outside the time window"),
        ([PICK | {"time_ns": -1}], {}, "-1 ns is outside the time window"),
        ([PICK | {"cycle": 1, "profile": "B"}], {}, "'B' of cycle 1, which wasn't measured"),
        ([PICK | {"pick": "peek_ns"}], {}, "has no pick 'peek_ns'"),
        ([], {"baseline_cycles": "0-2"}, "names cycle 2, but the run's last cycle is 1"),
    ]:
        reply = site.post("analyses", picks=picks, settings=settings)
        assert (reply.status_code, cause in reply.json()["detail"]) == (422, True), reply.text
        with (
            pytest.raises(InputError, match=cause),
            offline.analyse("peaks", site.watch.data, tmp_path, settings, picks=picks),
        ):
            pass
    assert len(site.versions()) == 1
    assert site.post("analyses", picks=[PICK], settings={"baseline_cycles": [1]}).status_code == 202


def test_versions_and_downloads_are_named_by_what_differs(site):
    site.end()
    site.post("analyses", settings={"layer_depth_m": 0.55})
    site.post("analyses", settings={"relation": "crim:porosity=0.3"}, picks=[PICK])
    site.process()
    versions = site.versions()
    assert [(one["number"], one["name"]) for one in versions] == [
        (1, "peaks, as planned"),
        (2, "peaks, layer depth 0.55 m"),
        (3, "peaks, layer depth 0.55 m, relation crim porosity 0.3, 1 pick"),
    ]
    named, latest = site.get("tables/peaks.csv", analysis=versions[1]["id"]), site.get("tables/peaks.csv")
    name = f"Plot-7-theta_{site.watch.run[:8]}_v2_peaks-layer-depth-0.55-m_peaks.csv"
    assert named.headers["content-disposition"] == f'attachment; filename="{name}"'
    assert latest.headers["content-disposition"] == 'attachment; filename="peaks.csv"'


def test_a_version_made_on_the_command_line_is_reprocessed(site):
    made = new_analysis("peaks", {"layer_depth_m": 0.7}, "run", site.watch.run)
    site.store.add(made)
    site.post("analyses", based_on=made.id, picks=[PICK])
    assert site.versions()[-1]["settings"]["layer_depth_m"] == 0.7


def test_a_table_waits_for_its_version_or_says_how_far_it_is(site, monkeypatch):
    assert site.get("tables/peaks.csv").status_code == 200  # a live run's own table is known to be growing
    site.end()

    async def download_while_processing():
        download = asyncio.create_task(site.request("GET", "/runs/latest/tables/peaks.csv"))
        await asyncio.to_thread(until, lambda: looks)
        await asyncio.to_thread(site.process)
        return await download

    looks, share_done = [], results._share_done
    monkeypatch.setattr(results, "_share_done", lambda *given: looks.append(share_done(*given)) or looks[-1])
    assert len(asyncio.run(download_while_processing()).text.splitlines()) == 4
    assert looks[0] == 0

    site.post("analyses", settings={"layer_depth_m": 0.55})
    monkeypatch.setattr(results, "PROCESSING_WAIT_S", 0)
    for file in ("tables/peaks.csv", "report.html"):
        reply = site.get(file)
        assert (reply.status_code, "still being processed (0% so far)" in reply.text) == (409, True)
    assert len(site.get("tables/peaks.csv", partial=True).text.splitlines()) == 1


def test_a_saved_plan_is_replaced_unless_the_request_forbids_it(site):
    def save(name, **query):
        return asyncio.run(site.request("PUT", "/plans/mine", LINES | {"name": name}, **query)).status_code

    assert [save("first", overwrite=False), save("first", overwrite=False)] == [200, 200]
    assert save("second", overwrite=False) == 409
    assert "first" in (site.watch.data / "plans/mine.toml").read_text()
    assert save("second") == 200
