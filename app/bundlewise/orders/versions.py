"""How a version of an order changes what has been reported of a quote. Order and repeats cannot matter."""

from decimal import Decimal
from operator import attrgetter

from bundlewise.errors import ConflictError, InvalidError, quoted, suggestion
from bundlewise.money import Currency
from bundlewise.orders.books import quoted_price, quoted_quantity, with_prices_carried
from bundlewise.orders.schemas import MOST_VERSIONS, OrderReport
from bundlewise.quotes import outcomes
from bundlewise.quotes.outcomes import Order, Outcome
from bundlewise.quotes.overrides import UNLIKE
from bundlewise.quotes.quote import Quote


def with_order(quote: Quote, before: Outcome, report: OrderReport, money: Currency) -> tuple[Outcome, list[str]]:
    """Returns warnings too. The learner takes the latest version with lines, since a cancellation was demand."""
    order, known = _read(quote, report, money), {each.version: each for each in before.orders}
    orders = with_prices_carried(quote, sorted((known | {order.version: order}).values(), key=attrgetter("version")))
    quoted_order, order = order, next(each for each in orders if each.version == order.version)
    if same := known.get(order.version):
        # A stored line may have the quoted price without saying that it was left out.
        if same._replace(carried=order.carried) not in (order, quoted_order):
            detail = f"order.version: version {order.version} came before with other contents. Send a higher version."
            raise ConflictError(detail, code="order_conflict")
        return before, [f"order: version {order.version} was reported before, so this changes nothing."]
    if len(known) >= MOST_VERSIONS:
        raise InvalidError(f"order.version: an order may have {MOST_VERSIONS} versions. Send one only when it changes.")
    lines = next((each.lines for each in reversed(orders) if each.lines), {})
    bits = outcomes.encode([True, *(lines.get(name, (0,))[0] > 0 for name in quote.decision.add_ons)])
    bits |= before.bits & outcomes.VOID | (not orders[-1].lines) * outcomes.CANCELLED
    warnings = [
        f"order.lines.{key}.paid: it is above the quoted price. It counts as revenue all the same."
        for key, (quantity, paid) in order.lines.items()
        if paid > quoted_price(quote, order.item, key, quantity) and key not in order.carried
    ]
    if order is not orders[-1]:
        warnings.append(f"order: version {orders[-1].version} is higher and stands, so this leaves the order as it is.")
    elif not lines:
        warnings.append("order: no version says what was bought. Send the order as it was placed, as a lower version.")
    return before._replace(bits=bits, orders=orders), warnings


def check_item(quote: Quote, item: str | None, place: str) -> None:
    if item is not None and not quote.terms.items:
        raise InvalidError(f"{place}: this quote had no items. Leave it out.", code="unknown_item")
    if item is not None and item not in quote.decision.alternatives:
        detail = f"{place}: {quoted(item)} had no price on this page. {suggestion(item, quote.decision.alternatives)}"
        raise InvalidError(detail, code="unknown_item")


def _read(quote: Quote, report: OrderReport, money: Currency) -> Order:
    """The order with its defaults filled in, and without lines that have neither units nor an amount."""
    decision, item, lines = quote.decision, report.item, {}
    check_item(quote, item, "order.item")
    for key in report.lines.keys() - set(decision.keys):
        detail = f"order.lines: {quoted(key)} was not priced in this quote. Use its keys: {', '.join(decision.keys)}."
        raise InvalidError(detail, code="unknown_line")
    if report.lines and quote.terms.items and item is None:
        raise InvalidError(
            "order.item: this quote is a page, so an order must name its item. Add it.", code="item_missing"
        )
    most = UNLIKE * (max(decision.alternatives.values()) + sum(decision.add_ons.values()) or money.most)
    for key in (each for each in decision.keys if each in report.lines):
        line, offered = report.lines[key], quoted_quantity(quote, key)
        if (quantity := offered if line.quantity is None else line.quantity) > offered:
            detail = f"order.lines.{key}.quantity: {quantity} is more than the {offered} that were quoted."
            raise InvalidError(f"{detail} Ask for a new quote for the others.", code="too_many_units")
        usual = quoted_price(quote, item, key, quantity)
        paid = usual if line.paid is None else _minor(line.paid, f"order.lines.{key}.paid", money, most)
        if quantity or paid:
            lines[key] = [quantity, paid]
    _check_together(quote, {key for key, (quantity, _) in lines.items() if quantity})
    fee = _minor(report.fee or Decimal(0), "order.fee", money, most)
    carried = [key for key in lines if report.lines[key].paid is None]
    return Order(report.version, item if lines else None, lines, fee, carried)


def _check_together(quote: Quote, bought: set[str]) -> None:
    if bought and (lead := quote.decision.lead) not in bought:
        detail = (
            f"order.lines: an add-on cannot be had without {lead!r}. Add that line, or report what was kept as a fee."
        )
        raise InvalidError(detail, code="contradictory_outcomes")
    for group in quote.terms.groups:
        if len(both := [repr(name) for name in group if name in bought]) > 1:
            detail = f"order.lines: {' and '.join(both)} exclude each other. Report only the one that stands."
            raise InvalidError(detail, code="contradictory_outcomes")


def _minor(amount: Decimal, place: str, money: Currency, most: int) -> int:
    try:
        minor = money.to_minor(amount)
    except ValueError as error:
        raise InvalidError(f"{place}: {error}.") from None
    if minor >= most:
        raise InvalidError(
            f"{place}: {amount:f} is many times the quote's prices. Check its unit.", code="amount_too_large"
        )
    return minor
