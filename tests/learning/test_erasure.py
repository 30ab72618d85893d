"""An erased customer is gone from every table, and the books stay as they were."""

import struct
import subprocess
import zlib
from contextlib import suppress

from bundlewise.db import tables
from bundlewise.pricing.encoding import id_code
from tests.support.processes import run_command
from tests.support.shop import OFFER, ok
from tests.support.stock import fare_with

THEIRS = {"days_ahead": 77.125, "channel": "carrier-pigeon", "account": "acct-4471-zx"}
SEATS = fare_with({"seats": {"left": 9, "closes_at": "2099-03-13T18:00:00Z"}})


def everything_stored(database):
    cells = []
    with database.read() as connection:
        for table in tables.metadata.tables.values():
            for cell in (cell for row in connection.execute(table.select()) for cell in row):
                cells.append(cell if isinstance(cell, bytes) else repr(cell).encode())
                with suppress(zlib.error):
                    cells.append(zlib.decompress(cells[-1]))
    return b"\n".join(cells)


def traces(database):
    """Their values, and the hashes and encodings of those, as text and as they would stand in an array."""
    with database.read() as connection:
        mine = tables.quotes.select().where(tables.quotes.c.quote_id.like("theirs%"))
        hashes = {each for row in connection.execute(mine) for each in (row.customer, row.request_hash)}
    numbers = [struct.pack("<d", each) for each in (id_code("account", THEIRS["account"]), (77.125 - 60) / 60)]
    return [
        *(str(each).encode() for each in (*THEIRS.values(), *hashes)),
        *(struct.pack("<q", a) for a in hashes),
        *numbers,
    ]


def test_nothing_of_them_is_left_and_totals_stand(service, shop):
    for name, products in (("flights", None), ("rooms", SEATS)):
        shop.put(name, covariates=OFFER["covariates"] | {"account": {"type": "id"}}, holdout=0.5, price_hold=604_800)
        shop.send(shop.decide(shop.quotes(60, offer=name, products=products)))
        request = {"offer": name, "customer": "guest-17", "covariates": THEIRS, "products": products}
        *searches, bought = [shop.quote(quote_id=f"theirs-{name}-{number}", **request) for number in range(3)]
        shop.send(
            [
                {"quote_id": each["quote_id"], "outcomes": dict.fromkeys(each["prices"], each is bought)}
                for each in (*searches, bought)
            ]
        )
        shop.refit(name)
    sought, report, stored = traces(service.database), shop.report(), everything_stored(service.database)
    assert sum(trace in stored for trace in sought) >= len(sought) - 1  # a customer's hash is in no array

    erased = run_command("erase", "guest-17", url=shop.url, key=shop.key)
    assert erased.stdout == "Erased the customer's data from 6 quotes.\n"
    stored = everything_stored(service.database)
    assert [trace for trace in [*sought, b"guest-17"] if trace in stored] == []
    if service.database.is_sqlite:  # closing one of its files in this process would drop SQLite's locks on it
        files = subprocess.run(["cat", *service.database.file.parent.iterdir()], capture_output=True, check=True)
        assert THEIRS["account"].encode() not in files.stdout
    assert shop.report() == report
    assert ok(shop.http.post("/customers/erase", json={"customer": "guest-17"})) == {"erased": 0}
    assert ok(shop.http.post("/offers/flights/quotes/search", json={"customer": "guest-17"}))["quotes"] == []
    assert ok(shop.http.get("/offers/flights/changes"))["changes"][0]["kind"] == "erased"
    assert ok(shop.http.get("/quotes/theirs-flights-2"))["covariates"] == {}

    shop.send([{"quote_id": "theirs-flights-2", "refunded": "10.00"}])
    shop.refit()
    assert (shop.report()["refunded"], shop.report()["quotes"]) == ("10.00", 61)


def test_the_same_id_at_another_tenant_is_another_customer(service, shop):
    other = service.new_shop()
    other.put()
    other.quote(customer="guest-17")
    assert ok(shop.http.post("/customers/erase", json={"customer": "guest-17"})) == {"erased": 0}
    assert ok(other.http.get("/quotes/q1"))["covariates"]
