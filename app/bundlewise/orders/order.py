"""What one customer has bought, through a quote or any other channel, in all its versions.

An order holds all that its money depends on, so it outlives its quote and any edit of the offer. It is stored as JSON
with these names, so a new field needs only a default.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

from bundlewise.names import OfferKey
from bundlewise.offers.offer import FOCAL
from bundlewise.offers.terms import Line, Terms, after_sale
from bundlewise.quotes.quote import Quote
from bundlewise.times import END_OF_TIME

LONGEST_ID = 128
DIRECT, OTHER = "direct", "other"  # the channels of orders that name none, with a quote and without


@dataclass(slots=True)
class Part:
    """What a line holds of one product. Those of a bundle or a package share its price by their list prices."""

    product: str  # an ancillary's name, or FOCAL
    list_price: int  # without the levy, and after any sale
    cost: int
    tax_rate: float
    stock: dict[str, int] = field(default_factory=dict)  # units, in the order in which the stocks close
    costs: dict[str, int] = field(default_factory=dict)  # of one unit, for those that have a cost of their own
    levy: int = 0
    quantity: int | None = None  # if it is not the line's
    is_more: bool = False  # it is sold after a booking that has some already

    @classmethod
    def of(cls, product: str, line: Line, quantity: int) -> "Part":
        """For a line of this quantity."""
        listed = after_sale(line.list_price, [line], [1 + line.levy], coin=1) - line.levy
        own = None if line.quantity == quantity else line.quantity
        return cls(product, listed, line.cost, line.tax_rate, levy=line.levy, quantity=own)


@dataclass(slots=True)
class Offered:
    """What so many units of a line hold, and what they were quoted at if they were."""

    quantity: int
    price: int | None
    parts: list[Part]

    @classmethod
    def as_usual(cls, terms: Terms, key: str) -> "Offered":
        """One unit, at no quoted price."""
        product_of = {terms.focal.name: FOCAL}
        return cls(1, None, [Part.of(product_of.get(a, a), terms.products[a], 1) for a in terms.contents(key)])


def stock_of(parts: Sequence[Part]) -> Counter[str]:
    taken = Counter[str]()
    for part in parts:
        taken.update(part.stock)
    return taken


def is_package(key: str, parts: Sequence[Part]) -> bool:
    return parts[0].product not in (key, FOCAL)


@dataclass(slots=True)
class OrderLine:
    """As it was reported. `books.sold_in` fills in what was left out."""

    offered: Offered
    quantity: int | None = None
    paid: int | None = None
    stock: dict[str, int] | None = None
    cost: int | None = None  # of that stock, if the calendar gives it one
    costs: dict[str, int] = field(default_factory=dict)  # as in a part


@dataclass(slots=True)
class Version:
    number: int
    received_at: int
    lines: dict[str, OrderLine]
    item: str | None = None
    fee: int = 0
    fee_tax_rate: float | None = None
    commission: int = 0
    plan: str | None = None
    changed_at: int | None = None
    # Of these, the lowest version that gives one decides.
    placed_at: int | None = None
    channel: str | None = None
    negotiated: bool | None = None


@dataclass(slots=True)
class Order:
    offer: OfferKey
    tax_rate: float  # the focal product's, for fees
    order_id: str | None = None
    quote_id: str | None = None
    quoted_at: int | None = None
    customer: int | None = None  # a keyed hash
    had_customer: bool = False  # so that no later version brings back one who has been erased
    is_void: bool = False
    voided_at: int | None = None  # if it had been in the books before
    after: str | None = None  # the id of the booking's quote, for a later sale
    is_short: bool = False  # its versions were made from `outcomes` and `refunded`, and any real one replaces them
    is_imported: bool = False  # it is from a list of bookings. Any report with its id replaces it.
    bought_at: int | None = None  # when the purchase was reported, once real versions have replaced those
    versions: list[Version] = field(default_factory=list)  # in order
    replaced: list[Version] = field(default_factory=list)  # those made from `outcomes`, which past months still show
    rates: dict[str, int] = field(default_factory=dict)  # by stock, when it was taken. Revenue is spread by them.

    @property
    def key(self) -> str:
        """It is unique in the offer, since no id has a space."""
        return self.order_id or f"quote {self.quote_id}"

    @property
    def placed_at(self) -> int:
        return self._first_given("placed_at") or min(self.known_at[0], self.bought_at or END_OF_TIME)

    @property
    def counted_at(self) -> int:
        return self.quoted_at or self.placed_at

    @property
    def channel(self) -> str:
        return self._first_given("channel") or (DIRECT if self.quote_id else OTHER)

    @property
    def is_negotiated(self) -> bool:
        return bool(self._first_given("negotiated"))

    @property
    def known_at(self) -> list[int]:
        """When each version, or a higher one, was first received. It had been made by then."""
        return list(accumulate([each.received_at for each in reversed(self.versions)], min))[::-1]

    @property
    def times(self) -> list[int]:
        """When each version counts. None counts before the one below it."""
        times = [self.placed_at]
        for version, known_at in zip(self.versions[1:], self.known_at[1:], strict=True):
            times.append(max(version.changed_at or known_at, times[-1]))
        return times

    def _first_given(self, name: str) -> Any:
        for version in self.versions:
            if (value := getattr(version, name)) is not None:
                return value
        return None


def order_of(quote: Quote) -> Order:
    """It has no versions yet."""
    return Order(
        offer=OfferKey(quote.tenant_id, quote.offer_id),
        tax_rate=quote.terms.focal.tax_rate,
        quote_id=quote.quote_id,
        quoted_at=quote.created_at,
        after=quote.after,
        customer=None if quote.is_anonymous else quote.customer,
        rates={
            a.id: rate for a in quote.stock if (rate := a.floor if a.floor == a.ceiling and a.floor else a.list_price)
        },
    )


def without_quote(order: Order) -> Order:
    """For an order whose quote has been purged, once a new quote has taken that id. It needs an id of its own."""
    first, *later = order.versions
    order_id = order.order_id or f"{order.quoted_at}.{order.quote_id}"[:LONGEST_ID]
    return replace(order, order_id=order_id, quote_id=None, versions=[replace(first, channel=order.channel), *later])


def offered_in(quote: Quote, key: str, item: str | None) -> Offered | None:
    """What a quote says of a line. It has no price for a product that was sold out or bundled, or for another item."""
    terms, decision = quote.terms, quote.decision

    def part(product: str, line: Line, quantity: int) -> Part:
        place = next((place for place, each in enumerate(terms.lines) if each is line), None) if quote.stock else None
        uses = sorted((use for use in quote.stock if use.line == place), key=lambda use: (use.date, use.closes_at))
        found = Part.of(product, line, quantity)
        found.is_more, found.stock = product in terms.already_held, {use.id: use.units for use in uses}
        found.costs = {use.id: use.cost for use in uses if use.cost is not None and product == FOCAL}
        return found

    def parts(names: Sequence[str], quantity: int) -> list[Part]:
        return [part(name, terms.products[name], quantity) for name in names]

    if key in (decision.lead, terms.focal.name):
        line = next((each for each in terms.items if each.name == item), terms.focal)
        bundled = decision.bundled if key == decision.lead else ()
        price = decision.alternatives.get(item or "" if terms.items else line.name) if key == decision.lead else None
        own = [part(FOCAL, line, line.quantity), *parts(bundled, line.quantity)]
        return None if terms.is_later else Offered(line.quantity, price, own)
    if ancillary := terms.products.get(key):
        return Offered(ancillary.quantity, decision.add_ons.get(key), parts(terms.contents(key), ancillary.quantity))
    return None
