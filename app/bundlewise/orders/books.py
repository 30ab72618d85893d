"""What an order brought in and what it took of the stock, to the minor unit. All totals are sums of these."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from math import inf
from operator import sub
from typing import NamedTuple

from bundlewise.calendar.stock import Movement
from bundlewise.money import share_of, split, without_tax
from bundlewise.offers.offer import FOCAL
from bundlewise.orders.order import Order, OrderLine, Part, Version, is_package, stock_of


class Sale(NamedTuple):
    revenue: int = 0  # net of discounts, refunds and tax
    profit: int = 0
    refunded: int = 0
    tax: int = 0
    discounts: int = 0
    commission: int = 0

    @classmethod
    def total(cls, parts: Iterable["Sale"]) -> "Sale":
        return cls(*map(sum, zip(*parts, strict=True)))


NO_SALE = Sale()
LEVY = inf  # in place of a rate of tax, for an amount that is all passed on
TAKINGS = ("revenue", "profit", "refunded", "tax", "discounts")  # what is shown for each product


class Standing(NamedTuple):
    """What an order has of one product or package, or a change in that. The focal product's counts the order too."""

    sale: Sale = NO_SALE
    orders: int = 0
    cancellations: int = 0
    units: int = 0
    holders: int = 0  # 1 if it has any units, and follows no booking that had

    def less(self, other: "Standing") -> "Standing":
        return Standing(Sale(*map(sub, self.sale, other.sale)), *map(sub, self[1:], other[1:]))


NOTHING = Standing()
Standings = dict[tuple[str, bool], Standing]  # by name, and by whether that is a package's


class Entry(NamedTuple):
    """What one version changed. A package's revenue is in its parts' entries too."""

    changed_at: int
    product: str
    is_package: bool
    change: Standing


class Sold(NamedTuple):
    """A line with all that it left out filled in."""

    quantity: int
    paid: int
    quoted: int | None  # what so many units were quoted at
    parts: list[Part]

    @property
    def stock(self) -> Counter[str]:
        return stock_of(self.parts)


Lines = dict[str, Sold]


