import json
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from survey_model.packing import unpack
from tests.support.cli import wetfront
from tests.support.mqtt import subscriber
from tests.support.servers import missing
from tests.support.station import COP, STATIONS, TIMELAPSE, small_plan, station
from tests.support.waiting import until
from wetfront.server.connections import MAX_CONNECTIONS

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with station(tmp_path_factory.mktemp("rest")) as made:
        yield made


@pytest.fixture(scope="module")
def run(site):
    made = site.start(small_plan(3, analysis=TIMELAPSE, name="<b>Tank</b> 'one'"))
    site.await_processed(made)
    site.await_state("idle")
    return made


def test_a_run_started_and_stopped_with_curl_is_followed_with_paho(site, tmp_path):
    program = shutil.which("curl") or missing("curl isn't installed")

    def curl(route, *words):
        command = [program, "-sS", "--fail", "--noproxy", "*", "-X", "POST", *words, f"{site.url}api/v1/{route}"]
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)

    (tmp_path / "plan.toml").write_text(tomli_w.dumps(small_plan(500, analysis=TIMELAPSE)))
    command = [sys.executable, EXAMPLES / "follow.py", "127.0.0.1", site.mqtt_url.rpartition(":")[2]]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as follower:
        try:
            assert follower.stdout.readline() == "test is idle\n"
            assert curl("runs", "--data-binary", f"@{tmp_path / 'plan.toml'}")["state"] == "running"
            assert follower.stdout.readline() == "test is running\n"
            assert follower.stdout.readline().startswith("cycle 0, COP: water content 0.1")
            assert curl("stop")["state"] == "idle"
            assert "test is idle" in follower.communicate(timeout=120)[0]
        finally:
            follower.kill()


def test_the_command_line_starts_pauses_resumes_and_stops(site, tmp_path):
    (tmp_path / "plan.toml").write_text(tomli_w.dumps(small_plan(500, name="By terminal")))

    def ask(*words, **options):
        return wetfront(*words, "--url", site.url, **options)

    started = ask("start", tmp_path / "plan.toml").stdout.strip()
    ask("pause")
    site.await_state("paused")
    assert "running" in ask("resume").stdout
    assert json.loads(ask("status", "--json").stdout)["run"]["id"] == started
    ask("stop")
    assert ask("runs").stdout.splitlines()[-1].split()[4::4] == ["stopped", "terminal"]
    refused = ask("pause", check=False)
    assert (refused.returncode, refused.stderr) == (1, "wetfront: can't pause while idle\n")


def test_everything_is_published_under_its_topic_also_on_the_daemons_own_port(site):
    with subscriber(site.url) as heard:
        heard.await_json("processor", lambda state: state["online"])
        made = site.start(small_plan(2, analysis=TIMELAPSE))
        heard.await_json("results/timelapse", lambda result: (result["run"], result["cycle"]) == (made, 1))
        heard.await_json("events", lambda record: record["body"].get("state") == "completed")
        final = heard.await_json(
            "status", lambda status: status["state"] == "idle" and (status["run"] or {}).get("id") == made
        )
    records = [unpack(payload) for name in ("traces", "tracks") for payload in heard.payloads(name)] + heard.json(
        "events"
    )
    assert sorted(record["seq"] for record in records) == list(range(1, final["run"]["seq"] + 1))
    assert (
        sum(len(unpack(payload)["body"]["arrays"]["samples"]) for payload in heard.payloads("traces"))
        == final["traces"]
    )


def test_history_pages_through_the_log_traces_and_results(site, run):
    seen, page = [], {"more": True}
    while page["more"]:
        page = site.get(f"/runs/{run}/log", after=len(seen), limit=7)
        seen += [record["seq"] for record in page["records"]]
    assert seen == list(range(1, site.get(f"/runs/{run}")["seq"] + 1))
    packed = unpack(
        site.http.get(f"/runs/{run}/traces", params={"cycle": 1, "profile": "CMP", "format": "packed"}).content
    )
    np.testing.assert_array_equal(packed["samples"], site.log.section(run, 1, "CMP").samples)
    assert [result["cycle"] for result in site.get(f"/runs/{run}/results", table="timelapse")["results"]] == [0, 1, 2]
    assert len(site.http.get(f"/runs/{run}/tables/timelapse.csv").text.splitlines()) == 1 + 3 * STATIONS["COP"]


