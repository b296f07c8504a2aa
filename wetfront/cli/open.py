"""`wetfront open`."""

from pathlib import Path
from typing import Annotated

import typer

USUAL_PORT = 8770


def register(app: typer.Typer) -> None:
    app.command("open")(open_path)


def open_path(
    path: Annotated[
        Path, typer.Argument(help="A radar file, a folder of them, an index, a data folder, or a folder of results.")
    ],
    port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, help=f"The page's port. By default {USUAL_PORT}, or a free one if that is taken."
        ),
    ] = None,
    data: Annotated[
        Path | None, typer.Option(help="The folder for corrections and results. By default it is in ~/.wetfront.")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Show the page in the browser, if this is a terminal.")] = True,
) -> None:
    """View, process and analyse radar files in the browser, until Ctrl-C. The files are never changed."""
    import sys
    import threading
    import webbrowser
    from contextlib import closing

    from streaming.ports import listen
    from survey_model.config import Access
    from survey_model.errors import InputError
    from wetfront.daemon.serving import start_logging, stop_signal
    from wetfront.server.hosting import WebServer
    from wetfront.workspace.app import make_app
    from wetfront.workspace.workspace import open_workspace

    start_logging()
    try:
        listener = listen("127.0.0.1", USUAL_PORT if port is None else port, "HTTP", "choose another --port")
    except InputError:
        if port is not None:
            raise
        listener = listen("127.0.0.1", 0, "HTTP", "choose a --port")
    with (
        listener,
        open_workspace(path, data) as workspace,
        closing(WebServer(make_app(workspace), Access(), listener)) as server,
    ):
        stop = stop_signal()
        typer.echo(f"Dashboard: {server.url}\nCorrections and results are kept in {workspace.store.data}")
        if browser and sys.stdout.isatty():
            # A browser that runs in the terminal would block until it ends.
            threading.Thread(target=webbrowser.open, args=(server.url,), daemon=True).start()
        while not stop.wait(0.5):
            pass
