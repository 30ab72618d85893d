"""What formats 0001 to 0005 did not store is worked out, and requests that they stored are still recognised."""

import gzip
import json
from contextlib import closing, nullcontext
from importlib import import_module

import pytest
import sqlalchemy as sa

from bundlewise.db import tables
from bundlewise.db.database import Database
from bundlewise.db.migrate import migrate
from bundlewise.deciding.situation import short_hash
from bundlewise.quotes.codecs import decode_offered
from tests.compatibility.stored import FOLDER, load
from tests.support.arrays import spec
from tests.support.shop import OFFER, Shop, ok, refused
from tests.support.threaded import service_in_a_thread

UPGRADE = import_module("migrations.versions.0010_calendar_orders_and_rates")
# The offer was created with a fare of 150, which is its anchor, and later edited.
ANCHORS = {"": 15_000, "bag": 3000}
EDITED = UPGRADE.usual_lines(spec(focal=OFFER["focal"] | {"list_price": 200}, ancillaries=[]).definition.as_stored())


def recovered(fare, shown, *, source="learner", quantity=1, page=None):
    """`fare` is as it was stored: the reference price, the bounds and the cost.."""
    conditions = json.dumps([0.0, {"fare": quantity}, []])
    offered = UPGRADE.Offered(json.dumps({"fare": fare}), conditions, {"fare": shown}, page and json.dumps(page))
    is_exact = UPGRADE.recover_list_prices(offered, source, EDITED, ANCHORS)
    return decode_offered(prices={"fare": shown}, **offered.columns())[0], is_exact


@pytest.mark.parametrize(
    ("fare", "shown", "more", "list_price", "is_stated"),
    [
        ([15_000, 6000, 32_000, 0], 17_000, {}, 20_000, False),
        ([45_000, 18_000, 96_000, 0], 51_000, {"quantity": 3}, 60_000, False),
        ([18_000, 5400, 28_800, 0], 17_000, {}, 18_000, True),
        ([15_000, 4500, 24_000, 0], 17_000, {}, 15_000, True),
        ([15_000, 10_000, 16_000, 0], 15_500, {}, 15_000, True),
        ([15_000, 10_000, 25_000, 0], 17_000, {}, 20_000, False),
        ([15_000, 6000, 32_000, 0], 19_000, {"source": "holdout"}, 19_000, False),
        ([15_000, 21_000, 32_000, 0], 21_000, {"source": "holdout"}, 20_000, False),
    ],
    ids=[
        "left to the offer",
        "left to the offer, for a party",
        "stated",
        "stated as the anchor, which scaled the bounds",
        "stated as the anchor, with bounds that the offer's does not fit",
        "only the bounds were stated",
        "sold at list, by a process that had not heard of the edit",
        "sold at list, but held up by a bound",
    ],
)
def test_a_list_price_is_recovered(fare, shown, more, list_price, is_stated):
    line = recovered(fare, shown, **more)[0].focal
    assert (line.list_price, line.is_stated, line.reference) == (list_price, is_stated, fare[0])


@pytest.mark.parametrize(
    ("typical", "bounds", "is_exact"),
    [
        ([10_000, 3000, 16_000, 0], [(3000, 16_000), (9000, 48_000)], True),
        ([10_000, 3000, 20_000, 0], [(3000, 20_000), (9000, 60_000)], False),
    ],
)
def test_the_items_of_a_page_get_their_bounds_or_a_warning(typical, bounds, is_exact):
    terms, found = recovered(typical, 11_000, page=[["a", "b"], [10_000, 30_000], [0, 700], [11_000, 33_000]])
    assert [(each.list_price, each.cost) for each in terms.items] == [(10_000, 0), (30_000, 700)]
    assert ([(each.low, each.high) for each in terms.items], found) == (bounds, is_exact)


def test_an_upgrade_keeps_the_reference_price_that_most_requests_relied_on(database_url):
    """Fares are edited to 200, and bags to 40. Requests for `paper` state their fare, and `bookings` has pages."""
    with closing(Database(database_url)) as database:
        load("0005", database)
        offers, quotes = tables.offers, tables.quotes
        with database.write() as connection:
            for offer_id, name, definition in connection.execute(
                sa.select(*offers.c["offer_id", "name", "definition"])
            ).all():
                definition["focal"]["list_price"] = "200.00"
                next(each for each in definition["ancillaries"] if each["name"] == "bag")["list_price"] = "40.00"
                connection.execute(offers.update().filter_by(offer_id=offer_id).values(definition=definition))
                if name == "paper":
                    stated = sa.func.replace(quotes.c.products, '"fare":[15000,', '"fare":[20000,')
                    connection.execute(quotes.update().filter_by(offer_id=offer_id).values(products=stated))
        migrate(database)
        with database.read() as connection:
            found = dict(connection.execute(sa.select(offers.c.name, offers.c.reference_prices)).all())
    assert found["flights"] == {"": 15_000, "bag": 3000, "seat": 1200}
    assert found["paper"] == {"": 20_000, "bag": 3000}
    assert found["bookings"] == {"": 20_000, "plus": 2500, "flex": 6000, "bag": 3000}


def test_a_retry_of_an_old_page_gets_its_quote_whether_or_not_it_adds_a_null(tmp_path, monkeypatch):
    with closing(Database(address := f"sqlite:///{tmp_path}/old.db")) as database:
        load("0005", database)
    monkeypatch.setattr("tests.support.threaded.scratch_database", lambda _: nullcontext(address))
    with service_in_a_thread("sqlite") as service:
        shop = Shop(service.url, json.loads(gzip.decompress((FOLDER / "0005.json.gz").read_bytes()))["key"])
        prices = {"LH0": 187, "LH1": 104, "LH2": 208, "LH3": 159}
        items = {name: {"list_price": price, "cost": 7 * int(name[2])} for name, price in prices.items()}
        covariates = {"days_ahead": 35, "business": True, "channel": "app"}

        def retry(items):
            request = {"offer": "bookings", "quote_id": "q801", "covariates": covariates, "items": items}
            return shop.http.post("/quote", json=request)

        def store_as_asked(items):
            """With the fingerprint that releases before format 0006 gave it, which kept any null."""
            asked = b'{"business":true,"channel":"app","days_ahead":35.0}' + items
            with service.database.write() as connection:
                mine = tables.quotes.c.quote_id == "q801"
                offer_id = connection.scalar(sa.select(tables.quotes.c.offer_id).where(mine))
                fingerprint = short_hash(b"%d None %b" % (offer_id, asked))
                connection.execute(tables.quotes.update().where(mine).values(request_hash=fingerprint))

        stored = ok(retry(items))
        assert stored["items"] == {name: f"{price}.00" for name, price in prices.items()}
        assert ok(retry(items | {"LH1": items["LH1"] | {"min_price": None}})) == stored
        assert refused(retry(items | {"LH1": items["LH1"] | {"cost": None}}), 409) == "quote_id_reused"  # it was 7

        with_a_null = {"LH0": {"list_price": 187, "cost": None}}
        for first in (b'{"LH0":{"list_price":187.0}}', b'{"LH0":{"cost":null,"list_price":187.0}}'):
            store_as_asked(first)
            assert ok(retry(with_a_null)) == stored
