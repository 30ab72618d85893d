"""What a customer was offered and what came of it, whether it was quoted here or imported."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bundlewise.calendar.stock import Use
from bundlewise.deciding.situation import SOLD_OUT, Decision, as_known
from bundlewise.offers.terms import Line, Terms
from bundlewise.quotes.outcomes import BOUGHT, NO_PURCHASE, VOID, Outcome, Purchase, decode

QuoteKey = tuple[int, str]  # a tenant and a quote id
# Stands for the hash of a customer id that many people share.
SHARED = -1
ERASED = 0  # stands for the hash of a request whose customer has been erased
NO_TIME = -(2**62)  # of an imported row that gave none
LEFT_OUT = "excluded"  # the one of an imported row's labels that has the reason
BOOKINGS_ONLY = "bookings_only"  # why a row from a list of bookings is left out


class Quote(NamedTuple):
    """Products go by name, so that a quote outlives edits to its offer."""

    quote_id: str
    created_at: int
    covariates: Mapping[str, Any]
    terms: Terms
    decision: Decision
    outcome: Outcome
    reading: int = 0  # what the learner has made of the outcome
    purchase_read: Purchase = NO_PURCHASE  # as the sums behind the lift have it
    # Only a quote that was made here has these, apart from its stock.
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
    holds_until: int | None = None
    held_out_by: str | None = None  # a `holdout.Unit` as text. None stands for its customer, or else itself.
    stock: Sequence[Use] = ()
    after: str | None = None  # the id of the booking's quote, for a later sale
    # Only an imported row has these.
    after_shift: int = 0  # a `Shifted`
    labels: Mapping[str, str] | None = None  # cells that are only kept for the export

    @property
    def key(self) -> QuoteKey:
        return self.tenant_id, self.quote_id

    @property
    def left_out(self) -> str | None:
        """Why an imported row teaches nothing about prices."""
        return self.labels.get(LEFT_OUT) if self.labels else None

    @property
    def is_anonymous(self) -> bool:
        return self.customer is None or self.customer == SHARED

    @property
    def typical_prices(self) -> tuple[int, ...]:
        """The prices by position, as the model and the reports take them. A page counts with its typical item's."""
        leads, add_ons = self.decision.alternatives, self.decision.add_ons.values()
        return (self.terms.typical_price(leads), *add_ons) if len(leads) > 1 else (*leads.values(), *add_ons)

    @property
    def known(self) -> Mapping[str, Any]:
        return as_known(self.covariates, self.stock, self.terms)

    @property
    def shown_keys(self) -> tuple[str, ...]:
        return self.decision.keys[self.terms.is_later :]

    def answers(self, bits: int) -> dict[str, bool | None]:
        """What an outcome or a reading says of each key that was shown."""
        keys = self.decision.keys
        return dict(list(zip(keys, decode(bits, len(keys)), strict=True))[self.terms.is_later :])

    def read_as(self, reading: int) -> "Quote":
        """The quote with this reading, and with its purchase read as it stands."""
        purchase = self.outcome.purchase
        if reading == self.reading and purchase == self.purchase_read:
            return self
        return self._replace(reading=reading, purchase_read=purchase)

    def lead_line(self, item: str | None) -> Line:
        """The focal product, or an item of the page. The first stands in for one that the page did not have."""
        items = self.terms.items
        return next((line for line in items if line.name == item), items[0]) if items else self.terms.focal

    def lines_bought(self) -> set[int]:
        """Their places in `Terms.lines`, as the quote was read. Its lead must have been bought."""
        terms, decision = self.terms, self.decision
        keys = (key for key, bit in zip(decision.add_ons, BOUGHT[1:], strict=False) if self.reading & bit)
        taken = {*decision.bundled, *(name for key in keys for name in terms.contents(key))}
        ancillaries = (place for place, a in enumerate(terms.ancillaries, len(terms.alternatives)) if a.name in taken)
        return {terms.alternatives.index(self.lead_line(self.purchase_read.item or self.outcome.item)), *ancillaries}


SET_ASIDE = "set_aside"  # the source of a placeholder
_NO_TERMS = Terms(Line(name="", reference=1, low=0, high=0, cost=0, list_price=1), ())


def placeholder(quote_id: str, created_at: int, bits: int, cause: str) -> Quote:
    """Keeps the place of a stored quote that cannot be read. Its one warning is the cause."""
    outcome = Outcome(bits & VOID)
    return Quote(
        quote_id=quote_id,
        created_at=created_at,
        covariates={},
        terms=_NO_TERMS,
        decision=SOLD_OUT,
        outcome=outcome,
        source=SET_ASIDE,
        warnings=[cause],
    )
