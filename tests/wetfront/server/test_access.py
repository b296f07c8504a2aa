import asyncio
import socket
import ssl

import httpx
import pytest
import trustme
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus

from tests.support.mqtt import subscriber
from tests.support.station import small_plan, station

WATCH, OPERATE = "token-to-watch-with", "token-to-operate-with"
SECRETS = (WATCH, OPERATE, "database-password", "hook-secret")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("access"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "server.pem")
    access = {"watch_token": WATCH, "operate_token": OPERATE, "certificate": "server.pem", "key": "server.pem"}
    # A socket that is bound but not listening refuses every connection, and stays ours.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        nowhere = f"127.0.0.1:{closed.getsockname()[1]}"
        storage = {
            "postgres_url": f"postgresql://me:database-password@{nowhere}/db",
            "warn_free_mb": 20,
            "stop_free_mb": 10,
        }
        with station(
            folder, access=access, storage=storage, alerts={"webhook_url": f"http://{nowhere}/hook-secret"}
        ) as made:
            made.trust = ssl.create_default_context(cafile=folder / "ca.pem")
            made.connect(verify=made.trust, headers={"authorization": f"Bearer {OPERATE}"})
            yield made


@pytest.mark.parametrize(
    ("token", "reading", "acting"), [("", 401, 401), ("wrong", 401, 401), (WATCH, 200, 403), (OPERATE, 200, 409)]
)
def test_one_token_watches_and_the_other_operates(site, token, reading, acting):
    headers = {"authorization": f"Bearer {token}".strip()}
    assert site.http.get("/health", headers=headers).status_code == 200
    assert site.http.get("/status", headers=headers).status_code == reading
    assert site.http.post("/pause", headers=headers).status_code == acting


def test_http_is_served_only_over_tls(site):
    with pytest.raises(httpx.TransportError):
        httpx.get(site.url.replace("https", "http"), trust_env=False)


@pytest.mark.parametrize("port", ["mqtt_url", "url"])
def test_mqtt_needs_a_token_over_tls_on_either_port(site, port):
    url, authority = getattr(site, port), site.folder / "ca.pem"
    assert url.startswith(("mqtts", "https"))
    site.await_status(lambda status: status["broker"]["connected"])
    with subscriber(url, ca_file=authority) as stranger, subscriber(url, password=WATCH, ca_file=authority) as watcher:
        assert stranger.refusal is not None
        assert watcher.await_json("status")["site"] == "test"


def test_a_page_from_another_site_cant_open_the_websocket(site):
    # The threaded client reads and writes one TLS socket at once, and now and then hangs against any server.
    async def knock():
        url = site.url.replace("https", "wss") + "mqtt"
        await connect(url, ssl=site.trust, origin="https://elsewhere.example", proxy=None, open_timeout=60)

    with pytest.raises(InvalidStatus, match="403"):
        asyncio.run(knock())


def test_no_secret_reaches_a_log_a_status_or_the_data(site):
    run = site.start(small_plan(1))
    status = site.await_status(
        lambda now: now["state"] == "idle" and now["postgres"]["error"] and now["webhook"]["error"]
    )
    seen = [site.output(), str(status), str(site.get(f"/runs/{run}")), str(site.get("/alerts")), str(site.get("/rig"))]
    seen += [
        path.read_bytes().decode("latin-1")
        for path in site.data.iterdir()
        if path.is_file() and "-shm" not in path.name and path.suffix != ".lock"
    ]
    assert "PostgreSQL at 127.0.0.1" in site.output()
    assert [secret for secret in SECRETS if any(secret in text for text in seen)] == []
