"""Learns which of a page's items buyers choose, from pages with stock or without. Only forecasts use it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from math import log1p

import numpy as np

from bundlewise.domain.quote import Quote
from bundlewise.learning.state import Learning
from bundlewise.pricing.adaptive.learner import AdaptiveLearner
from bundlewise.pricing.encoding import id_code
from bundlewise.pricing.learner import Learner
from bundlewise.pricing.stock.choice import Shown, fit_to_shown
from bundlewise.store import imports
from bundlewise.store.log import END_OF_TIME

# It rests on the latest sales, up to so many of them or of their items, among so many quotes.
MOST_SALES, MOST_ITEMS, MOST_QUOTES = 2000, 20_000, 200_000
# It is fitted again whenever the learner's rows have grown by this share, or by this number.
GROWTH, ROWS_A_FIT = 0.05, 5000


def with_choice(learning: Learning, learner: Learner, latest: Sequence[Quote]) -> Learner:
    """The learner that is about to be published, with its model of choice. `latest` has the latest quotes."""
    if not isinstance(learner, AdaptiveLearner):
        return learner
    before, has_pages = learning.learner, any(len(quote.terms.items) > 1 for quote in latest)
    choice = before.choice if isinstance(before, AdaptiveLearner) else learner.choice
    if _stage(learner.rows) != _stage(before.rows) or (has_pages and not choice.sales):
        shown = _shown(_sales(learning, has_pages=has_pages))
        choice = fit_to_shown(shown) if shown else choice
    return replace(learner, choice=choice)


def _stage(rows: int) -> tuple[int, int]:
    return int(log1p(rows) / GROWTH), rows // ROWS_A_FIT


def _sales(learning: Learning, *, has_pages: bool) -> Iterator[Quote]:
    if has_pages:
        since = learning.log.time_of_latest(MOST_QUOTES, 0, END_OF_TIME) or 0
        yield from learning.log.newest_page_sales(since)
    for rows in imports.rows(learning.database, learning.offer):
        if not any(row.terms.items for row in rows):
            return
        yield from rows


def _shown(quotes: Iterable[Quote]) -> Shown | None:
    """Returns None if no buyer had a choice."""
    items, sales = list[tuple[float, ...]](), 0
    for quote in quotes:
        prices, bought, typical = quote.decision.alternatives, quote.outcome.item_bought, quote.terms.references[0]
        if len(prices) > 1 and bought in prices:
            items += [
                (sales, id_code("", a.name), a.reference / typical, prices[a.name] / typical, a.name == bought)
                for a in quote.terms.items
                if a.name in prices
            ]
            sales += 1
        if sales >= MOST_SALES or len(items) >= MOST_ITEMS:
            break
    if not items:
        return None
    sale, code, reference, price, is_bought = np.array(items).T
    return Shown(sale.astype(int), code, reference, price - reference, is_bought > 0)
