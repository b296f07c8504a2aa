"""Serves an app from a thread, in the same way for the daemon and for the hub."""

import asyncio
import socket
import threading
from collections.abc import Callable, Coroutine
from typing import Any

import uvicorn
from fastapi import FastAPI

from survey_model.config import Access
from wetfront.server.connections import ConnectionLimit

Companion = Callable[[], Coroutine[Any, Any, None]]

_REACHED_AT = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class WebServer:
    """Serves until it is closed. `beside` runs on the same loop for as long."""

    def __init__(
        self,
        app: FastAPI,
        access: Access,
        listener: socket.socket,
        *,
        websockets: bool = False,
        beside: Companion | None = None,
    ) -> None:
        host, port = listener.getsockname()[:2]
        host = _REACHED_AT.get(host, host)
        self.url = f"{'https' if access.certificate else 'http'}://{f'[{host}]' if ':' in host else host}:{port}/"
        settings = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            lifespan="off",
            proxy_headers=False,
            http=ConnectionLimit,
            ws="auto" if websockets else "none",
            ws_max_size=65_536,
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=2,
            ssl_certfile=access.certificate,
            ssl_keyfile=access.key,
        )
        self._server = uvicorn.Server(settings)
        self._thread = threading.Thread(target=self._run, args=(listener, beside), name="http", daemon=True)
        self._thread.start()

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    def close(self) -> None:
        self._server.should_exit = True
        self._thread.join(10)

    def _run(self, listener: socket.socket, beside: Companion | None) -> None:
        async def both() -> None:
            async with asyncio.TaskGroup() as tasks:
                companion = tasks.create_task(beside()) if beside else None
                await self._server.serve([listener])
                if companion:
                    companion.cancel()

        # On Windows, MQTT's client needs a selector loop, which uvicorn wouldn't choose.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(both())
