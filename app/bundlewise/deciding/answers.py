"""Decisions, quotes and outcomes as storefronts are told them."""

from functools import lru_cache
from typing import Any

from bundlewise.domain import outcomes
from bundlewise.domain.offer import Offer
from bundlewise.domain.quote import Decision, Quote
from bundlewise.domain.terms import Terms
from bundlewise.errors import NotFoundError, quoted
from bundlewise.schemas.base import SECOND, from_micros
from bundlewise.schemas.money import Currency

Answer = dict[str, Any]


def plan_answer(money: Currency, terms: Terms, decision: Decision) -> Answer:
    text, (lead, alternatives, bundled, add_ons, _) = money.text, decision
    prices = {lead: text(min(alternatives.values()))}
    for name, price in add_ons.items():
        prices[name] = text(price)
    strategy = "bundled" if bundled else "unbundled"
    answer = {"strategy": strategy, "prices": prices, "bundled": bundled, "add_ons": list(add_ons)}
    if terms.items:
        answer["items"] = dict(zip(alternatives, money.texts(alternatives.values()), strict=True))
    return answer


def quote_answer(offer: Offer, quote: Quote) -> Answer:
    return {
        "quote_id": quote.quote_id,
        "offer": offer.name,
        "currency": offer.money.code,
        **plan_answer(offer.money, quote.terms, quote.decision),
        "source": quote.source,
        "model_version": quote.model_version,
        "expires_at": f"{_second_text(quote.expires_at // SECOND)}.{quote.expires_at % SECOND:06}Z",
        "warnings": quote.warnings,
    }


def outcome_answer(decision: Decision, outcome: outcomes.Outcome, money: Currency | None) -> Answer:
    """The currency is needed only if an amount was refunded."""
    bits, keys = outcome.bits, decision.keys
    answer: Answer = {
        "void": bool(bits & outcomes.VOID),
        "outcomes": dict(zip(keys, outcomes.decode(bits, len(keys)), strict=True)),
    }
    if outcome.item is not None:
        answer["item"] = outcome.item
    if bits & outcomes.CANCELLED:
        answer["refunded"] = True
    elif outcome.refunded and money:
        answer["refunded"] = money.text(outcome.refunded)
    return answer


def no_such_quote(quote_id: str) -> NotFoundError:
    detail = f"quote_id: there is no quote {quoted(quote_id)}. Send the id that /quote answered with."
    return NotFoundError(detail, code="quote_not_found")


@lru_cache(maxsize=256)
def _second_text(seconds: int) -> str:
    return from_micros(seconds * SECOND).strftime("%Y-%m-%dT%H:%M:%S")
