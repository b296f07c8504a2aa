import json
import os
import random
import shutil
import subprocess
import sys

import pytest

from storage.db.database import Database
from streaming.ports import free_port
from survey_model.errors import InputError, StorageError
from tests.docs.manual import follow
from tests.support.archives import contents, store_tank
from tests.support.cli import wetfront
from tests.support.relay import PoorLink
from tests.support.waiting import until
from wetfront.archive.upload import upload


@pytest.fixture(scope="module")
def laptop(tmp_path_factory):
    data = tmp_path_factory.mktemp("laptop")
    store_tank(data, cycles=2)
    store_tank(data, cycles=6, analysed=True)
    return data


@pytest.mark.parametrize("how", ["cut", "unanswered"])
def test_a_slow_link_that_keeps_breaking_gets_every_row_through_once(laptop, postgres_url, how):
    chance = random.Random(1)
    budgets = [300, 2_500, *(chance.randrange(20_000, 200_000) for _ in range(200))]
    with PoorLink(postgres_url, budgets, how, bytes_per_s=2e6, delay_s=0.001) as link:
        upload(laptop, link.url, print, patience_s=100)
    assert link.breaks >= 5
    assert contents(postgres_url) == contents(laptop)


def test_a_link_that_falls_silent_in_mid_batch_is_left_and_blocks_nothing(laptop, postgres_url):
    with PoorLink(postgres_url, [300_000], "mute") as link:
        done = wetfront("sync", laptop, link.url, "--silence", 2, "--json")
        assert contents(postgres_url) == contents(laptop)  # while the server still waits for the rest of that batch
    assert json.loads(done.stdout)["breaks"] >= 1 and "silent" in done.stderr


def test_results_are_whole_before_any_trace_and_a_later_sync_sends_only_the_rest(laptop, postgres_url):
    first, everything = upload(laptop, postgres_url, print, with_log=False).sent, contents(laptop)
    assert contents(postgres_url) == everything | {"log": set()}
    with PoorLink(postgres_url) as link:
        rest = upload(laptop, link.url, print).sent
    assert (first.results, first.records) == (len(everything["results"]), 0)
    assert (rest.results, rest.records) == (0, len(everything["log"]))
    assert link.sent_bytes < 1.1 * sum(len(row[-1]) for row in everything["log"])


def test_runs_are_copied_as_the_page_says(laptop, postgres_url, tmp_path):
    shutil.copytree(laptop, tmp_path / "wetfront-data")
    server = {
        "postgresql://tank:PASSWORD@central.example.org/wetfront?sslmode=verify-full&sslrootcert=ca.pem": postgres_url
    }
    with follow("how-to/many-sites.md#copy-runs-over-a-poor-link", tmp_path, server) as page:
        page.run("sync wetfront-data --results-only")
        assert contents(postgres_url) == contents(laptop) | {"log": set()}
        page.run("sync wetfront-data")
        assert contents(postgres_url) == contents(laptop)


def test_following_copies_what_is_added(laptop, postgres_url, tmp_path):
    data = shutil.copytree(laptop, tmp_path / "data")
    Database(postgres_url, create=True).close()
    command = [sys.executable, "-P", "-m", "wetfront", "sync", data, "--follow"]
    with subprocess.Popen(command, env=os.environ | {"WETFRONT_POSTGRES_URL": postgres_url}) as process:
        try:
            until(lambda: contents(postgres_url) == contents(data), "the first copy")
            store_tank(data, cycles=1)
            until(lambda: contents(postgres_url) == contents(data), "the new run")
        finally:
            process.kill()


def test_a_server_that_stays_away_ends_in_an_error_without_the_password(laptop):
    with pytest.raises(StorageError, match=r"gave up after 0\.2 s") as refusal:
        upload(laptop, f"postgresql://site:hunter2@127.0.0.1:{free_port()}/wetfront", print, patience_s=0.2)
    assert "hunter2" not in str(refusal.value)


def test_what_waiting_cannot_mend_is_refused_at_once(laptop, postgres, postgres_url, tmp_path):
    with pytest.raises(StorageError, match="does not exist"):
        upload(laptop, postgres.url("misspelt"), pytest.fail)
    with pytest.raises(InputError, match="must be a URL"):
        upload(laptop, "central.db", pytest.fail)
    with pytest.raises(InputError, match="holds neither"):
        upload(tmp_path, postgres_url, pytest.fail)
    (tmp_path / "raw.db").write_text("not a database, however long one waits")
    with pytest.raises(StorageError, match=r"raw\.db"):
        upload(tmp_path, postgres_url, pytest.fail)
