"""Which errors of a database are worth another try, and what readiness says meanwhile."""

import sqlite3
from contextlib import closing
from pathlib import Path

import psycopg
import pytest
from sqlalchemy.exc import DBAPIError

from bundlewise.cli.shared import migrated_database
from bundlewise.db import batcher
from bundlewise.db.bulk import DirectWriter, MissingParentError
from bundlewise.db.failures import ContendedError, DatabaseAwayError
from tests.support.databases import execute, read_only
from tests.support.processes import eventually
from tests.support.shop import OFFER, ok, refused
from tests.support.threaded import service_in_a_thread

STATES = {
    ContendedError: "40001 40P01 55P03",
    DatabaseAwayError: "08006 08P01 25006 25P03 28P01 3D000 40003 53100 53200 53300 55006 57014 57P01 57P03 58030",
    None: "0A000 22003 22P05 23502 23505 25P02 42501 42601 42703 42P01 54000 54001 55000 P0001 XX000 XX001",
}


def raised_by_both_writers(database, statement):
    """The types of error that it gives through the pool, and on a storefront's own connection."""
    with pytest.raises((DatabaseAwayError, DBAPIError)) as pooled, database.write() as connection:
        connection.exec_driver_sql(statement)
    errors = (DatabaseAwayError, MissingParentError, psycopg.Error, sqlite3.Error)
    with closing(DirectWriter(database)) as writer, pytest.raises(errors) as direct:
        writer.write(lambda: writer.exec_driver_sql(statement))
    return {each.type if each.type.__module__.startswith("bundlewise") else None for each in (pooled, direct)}


def test_postgresql_errors_are_sorted_by_sqlstate(postgresql_url):
    with migrated_database(postgresql_url) as database:
        for expected, states in STATES.items():
            for state in states.split():
                statement = f"DO $$ BEGIN RAISE SQLSTATE '{state}'; END $$"
                assert raised_by_both_writers(database, statement) == {expected}, state
        assert raised_by_both_writers(database, "SELECT pg_terminate_backend(pg_backend_pid())") == {DatabaseAwayError}


def test_sqlite_errors_are_sorted_by_their_codes(tmp_path):
    with migrated_database(f"sqlite:///{tmp_path}/errors.db") as database:
        for fault in ("SELECT * FROM missing", "SELEC", "INSERT INTO tenants (name) VALUES ('no secret')"):
            assert raised_by_both_writers(database, fault) == {None}, fault
        grow = "INSERT INTO tenants (name, secret, created_at) VALUES ('big', zeroblob(100000), 0)"
        for pragma in ("query_only = ON", "max_page_count = 1"):
            with database.read() as connection:
                connection.exec_driver_sql(f"PRAGMA {pragma}")
            with closing(DirectWriter(database)) as writer, pytest.raises(DatabaseAwayError):
                writer.write(lambda writer=writer: writer.exec_driver_sql(grow))


def test_a_read_only_spell_gives_503s_and_then_ends(route_to_postgresql, shop_on, monkeypatch):
    direct, address = route_to_postgresql
    monkeypatch.setattr(batcher, "UNREADY_AFTER_FAILURE_SECONDS", 0)
    with shop_on(address) as shop:
        shop.quote(quote_id="a")
        writes = [
            lambda: shop.http.get("/health/ready"),
            lambda: shop.http.post("/quote", json={}),
            lambda: shop.http.post("/feedback", json={"quote_id": "a", "void": True}),
            lambda: shop.http.put("/offers/flights", json=OFFER),
        ]
        with read_only(direct):
            for write in writes * 3:
                refused(write(), 503, "database")
            eventually(lambda: shop.http.get("/quotes/a").is_success)
            assert "bundlewise_ready 0.0" in shop.http.get("/metrics").text
            # A replica that starts now has nothing to write, so it starts.
            with migrated_database(address):
                pass
        for write in writes:
            eventually(lambda write=write: write().is_success)
        eventually(lambda: "bundlewise_ready 1.0" in shop.http.get("/metrics").text)


def test_a_fault_is_a_500_and_fails_readiness(postgresql_url, shop_on, monkeypatch):
    monkeypatch.setattr(batcher, "UNREADY_AFTER_FAILURE_SECONDS", 0)
    with shop_on(postgresql_url) as shop:
        execute(postgresql_url, "ALTER TABLE quotes RENAME TO elsewhere")
        refused(shop.http.post("/quote", json={}), 500)
        refused(shop.http.get("/health/ready"), 503, "database")
        execute(postgresql_url, "ALTER TABLE elsewhere RENAME TO quotes")
        ok(shop.http.get("/health/ready"))


def test_readiness_fails_while_only_real_writes_do(postgresql_url, shop_on, monkeypatch):
    monkeypatch.setattr(batcher, "UNREADY_AFTER_FAILURE_SECONDS", 600)
    with shop_on(postgresql_url) as shop:
        execute(
            postgresql_url,
            "CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE disk_full; END $$;"
            "CREATE TRIGGER no_room BEFORE INSERT ON quotes FOR EACH ROW EXECUTE FUNCTION no_room()",
        )
        refused(shop.http.post("/quote", json={}), 503, "database")
        refused(shop.http.get("/health/ready"), 503, "Writes")
        execute(postgresql_url, "DROP TRIGGER no_room ON quotes")
        shop.quote()
        ok(shop.http.get("/health/ready"))


def test_readiness_fails_once_the_sqlite_file_is_gone():
    with service_in_a_thread("sqlite") as service, closing((shop := service.new_shop()).http):
        ok(shop.http.get("/health/ready"))
        Path(service.database.url.database).unlink()
        refused(shop.http.get("/health/ready"), 503, "database")


@pytest.mark.parametrize("path", ["/health/live", "/health/ready"])
def test_health_routes_answer_head(sqlite_shop, path):
    answer = sqlite_shop.http.head(path)
    assert (answer.status_code, answer.content) == (200, b"")
    assert answer.headers["content-length"] == sqlite_shop.http.get(path).headers["content-length"]
