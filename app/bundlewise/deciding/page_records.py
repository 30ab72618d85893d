"""What a page with stock took from the solve of its time. Its quote keeps these few numbers, as a solve is too large.

They are the offer's `stock_days` and the model of choice, and then each item's effect, or its usual page if prices
are public. They are stored, so their order must never change.
"""

from collections.abc import Sequence
from dataclasses import replace

from bundlewise.deciding.situation import Situation
from bundlewise.deciding.steering import usual_page
from bundlewise.domain.stock import Use
from bundlewise.pricing.encoding import id_code
from bundlewise.pricing.stock.bids import NO_BID_PRICES, UsualPage
from bundlewise.pricing.stock.choice import Choice


def record_of(page: Situation) -> list[float]:
    prices, items = page.model.bid_prices, page.terms.items
    record = [page.offer.stock_days, prices.choice.list_elasticity, prices.choice.elasticity, prices.choice.sales]
    if not page.offer.definition.public_prices:
        return record + [prices.choice.effects.get(id_code("", item.name), 0) for item in items]
    by_line: list[list[Use]] = [[] for _ in page.terms.lines]
    for use in page.stock:
        by_line[use.line].append(use)
    return record + [
        each for item, uses in zip(items, by_line, strict=False) for each in usual_page(prices, item, uses)
    ]


def as_recorded(page: Situation, record: Sequence[float]) -> Situation:
    stock_days, list_elasticity, elasticity, sales, *rest = record
    names, effects, pages = [item.name for item in page.terms.items], {}, {}
    if page.offer.definition.public_prices:
        size = len(UsualPage._fields)
        pages = {name: UsualPage(*rest[size * place : size * (place + 1)]) for place, name in enumerate(names)}
    else:
        effects = {id_code("", name): effect for name, effect in zip(names, rest, strict=True)}
    prices = replace(
        NO_BID_PRICES, choice=Choice(list_elasticity, elasticity, effects, int(sales)), recorded_pages=pages
    )
    return page._replace(
        offer=replace(page.offer, stock_days=int(stock_days)), model=page.model._replace(bid_prices=prices)
    )
