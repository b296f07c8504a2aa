import json
from pathlib import Path

import pytest
from jsonschema import validate

from streaming import topics
from survey_model.packing import unpack
from tests.support.mqtt import subscriber
from tests.support.station import TIMELAPSE, small_plan, station
from tests.support.waiting import until
from wetfront.server.describe import descriptions

REFERENCE = Path(__file__).parents[3] / "docs" / "reference"


def committed(name):
    return json.loads((REFERENCE / name).read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", ["openapi.json", "asyncapi.json"])
def test_the_committed_description_is_that_of_the_code(name):
    is_current = committed(name) == json.loads(json.dumps(descriptions()[name]))
    assert is_current, "run: python -m wetfront.server.describe docs/reference"


def test_what_a_daemon_publishes_is_what_asyncapi_describes(tmp_path, mosquitto_url):
    channels = committed("asyncapi.json")["channels"]
    named = {value for name, value in vars(topics).items() if name.isupper() and isinstance(value, str)}
    assert set(channels) == named - {topics.ROOT}
    with subscriber(mosquitto_url) as watcher:
        with station(tmp_path, mqtt={"url": mosquitto_url}) as site:
            watcher.await_json("processor", lambda state: state["online"])
            site.start(small_plan(50, analysis=TIMELAPSE))
            until(lambda: watcher.payloads("preview") and watcher.payloads("timelapse"), "results and a preview")
            site.post("/emergency-stop")
        watcher.await_json("status", lambda status: status["state"] == "offline")
    assert {message.topic.split("/")[3] for message in watcher.messages} == set(channels)
    event = channels["events"]["messages"]["message"]["payload"]
    checked = set()
    for message in watcher.messages:
        name = message.topic.split("/")[3]
        described = channels[name]["messages"]["message"]
        assert message.topic == channels[name]["address"].format(site="test", table=message.topic.split("/")[-1])
        if described["contentType"] != "application/json":
            assert set(unpack(message.payload)) == set(event["properties"])
            continue
        content = json.loads(message.payload)
        if (form := (message.topic, content.get("kind"), *map(type, content.values()))) not in checked:
            checked.add(form)
            validate(content, described["payload"])
            assert name == "alerts" or set(content) <= set(described["payload"]["properties"]), name
