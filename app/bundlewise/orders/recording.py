"""Storing what storefronts report."""

from collections.abc import Sequence

from bundlewise.db.bulk import DirectWriter
from bundlewise.errors import BundlewiseError
from bundlewise.money import Currency
from bundlewise.names import OfferKey
from bundlewise.offers import offer_table
from bundlewise.orders.outcomes import merged
from bundlewise.orders.schemas import FeedbackRequest
from bundlewise.quotes import outcomes, quote_table
from bundlewise.quotes.quote import QuoteKey
from bundlewise.quotes.quoting import Answer, no_such_quote, outcome_answer

Message = tuple[int, FeedbackRequest]  # with its tenant


def record_feedback(writer: DirectWriter, messages: Sequence[Message], time: int) -> list[Answer | BundlewiseError]:
    return writer.write(lambda: _merge(writer, messages, time))


def _merge(writer: DirectWriter, messages: Sequence[Message], time: int) -> list[Answer | BundlewiseError]:
    keys = [(tenant_id, message.quote_id) for tenant_id, message in messages]
    stored, currencies = quote_table.find_for_feedback(writer, keys), _Currencies(writer)
    answers: list[Answer | BundlewiseError] = []
    changed: dict[QuoteKey, outcomes.Outcome] = {}
    for key, (tenant_id, message) in zip(keys, messages, strict=True):
        if not (quote := stored.get(key)):
            answers.append(no_such_quote(message.quote_id))
            continue
        before, money = changed.get(key, quote.outcome), None
        if message.order or message.refunded is not None or before.money:
            money = currencies[OfferKey(tenant_id, quote.offer_id)]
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
    quote_table.set_outcomes(writer, changed)
    return answers


class _Currencies(dict[OfferKey, Currency]):
    """They are looked up only for messages and quotes that have amounts."""

    def __init__(self, writer: DirectWriter) -> None:
        self._writer = writer

    def __missing__(self, offer: OfferKey) -> Currency:
        return self.setdefault(offer, offer_table.for_feedback(self._writer, offer).money)
