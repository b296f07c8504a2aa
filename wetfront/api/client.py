"""A daemon, from Python."""

import json
import os
import ssl
import time
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

import httpx

from survey_model.defaults import DEFAULT_URL
from survey_model.documents import read_document
from survey_model.errors import InputError, NotFoundError, StateError, UnreachableError, WetfrontError, blaming
from wetfront.api.subscription import ResultFeed, Update, follow_results

Status = dict[str, Any]

_ERROR_TYPES: dict[int, type[WetfrontError]] = {404: NotFoundError, 409: StateError, 413: InputError, 422: InputError}
_PROMPT_S = 30.0
_POLL_S = 0.05


class Client:
    """A connection to a daemon, for use in a `with` block. Most commands return the daemon's new status.

    A refused command raises `InputError`, `NotFoundError` or `StateError` with the daemon's reason. If no daemon
    answers, `UnreachableError` is raised.

    Args:
        url: The daemon's URL. None takes `WETFRONT_URL`, or else port 8750 of this computer.
        token: The access token. None takes `WETFRONT_TOKEN`.
        ca_file: The certificate of a private authority. None takes `WETFRONT_CA_FILE`.
        timeout_s: The time limit of each request, in seconds.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        ca_file: str | Path | None = None,
        timeout_s: float = 90.0,
    ) -> None:
        url = url or os.environ.get("WETFRONT_URL") or DEFAULT_URL
        self._token = (token or os.environ.get("WETFRONT_TOKEN", "")).strip()
        self._tls = ssl.create_default_context(cafile=ca_file or os.environ.get("WETFRONT_CA_FILE"))
        try:
            self._url = httpx.URL((url if "://" in url else f"http://{url}").rstrip("/"))
            headers = {"Authorization": f"Bearer {self._token}"} if self._token else {}
            self._http = httpx.Client(
                base_url=f"{self._url}/api/v1", headers=headers, verify=self._tls, timeout=timeout_s, trust_env=False
            )
        except (httpx.InvalidURL, UnicodeError):
            raise InputError(f"a daemon's URL looks like {DEFAULT_URL}, and a token is ASCII") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection."""
        self._http.close()

    def status(self) -> Status:
        """Return the daemon's state, its devices and the progress of its run."""
        return self.request("GET", "/status")

    def runs(self) -> list[dict[str, Any]]:
        """Return the stored runs, oldest first."""
        return self.request("GET", "/runs")["runs"]

    def check(self, plan: str | Path | Mapping[str, Any]) -> dict[str, Any]:
        """Return a plan's cycle time, trace count and disk use on the daemon's rig.

        Args:
            plan: A plan file, or a mapping with the same keys.
        """
        return self.request("POST", "/plans/check", _plan_body(plan))

    def start(self, plan: str | Path | Mapping[str, Any]) -> str:
        """Start a run, and return its UUID.

        Args:
            plan: A plan file, or a mapping with the same keys.
        """
        return self.request("POST", "/runs", _plan_body(plan))["id"]

    def pause(self) -> Status:
        """Pause the run."""
        return self.request("POST", "/pause")

    def resume(self) -> Status:
        """Continue a paused run."""
        return self.request("POST", "/resume")

    def stop(self) -> Status:
        """End the run."""
        return self.request("POST", "/stop")

    def emergency_stop(self) -> Status:
        """Brake the gantry and close every output. The daemon stays stopped until `clear`."""
        return self.request("POST", "/emergency-stop")

    def clear(self) -> Status:
        """Leave the state `fault` or `emergency_stop`."""
        return self.request("POST", "/clear")

    def take_cycle(self) -> Status:
        """Take an extra cycle now."""
        return self.request("POST", "/cycle")

    def mark(self, text: str = "") -> Status:
        """Record the event from which an `after_mark` plan counts its times.

        Args:
            text: A description of the event.
        """
        return self.request("POST", "/mark", {"text": text})

    def switch(self, output: str, on: bool) -> Status:
        """Switch an output, such as a valve.

        Args:
            output: The output's name in the configuration.
            on: True to switch it on.
        """
        return self.request("POST", f"/outputs/{quote(output, safe='')}", {"on": on})

    def note(self, text: str, *, run: str = "latest") -> None:
        """Add a note to a run's log.

        Args:
            text: The note.
            run: The start of the run's UUID, or `latest`.
        """
        self.request("POST", f"/runs/{quote(run, safe='')}/notes", {"text": text})

    def answer(self, action: str, **details: Any) -> Status:
        """Answer the run's prompt about a hand-pulled line or a watched folder's files.

        Args:
            action: One of the `actions` in the status's `prompt`.
            **details: The action's arguments, such as `file`, `profile` and `cycle` for `place`.
        """
        asked = _prompt(self._await_prompt())
        status = self.request("POST", "/answer", {"action": action, **details})
        if "problem" not in asked:  # only a watched folder judges an answer after taking it
            return status
        status = self._await_prompt()
        if problem := _prompt(status).get("problem"):
            raise InputError(problem)
        return status

    def wait(self, *states: str, timeout_s: float | None = None) -> Status:
        """Wait for a state, and return the status. A fault or an emergency stop raises `StateError`.

        Args:
            *states: The states to wait for. With none, it waits for `idle`.
            timeout_s: The seconds after which `TimeoutError` is raised. None waits without limit.
        """
        started = time.monotonic()
        while (status := self.status())["state"] not in (states or ("idle",)):
            if status["state"] in ("fault", "emergency_stop"):
                raise StateError(f"the daemon is in the state {status['state']}: {status['cause']}")
            if timeout_s is not None and time.monotonic() - started > timeout_s:
                raise TimeoutError(f"the daemon is still {status['state']} after {timeout_s:g} s")
            time.sleep(4 * _POLL_S)
        return status

    def results(self, table: str | None = None, *, run: str = "latest", patience_s: float = 600.0) -> Iterator[Update]:
        """Yield a run's existing results, and then each new one, until its analysis is finished.

        Each result is yielded once and in order. Results arrive by MQTT, and any that are lost are fetched by REST.

        Args:
            table: The name of the table to follow. None follows all.
            run: The start of the run's UUID, or `latest`.
            patience_s: How long to wait for a daemon that has become unreachable, in seconds.
        """
        found = self.request("GET", f"/runs/{quote(run, safe='')}")
        with ResultFeed(self._url, found["site"], self._token, self._tls) as feed:
            for update in follow_results(self.request, found["id"], feed.next, patience_s):
                if table in (None, update.table):
                    yield update

    def request(self, method: str, route: str, body: Mapping[str, Any] | bytes | None = None) -> Any:
        """Call any REST route, and return its JSON.

        Args:
            method: The HTTP method, such as `GET`.
            route: The path after `/api/v1`, such as `/status`.
            body: A mapping to send as JSON, or the bytes to send.
        """
        content = json.dumps(dict(body), default=_plain).encode() if isinstance(body, Mapping) else body
        try:
            reply = self._http.request(method, route, content=content)
        except httpx.HTTPError as error:
            raise UnreachableError(f"no daemon answers at {self._url.netloc.decode()}: {error}") from None
        try:
            answer = reply.json()
            if reply.is_success:
                return answer
            raise _ERROR_TYPES.get(reply.status_code, WetfrontError)(answer["detail"])
        except (ValueError, LookupError, TypeError):
            raise UnreachableError(f"the answer was {reply.status_code}, and not a wetfront daemon's") from None

    def _await_prompt(self) -> Status:
        """A prompt is briefly absent while the last answer is carried out."""
        give_up = time.monotonic() + _PROMPT_S
        while not _prompt(status := self.status()) and status["state"] == "running" and time.monotonic() < give_up:
            time.sleep(_POLL_S)
        return status


def _prompt(status: Status) -> dict[str, Any]:
    return (status["run"] or {}).get("prompt") or {}


def _plan_body(plan: str | Path | Mapping[str, Any]) -> Mapping[str, Any] | bytes:
    if isinstance(plan, Mapping):
        return plan
    with blaming(plan):
        return read_document(Path(plan))


def _plain(value: Any) -> Any:
    if isinstance(value, datetime):
        return value.isoformat()
    if hasattr(value, "tolist"):
        return value.tolist()
    raise InputError(f"a {type(value).__name__} can't be sent to the daemon")
