"""Sets aside the quotes that cannot be read, so that one of them does not stop an offer's learning."""

from collections.abc import Callable
from typing import TypeVar

from bundlewise.deciding.visits import visits_of
from bundlewise.domain import outcomes
from bundlewise.domain.observations import observations
from bundlewise.domain.offer import Offer
from bundlewise.domain.quote import Quote, placeholder
from bundlewise.errors import UnavailableError, cause_of
from bundlewise.learning.rules.columns import QuoteColumns
from bundlewise.reporting.tallying import period_changes
from bundlewise.schemas.base import SECOND

T = TypeVar("T")

# A chunk with such quotes is read again after this long, so that they count once they or the program are mended.
TRY_AGAIN_AFTER = 3600 * SECOND


def despite_faults(work: Callable[[list[Quote]], T], offer: Offer, quotes: list[Quote]) -> T:
    """If the work fails, each quote is tried by itself, and it is done again with placeholders for those at fault."""
    try:
        return work(quotes)
    except UnavailableError:
        raise
    except Exception:
        return work([_or_placeholder(offer, quote) for quote in quotes])


def _or_placeholder(offer: Offer, quote: Quote) -> Quote:
    try:
        QuoteColumns.of([quote])
        answered = quote.read_as(quote.as_it_stands().reading | outcomes.ANSWERED)
        if quote.decision.alternatives:
            observations(offer, [answered])
            period_changes(added=[answered], removed=[quote])
        visits_of(offer, [answered])
    except Exception as error:
        return placeholder(quote.quote_id, quote.created_at, quote.outcome.bits, cause_of(error))
    return quote
