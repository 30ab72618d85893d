"""All that a decision depends on, and the decision itself."""

from collections.abc import Hashable, Mapping, Sequence
from hashlib import blake2b
from typing import Any, Literal, NamedTuple

import numpy as np

from bundlewise.calendar.stock import StockRow, Use, with_date
from bundlewise.deciding.limits import as_array, at_list_prices, narrowed, within_calendar
from bundlewise.offers.definition import BUNDLE
from bundlewise.offers.offer import Offer
from bundlewise.offers.packages import without_misfits
from bundlewise.offers.terms import Terms, once_for_terms
from bundlewise.pricing.data import Customers
from bundlewise.pricing.encoding import LATER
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
    has_learned: bool = True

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
    published_add_ons: Mapping[str, int] | None = None  # the price for one of each, where a lead has rates
    after: str | None = None  # the id of the booking's quote, for a later sale
    # These only pass through to the quote.
    held_out_by: str | None = None
    quote_id: str | None = None
    customer: int | None = None
    fingerprint: int = 0
    warnings: Sequence[str] = ()
    statements: Sequence[StockRow] = ()  # the rows whose `left` the request has stated

    @property
    def known(self) -> Mapping[str, Any]:
        """All that the model is told of the customer."""
        return as_known(self.covariates, self.stock, self.terms)

    @property
    def ranges(self) -> Terms:
        """The terms in which each line has the range that the learner must keep to."""
        terms = narrowed(self.terms, self.ramp) or self.terms
        terms = within_calendar(terms, self.stock, self.published_add_ons) if self.stock else terms
        return without_misfits(terms) or terms if terms.packages else terms

    @property
    def list_prices(self) -> "Decision":
        """What is charged without the learner. A manager's limits and published rates still hold."""
        listed = at_list_prices(self.terms, self.published_add_ons is None)
        decision = _lowest(within_calendar(listed, self.stock, self.published_add_ons) if self.stock else listed)
        if not self.published_add_ons or len(decision.add_ons) < 2:
            return decision
        in_order = dict.fromkeys(name for name in self.published_add_ons if name in decision.add_ons)
        return decision._replace(add_ons={name: decision.add_ons[name] for name in (*in_order, *decision.add_ons)})


class Decision(NamedTuple):
    """The prices that a customer is shown. The *lead* is one of the alternatives, with all that is bundled."""

    lead: str  # its key in answers: the focal product's name, or "bundle"
    alternatives: Mapping[str, int]  # the lead's price with each
    bundled: Sequence[str]
    add_ons: Mapping[str, int]  # in the order to show them
    forecast: int | None = None  # the profit expected at list prices, for a quote that the lift compares
    page_price: int | None = None  # of a page with stock: see `pricing.stock.choice`
    before_discount: "Decision | None" = None  # only during a sale
    page_record: Sequence[float] | None = None  # of a page with stock: see `deciding.steering`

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
        return cls(lead, {terms.focal.name: price}, bundled, add_ons)

    @property
    def keys(self) -> tuple[str, ...]:
        """What an outcome can be reported for, by position."""
        return (self.lead, *self.add_ons) if self.alternatives else ()

    @property
    def prices(self) -> dict[str, int]:
        """The prices by key. The lead's is that of its cheapest alternative."""
        return {self.lead: min(self.alternatives.values()), **self.add_ons} if self.alternatives else {}


SOLD_OUT = Decision("", {}, (), {})


@once_for_terms
def _lowest(terms: Terms) -> Decision:
    alternatives = {line.name: line.low for line in terms.alternatives if line.role}
    add_ons = {line.name: line.low for line in terms.ancillaries if line.role}
    return Decision(terms.focal.name, alternatives, (), add_ons) if alternatives else SOLD_OUT


def as_known(covariates: Mapping[str, Any], uses: Sequence[Use], terms: Terms) -> Mapping[str, Any]:
    known = with_date(covariates, uses) if uses else covariates
    return {**known, LATER.covariate: True} if terms.is_later else known


def short_hash(content: bytes) -> int:
    return int.from_bytes(blake2b(content, digest_size=8).digest()) >> 1
