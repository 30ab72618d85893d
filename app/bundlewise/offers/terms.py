"""What is on sale in one quote, and within which limits."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from math import fsum, gcd
from operator import mul
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

from bundlewise.money import one_less, share_of
from bundlewise.pricing.data import (
    AFTER_TAX,
    EFFECTIVE_COST,
    ENDING,
    HIGH,
    LOW,
    QUANTITY,
    REFERENCE,
    ROLE,
    STEP,
    TERMS_COLUMNS,
    Role,
)
from bundlewise.pricing.stock.choice import PREFERENCE_FOR_CHEAP

P = ParamSpec("P")
T = TypeVar("T")
# A list price this many times the offer's, or this share of it, is more likely a mistake than a suite.
UNLIKE = 25
SMALL_CHANGE = 5  # minor units: the least coin of many currencies


class Line(NamedTuple):
    """A product, a package, or an item of a page. Amounts are totals for the quantity, in minor units.

    The allowed prices are `k * step + ending` from `low` to `high`.
    """

    name: str
    reference: int  # what the model measures prices against: the list price, unless an edit has moved that alone
    low: int
    high: int
    cost: int  # as the books have it
    list_price: int
    step: int = 1
    ending: int = 0
    role: int = Role.EITHER.value
    is_stated: bool = False  # the request gave the list price, instead of leaving it to the offer
    quantity: int = 1
    tax_rate: float = 0.0  # which its prices include
    discount: float = 0.0  # the share that a sale takes off, once the price has been chosen
    is_pinned: bool = False  # the request gave the price itself
    levy: int = 0  # the part of each of its prices that is passed on
    parts: tuple[str, ...] = ()  # the ancillaries in a package

    @property
    def is_fixed(self) -> bool:
        return self.low == self.high

    @property
    def list_price_in_bounds(self) -> int:
        """What a holdout or paused quote charges."""
        return min(max(self.list_price, self.low), self.high)

    @property
    def break_even(self) -> float:
        """The price at which a sale earns nothing. Profit is what a price has above it, less the tax."""
        return self.cost * (1 + self.tax_rate) + self.levy

    @property
    def coin(self) -> int:
        """The largest amount of which all prices on its step are multiples."""
        return gcd(self.step, self.ending)

    @property
    def sale_step(self) -> int:
        """What a sale price is rounded to. A step above 2% of the price could eat the whole discount."""
        return self.coin if 50 * self.coin <= self.list_price else gcd(self.coin, SMALL_CHANGE * self.quantity)

    def as_row(self, focal_tax_rate: float) -> list[float]:
        """As the optimiser takes it."""
        row = [0.0] * TERMS_COLUMNS
        row[REFERENCE], row[LOW], row[HIGH] = self.reference, self.low, self.high
        row[STEP], row[ENDING], row[ROLE], row[QUANTITY] = self.step, self.ending, self.role, self.quantity
        row[EFFECTIVE_COST], row[AFTER_TAX] = self.break_even, (1 + focal_tax_rate) / (1 + self.tax_rate)
        return row

    def times(self, quantity: int) -> "Line":
        """The line for several, from the line for one."""
        if quantity == 1:
            return self
        return self._replace(
            reference=self.reference * quantity,
            low=self.low * quantity,
            high=self.high * quantity,
            cost=self.cost * quantity,
            list_price=self.list_price * quantity,
            step=self.step * quantity,
            ending=self.ending * quantity,
            quantity=quantity,
            levy=self.levy * quantity,
        )

    def fixed_at(self, price: int) -> "Line":
        return self._replace(low=price, high=price, step=self.quantity, ending=price % self.quantity)

    def listed_at(self, name: str, price: int) -> "Line":
        """The line for a stated list price. Its reference price and its bounds scale with it, to whole unit prices."""
        reference, low, high, count, levy = price, self.low, self.high, self.quantity, self.levy
        if whole := self.list_price * count:
            reference = (2 * self.reference * price + whole) // (2 * whole) * count or count
        if (whole := (self.list_price - levy) * count) > 0:
            low = min(levy - (levy - low) * (price - levy) // whole * count, price)
            high = max(levy + (high - levy) * (price - levy) // whole * count, price)
        return Line(
            name=name,
            reference=reference,
            low=low,
            high=high,
            cost=self.cost,
            list_price=price,
            step=self.step,
            ending=self.ending,
            role=self.role,
            is_stated=True,
            quantity=count,
            tax_rate=self.tax_rate,
            discount=self.discount,
            levy=levy,
            parts=self.parts,
        )

    def allowed_from(self, least: int) -> int:
        """The lowest allowed price from this one on, or else the highest. With no step in the bounds, it is `low`."""
        least = max(least, self.low)
        return self.allowed_up_to(least + (self.ending - least) % self.step)

    def allowed_up_to(self, most: int) -> int:
        """The highest allowed price up to this one, or else the lowest. With no step in the bounds, it is `low`."""
        most = min(max(most, self.low + (self.ending - self.low) % self.step), self.high)
        return max(most - (most - self.ending) % self.step, self.low)


@dataclass(frozen=True, eq=False)
class Terms:
    """A customer buys at most one of the alternatives, and with it any of the ancillaries."""

    focal: Line
    # In the offer's order, and then the packages. One that lacks stock has the role UNAVAILABLE, as an item may.
    ancillaries: Sequence[Line]
    items: Sequence[Line] = ()  # of a page. Each is the focal product at a list price of its own.
    groups: Sequence[Sequence[str]] = ()  # of ancillaries that exclude each other
    is_later: bool = False  # it follows a booking, so its lead is free, takes nothing and is never shown
    already_held: Sequence[str] = ()  # the ancillaries of which that booking has some units
    # These three serve the decision, and are not stored.
    packages_shown: int | None = None
    tier_order: Sequence[tuple[str, str]] = ()  # pairs of ancillaries, of which the second must be the dearer
    warnings: Sequence[str] = ()
    memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def alternatives(self) -> Sequence[Line]:
        return self.items or (self.focal,)

    @cached_property
    def lines(self) -> Sequence[Line]:
        return *self.alternatives, *self.ancillaries

    @cached_property
    def products(self) -> dict[str, Line]:
        return {line.name: line for line in (self.focal, *self.ancillaries)}

    @cached_property
    def packages(self) -> dict[str, Line]:
        """The smallest come first."""
        return {line.name: line for line in sorted(self.ancillaries, key=lambda a: len(a.parts)) if line.parts}

    @cached_property
    def exclusions(self) -> Sequence[Sequence[str]]:
        """Sets of which an order has at most one: each group, the packages, and a package with what it replaces."""
        rivals = {name: group for group in self.groups for name in group}
        replaced = [(a.name, *rivals.get(part, [part])) for a in self.packages.values() for part in a.parts]
        return [*self.groups, *[list(self.packages)] * (len(self.packages) > 1), *replaced]

    @cached_property
    def contents_of_packages(self) -> list[tuple[str, ...]]:
        return [line.parts for line in self.packages.values()]

    def contents(self, key: str) -> Sequence[str]:
        """The products behind a key of the prices."""
        return self.packages[key].parts if key in self.packages else (key,)

    @cached_property
    def quantities(self) -> dict[str, int]:
        """The quantities that are above 1, by product."""
        return {name: line.quantity for name, line in self.products.items() if line.quantity > 1}

    @cached_property
    def is_sold_out(self) -> bool:
        return not any(line.role for line in self.alternatives)

    @cached_property
    def lacks_a_line(self) -> bool:
        return not all(line.role for line in self.lines)

    @cached_property
    def has_a_sale(self) -> bool:
        return any(line.discount for line in self.products.values())

    @cached_property
    def references(self) -> tuple[int, ...]:
        """Each product's reference price. A page counts with its typical item's."""
        return self.typical([each.reference for each in self.alternatives]), *(a.reference for a in self.ancillaries)

    @cached_property
    def weights(self) -> list[float]:
        """Cheap alternatives weigh more, as they sell more: one that is 10% cheaper, half as much again."""
        return [each.reference**-PREFERENCE_FOR_CHEAP for each in self.alternatives]

    def with_lines(self, lines: Sequence[Line]) -> "Terms":
        """The same terms with others in the place of `lines`."""
        leads, ancillaries = lines[: len(self.alternatives)], lines[len(self.alternatives) :]
        focal, items = (self.focal, leads) if self.items else (leads[0], ())
        return replace(self, focal=focal, ancillaries=ancillaries, items=items)

    def typical_price(self, prices: Mapping[str, int]) -> int:
        """The weighted mean over the alternatives that have a price."""
        if len(prices) == len(self.alternatives):
            return self.typical(list(prices.values()))
        return replace(self, items=[a for a in self.items if a.name in prices]).typical(list(prices.values()))

    def typical(self, amounts: Sequence[int]) -> int:
        """The weighted mean of one amount for each alternative."""
        least, most = min(amounts), max(amounts)
        if least == most:
            return least
        mean = round(fsum(map(mul, amounts, self.weights)) / fsum(self.weights))
        return min(max(mean, least), most)  # rounding errors show near the limit for money


def after_sale(price: int, lines: Sequence[Line], weights: Sequence[int], coin: int) -> int:
    """One price for these lines, with each one's discount taken off its share, to the nearest coin.

    The shares go by the weights. Levies are no part of either, and stay whole.
    """
    levy = sum(line.levy for line in lines)
    if price <= levy or not any(line.discount for line in lines):
        return price
    shares = [max(weight - line.levy, 0) for weight, line in zip(weights, lines, strict=True)]
    shares = shares if any(shares) else [1] * len(lines)
    kept = sum(share * one_less(line.discount) for share, line in zip(shares, lines, strict=True))
    exact, whole = (levy * sum(shares) + (price - levy) * kept).as_integer_ratio()
    return min(max(share_of(exact, 1, whole * sum(shares) * coin) * coin, levy), price)


def is_unlike(price: int, usual: int) -> bool:
    return bool(price and usual) and not usual / UNLIKE < price < usual * UNLIKE


def once_for_terms(function: Callable[Concatenate[Terms, P], T]) -> Callable[Concatenate[Terms, P], T]:
    """Most quotes share their terms with others, so a result is kept for as long as its terms live.

    The other arguments must be plain values. Terms outlive an offer, and would keep it in memory.
    """

    @wraps(function)
    def remembering(terms: Terms, /, *arguments: P.args, **_: P.kwargs) -> T:
        if (key := (function, arguments)) not in terms.memo:
            terms.memo[key] = function(terms, *arguments, **_)
        return terms.memo[key]  # type: ignore[no-any-return]

    return remembering
