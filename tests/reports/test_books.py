"""The report and the export agree with a plain ledger, which shares no code with the product."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.bookings import exported
from tests.support.books import Booking, expected_totals, totals
from tests.support.processes import Process, new_key
from tests.support.shop import Shop

LISTED, COSTS, RATES = (
    {"room": 120, "meal": 17, "car": 23},
    {"room": 31, "meal": 7, "car": 2},
    {"room": "0.07", "meal": "0.07", "car": "0.19"},
)


def definition(currency, **changes):
    room, *extras = (
        {
            "name": name,
            "list_price": price,
            "min_price": 1,
            "max_price": 3 * price,
            "cost": COSTS[name],
            "tax_rate": float(RATES[name]),
        }
        for name, price in LISTED.items()
    )
    return {
        "currency": currency,
        "sells_out": False,
        "focal": room,
        "ancillaries": extras,
        "covariates": {},
        "feedback_window": 60,
    } | changes


def book(shop, chance, digits):
    quantities = {name: chance.randint(1, 4) for name in LISTED}
    products = {
        name: {"quantity": count, "discount": chance.choice([0, 0, 0.15])} for name, count in quantities.items()
    }
    items = {"small": {"list_price": 120}, "large": {"list_price": 205}}
    quote = shop.quote(covariates={}, customer=f"guest{chance.randrange(40)}", items=items, products=products)
    booking, orders = (
        Booking(definition(quote["currency"]), {"items": items, "products": products}, quote, 10**digits),
        [],
    )
    for version in range(1, chance.randint(2, 5)):
        lines = {}
        for key in quote["prices"] if version == 1 or chance.random() < 0.7 else ():
            if key not in quote["add_ons"] or chance.random() < 0.6:
                lines[key] = {"quantity": chance.randint(1, quantities.get(key, quantities["room"]))}
                if chance.random() < 0.4:
                    lines[key]["paid"] = f"{chance.uniform(0, 0.6) * float(quote['prices'][key]):.{digits}f}"
        orders.append(
            {"version": version, "item": chance.choice(list(items)), "lines": lines, "fee": chance.choice([0, 0, 9])}
        )
    return booking, [(booking, order) for order in orders * 2]


def report_all(shop, messages):
    for booking, order in messages:
        answer = shop.http.post("/feedback", json={"quote_id": booking.quote["quote_id"], "order": order})
        assert answer.status_code in (200, 404), answer.text
        if answer.is_success:
            booking.versions[order["version"]] = order


def assert_agree(found, bookings, digits):
    assert totals(found, 10**digits) == expected_totals(bookings)


@pytest.mark.parametrize(
    ("kind", "currency", "digits"),
    [("sqlite", "JPY", 0), ("postgresql", "EUR", 2), ("postgresql", "KWD", 3)],
    indirect=["kind"],
)
def test_late_repeated_and_shuffled_orders_at_two_replicas(database_url, currency, digits):
    chance, key, options = random.Random(digits), new_key(database_url), ("serve", "--test-clock")
    with (
        Process(database_url, *options, retention_days=1) as one,
        Process(database_url, *options, "--no-worker", retention_days=1) as other,
        ThreadPoolExecutor(4) as pool,
    ):
        shop, replica = Shop(one.url, key), Shop(other.url, key)

        def trade(messages, meanwhile):
            chance.shuffle(messages)
            halves = [pool.submit(report_all, each, messages[n::2]) for n, each in enumerate((shop, replica))]
            meanwhile()
            assert [half.result() for half in halves] == [None, None]
            shop.refit()

        shop.put(**definition(currency, holdout=0.3))
        early, late = zip(*(book(shop, chance, digits) for _ in range(50)), strict=True)
        messages = chance.sample([each for some in late for each in some], sum(map(len, late)))
        # What was quoted for a line that an order never held goes with its quote, so `paid` must not race the purge.
        racing = [each for each in messages[1::2] if not any("paid" in line for line in each[1]["lines"].values())]
        trade(
            [each for each in messages if not any(each is other for other in racing)],
            lambda: shop.put(**definition(currency, tax_rate=0.5)),
        )
        shop.wait(hours=12)
        shop.refit()
        assert_agree(exported(shop), early, digits)
        later, theirs = zip(*(book(shop, chance, digits) for _ in range(30)), strict=True)
        trade(racing + [each for some in theirs for each in some], lambda: (shop.wait(hours=13), replica.refit()))

        assert shop.http.get("/quotes/q1").status_code == 404
        report = shop.report()
        for found in ([report], report["periods"], report["products"].values()):
            assert_agree(found, early + later, digits)
        assert_agree(exported(shop), early + later, digits)
        assert {bool(each.quote["bundled"]) for each in early + later} == {True, False}
