"""Locks, leases and connections whose holder vanishes or stalls."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

import psycopg
import pytest
import sqlalchemy as sa

from bundlewise import accounts
from bundlewise.cli.shared import migrated_database
from bundlewise.db import batcher, database, migrate, postgresql, tables
from bundlewise.db.bulk import DirectWriter
from bundlewise.db.database import Database
from bundlewise.db.failures import DatabaseAwayError
from bundlewise.db.tables import of_offer
from bundlewise.db.upkeep import end_stalled_transactions
from bundlewise.errors import UnavailableError
from bundlewise.learning import lease, steps
from bundlewise.offers import editing
from bundlewise.quotes import quote_table
from bundlewise.quotes.codecs import encode_quote
from bundlewise.quotes.outcomes import Outcome
from bundlewise.reports.lookup import find_quote
from bundlewise.worker import Worker
from tests.support.databases import execute, pgbouncer
from tests.support.processes import eventually
from tests.support.relay import STORING_READINGS, Fault, before_commit, before_sync, relay_to
from tests.support.shop import ok, refused


@contextmanager
def vanishing(address, place, action):
    """Runs `action` on a database of its own until its connection falls silent. The server hears of no end."""

    def run():
        with suppress(UnavailableError):
            action(doomed)

    with relay_to(address) as relay, closing(Database(relay.address)) as doomed:
        struck = relay.arm(Fault("silence", place))
        threading.Thread(target=run, daemon=True).start()
        assert struck.wait(60)
        yield


@contextmanager
def working(address):
    stop = threading.Event()
    with closing(Database(address)) as own, ThreadPoolExecutor(1) as pool:
        run = pool.submit(Worker(own).run, stop.is_set)
        try:
            yield
        finally:
            stop.set()
        run.result()


def learn(own):
    steps.step(own, editing.get_offer(own, 1, "flights").key)


@pytest.mark.parametrize("place", [before_commit, before_sync])
def test_another_worker_takes_over_from_one_that_vanishes(route_to_postgresql, shop_on, place, monkeypatch):
    direct, address = route_to_postgresql
    monkeypatch.setattr(database, "STALLED_SECONDS", 1)
    monkeypatch.setattr(lease, "LEASE_SECONDS", 1)
    # Like a killed worker, the one that vanishes neither renews its lease nor gives up its connection.
    monkeypatch.setattr(postgresql, "SILENCE_SECONDS", 600)
    monkeypatch.setattr(lease.Lease, "_keep_alive", lambda _: None)
    with shop_on(address) as shop:
        messages = shop.decide(shop.quotes(20))
        shop.send(messages)
        with vanishing(address, place(STORING_READINGS), learn):
            if place is before_commit:  # the server sees to this by itself
                eventually(lambda: execute(direct, "SELECT 1 FROM learning FOR UPDATE SKIP LOCKED"))
            with working(address):
                eventually(lambda: shop.status()["learned"] == 20)
            shop.send(messages)
            assert shop.report()["quotes"] == 20


@pytest.mark.parametrize(
    ("place", "marker"), [(before_commit, b"SET outcome = v"), (before_sync, b"INSERT INTO quotes")]
)
def test_a_retry_gets_through_after_a_replica_vanishes(postgresql_url, shop_on, place, marker, monkeypatch):
    monkeypatch.setattr(database, "STALLED_SECONDS", 0.5)
    monkeypatch.setattr(postgresql, "SILENCE_SECONDS", 600)
    monkeypatch.setattr(batcher, "LOCK_WAIT_SECONDS", 60)

    def write(doomed):
        writer = DirectWriter(doomed)
        row = find_quote(doomed, 1, "old")._replace(quote_id="new", fingerprint=0)
        writer.write(lambda: quote_table.set_outcomes(writer, {(1, "old"): Outcome()}))
        writer.write(lambda: quote_table.insert(writer, [encode_quote(row)]), needs_transaction=False)

    with shop_on(postgresql_url) as shop:
        old = shop.quote(quote_id="old")
        with vanishing(postgresql_url, place(marker), write), working(postgresql_url):
            assert shop.report_on(old, void=True)["void"]
            assert shop.quote(quote_id="new")["source"] == "learner"


def test_another_programs_transaction_is_not_ended_even_under_our_name(postgresql_url, monkeypatch):
    monkeypatch.setattr(database, "STALLED_SECONDS", 0)
    with (
        closing(Database(postgresql_url)) as ours,
        psycopg.connect(postgresql_url, application_name="bundlewise") as theirs,
    ):
        theirs.execute("SELECT pg_advisory_xact_lock_shared(1)")
        end_stalled_transactions(ours)
        assert theirs.execute("SELECT 'alive'").fetchone() == ("alive",)


def test_a_slow_statement_finishes_where_a_pooler_names_each_session_differently(postgresql_url, monkeypatch):
    monkeypatch.setattr(postgresql, "SILENCE_SECONDS", 0.3)
    with closing(Database(postgresql_url)) as renamed, renamed.read() as connection:
        connection.exec_driver_sql("SET application_name = 'bundlewise - 127.0.0.1:50123'")
        assert connection.scalar(sa.text("SELECT 'slow' FROM pg_sleep(0.8)")) == "slow"


def test_only_the_requests_for_held_rows_are_refused(route_to_postgresql, shop_on, monkeypatch):
    direct, address = route_to_postgresql
    with shop_on(address) as shop, ThreadPoolExecutor(8) as pool, psycopg.connect(direct) as holder:
        free = [shop.quote() for _ in range(6)]
        held = shop.quote(quote_id="held")
        holder.execute("UPDATE quotes SET outcome = 0 WHERE quote_id = 'held'")
        holder.execute("UPDATE learning SET stale = stale")

        with monkeypatch.context() as patch:
            for module in (batcher, database):
                patch.setattr(module, "LOCK_WAIT_SECONDS", 0.05)
            refused(shop.http.post("/feedback", json={"quote_id": "held", "void": True}), 503, "holds")
            refused(shop.http.post("/quote", json={"quote_id": "held"}), 503, "holds")
            refused(shop.http.post("/offers/flights/refit"), 503, "holds")

        monkeypatch.setattr(batcher, "LOCK_WAIT_SECONDS", 600)
        report, retry = pool.submit(shop.report_on, held, void=True), pool.submit(shop.quote, quote_id="held")
        assert all(each["void"] for each in pool.map(lambda each: shop.report_on(each, void=True), free))
        assert shop.quote()["prices"]
        ok(shop.http.get("/health/ready"))
        assert (report.done(), retry.done()) == (False, False)
        holder.rollback()
        assert (report.result()["void"], retry.result()) == (True, held)


def test_a_silent_connection_is_given_up_and_a_slow_statement_is_not(route_to_postgresql, monkeypatch):
    _, address = route_to_postgresql
    monkeypatch.setattr(postgresql, "SILENCE_SECONDS", 0.3)
    with relay_to(address) as relay, closing(Database(relay.address)) as relayed:

        def ask(query):
            with relayed.read() as connection:
                return connection.scalar(sa.text(query))

        assert ask("SELECT 'slow' FROM pg_sleep(0.8)") == "slow"
        relay.arm(Fault("silence", lambda piece, for_server: None if for_server else len(piece) // 2))
        with pytest.raises(DatabaseAwayError) as caught:
            ask("SELECT 'lost'")
        assert "silent" in caught.value.cause
        assert ask("SELECT 'again'") == "again"


@pytest.mark.parametrize("setting", ["CONNECTION LIMIT 1", "SET track_activities = off"])
def test_a_slow_statement_finishes_where_the_server_cannot_say_that_it_runs(postgresql_url, setting, monkeypatch):
    monkeypatch.setattr(postgresql, "SILENCE_SECONDS", 0.3)
    url = sa.make_url(postgresql_url)
    execute(postgresql_url, f"CREATE ROLE {url.database} LOGIN PASSWORD 'test'; ALTER ROLE {url.database} {setting}")
    address = url.set(username=url.database, password="test").render_as_string(hide_password=False)
    try:
        with closing(Database(address)) as limited, limited.read() as connection:
            assert connection.scalar(sa.text("SELECT 'slow' FROM pg_sleep(1)")) == "slow"
    finally:
        execute(postgresql_url, f"DROP ROLE {url.database}")


def test_slow_statements_finish_when_they_fill_a_pooler_or_wait_in_it(postgresql_url, needs, monkeypatch):
    def ask(_):
        with pooled.read() as connection:
            return connection.scalar(sa.text("SELECT 'slow' FROM pg_sleep(1.2)"))

    needs("pgbouncer")
    monkeypatch.setattr(postgresql, "SILENCE_SECONDS", 0.4)
    with pgbouncer(postgresql_url) as address, closing(Database(address)) as pooled, ThreadPoolExecutor(5) as pool:
        assert list(pool.map(ask, range(5))) == ["slow"] * 5  # it has four connections to the server


@pytest.mark.parametrize("place", [before_commit(b"CREATE TABLE"), before_sync(b"pg_advisory_xact_lock")])
def test_a_migration_that_vanishes_does_not_hold_up_the_next(postgresql_url, place, monkeypatch):
    monkeypatch.setattr(database, "STALLED_SECONDS", 1)
    monkeypatch.setattr(database, "LOCK_WAIT_SECONDS", 0.1)
    with vanishing(postgresql_url, place, migrate.migrate), closing(Database(postgresql_url)) as next_one:
        assert migrate.migrate(next_one)


def test_a_lease_from_before_the_clock_went_back_is_free(service, shop):
    key = service.offer_key(shop)
    with service.database.write() as connection:
        in_an_hour = service.database.clock() + 3600 * 10**6
        connection.execute(
            tables.learning.update().where(of_offer(tables.learning, key)).values(lease_until=in_an_hour)
        )
    with lease.Lease.take(service.database, key):
        assert lease.Lease.take(service.database, key) is None


def test_a_suspended_writer_of_sqlite_gives_errors_and_no_endless_wait(tmp_path, monkeypatch):
    with migrated_database(f"sqlite:///{tmp_path}/held.db") as held:
        with monkeypatch.context() as patch, database.WriteLock(str(tmp_path / "held.db")):
            patch.setattr(database, "LONGEST_WAIT_SECONDS", 0.05)
            failures = []
            for _ in range(3):
                with pytest.raises(DatabaseAwayError) as caught:
                    accounts.create_tenant(held, "late")
                failures.append(caught.value)
        assert all("write lock" in each.cause for each in failures)
        # Those who gave up do not keep the lock when it comes to them, even while their errors are kept.
        accounts.create_tenant(held, "in time")
        assert [each.name for each in accounts.list_tenants(held)] == ["in time"]
