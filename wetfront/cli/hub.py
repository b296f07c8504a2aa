"""`wetfront hub`."""

import os
from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(hub)


def hub(
    broker: Annotated[
        str | None, typer.Option(metavar="URL", envvar="WETFRONT_MQTT_URL", help="The sites' MQTT broker.")
    ] = None,
    postgres: Annotated[
        str | None, typer.Option(metavar="URL", envvar="WETFRONT_POSTGRES_URL", help="The sites' PostgreSQL.")
    ] = None,
    host: Annotated[
        str, typer.Option(help="The address to listen on. For other computers, also set WETFRONT_WATCH_TOKEN.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The page's port; 0 takes any free one.")] = 8760,
    name: Annotated[
        list[str] | None, typer.Option(help="A host name that the hub answers to. May be repeated.")
    ] = None,
    ca_file: Annotated[
        Path | None,
        typer.Option(
            exists=True, dir_okay=False, help="The PEM file of the authority that signed the broker's certificate."
        ),
    ] = None,
    certificate: Annotated[
        Path | None, typer.Option(help="A PEM certificate. With --key, the page is served by HTTPS.")
    ] = None,
    key: Annotated[Path | None, typer.Option(help="The certificate's private key.")] = None,
) -> None:
    """Serve one page that shows all the sites of a broker and a PostgreSQL server."""
    import secrets

    from pydantic import ValidationError

    from storage.db.database import is_url
    from survey_model.config import Config, is_loopback
    from survey_model.errors import InputError, explain
    from wetfront.daemon.serving import start_logging, stop_signal
    from wetfront.hub.app import serve_hub

    token = os.environ.get("WETFRONT_WATCH_TOKEN")
    if not broker and not postgres:
        raise InputError("the hub needs something to watch: give --broker URL, --postgres URL or both")
    if postgres and not is_url(postgres):
        raise InputError("--postgres takes a URL like postgresql://user:password@host:5432/database")
    if not token and not is_loopback(host):
        raise InputError(f"listening on {host} needs a token in WETFRONT_WATCH_TOKEN")
    # A hub has no rig, and nothing to operate, so nobody is given that token.
    tokens = {"watch_token": token, "operate_token": secrets.token_urlsafe()} if token else {}
    content = {
        "http": {"host": host, "port": port, "names": name or ()},
        "mqtt": {"url": broker, "ca_file": ca_file},
        "access": tokens | {"certificate": certificate, "key": key},
        "storage": {"postgres_url": postgres},
    }
    try:
        config = Config.model_validate({"site": "hub", "watch": {}} | content)
    except ValidationError as error:
        raise InputError(explain(error)) from None
    start_logging()
    serve_hub(config, typer.echo, stop_signal())
