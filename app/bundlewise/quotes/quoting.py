"""Pricing, storing and answering quotes. This is the hot path: it works on plain values, and on many quotes at once."""

import random
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from bundlewise.calendar.stock import Use
from bundlewise.db.bulk import DirectWriter, MissingParentError, fits_one_statement
from bundlewise.db.database import Database
from bundlewise.db.tenant_table import Caller
from bundlewise.deciding.decide import decide
from bundlewise.deciding.situation import Decision, Situation, blocks_of
from bundlewise.errors import BundlewiseError, ConflictError, NotFoundError, offer_gone, quoted
from bundlewise.models.catalog import Catalog
from bundlewise.money import Currency
from bundlewise.offers import offer_table
from bundlewise.offers.covariates import were_read_as
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Terms
from bundlewise.orders.books import Sale
from bundlewise.pricing.adaptive.policy import DRAWS
from bundlewise.quotes import fingerprints, outcomes, quote_table
from bundlewise.quotes.codecs import encode_quote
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
    row: Sequence[object]
    answer: Answer


def new_quotes(situations: Sequence[Situation], time: int) -> list[NewQuote]:
    made = make_quotes(situations, time)
    return [NewQuote._make((offer, quote, encode_quote(quote), quote_answer(offer, quote))) for offer, quote in made]


def make_quotes(situations: Sequence[Situation], time: int) -> list[tuple[Offer, Quote]]:
    made = []
    # Each quote gets a microsecond of its own, which keeps the order in which they came.
    times = range(time - len(situations), time)
    for created_at, situation, decision in zip(times, situations, decide(situations), strict=True):
        offer, model, covariates, terms, ramp, seed, source, stock, holds_until, held_out_by = situation[:10]
        quote_id, customer, fingerprint, warnings = situation[10:]
        # Ids that rise with time keep the index's newest pages together.
        quote_id = quote_id or f"{created_at << 44 | _random.getrandbits(44):024x}"
        head = (
            quote_id,
            created_at,
            covariates,
            terms,
            decision,
            UNREPORTED,
            0,
            0,
            *offer.key,
            created_at + offer.window,
        )
        chosen = fingerprint, customer, source, offer.definition.holdout, model.version, offer.revision, seed % DRAWS
        quote = Quote._make((*head, *chosen, ramp, warnings, holds_until, held_out_by, stock, 0, None))
        made.append((offer, quote))
    return made


def public_prices(situations: Sequence[Situation], time: int) -> list[Answer]:
    for offer in (each.offer for each in situations if not each.offer.definition.public_prices):
        detail = (
            f"offer: the prices of {offer.name!r} are not public. Set public_prices, or ask /quote for each customer."
        )
        raise ConflictError(detail, code="prices_not_public")
    answers = [quote_answer(offer, quote) for offer, quote in make_quotes(situations, time)]
    for answer in answers:
        del answer["quote_id"]
    return answers


def store_quotes(writer: DirectWriter, new: Sequence[NewQuote]) -> list[Answer | BundlewiseError]:
    """Commits the quotes together. A retry gets the quote that was stored the first time."""

    def store() -> dict[QuoteKey, Quote] | None:
        all_new = quote_table.insert(writer, [each.row for each in new]) == len(new)
        return None if all_new else quote_table.find(writer, [each.quote.key for each in new])

    try:
        stored = writer.write(store, needs_transaction=not fits_one_statement(writer, len(new)))
    except MissingParentError:
        raise offer_gone() from None
    if stored is None:
        return [each.answer for each in new]
    return [_as_stored(offer, quote, stored.get(quote.key)) for offer, quote, *_ in new]


def note_stock(database: Database, situation: Situation) -> None:
    """Records that an offer has had stock, after the first quote that named any."""
    with database.write() as connection:
        offer_table.hold_out_together(connection, situation.offer.key, blocks_of(situation.offer, situation.stock).days)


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
