"""Storing what storefronts report."""

from collections.abc import Sequence

from bundlewise.domain import outcomes
from bundlewise.errors import BundlewiseError
from bundlewise.schemas.money import Currency
from bundlewise.schemas.offers import Offer
from bundlewise.schemas.quotes import FeedbackRequest
from bundlewise.selling.answers import Answer, no_such_quote, reported_answer
from bundlewise.selling.merging import merged, remarks
from bundlewise.store import offers, quotes
from bundlewise.store.engine.direct import DirectWriter
from bundlewise.store.log import QuoteLog
from bundlewise.store.quotes import Reported
from bundlewise.store.tables import OfferKey

Message = tuple[int, FeedbackRequest]  # with its tenant


def record_feedback(writer: DirectWriter, messages: Sequence[Message]) -> list[Answer | BundlewiseError]:
    return writer.write(lambda: _merge(writer, messages))


def void_quotes(log: QuoteLog, start: int, stop: int) -> int:
    """A page at a time, so that other writers get their turn. Returns how many the span holds."""
    count = 0
    for page in log.pages(start, stop):
        with log.database.write() as connection:
            stored = quotes.lock(connection, [quote.key for quote in page])
            voided = {
                key: reported._replace(outcome=reported.outcome | outcomes.VOID)
                for key, (*_, reported) in stored.items()
                if not reported.outcome & outcomes.VOID
            }
            quotes.set_reported(connection, voided)
        count += len(page)
    return count


def _merge(writer: DirectWriter, messages: Sequence[Message]) -> list[Answer | BundlewiseError]:
    keys = [(tenant_id, message.quote_id) for tenant_id, message in messages]
    stored, currencies = quotes.lock(writer, keys), _Currencies(writer)
    answers: list[Answer | BundlewiseError] = []
    changed: dict[quotes.QuoteKey, Reported] = {}
    for key, (tenant_id, message) in zip(keys, messages, strict=True):
        if not (quote := stored.get(key)):
            answers.append(no_such_quote(message.quote_id))
            continue
        before = changed.get(key, quote.reported)
        money = currencies[OfferKey(tenant_id, quote.offer_id)] if message.refunded or before.refunded else None
        try:
            after = merged(quote, before, message, money)
        except BundlewiseError as error:
            answers.append(error.bare())
            continue
        if after != before:
            changed[key] = after
        answer: Answer = {"quote_id": key[1]} | reported_answer(quote.prices, after, money)
        if warnings := remarks(message, answer["outcomes"]):
            answer["warnings"] = warnings
        answers.append(answer)
    quotes.set_reported(writer, changed)
    return answers


class _Currencies(dict[OfferKey, Currency]):
    """Only refunds need them. They come from the database, since this process may not know the offer yet."""

    def __init__(self, writer: DirectWriter) -> None:
        self._writer = writer

    def __missing__(self, offer: OfferKey) -> Currency:
        return self.setdefault(offer, Offer.from_stored(offers.definition(self._writer, offer)).money)
