"""Pricing, storing and answering quotes. This is the hot path: it works on plain values, and on many quotes at once."""

import random
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from sqlalchemy.exc import IntegrityError

from bundlewise.calendar import stock_table
from bundlewise.calendar.holdout import blocks_of
from bundlewise.calendar.stock import StockRow, Use
from bundlewise.db.bulk import DirectWriter, MissingParentError, fits_one_statement
from bundlewise.db.database import Database
from bundlewise.db.tenant_table import Caller
from bundlewise.deciding.decide import decide
from bundlewise.deciding.situation import Decision, Situation
from bundlewise.errors import BundlewiseError, ConflictError, NotFoundError, offer_gone, quoted
from bundlewise.models.catalog import Catalog
from bundlewise.money import Currency
from bundlewise.offers import offer_table
from bundlewise.offers.covariates import were_read_as
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Terms
from bundlewise.pricing.adaptive.policy import POOL_SIZE
from bundlewise.quotes import fingerprints, quote_table
from bundlewise.quotes.codecs import QuoteRow, encode_quote
from bundlewise.quotes.outcomes import UNREPORTED
from bundlewise.quotes.quote import Quote, QuoteKey
from bundlewise.quotes.schemas import QuoteRequest
from bundlewise.times import SECOND, from_micros

_random = random.Random()

Answer = dict[str, Any]


class NewQuote(NamedTuple):
    """Its row and its answer are made beforehand, which leaves the thread that writes little but to wait."""

    offer: Offer
    quote: Quote
    row: QuoteRow
    answer: Answer
    statements: Sequence[StockRow]


def new_quotes(situations: Sequence[Situation], time: int) -> list[NewQuote]:
    return [
        NewQuote(each.offer, quote, encode_quote(quote), quote_answer(each.offer, quote), each.statements)
        for each, quote in zip(situations, make_quotes(situations, time), strict=True)
    ]


def make_quotes(situations: Sequence[Situation], time: int) -> list[Quote]:
    # Each quote gets a microsecond of its own, which keeps the order in which they came.
    times = range(time - len(situations), time)
    return [
        Quote(
            # Ids that rise with time keep the index's newest pages together.
            quote_id=each.quote_id or f"{created_at << 44 | _random.getrandbits(44):024x}",
            created_at=created_at,
            covariates=each.covariates,
            terms=each.terms,
            decision=decision,
            outcome=UNREPORTED,
            tenant_id=each.offer.key.tenant_id,
            offer_id=each.offer.key.offer_id,
            expires_at=created_at + each.offer.window,
            fingerprint=each.fingerprint,
            customer=each.customer,
            source=each.source,
            holdout=each.offer.definition.holdout,
            model_version=each.model.version,
            revision=each.offer.revision,
            draw=each.seed % POOL_SIZE,
            ramp=each.ramp,
            warnings=each.warnings,
            holds_until=each.holds_until,
            held_out_by=each.held_out_by,
            stock=each.stock,
            after=each.after,
        )
        for created_at, each, decision in zip(times, situations, decide(situations), strict=True)
    ]


def public_prices(situations: Sequence[Situation], time: int) -> list[Answer]:
    for offer in (each.offer for each in situations if not each.offer.definition.public_prices):
        detail = (
            f"offer: the prices of {offer.name!r} are not public. Set public_prices, or ask /quote for each customer."
        )
        raise ConflictError(detail, code="prices_not_public")
    answers = [quote_answer(a.offer, quote) for a, quote in zip(situations, make_quotes(situations, time), strict=True)]
    for answer in answers:
        del answer["quote_id"]
    return answers


def store_quotes(writer: DirectWriter, new: Sequence[NewQuote]) -> list[Answer | BundlewiseError]:
    """Commits the quotes together. A retry gets the quote that was stored the first time."""

    statements = {(each.offer.key, row.id): row for each in new for row in each.statements}

    def store() -> dict[QuoteKey, Quote] | None:
        if statements:
            stock_table.state(writer, statements)
        all_new = quote_table.insert(writer, [each.row for each in new]) == len(new)
        return None if all_new else quote_table.find(writer, [each.quote.key for each in new])

    try:
        stored = writer.write(store, needs_transaction=bool(statements) or not fits_one_statement(writer, len(new)))
    except MissingParentError:
        raise offer_gone() from None
    if stored is None:
        return [each.answer for each in new]
    return [_as_stored(each.offer, each.quote, stored.get(each.quote.key)) for each in new]


def store_statements(database: Database, situations: Sequence[Situation]) -> None:
    """For requests that make no quote."""
    with suppress(IntegrityError), database.write() as connection:  # the offer may have just been deleted
        stock_table.state(connection, {(each.offer.key, row.id): row for each in situations for row in each.statements})


