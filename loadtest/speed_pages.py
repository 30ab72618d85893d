"""What a search page costs, beside a plain quote."""

from functools import partial

import numpy as np

from loadtest.figures import show
from loadtest.measuring import interleaved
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
    def alone(each):
        return wrk(f"{shop.url}/quote", [(shop.key, body) for body in each], seconds=2).rate

    def in_batches(each):
        return batch_rate(shop, each, connections=4)

    plain, page = (_bytes_a_quote(shop, each) for each in bodies.values())
    if shop.database.is_sqlite:
        fill_the_log(shop)
    show(f"{kind}, to store", page / plain, "<=", 4, f"{page:.0f} against {plain:.0f} bytes")
    for name, rate, limit in ("to serve", alone, 3), ("to serve in batches of 100", in_batches, None):
        plain, page = interleaved(3 * rounds, **{key: partial(rate, each) for key, each in bodies.items()}).values()
        show(f"  {name}", plain / page, limit and "<=", limit, f"{page:,.0f} against {plain:,.0f} a second")


SECTIONS = [pages]
