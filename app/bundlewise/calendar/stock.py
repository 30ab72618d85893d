"""A stock is one pool of what can run out, such as a night of double rooms or a flight leg."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from hashlib import blake2b
from typing import Any, NamedTuple

from bundlewise.offers.offer import CLOSING_DATE

UNLIMITED = 10**9  # what is left of a stock that has no limit


class StockRow(NamedTuple):
    """One row of an offer's calendar. Amounts are for one unit of the focal product."""

    id: str
    kind: str = ""
    date: int = 0  # the local one, in days since 1970
    closes_at: int = 0  # it is 0 while only orders have named the stock
    is_managed: bool = False  # an admin has set the three above, so requests leave them alone
    has_own_date: bool = False  # an admin has given the date, so it does not follow the closing time
    capacity: int | None = None
    stated_left: int | None = None
    stated_at: int = 0
    first_left: int | None = None  # held prices go by this in the period in which the row is made
    # These follow from the orders.
    booked: int = 0
    revenue: int = 0
    orders: int = 0
    taken_since: int = 0  # the statement
    moved_at: int = 0  # the latest time at which an order took or gave back units
    # A manager sets these.
    list_price: int | None = None
    cost: int | None = None
    fixed_price: int | None = None
    min_price: int | None = None
    max_price: int | None = None
    closed: bool | None = None
    min_stay: int | None = None
    note: str | None = None
    revision: int = 0  # of the offer, when something that bears on the price was last set
    # How the latest request that stated `left` sold it. The calendar's price goes by these if it has no list price.
    add_on: str | None = None
    asked_price: int | None = None

    @property
    def is_listed(self) -> bool:
        """Whether it is in the calendar."""
        return self.closes_at > 0

    @property
    def balance(self) -> int | None:
        """What is left. It is negative if the stock is overbooked, and None if there is no limit."""
        if self.stated_left is not None:
            return self.stated_left - self.taken_since
        return None if self.capacity is None else self.capacity - self.booked

    @property
    def left(self) -> int:
        return UNLIMITED if (balance := self.balance) is None else max(balance, 0)

    @property
    def floor(self) -> int | None:
        return self.min_price if self.fixed_price is None else self.fixed_price

    @property
    def ceiling(self) -> int | None:
        return self.max_price if self.fixed_price is None else self.fixed_price


class Use(NamedTuple):
    """One line's claim on one stock, as a quote keeps it."""

    line: int  # its place in `Terms.lines`
    id: str
    left: int
    closes_at: int
    units: int
    kind: str
    date: int
    bid: int = 0  # what these units are worth if kept, without tax
    # For one unit, from the calendar. A published rate is both its floor and its ceiling.
    list_price: int | None = None
    floor: int | None = None
    ceiling: int | None = None
    cost: int | None = None


class Movement(NamedTuple):
    """What one version of an order did to one stock. Units that are given back are negative."""

    id: str
    time: int
    units: int
    revenue: int


def stock_code(stock_id: str) -> int:
    """It stands for the id in arrays. The database stores it, so it must never change."""
    return int.from_bytes(blake2b(stock_id.encode(), digest_size=8).digest(), signed=True)


def name_code(name: str) -> int:
    """The same for a product, a channel or a plan. An empty name has 0."""
    return zlib.crc32(name.encode())


def total_cost(rows: Iterable[tuple[StockRow, int]], usual: int) -> int | None:
    """For so many units of each row. It is None unless one of them has a cost of its own."""
    costs = [(row.cost, units) for row, units in rows]
    if all(cost is None for cost, _ in costs):
        return None
    return sum(units * (usual if cost is None else cost) for cost, units in costs)


def uses_by_line(uses: Sequence[Use]) -> dict[int, list[Use]]:
    by_line: dict[int, list[Use]] = {}
    for use in uses:
        by_line.setdefault(use.line, []).append(use)
    return by_line


def first_date(uses: Sequence[Use]) -> int:
    return min([use.date for use in uses])


def with_date(covariates: Mapping[str, Any], uses: Sequence[Use]) -> Mapping[str, Any]:
    """The covariates as the model takes them."""
    return {**covariates, CLOSING_DATE: str(first_date(uses))} if uses else covariates
