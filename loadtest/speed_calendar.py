"""What the calendar, rates and orders cost, at their usual sizes and at ten times those."""

import itertools
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial

from loadtest.figures import show
from loadtest.measuring import interleaved, seconds
from loadtest.seeding import airline_service
from loadtest.speed_serving import BODIES, quote_run
from loadtest.speed_stock import ROOMS, YEAR, show_cost_of_stock
from tests.support.databases import KINDS
from tests.support.shop import ok

PUBLIC = {"public_prices": True, "price_hold": 86_400, "mechanism": "unbundled"}
ORDERS_A_BATCH, BATCHES = 500, 4
_numbers = itertools.count()


def _date(days):
    return (datetime.now(UTC) + timedelta(days=2 + days)).date().isoformat()


def _year(hotels=1, markup=0):
    return {
        f"{room}{hotel or ''}/{_date(day)}": {
            "kind": f"{room}{hotel or ''}",
            "date": _date(day),
            "capacity": 10**6 if day % 2 else 30,
            "list_price": price + markup + 20 * (day % 7 > 4),
        }
        for hotel in range(hotels)
        for room, price in ROOMS.items()
        for day in range(YEAR)
    }


def _nights(room, arrival):
    return [f"{room}/{_date(arrival % 60 + night)}" for night in range(3)]


def _page(body, arrival):
    return body | {"items": {room: {"stock": {a: {} for a in _nights(room, arrival)}} for room in list(ROOMS)[:3]}}


def _patch(shop, rows):
    for start in range(0, len(rows), 10_000):
        ok(
            shop.http.patch(
                "/offers/airline/stock", json={"stock": dict(itertools.islice(rows.items(), start, start + 10_000))}
            )
        )


@contextmanager
def _hotel(kind, hotels=1):
    """It has a year's calendar, and bid prices from some searches."""
    with airline_service(kind) as shop:
        shop.client.patch_offer("airline", sells_out=True, **PUBLIC)
        _patch(shop, _year(hotels))
        quotes = ok(shop.http.post("/quote/batch", json={"quotes": [_page(a, n) for n, a in enumerate(BODIES[:1000])]}))
        declines = [{"quote_id": each["quote_id"], "outcomes": {"fare": False}} for each in quotes["results"]]
        ok(shop.http.post("/feedback/batch", json={"feedback": declines}))
        shop.client.refit("airline")
        yield shop


def _get(shop, path, rows, **params):
    """Seconds for so many rows, page by page. Parsing the answer is the caller's cost, and is left out."""
    took, cursor, found = 0.0, {}, 0
    while found < rows:
        answer = shop.http.get(f"/offers/airline/{path}", params=params | cursor)
        took, page = took + answer.elapsed.total_seconds(), ok(answer)
        found, cursor = found + len(page[path]), {"cursor": page["next"]}
        assert page[path], "the figure would be of too few rows"
    return took


def _publish(shop, hotels):
    """A change of every list price, and the first look at the rates after it."""
    rows = _year(hotels, markup=next(_numbers) % 7 + 1)
    return seconds(lambda: (_patch(shop, rows), _get(shop, "rates", 1, limit=1)))


def calendar_routes(options):
    """Reading and writing the calendar, in plain quotes' worth of time"""
    for kind, hotels in itertools.product(KINDS, (1, 10)):
        count = hotels * YEAR * len(ROOMS)
        with airline_service(kind) as plain, _hotel(kind, hotels) as shop:
            took = interleaved(
                options.rounds,
                quote=lambda plain=plain: 1 / quote_run(plain, seconds=1).rate,
                publish=partial(_publish, shop, hotels),
                rates=partial(_get, shop, "rates", count),
                stock=partial(_get, shop, "stock", 1000 * hotels, limit=1000 * hotels),
            )
        labels = {
            "rates": f"GET /rates for {count:,} rows",
            "stock": f"GET /stock for {1000 * hotels:,} rows",
            "publish": f"a PATCH of {count:,} list prices, with their new rates",
        }
        for name, label in labels.items():
            limit = None if name == "publish" else 250 * hotels
            show(f"{kind}, {label}", took[name] / took["quote"], limit and "<=", limit, f"{1000 * took[name]:.0f} ms")


def public_page(options):
    """A public page of 3 items by 3 nights, 64 connections"""
    stays = [_page(body, number) for number, body in enumerate(BODIES[:2000])]
    plain = [
        body | {"items": {room: {"list_price": ROOMS[room]} for room in list(ROOMS)[:3]}} for body in BODIES[:2000]
    ]
    for kind in KINDS:
        with airline_service(kind) as unlimited, _hotel(kind) as limited:
            unlimited.client.patch_offer("airline", **PUBLIC)
            show_cost_of_stock(kind, options.rounds, (unlimited, plain), (limited, stays), most=1.2)


def _send(shop, path, field, messages):
    """Messages a second."""
    took = 0.0
    for start in range(0, len(messages), ORDERS_A_BATCH):
        answer = shop.http.post(path, json={field: messages[start : start + ORDERS_A_BATCH]})
        assert b'"error"' not in answer.content, answer.text[:300]
        took += answer.elapsed.total_seconds()
    return len(messages) / took


def _orders(shop):
    def order(number):
        lines = {"fare": {"stock": dict.fromkeys(_nights("double", number), 1), "paid": 450}, "bag": {"paid": 30}}
        return {"order_id": f"b{number}", "version": 1, "channel": "portal", "lines": lines, "commission": 70}

    return _send(shop, "/orders", "orders", [order(next(_numbers)) for _ in range(BATCHES * ORDERS_A_BATCH)])


def _feedback(shop):
    stays = [{"products": {"fare": {"stock": {a: {} for a in _nights("twin", n)}}}} for n in range(ORDERS_A_BATCH)]
    quotes = [a for _ in range(BATCHES) for a in ok(shop.http.post("/quote/batch", json={"quotes": stays}))["results"]]
    order = {"version": 1, "lines": {"fare": {}, "bag": {}}}
    return _send(shop, "/feedback/batch", "feedback", [{"quote_id": a["quote_id"], "order": order} for a in quotes])


def channel_orders(options):
    """Batches of 500 orders, each of three nights and an extra"""
    for kind in KINDS:
        with _hotel(kind) as shop:
            _patch(shop, {each: {"capacity": None} for each in _year()})
            orders, feedback = interleaved(
                options.rounds, a=partial(_orders, shop), b=partial(_feedback, shop)
            ).values()
            count, report = (
                shop.client.report("airline")["orders"],
                seconds(lambda shop=shop: shop.client.report("airline")),
            )
        detail = f"{orders:,.0f} against {feedback:,.0f} a second"
        show(f"{kind}, the rate of /orders over that of feedback with orders", orders / feedback, ">=", 0.8, detail)
        show("  milliseconds of a report for each 100,000 orders", 1e8 * report / count, detail=f"from {count:,}")


SECTIONS = [calendar_routes, public_page, channel_orders]
