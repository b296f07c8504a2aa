"""A plain paho client, as anyone's dashboard would use."""

import json
import queue
from contextlib import contextmanager
from urllib.parse import urlsplit

import paho.mqtt.client as mqtt
from amqtt.mqtt.connect import ConnectPacket, ConnectPayload, ConnectVariableHeader

from tests.support.waiting import until


def connect_packet(password):
    """Return a CONNECT packet, for a client that works on a bare socket."""
    header = ConnectVariableHeader()
    header.clean_session_flag = header.username_flag = header.password_flag = True
    payload = ConnectPayload("bare", username="anyone", password=password)
    return ConnectPacket(variable_header=header, payload=payload).to_bytes()


class Subscriber:
    def __init__(self, client):
        self.client, self.messages, self.refusal, self.disconnections = client, [], None, 0

    def payloads(self, name):
        return [message.payload for message in list(self.messages) if message.topic.endswith(f"/{name}")]

    def json(self, name):
        return [json.loads(payload) for payload in self.payloads(name)]

    def await_json(self, name, condition=bool):
        return until(lambda: next(filter(condition, self.json(name)), None), f"a message on {name}")


@contextmanager
def subscriber(url, topic="wetfront/v1/#", password=None, client_id="", will=None, ca_file=None):
    """Yield a client once it has subscribed, or was refused. An http URL means the daemon's WebSocket."""
    parts, outcome = urlsplit(url), queue.Queue()
    transport = "websockets" if parts.scheme.startswith("http") else "tcp"
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, client_id, transport=transport, reconnect_on_failure=False)
    made = Subscriber(client)
    if password:
        client.username_pw_set("anyone", password)
    if will:
        client.will_set(*will, qos=1, retain=True)
    if ca_file:
        client.tls_set(str(ca_file))
    client.on_connect = lambda _c, _u, _f, reason, _p: (
        outcome.put(reason) if reason.is_failure else client.subscribe(topic, 1)
    )
    client.on_subscribe = lambda *_: outcome.put(None)
    client.on_message = lambda _c, _u, message: made.messages.append(message)
    client.on_disconnect = lambda *_: setattr(made, "disconnections", made.disconnections + 1)

    def connect():
        try:
            return client.connect(parts.hostname, parts.port) == 0
        except ConnectionRefusedError:
            return False

    until(connect, "the broker")
    client.loop_start()
    try:
        made.refusal = outcome.get(timeout=60)
        yield made
    finally:
        client.disconnect()
        client.loop_stop()
        client._reset_sockets()
