"""The command line's REST client. Unlike `Client` it imports little, so that an emergency stop is quick."""

import json
import os
import ssl
import urllib.error
import urllib.request
from http.client import HTTPException
from typing import Any


class RequestError(OSError):
    """The daemon can't be reached, or refused."""


def request(
    url: str, method: str, route: str, body: bytes | dict[str, Any] | None = None, timeout_s: float = 90.0
) -> Any:
    """Return the reply's JSON. The token comes from WETFRONT_TOKEN, and a private authority from WETFRONT_CA_FILE."""
    url = url if "://" in url else f"http://{url}"
    if not url.startswith(("http://", "https://")) or "@" in url:  # it isn't quoted, since it may hold a password
        raise RequestError(
            "a daemon's URL looks like http://host:8750, and its token goes in WETFRONT_TOKEN; "
            "of the daemon's commands only `runs` also takes a PostgreSQL URL"
        )
    headers = {"Authorization": f"Bearer {token.strip()}"} if (token := os.environ.get("WETFRONT_TOKEN")) else {}
    data = json.dumps(body).encode() if isinstance(body, dict) else body
    handlers: list[urllib.request.BaseHandler] = [urllib.request.ProxyHandler({})]
    if url.startswith("https"):
        handlers.append(
            urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=os.environ.get("WETFRONT_CA_FILE")))
        )
    try:
        sent = urllib.request.Request(f"{url.rstrip('/')}/api/v1{route}", data, headers, method=method)
        with urllib.request.build_opener(*handlers).open(sent, timeout=timeout_s) as reply:
            return json.load(reply)
    except urllib.error.HTTPError as refusal:
        with refusal:
            try:
                detail = json.load(refusal)["detail"]
            except (ValueError, LookupError, TypeError):
                detail = f"{url} answered {refusal.code}; is that a wetfront daemon?"
        raise RequestError(detail + "; set WETFRONT_TOKEN" * (refusal.code == 401)) from None
    except (OSError, ValueError, HTTPException) as error:
        raise RequestError(
            f"no daemon answers at {url} ({getattr(error, 'reason', error)}); start one, or give --url"
        ) from None
