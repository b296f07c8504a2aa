"""Two optional headers that make a command safe to send over a bad link: a deadline, and an idempotency key."""

import asyncio
import hashlib
import math
from dataclasses import dataclass, field
from typing import Any

from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from survey_model.clock import Clock
from wetfront.server.access import API

DEADLINE, KEY = "Wetfront-Deadline", "Idempotency-Key"
MAX_KEYS = 256
LONGEST_KEY = 200
FURTHEST_DEADLINE_REAL_S = 60.0
"""Without a limit, setting the clock back would renew every deadline that had passed."""

HEADER_PARAMETERS: list[dict[str, Any]] = [
    {
        "name": DEADLINE,
        "in": "header",
        "description": "A time on the clock of the status's `time_s`, at most a minute ahead. A request that arrives "
        "later is refused with 412.",
        "schema": {"type": "number"},
    },
    {
        "name": KEY,
        "in": "header",
        "description": "A repeat with the same key gets the first reply, and isn't carried out again.",
        "schema": {"type": "string", "minLength": 1, "maxLength": LONGEST_KEY},
    },
]
"""For the OpenAPI description."""


def is_checked(method: str, path: str) -> bool:
    """The emergency stop is always carried out, however late and however often it comes."""
    return method in ("POST", "PUT") and path.startswith(f"{API}/") and path != f"{API}/emergency-stop"


class DeliveryCheck:
    """Refuses a late command, and answers a repeated one from memory. It runs after `Guard` has read the whole body."""

    def __init__(self, app: ASGIApp, clock: Clock) -> None:
        self._app, self._clock = app, clock
        self._replies: dict[str, _Reply] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not is_checked(scope["method"], scope["path"]):
            await self._app(scope, receive, send)
            return
        headers = Headers(scope=scope)
        key, deadline = headers.get(KEY), headers.get(DEADLINE)
        if key is None:
            await (self._refuse_if_late(deadline) or self._app)(scope, receive, send)
            return
        body = await Request(scope, receive).body()
        request = scope["method"], scope["path"], scope["query_string"], hashlib.sha256(body).digest()
        first = self._replies.get(key)
        if not 1 <= len(key) <= LONGEST_KEY:
            await _refusal(422, f"{KEY} must have 1 to {LONGEST_KEY} characters")(scope, receive, send)
        elif first and first.request != request:
            await _refusal(422, f"that {KEY} was used for another request")(scope, receive, send)
        elif first:
            await first(scope, receive, send)
        elif refusal := self._refuse_if_late(deadline):
            await refusal(scope, receive, send)
        else:
            await self._carry_out(scope, body, receive, send, self._remember(key, request))

    def _refuse_if_late(self, deadline: str | None) -> JSONResponse | None:
        if deadline is None:
            return None
        try:
            left_s = self._clock.real(float(deadline) - self._clock.now())
        except ValueError:
            left_s = math.nan
        if not math.isfinite(left_s):
            return _refusal(422, f"{DEADLINE} must be a time in seconds since 1970")
        if left_s < 0:
            return _refusal(412, f"the command arrived {-left_s:.1f} s after its deadline, and wasn't carried out")
        if left_s > FURTHEST_DEADLINE_REAL_S:
            return _refusal(412, "the command's deadline is more than a minute ahead of the daemon's clock")
        return None

    def _remember(self, key: str, request: object) -> "_Reply":
        reply = self._replies[key] = _Reply(request)
        if len(self._replies) > MAX_KEYS:
            del self._replies[next(iter(self._replies))]
        return reply

    async def _carry_out(self, scope: Scope, body: bytes, receive: Receive, send: Send, reply: "_Reply") -> None:
        unread = [{"type": "http.request", "body": body}]

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        async def keep(message: Message) -> None:
            reply.messages.append(message)

        try:
            await self._app(scope, receive_again, keep)
        finally:
            reply.done.set()
        await reply(scope, receive, send)


@dataclass
class _Reply:
    """The reply to a key's first request. A repeat that comes while that is under way waits for it."""

    request: object
    messages: list[Message] = field(default_factory=list)
    done: asyncio.Event = field(default_factory=asyncio.Event)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self.done.wait()
        if not self.messages:
            await _refusal(500, f"the first request with that {KEY} met an internal error")(scope, receive, send)
        for message in self.messages:
            await send(dict(message))


def _refusal(code: int, detail: str) -> JSONResponse:
    return JSONResponse({"detail": detail}, code)
