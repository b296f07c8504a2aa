"""Limits idle connections, so that they can't block the emergency stop."""

import asyncio

from uvicorn.protocols.http.h11_impl import H11Protocol

MAX_CONNECTIONS = 256


class ConnectionLimit(H11Protocol):
    """At the limit, a new connection replaces one that isn't being answered. WebSockets have a limit of their own."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.since = self.loop.time()
        present = [
            one for one in self.connections if isinstance(one, ConnectionLimit) and not one.transport.is_closing()
        ]
        if len(present) > MAX_CONNECTIONS:
            idle = [one for one in present if one.cycle is None or one.cycle.response_complete]
            min(idle, key=lambda one: one.since).transport.abort()
