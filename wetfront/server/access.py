"""Access control. Every request is checked here before it reaches a route."""

import asyncio
import ipaddress
import secrets
import socket
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from survey_model.config import Access
from survey_model.documents import MAX_BYTES

API = "/api/v1"
_OPEN = {f"{API}/health", f"{API}/openapi.json"}
_TOO_LARGE = 413, f"the body is larger than the limit of {MAX_BYTES:,} bytes"
_SECURITY_HEADERS = {
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "content-security-policy": "default-src 'self'; img-src 'self' data: blob:; style-src 'self' 'unsafe-inline'; "
    "worker-src 'self' blob:; frame-ancestors 'none'; base-uri 'none'",
}


class Guard:
    """Checks Host against DNS rebinding, Origin against other sites' pages, the token, and the body's size."""

    def __init__(self, app: ASGIApp, access: Access, names: tuple[str, ...]) -> None:
        self._app, self._access = app, access
        own = socket.gethostname().lower()
        self._names = {"localhost", own, f"{own}.local", *(name.lower() for name in names)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope, Headers(scope=scope))
        if scope["type"] == "websocket":
            refused = refusal or scope["path"] != "/mqtt"
            await (send({"type": "websocket.close", "code": 1008}) if refused else self._app(scope, receive, send))
            return
        # Only a request that has shown its token, where one is needed, may make the server wait for a body.
        has_body = (
            scope["method"] in ("POST", "PUT") and scope["path"].startswith("/api/") and scope["path"] not in _OPEN
        )
        body = b"" if refusal or not has_body else await _read_body(receive)
        if body is None:
            refusal = _TOO_LARGE
        if refusal:
            if refusal == _TOO_LARGE and "expect" not in Headers(scope=scope):
                await _discard_body(receive)
            headers = {"www-authenticate": "Bearer"} if refusal[0] == 401 else None
            await JSONResponse({"detail": refusal[1]}, refusal[0], headers)(scope, receive, send)
            return
        unread = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        async def add_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _SECURITY_HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        await self._app(scope, replay, add_headers)

    def _refusal(self, scope: Scope, headers: Headers) -> tuple[int, str] | None:
        host, origin = headers.get("host", ""), headers.get("origin")
        changes = scope.get("method", "GET") not in ("GET", "HEAD")
        if not self._is_own_host(host):
            return 403, "this daemon doesn't answer to that host name; add it to `names` under [http]"
        foreign = origin is not None and origin.partition("://")[2].lower() != host.lower()
        if foreign or (changes and headers.get("sec-fetch-site", "none") not in ("none", "same-origin")):
            return 403, "a page from another site may not use this daemon"
        if headers.get("content-length", "").isdecimal() and int(headers["content-length"][:18]) > MAX_BYTES:
            return _TOO_LARGE
        # The dashboard's own files hold no data, and MQTT clients give their token when they log in.
        if (
            not self._access.tokens
            or scope["type"] == "websocket"
            or scope["path"] in _OPEN
            or not scope["path"].startswith("/api/")
        ):
            return None
        scheme, _, given = headers.get("authorization", "").partition(" ")
        watch, operate = (
            secrets.compare_digest(given.strip().encode(), token.encode()) for token in self._access.tokens
        )
        if scheme.lower() != "bearer" or not (watch or operate):
            return 401, "this needs a token, as `Authorization: Bearer TOKEN`"
        return (403, "that token may only watch") if changes and not operate else None

    def _is_own_host(self, host: str) -> bool:
        """Any IP address is accepted, since DNS rebinding needs a name."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or ipaddress.ip_address(name) is not None
        except ValueError:
            return False


async def _read_body(receive: Receive) -> bytes | None:
    body = bytearray()
    while True:
        message = await receive()
        body += message.get("body", b"")
        if len(body) > MAX_BYTES or message["type"] != "http.request":
            return None
        if not message.get("more_body"):
            return bytes(body)


async def _discard_body(receive: Receive) -> None:
    """Give a client a moment to finish sending, or it would see a broken pipe in place of the refusal."""
    with suppress(TimeoutError):
        async with asyncio.timeout(1):
            while (await receive()).get("more_body"):
                pass
