"""The thin clients of the REST API."""

import json
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from survey_model.defaults import DEFAULT_URL
from wetfront.cli.serve import AsJson

Url = Annotated[str, typer.Option(envvar="WETFRONT_URL", help="The daemon's address.")]

_BUTTONS = {
    "stop": "End the run now.",
    "pause": "Pause after the current profile.",
    "resume": "Resume after a pause, or resume an interrupted run.",
    "emergency-stop": "Hold all motion and close every output, until `clear`.",
    "clear": "Leave a fault or an emergency stop.",
    "home": "Home the gantry.",
    "cycle": "Take a cycle now.",
    "mark": "Mark the event from which the plan's delays count.",
}


def register(app: typer.Typer) -> None:
    for command in (start, status, runs, note):
        app.command()(command)
    app.command(context_settings={"ignore_unknown_options": True})(jog)
    for name, meaning in _BUTTONS.items():
        app.command(name, help=meaning)(_button(name))


def start(plan: Annotated[Path, typer.Argument(help="The plan, in TOML.")], url: Url = DEFAULT_URL) -> None:
    """Start a run, and print its UUID."""
    from survey_model.documents import read_document
    from survey_model.errors import blaming

    with blaming(plan):
        content = read_document(plan)
    typer.echo(_ask(url, "POST", "/runs", content)["id"])


def status(url: Url = DEFAULT_URL, as_json: AsJson = False) -> None:
    """Print the daemon's state."""
    found = _ask(url, "GET", "/status")
    typer.echo(json.dumps(found, indent=1) if as_json else _describe(found))


def runs(
    place: Annotated[
        str | None, typer.Argument(metavar="[SOURCE]", help="A data folder or a PostgreSQL URL, in place of a daemon.")
    ] = None,
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """List the runs of the daemon, a data folder or a PostgreSQL server."""
    is_stored = not place.startswith(("http://", "https://")) if place else url.startswith(("postgresql", "postgres:"))
    found = _stored_runs(place or url) if is_stored else _ask(place or url, "GET", "/runs")["runs"]
    if as_json:
        typer.echo(json.dumps(found, indent=1))
        return
    for run in found:
        started = datetime.fromtimestamp(run["started_s"], UTC).strftime("%Y-%m-%d %H:%M UTC")
        name = f"{run['site']}: {run['name']}" if is_stored else run["name"]
        typer.echo(f"{run['id']}  {started}  {run['state']:<14} {run['traces']:>11,} traces  {name}")


def note(text: str, url: Url = DEFAULT_URL) -> None:
    """Add a timed note to the latest run."""
    _ask(url, "POST", "/runs/latest/notes", {"text": text})


def jog(axis: str, metres: float, url: Url = DEFAULT_URL) -> None:
    """Move one axis by a distance."""
    typer.echo(_describe(_ask(url, "POST", "/jog", {"by_m": {axis: metres}})))


def _button(route: str) -> Callable[[str], None]:
    def press(url: Url = DEFAULT_URL) -> None:
        typer.echo(_describe(_ask(url, "POST", f"/{route}", timeout_s=3600 if route == "home" else 90)))

    return press


def _stored_runs(place: str) -> list[dict[str, Any]]:
    from storage.db.overview import summary
    from storage.db.recovery.opening import read_log

    with read_log(place) as log:
        return [summary(log, run) for run in log.runs()]


def _ask(url: str, method: str, route: str, body: Any = None, timeout_s: float = 600) -> Any:
    from wetfront.api.light_client import request

    return request(url, method, route, body, timeout_s)


def _describe(found: dict[str, Any]) -> str:
    lines = [f"{found['site']}: {found['state']}" + (f" ({found['cause']})" if found["cause"] else "")]
    if run := found["run"]:
        details = [run["state"], f"{found['traces']:,} traces", run.get("phase"), run.get("profile")]
        if run.get("cycle") is not None:
            details.insert(1, f"cycle {run['cycle']}")
        lines.append(f"run {run['name']}: {', '.join(filter(None, details))}")
        if run.get("prompt"):
            lines.append(run["prompt"]["message"])
    if found["gantry"] and found["gantry"]["homed"]:
        lines.append(", ".join(f"{axis} {position:.3f} m" for axis, position in found["gantry"]["axes_m"].items()))
    lines += [
        f"{name} is {'unknown' if on is None else 'on' if on else 'off'}" for name, on in found["outputs"].items()
    ]
    lines += [f"{name}: {device['error']}" for name, device in found["devices"].items() if not device["ok"]]
    lines += [
        f"{part}: {found[part]['error']}"
        for part in ("broker", "postgres", "copy", "webhook")
        if found.get(part) and found[part]["error"]
    ]
    lines += [f"run {run} isn't analysed: {cause}" for run, cause in found["processor"].get("failures", {}).items()]
    return "\n".join(lines)
