"""Services with an airline offer that has learned, and stores filled with copies of real quotes."""

import time
from contextlib import contextmanager
from types import SimpleNamespace

import sqlalchemy as sa

from bundlewise import accounts
from bundlewise.cli.shared import migrated_database
from bundlewise.client import Client
from bundlewise.db import tables
from bundlewise.db.database import real_time
from bundlewise.db.tables import quotes
from bundlewise.learning import state_table
from bundlewise.models import model_table
from bundlewise.offers import editing
from bundlewise.quotes.log import usage_of
from bundlewise.simulator.crowd import draw_crowd
from bundlewise.simulator.market import load_market
from bundlewise.simulator.storefront import Storefront, create_offer
from bundlewise.times import SECOND
from loadtest.measuring import peak_megabytes, seconds
from tests.support.databases import scratch_database
from tests.support.processes import Process, eventually, http_client

AIRLINE = load_market("airline")
PLAYED = 5000


def quote_bodies(count):
    people = draw_crowd(AIRLINE, count, seed=1).covariates
    rounded = ({k: round(v) if type(v) is float else v for k, v in person.items()} for person in people)
    return [{"offer": "airline", "customer": f"visitor-{i}", "covariates": each} for i, each in enumerate(rounded)]


@contextmanager
def airline_service(kind, **offer_settings):
    """One serving process and no worker."""
    with (
        scratch_database(kind) as address,
        migrated_database(address) as database,
        Process(address, "serve", "--no-worker") as server,
        Client(server.url, key := accounts.create_tenant(database, "shop"), timeout=60) as client,
    ):
        create_offer(client, AIRLINE, **offer_settings)
        shop = SimpleNamespace(
            address=address, database=database, server=server, url=server.url, key=key, client=client
        )
        shop.http, shop.offer = http_client(server.url, key), editing.get_offer(database, 1, "airline").key
        play(shop, PLAYED, seed=0, round_size=500, refits=True)
        yield shop


def play(shop, customers, seed, *, round_size=1000, refits=False):
    crowd = draw_crowd(AIRLINE, customers, seed)
    Storefront(shop.client, "airline", crowd, seed, run=f"s{seed}", refits=refits).play(round_size=round_size)


def copy_quotes(shop, count, *, seconds_apart):
    """Fills the past of a SQLite store with unread copies of the played quotes and their outcomes, evenly spaced."""
    spacing = round(seconds_apart * SECOND)
    first = real_time() - 86_400 * SECOND - count * spacing
    number = sa.cast(sa.func.substr(quotes.c.quote_id, 4), sa.Integer)
    for start in range(0, count, PLAYED):
        made = first + (start + number) * spacing
        changes = {
            "quote_id": sa.func.printf("%013x%011x", made, number),
            "created_at": made,
            "expires_at": made + 1800 * SECOND,
        }
        originals = sa.select(*(changes.get(column.name, column) for column in quotes.c)).order_by(number)
        played = originals.where(quotes.c.tenant_id == 1, quotes.c.quote_id.between("s0.", "s0/"))
        with shop.database.write() as connection:
            connection.execute(quotes.insert().from_select(quotes.c.keys(), played))
    forget_learning(shop)


def forget_learning(shop):
    """Makes a backlog of all its quotes."""
    start = {"progress": {}, "read_until": 0, "quotes_read": 0, "answered_read": 0, "learned": 0}
    with shop.database.write() as connection:
        for table in (tables.chunks, tables.tallies, tables.models, tables.checkpoints, tables.log_writes):
            connection.execute(table.delete())
        connection.execute(tables.learning.update().values(start))


def learned(shop):
    """From the database, since asking for the status would add to the load."""
    with shop.database.read() as connection:
        return state_table.state(connection, shop.offer).learned


def catch_up(shop, count):
    """Has a worker learn until the model rests on so many quotes. Returns the seconds, and its peak memory."""

    def is_done():
        time.sleep(0.1)
        return learned(shop) >= count

    with Process(shop.address, "worker") as worker:
        return seconds(lambda: eventually(is_done, 3600)), peak_megabytes(worker.popen.pid)


def add_tenants(shop, count):
    """Each has the airline offer and a copy of the learned model. Returns their keys."""
    with shop.database.read() as connection:
        model, state = model_table.latest(connection, shop.offer), state_table.state(connection, shop.offer)
    keys = [accounts.create_tenant(shop.database, f"shop-{number}") for number in range(count)]
    for tenant in accounts.list_tenants(shop.database)[1:]:
        key = editing.put_offer(
            shop.database, tenant.tenant_id, "airline", AIRLINE.offer.as_stored(), editing.NO_ONE, usage_of
        ).offer.key
        with shop.database.write() as connection:
            model_table.publish(connection, key, model)
            state_table.save(connection, key, state)
    shop.http.get("/health/ready")
    return keys


def stored_bytes(shop):
    """In all tables and indexes."""
    sizes = " + ".join(f"pg_total_relation_size('{name}')" for name in tables.metadata.tables)
    in_sqlite = "page_count * page_size FROM pragma_page_count, pragma_page_size"
    with shop.database.read() as connection:
        return connection.exec_driver_sql(f"SELECT {in_sqlite if shop.database.is_sqlite else sizes}").scalar()
