import json
from contextlib import closing

import numpy as np
import pytest

from storage.db.database import Database
from storage.db.log import new_id
from storage.db.results import Analysis, AnalysisProgress, ResultStore
from streaming.address import BrokerAddress
from survey_model.results import Result
from tests.support.archives import store_tank
from tests.support.cli import wetfront
from wetfront.archive.upload import upload
from wetfront.hub import broker_listener
from wetfront.hub.database_poller import MAX_POINTS, MAX_RESULTS, DatabasePoller
from wetfront.server.common import reply
from wetfront.server.metrics import exposition


@pytest.fixture
def live():
    made = broker_listener.BrokerListener(BrokerAddress("127.0.0.1", 0))
    made.error = None
    return made


def say(live, site, kind="status", **content):
    live.receive(f"wetfront/v1/{site}/{kind}", json.dumps({"format": 1} | content).encode())


def test_a_status_that_is_not_repeated_is_shown_as_silent(live, monkeypatch):
    say(live, "tank", state="running", traces=5)
    say(live, "hillslope", state="offline")
    assert live.statuses()["tank"]["traces"] == 5
    monkeypatch.setattr(broker_listener, "SILENT_S", -1.0)
    assert {name: status["state"] for name, status in live.statuses().items()} == {
        "tank": "silent",
        "hillslope": "offline",
    }
    assert "traces" not in live.statuses()["tank"]
    live.receive("wetfront/v1/tank/status", b"")
    assert list(live.statuses()) == ["hillslope"]


@pytest.mark.parametrize(
    "payload",
    [
        b"\xff",
        b"[]",
        b'{"format":2,"state":"idle"}',
        b'{"format":1,"state":[]}',
        b'{"format":1,"state":"\\ud800"}',
        b'{"format":1,"state":"idle","traces":NaN,"devices":[1],"outputs":{"a\\"\\n":1}}',
        b'{"format":1,"state":"idle","disk_free_mb":' + b"9" * 400 + b"}",
        b'{"format":1,"state":"idle","a":' + b"[" * 190 + b"]" * 190 + b"}",
        b'{"format":1,"state":"idle","a":' + b"[" * 9000 + b"]" * 9000 + b"}",
    ],
    ids=range(9),
)
def test_one_sites_nonsense_leaves_the_others_readable(live, payload):
    say(live, "tank", state="running", traces=5)
    for kind in ("status", "alerts"):
        live.receive(f"wetfront/v1/broken/{kind}", payload)
    assert json.loads(reply(live.statuses() | {"alerts": live.alerts("broken")}).body)["tank"]["state"] == "running"
    assert b'wetfront_run_traces{site="tank"} 5.0' in exposition(live.statuses()).body


def test_what_is_kept_is_bounded(live):
    say(live, "wordy", state="idle", padding="x" * broker_listener.MAX_PAYLOAD_BYTES)
    say(live, "<b>", state="idle")
    assert not live.statuses()
    for number in range(broker_listener.MAX_SITES + 10):
        say(live, f"site{number}", state="idle")
        say(live, "site0", "alerts", message=str(number))
    assert len(live.statuses()) == broker_listener.MAX_SITES
    assert [alert["message"] for alert in live.alerts("site0")] == ["1009", "1008", "1007", "1006", "1005"]


def test_the_trend_follows_the_present_analysis_and_leaves_flagged_rows_out(postgres_url, tmp_path):
    store_tank(tmp_path, cycles=1)
    run = store_tank(tmp_path, cycles=1, analysed=True)
    upload(tmp_path, postgres_url, print)
    with closing(DatabasePoller(postgres_url)) as stored, Database(postgres_url) as database:
        store, analysis = ResultStore(database), Analysis(new_id(), run.id, "correction", "timelapse", {}, "0", 0.0)
        store.add(analysis)

        def add(cycles, flags):
            columns = {"theta_bulk": np.array([0.1, 0.2, 0.9, np.nan]), "flags": flags}
            made = [Result("timelapse", cycle, "COP", columns) for cycle in cycles]
            store.commit(analysis.id, made, AnalysisProgress(0, store.progress(analysis.id).revision + len(made)), None)
            stored.refresh()
            return stored.sites["tank"]["trend"]

        trend = add(range(700), ["", "", "weak", ""])
        assert (trend["cycles"][0], trend["cycles"][-1]) == (700 - MAX_RESULTS, 699)
        assert trend["means"] == [0.15] * MAX_POINTS and (trend["sound_rows"], trend["rows"]) == (2, 4)
        assert add([700], ["weak"] * 4)["means"][-2:] == [0.15, None]
        assert [stored.sites["tank"][key] for key in ("runs", "id", "state")] == [2, run.id, "completed"]


def test_the_hub_stays_on_loopback_without_a_token(mosquitto_url):
    refusal = wetfront("hub", "--broker", mosquitto_url, "--host", "0.0.0.0", "--port", 0, check=False)
    assert refusal.returncode == 1 and "WETFRONT_WATCH_TOKEN" in refusal.stderr
