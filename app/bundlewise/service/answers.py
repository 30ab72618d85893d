"""Quotes as storefronts are told them, whether new or read back from the log."""

from functools import lru_cache
from typing import Any

from bundlewise.errors import NotFoundError, quoted
from bundlewise.schemas.base import SECOND, from_micros
from bundlewise.service import outcomes
from bundlewise.service.catalog import LiveOffer
from bundlewise.store import quotes
from bundlewise.store.database import Database

Answer = dict[str, Any]


def find_quote(database: Database, tenant_id: int, quote_id: str) -> quotes.Quote:
    if quote_id.isascii() and quote_id.isprintable():
        with database.read() as connection:
            for quote in quotes.find(connection, [(tenant_id, quote_id)]).values():
                return quote
    raise no_such_quote(quote_id)


def describe_quote(live: LiveOffer, quote: quotes.Quote) -> Answer:
    answer = quote_answer(live, quote)
    keys = answer["prices"]
    return answer | {
        "covariates": quote.covariates,
        "outcomes": dict(zip(keys, outcomes.decode(quote.outcome, len(keys)), strict=True)),
        "void": bool(quote.outcome & outcomes.VOID),
        "created_at": from_micros(quote.created_at),
    }


def no_such_quote(quote_id: str) -> NotFoundError:
    detail = f"quote_id: there is no quote {quoted(quote_id)}. Send the id that /quote answered with."
    return NotFoundError(detail, code="quote_not_found")


def quote_answer(live: LiveOffer, quote: quotes.Quote) -> Answer:
    money, prices, bundled = live.spec.money, quote.prices, quote.bundled
    return {
        "quote_id": quote.quote_id,
        "offer": live.name,
        "currency": money.code,
        "strategy": "bundled" if bundled else "unbundled",
        "prices": {key: money.text(price) for key, price in prices.items()},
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
