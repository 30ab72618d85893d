"""Pricing and storing quotes. This is the hot path: it works on plain values, and on many quotes at once."""

import random
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import orjson

from bundlewise.blueprint import Shelf
from bundlewise.errors import BundlewiseError, ConflictError
from bundlewise.pricing.data import Customers, Plan, Role
from bundlewise.schemas.offers import BUNDLE
from bundlewise.schemas.quotes import QuoteRequest, Source
from bundlewise.service.answers import Answer, quote_answer, stored_answer
from bundlewise.service.catalog import LiveOffer
from bundlewise.service.fingerprints import HASHES, customer_hash, fingerprint, short_hash
from bundlewise.service.offers import offer_gone
from bundlewise.store import quotes
from bundlewise.store.bulk import fits_one_statement
from bundlewise.store.database import now
from bundlewise.store.direct import DirectWriter, MissingParentError

_random = random.Random()


class Order(NamedTuple):
    """A checked request, ready to be priced."""

    live: LiveOffer
    quote_id: str | None
    x: list[float]
    shelf: Shelf
    ticket: int  # fixes the holdout arm and the exploration draw
    source: Source
    customer: int | None
    fingerprint: int
    covariates: str
    warnings: list[str]


Filled = tuple[Order, quotes.NewQuote, Answer]


class Priced(NamedTuple):
    prices: dict[str, int]  # the lead first, then the add-ons in the order to show them
    bundled: list[str]


def take_order(live: LiveOffer, secret: bytes, request: QuoteRequest) -> Order:
    blueprint, offer, quote_id = live.blueprint, live.offer, request.quote_id
    values, warnings = blueprint.covariates.read(request.covariates or {})
    shelf = blueprint.shelf(request.products)
    warnings += shelf.warnings
    covariates = orjson.dumps(values, option=orjson.OPT_SORT_KEYS)
    customer = customer_hash(secret, request.customer)
    asked = fingerprint(live.offer_id, customer, covariates, request.products)
    if customer is not None:
        ticket = customer
    else:
        ticket = _random.getrandbits(63) if quote_id is None else short_hash(quote_id.encode())
    source: Source = "paused" if offer.paused else "holdout" if ticket < offer.holdout * HASHES else "learner"
    x = blueprint.encoding.row(values)
    return Order(live, quote_id, x, shelf, ticket, source, customer, asked, covariates.decode(), warnings)


def fill_orders(orders: Sequence[Order]) -> list[Filled]:
    filled: list[Filled] = []
    priced = price_orders(orders)
    # Each quote gets a microsecond of its own, which keeps the order in which they came.
    for created_at, (order, (prices, bundled)) in enumerate(zip(orders, priced, strict=True), now() - len(orders)):
        live, quote_id, _, shelf, _, source, customer, asked, covariates, warnings = order
        # Ids that rise with time keep the index's newest pages together.
        quote_id = quote_id or f"{created_at << 44 | _random.getrandbits(44):024x}"
        expires_at, version = created_at + live.window, live.model_version
        row = (
            live.tenant_id, quote_id, live.offer_id, created_at, expires_at, asked, customer, covariates,
            live.products_column(shelf), orjson.dumps(prices).decode(), source, live.offer.holdout, version,
            orjson.dumps(warnings).decode() if warnings else None,
        )  # fmt: skip
        answer = quote_answer(live, quote_id, prices, bundled, source, version, expires_at, warnings)
        filled.append((order, row, answer))
    return filled


def store_quotes(writer: DirectWriter, filled: Sequence[Filled]) -> list[Answer | BundlewiseError]:
    """Commits them together. A retry gets the quote that was stored the first time."""
    rows = [row for _, row, _ in filled]

    def store() -> dict[quotes.QuoteKey, quotes.Quote] | None:
        all_new = quotes.insert(writer, rows) == len(rows)
        return None if all_new else quotes.find(writer, [row[:2] for row in rows])

    try:
        stored = writer.write(store, needs_transaction=not fits_one_statement(writer, len(rows)))
    except MissingParentError:
        raise offer_gone() from None
    if stored is None:
        return [answer for _, _, answer in filled]
    return [_replay(order, stored.get(row[:2])) for order, row, _ in filled]


def price_orders(orders: Sequence[Order]) -> list[Priced]:
    """Orders whose policies are of one shape are priced as one array, even across offers."""
    priced: dict[int, Priced] = {}
    groups: dict[Hashable, list[int]] = {}
    for index, order in enumerate(orders):
        if order.source == "learner":
            groups.setdefault(order.live.batch_key, []).append(index)
        else:
            priced[index] = at_list_prices(order.live.blueprint.names, order.shelf)
    for indices in groups.values():
        group = [orders[index] for index in indices]
        for index, order, plan in zip(indices, group, _plans(group), strict=True):
            priced[index] = name_plan(order.live.blueprint.names, *plan)
    return [priced[index] for index in range(len(orders))]


def at_list_prices(names: Sequence[str], shelf: Shelf) -> Priced:
    products = zip(names, shelf.list_prices, shelf.terms, strict=True)
    return Priced({name: price for name, price, terms in products if terms.role != Role.UNAVAILABLE}, [])


def name_plan(names: Sequence[str], subset: int, prices: list[float], add_on_profits: list[float]) -> Priced:
    """Add-ons come in falling order of what they earn, which is best if customers tire at a steady rate."""
    shown = {BUNDLE if subset else names[0]: int(prices[0])}
    bundled, add_ons = [], []
    for product in range(1, len(names)):
        if subset >> product - 1 & 1:
            bundled.append(names[product])
        elif prices[product] >= 0:  # NaN where it is unavailable
            add_ons.append(product)
    if len(add_ons) > 1:
        add_ons.sort(key=lambda product: -add_on_profits[product - 1])
    for product in add_ons:
        shown[names[product]] = int(prices[product])
    return Priced(shown, bundled)


def _plans(group: Sequence[Order]) -> Iterable[Plan]:
    customers = Customers(np.array([each.x for each in group]), np.array([each.shelf.array for each in group]))
    policies, tickets = [each.live.policy for each in group], [each.ticket for each in group]
    return policies[0].quote(policies, customers, tickets).rows()


def _replay(order: Order, stored: quotes.Quote | None) -> Answer | BundlewiseError:
    if stored is None:
        return offer_gone()
    if stored.fingerprint == order.fingerprint:
        return stored_answer(order.live, stored)
    detail = f"quote_id: {stored.quote_id!r} was used for a different request. Use a new id."
    return ConflictError(detail, code="quote_id_reused")