def test_a_correction_makes_a_new_version_and_the_old_one_stays(site, run, tmp_path):
    def thetas(analysis):
        (result,) = site.get(f"/runs/{run}/results", table="timelapse", cycle=2, analysis=analysis)["results"]
        return result["columns"]

    first = site.await_processed(run)["id"]
    before = thetas(first)
    pick = {"cycle": 2, "profile": "COP", "position_m": 0.2, "pick": "base_ns", "time_ns": before["base_ns"][10] + 0.5}
    moved = site.post(f"/runs/{run}/analyses", {"picks": [pick]})["analysis"]
    site.post(f"/runs/{run}/analyses", {"settings": {"relation": "topp"}})
    latest = site.await_processed(run)
    until(lambda: site.results.progress(moved).finished)
    assert thetas(first) == before
    assert thetas(moved)["theta_bulk"][10] > before["theta_bulk"][10] + 0.005
    assert latest["corrections"]["picks"] == [pick]
    assert thetas(latest["id"])["theta_bulk"][0] != before["theta_bulk"][0]
    wetfront("analyse", "timelapse", site.data, "--run", run, "--out", tmp_path, "--no-figures")
    served = site.http.get(f"/runs/{run}/tables/timelapse.csv")
    assert (tmp_path / "timelapse.csv").read_bytes() == served.content
    assert served.headers["transfer-encoding"] == "chunked"


def test_posted_readings_are_logged_and_a_rule_holds_the_survey(site):
    rule = {"name": "gale", "sensor": "mast", "quantity": "wind_m_s", "above": 15, "hold": True}
    made = site.start(small_plan(500, rules=[rule], park=True))
    assert (
        site.post("/readings", {"readings": [{"sensor": "mast", "quantity": "wind_m_s", "value": 22}]})["stored"] == 1
    )
    site.await_status(lambda status: status["run"]["phase"] == "holding" and status["gantry"]["homed"])
    until(lambda: site.sim.report()["axes_m"]["rx"] > 1.19)
    site.post("/readings", {"readings": [{"sensor": "mast", "quantity": "wind_m_s", "value": 2}]})
    site.await_traces()
    site.post("/stop")
    assert [event.body["hold"] for event in site.events(made, "pace")] == [True, False]
    assert [record.body["value"] for record in site.records(made, kind="reading")] == [22, 2]


def test_the_radars_own_water_content_can_change_the_pace(site):
    rule = {"name": "wet", "sensor": "radar", "quantity": "theta", "above": 0.05, "pace": "fast"}
    schedule = {"cycles": 2, "interval_s": 86_400}
    made = site.start(
        small_plan(schedule=schedule, paces={"fast": {"interval_s": 1}}, rules=[rule], analysis=TIMELAPSE)
    )
    site.await_state("idle")
    assert [event.body["pace"] for event in site.events(made, "pace")] == ["fast"]


@pytest.mark.parametrize(
    ("method", "route", "body", "code", "cause"),
    [
        ("POST", "/runs", b"#" * 1_000_001, 413, "larger than the limit"),
        ("POST", "/runs", iter([b"#" * 600_000] * 2), 413, "larger than the limit"),
        ("POST", "/runs", b"\xff\x00 = [", 422, "isn't valid TOML"),
        (
            "POST",
            "/runs",
            json.dumps(small_plan(profiles=[COP | {"end_m": [9, 9]}])),
            422,
            "profile COP: it leaves the rig",
        ),
        ("POST", "/resume", None, 409, "can't resume while idle"),
        ("POST", "/jog", '{"by_m": {"tx": NaN}}', 422, "finite"),
        ("POST", "/outputs/pump", '{"on": true}', 422, "no output 'pump'"),
        (
            "POST",
            "/runs/latest/analyses",
            '{"method": "timelapse", "settings": {"baseline": "/etc/hosts"}}',
            422,
            "baseline",
        ),
        ("PUT", "/plans/..%5Cx", json.dumps(small_plan()), 422, "file name"),
        ("GET", "/runs/nothing", None, 404, "no run"),
        ("GET", "/runs/latest/log?after=99999999999999999999", None, 422, "after"),
    ],
    ids=range(11),
)
def test_a_bad_request_gets_one_sentence_that_names_the_cause(site, run, method, route, body, code, cause):
    reply = site.http.request(method, route, content=body)
    assert (reply.status_code, cause in reply.json()["detail"]) == (code, True), reply.text


