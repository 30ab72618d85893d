"""`outcomes` and `refunded` are a short way of reporting an order. Messages may come twice and in any order."""

from dataclasses import replace
from decimal import Decimal

from bundlewise.errors import ConflictError, InvalidError, quoted
from bundlewise.money import Currency, split
from bundlewise.orders.books import sold_in
from bundlewise.orders.order import Order, OrderLine, Version, offered_in
from bundlewise.orders.schemas import FeedbackRequest
from bundlewise.orders.versions import MOST_VERSIONS, check_item
from bundlewise.quotes import outcomes
from bundlewise.quotes.outcomes import Outcome
from bundlewise.quotes.quote import Quote

_TO_TAKE_BACK = "To take a purchase back, send refunded or an order."


def with_outcomes(
    quote: Quote, message: FeedbackRequest, money: Currency | None, time: int
) -> tuple[Outcome, list[str]]:
    """The quote's outcome, and warnings of the parts that had no effect. Only a refund needs the currency."""
    before = quote.outcome
    if not quote.decision.alternatives:
        if message.refunded or True in (message.outcomes or {}).values():
            detail = (
                "quote_id: this quote was sold out, and has no prices. Ask for a new one, or send an order with paid."
            )
            raise InvalidError(detail, code="sold_out")
        return before, ["outcomes: this quote was sold out, so it needs no feedback."] * (not message.void)
    said, item, refunded = _bits(message, quote), before.item, before.refunded
    bits = before.bits | said
    if exclusions := quote.terms.exclusions:
        bits = outcomes.with_one_of_each(bits, quote.decision.add_ons, exclusions)
    if quote.terms.items or message.item:
        item = _item(quote, item, message, is_purchase=bool(said & outcomes.LEAD_BOUGHT))
    if isinstance(message.refunded, Decimal) and money:
        amount = read_refund(message.refunded, _most_to_pay(quote, item or message.item), money)
        refunded = max(refunded or 0, amount) or None
    cancelled_at = time if (bits ^ before.bits) & outcomes.CANCELLED else before.cancelled_at
    after = before._replace(bits=bits, item=item, refunded=refunded, cancelled_at=cancelled_at)
    return after, _remarks(quote, before, after, message, money)


def as_bought(order: Order, quote: Quote, outcome: Outcome, time: int) -> Order:
    """The order that an outcome stands for. Its first version has all that was ever bought, at the quoted prices."""
    keys = [key for key, is_bought in quote.answers(outcome.bits).items() if is_bought]
    units = outcome.units or {}  # only a file gives them
    lines = {key: OrderLine(a, units.get(key)) for key in keys if (a := offered_in(quote, key, outcome.item))}
    received_at = order.versions[0].received_at if order.versions else time
    placed = Version(number=0, received_at=received_at, lines=lines, item=outcome.item)
    order = replace(order, is_short=True, versions=[placed, *order.versions[1:]])
    return with_refund(order, outcome.refunded or 0, time, is_cancelled=bool(outcome.bits & outcomes.CANCELLED))


def with_refund(order: Order, total: int, time: int, *, is_cancelled: bool) -> Order:
    """Each new total is a version of its own, so that it counts at its own time."""
    placed, last = order.versions[0], order.versions[-1]
    if not total and not is_cancelled:
        return order
    prices = [line.paid for line in sold_in([placed])[0].values()]
    kept = split(max(sum(prices) - total, 0), prices)  # no more can be given back than was paid
    lines = {key: replace(line, paid=paid) for (key, line), paid in zip(placed.lines.items(), kept, strict=True)}
    version = Version(
        number=len(order.versions), received_at=time, lines={} if is_cancelled else lines, item=placed.item
    )
    return order if version.lines == last.lines else replace(order, versions=[*order.versions[:MOST_VERSIONS], version])


