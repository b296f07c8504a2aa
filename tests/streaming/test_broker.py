import asyncio
import socket
from contextlib import closing, contextmanager
from types import SimpleNamespace

import pytest
from amqtt.mqtt.packet import PINGREQ, SUBSCRIBE, MQTTFixedHeader
from amqtt.mqtt.publish import PublishPacket
from amqtt.mqtt.subscribe import SubscribePacket
from hypothesis import given
from hypothesis import strategies as st

from streaming import topics
from streaming.address import BrokerAddress
from streaming.broker import _Broker
from streaming.child import ChildProcess
from streaming.link import MAX_WAITING_BYTES, MqttLink
from streaming.ports import free_port
from streaming.proxy import MAX_BACKLOG_BYTES, MAX_SUBSCRIBER_PACKET_BYTES, MqttProxy
from survey_model.errors import InputError
from tests.support.logs import line, new_run, records_of
from tests.support.mqtt import connect_packet, subscriber
from tests.support.waiting import until

WATCH = "a-token-for-watching"
STATUS = "wetfront/v1/site/status"


@contextmanager
def embedded(tokens=(), max_clients=32):
    ports = {"port": free_port(), "private_port": free_port()}
    settings = {
        "host": "127.0.0.1",
        "secret": "secret",
        "tokens": tokens,
        "max_clients": max_clients,
        "certificate": None,
        "key": None,
    }
    said = []
    with closing(ChildProcess("streaming.broker", settings | ports, print, said.append)):
        yield SimpleNamespace(
            said=said,
            url=f"mqtt://127.0.0.1:{ports['port']}",
            address=BrokerAddress("127.0.0.1", ports["private_port"], "d", "secret"),
        )


@pytest.fixture(scope="module")
def guarded():
    with embedded([WATCH], max_clients=3) as made:
        yield made


@pytest.fixture(params=["amqtt", "mosquitto"])
def broker(request, guarded):
    url = request.getfixturevalue("mosquitto_url") if request.param == "mosquitto" else None
    return SimpleNamespace(url=url, address=BrokerAddress.from_url(url)) if url else guarded


@contextmanager
def daemon_link(address):
    with closing(MqttLink(lambda: address, "site", topics.STATUS, b'{"state":"offline"}')) as link:
        link.publish_status(b'{"state":"idle"}')
        until(lambda: link.connected)
        yield link


def test_records_arrive_whole_and_in_order_and_the_status_is_retained(broker):
    records = records_of(new_run(), [line(cycle) for cycle in range(40)])
    with daemon_link(broker.address) as link, subscriber(broker.url, password=WATCH) as early:
        for record in records:
            link.offer(record)
        until(lambda: len([one for one in early.messages if one.topic != STATUS]) == len(records))
        with subscriber(broker.url, STATUS, WATCH) as late:
            assert late.await_json("status")["state"] == "idle" and late.messages[0].retain
    heard = [topics.decode_record(one.payload) for one in early.messages if one.topic != STATUS]
    assert [topics.encode_record(record) for record in heard] == [topics.encode_record(record) for record in records]


def test_with_no_broker_sending_never_blocks_and_memory_is_bounded():
    with closing(MqttLink(lambda: BrokerAddress("127.0.0.1", free_port()), "site", topics.STATUS, b"")) as link:
        for _ in range(1000):
            link.send(topics.TRACES, bytes(100_000))
        assert link.dropped == 1000 - MAX_WAITING_BYTES // 100_000
        assert "refused" in until(lambda: link.error).lower()


def test_a_subscriber_forges_nothing_by_a_publish_or_a_last_will(guarded):
    with daemon_link(guarded.address) as link, subscriber(guarded.url, password=WATCH) as honest:
        with subscriber(guarded.url, password=WATCH, will=(STATUS, b'{"state":"forged"}')) as forger:
            forger.client.publish("wetfront/v1/site/traces", b"forged", qos=1, retain=True)
            until(lambda: forger.disconnections)
        link.send(topics.ALERTS, b'{"after":1}')
        honest.await_json("alerts")
        with subscriber(guarded.url, password=WATCH) as late:
            assert late.await_json("status")["state"] == "idle"
    assert not [one for one in honest.messages + late.messages if b"forged" in one.payload]


@pytest.mark.parametrize("password", [None, "wrong", WATCH])
def test_a_login_under_anothers_id_disturbs_nobody(guarded, password):
    with daemon_link(guarded.address) as link, subscriber(guarded.url, password=WATCH, client_id="tablet") as first:
        with subscriber(guarded.url, password=password, client_id="tablet") as second:
            assert (second.refusal is None) == (password == WATCH)
        link.send(topics.ALERTS, b'{"after":1}')
        first.await_json("alerts")
        assert first.disconnections == 0


