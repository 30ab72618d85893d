"""What a search page or a menu of packages costs, beside a plain quote."""

from functools import partial

import numpy as np

from loadtest.figures import show
from loadtest.measuring import interleaved
from loadtest.menus import MENUS, offer
from loadtest.seeding import airline_service, stored_bytes
from loadtest.speed_serving import BODIES, batch_rate, fill_the_log
from loadtest.wrk import wrk
from tests.support.databases import KINDS

ITEMS, STORED = 30, 10_000


def _pages():
    """Each has flight numbers and list prices of its own."""
    random = np.random.default_rng(0)

    def items():
        numbers, prices = random.choice(9000, ITEMS, replace=False), 150 * random.lognormal(0, 0.25, ITEMS)
        return {f"LH{1000 + n}": {"list_price": f"{price:.2f}"} for n, price in zip(numbers, prices, strict=True)}

    return [body | {"items": items()} for body in BODIES[:2000]]


def _bytes_a_quote(shop, bodies):
    before = stored_bytes(shop)
    for _ in range(STORED // 1000):
        shop.client.quote_batch(bodies[:1000])
    return (stored_bytes(shop) - before) / STORED


def pages(options):
    """A page of 30 items, in plain quotes"""
    for kind in KINDS:
        with airline_service(kind) as shop:
            _compare(kind, shop, {"plain": BODIES, "page": _pages()}, options.rounds)


def _compare(kind, shop, bodies, rounds):
    plain, page = (_bytes_a_quote(shop, each) for each in bodies.values())
    if shop.database.is_sqlite:
        fill_the_log(shop)
    show(f"{kind}, to store", page / plain, "<=", 4, f"{page:.0f} against {plain:.0f} bytes")
    _show_costs(shop, bodies, 3 * rounds, 3)


def _show_costs(shop, bodies, rounds, most):
    """The cost of the second kind of body over that of the first."""

    def alone(each):
        return wrk(f"{shop.url}/quote", [(shop.key, body) for body in each], seconds=2).rate

    def in_batches(each):
        return batch_rate(shop, each, connections=4)

    for name, rate, limit in ("to serve", alone, most), ("to serve in batches of 100", in_batches, None):
        plain, page = interleaved(rounds, **{key: partial(rate, each) for key, each in bodies.items()}).values()
        show(f"  {name}", plain / page, limit and "<=", limit, f"{page:,.0f} against {plain:,.0f} a second")


def _menus():
    """Each offer with packages, and the most that its quote may cost."""
    cabin, extras = MENUS["twelve_extras"].offer["focal"], MENUS["twelve_extras"].offer["ancillaries"]
    for count, packages, limit in (6, 3, 2), (12, 8, 5):
        contents = {f"package{n}": extras[n : n + 2 + n % 3] for n in range(packages)}
        listed = {
            name: (round(0.9 * sum(each["list_price"] for each in parts)), *(each["name"] for each in parts))
            for name, parts in contents.items()
        }
        yield offer(cabin, *extras[:count], **listed) | {"mechanism": "unbundled"}, limit


def packages(options):
    """A quote with packages, over the same without"""
    with airline_service("sqlite") as shop:
        fill_the_log(shop)
        for definition, limit in _menus():
            bodies = {}
            for name, own in ("without", definition | {"packages": []}), ("beside", definition):
                shop.client.put_offer(name, own)
                bodies[name] = [
                    body | {"offer": name, "covariates": {"weekend": n % 3 == 0}} for n, body in enumerate(BODIES)
                ]
                _teach(shop.client, bodies[name][:1000])
            print(f"{len(definition['ancillaries'])} extras and {len(definition['packages'])} packages")
            _show_costs(shop, bodies, options.rounds, limit)


def _teach(client, bodies):
    """Half buy, and take one of the add-ons and packages."""
    messages = []
    for number, quote in enumerate(client.quote_batch(bodies)):
        lead, *others = quote.prices
        bought = {lead: True} | {key: key == others[number // 2 % len(others)] for key in others}
        messages.append({"quote_id": quote.quote_id, "outcomes": bought if number % 2 else {lead: False}})
    client.feedback_batch(messages)
    client.refit(bodies[0]["offer"])


SECTIONS = [pages, packages]
