"""Decisions, quotes and outcomes as storefronts are told them."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from bundlewise.domain import outcomes
from bundlewise.domain.offer import Offer
from bundlewise.domain.quote import Decision, Quote
from bundlewise.domain.sales import Sale
from bundlewise.domain.stock import Use
from bundlewise.domain.terms import Terms
from bundlewise.errors import NotFoundError, quoted
from bundlewise.schemas.base import SECOND, from_micros
from bundlewise.schemas.money import Currency

Answer = dict[str, Any]


def plan_answer(money: Currency, terms: Terms, decision: Decision, *, has_stock: bool) -> Answer:
    text, (lead, alternatives, bundled, add_ons, _, _, before, _) = money.text, decision
    prices = {lead: text(min(alternatives.values()))} if alternatives else {}
    for name, price in add_ons.items():
        prices[name] = text(price)
    strategy = "bundled" if bundled else "unbundled"
    answer = {"strategy": strategy, "prices": prices, "bundled": bundled, "add_ons": list(add_ons)}
    if terms.items:
        answer["items"] = dict(zip(alternatives, money.texts(alternatives.values()), strict=True))
    if has_stock:
        answer["sold_out"] = [line.name for line in terms.lines if not line.role]
    if before:
        answer["before_discount"] = {key: text(price) for key, price in before.prices.items()}
        if terms.items:
            answer["items_before_discount"] = {name: text(price) for name, price in before.alternatives.items()}
    return answer


def quote_answer(offer: Offer, quote: Quote) -> Answer:
    answer = {
        "quote_id": quote.quote_id,
        "offer": offer.name,
        "currency": offer.money.code,
        **plan_answer(offer.money, quote.terms, quote.decision, has_stock=bool(quote.stock)),
        "source": quote.source,
        "model_version": quote.model_version,
        "expires_at": f"{_second_text(quote.expires_at // SECOND)}.{quote.expires_at % SECOND:06}Z",
        "warnings": quote.warnings,
    }
    if quote.holds_until:
        answer["holds_until"] = f"{_second_text(quote.holds_until // SECOND)}Z"
    return answer


def outcome_answer(decision: Decision, outcome: outcomes.Outcome, money: Currency | None) -> Answer:
    """The currency is needed only for an order, or an amount that was refunded."""
    bits, keys = outcome.bits, decision.keys
    answer: Answer = {
        "void": bool(bits & outcomes.VOID),
        "outcomes": dict(zip(keys, outcomes.decode(bits, len(keys)), strict=True)),
    }
    if (item := outcome.item_bought) is not None:
        answer["item"] = item
    if outcome.orders and money:
        version, item, lines, fee, _ = outcome.orders[-1]
        shown = {key: {"quantity": quantity, "paid": money.text(paid)} for key, (quantity, paid) in lines.items()}
        answer["order"] = {"version": version, "item": item, "lines": shown, "fee": money.text(fee)}
    if bits & outcomes.CANCELLED:
        answer["refunded"] = True
    elif outcome.refunded and money and not outcome.orders:
        answer["refunded"] = money.text(outcome.refunded)
    return answer


def sale_answer(money: Currency, sale: Sale) -> dict[str, str]:
    return dict(zip(Sale._fields, money.texts(sale), strict=True))


def bid_prices_answer(money: Currency, uses: Sequence[Use]) -> dict[str, str]:
    """For each unit. Where lines take different numbers of a stock's units, it is that of the one that takes fewest."""
    return {use.id: money.text(round(use.bid / use.units)) for use in sorted(uses, key=lambda use: -use.units)}


def no_such_quote(quote_id: str) -> NotFoundError:
    detail = f"quote_id: there is no quote {quoted(quote_id)}. Send the id that /quote answered with."
    return NotFoundError(detail, code="quote_not_found")


@lru_cache(maxsize=256)
def _second_text(seconds: int) -> str:
    return from_micros(seconds * SECOND).strftime("%Y-%m-%dT%H:%M:%S")
