"""`wetfront report`."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import typer

from survey_model.defaults import DEFAULT_URL
from wetfront.cli.analyse import FREE_OPTIONS
from wetfront.cli.remote import Url

_TIMEOUT_S = 1800.0


def register(app: typer.Typer) -> None:
    app.command(context_settings=FREE_OPTIONS)(report)


def report(
    context: typer.Context,
    source: Annotated[
        str,
        typer.Argument(
            metavar="RUN", help="A data folder, a PostgreSQL URL, a daemon's URL, a run's UUID, or an index."
        ),
    ],
    out: Annotated[Path, typer.Option(help="The HTML file.")] = Path("report.html"),
    run: Annotated[str, typer.Option(help="Which run of a folder or URL: the start of its UUID.")] = "latest",
    analysis: Annotated[str, typer.Option(help="Which version of the results: its UUID.")] = "latest",
    method: Annotated[
        str | None, typer.Option(help="Analyse the run now with this method. Its options, as in `analyse`, may follow.")
    ] = None,
    figures: Annotated[Path | None, typer.Option(help="Also save the figures, as this ZIP file.")] = None,
    data: Annotated[
        Path, typer.Option(help="The data folder in which to look for a UUID. If it is absent, the daemon is asked.")
    ] = Path("wetfront-data"),
    url: Url = DEFAULT_URL,
) -> None:
    """Write a run's report as one HTML file. It holds the plan, instruments, events, notes, quality and figures."""
    from survey_model.errors import InputError

    if context.args and not method:
        raise InputError(f"{context.args[0]} is no option of `report`; a method's own options need --method")
    if method and analysis != "latest":
        raise InputError("give only one of --method and --analysis")
    out = out / "report.html" if out.is_dir() else out
    if not Path(source).exists() and re.fullmatch(r"latest|[0-9a-f][0-9a-f-]{3,35}", source):
        source, run = str(data) if data.exists() else url, source
    if source.startswith(("http://", "https://")):
        if method:
            raise InputError("--method needs a data folder or an index; a daemon reports only its own analyses")
        for name, path in {"report.html": out, "figures.zip": figures}.items():
            if path:
                _download(source.partition("#")[0].rstrip("/"), f"/runs/{quote(run, safe='')}/{name}", analysis, path)
    else:
        from interpretation.analysis.options import parse_options
        from interpretation.method import find_method
        from interpretation.report import write_report

        settings = parse_options(find_method(method), context.args) if method else None
        with _as_stored_run(source) as place:
            write_report(place, out, run, analysis, figures, method, settings)
    typer.echo(out)


@contextmanager
def _as_stored_run(source: str) -> Iterator[str]:
    """Yield a place that holds runs. An index is imported into a temporary folder."""
    import tempfile

    from interpretation.analysis.offline import is_stored
    from storage.formats.radar.reader import HEADER_SUFFIXES
    from survey_model.errors import InputError
    from wetfront.api.importing import import_index

    path = Path(source)
    if is_stored(source) or not path.exists():
        yield source
    elif path.suffix.lower() in HEADER_SUFFIXES or (path.is_dir() and not (path / "index.csv").exists()):
        raise InputError(
            f"{source} is neither a data folder nor an index; `wetfront index FOLDER` drafts an index of radar files"
        )
    else:
        with tempfile.TemporaryDirectory(prefix="wetfront-") as scratch:
            import_index(path, scratch)
            yield scratch


def _download(url: str, route: str, analysis: str, path: Path) -> None:
    import ssl

    import httpx

    from wetfront.api.light_client import RequestError, request

    request(url, "GET", route.rpartition("/")[0])  # names a missing daemon, token or run, before the long wait
    headers = {"Authorization": f"Bearer {token}"} if (token := os.environ.get("WETFRONT_TOKEN", "").strip()) else {}
    trusted = ssl.create_default_context(cafile=os.environ.get("WETFRONT_CA_FILE"))
    try:
        with httpx.Client(headers=headers, verify=trusted, timeout=_TIMEOUT_S, trust_env=False) as client:
            reply = client.get(f"{url}/api/v1{route}", params={"analysis": analysis})
    except httpx.HTTPError as error:
        raise RequestError(f"the daemon at {url} stopped answering ({error})") from None
    if not reply.is_success:
        raise RequestError(reply.json()["detail"] if reply.is_client_error or reply.status_code == 503 else reply.text)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(reply.content)
