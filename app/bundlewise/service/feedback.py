"""Merging what storefronts report into the stored outcomes."""

from collections.abc import Sequence
from typing import Any

from bundlewise.errors import BundlewiseError, InvalidError, quoted
from bundlewise.schemas.quotes import FeedbackRequest
from bundlewise.service import outcomes
from bundlewise.service.answers import Answer, no_such_quote
from bundlewise.store import quotes
from bundlewise.store.direct import DirectWriter
from bundlewise.store.log import QuoteLog

Message = tuple[int, FeedbackRequest]  # with its tenant


def record_feedback(writer: DirectWriter, messages: Sequence[Message]) -> list[Answer | BundlewiseError]:
    return writer.write(lambda: _merge(writer, messages))


def void_quotes(log: QuoteLog, start: int, stop: int) -> int:
    """A page at a time, so that other writers get their turn. Returns how many the span holds."""
    count = 0
    for page in log.pages(start, stop):
        with log.database.write() as connection:
            stored = quotes.lock(connection, [quote.key for quote in page])
            voided = {key: bits | outcomes.VOID for key, (_, bits) in stored.items() if not bits & outcomes.VOID}
            quotes.set_outcomes(connection, voided)
        count += len(page)
    return count


def _merge(writer: DirectWriter, messages: Sequence[Message]) -> list[Answer | BundlewiseError]:
    keys = [(tenant_id, message.quote_id) for tenant_id, message in messages]
    stored = quotes.lock(writer, keys)
    answers: list[Answer | BundlewiseError] = []
    changed: dict[quotes.QuoteKey, int] = {}
    for key, (_, message) in zip(keys, messages, strict=True):
        if key not in stored:
            answers.append(no_such_quote(message.quote_id))
            continue
        prices, before = stored[key].prices, changed.get(key, stored[key].outcome)
        try:
            after = before | _bits(message, prices)
        except InvalidError as error:
            answers.append(error)
            continue
        if after != before:
            changed[key] = after
        standing = dict(zip(prices, outcomes.decode(after, len(prices)), strict=True))
        answers.append({"quote_id": key[1], "void": bool(after & outcomes.VOID), "outcomes": standing})
    quotes.set_outcomes(writer, changed)
    return answers


def _bits(message: FeedbackRequest, prices: dict[str, Any]) -> int:
    given = message.outcomes or {}
    for key in given:
        if key not in prices:
            detail = f"outcomes: {quoted(key)} was not priced in this quote. Use its keys: {', '.join(prices)}."
            raise InvalidError(detail, code="unknown_outcome")
    answers = [given.get(key) for key in prices]
    if answers[0] is False and True in answers:
        lead = next(iter(prices))
        detail = f"outcomes: an add-on cannot be bought while {lead!r} is declined. Report {lead!r} as true."
        raise InvalidError(detail, code="contradictory_outcomes")
    return outcomes.encode(answers) | (outcomes.VOID if message.void else 0)
