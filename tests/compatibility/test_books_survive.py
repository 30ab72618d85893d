"""An upgrade turns purchases into orders. Every total stays as it was, to the minor unit."""

import gzip
import json
import signal
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
import sqlalchemy as sa

from bundlewise.calendar import stock_table
from bundlewise.db import tables
from bundlewise.db.database import Database
from bundlewise.db.migrate import formats, migrate, stored_format
from bundlewise.offers import offer_table
from bundlewise.orders import order_table
from bundlewise.orders.books import Books, Sale
from bundlewise.orders.entries import entries_of
from bundlewise.pricing.stock.bookings import ENTRY
from bundlewise.quotes import outcomes
from bundlewise.quotes.log import QuoteLog
from bundlewise.reports.report import report
from bundlewise.reports.schemas import ReportOptions
from tests.compatibility.stored import FOLDER, load
from tests.compatibility.test_stored import assert_holds

MONEY = ("revenue", "profit", "refunded", "tax", "discounts", "cancellations")
# It dies once all orders have been written, just before the column that they came from is dropped.
KILLED = """
import os, signal, sys
import sqlalchemy as sa
from bundlewise.db.database import Database
from bundlewise.db.migrate import migrate

@sa.event.listens_for(sa.Engine, "before_cursor_execute")
def die(connection, cursor, statement, *_):
    if "DROP COLUMN orders" in statement:
        os.kill(os.getpid(), signal.SIGKILL)

migrate(Database(sys.argv[1]))
"""


def offers_of(database):
    with database.read() as connection:
        return {offer.name: offer for offer in offer_table.of_tenant(connection, 1)}


def nights_in(entries):
    return entries[entries["units"] > 0][["time", "channel", "product", "stock", "units"]].tolist()


def assert_totals_stand(database, revision):
    answers = json.loads(gzip.decompress((FOLDER / f"{revision}.json.gz").read_bytes()))["answers"]
    for name, offer in offers_of(database).items():
        if then := answers[name].get("/report"):
            now = report(database, offer, ReportOptions()).model_dump(mode="json")
            assert {a: now[a] for a in MONEY if a in then} == {a: then[a] for a in MONEY if a in then}, name
            assert_holds(now["products"], then.get("products") or {}, (name,))


@pytest.mark.parametrize("revision", formats()[:-1])
def test_each_purchase_becomes_an_order_that_todays_rules_book_alike(database_url, revision):
    with closing(Database(database_url)) as database:
        load(revision, database)
        migrate(database)
        assert_totals_stand(database, revision)
        for offer in offers_of(database).values():
            quotes = [quote for batch in QuoteLog(database, offer.key).batches() for quote in batch]
            orders = [Books(order) for order in order_table.in_order(database, offer.key)]
            bought = {a.quote_id: a.outcome.profit for a in quotes if a.outcome.bits & outcomes.LEAD_BOUGHT}
            assert {each.order.quote_id: each.total.profit for each in orders if each.order.quote_id} == bought
            with database.read() as connection:
                sums = order_table.sums(connection, offer.key, [(0, 2**62)], "orders")
                rows = stock_table.closing_after(connection, offer.key, 0)
            assert Sale.total(a.sale for a in sums if not a.is_package) == Sale.total(books.total for books in orders)
            movements = [each for books in orders for each in books.movements()]
            managed = {row.id for row in rows if row.is_managed}
            assert {row.id for row in rows} == {use.id for quote in quotes for use in quote.stock} | managed
            stored = [page for page, _ in order_table.entries_since(database, offer.key, 0)]
            anew = [np.frombuffer(entries, ENTRY) for entries in map(entries_of, orders) if entries]
            assert sorted(a for each in stored for a in nights_in(each)) == sorted(
                a for each in anew for a in nights_in(each)
            )
            for row in rows:
                own = [(each.units, each.revenue) for each in movements if each.id == row.id]
                assert (row.booked, row.revenue) == (sum(a for a, _ in own), sum(b for _, b in own))


def test_the_money_of_purged_and_damaged_quotes_is_carried_over(database_url):
    with closing(Database(database_url)) as database:
        load("0009", database)
        with database.write() as connection:
            connection.execute(tables.quotes.delete().where(tables.quotes.c.quote_id.like("%1")))
            connection.execute(tables.quotes.update().where(tables.quotes.c.quote_id.like("%2")).values(products="{"))
        migrate(database)
        assert_totals_stand(database, "0009")


def test_an_upgrade_that_is_killed_changes_nothing_and_can_be_run_again(database_url):
    with closing(Database(database_url)) as database:
        load("0008", database)
        assert subprocess.run([sys.executable, "-c", KILLED, database_url], check=False).returncode == -signal.SIGKILL
        with database.read() as connection:
            assert (stored_format(database), sa.inspect(connection).has_table("ledger")) == ("0008", False)
        migrate(database)
        assert_totals_stand(database, "0008")
