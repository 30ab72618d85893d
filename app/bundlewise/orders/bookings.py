"""Looks up the bookings that later sales follow."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

from bundlewise.db.database import Database
from bundlewise.errors import BundlewiseError, ConflictError, NotFoundError, quoted
from bundlewise.orders import order_table
from bundlewise.orders.books import Books
from bundlewise.quotes import outcomes, quote_table
from bundlewise.quotes.later import Booking
from bundlewise.quotes.quote import Quote


def find_bookings(database: Database, tenant_id: int, ids: Collection[str]) -> dict[str, Booking | BundlewiseError]:
    """The id of a later sale stands for the booking that it followed."""
    with database.read() as connection:
        quotes = quote_table.find(connection, [(tenant_id, each) for each in ids])
        firsts = list({(tenant_id, quote.after or quote.quote_id) for quote in quotes.values()})
        quotes |= quote_table.find(connection, [key for key in firsts if key not in quotes])
        later = quote_table.following(connection, firsts)
        stored = order_table.of_quotes(connection, [*firsts, *(quote.key for quote in later)])
    # An order, or a later sale, may be that of a purged quote with the same id.
    orders = {(a.order.quote_id, a.order.quoted_at): Books(a.order) for a in stored if not a.order.is_void}
    following = defaultdict(list)
    for quote in later:
        following[quote.after].append(quote)

    def books_of(quote: Quote) -> Books | None:
        books = orders.get((quote.quote_id, quote.created_at))
        return None if not books or books.is_cancelled else books

    def booking(quote_id: str) -> Booking | BundlewiseError:
        quote = quotes.get((tenant_id, quote_id))
        if not quote or not (first := quotes.get((tenant_id, quote.after or quote_id))):
            detail = f"after: there is no quote {quoted(quote_id)}, or it has been purged. Send the booking's quote_id."
            return NotFoundError(detail, code="quote_not_found")
        if not books_of(quote) or not books_of(first):
            detail = f"after: the quote {quoted(quote_id)} has no order, or it was cancelled. Report the order first."
            return ConflictError(detail, code="no_order")
        family = [first, *(each for each in following[first.quote_id] if each.created_at > first.created_at)]
        return Booking(first, _held(list(filter(None, map(books_of, family)))), _highest_shown(family))

    return {quote_id: booking(quote_id) for quote_id in ids}


def _held(orders: Sequence[Books]) -> Counter[str]:
    return sum((books.units(books.lines[-1]) for books in orders), Counter())


def _highest_shown(family: Sequence[Quote]) -> dict[str, int]:
    """Nobody has seen the prices of a quote that is void."""
    shown: dict[str, int] = {}
    for quote in (each for each in family if not each.outcome.bits & outcomes.VOID):
        for name, price in quote.decision.add_ons.items():
            shown[name] = max(shown.get(name, 0), -(-price // quote.terms.products[name].quantity))
    return shown
