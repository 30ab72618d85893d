"""Storing what storefronts report."""

from collections.abc import Sequence

from bundlewise.deciding.answers import Answer, no_such_quote, outcome_answer
from bundlewise.domain import outcomes
from bundlewise.domain.offer import OfferKey
from bundlewise.domain.quote import QuoteKey
from bundlewise.errors import BundlewiseError
from bundlewise.schemas.money import Currency
from bundlewise.schemas.offers import Offer
from bundlewise.schemas.quotes import FeedbackRequest
from bundlewise.selling.merging import merged, remarks
from bundlewise.store import offers, quotes
from bundlewise.store.engine.direct import DirectWriter
from bundlewise.store.log import QuoteLog

Message = tuple[int, FeedbackRequest]  # with its tenant


def record_feedback(writer: DirectWriter, messages: Sequence[Message]) -> list[Answer | BundlewiseError]:
    return writer.write(lambda: _merge(writer, messages))


def void_quotes(log: QuoteLog, start: int, stop: int) -> int:
    """Voids a span in batches, so that other writers get their turn. Returns how many quotes it holds."""
    count = 0
    for batch in log.batches(start, stop):
        with log.database.write() as connection:
            voided = {
                key: quote.outcome._replace(bits=quote.outcome.bits | outcomes.VOID)
                for key, quote in quotes.find(connection, [quote.key for quote in batch], lock=True).items()
                if not quote.outcome.bits & outcomes.VOID
            }
            quotes.set_outcomes(connection, voided)
        count += len(batch)
    return count


def _merge(writer: DirectWriter, messages: Sequence[Message]) -> list[Answer | BundlewiseError]:
    keys = [(tenant_id, message.quote_id) for tenant_id, message in messages]
    stored, currencies = quotes.find(writer, keys, lock=True), _Currencies(writer)
    answers: list[Answer | BundlewiseError] = []
    changed: dict[QuoteKey, outcomes.Outcome] = {}
    for key, (tenant_id, message) in zip(keys, messages, strict=True):
        if not (quote := stored.get(key)):
            answers.append(no_such_quote(message.quote_id))
            continue
        before = changed.get(key, quote.outcome)
        money = currencies[OfferKey(tenant_id, quote.offer_id)] if message.refunded or before.refunded else None
        try:
            after = merged(quote, before, message, money)
        except BundlewiseError as error:
            answers.append(error.bare())
            continue
        if after != before:
            changed[key] = after
        answer: Answer = {"quote_id": key[1]} | outcome_answer(quote.decision, after, money)
        if warnings := remarks(message, answer["outcomes"]):
            answer["warnings"] = warnings
        answers.append(answer)
    quotes.set_outcomes(writer, changed)
    return answers


class _Currencies(dict[OfferKey, Currency]):
    """Only refunds need them. They come from the database, since this process may not know the offer yet."""

    def __init__(self, writer: DirectWriter) -> None:
        self._writer = writer

    def __missing__(self, offer: OfferKey) -> Currency:
        return self.setdefault(offer, Offer.from_stored(offers.definition(self._writer, offer)).money)
