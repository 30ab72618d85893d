"""Quotes as storefronts are told them, whether new or read back from the log."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from bundlewise.domain import outcomes
from bundlewise.errors import NotFoundError, quoted
from bundlewise.offers.catalog import LiveOffer
from bundlewise.schemas.base import SECOND, from_micros
from bundlewise.schemas.money import Currency
from bundlewise.store import quotes

Answer = dict[str, Any]
_NO_ITEMS = quotes.ShownItems([], [], [], [])


def reported_answer(prices: Mapping[str, int], reported: quotes.Reported, money: Currency | None) -> Answer:
    """The currency is needed only if an amount was refunded."""
    bits = reported.outcome
    answer: Answer = {
        "void": bool(bits & outcomes.VOID),
        "outcomes": dict(zip(prices, outcomes.decode(bits, len(prices)), strict=True)),
    }
    if reported.item is not None:
        answer["item"] = reported.item
    if bits & outcomes.CANCELLED:
        answer["refunded"] = True
    elif reported.refunded and money:
        answer["refunded"] = money.text(reported.refunded)
    return answer


def prices_answer(money: Currency, prices: Mapping[str, int], ids: Sequence[str], item_prices: Sequence[int]) -> Answer:
    """For a page, the lead's price is that of its cheapest item."""
    texts = dict(zip(prices, money.texts(prices.values()), strict=True))
    if not ids:
        return {"prices": texts}
    texts[next(iter(texts))] = money.text(min(item_prices))
    return {"prices": texts, "items": dict(zip(ids, money.texts(item_prices), strict=True))}


def no_such_quote(quote_id: str) -> NotFoundError:
    detail = f"quote_id: there is no quote {quoted(quote_id)}. Send the id that /quote answered with."
    return NotFoundError(detail, code="quote_not_found")


def quote_answer(live: LiveOffer, quote: quotes.Quote) -> Answer:
    money, prices, bundled = live.spec.money, quote.prices, quote.bundled
    ids, _, _, item_prices = quotes.ShownItems.of(quote.page) if quote.page else _NO_ITEMS
    return {
        "quote_id": quote.quote_id,
        "offer": live.name,
        "currency": money.code,
        "strategy": "bundled" if bundled else "unbundled",
        **prices_answer(money, prices, ids, item_prices),
        "bundled": bundled,
        "add_ons": list(prices)[1:],
        "source": quote.source,
        "model_version": quote.model_version,
        "expires_at": f"{_second_text(quote.expires_at // SECOND)}.{quote.expires_at % SECOND:06}Z",
        "warnings": quote.warnings,
    }


@lru_cache(maxsize=256)
def _second_text(seconds: int) -> str:
    return from_micros(seconds * SECOND).strftime("%Y-%m-%dT%H:%M:%S")
