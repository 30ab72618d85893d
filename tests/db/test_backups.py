import os
import shutil
import sqlite3
from contextlib import closing

import pytest
import sqlalchemy as sa

from bundlewise import accounts
from bundlewise.cli.shared import migrated_database, opened_database
from bundlewise.db.backup import back_up, restore_backup
from bundlewise.db.migrate import stored_format
from bundlewise.errors import BundlewiseError, ConflictError, InvalidError, NotFoundError
from tests.support.databases import execute, pgbouncer, scratch_database
from tests.support.processes import eventually, new_key, run_command
from tests.support.threaded import service_in_a_thread


@pytest.fixture(autouse=True)
def tools(needs, monkeypatch):
    needs("pg_dump")
    monkeypatch.setattr("bundlewise.db.backup.WATCH_SECONDS", 0.05)


@pytest.fixture
def replace_tool(tmp_path_factory, monkeypatch):
    """Puts a shell script in the place of a program, which it may run as $REAL."""
    folder = tmp_path_factory.mktemp("bin")

    def replace(name, script):
        (folder / name).write_text(f"#!/bin/sh\nREAL={shutil.which(name)}\n{script}\n")
        (folder / name).chmod(0o700)
        monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")

    return replace


def save(address, file):
    with opened_database(address) as database:
        back_up(database, file)
    return file


def restore(address, file, replace=False):
    with opened_database(address) as database:
        return restore_backup(database, file, replace=replace)


def names(address):
    with opened_database(address) as database:
        return stored_format(database) and [each.name for each in accounts.list_tenants(database)]


def test_data_are_replaced_only_when_asked(database_url, tmp_path):
    new_key(database_url, "early")
    copy = save(database_url, tmp_path / "copy")
    new_key(database_url, "late")
    with pytest.raises(ConflictError, match="--replace"):
        restore(database_url, copy)
    assert names(database_url) == ["early", "late"]
    restore(database_url, copy, replace=True)
    new_key(database_url, "next")
    assert names(database_url) == ["early", "next"]


