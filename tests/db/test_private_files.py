"""Who can read SQLite's files, and what is left in them after an erasure."""

import os
import random
import re
import sqlite3
import subprocess
from contextlib import closing

import pytest

from bundlewise.cli.shared import migrated_database
from bundlewise.db import upkeep
from bundlewise.db.backup import back_up
from bundlewise.db.database import Database
from bundlewise.db.migrate import migrate
from bundlewise.db.upkeep import scrub
from tests.compatibility import stored
from tests.support.processes import eventually
from tests.support.shop import ok
from tests.support.threaded import service_in_a_thread


def contents(database):
    """Another process reads the files, since closing one would drop this process's locks on it."""
    return subprocess.run(
        ["cat", *database.file.parent.glob(f"{database.file.name}*")], capture_output=True, check=True
    ).stdout


@pytest.fixture
def database(tmp_path):
    with migrated_database(f"sqlite:///{tmp_path}/live.db") as database:
        yield database


def erase_rows_that_have_moved(database):
    """Rows grow as feedback comes, which moves their neighbours between pages."""
    chance = random.Random(0)
    with database.write() as connection:
        run = connection.connection.driver_connection.execute
        run("CREATE TABLE notes (number INTEGER PRIMARY KEY, secret, padding, outcome)")
        for number in range(5000):
            run("INSERT INTO notes VALUES (?, 'Zanzibar', ?, NULL)", (number, "p" * 200))
            run(
                "UPDATE notes SET outcome = ? WHERE number = ?",
                ("o" * chance.randrange(200), number - chance.randrange(50)),
            )
    with database.write() as connection:
        connection.exec_driver_sql("UPDATE notes SET secret = NULL")


def test_an_erased_customer_is_in_neither_the_file_nor_its_log():
    with service_in_a_thread("sqlite") as service, closing((shop := service.new_shop()).http):
        shop.put(covariates={"town": {"type": "id"}})
        shop.send(shop.decide([shop.quote(customer="ann", covariates={"town": "Zanzibar"})]))
        shop.quote(customer="bob", covariates={"town": "Timbuktu"})
        assert b"Zanzibar" in contents(service.database)
        ok(shop.http.post("/customers/erase", json={"customer": "ann"}))
        eventually(lambda: scrub(service.database))
        assert set(re.findall(b"Zanzibar|Timbuktu", contents(service.database))) == {b"Timbuktu"}
        assert shop.quote(covariates={})["prices"]


def test_scrubbing_waits_for_a_reader_and_then_leaves_no_stray_copy(database):
    with closing(sqlite3.connect(database.file, isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM tenants").fetchall()
        erase_rows_that_have_moved(database)
        assert not scrub(database)
    assert scrub(database)
    assert b"Zanzibar" not in contents(database)


def test_a_file_too_large_to_rewrite_keeps_few_stray_copies_and_its_backup_none(database, tmp_path, monkeypatch):
    monkeypatch.setattr(upkeep, "LARGEST_TO_REWRITE", 0)
    erase_rows_that_have_moved(database)
    assert scrub(database)
    assert contents(database).count(b"Zanzibar") < 50
    back_up(database, tmp_path / "copy")
    assert b"Zanzibar" not in (tmp_path / "copy").read_bytes()


def test_the_upgrade_drops_what_earlier_versions_left_in_free_space(tmp_path, monkeypatch):
    monkeypatch.setattr(upkeep, "LARGEST_TO_REWRITE", 0)
    with closing(Database(f"sqlite:///{tmp_path}/old.db")) as old:
        stored.load("0008", old)
        with closing(sqlite3.connect(old.file)) as careless:
            careless.execute("PRAGMA secure_delete=OFF")
            careless.execute("CREATE TABLE notes AS SELECT ?", ["Zanzibar" * 100_000])
            careless.execute("DROP TABLE notes")
        assert migrate(old)
        assert scrub(old)
        assert b"Zanzibar" not in contents(old)


def test_only_the_owner_can_read_new_files_old_files_and_backups(database, tmp_path):
    def modes():
        return {file.name: file.stat().st_mode & 0o777 for file in tmp_path.iterdir()}

    back_up(database, tmp_path / "copy")
    assert modes() == dict.fromkeys(("copy", "live.db", "live.db-lock", "live.db-shm", "live.db-wal"), 0o600)
    for file in tmp_path.glob("live.db*"):
        file.chmod(0o644)
    if os.geteuid() == 0:
        os.chown(database.file, 10001, -1)
    with migrated_database(database.address):
        assert set(modes().values()) == {0o600}
        assert (tmp_path / "live.db-lock").stat().st_uid == database.file.stat().st_uid
