"""`wetfront open`, served from the test's own process."""

import socket
from contextlib import closing, contextmanager

from survey_model.config import Access
from wetfront.server.hosting import WebServer
from wetfront.workspace.app import make_app
from wetfront.workspace.workspace import open_workspace


@contextmanager
def opened(path, data=None):
    """Yield the page's URL and the workspace."""
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        open_workspace(path, data) as workspace,
        closing(WebServer(make_app(workspace), Access(), listener)) as server,
    ):
        yield server.url, workspace
