"""Turns quotes that named stock into the arrays from which bid prices are found."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from bundlewise.deciding.limits import as_array
from bundlewise.domain import outcomes
from bundlewise.domain.offer import Offer
from bundlewise.domain.quote import NO_TIME, Quote
from bundlewise.domain.sales import lines_bought
from bundlewise.domain.stock import with_date
from bundlewise.domain.terms import Terms, once_for_terms
from bundlewise.pricing.data import Floats
from bundlewise.pricing.encoding import id_code
from bundlewise.pricing.stock.visits import Visits
from bundlewise.schemas.base import DAY


def visits_of(offer: Offer, quotes: Sequence[Quote]) -> Visits | None:
    """Returns None if none of the quotes shows demand for stock."""
    quotes = [a for a in quotes if a.stock and a.created_at != NO_TIME and outcomes.is_demand(a.reading)]
    if not quotes:
        return None
    prices, bought, bought_lines = list[float](), [], []
    for quote in quotes:
        shown, terms = quote.decision.alternatives, quote.terms
        taken = lines_bought(quote) if quote.reading & outcomes.LEAD_BOUGHT else ()
        for place, line in enumerate(terms.alternatives):
            prices.append(shown.get(line.name, np.nan))
            bought.append(place in taken)
        bought_lines.append(taken)
    items = np.concatenate([_items(quote.terms) for quote in quotes])
    counts = np.array([len(quote.terms.alternatives) for quote in quotes])
    visit = np.repeat(np.arange(len(quotes)), [len(quote.stock) for quote in quotes])
    lines, ids, left, closes_at, units, kinds, _ = zip(*chain.from_iterable(a.stock for a in quotes), strict=True)
    places, pairs = np.array(lines), list(zip(visit.tolist(), lines, strict=True))
    is_item, product = places < counts[visit], np.zeros(len(visit), int)
    for use in np.flatnonzero(~is_item).tolist():
        name = quotes[visit[use]].terms.lines[lines[use]].name
        product[use] = offer.names.index(name) if name in offer.names[1:] else 0
    kind_of = dict(zip(ids, kinds, strict=True))
    numbers = {stock_id: number for number, stock_id in enumerate(kind_of)}
    return Visits(
        time=np.array([quote.created_at for quote in quotes]) / DAY,
        cancelled_at=np.array([quote.outcome.cancelled_at for quote in quotes], float) / DAY,
        x=offer.encoding.matrix([with_date(quote.covariates, quote.stock) for quote in quotes]),
        terms=np.array([as_array(quote.terms, offer) for quote in quotes]),
        quote_id=np.array([quote.quote_id.encode() for quote in quotes]),
        item_visit=np.repeat(np.arange(len(quotes)), counts),
        item_code=items[:, 0],
        item_reference=items[:, 1],
        item_cost=items[:, 2],
        item_price=np.array(prices, float),
        item_bought=np.array(bought),
        use_visit=visit,
        use_item=np.where(is_item, (counts.cumsum() - counts)[visit] + places, -1),
        use_product=product,
        use_stock=np.array([numbers[each] for each in ids]),
        use_units=np.array(units, float),
        use_left=np.array(left, float),
        use_closes_at=np.array(closes_at) / DAY,
        use_bought=np.array([line in bought_lines[each] for each, line in pairs]),
        stock_id=np.array([each.encode() for each in kind_of]),
        stock_kind=np.array([each.encode() for each in kind_of.values()]),
    )


@once_for_terms
def _items(terms: Terms) -> Floats:
    return np.array([(id_code("", a.name), a.reference, a.cost * (1 + a.tax_rate)) for a in terms.alternatives])