def is_news(situation: Situation, offer: Offer) -> bool:
    """Whether it is the offer's first quote with stock, or its first after a booking."""
    return not offer.sells_later if situation.after else bool(situation.stock) and not offer.stock_days


def note_news(database: Database, situation: Situation) -> None:
    offer = situation.offer
    with database.write() as connection:
        if situation.after:
            offer_table.sell_later(connection, offer.key)
        else:
            offer_table.hold_out_together(connection, offer.key, blocks_of(offer, situation.stock).days)


def _as_stored(offer: Offer, made: Quote, stored: Quote | None) -> Answer | BundlewiseError:
    if stored is None:
        return offer_gone()
    if stored.fingerprint == made.fingerprint:
        return quote_answer(offer, stored)
    detail = f"quote_id: {stored.quote_id!r} was used for a different request. Use a new id."
    return ConflictError(detail, code="quote_id_reused")


def stored_answers(
    database: Database, catalog: Catalog, caller: Caller, refused: Mapping[int, QuoteRequest]
) -> dict[int, Answer]:
    """The stored answers to those of the refused requests that are retries, under the same keys."""
    with database.read() as connection:
        found = quote_table.find(connection, [(caller.tenant_id, each.quote_id or "") for each in refused.values()])
    answers = {}
    for place, request in refused.items():
        quote = found.get((caller.tenant_id, request.quote_id or ""))
        offer = quote and catalog.offer_by_id(quote.tenant_id, quote.offer_id)
        if quote and offer and request.offer in (None, offer.name) and _asks_the_same(request, quote, caller.secret):
            answers[place] = quote_answer(offer, quote)
    return answers


def _asks_the_same(request: QuoteRequest, quote: Quote, secret: bytes) -> bool:
    customer = fingerprints.of_customer(secret, request.customer)
    forms = (fingerprints.of_terms(request, with_nulls=each) + fingerprints.of_stock(request) for each in (False, True))
    if all(fingerprints.of_request(quote.offer_id, customer, quote.covariates, a) != quote.fingerprint for a in forms):
        return False
    return were_read_as(request.covariates or {}, quote.covariates)


def plan_answer(offer: Offer, terms: Terms, decision: Decision, *, has_stock: bool) -> Answer:
    money = offer.money
    text, alternatives, bundled, add_ons = money.text, decision.alternatives, decision.bundled, decision.add_ons
    prices = {decision.lead: text(min(alternatives.values()))} if alternatives and not terms.is_later else {}
    for name, price in add_ons.items():
        prices[name] = text(price)
    strategy = "bundled" if bundled else "unbundled"
    answer = {"strategy": strategy, "prices": prices, "bundled": bundled, "add_ons": list(add_ons)}
    if terms.packages or offer.definition.packages:
        shown = {name: list(terms.packages[name].parts) for name in add_ons if name in terms.packages}
        answer |= {"add_ons": [name for name in add_ons if name not in shown], "packages": shown}
        answer["strategy"] = "mixed" if shown else strategy
    if terms.items:
        answer["items"] = dict(zip(alternatives, money.texts(alternatives.values()), strict=True))
    if has_stock or terms.lacks_a_line:
        answer["sold_out"] = [line.name for line in terms.lines if not line.role]
    if before := decision.before_discount:
        answer["before_discount"] = {key: text(price) for key, price in before.prices.items() if key in prices}
        if terms.items:
            answer["items_before_discount"] = {name: text(price) for name, price in before.alternatives.items()}
    return answer


def quote_answer(offer: Offer, quote: Quote) -> Answer:
    answer = {
        "quote_id": quote.quote_id,
        "offer": offer.name,
        "currency": offer.money.code,
        **plan_answer(offer, quote.terms, quote.decision, has_stock=bool(quote.stock)),
        "source": quote.source,
        "model_version": quote.model_version,
        "expires_at": f"{_second_text(quote.expires_at // SECOND)}.{quote.expires_at % SECOND:06}Z",
        "warnings": quote.warnings,
    }
    if quote.holds_until:
        answer["holds_until"] = f"{_second_text(quote.holds_until // SECOND)}Z"
    return answer


def bid_prices_answer(money: Currency, uses: Sequence[Use]) -> dict[str, str]:
    """For each unit. Where lines take different numbers of a stock's units, it is that of the one that takes fewest."""
    return {use.id: money.text(round(use.bid / use.units)) for use in sorted(uses, key=lambda use: -use.units)}


def no_such_quote(quote_id: str) -> NotFoundError:
    detail = f"quote_id: there is no quote {quoted(quote_id)}. Send the id that /quote answered with."
    return NotFoundError(detail, code="quote_not_found")


@lru_cache(maxsize=256)
def _second_text(seconds: int) -> str:
    return from_micros(seconds * SECOND).strftime("%Y-%m-%dT%H:%M:%S")
