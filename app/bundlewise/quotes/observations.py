"""Turns quotes into the arrays from which demand is learned and bid prices are found."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from bundlewise.deciding.limits import as_array
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Terms, once_for_terms
from bundlewise.pricing.data import Floats, Ints, Observations
from bundlewise.pricing.encoding import DAY_OF_VISIT, id_code
from bundlewise.pricing.stock.visits import Visits
from bundlewise.quotes import outcomes
from bundlewise.quotes.quote import NO_TIME, Quote
from bundlewise.times import DAY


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
        plans[
            *quote.terms.products, quote.decision.lead, *quote.decision.add_ons, *quote.terms.contents_of_packages
        ].append(index)
    for indices in plans.values():
        _fill(rows, np.array(indices), [quotes[index] for index in indices], offer)
    rows = with_one_choice(offer, rows)
    for index, quote in enumerate(quotes):
        if quote.terms.is_later and not offer.sells_later:  # it is read again once the model has a column for it
            rows.bought[index] = np.nan
        for name, units in quote.outcome.units.items() if quote.outcome.units else ():
            if name in offer.names[1:]:
                rows.bought[index, offer.names.index(name)] *= units / quote.terms.products[name].quantity
    return rows


def _covariates(offer: Offer, quotes: Sequence[Quote]) -> list[Mapping[str, Any]]:
    covariates = [quote.known for quote in quotes]
    if not offer.definition.public_prices:
        return covariates
    days = (None if a.created_at == NO_TIME else str((a.created_at + offer.utc_offset) // DAY) for a in quotes)
    return [{**each, DAY_OF_VISIT: day} for each, day in zip(covariates, days, strict=True)]


def with_one_choice(offer: Offer, rows: Observations) -> Observations:
    """The same rows, with at most one purchase from each group and from the packages."""
    for group in offer.groups.members:
        _choose_one(rows, list(group))
    if packages := offer.design.packages:
        _choose_one(rows, list(range(len(offer.names) - len(packages), len(offer.names))))
    return rows


def _choose_one(rows: Observations, group: list[int]) -> None:
    """A group is one decision, observed whole or not at all. Rows from before it was made may have bought two."""
    prices, bought = rows.prices[:, group], rows.bought[:, group]
    offered, took_one = ~np.isnan(prices), (bought == 1).any(axis=1, keepdims=True)
    dearest = np.where(bought == 1, prices, -1).argmax(axis=1, keepdims=True)
    took_none = (bought == 0).sum(axis=1, keepdims=True) == offered.sum(axis=1, keepdims=True)
    chosen = took_one & (np.arange(len(group)) == dearest)
    rows.bought[:, group] = np.where(offered & (took_one | took_none), chosen, np.nan)


def _fill(rows: Observations, indices: Ints, quotes: Sequence[Quote], offer: Offer) -> None:
    """Fills the rows of quotes that offer the same products in the same way.

    What concerns an ancillary that the offer no longer has is left unobserved, its bundles included. So is a package
    that now has other parts, and those parts: its buyers did not decline them.
    """
    terms, decision, now = quotes[0].terms, quotes[0].decision, offer.usual_terms
    changed = [name for name in terms.products if set(terms.contents(name)) != set(now.contents(name))]
    unclear = {each for name in changed for each in (*terms.contents(name), *now.contents(name), name)}
    columns = {name: n for n, name in enumerate(offer.names) if n}
    readings = np.array([quote.reading for quote in quotes])
    prices = np.array([quote.typical_prices for quote in quotes], dtype=float)
    if any(page_prices := [quote.decision.page_price for quote in quotes]):
        prices[:, 0] = [usual if own is None else own for own, usual in zip(page_prices, prices[:, 0], strict=True)]
    references = np.array([quote.terms.references for quote in quotes], dtype=float)
    for position, column in enumerate([0, *map(columns.get, decision.add_ons)]):
        if column is not None and offer.names[column] not in changed:
            rows.prices[indices, column] = prices[:, position]
            rows.bought[indices, column] = (
                np.nan if offer.names[column] in unclear else outcomes.observed(readings, position)
            )
    for position, column in enumerate([0, *(columns.get(line.name) for line in terms.ancillaries)]):
        if column is not None:
            rows.reference[indices, column] = references[:, position]
    for name in decision.bundled:
        if name in columns:
            rows.subset[indices] |= 1 << columns[name] - 1
        else:
            rows.bought[indices, 0] = np.nan


def visits_of(offer: Offer, quotes: Sequence[Quote]) -> Visits | None:
    """Returns None if none of the quotes shows demand for stock."""
    quotes = [a for a in quotes if a.stock and a.created_at != NO_TIME and outcomes.is_demand(a.reading)]
    if not quotes:
        return None
    prices, bought, bought_lines = list[float](), [], []
    for quote in quotes:
        shown, terms = quote.decision.alternatives, quote.terms
        taken = quote.lines_bought() if quote.reading & outcomes.LEAD_BOUGHT else ()
        for place, line in enumerate(terms.alternatives):
            prices.append(shown.get(line.name, np.nan))
            bought.append(place in taken)
        bought_lines.append(taken)
    items = np.concatenate([_items(quote.terms) for quote in quotes])
    counts = np.array([len(quote.terms.alternatives) for quote in quotes])
    visit = np.repeat(np.arange(len(quotes)), [len(quote.stock) for quote in quotes])
    uses = list(chain.from_iterable(quote.stock for quote in quotes))
    lines, latest = [use.line for use in uses], {use.id: use for use in uses}
    places, pairs = np.array(lines), list(zip(visit.tolist(), lines, strict=True))
    is_item, product = places < counts[visit], np.zeros(len(visit), int)
    for use in np.flatnonzero(~is_item).tolist():
        name = quotes[visit[use]].terms.lines[lines[use]].name
        product[use] = offer.names.index(name) if name in offer.names[1:] else 0
    numbers = {stock_id: number for number, stock_id in enumerate(latest)}
    return Visits(
        time=np.array([quote.created_at for quote in quotes]) / DAY,
        cancelled_at=np.array([quote.outcome.cancelled_at for quote in quotes], float) / DAY,
        x=offer.encoding.matrix([quote.known for quote in quotes]),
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
        use_stock=np.array([numbers[use.id] for use in uses]),
        use_units=np.array([use.units for use in uses], float),
        use_closes_at=np.array([use.closes_at for use in uses]) / DAY,
        use_bought=np.array([line in bought_lines[each] for each, line in pairs]),
        stock_id=np.array([each.encode() for each in latest]),
        stock_kind=np.array([use.kind.encode() for use in latest.values()]),
        stock_date=np.array([use.date for use in latest.values()]),
    )


@once_for_terms
def _items(terms: Terms) -> Floats:
    return np.array([(id_code("", a.name), a.reference, a.break_even) for a in terms.alternatives])
