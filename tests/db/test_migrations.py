from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from structlog.testing import capture_logs

from bundlewise.cli.shared import migrated_database
from bundlewise.db.database import Database
from bundlewise.db.migrate import FOLDER, formats, migrate
from bundlewise.db.tables import metadata, offers, quotes
from bundlewise.errors import ConflictError
from tests.compatibility import stored
from tests.support.databases import NO_SERVER, execute, postgres_server, scratch_database
from tests.support.processes import eventually, run_command
from tests.support.shop import ok, refused
from tests.support.threaded import service_in_a_thread


def test_the_migrations_match_the_tables(database_url):
    with migrated_database(database_url) as database, database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
    assert formats() == [script.revision for script in ScriptDirectory(str(FOLDER)).walk_revisions()][::-1]


def test_the_tenant_leads_every_key():
    tables = [table for name, table in metadata.tables.items() if name != "test_clock"]  # all tenants share it
    keys = [key for table in tables for key in (table.primary_key, *table.foreign_key_constraints)]
    assert {next(iter(key.columns)).name for key in keys} == {"tenant_id"}


def migrate_together(address):
    def start(_):
        with closing(Database(address)) as database:
            return migrate(database)

    with ThreadPoolExecutor(4) as pool:
        return sorted(pool.map(start, range(4)))


def test_replicas_that_start_together_migrate_once(database_url):
    assert migrate_together(database_url) == [False, False, False, True]


@pytest.mark.parametrize("level", ["repeatable read", "serializable"])
def test_they_do_so_under_any_default_isolation(postgresql_url, level):
    name = sa.make_url(postgresql_url).database
    execute(postgresql_url, f"ALTER DATABASE {name} SET default_transaction_isolation = '{level}'")
    assert migrate_together(postgresql_url) == [False, False, False, True]


def test_a_database_from_a_newer_version_is_refused(database_url):
    with migrated_database(database_url) as database, database.write() as connection:
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    result = run_command("serve", "--port=0", database_url=database_url)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "newer version" in result.stderr


def test_a_replica_stops_serving_once_a_newer_version_has_migrated(kind):
    with service_in_a_thread(kind) as service, closing(http := (shop := service.new_shop()).http):
        shop.put()
        shop.quote(quote_id="a")
        with service.database.write() as connection:
            connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
        refused(http.get("/health/ready"), 503, "newer version")
        eventually(lambda: http.post("/quote", json={}).status_code == 503)
        for path in ("/quote", "/quote/batch", "/prices", "/preview", "/feedback"):
            refused(http.post(path, json={}), 503, "newer version")
        for path in ("/quotes/a", "/offers", "/key", "/dashboard"):
            refused(http.get(path), 503, "newer version")
        ok(http.get("/health/live"))
        assert "bundlewise_ready 0.0" in http.get("/metrics").text


def test_a_migration_says_what_blocks_it_and_then_keeps_earlier_releases_from_being_ready(postgresql_url, monkeypatch):
    monkeypatch.setattr("bundlewise.db.database.LOCK_WAIT_SECONDS", 0.1)
    their_look_at_the_keys = "SELECT rate_limit FROM tenants"
    with closing(Database(postgresql_url)) as database, capture_logs() as logged, ThreadPoolExecutor(1) as pool:
        stored.load("0007", database)
        with psycopg.connect(postgresql_url, application_name="reports") as reader:
            reader.execute(their_look_at_the_keys)
            migrating = pool.submit(migrate, database)
            (line,) = eventually(lambda: logged)
            assert line["event"] == "migration_blocked"
            assert [each["application"] for each in line["by"]] == ["reports"]
        assert migrating.result()
    with pytest.raises(psycopg.errors.UndefinedColumn):
        execute(postgresql_url, their_look_at_the_keys)


def test_the_upgrade_clears_the_statistics_on_customers_and_stops_the_last_releases_quotes(postgresql_url):
    sampled = "SELECT attname FROM pg_stats WHERE tablename = 'quotes' AND attname IN ('customer', 'covariates')"
    with closing(Database(postgresql_url)) as database:
        stored.load("0008", database)
        execute(postgresql_url, "ANALYZE quotes")
        assert len(execute(postgresql_url, sampled)) == 2
        migrate(database)
    execute(postgresql_url, "ANALYZE quotes")
    assert execute(postgresql_url, sampled) == []
    with pytest.raises(psycopg.errors.UndefinedColumn):
        execute(postgresql_url, "SELECT fingerprint FROM quotes")


def test_an_offer_sells_out_if_a_fair_share_of_its_quotes_had_stock(database_url):
    """All quotes of `rooms` had stock. A stray one of `flights` did too, and it no longer has its seat."""
    with closing(Database(database_url)) as database:
        stored.load("0008", database)
        with database.write() as connection:
            stock = connection.scalar(sa.select(sa.func.max(quotes.c.stock)))
            connection.execute(quotes.update().filter_by(quote_id="q1").values(stock=stock))
            definition = connection.scalar(sa.select(offers.c.definition).filter_by(name="flights"))
            definition["ancillaries"].pop()
            connection.execute(offers.update().filter_by(name="flights").values(definition=definition, stock_days=1))
        migrate(database)
        with database.read() as connection:
            found = connection.execute(sa.select(*offers.c["name", "definition", "removed"])).all()
    assert [name for name, definition, _ in found if definition["sells_out"]] == ["rooms"]
    assert {name: removed for name, _, removed in found if removed} == {"flights": ["products.seat"]}


