"""What a customer was offered and what came of it, whether it was quoted here or imported."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bundlewise.domain.outcomes import Outcome
from bundlewise.domain.terms import Terms
from bundlewise.schemas.offers import BUNDLE

QuoteKey = tuple[int, str]  # a tenant and a quote id
# Stands for the hash of a customer id that many people share.
SHARED = -1
NO_TIME = -(2**62)  # of an imported row that gave none


class Decision(NamedTuple):
    """The prices that a customer is shown. The *lead* is one of the alternatives, with all that is bundled."""

    lead: str  # its key in answers: the focal product's name, or "bundle"
    alternatives: Mapping[str, int]  # the lead's price with each
    bundled: Sequence[str]
    add_ons: Mapping[str, int]  # in the order to show them
    forecast: int | None = None  # the profit expected at list prices, for a quote that the lift compares

    @classmethod
    def at_list_prices(cls, terms: Terms) -> "Decision":
        alternatives = {line.name: line.list_price_in_bounds for line in terms.alternatives}
        add_ons = {line.name: line.list_price_in_bounds for line in terms.ancillaries}
        return cls(terms.focal.name, alternatives, (), add_ons)

    @classmethod
    def of(cls, terms: Terms, prices: Mapping[str, int], item_prices: Sequence[int] = ()) -> "Decision":
        """From prices by key, with the lead's first. The ancillaries that have none are in the bundle."""
        add_ons = dict(prices)
        price = add_ons.pop(lead := next(iter(prices)))
        bundled = [line.name for line in terms.ancillaries if line.name not in add_ons] if lead == BUNDLE else ()
        if item_prices:
            return cls(lead, {a.name: each for a, each in zip(terms.items, item_prices, strict=True)}, bundled, add_ons)
        return cls._make((lead, {terms.focal.name: price}, bundled, add_ons, None))

    @property
    def keys(self) -> tuple[str, ...]:
        """What an outcome can be reported for, by position."""
        return self.lead, *self.add_ons

    @property
    def prices(self) -> dict[str, int]:
        """The prices by key. The lead's is that of its cheapest alternative."""
        return {self.lead: min(self.alternatives.values()), **self.add_ons}


class Quote(NamedTuple):
    """Products go by name, so that a quote outlives edits to its offer."""

    quote_id: str
    created_at: int
    covariates: Mapping[str, Any]
    terms: Terms
    decision: Decision
    outcome: Outcome
    reading: int = 0  # what the learner has made of the outcome
    refund_read: int = 0  # the refund as the reports have it
    # Only a quote that was made here has these.
    tenant_id: int = 0
    offer_id: int = 0
    expires_at: int = 0
    fingerprint: int = 0
    customer: int | None = None
    source: str = "import"
    holdout: float = 0.0  # its chance of being in the holdout
    model_version: int = 0
    revision: int | None = None  # of the offer. Quotes from before format 0006 lack it, and the next two.
    draw: int | None = None  # which of the model's price tests it got
    ramp: float | None = None
    warnings: Sequence[str] = ()
    # Only an imported row has these.
    after_shift: int = 0  # a `Shifted`
    labels: Mapping[str, str] | None = None  # cells that are only kept for the export

    @property
    def key(self) -> QuoteKey:
        return self.tenant_id, self.quote_id

    @property
    def is_anonymous(self) -> bool:
        return self.customer is None or self.customer == SHARED

    @property
    def typical_prices(self) -> tuple[int, ...]:
        """The prices by position, as the model and the reports take them. A page counts with its typical item's."""
        leads, add_ons = self.decision.alternatives.values(), self.decision.add_ons.values()
        return (self.terms.typical(list(leads)), *add_ons) if self.terms.items else (*leads, *add_ons)

    def read_as(self, reading: int) -> "Quote":
        """The quote with this reading, and with its refund read as it stands."""
        return Quote._make((*self[:6], reading, self.outcome.refunded or 0, *self[8:]))