class Books:
    def __init__(self, order: Order) -> None:
        self.order, self.lines = order, sold_in(order.versions)

    @property
    def is_cancelled(self) -> bool:
        return not self.lines[-1]

    @cached_property
    def sales(self) -> list[dict[str, Sale]]:
        """After each version, by product. Refunds and discounts are measured from the first version."""
        if self.order.is_void:
            return [{}]
        first, versions = self.lines[0], self.order.versions
        amounts = [self._amounts(version, lines) for version, lines in zip(versions, self.lines, strict=True)]
        at_first, discounts = _by_product(amounts[0]), {}
        if any(line.quoted not in (None, line.paid) for line in first.values()):
            as_quoted = {key: a if a.quoted is None else a._replace(paid=a.quoted) for key, a in first.items()}
            discounts = _shortfall(_by_product(self._amounts(versions[0], as_quoted)), at_first)
        return [_sales(*each, at_first, discounts) for each in zip(versions, self.lines, amounts, strict=True)]

    @cached_property
    def total(self) -> Sale:
        return Sale.total(self.sales[-1].values())

    @property
    def extras_profit(self) -> int:
        return self.total.profit - self.sales[-1].get(FOCAL, NO_SALE).profit

    @staticmethod
    def units(lines: Lines) -> Counter[str]:
        """By product."""
        units = Counter[str]()
        for line in lines.values():
            for part in line.parts:
                units[part.product] += line.quantity if part.quantity is None else part.quantity
        return units

    def entries(self) -> list[Entry]:
        entries, before = list[Entry](), Standings()
        for time, after in self._history():
            changes = ((key, after.get(key, NOTHING).less(before.get(key, NOTHING))) for key in after | before)
            entries += [Entry(time, *key, change) for key, change in changes if change != NOTHING]
            before = after
        return entries

    def _history(self) -> list[tuple[int, Standings]]:
        """A void, and an order that replaces a purchase in `outcomes`, count when they came. So a past month stays."""
        order = self.order
        if order.is_void:
            known = [each for each in order.versions if each.received_at < (order.voided_at or 0)]
            past = Books(replace(order, is_void=False, versions=known))._history() if known else []
            return [*past, (max(order.voided_at or 0, past[-1][0]), {})] if past else []
        history = list(zip(order.times, map(self._standings, self.lines, self.sales), strict=True))
        if not order.replaced or any(each.placed_at for each in order.versions):
            return history
        past = Books(replace(order, versions=order.replaced, replaced=[]))._history()
        since = max(order.versions[0].changed_at or order.known_at[0], past[-1][0])
        return [*past, *((max(time, since), standings) for time, standings in history)]

    def _standings(self, lines: Lines, sales: Mapping[str, Sale]) -> Standings:
        units, standings = self.units(lines), Standings()
        new = {part.product for line in lines.values() for part in line.parts if not part.is_more}
        for product, sale in sales.items():
            counts = (1, int(not lines)) if product == FOCAL else (0, 0)
            standings[product, False] = Standing(
                sale, *counts, units[product], int(units[product] > 0 and product in new)
            )
        for key, line in lines.items():
            if is_package(key, line.parts):
                revenue = sum(without_tax(paid, part.tax_rate) for part, paid, _ in _shares(line))
                standings[key, True] = Standing(Sale(revenue), units=line.quantity, holders=int(line.quantity > 0))
        return standings

    def movements(self) -> list[Movement]:
        """One that is dated in the future happens when it is received."""
        if self.order.is_void:
            return []
        movements, before = list[Movement](), dict[str, tuple[int, int]]()
        for time, known_at, lines in zip(self.order.times, self.order.known_at, self.lines, strict=True):
            after = self._by_stock(lines)
            for stock_id in after | before:
                units, revenue = map(sub, after.get(stock_id, (0, 0)), before.get(stock_id, (0, 0)))
                if units or revenue:
                    movements.append(Movement(stock_id, min(time, known_at), units, revenue))
            before = after
        return movements

    def _amounts(self, version: Version, lines: Lines) -> dict[tuple[str, float], int]:
        """What was paid, by product and rate of tax. The focal product comes first, and has any fee."""
        amounts = {(FOCAL, self.order.tax_rate if version.fee_tax_rate is None else version.fee_tax_rate): version.fee}
        for line in lines.values():
            for part, paid, levy in _shares(line):
                amounts[part.product, part.tax_rate] = amounts.get((part.product, part.tax_rate), 0) + paid
                if levy:
                    amounts[part.product, LEVY] = amounts.get((part.product, LEVY), 0) + levy
        return amounts

    def _by_stock(self, lines: Lines) -> dict[str, tuple[int, int]]:
        """The units and the revenue. A product's revenue is spread over its stocks by their rates, or else evenly."""
        found, rates = dict[str, tuple[int, int]](), self.order.rates
        for line in lines.values():
            for part, paid, _ in (each for each in _shares(line) if each[0].stock):
                has_rates = part.stock.keys() <= rates.keys()
                weights = [units * (rates[each] if has_rates else 1) for each, units in part.stock.items()]
                shares = split(without_tax(paid, part.tax_rate), weights)
                for (stock_id, units), revenue in zip(part.stock.items(), shares, strict=True):
                    earlier_units, earlier_revenue = found.get(stock_id, (0, 0))
                    found[stock_id] = earlier_units + units, earlier_revenue + revenue
        return found


def sold_in(versions: Iterable[Version]) -> list[Lines]:
    """Each version's lines, without those that have neither units nor an amount.

    A line that does not say what was paid costs as much for each unit as it last did, or else what was quoted. If
    version 1 paid 240 for three nights that were quoted at 300, and version 2 has two nights, those cost 160.
    """
    found, last_paid, last_held = [], dict[tuple[str, str | None], Sold](), dict[str, Sold]()
    for version in versions:
        lines = {}
        for key, line in version.lines.items():
            same = key, version.item if line.offered.parts[0].product == FOCAL else None
            sold = _sold(key, line, last_paid.get(same), last_held.get(key))
            if sold.quantity:
                last_held[key] = sold
                last_paid |= {} if line.paid is None else {same: sold}
            if sold.quantity or sold.paid:
                lines[key] = sold
        found.append(lines)
    return found


def _sold(key: str, line: OrderLine, last_paid: Sold | None, last_held: Sold | None) -> Sold:
    """A line without stock holds what was quoted. If it was not quoted, it holds what it last did."""
    offered = line.offered
    usual = last_held if last_held and offered.price is None and line.stock is None else offered
    quantity, has_parts = line.quantity, is_package(key, offered.parts)
    if quantity is None:
        quantity = sum(line.stock.values()) if line.stock and not has_parts else usual.quantity
    parts = [_resized(part, quantity, usual.quantity) for part in usual.parts]
    if line.stock is not None:  # a package's names that of all its parts
        parts = [replace(parts[0], stock=line.stock), *(replace(a, stock={}) if has_parts else a for a in parts[1:])]
    if line.cost is not None:
        parts[0] = replace(parts[0], cost=line.cost, costs=line.costs)
    quoted = None if offered.price is None else share_of(offered.price, quantity, offered.quantity)
    paid = line.paid
    if paid is None:
        paid = share_of(last_paid.paid, quantity, last_paid.quantity) if last_paid else quoted or 0
    return Sold(quantity, paid, quoted, parts)