def test_a_client_gets_only_what_it_asked_for_and_clients_are_limited(guarded):
    with daemon_link(guarded.address) as link, subscriber(guarded.url, password=WATCH) as everything:
        everything.await_json("status")
        with subscriber(guarded.url, "wetfront/v1/+/alerts", WATCH) as choosy, subscriber(guarded.url, password=WATCH):
            link.send(topics.ALERTS, b'{"after":1}')
            choosy.await_json("alerts")
            assert len(choosy.messages) == 1
            with subscriber(guarded.url, password=WATCH) as fourth:
                assert "unavailable" in str(fourth.refusal)


def test_a_frozen_subscriber_is_dropped_and_the_others_miss_nothing(guarded):
    login = connect_packet(WATCH)
    with (
        daemon_link(guarded.address) as link,
        subscriber(guarded.url, password=WATCH) as awake,
        socket.socket() as frozen,
    ):
        frozen.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        frozen.settimeout(60)
        frozen.connect(("127.0.0.1", BrokerAddress.from_url(guarded.url).port))
        frozen.sendall(login)
        assert frozen.recv(4) == b"\x20\x02\x00\x00"
        frozen.sendall(SubscribePacket.build([("#", 1)], 1).to_bytes())
        assert frozen.recv(1)
        count = 3 * MAX_BACKLOG_BYTES // 500_000
        for sent in range(1, count + 1):
            link.send(topics.TRACES, bytes(500_000))
            until(lambda sent=sent: len(awake.payloads("traces")) == sent)
        received = 0
        with pytest.raises((ConnectionResetError, EOFError)):
            while content := frozen.recv(1 << 20):
                received += len(content)
            raise EOFError
        assert until(lambda: guarded.said)
        assert received < count * 500_000 - MAX_BACKLOG_BYTES


@given(st.binary(max_size=40), st.integers(0, 60))
def test_a_damaged_login_is_refused_or_dropped(junk, keep):
    async def answers_to(content):
        reader, answers = asyncio.StreamReader(), []
        reader.feed_data(content)
        reader.feed_eof()

        async def send(answer):
            answers.append(answer)

        await MqttProxy(None, lambda password: None, 1).serve(reader, send)
        return answers

    whole, not_authorised, wrong_version = connect_packet(WATCH), b"\x20\x02\x00\x05", b"\x20\x02\x00\x01"
    assert asyncio.run(answers_to(whole + junk)) == [not_authorised]
    assert asyncio.run(answers_to(whole[:keep] + junk)) in ([], [not_authorised], [wrong_version])


LEFT_OVER = PublishPacket.build(STATUS, b"{}", None, False, 0, False).to_bytes()


@pytest.mark.parametrize(
    "packet",
    [
        MQTTFixedHeader(PINGREQ, 0, len(LEFT_OVER)).to_bytes() + LEFT_OVER,
        MQTTFixedHeader(SUBSCRIBE, 2, 5).to_bytes() + b"\x00\x01\x00\x09#",
        MQTTFixedHeader(SUBSCRIBE, 2, MAX_SUBSCRIBER_PACKET_BYTES + 1).to_bytes(),
    ],
    ids=["bytes left over", "a field cut short", "too large"],
)
def test_a_subscriber_that_sends_a_malformed_packet_is_disconnected(guarded, packet):
    port = BrokerAddress.from_url(guarded.url).port
    with daemon_link(guarded.address), socket.create_connection(("127.0.0.1", port), timeout=60) as client:
        client.sendall(connect_packet(WATCH))
        assert client.recv(4) == b"\x20\x02\x00\x00"
        client.sendall(packet)
        assert client.recv(4) == b""


@given(st.integers(0, 3), st.data())
def test_any_damage_to_a_payload_gives_a_record_or_an_input_error(which, data):
    content = topics.encode_record(records_of(new_run(), [line(traces=2)])[which])[1]
    place = data.draw(st.integers(0, min(len(content), 300)))
    try:
        assert topics.decode_record(content[:place] + data.draw(st.binary(max_size=4)) + content[place + 2 :]).seq > 0
    except InputError as error:
        assert "payload" in str(error) or "record" in str(error)


def test_amqtt_never_formats_a_payload_for_its_log(caplog):
    """That rests on a private method of amqtt's, which an upgrade may drop."""

    async def broadcast():
        listener = {"type": "tcp", "bind": f"127.0.0.1:{free_port()}"}
        broker = _Broker({"listeners": {"default": listener}, "plugins": {"streaming.broker.InnerLogin": {}}})
        await broker.start()
        await broker.internal_message_broadcast("traces", b"samples")
        await asyncio.to_thread(until, lambda: "'traces'" in caplog.text, "the broadcast")
        await broker.shutdown()

    with caplog.at_level("DEBUG", "amqtt"):
        asyncio.run(broadcast())
    assert "samples" not in caplog.text