@pytest.mark.parametrize("were_folded_in", [True, False])
def test_the_upgrade_finishes_a_purge_that_had_only_the_deleting_left(database_url, were_folded_in):
    count = sa.select(sa.func.count()).select_from(quotes).join(offers).where(offers.c.name == "flights")
    with closing(Database(database_url)) as database:
        stored.load("0008", database)
        with database.write() as connection:
            of_flights = "offer_id = (SELECT offer_id FROM offers WHERE name = 'flights')"
            read_until = connection.scalar(sa.text(f"SELECT read_until FROM learning WHERE {of_flights}"))
            connection.execute(sa.text(f"UPDATE offers SET purged_before = {read_until} WHERE {of_flights}"))
            if were_folded_in:
                connection.execute(sa.text(f"DELETE FROM chunks WHERE {of_flights}"))
            before, unread = connection.scalar(count), connection.scalar(count.where(quotes.c.created_at >= read_until))
        migrate(database)
        with database.read() as connection:
            assert unread < before
            assert connection.scalar(count) == (unread if were_folded_in else before)


def test_a_database_that_is_too_old_is_named(database_url, kind, monkeypatch):
    monkeypatch.setattr("sqlite3.sqlite_version", "3.34.1")
    monkeypatch.setattr("bundlewise.db.migrate.OLDEST_POSTGRESQL", "99")
    words = r"SQLite 3\.34\.1.*3\.35 or later" if kind == "sqlite" else r"PostgreSQL \d+.*99 or later"
    with pytest.raises(ConflictError, match=words), migrated_database(database_url):
        pass


def test_commits_wait_for_the_disk(database_url):
    with migrated_database(database_url) as database, closing(database.own_connection()) as connection:
        setting, durable = ("PRAGMA synchronous", 2) if database.is_sqlite else ("SHOW synchronous_commit", "on")
        assert connection.execute(setting).fetchone() == (durable,)


@pytest.mark.parametrize(("default", "used"), [("off", "on"), ("remote_apply", "remote_apply")])
def test_they_do_so_whatever_the_servers_default(postgresql_url, shop_on, default, used):
    execute(postgresql_url, f"ALTER DATABASE {sa.make_url(postgresql_url).database} SET synchronous_commit = {default}")
    with shop_on(postgresql_url) as shop:
        execute(
            postgresql_url,
            """
            CREATE TABLE commits (what text, setting text);
            CREATE FUNCTION note_commit() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                INSERT INTO commits VALUES (TG_OP || ' ' || TG_TABLE_NAME, current_setting('synchronous_commit'));
                RETURN NULL;
            END $$;
            CREATE CONSTRAINT TRIGGER at_commit AFTER INSERT OR UPDATE ON quotes INITIALLY DEFERRED
                FOR EACH ROW EXECUTE FUNCTION note_commit();
            CREATE CONSTRAINT TRIGGER at_commit AFTER UPDATE ON offers INITIALLY DEFERRED
                FOR EACH ROW EXECUTE FUNCTION note_commit()
            """,
        )
        shop.report_on(shop.quote(), void=True)
        shop.patch(paused=True)
    commits = set(execute(postgresql_url, "SELECT * FROM commits"))
    assert commits == {("INSERT quotes", used), ("UPDATE quotes", used), ("UPDATE offers", used)}


def test_sqlite_asks_macos_to_empty_the_drives_cache(tmp_path):
    with migrated_database(f"sqlite:///{tmp_path}/mac.db") as database, closing(database.own_connection()) as own:
        assert own.execute("PRAGMA fullfsync").fetchone() == (1,)


@pytest.mark.parametrize("revision", ["3f2a9c1be771", "0001", "0002", None])
def test_another_applications_database_is_called_that(database_url, revision):
    with closing(Database(database_url)) as database:
        with database.write() as connection:
            connection.execute(sa.text("CREATE TABLE alembic_version (version_num TEXT)"))
            if revision:
                connection.execute(sa.text(f"INSERT INTO alembic_version VALUES ('{revision}')"))
        with pytest.raises(ConflictError, match="another application"):
            migrate(database)


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_other_encodings_are_refused_at_the_start(encoding):
    if not postgres_server():
        pytest.skip(NO_SERVER)
    with scratch_database("postgresql", options=f"ENCODING {encoding} LOCALE 'C' TEMPLATE template0") as address:
        with pytest.raises(ConflictError, match=f"{encoding}.*--encoding=UTF8"), migrated_database(address):
            pass
        assert execute(address, "SELECT to_regclass('tenants')") == [(None,)]
