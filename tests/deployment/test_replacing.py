"""Processes that die, are slow, or belong to an earlier version."""

import json
import sqlite3
from contextlib import closing

import psutil

from tests.support.processes import Process, eventually, new_key
from tests.support.shop import Shop


def test_a_process_that_dies_is_logged_and_replaced_and_a_slow_one_is_left_alone(tmp_path):
    def children(word):
        return sorted((each for each in parent.children() if word in str(each.cmdline())), key=lambda each: each.pid)

    address = f"sqlite:///{tmp_path}/live.db"
    key = new_key(address)
    with Process(address, "serve", "--processes=2") as server:
        parent = psutil.Process(server.popen.pid)
        (slow, doomed), (worker,) = children("spawn_main"), children("'worker'")
        slow.suspend()
        try:
            doomed.kill()
            worker.kill()
            eventually(lambda: server.log.count("process_died") == 2)
            assert Shop(server.url, key).put()
            assert slow.status() == psutil.STATUS_STOPPED
        finally:
            slow.resume()
        deaths = [json.loads(line) for line in server.log.splitlines() if "process_died" in line]
        assert {(each["kind"], each["pid"], each["exit_code"]) for each in deaths} == {
            ("server", doomed.pid, -9),
            ("worker", worker.pid, -9),
        }


def test_a_worker_stops_working_once_a_newer_version_has_migrated(tmp_path):
    address = f"sqlite:///{tmp_path}/live.db"
    new_key(address)
    with Process(address, "worker") as worker:
        eventually(lambda: "working" in worker.log)
        with closing(sqlite3.connect(tmp_path / "live.db")) as connection, connection:
            connection.execute("UPDATE alembic_version SET version_num = '9999'")
        eventually(lambda: "superseded" in worker.log)
        assert worker.popen.poll() is None
    assert worker.popen.returncode == 0
