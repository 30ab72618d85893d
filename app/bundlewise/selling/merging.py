"""How one feedback message changes what has been reported of a quote. Order and repeats cannot matter."""

from collections.abc import Mapping
from decimal import Decimal

from bundlewise.domain import outcomes
from bundlewise.domain.outcomes import Outcome
from bundlewise.domain.quote import Quote
from bundlewise.errors import ConflictError, InvalidError, quoted, suggestion
from bundlewise.schemas.money import Currency
from bundlewise.schemas.quotes import FeedbackRequest


def merged(quote: Quote, before: Outcome, message: FeedbackRequest, money: Currency | None) -> Outcome:
    """The currency is needed only if an amount is refunded."""
    said, (bits, item, refunded) = _bits(message, quote), before
    bits |= said
    if groups := quote.terms.groups:
        bits = outcomes.with_one_of_each_group(bits, quote.decision.add_ons, groups)
    if quote.terms.items or message.item:
        item = _item(quote, item, message, is_purchase=bool(said & outcomes.LEAD_BOUGHT))
    if isinstance(message.refunded, Decimal) and money:
        amount = _refund(message.refunded, _most_to_pay(quote, item or message.item), money)
        refunded = max(refunded or 0, amount) or None
    return Outcome(bits, item, refunded)


def remarks(message: FeedbackRequest, standing: Mapping[str, bool | None]) -> list[str]:
    """Warnings about the parts of a message that have had no effect."""
    warnings = [
        f"outcomes: {key!r} was bought, so this decline changes nothing. To take a purchase back, send refunded."
        for key, answer in (message.outcomes or {}).items()
        if answer is False and standing[key]
    ]
    if message.refunded and not next(iter(standing.values())):
        warnings.append("refunded: no purchase has been reported for this quote. The refund counts once one is.")
    if message.item and not next(iter(standing.values())):
        warnings.append("item: it is recorded only with a purchase. If it was bought, report the lead as true.")
    return warnings


def _bits(message: FeedbackRequest, quote: Quote) -> int:
    given, keys = message.outcomes or {}, quote.decision.keys
    for key in given:
        if key not in keys:
            detail = f"outcomes: {quoted(key)} was not priced in this quote. Use its keys: {', '.join(keys)}."
            raise InvalidError(detail, code="unknown_outcome")
    answers = [given.get(key) for key in keys]
    if answers[0] is False and True in answers:
        lead = quote.decision.lead
        detail = f"outcomes: an add-on cannot be bought while {lead!r} is declined. Report {lead!r} as true."
        raise InvalidError(detail, code="contradictory_outcomes")
    for group in quote.terms.groups:
        if len(bought := [repr(name) for name in group if given.get(name)]) > 1:
            detail = f"outcomes: {' and '.join(bought)} exclude each other. Report only the one that was bought."
            raise InvalidError(detail, code="contradictory_outcomes")
    return outcomes.encode(answers) | message.void * outcomes.VOID | (message.refunded is True) * outcomes.CANCELLED


def _item(quote: Quote, bought: str | None, message: FeedbackRequest, *, is_purchase: bool) -> str | None:
    """The item that has been bought. Once that is known, later messages may leave it out."""
    if not quote.terms.items:
        raise InvalidError("item: this quote had no items. Leave it out.", code="unknown_item")
    if (named := message.item) is not None and named not in quote.decision.alternatives:
        detail = f"item: {quoted(named)} was not on this page. {suggestion(named, quote.decision.alternatives)}"
        raise InvalidError(detail, code="unknown_item")
    if is_purchase and not (bought or named):
        raise InvalidError("item: this quote is a page, so a purchase must name its item. Add it.", code="item_missing")
    if bought and named not in (None, bought) and (is_purchase or message.refunded):
        detail = f"item: {bought!r} was bought from this page already. Ask for a new quote for another purchase."
        raise ConflictError(detail, code="item_conflict")
    return bought or (named if is_purchase else None)


def _most_to_pay(quote: Quote, item: str | None) -> int:
    leads = quote.decision.alternatives
    return (max(leads.values()) if item is None else leads[item]) + sum(quote.decision.add_ons.values())


def _refund(amount: Decimal, most: int, money: Currency) -> int:
    try:
        minor = money.to_minor(amount)
    except ValueError as error:
        raise InvalidError(f"refunded: {error}.") from None
    if minor > most:
        detail = f"refunded: {amount:f} is more than the {money.text(most)} that this quote's prices come to."
        raise InvalidError(f"{detail} Send the total given back so far, or true to cancel.", code="refund_too_large")
    return minor
