"""The hub's routes and its server."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Response
from fastapi.staticfiles import StaticFiles

from streaming.address import BrokerAddress
from survey_model.config import Config
from wetfront.daemon.periodic_tasks import PeriodicTasks
from wetfront.daemon.serving import claim_port
from wetfront.daemon.systemd import supervised
from wetfront.hub.broker_listener import BrokerListener
from wetfront.hub.database_poller import DatabasePoller
from wetfront.server.access import API, Guard
from wetfront.server.common import reply
from wetfront.server.hosting import WebServer
from wetfront.server.metrics import exposition

PAGE = Path(__file__).with_name("page")
_REFRESH_S = 1.0


def serve_hub(config: Config, say: Callable[[str], None], stop: threading.Event) -> None:
    """Of the configuration, the hub uses `http`, `access`, and the addresses of the broker and of PostgreSQL."""
    mqtt, postgres_url, access = config.mqtt, config.storage.postgres_url, config.access
    broker = BrokerListener(BrokerAddress.from_url(mqtt.url.get_secret_value(), mqtt.ca_file)) if mqtt.url else None
    database = DatabasePoller(postgres_url.get_secret_value()) if postgres_url else None
    app = _make_app(broker, database)
    app.add_middleware(Guard, access=access, names=config.http.names)
    with ExitStack() as stack:
        listener = stack.enter_context(claim_port(config))
        if database:
            stack.callback(database.close)
            stack.enter_context(closing(PeriodicTasks())).every(_REFRESH_S, "the PostgreSQL poll", database.refresh)
        server = stack.enter_context(
            closing(WebServer(app, access, listener, beside=broker.listen if broker else None))
        )
        say(f"Hub: {server.url}")
        with supervised(lambda: (server.alive, "serving" if server.alive else "the server has died")):
            while not stop.wait(0.5):
                pass


def _make_app(broker: BrokerListener | None, database: DatabasePoller | None) -> FastAPI:
    app = FastAPI(openapi_url=None)

    @app.get(f"{API}/health")
    async def health() -> Response:
        return reply({"ok": True})

    @app.get(f"{API}/sites")
    async def sites() -> Response:
        statuses: dict[str, Any] = broker.statuses() if broker else {}
        runs = database.sites if database else {}
        listed = [
            {
                "site": name,
                "status": statuses.get(name),
                "alerts": broker.alerts(name) if broker else [],
                "stored": runs.get(name),
            }
            for name in sorted(statuses.keys() | runs.keys())
        ]
        links = {"broker": broker and {"error": broker.error}, "postgres": database and {"error": database.error}}
        return reply(links | {"sites": listed})

    @app.get(f"{API}/metrics")
    async def metrics() -> Response:
        return exposition(broker.statuses() if broker else {})

    app.mount("/", StaticFiles(directory=PAGE, html=True))
    return app
