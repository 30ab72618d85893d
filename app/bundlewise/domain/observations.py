"""Turns quotes into the arrays that a learner takes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bundlewise.domain import outcomes
from bundlewise.domain.offer import Offer
from bundlewise.domain.quote import NO_TIME, Quote
from bundlewise.domain.stock import with_date
from bundlewise.pricing.data import Ints, Observations
from bundlewise.pricing.encoding import DAY_OF_VISIT
from bundlewise.schemas.base import DAY


def observations(offer: Offer, quotes: Sequence[Quote]) -> Observations:
    shape = (len(quotes), len(offer.names))
    rows = Observations(
        x=offer.encoding.matrix(_covariates(offer, quotes)),
        reference=np.full(shape, offer.usual_terms.references, dtype=float),
        subset=np.zeros(len(quotes), dtype=np.int64),
        prices=np.full(shape, np.nan),
        bought=np.full(shape, np.nan),
        time=np.array([quote.created_at for quote in quotes], dtype=np.int64),
        after_shift=np.array([quote.after_shift for quote in quotes], dtype=np.int8),
    )
    plans = defaultdict(list)
    for index, quote in enumerate(quotes):
        plans[*quote.terms.products, quote.decision.lead, *quote.decision.add_ons].append(index)
    for indices in plans.values():
        _fill(rows, np.array(indices), [quotes[index] for index in indices], offer.names)
    for group in offer.groups.members:
        _choose_one(rows, list(group))
    return rows


def _covariates(offer: Offer, quotes: Sequence[Quote]) -> list[Mapping[str, Any]]:
    covariates = [with_date(quote.covariates, quote.stock) if quote.stock else quote.covariates for quote in quotes]
    if not offer.definition.public_prices:
        return covariates
    days = (None if a.created_at == NO_TIME else str((a.created_at + offer.utc_offset) // DAY) for a in quotes)
    return [{**each, DAY_OF_VISIT: day} for each, day in zip(covariates, days, strict=True)]


def _choose_one(rows: Observations, group: list[int]) -> None:
    """A group is one decision, observed whole or not at all. Rows from before it was made may have bought two."""
    prices, bought = rows.prices[:, group], rows.bought[:, group]
    offered, took_one = ~np.isnan(prices), (bought == 1).any(axis=1, keepdims=True)
    dearest = np.where(bought == 1, prices, -1).argmax(axis=1, keepdims=True)
    took_none = (bought == 0).sum(axis=1, keepdims=True) == offered.sum(axis=1, keepdims=True)
    chosen = took_one & (np.arange(len(group)) == dearest)
    rows.bought[:, group] = np.where(offered & (took_one | took_none), chosen, np.nan)


def _fill(rows: Observations, indices: Ints, quotes: Sequence[Quote], names: Sequence[str]) -> None:
    """Fills the rows of quotes that offer the same products in the same way.

    What concerns an ancillary that the offer no longer has is left unobserved, its bundles included.
    """
    columns, terms, decision = {name: n for n, name in enumerate(names) if n}, quotes[0].terms, quotes[0].decision
    readings = np.array([quote.reading for quote in quotes])
    prices = np.array([quote.typical_prices for quote in quotes], dtype=float)
    if any(page_prices := [quote.decision.page_price for quote in quotes]):
        prices[:, 0] = [usual if own is None else own for own, usual in zip(page_prices, prices[:, 0], strict=True)]
    references = np.array([quote.terms.references for quote in quotes], dtype=float)
    for position, column in enumerate([0, *map(columns.get, decision.add_ons)]):
        if column is not None:
            rows.prices[indices, column] = prices[:, position]
            rows.bought[indices, column] = outcomes.observed(readings, position)
    for position, column in enumerate([0, *(columns.get(line.name) for line in terms.ancillaries)]):
        if column is not None:
            rows.reference[indices, column] = references[:, position]
    for name in decision.bundled:
        if name in columns:
            rows.subset[indices] |= 1 << columns[name] - 1
        else:
            rows.bought[indices, 0] = np.nan
