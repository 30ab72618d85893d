"""Services with an airline offer that has learned, and stores filled with copies of real quotes."""

from contextlib import contextmanager
from types import SimpleNamespace

import sqlalchemy as sa

from bundlewise.cli.shared import migrated_database
from bundlewise.client import Client
from bundlewise.schemas.base import SECOND
from bundlewise.service import offers, tenants
from bundlewise.simulator.crowd import draw_crowd
from bundlewise.simulator.market import load_market
from bundlewise.simulator.storefront import Storefront, create_offer
from bundlewise.store import learning, models
from bundlewise.store.database import now
from bundlewise.store.tables import quotes
from tests.support.databases import scratch_database
from tests.support.processes import Process, http_client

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
        Client(server.url, key := tenants.create_tenant(database, "shop"), timeout=60) as client,
    ):
        create_offer(client, AIRLINE, **offer_settings)
        shop = SimpleNamespace(
            address=address, database=database, server=server, url=server.url, key=key, client=client
        )
        shop.http, shop.offer = http_client(server.url, key), offers.get_offer(database, 1, "airline").key
        play(shop, PLAYED, seed=0, round_size=500, refits=True)
        yield shop


def play(shop, customers, seed, *, round_size=1000, refits=False):
    crowd = draw_crowd(AIRLINE, customers, seed)
    Storefront(shop.client, "airline", crowd, seed, run=f"s{seed}", refits=refits).play(round_size=round_size)


def copy_quotes(shop, count, *, read, seconds_apart):
    """Fills the past with copies of the played quotes, outcomes included, evenly spaced in time."""
    spacing = round(seconds_apart * SECOND)
    first = now() - 86_400 * SECOND - count * spacing
    number = sa.cast(sa.func.substr(quotes.c.quote_id, 4), sa.Integer)
    for start in range(0, count, PLAYED):
        time = first + (start + number) * spacing
        changes = {
            "quote_id": sa.func.printf("%013x%011x", time, number),
            "created_at": time,
            "expires_at": time + 1800 * SECOND,
        }
        changes |= {} if read else {"is_read": sa.false(), "reading": sa.literal(0)}
        originals = sa.select(*(changes.get(column.name, column) for column in quotes.c)).order_by(number)
        played = originals.where(quotes.c.tenant_id == 1, quotes.c.quote_id.between("s0.", "s0/"))
        with shop.database.write() as connection:
            connection.execute(quotes.insert().from_select(quotes.c.keys(), played))


def add_tenants(shop, count):
    """Each has the airline offer and a copy of the learned model. Returns their keys."""
    with shop.database.read() as connection:
        model, state = models.latest(connection, shop.offer), learning.state(connection, shop.offer)
    keys = [tenants.create_tenant(shop.database, f"shop-{number}") for number in range(count)]
    for tenant in tenants.list_tenants(shop.database)[1:]:
        key = offers.put_offer(shop.database, tenant.tenant_id, "airline", AIRLINE.offer).offer.key
        with shop.database.write() as connection:
            models.publish(connection, key, model)
            learning.save(connection, key, state)
    shop.http.get("/health/ready")
    return keys
