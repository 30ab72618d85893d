"""Finds stored quotes, and describes them with their list prices, bounds and outcomes."""

from collections.abc import Sequence

from bundlewise.schemas.base import from_micros, to_micros
from bundlewise.schemas.lookup import QuoteSearch
from bundlewise.schemas.offers import Offer
from bundlewise.service.answers import Answer, no_such_quote, quote_answer, reported_answer
from bundlewise.service.catalog import LiveOffer
from bundlewise.service.fingerprints import customer_hash
from bundlewise.store import changes, quotes
from bundlewise.store.database import Database
from bundlewise.store.log import END_OF_TIME, QuoteLog
from bundlewise.store.quotes import Quote, Reported, ShownItems

# Customers have no index, which would slow every quote. So one request looks through this many quotes at most.
QUOTES_A_SEARCH = 200_000


def find_quote(database: Database, tenant_id: int, quote_id: str) -> Quote:
    if quote_id.isascii() and quote_id.isprintable():
        with database.read() as connection:
            for quote in quotes.find(connection, [(tenant_id, quote_id)]).values():
                return quote
    raise no_such_quote(quote_id)


def search_quotes(database: Database, live: LiveOffer, secret: bytes, search: QuoteSearch) -> Answer:
    log, start = QuoteLog(database, live.stored.key), to_micros(search.start) if search.start else 0
    before = (to_micros(search.end) + 1 if search.end else END_OF_TIME), ""
    if search.cursor:
        time, _, quote_id = search.cursor.partition("/")
        before = min(before, (int(time), quote_id))
    reached = log.time_of_latest(QUOTES_A_SEARCH, start, before[0]) if search.customer else None
    found = log.newest(reached or start, before, customer_hash(secret, search.customer), search.limit + 1)
    if len(found) > search.limit:
        found.pop()
        cursor: str | None = f"{found[-1].created_at}/{found[-1].quote_id}"
    else:
        cursor = f"{reached}/" if reached else None
    return {"quotes": describe_quotes(database, live, found), "next": cursor}


def describe_quotes(database: Database, live: LiveOffer, some: Sequence[Quote]) -> list[Answer]:
    times = [quote.created_at for quote in some]
    with database.read() as connection:
        in_force = changes.in_force(connection, live.stored.key, min(times), max(times)) if some else []
    offers = [(change.time, Offer.from_stored(change.definition)) for change in in_force]
    earliest = offers[-1][1] if offers else live.offer
    return [
        _describe(live, each, next((o for time, o in offers if time <= each.created_at), earliest)) for each in some
    ]


def _describe(live: LiveOffer, quote: Quote, then: Offer) -> Answer:
    money, products = live.spec.money, _amounts(live, quote, then)
    details: Answer = {"covariates": quote.covariates, "created_at": from_micros(quote.created_at)}
    if quote.page:
        page, focal = ShownItems.of(quote.page), next(iter(products))
        typical, cheapest = quote.products[focal][0], page.references[page.prices.index(min(page.prices))]
        products[focal] = [cheapest, *(round(bound * cheapest / typical) for bound in products[focal][1:])]
        details["item_list_prices"] = dict(zip(page.ids, money.texts(page.references), strict=True))
    texts = {name: money.texts(amounts) for name, amounts in products.items()}
    details["list_prices"] = {name: listed for name, (listed, _, _) in texts.items()}
    details["bounds"] = {name: {"min_price": low, "max_price": high} for name, (_, low, high) in texts.items()}
    details["quantities"] = quote.conditions.quantities
    reported = Reported(quote.outcome, quote.item, quote.refunded)
    return quote_answer(live, quote) | details | reported_answer(quote.prices, reported, money)


def _amounts(live: LiveOffer, quote: Quote, then: Offer) -> dict[str, list[int]]:
    """Each product's list price and bounds.

    A quote stores the product's first list price unless it overrode that. So the one of its day is looked up.
    """
    anchors = dict(zip((then.focal.name, *live.spec.names[1:]), live.spec.anchors, strict=True))
    amounts = {name: list(terms[:3]) for name, terms in quote.products.items()}
    for product in (each for each in then.products if each.name in amounts):
        (reference, low, high), count = amounts[product.name], quote.conditions.quantities.get(product.name, 1)
        listed, highest = map(then.money.to_minor, (product.list_price, product.max_price))
        was_overridden = low == high == reference or (
            listed and high == highest * (reference // count) // listed * count
        )
        if reference == count * anchors.get(product.name, 0) and not was_overridden:
            amounts[product.name][0] = count * listed
    return amounts
