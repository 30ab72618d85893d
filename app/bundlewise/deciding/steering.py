"""Prices a page whose items draw on stock, so that buyers are steered from what is scarce to what is empty.

While nothing is scarce every item gets the same multiple of its list price, as on any page. As bid prices rise, the
prices move over to those that are best under the model of choice: each item's cost and bid prices, plus one markup.

They are the offer's `stock_days` and the model of choice, and then each item's effect, or its usual page if prices
are public. They are stored, so their order must never change.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import exp, log
from operator import mul

from bundlewise.calendar.stock import Use, uses_by_line
from bundlewise.deciding.pages import buy_down
from bundlewise.deciding.situation import Situation
from bundlewise.offers.terms import Line, Terms, once_for_terms
from bundlewise.pricing.encoding import id_code
from bundlewise.pricing.stock.bids import NO_BID_PRICES, BidPrices, UsualPage
from bundlewise.pricing.stock.choice import Choice
from bundlewise.times import DAY

# The prices have moved over once a bid price is this share of the typical list price, and so many sales have been seen.
SCARCE, SALES_TO_TRUST = 0.15, 200


class Page:
    """The choice among the items that are in stock. Prices are given for those, in their order."""

    def __init__(self, terms: Terms, choice: Choice) -> None:
        self.typical = typical = terms.references[0]
        self._taste = taste = typical / choice.elasticity
        appeals = [choice.appeal(id_code("", item.name), item.reference, typical) for item in terms.items]
        total, pairs = _log_sum(appeals), zip(terms.items, appeals, strict=True)
        self._appeals = [appeal - total + item.reference / taste for item, appeal in pairs if item.role]

    @staticmethod
    @once_for_terms
    def of(terms: Terms, choice: Choice) -> "Page":
        return Page(terms, choice)

    def price(self, prices: Sequence[float]) -> float:
        """The page price, which `pricing.stock.choice` explains."""
        return self.typical - self._taste * _log_sum(self._log_odds(prices))

    def shares(self, prices: Sequence[float]) -> list[float]:
        total = _log_sum(log_odds := self._log_odds(prices))
        return [exp(each - total) for each in log_odds]

    def _log_odds(self, prices: Sequence[float]) -> list[float]:
        taste = self._taste
        return [appeal - price / taste for appeal, price in zip(self._appeals, prices, strict=True)]


class Steering:
    def __init__(self, terms: Terms, bids: Sequence[int], choice: Choice) -> None:
        """`bids` has the sum of each line's bid prices."""
        self._page = page = Page.of(terms, choice)
        self._items, with_tax = [item for item in terms.items if item.role], 1 + terms.focal.tax_rate
        bids = [bid for item, bid in zip(terms.items, bids, strict=False) if item.role]
        self._costs = [item.break_even + bid * with_tax for item, bid in zip(self._items, bids, strict=True)]
        references = [item.reference for item in self._items]
        self.at_list, self._at_cost, shares = page.price(references), page.price(self._costs), page.shares(references)
        self._mean_list = sum(map(mul, shares, references))
        margin, lost = self._mean_list - sum(map(mul, shares, self._costs)), buy_down(terms)
        self._steered = _how_far(max(bids) / page.typical, choice)
        as_one_multiple = self.at_list - margin - lost / (1 - lost) * max(margin, 0)
        self._effective_cost = as_one_multiple + self._steered * (self._at_cost - as_one_multiple)

    def as_one_product(self) -> tuple[float, ...]:
        """The page's REFERENCE, LOW, HIGH and EFFECTIVE_COST."""
        price, items = self._page.price, self._items
        low, high = round(price([item.low for item in items])), round(price([item.high for item in items]))
        return self._page.typical, low, high, self._effective_cost

    def aims(self, page_price: int, bundled_reference: int) -> Mapping[str, float]:
        """Each item's price before its limits, for a lead that has this page price."""
        multiple = 1 + (page_price - bundled_reference - self.at_list) / (self._mean_list + bundled_reference)
        markup, steered = page_price - self._at_cost, self._steered
        return {
            item.name: (1 - steered) * multiple * (item.reference + bundled_reference) + steered * (cost + markup)
            for item, cost in zip(self._items, self._costs, strict=True)
        }


class LoneSteering:
    """A public price must not depend on the rest of the request, so an item is priced as a part of its usual page."""

    def __init__(self, item: Line, bid: int, usual: UsualPage, choice: Choice) -> None:
        self._item, self._cost, self._size = item, item.break_even + bid * (1 + item.tax_rate), usual.size
        self._typical, self._steered = usual.size * item.reference, _how_far(usual.scarcest, choice)
        self._offset = usual.cost_offset * self._typical

    def as_one_product(self) -> tuple[float, ...]:
        own, steered = (self._item.low, self._item.high, self._cost), self._steered
        low, high, cost = ((1 - steered) * each * self._size + steered * (each + self._offset) for each in own)
        return self._typical, round(low), round(high), cost

    def aims(self, page_price: int, bundled_reference: int) -> Mapping[str, float]:
        in_proportion = page_price * (self._item.reference + bundled_reference) / (self._typical + bundled_reference)
        return {self._item.name: in_proportion + self._steered * (page_price - self._offset - in_proportion)}


def usual_page(prices: BidPrices, item: Line, uses: Sequence[Use]) -> UsualPage:
    """`uses` has the item's own."""
    if recorded := prices.recorded_pages.get(item.name):
        return recorded
    rows = [prices.row_of(use.id, use.kind, use.closes_at / DAY) for use in uses]
    return prices.usual_page([row for row in rows if row is not None])


def _how_far(scarcest: float, choice: Choice) -> float:
    """How far prices have moved over, from 0 to 1."""
    return min(scarcest / SCARCE, 1.0) * min(choice.sales / SALES_TO_TRUST, 1.0)


def _log_sum(log_odds: Sequence[float]) -> float:
    highest = max(log_odds)
    return highest + log(sum([exp(each - highest) for each in log_odds]))


def record_of(page: Situation) -> list[float]:
    prices, leads = page.model.bid_prices, page.terms.alternatives
    record = [page.offer.stock_days, prices.choice.list_elasticity, prices.choice.elasticity, prices.choice.sales]
    if not page.offer.definition.public_prices:
        return record + [prices.choice.effects.get(id_code("", lead.name), 0) for lead in leads]
    by_line = uses_by_line(page.stock)
    return record + [each for n, lead in enumerate(leads) for each in usual_page(prices, lead, by_line.get(n, ()))]


def as_recorded(page: Situation, record: Sequence[float]) -> Situation:
    stock_days, list_elasticity, elasticity, sales, *rest = record
    names, effects, pages = [lead.name for lead in page.terms.alternatives], {}, {}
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
