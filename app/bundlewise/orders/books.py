"""What an order brought in and what it took of the stock, to the minor unit. All totals are sums of these."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from operator import sub
from typing import NamedTuple

from bundlewise.calendar.stock import Movement
from bundlewise.money import share_of, split, without_tax
from bundlewise.offers.offer import FOCAL
from bundlewise.orders.order import Order, OrderLine, Part, Version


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
TAKINGS = ("revenue", "profit", "refunded", "tax", "discounts")  # what is shown for each product


class Entry(NamedTuple):
    """What one version changed for one product. The focal product's entries count orders and cancellations."""

    changed_at: int
    product: str
    sale: Sale
    orders: int
    cancellations: int


class Sold(NamedTuple):
    """A line with all that it left out filled in."""

    quantity: int
    paid: int
    quoted: int | None  # what so many units were quoted at
    parts: list[Part]

    @property
    def stock(self) -> Counter[str]:
        taken = Counter[str]()
        for part in self.parts:
            taken.update(part.stock)
        return taken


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

    def entries(self) -> list[Entry]:
        if self.order.is_void:
            return []
        entries, before, was_cancelled = list[Entry](), dict[str, Sale](), False
        for time, lines, after in zip(self.order.times, self.lines, self.sales, strict=True):
            orders, cancellations = int(not before), (not lines) - was_cancelled
            for product in after | before:
                change = Sale(*map(sub, after.get(product, NO_SALE), before.get(product, NO_SALE)))
                counts = (orders, cancellations) if product == FOCAL else (0, 0)
                if any(change) or any(counts):
                    entries.append(Entry(time, product, change, *counts))
            before, was_cancelled = after, not lines
        return entries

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
            for part, paid in _shares(line):
                amounts[part.product, part.tax_rate] = amounts.get((part.product, part.tax_rate), 0) + paid
        return amounts

    def _by_stock(self, lines: Lines) -> dict[str, tuple[int, int]]:
        """The units and the revenue. A product's revenue is spread over its stocks by their rates, or else evenly."""
        found, rates = dict[str, tuple[int, int]](), self.order.rates
        for line in lines.values():
            for part, paid in (each for each in _shares(line) if each[0].stock):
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
            sold = _sold(line, last_paid.get(same), last_held.get(key))
            if sold.quantity:
                last_held[key] = sold
                last_paid |= {} if line.paid is None else {same: sold}
            if sold.quantity or sold.paid:
                lines[key] = sold
        found.append(lines)
    return found


def _sold(line: OrderLine, last_paid: Sold | None, last_held: Sold | None) -> Sold:
    """A line without stock holds what was quoted. If it was not quoted, it holds what it last did."""
    offered = line.offered
    usual = last_held if last_held and offered.price is None and line.stock is None else offered
    quantity = line.quantity
    if quantity is None:
        quantity = sum(line.stock.values()) if line.stock else usual.quantity
    parts = [_resized(part, quantity, usual.quantity) for part in usual.parts]
    if line.stock is not None:
        parts[0] = replace(parts[0], stock=line.stock)
    if line.cost is not None:
        parts[0] = replace(parts[0], cost=line.cost, costs=line.costs)
    quoted = None if offered.price is None else share_of(offered.price, quantity, offered.quantity)
    paid = line.paid
    if paid is None:
        paid = share_of(last_paid.paid, quantity, last_paid.quantity) if last_paid else quoted or 0
    return Sold(quantity, paid, quoted, parts)


def _resized(part: Part, quantity: int, usual: int) -> Part:
    """A stay, whose units add up to its quantity, loses its last nights. A party loses or gains seats on every leg."""
    if quantity == usual:
        return part
    stock, to_keep = {}, quantity
    is_a_stay = len(part.stock) > 1 and sum(part.stock.values()) == usual
    for stock_id, units in part.stock.items():
        if kept := min(units, to_keep) if is_a_stay else -(-units * quantity // usual):
            stock[stock_id], to_keep = kept, to_keep - kept
    cost = _cost_of(stock, part) if is_a_stay and quantity < usual else share_of(part.cost, quantity, usual)
    return replace(part, cost=cost, stock=stock)


def _cost_of(kept: Mapping[str, int], stay: Part) -> int:
    """Nights with a cost of their own bear that, and the others share the rest of the stay's."""

    def own_and_others(stock: Mapping[str, int]) -> tuple[int, int]:
        own = sum(units * stay.costs.get(each, 0) for each, units in stock.items())
        return own, sum(units for each, units in stock.items() if each not in stay.costs)

    (own, others), (all_own, all_others) = own_and_others(kept), own_and_others(stay.stock)
    if all_own > stay.cost or (not all_others and all_own != stay.cost):  # the request gave a cost of its own
        return share_of(stay.cost, sum(kept.values()), sum(stay.stock.values()))
    return own + (share_of(stay.cost - all_own, others, all_others) if others else 0)


def _shares(line: Sold) -> Iterable[tuple[Part, int]]:
    return zip(line.parts, split(line.paid, [part.list_price for part in line.parts]), strict=True)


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
        net.update(zip(gross, split(without_tax(sum(gross.values()), rate), list(gross.values())), strict=True))
    return net