def _resized(part: Part, quantity: int, usual: int) -> Part:
    """A stay, whose units add up to its quantity, loses its last nights. A party loses or gains seats on every leg.

    A part keeps its share of whole units: three nights with one transfer and six breakfasts, cut to one night, have
    one transfer and two breakfasts.
    """
    if quantity == usual:
        return part
    if own := part.quantity:
        quantity, usual = -(-own * quantity // usual), own
    stock, to_keep = {}, quantity
    is_a_stay = len(part.stock) > 1 and sum(part.stock.values()) == usual
    for stock_id, units in part.stock.items():
        if kept := min(units, to_keep) if is_a_stay else -(-units * quantity // usual):
            stock[stock_id], to_keep = kept, to_keep - kept
    cost = _cost_of(stock, part) if is_a_stay and quantity < usual else share_of(part.cost, quantity, usual)
    listed, levy = (share_of(each, quantity, usual) for each in (part.list_price, part.levy))
    listed, own = listed if quantity else part.list_price, None if part.quantity is None else quantity
    return replace(part, list_price=listed, cost=cost, stock=stock, levy=levy, quantity=own)


def _cost_of(kept: Mapping[str, int], stay: Part) -> int:
    """Nights with a cost of their own bear that, and the others share the rest of the stay's."""

    def own_and_others(stock: Mapping[str, int]) -> tuple[int, int]:
        own = sum(units * stay.costs.get(each, 0) for each, units in stock.items())
        return own, sum(units for each, units in stock.items() if each not in stay.costs)

    (own, others), (all_own, all_others) = own_and_others(kept), own_and_others(stay.stock)
    if all_own > stay.cost or (not all_others and all_own != stay.cost):  # the request gave a cost of its own
        return share_of(stay.cost, sum(kept.values()), sum(stay.stock.values()))
    return own + (share_of(stay.cost - all_own, others, all_others) if others else 0)


def _shares(line: Sold) -> Iterable[tuple[Part, int, int]]:
    """What was paid for each part without its levy, and that levy. The levies are met first."""
    due = [part.levy for part in line.parts]
    levies = due if line.paid >= sum(due) else split(line.paid, due)
    return zip(line.parts, split(line.paid - sum(levies), [a.list_price for a in line.parts]), levies, strict=True)


def _by_product(amounts: Mapping[tuple[str, float], int]) -> dict[str, int]:
    totals: dict[str, int] = {}
    for (product, _), amount in amounts.items():
        totals[product] = totals.get(product, 0) + amount
    return totals


def _sales(
    version: Version,
    lines: Lines,
    amounts: Mapping[tuple[str, float], int],
    at_first: Mapping[str, int],
    discounts: Mapping[str, int],
) -> dict[str, Sale]:
    """Commission is shared by what was paid for each product."""
    paid, net = dict.fromkeys(at_first, 0) | _by_product(amounts), _by_product(_without_tax(amounts))
    costs, refunded = dict.fromkeys(paid, 0), _shortfall(at_first, paid)
    for part in (part for line in lines.values() for part in line.parts):
        costs[part.product] += part.cost
    commissions = split(version.commission, list(paid.values()))
    return {
        product: Sale(
            revenue=(revenue := net.get(product, 0)),
            profit=revenue - costs[product] - commission,
            refunded=refunded.get(product, 0),
            tax=paid[product] - revenue,
            discounts=discounts.get(product, 0),
            commission=commission,
        )
        for product, commission in zip(paid, commissions, strict=True)
    }


def _shortfall(before: Mapping[str, int], after: Mapping[str, int]) -> dict[str, int]:
    """How much less all products came to, put down to those that fell."""
    if (total := sum(before.values()) - sum(after.values())) <= 0:
        return {}
    falls = [max(amount - after.get(product, 0), 0) for product, amount in before.items()]
    return dict(zip(before, split(total, falls), strict=True))


def _without_tax(amounts: Mapping[tuple[str, float], int]) -> dict[tuple[str, float], int]:
    """As on an invoice, the total at each rate is rounded once."""
    net = dict(amounts)
    for rate in {rate for _, rate in amounts} - {0}:
        gross = {key: amount for key, amount in amounts.items() if key[1] == rate}
        total = 0 if rate == LEVY else without_tax(sum(gross.values()), rate)
        net.update(zip(gross, split(total, list(gross.values())), strict=True))
    return net
