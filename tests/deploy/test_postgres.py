"""The manual's server, with its certificates, roles and URL, on a real PostgreSQL."""

import os
import re
import shutil
import subprocess
from contextlib import closing

import psycopg
import pytest

from tests.docs.manual import ROOT, follow
from tests.support.archives import contents, store_tank
from tests.support.cli import wetfront
from tests.support.deployed import DEPLOY
from tests.support.servers import AS_ROOT, Postgres, find_program

PASSWORD = "the-tanks-password"


@pytest.fixture
def server(tmp_path):
    """It is set up as the manual says, but listens on loopback, and keeps its files in a private folder."""
    with follow("how-to/deploy.md#certificates", tmp_path, {"central.example.org": "localhost"}) as page:
        for _ in range(2):
            subprocess.run([find_program("openssl"), *page.take("openssl")[1:]], check=True, capture_output=True)
    with closing(Postgres()) as postgres:
        with psycopg.connect(postgres.url("postgres"), autocommit=True) as connection:
            connection.execute("CREATE DATABASE wetfront")
        roles = DEPLOY / "postgres" / "roles.sql"
        psql = [find_program("psql"), postgres.url("wetfront"), "--quiet", "--set=ON_ERROR_STOP=1"]
        subprocess.run([*psql, "--file", roles], env=os.environ | {"HUB_PASSWORD": "hub"}, check=True)
        site = "".join(re.findall(r"^--   (.+)", roles.read_text(), re.M)).replace("...", PASSWORD)
        subprocess.run([*psql, "--command", site], check=True)
        postgres.stop()
        for name in ("server.pem", "server.key"):
            shutil.copy(tmp_path / name, postgres.folder)
            (postgres.folder / name).chmod(0o600)
            if AS_ROOT:
                shutil.chown(postgres.folder / name, "nobody")
        settings = (DEPLOY / "postgres" / "wetfront.conf").read_text()
        with (postgres.folder / "data" / "postgresql.conf").open("a") as file:
            file.write(settings.replace("/etc/postgresql/wetfront", str(postgres.folder)).replace("'*'", "'127.0.0.1'"))
        rules = "host all wetfront 127.0.0.1/32 trust\n" + (DEPLOY / "postgres" / "pg_hba.conf").read_text()
        (postgres.folder / "data" / "pg_hba.conf").write_text(rules)
        postgres.start()
        yield postgres


def test_the_manuals_url_reaches_the_manuals_server_and_each_mistake_is_named(server, tmp_path):
    store_tank(tmp_path / "data", analysed=True)
    written = re.search(r"'(postgresql://tank:.+)'", (ROOT / "docs/how-to/many-sites.md").read_text())[1]
    url = written.replace("PASSWORD", PASSWORD).replace("central.example.org", f"localhost:{server.port}")
    options = {"cwd": tmp_path, "env": os.environ | {"HOME": str(tmp_path)}}
    wetfront("sync", "data", url, **options)
    assert contents(server.url("wetfront")) == contents(tmp_path / "data")
    for wrong, cause in [
        (url.partition("&")[0], "sslrootcert=FILE"),
        (url.replace("localhost", "127.0.0.1"), "does not match host name"),
        (url.replace(PASSWORD, f"not-{PASSWORD}"), "authentication failed"),
        (url.replace("verify-full", "disable"), "no encryption"),
    ]:
        done = wetfront("sync", "data", wrong, check=False, **options)
        assert done.returncode == 1 and cause in done.stderr and PASSWORD not in done.stderr