def _remarks(
    quote: Quote, before: Outcome, after: Outcome, message: FeedbackRequest, money: Currency | None
) -> list[str]:
    given, warnings = message.outcomes or {}, []
    for key, stands in quote.answers(after.bits).items():
        if stands and given.get(key) is False:
            warnings.append(f"outcomes: {key!r} was bought, so this decline changes nothing. {_TO_TAKE_BACK}")
        elif given.get(key) and not stands:
            warnings.append(
                f"outcomes: a dearer tier or package than {key!r} was bought, and stands. To change it, send an order."
            )
    if (
        before.bits & outcomes.CANCELLED
        and before.bits & outcomes.LEAD_BOUGHT
        and not message.refunded
        and any(given.values())
    ):
        warnings.append("outcomes: this purchase was cancelled, and stays so. To reinstate it, send an order.")
    if money and isinstance(message.refunded, Decimal):
        if before.bits & outcomes.CANCELLED:
            warnings.append(
                "refunded: this purchase was cancelled, so all of it counts as refunded. For a fee, send an order."
            )
        elif money.to_minor(message.refunded) < (before.refunded or 0):
            warnings.append("refunded: it is a running total, and a higher one stands. To lower it, send an order.")
    if not after.bits & outcomes.LEAD_BOUGHT:
        if message.refunded:
            warnings.append("refunded: no purchase has been reported for this quote. The refund counts once one is.")
        if message.item:
            warnings.append("item: it is recorded only with a purchase. If it was bought, report the lead as true.")
    return warnings


def _bits(message: FeedbackRequest, quote: Quote) -> int:
    given, keys = message.outcomes or {}, quote.shown_keys
    for key in given:
        if key not in keys:
            remedy = f"Use its keys: {', '.join(keys)}." if keys else "Nothing was left to offer, so report nothing."
            raise InvalidError(
                f"outcomes: {quoted(key)} was not priced in this quote. {remedy}", code="unknown_outcome"
            )
    answers = [given.get(key) for key in quote.decision.keys]
    if answers[0] is False and True in answers:
        lead = quote.decision.lead
        detail = f"outcomes: an add-on cannot be bought while {lead!r} is declined. Report {lead!r} as true."
        raise InvalidError(detail, code="contradictory_outcomes")
    for group in quote.terms.exclusions:
        if len(bought := [repr(name) for name in group if given.get(name)]) > 1:
            detail = f"outcomes: {' and '.join(bought)} exclude each other. Report only the one that was bought."
            raise InvalidError(detail, code="contradictory_outcomes")
    return outcomes.encode(answers, is_later=quote.terms.is_later) | (message.refunded is True) * outcomes.CANCELLED


def _item(quote: Quote, bought: str | None, message: FeedbackRequest, *, is_purchase: bool) -> str | None:
    """The item that has been bought. Once that is known, later messages may leave it out."""
    check_item(quote, named := message.item, "item")
    if is_purchase and not (bought or named):
        raise InvalidError("item: this quote is a page, so a purchase must name its item. Add it.", code="item_missing")
    if bought and named not in (None, bought) and (is_purchase or message.refunded):
        detail = f"item: {bought!r} was bought from this page already. Ask for a new quote for another purchase."
        raise ConflictError(detail, code="item_conflict")
    return bought or (named if is_purchase else None)


def _most_to_pay(quote: Quote, item: str | None) -> int:
    leads = quote.decision.alternatives
    return (max(leads.values()) if item is None else leads[item]) + sum(quote.decision.add_ons.values())


def read_refund(amount: Decimal, most: int, money: Currency) -> int:
    try:
        minor = money.to_minor(amount)
    except ValueError as error:
        raise InvalidError(f"refunded: {error}.") from None
    if minor > most:
        detail = f"refunded: {amount:f} is more than the {money.text(most)} that this quote's prices come to."
        raise InvalidError(f"{detail} Send the total given back so far, or true to cancel.", code="refund_too_large")
    return minor
