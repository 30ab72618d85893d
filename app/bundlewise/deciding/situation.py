"""All that a decision depends on, and the decision itself."""

from collections.abc import Hashable, Mapping, Sequence
from hashlib import blake2b
from typing import Any, Literal, NamedTuple

import numpy as np

from bundlewise.calendar.holdout import DAYS_A_BLOCK, Blocks, spans_dates
from bundlewise.calendar.stock import Use
from bundlewise.deciding.limits import as_array
from bundlewise.offers.definition import BUNDLE
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Terms
from bundlewise.pricing.data import Customers
from bundlewise.pricing.learner import Policy
from bundlewise.pricing.stock.bids import NO_BID_PRICES, BidPrices

Source = Literal["learner", "holdout", "paused", "no_stock"]

# Hashes are whole numbers below this, which fits a signed 64-bit column.
HASHES = 2**63


class Model(NamedTuple):
    """What a serving process keeps of a published model."""

    policy: Policy
    version: int
    batch_key: Hashable
    bid_prices: BidPrices = NO_BID_PRICES
    stock_version: int = 0

    @classmethod
    def of(cls, offer: Offer, policy: Policy, version: int = 0) -> "Model":
        """A first quote proves the model, and does its one-off work before a customer is waiting."""
        typical = Customers(offer.encoding.matrix([{}]), np.array([as_array(offer.usual_terms, offer)]))
        policy.quote([policy], typical, [0])
        return cls(policy, version, policy.batch_key)


class Situation(NamedTuple):
    offer: Offer
    model: Model
    covariates: Mapping[str, Any]
    terms: Terms
    ramp: float | None = None  # how far from the list prices the learner may go
    seed: int = 0  # fixes the holdout arm and the price test
    source: Source = "learner"
    stock: Sequence[Use] = ()
    holds_until: int | None = None
    # These only pass through to the quote.
    held_out_by: str | None = None
    quote_id: str | None = None
    customer: int | None = None
    fingerprint: int = 0
    warnings: list[str] = []  # noqa: RUF012


def blocks_of(offer: Offer, uses: Sequence[Use]) -> Blocks:
    """Until the offer has had stock, the request speaks for itself."""
    days = offer.stock_days or (DAYS_A_BLOCK if spans_dates(uses, offer.utc_offset) else 1)
    return Blocks(days, offer.utc_offset)


class Decision(NamedTuple):
    """The prices that a customer is shown. The *lead* is one of the alternatives, with all that is bundled."""

    lead: str  # its key in answers: the focal product's name, or "bundle"
    alternatives: Mapping[str, int]  # the lead's price with each
    bundled: Sequence[str]
    add_ons: Mapping[str, int]  # in the order to show them
    forecast: int | None = None  # the profit expected at list prices, for a quote that the lift compares
    page_price: int | None = None  # of a page with stock: see `pricing.stock.choice`
    before_discount: "Decision | None" = None  # only during a sale
    page_record: Sequence[float] | None = None  # of a page with stock: see `deciding.page_records`

    @classmethod
    def at_list_prices(cls, terms: Terms) -> "Decision":
        alternatives = {line.name: line.list_price_in_bounds for line in terms.alternatives if line.role}
        add_ons = {line.name: line.list_price_in_bounds for line in terms.ancillaries if line.role}
        return cls(terms.focal.name, alternatives, (), add_ons) if alternatives else SOLD_OUT

    @classmethod
    def of(cls, terms: Terms, prices: Mapping[str, int], item_prices: Sequence[int | None] = ()) -> "Decision":
        """From prices by key, with the lead's first. The ancillaries that have none are in the bundle."""
        if not (add_ons := dict(prices)):
            return SOLD_OUT
        price = add_ons.pop(lead := next(iter(prices)))
        bundled = [a.name for a in terms.ancillaries if a.role and a.name not in add_ons] if lead == BUNDLE else ()
        if item_prices:
            priced = zip(terms.items, item_prices, strict=True)
            return cls(lead, {item.name: each for item, each in priced if each is not None}, bundled, add_ons)
        return cls._make((lead, {terms.focal.name: price}, bundled, add_ons, None, None, None, None))

    @property
    def keys(self) -> tuple[str, ...]:
        """What an outcome can be reported for, by position."""
        return (self.lead, *self.add_ons) if self.alternatives else ()

    @property
    def prices(self) -> dict[str, int]:
        """The prices by key. The lead's is that of its cheapest alternative."""
        return {self.lead: min(self.alternatives.values()), **self.add_ons} if self.alternatives else {}


SOLD_OUT = Decision("", {}, (), {})


def short_hash(content: bytes) -> int:
    return int.from_bytes(blake2b(content, digest_size=8).digest()) >> 1
