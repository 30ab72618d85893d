import resource
import sqlite3
from contextlib import closing

import psutil
import pytest

from tests.support import faults
from tests.support.databases import own_cluster, scratch_database
from tests.support.ledger import Ledger
from tests.support.processes import Process, eventually, new_key, run_command
from tests.support.shop import Shop


def test_killed_servers_and_workers_lose_nothing_and_learn_nothing_twice(database_url):
    _, audit = faults.kill_processes(database_url, kills=2)
    assert audit == dict.fromkeys(audit, 0)


def test_the_service_outlives_a_crash_of_postgresql(needs):
    needs("initdb")
    ledger, audit, _ = faults.restart_postgresql(1)
    assert audit == dict.fromkeys(audit, 0)
    assert set(ledger.statuses) <= {200, 503}


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="another process's limits can be set on Linux only")
def test_files_that_cannot_grow_give_503s_and_no_damage(tmp_path):
    address = f"sqlite:///{tmp_path}/full.db"
    key = new_key(address)
    with Process(address, "serve", "--no-worker") as server:
        Shop(server.url, key).put()
        process = psutil.Process(server.popen.pid)
        process.rlimit(resource.RLIMIT_FSIZE, (1_000_000, resource.RLIM_INFINITY))
        with Ledger([server.url], key).trading() as ledger:
            eventually(lambda: ledger.statuses[503] > 20)
            process.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert set(ledger.statuses) == {200, 503}
        assert set(ledger.audit(address).values()) == {0}
    with closing(sqlite3.connect(tmp_path / "full.db")) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_a_serving_process_that_dies_while_the_database_is_away_is_replaced(needs):
    needs("initdb")
    with own_cluster() as cluster, scratch_database("postgresql", cluster.url) as address:
        key = new_key(address)
        with Process(address, "serve", "--processes=2", "--no-worker") as server:
            Shop(server.url, key).put()
            cluster.crash()
            try:
                eventually(lambda: server.log.count("database_lost") == 2)
                next(c for c in psutil.Process(server.popen.pid).children() if "spawn_main" in str(c.cmdline())).kill()
                eventually(lambda: server.log.count("database_lost") == 3)
            finally:
                cluster.start()
            eventually(lambda: server.log.count("database_back") == 2)
            assert Shop(server.url, key).quote()["source"] == "learner"


def test_a_backup_of_a_live_database_restores(database_url, kind, tmp_path, needs):
    key = new_key(database_url)
    with Process(database_url, "serve", "--no-worker") as server:
        shop = Shop(server.url, key)
        shop.put()
        status, preview, history = shop.trade(200), shop.preview(), shop.export()
        if kind == "postgresql":
            needs("pg_restore")
        assert run_command("backup", tmp_path / "copy", database_url=database_url).returncode == 0
        assert "exists already" in run_command("backup", tmp_path / "copy", database_url=database_url).stderr
        assert "in use" in run_command("restore", tmp_path / "copy", "--replace", database_url=database_url).stderr
    with scratch_database(kind) as empty:
        assert run_command("restore", tmp_path / "copy", database_url=empty).returncode == 0
        with Process(empty, "serve", "--no-worker") as server:
            shop = Shop(server.url, key)
            assert (shop.status(), shop.preview(), shop.export()) == (status, preview, history)


def test_a_worker_waits_for_the_database_that_serve_says_it_has_created(tmp_path):
    address = f"sqlite:///{tmp_path}/new.db"
    with Process(address, "worker") as worker:
        eventually(lambda: "no_database_yet" in worker.log)
        assert list(tmp_path.iterdir()) == []
        with Process(address, "serve", "--no-worker") as server:
            assert f"Created a new database at {address}" in server.log
            eventually(lambda: "working" in worker.log)
