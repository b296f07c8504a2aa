"""The embedded broker's process: amqtt on a private loopback port, behind `MqttProxy`."""

import asyncio
import logging
import secrets
import ssl
from dataclasses import dataclass
from typing import Any

from amqtt.broker import Broker
from amqtt.plugins.base import BaseAuthPlugin

from streaming.address import BrokerAddress
from streaming.child import connect_to_parent, exit_child
from streaming.ports import free_port
from streaming.proxy import MqttProxy, role_of

_LINGER_S = 0.5


class InnerLogin(BaseAuthPlugin):  # type: ignore[misc]
    """Accepts only the proxy's login."""

    @dataclass
    class Config:
        password: str = ""

    async def authenticate(self, *, session: Any) -> bool:
        return secrets.compare_digest((session.password or "").encode(), self.config.password.encode())


class _Payload(bytes):
    def __repr__(self) -> str:
        return f"<{len(self)} bytes>"


class _Broker(Broker):  # type: ignore[misc]
    """amqtt formats each payload for a debug message even when that isn't logged, which would take a third of its CPU time."""

    async def _broadcast_message(self, session: Any, topic: Any, data: Any, *more: Any, **named: Any) -> None:
        await super()._broadcast_message(session, topic, data and _Payload(data), *more, **named)


async def serve(settings: dict[str, Any], until: "asyncio.Future[Any]") -> None:
    """`settings` has `host`, `port`, `private_port`, `secret`, `tokens`, `max_clients`, `certificate` and `key`."""
    inner = BrokerAddress("127.0.0.1", free_port(), "proxy", secrets.token_urlsafe(24))
    broker = _Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{inner.host}:{inner.port}"}},
            "plugins": {"streaming.broker.InnerLogin": {"password": inner.password}},
            "session_expiry_interval": 10,
        }
    )
    await broker.start()
    proxy = MqttProxy(
        inner,
        lambda password: role_of(password, settings["secret"], settings["tokens"]),
        settings["max_clients"],
        lambda: print("slow", flush=True),  # to the daemon, which counts it and sends an alert
    )

    async def client(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        async def send(content: bytes) -> None:
            writer.write(content)
            await writer.drain()

        try:
            await proxy.serve(reader, send)
        finally:
            writer.transport.abort() if writer.transport.get_write_buffer_size() else writer.close()

    tls = None
    if settings["certificate"]:
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(settings["certificate"], settings["key"])
    public = await asyncio.start_server(client, settings["host"], settings["port"], ssl=tls, limit=2**20)
    private = await asyncio.start_server(client, "127.0.0.1", settings["private_port"], limit=2**20)
    await until
    public.close()
    private.close()
    await asyncio.sleep(_LINGER_S)  # if the daemon was killed, its last will is on its way to the subscribers


def main() -> None:
    settings, parent_gone = connect_to_parent()
    for noisy in ("amqtt", "transitions", "asyncio"):
        logging.getLogger(noisy).setLevel(logging.CRITICAL)

    async def run() -> None:
        await serve(settings, asyncio.get_running_loop().run_in_executor(None, parent_gone.wait))

    try:
        asyncio.new_event_loop().run_until_complete(run())
    except OSError as error:
        logging.getLogger(__name__).error("the broker can't start: %s", error)
        exit_child(1)
    exit_child(0)


if __name__ == "__main__":
    main()
