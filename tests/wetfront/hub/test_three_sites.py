"""Three daemons, the broker and the roles of deploy/, a hub and a browser."""

import csv
import io
import os
import subprocess
from contextlib import ExitStack, closing
from statistics import mean
from types import SimpleNamespace

import httpx
import psycopg
import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from tests.docs.manual import follow
from tests.support.archives import contents, store_tank
from tests.support.browser import chromium, find_chromium, visit
from tests.support.deployed import DEPLOY, SITES, GuardedMosquitto, hub
from tests.support.servers import Postgres, find_program, missing
from tests.support.station import TIMELAPSE, small_plan, station
from tests.support.waiting import until
from wetfront.archive.upload import upload

TOKEN = "a-token-to-watch-with"
MARKUP = "<img src=x onerror=alert(1)> & <b>bold</b>"


def share(server):
    """Set a database up as the docs say, and return a function from a user's name to their URL."""
    url = server.new_database()
    script = [find_program("psql"), url, "--quiet", "--set=ON_ERROR_STOP=1", "--file", DEPLOY / "postgres/roles.sql"]
    subprocess.run(script, env=os.environ | {"HUB_PASSWORD": "it's secret"}, check=True)
    with psycopg.connect(url) as connection:
        for site in SITES:
            connection.execute(f"CREATE ROLE {site} LOGIN IN ROLE sites; ALTER ROLE {site} SET role = sites")
    return lambda user: url.replace("//wetfront:", f"//{user}:")


def listed(client):
    return {entry["site"]: entry for entry in client.get("/sites").json()["sites"]}


@pytest.fixture
def network(tmp_path):
    with ExitStack() as stack:
        broker, server = (stack.enter_context(closing(kind())) for kind in (GuardedMosquitto, Postgres))
        url_of, sites = share(server), {}
        for seed, name in enumerate(SITES):
            mqtt = {"url": broker.url(name), "ca_file": str(broker.ca_file)}
            storage = {"postgres_url": url_of(name), "warn_free_mb": 20, "stop_free_mb": 10}
            ground = {"ground": {"kind": "tank", "theta_initial": 0.05 + 0.03 * seed}}
            sites[name] = stack.enter_context(
                station(tmp_path / name, 4, ground, site=name, mqtt=mqtt, storage=storage)
            )
        ours = {
            "mqtts://hub:PASSWORD@central.example.org": broker.url("hub"),
            "postgresql://hub:PASSWORD@localhost/wetfront": url_of("hub"),
            "ca.pem": broker.ca_file.as_posix(),
        }
        with follow("how-to/many-sites.md#watch-all-the-sites", tmp_path, ours) as page:
            client = stack.enter_context(hub(*page.take("hub")[1:], token=TOKEN))
        yield SimpleNamespace(broker=broker, server=server, url_of=url_of, sites=sites, hub=client)


def test_three_sites_share_a_broker_and_a_server_and_one_page_shows_them(network, tmp_path):
    """One long test, as the set-up is costly."""
    sites, client = network.sites, network.hub
    for site in sites.values():
        site.await_status(lambda status: status["processor"]["online"], "the processor to reach the broker")
    runs = {
        name: site.start(small_plan(2, name=f"{name} {MARKUP}", analysis=TIMELAPSE)) for name, site in sites.items()
    }
    for name, site in sites.items():
        site.await_processed(runs[name])
        site.await_status(lambda status: status["processor"]["traces_from_mqtt"], "traces that came over TLS")
    folders = [site.data for site in sites.values()]
    until(lambda: contents(network.url_of("hub")) == contents(*folders), "every row to be copied")
    for name, site in sites.items():
        check_entry(client, site, name, runs[name])
    with psycopg.connect(network.url_of("hub")) as connection, pytest.raises(psycopg.errors.InsufficientPrivilege):
        connection.execute("DELETE FROM log")

    store_tank(tmp_path / "laptop", MARKUP, analysed=True)
    upload(tmp_path / "laptop", network.url_of("tank"), print)
    sites["hillslope"].post("/emergency-stop")
    sites["borehole"].kill()
    check_access(client)
    check_page(network)


def check_entry(client, site, name, run):
    def caught_up():
        entry, status = listed(client).get(name), site.status()
        stored = entry and entry["status"] and entry["stored"]
        is_whole = stored and stored["revision"] == site.await_processed(run)["revision"]
        return is_whole and stored["traces"] == entry["status"]["traces"] == status["traces"] and entry

    stored = until(caught_up, f"the hub to have all of {name}")["stored"]
    rows = list(csv.DictReader(io.StringIO(site.http.get(f"/runs/{run}/tables/timelapse.csv").text)))
    means = [mean(float(row["theta_bulk"]) for row in rows if row["cycle"] == c and not row["flags"]) for c in "01"]
    assert (stored["id"], stored["trend"]["cycles"]) == (run, [0, 1])
    assert stored["trend"]["means"] == pytest.approx(means, abs=1e-4)


def check_access(client):
    with httpx.Client(base_url=client.base_url, trust_env=False) as stranger:
        assert [stranger.get(route).status_code for route in ("/health", "/sites", "/metrics")] == [200, 401, 401]
    assert client.get("/sites", headers={"host": "rebound.example"}).status_code == 403
    assert client.get("/sites", headers={"origin": "https://other.example"}).status_code == 403
    assert client.post("/sites").status_code == 403
    assert "secret" not in client.get("/sites").text


def check_page(network):
    client = network.hub
    find_chromium() or missing("Chromium isn't installed")
    with chromium() as browser, visit(browser, client.page, allowed=["401"]) as page:
        page.fill("#token", TOKEN)
        page.keyboard.press("Enter")
        expect(page.locator(".name")).to_have_text([MARKUP, *SITES])
        states = ["not on the broker", "offline", "emergency stop", "idle"]
        expect(page.locator(".state")).to_have_text(states)
        tank = page.locator("article").last
        expect(tank).to_contain_text(f"tank {MARKUP} (completed)")
        shown = float(tank.locator(".theta b").inner_text())
        assert shown == pytest.approx(listed(client)["tank"]["stored"]["trend"]["means"][-1], abs=6e-4)
        assert page.locator("main img").count() == 0
        samples = [
            one for family in text_string_to_metric_families(client.get("/metrics").text) for one in family.samples
        ]
        found = {
            one.labels["site"]: one.labels["state"] for one in samples if one.name == "wetfront_state" and one.value
        }
        assert found == {"borehole": "offline", "hillslope": "emergency_stop", "tank": "idle"}

        page.fill("#filter", "TANK")
        network.broker.stop()
        expect(page.locator("#trouble")).to_contain_text("The broker can't be reached")
        expect(page.locator(".state")).to_have_text(["unknown"])
        network.server.stop()
        expect(page.locator("#summary")).to_have_text(
            "Sites: 4. Running: unknown. Needing attention: 4, the broker, the database."
        )
        network.server.start()
        network.broker.start()
        expect(page.locator(".state")).to_have_text(["idle"])
