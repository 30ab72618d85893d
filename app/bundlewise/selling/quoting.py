"""Pricing and storing quotes. This is the hot path: it works on plain values, and on many quotes at once."""

import random
from collections.abc import Sequence
from typing import NamedTuple

from bundlewise.deciding.answers import Answer, quote_answer
from bundlewise.deciding.decide import decide
from bundlewise.deciding.situation import Situation, blocks_of
from bundlewise.domain.offer import Offer, offer_gone
from bundlewise.domain.outcomes import UNREPORTED
from bundlewise.domain.quote import Quote, QuoteKey
from bundlewise.errors import BundlewiseError, ConflictError
from bundlewise.pricing.adaptive.policy import DRAWS
from bundlewise.store import offers, quotes
from bundlewise.store.codecs import encode_quote
from bundlewise.store.engine.bulk import fits_one_statement
from bundlewise.store.engine.database import Database
from bundlewise.store.engine.direct import DirectWriter, MissingParentError

_random = random.Random()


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
        all_new = quotes.insert(writer, [each.row for each in new]) == len(new)
        return None if all_new else quotes.find(writer, [each.quote.key for each in new])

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
        offers.hold_out_together(connection, situation.offer.key, blocks_of(situation.offer, situation.stock).days)


def _as_stored(offer: Offer, made: Quote, stored: Quote | None) -> Answer | BundlewiseError:
    if stored is None:
        return offer_gone()
    if stored.fingerprint == made.fingerprint:
        return quote_answer(offer, stored)
    detail = f"quote_id: {stored.quote_id!r} was used for a different request. Use a new id."
    return ConflictError(detail, code="quote_id_reused")
