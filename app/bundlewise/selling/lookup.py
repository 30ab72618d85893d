"""Finds stored quotes, and describes them with their list prices, bounds and outcomes."""

from collections.abc import Sequence

from bundlewise.errors import InvalidError, quoted
from bundlewise.names import is_placeholder
from bundlewise.offers.catalog import LiveOffer
from bundlewise.offers.editing import offer_gone
from bundlewise.schemas.base import from_micros, to_micros
from bundlewise.schemas.lookup import QuoteSearch
from bundlewise.schemas.offers import Offer
from bundlewise.selling.answers import Answer, no_such_quote, quote_answer, reported_answer
from bundlewise.selling.fingerprints import customer_hash
from bundlewise.store import changes, offers, quotes
from bundlewise.store.engine.database import Database
from bundlewise.store.log import END_OF_TIME, QuoteLog
from bundlewise.store.old_formats import WIDEST, Listed, listed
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
    found = log.newest(reached or start, before, _customer(live, secret, search.customer), search.limit + 1)
    if len(found) > search.limit:
        found.pop()
        cursor: str | None = f"{found[-1].created_at}/{found[-1].quote_id}"
    else:
        cursor = f"{reached}/" if reached else None
    return {"quotes": describe_quotes(database, live, found), "next": cursor}


def describe_quotes(database: Database, live: LiveOffer, some: Sequence[Quote]) -> list[Answer]:
    if not some:
        return []
    times = [quote.created_at for quote in some]
    with database.read() as connection:
        row = offers.by_key(connection, live.stored.key)
        in_force = changes.in_force(connection, live.stored.key, min(times), max(times))
    if row is None:
        raise offer_gone()
    versions = [(change.time, Offer.from_stored(change.definition)) for change in in_force]

    def offer_at(time: int) -> Offer:
        return next((offer for since, offer in versions if since <= time), versions[-1][1] if versions else live.offer)

    return [_describe(live, quote, listed(quote, offer_at(quote.created_at), row.anchors)) for quote in some]


def _customer(live: LiveOffer, secret: bytes, customer: str | None) -> int | None:
    """To find nothing for an id that is never stored would say that there were no quotes."""
    hashed = customer_hash(secret, customer)
    if customer and (is_placeholder(customer) or hashed in live.stored.shared_customers):
        raise InvalidError(
            f"customer: {quoted(customer)} stands for many people, so its quotes are anonymous. Search by time."
        )
    return hashed


def _describe(live: LiveOffer, quote: Quote, products: dict[str, Listed]) -> Answer:
    money, reported = live.spec.money, Reported(quote.outcome, quote.item, quote.refunded)
    details: Answer = {
        "covariates": quote.covariates,
        "created_at": from_micros(quote.created_at),
        "list_prices": {name: money.text(each.price) for name, each in products.items()},
        "bounds": {
            name: {"min_price": money.text(each.low), "max_price": money.text(each.high)}
            for name, each in products.items()
        },
        "quantities": quote.conditions.quantities,
    }
    if quote.page:
        page = ShownItems.of(quote.page)
        details["item_list_prices"] = dict(zip(page.ids, money.texts(page.references), strict=True))
    if not all(each.is_exact for each in products.values()):
        details["warnings"] = [*quote.warnings, WIDEST]
    return quote_answer(live, quote) | details | reported_answer(quote.prices, reported, money)