def test_a_database_in_use_is_not_replaced_whatever_the_service_is_called(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("bundlewise.db.backup.WATCH_SECONDS", 60)
    monkeypatch.setenv("PGAPPNAME", "pricing")
    with service_in_a_thread(kind) as service:
        address, copy = service.database_url, save(service.database_url, tmp_path / "copy")
        new_key(address, "late")
        with pytest.raises(ConflictError, match="in use"):
            restore(address + "?application_name=operator" * (kind == "postgresql"), copy, replace=True)
        assert names(address) == ["late"]


def test_a_revoked_key_stays_revoked(database_url, tmp_path):
    leaked = new_key(database_url)
    with opened_database(database_url) as database:
        accounts.create_key(database, "shop", "admin")
        back_up(database, tmp_path / "copy")
        accounts.revoke_key(database, "shop", leaked)
        keys = accounts.list_keys(database, "shop")
    assert restore(database_url, tmp_path / "copy", replace=True)
    with opened_database(database_url) as database:
        assert accounts.list_keys(database, "shop") == keys
    assert [key.revoked_at is None for key in keys] == [False, True]


def test_tools_that_are_newer_than_the_server_restore(postgresql_url, tmp_path, replace_tool):
    new_key(postgresql_url, "early")
    copy = save(postgresql_url, tmp_path / "copy")
    new_key(postgresql_url, "late")
    replace_tool("pg_restore", """echo 'SET transaction_timeout = 0;'; exec $REAL "$@" """)
    restore(postgresql_url, copy, replace=True)
    assert names(postgresql_url) == ["early"]


def test_a_restore_that_the_server_refuses_changes_nothing(postgresql_url, tmp_path):
    new_key(postgresql_url, "early")
    copy = save(postgresql_url, tmp_path / "copy")
    new_key(postgresql_url, "late")
    execute(postgresql_url, "CREATE VIEW sellers AS SELECT name FROM tenants")
    with pytest.raises(BundlewiseError, match=r"nothing was changed.*sellers"):
        restore(postgresql_url, copy, replace=True)
    assert names(postgresql_url) == ["early", "late"]


def test_a_backup_that_is_killed_leaves_nothing(postgresql_url, tmp_path, replace_tool):
    new_key(postgresql_url)
    replace_tool("pg_dump", '$REAL "$@" && kill -KILL $PPID')
    assert run_command("backup", tmp_path / "copy", database_url=postgresql_url).returncode == -9
    eventually(lambda: not list(tmp_path.iterdir()))


def test_a_bad_backup_changes_nothing(database_url, kind, tmp_path):
    new_key(database_url, "early")
    whole = save(database_url, tmp_path / "copy").read_bytes()
    with migrated_database(database_url) as database:
        accounts.create_tenant(database, "late")
        with database.write() as connection:
            connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    cases = {
        "nothing was changed": whole[:-40] if kind == "postgresql" else whole[: len(whole) // 2],
        "not a backup of Bundlewise": b"name,price\n",
        "database of that kind": b"PGDMP" if kind == "sqlite" else b"SQLite format 3\0",
        "newer version": save(database_url, tmp_path / "newer").read_bytes(),
    }
    for words, content in cases.items():
        (tmp_path / "bad").write_bytes(content)
        with pytest.raises(BundlewiseError, match=words):
            restore(database_url, tmp_path / "bad", replace=True)
        assert names(database_url) == ["early", "late"]


def test_nothing_is_copied_from_where_there_is_no_database(database_url, tmp_path):
    with pytest.raises(NotFoundError, match="no database at"):
        save(database_url, tmp_path / "copy")
    assert (list(tmp_path.iterdir()), names(database_url)) == ([], None)


def test_a_damaged_sqlite_file_and_its_log_are_replaced(tmp_path):
    address, file = f"sqlite:///{tmp_path}/live.db", tmp_path / "live.db"
    new_key(address, "early")
    copy = save(address, tmp_path / "copy #1?")
    with migrated_database(address) as database:
        accounts.create_tenant(database, "late")
        log = (tmp_path / "live.db-wal").read_bytes()
    file.write_bytes(b"damaged" * 1000)
    file.chmod(0o640)
    (tmp_path / "live.db-wal").write_bytes(log)
    restore(address, copy, replace=True)
    assert (file.stat().st_mode & 0o777, names(address)) == (0o600, ["early"])
    file.write_bytes(b"damaged" * 1000)
    assert "Revoke again" in run_command("restore", copy, "--replace", database_url=address).stderr

    with closing(sqlite3.connect(tmp_path / "foreign")) as foreign:
        foreign.execute("CREATE TABLE notes (text)")
    with pytest.raises(InvalidError, match="not a backup of Bundlewise"):
        restore(address, tmp_path / "foreign", replace=True)


def test_a_pooler_in_transaction_mode_is_refused_and_unharmed(postgresql_url, tmp_path, needs):
    needs("pgbouncer")
    new_key(postgresql_url)
    with pgbouncer(postgresql_url, "session") as pooled:
        copy = save(pooled, tmp_path / "copy")
    with pgbouncer(postgresql_url) as pooled:
        with pytest.raises(ConflictError, match="direct address"):
            save(pooled, tmp_path / "other")
        assert names(pooled) == ["shop"]
    with (
        scratch_database("postgresql") as empty,
        pgbouncer(empty) as pooled,
        pytest.raises(ConflictError, match="direct address"),
    ):
        restore(pooled, copy)


def test_a_schema_of_its_own_is_restored_and_its_neighbours_are_left_alone(postgresql_url, tmp_path):
    address = f"{postgresql_url}{'&' if '?' in postgresql_url else '?'}options=-c%20search_path%3Dpricing"
    execute(postgresql_url, "CREATE SCHEMA pricing; CREATE TABLE notes AS SELECT 'old' AS text")
    new_key(address, "early")
    copy = save(f"{address}&pgbouncer=true", tmp_path / "copy")
    new_key(address, "late")
    execute(postgresql_url, "UPDATE notes SET text = 'new'")
    with pytest.raises(ConflictError, match="schema pricing"):
        restore(postgresql_url, copy)
    restore(address, copy, replace=True)
    assert (names(address), execute(postgresql_url, "SELECT text FROM notes")) == (["early"], [("new",)])

    execute(postgresql_url, "ALTER TABLE notes SET SCHEMA pricing")
    with pytest.raises(ConflictError, match=r"another application's tables .*: notes"):
        restore(address, save(address, tmp_path / "shared"), replace=True)


def test_data_move_out_of_a_database_in_another_encoding(postgresql_url, tmp_path, monkeypatch):
    with scratch_database("postgresql", options="ENCODING LATIN1 LOCALE 'C' TEMPLATE template0") as old:
        with monkeypatch.context() as patch:
            patch.setattr("bundlewise.db.migrate.refuse_other_encodings", lambda _: None)
            new_key(old, "Zürich")
        restore(postgresql_url, save(old, tmp_path / "copy"))
    assert names(postgresql_url) == ["Zürich"]
