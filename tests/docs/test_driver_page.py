import runpy
import socketserver
import sys
import threading
import tomllib

from tests.docs.manual import ROOT, follow
from tests.support.plugins import install_entry_points

EXAMPLE = ROOT / "examples/driver-package"


def test_write_a_driver(tmp_path, monkeypatch):
    """The example package is put on the path with the page's own entry point, as installing it would."""
    with follow("how-to/write-a-driver.md", tmp_path) as page:
        [(group, points)] = tomllib.loads(page.block("toml"))["project"]["entry-points"].items()
        install_entry_points(monkeypatch, tmp_path, group, points)
        monkeypatch.setattr(sys, "dont_write_bytecode", True)
        monkeypatch.syspath_prepend(EXAMPLE / "src")
        heard = []

        class Instrument(runpy.run_path(str(EXAMPLE / "tests/test_anemometer.py"))["Simulated"]):
            def handle(self):
                heard.append(self.client_address)
                super().handle()

        with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Instrument) as server:
            threading.Thread(target=server.serve_forever, args=(0.01,)).start()
            try:
                page.python()["test_it_conforms"](server.server_address[1])
            finally:
                server.shutdown()
        assert len(heard) >= 2  # the suite opens it, and opens it again
