"""A sale after the booking, as at check-in: the add-ons that an order lacks, at no less than they were shown at."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from bundlewise.deciding.limits import never_bundled
from bundlewise.errors import InvalidError
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Line, Terms
from bundlewise.quotes.quote import Quote
from bundlewise.quotes.schemas import Override, QuoteRequest


class Booking(NamedTuple):
    """What a customer has bought and has been shown, in a quote and in all that have followed it."""

    quote: Quote
    held: Mapping[str, int]  # the units of each ancillary
    shown: Mapping[str, int]  # the highest price for one


def for_what_is_lacking(offer: Offer, request: QuoteRequest, booking: Booking) -> QuoteRequest:
    """Where one of four travellers has a bag, three are offered, unless the request gives a quantity."""
    overrides, usual = dict(request.products or {}), offer.usual_terms
    if booking.quote.offer_id != offer.key.offer_id:
        raise InvalidError("after: that quote is of another offer. Name that offer.")
    if offer.design.paper:
        raise InvalidError("after: the paper's learner sells only with the focal product. Use the adaptive learner.")
    if request.items or usual.focal.name in overrides:
        place = "items" if request.items else f"products.{usual.focal.name}"
        raise InvalidError(f"{place}: a quote after a booking has only add-ons. Leave it out.")
    held, quoted = booking.held, booking.quote.terms.quantities
    rivals = {name for group in usual.groups for name in group if any(held.get(a) for a in group if a != name)}
    for line in usual.ancillaries:
        own, lacking = overrides.get(line.name, Override()), quoted.get(line.name, 1) - held.get(line.name, 0)
        if line.parts or line.name in rivals or lacking <= 0:
            overrides[line.name] = Override(available=False)
        else:
            overrides[line.name] = own | Override(quantity=own.get("quantity") or lacking)
    return request.model_copy(update={"products": overrides})


def later_terms(offer: Offer, terms: Terms, booking: Booking) -> Terms:
    """The last price shown outranks the bounds and any pin."""
    warnings = list(terms.warnings)

    def no_cheaper(line: Line) -> Line:
        if (floor := booking.shown.get(line.name, 0) * line.quantity) > line.high and line.is_pinned:
            shown = offer.money.text(floor // line.quantity)
            warnings.append(f"products.{line.name}.price: {shown} was shown before, and stands. Use a discount.")
        if floor <= line.low:
            return line
        return line._replace(low=floor) if floor <= line.allowed_up_to(line.high) else line.fixed_at(floor)

    no_lead = terms.focal.fixed_at(0)._replace(cost=0, list_price=0, levy=0, is_pinned=True)
    add_ons = [no_cheaper(never_bundled(line)) for line in terms.ancillaries]
    held = [line.name for line in add_ons if booking.held.get(line.name)]
    return replace(terms, focal=no_lead, ancillaries=add_ons, is_later=True, already_held=held, warnings=warnings)
