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
from bundlewise.selling.merging import merged
from bundlewise.store import offers, quotes
from bundlewise.store.engine.direct import DirectWriter
from bundlewise.store.log import QuoteLog

Message = tuple[int, FeedbackRequest]  # with its tenant


def record_feedback(writer: DirectWriter, messages: Sequence[Message], time: int) -> list[Answer | BundlewiseError]:
    return writer.write(lambda: _merge(writer, messages, time))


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


def _merge(writer: DirectWriter, messages: Sequence[Message], time: int) -> list[Answer | BundlewiseError]:
    keys = [(tenant_id, message.quote_id) for tenant_id, message in messages]
    stored, looked_up = quotes.find(writer, keys, lock=True), _Offers(writer)
    answers: list[Answer | BundlewiseError] = []
    changed: dict[QuoteKey, outcomes.Outcome] = {}
    for key, (tenant_id, message) in zip(keys, messages, strict=True):
        if not (quote := stored.get(key)):
            answers.append(no_such_quote(message.quote_id))
            continue
        before, money = changed.get(key, quote.outcome), None
        if message.order or message.refunded is not None or before.money or quote.expires_at < time:
            money, purged_before = looked_up[OfferKey(tenant_id, quote.offer_id)]
            if quote.created_at < purged_before:
                answers.append(no_such_quote(message.quote_id))
                continue
        try:
            after, warnings = merged(quote, before, message, money, time)
        except BundlewiseError as error:
            answers.append(error.bare())
            continue
        if after != before:
            changed[key] = after
        answer: Answer = {"quote_id": key[1]} | outcome_answer(quote.decision, after, money)
        if warnings:
            answer["warnings"] = warnings
        answers.append(answer)
    quotes.set_outcomes(writer, changed)
    return answers


class _Offers(dict[OfferKey, tuple[Currency, int]]):
    """Each one's currency and `purged_before`. Only amounts and late news need them."""

    def __init__(self, writer: DirectWriter) -> None:
        self._writer = writer

    def __missing__(self, offer: OfferKey) -> tuple[Currency, int]:
        definition, purged_before = offers.for_feedback(self._writer, offer)
        return self.setdefault(offer, (Offer.from_stored(definition).money, purged_before))