@pytest.mark.parametrize(
    "headers",
    [
        {"origin": "http://elsewhere.example"},
        {"origin": "null"},
        {"host": "rebound.example"},
        {"sec-fetch-site": "cross-site"},
    ],
)
def test_a_page_from_another_site_cant_command_the_gantry(site, headers):
    assert site.http.post("/emergency-stop", headers=headers).status_code == 403
    assert site.status()["state"] == "idle"


def test_a_crowd_of_silent_connections_doesnt_shut_out_a_command(site):
    with ExitStack() as crowd:
        for _ in range(MAX_CONNECTIONS + 10):
            crowd.enter_context(socket.create_connection(("127.0.0.1", site.http.base_url.port)))
        site.connect()
        assert site.post("/emergency-stop")["state"] == "emergency_stop"
    site.post("/clear")


def test_the_daemons_own_page_may_keep_and_check_plans(site):
    text, own = tomli_w.dumps(small_plan(10)), {"origin": site.url.rstrip("/"), "sec-fetch-site": "same-origin"}
    assert site.http.put("/plans/My plan", content=text, headers=own).json()["text"] == text
    assert site.get("/plans")["plans"] == ["My plan"]
    assert site.http.post("/plans/check", content=text).json()["traces"] == 10 * sum(STATIONS.values())


def test_a_command_past_its_deadline_is_refused_but_an_emergency_stop_never(site, run):
    def post(route, deadline):
        return site.http.post(route, json={"text": "timed"}, headers={"Wetfront-Deadline": str(deadline)})

    now_s, notes = site.status()["time_s"], f"/runs/{run}/notes"
    before = len(site.events(run, "note"))
    refused = [post(notes, deadline).status_code for deadline in (now_s - 1, now_s + 3600, "soon", "nan", "inf")]
    assert refused == [412, 412, 422, 422, 422]
    assert post(notes, now_s + 50 * site.clock.speed).status_code == 201
    assert len(site.events(run, "note")) == before + 1
    for deadline in (now_s - 1, "soon"):
        assert post("/emergency-stop", deadline).json()["state"] == "emergency_stop"
        site.post("/clear")


def test_repeats_with_one_key_are_carried_out_once(site, run):
    def post(key, text="once", route=f"/runs/{run}/notes"):
        return site.http.post(route, json={"text": text}, headers={"Idempotency-Key": key})

    before = len(site.events(run, "note"))
    with ThreadPoolExecutor(4) as pool:
        replies = [*pool.map(post, ["a"] * 4), post("a")]
    assert {(reply.status_code, reply.text) for reply in replies} == {(201, replies[0].text)}
    assert [post(*wrong).status_code for wrong in (["a", "other text"], [""], ["k" * 201])] == [422] * 3
    assert post("b").status_code == 201
    assert len(site.events(run, "note")) == before + 2
    for _ in range(2):
        post("c", route="/emergency-stop")
        assert site.status()["state"] == "emergency_stop"
        site.post("/clear")


def test_stop_move_ends_a_move_and_leaves_a_run_alone(site):
    site.post("/home")
    with ThreadPoolExecutor(1) as pool:
        jog = pool.submit(site.http.post, "/jog", json={"by_m": {"bridge": 0.3}, "speed_m_s": 0.001})
        site.await_state("moving")
        site.post("/stop-move")
        assert jog.result().json() == {"detail": "the move was stopped"}
    site.await_state("idle")
    site.start(small_plan(schedule={"on_demand": True}))
    assert site.post("/stop-move")["state"] == "running"
    site.post("/stop")
