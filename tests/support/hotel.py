"""A hotel with a calendar, whose orders come through several channels."""

from contextlib import closing, contextmanager
from datetime import timedelta

from bundlewise import accounts
from tests.support.shop import Shop, ok
from tests.support.stock import calendar, set_stock

ROOM = {"name": "room", "list_price": 100, "min_price": 50, "max_price": 300, "cost": 20}
BREAKFAST = {"name": "breakfast", "list_price": 15, "min_price": 5, "max_price": 40, "cost": 5}
HOTEL = {"sells_out": True, "focal": ROOM, "ancillaries": [BREAKFAST], "mechanism": "unbundled"}
PUBLIC = {"public_prices": True, "price_hold": 86_400}
# No test clock gets as far as these dates.
NIGHTS = {
    "fri": {"kind": "double", "date": "2105-03-13", "capacity": 10, "list_price": 100},
    "sat": {"kind": "double", "date": "2105-03-14", "capacity": 10, "list_price": 100},
    "sun": {"kind": "double", "date": "2105-03-15", "capacity": 10, "list_price": 110},
}


def open_hotel(shop, **settings):
    shop.put(**HOTEL | settings)
    set_stock(shop, NIGHTS)
    return shop


def next_morning(shop):
    """The test then stays within one period, whenever it runs."""
    shop.move_to((shop.now() + timedelta(days=1)).replace(hour=8, minute=0, second=0, microsecond=0))


def stay(*nights, **fields):
    return {"room": {"stock": {night: {} for night in nights}, **fields}}


def room(*nights, paid, **fields):
    """The lines of an order for one room."""
    return {"room": {"stock": dict.fromkeys(nights, 1), "paid": paid, **fields}}


def order(lines, order_id="4417", version=1, **fields):
    return {"order_id": order_id, "version": version, "lines": lines, **fields}


def results_of(shop, *orders):
    return ok(shop.http.post("/orders", json={"orders": orders}))["results"]


def place(shop, *orders):
    """Returns the answer to the last."""
    results = results_of(shop, *orders)
    assert not [each["error"] for each in results if "error" in each]
    return results[-1]


def stored_order(shop, order_id="4417"):
    return ok(shop.http.get(f"/offers/flights/orders/{order_id}"))


def column(shop, field, **params):
    return [row[field] for row in calendar(shop, **params).values()]


def sheet(shop, **params):
    return ok(shop.http.get("/offers/flights/rates", params=params))


def rates(shop, **params):
    return {each["id"]: each["price"] for each in sheet(shop, **params)["rates"]}


@contextmanager
def with_role(service, shop, role):
    with closing((other := Shop(shop.url, accounts.create_key(service.database, shop.name, role), shop.name)).http):
        yield other
