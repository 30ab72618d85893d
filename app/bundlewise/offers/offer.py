"""An offer: the seller's definition, what has happened to it, and the form in which the mathematics takes it."""

import zlib
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from itertools import permutations
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np

from bundlewise.money import Currency
from bundlewise.names import OfferKey
from bundlewise.offers.covariates import CategoryCovariate, CovariateReader, NumberCovariate
from bundlewise.offers.definition import BUNDLE, Confidence, Product
from bundlewise.offers.definition import Offer as Definition
from bundlewise.offers.packages import package_line
from bundlewise.offers.terms import Line, Terms
from bundlewise.pricing.baskets import Packages
from bundlewise.pricing.data import Role
from bundlewise.pricing.demand import Groups
from bundlewise.pricing.encoding import DAY_OF_VISIT, LATER, Column, Encoding, encoding_of
from bundlewise.pricing.learner import Design, Noise, PaperSettings
from bundlewise.times import DAY, SECOND, Period, period_at, standard_offset, zone_named

# What is kept by product is kept under this key for the focal one, so that it survives a change of name.
FOCAL = ""
SHORTEST_HOLD_FOR_RATES = 3600  # seconds

# A name that no covariate can have. The model gives each closing date an effect of its own under it, since dates that
# are scarce, and so dear, are often those that people would pay more for.
CLOSING_DATE = "\tclosing date"


class Usage(NamedTuple):
    """What an edit of list prices has to know of an offer's quotes."""

    has_learned: bool = True
    stated: Collection[str] = ()  # the keys of the products whose list prices requests usually state


@dataclass(frozen=True, eq=False)
class Offer:
    definition: Definition
    anchors: Mapping[str, int]  # each product's list price when learning began
    reference_prices: Mapping[str, int]  # what the model takes each product's present list price for
    key: OfferKey = OfferKey(0, 0)  # noqa: RUF009
    name: str = ""
    revision: int = 1
    data_revision: int = 0  # rises with each edit or import that needs a new fit
    switched_at: int | None = None
    resumed_at: int = 0  # the test for a loss starts here
    ramp_elapsed: int = 0  # how long the ramp had run before `ramp_since`
    ramp_since: int | None = None  # None while the ramp is not running
    ramp_offset: float = 0.0  # what keeps the limit where it was, when the ramp's rate changes
    removed: Sequence[str] = ()  # what requests may still send, as "covariates.NAME" or "products.NAME"
    shared_customers: frozenset[int] = frozenset()  # hashes of ids that stand for many people
    stock_days: int = 0  # how many dates are held out together. It is 0 until the offer has had stock.
    sells_later: bool = False  # it has had a quote after a booking

    @classmethod
    def new(cls, definition: Definition, time: int = 0) -> Self:
        """A reference price must be above 0, so a free product gets half of its `max_price`."""
        to_minor = definition.money.to_minor
        anchors = {
            key: to_minor(product.list_price) or max(to_minor(product.max_price) // 2, 1)
            for key, product in _by_key(definition).items()
        }
        is_ramping = definition.ramp and not definition.paused
        return cls(definition, anchors, anchors, ramp_since=time if is_ramping else None)

    def edited(self, definition: Definition, time: int, usage: Usage) -> Self:
        """A new list price leaves the prices of the usual requests where they are, once anything has been learned.

        Requests that leave it to the offer keep their reference price. Those that state their own list prices keep the
        ratio of reference price to list price.
        """
        fresh = Offer.new(definition, time)
        anchors, references = dict(fresh.anchors), dict(fresh.anchors)
        if usage.has_learned:
            anchors, references = anchors | dict(self.anchors), references | dict(self.reference_prices)
            for key, line in zip(_by_key(self.definition), self.usual_terms.lines, strict=False):  # not the packages
                if key in usage.stated and key in fresh.anchors:
                    references[key] = line.listed_at(key, fresh.anchors[key]).reference
        return replace(
            self,
            definition=definition,
            anchors=anchors,
            reference_prices=references,
            switched_at=self.switched_at if definition.mechanism == "one_switch" else None,
            resumed_at=time if self.definition.paused and not definition.paused else self.resumed_at,
            ramp_elapsed=self._ramp_age(time) if definition.ramp else 0,
            ramp_since=fresh.ramp_since,
            ramp_offset=self._ramp_offset_for(definition.ramp, time),
            removed=sorted({*self.removed, *_request_fields(self.definition)} - _request_fields(definition)),
        )

    def ramp_limit(self, time: int) -> float | None:
        """How far learned prices may be from the list price, as a share of it."""
        ramp = self.definition.ramp
        return ramp and round(self.ramp_offset + ramp * self._ramp_day(time), 12)

    def tier_order(self, list_prices: Mapping[str, int]) -> list[tuple[str, str]]:
        """Of these products, the pairs of one group whose second has the higher list price, sorted by that."""
        groups = ([name for name in group if name in list_prices] for group in self.definition.groups)
        pairs = (pair for group in groups for pair in permutations(group, 2))
        rising = [(cheaper, dearer) for cheaper, dearer in pairs if list_prices[cheaper] < list_prices[dearer]]
        return sorted(rising, key=lambda pair: list_prices[pair[1]])

    def groups_among(self, names: Collection[str]) -> Sequence[Sequence[str]]:
        groups = ([name for name in group if name in names] for group in self.definition.groups)
        return [group for group in groups if len(group) > 1]

    def packages_of(self, ancillaries: Sequence[Line]) -> list[Line]:
        """Those whose parts are all among these lines."""
        lines, usual = {line.name: line for line in ancillaries}, self._usual_lines
        return [
            package_line(each, self.money, [usual[a] for a in each.includes], [lines[a] for a in each.includes])
            for each in self.definition.packages
            if lines.keys() >= set(each.includes)
        ]

    @property
    def has_stock(self) -> bool:
        return self.stock_days > 0 and self.definition.learner.type == "adaptive"

    @property
    def has_rates(self) -> bool:
        return self.definition.public_prices and (self.definition.price_hold or 0) >= SHORTEST_HOLD_FOR_RATES

    def period_at(self, time: int) -> Period:
        """The offer must have a `price_hold`."""
        latest = self._latest_period[0]
        if not latest.start <= time < latest.end:
            self._latest_period[0] = latest = period_at(time, self.definition.price_hold or 0, self.zone)
        return latest

    @cached_property
    def zone(self) -> ZoneInfo:
        return zone_named(self.definition.timezone)

    @cached_property
    def utc_offset(self) -> int:
        return standard_offset(self.zone)

    @cached_property
    def money(self) -> Currency:
        return self.definition.money

    @cached_property
    def window(self) -> int:
        """The feedback window, in microseconds."""
        return round(self.definition.feedback_window * SECOND)

    @cached_property
    def names(self) -> list[str]:
        """Of the products, and then of the packages."""
        return [*(a.name for a in self.definition.products), *(a.name for a in self.definition.packages)]

    @cached_property
    def covariates(self) -> CovariateReader:
        return CovariateReader(self.definition.covariates, self.removed)

    @cached_property
    def encoding(self) -> Encoding:
        has_moods = self.definition.public_prices and self.definition.learner.type == "adaptive"
        own_ids = [CLOSING_DATE] * self.has_stock + [DAY_OF_VISIT] * has_moods
        later = [LATER] * (self.sells_later and self.definition.learner.type == "adaptive")
        return encoding_of((*later, *_columns(self.definition), *(Column(name, "id") for name in own_ids)))

    @cached_property
    def groups(self) -> Groups:
        return Groups(tuple(tuple(map(self.names.index, group)) for group in self.definition.groups))

    @cached_property
    def usual_terms(self) -> Terms:
        """The terms of a request that changes nothing."""
        focal, *ancillaries = self._usual_lines.values()
        order = self.tier_order({line.name: line.list_price for line in ancillaries})
        return Terms(
            focal,
            (*ancillaries, *self.packages_of(ancillaries)),
            groups=self.groups_among(self.names),
            packages_shown=self.definition.packages_shown,
            tier_order=order,
        )

    @cached_property
    def recent_terms(self) -> dict[Hashable, Terms]:
        """A cache of the terms that recent requests have asked for."""
        return {}

    @cached_property
    def design(self) -> Design:
        terms, packages = self.usual_terms, self.definition.packages
        return Design(
            self.encoding.columns,
            tuple(self.names[1:]),
            self._paper_settings(),
            self.groups,
            Packages(tuple(tuple(map(self.names.index, a.includes)) for a in packages), terms.packages_shown),
            np.array([line.as_row(terms.focal.tax_rate) for line in terms.lines]),
        )

    @cached_property
    def array_layout(self) -> int:
        """A checksum of all that decides how quotes become arrays. Stored arrays are good while it stays the same."""
        layout = repr((self.encoding.columns, self.names[1:], self.groups.members, *self.design.packages.parts))
        return zlib.crc32(layout.encode()) >> 2 | 1 << 30

    @cached_property
    def _usual_lines(self) -> dict[str, Line]:
        return {product.name: self._usual_line(key, product) for key, product in _by_key(self.definition).items()}

    @cached_property
    def _latest_period(self) -> list[Period]:
        return [Period(0, 0, 0)]

    def _ramp_age(self, time: int) -> int:
        return self.ramp_elapsed + (0 if self.ramp_since is None else max(time - self.ramp_since, 0))

    def _ramp_day(self, time: int) -> int:
        return 1 + self._ramp_age(time) // DAY

    def _ramp_offset_for(self, ramp: float | None, time: int) -> float:
        """A new rate goes on from today's limit. On the first day it is a correction, and so sets that limit too."""
        limit, day = self.ramp_limit(time), self._ramp_day(time)
        return limit - ramp * day if ramp and limit and day > 1 else 0.0

    def _usual_line(self, key: str, product: Product) -> Line:
        role = {
            "personalized": Role.EITHER,
            "unbundled": Role.ADD_ON,
            "one_switch": Role.ADD_ON if self.switched_at is None else Role.BUNDLED,
        }["unbundled" if product.group or self.definition.packages else self.definition.mechanism]
        to_minor = self.money.to_minor
        return Line(
            name=product.name,
            reference=self.reference_prices[key],
            low=to_minor(product.min_price),
            high=to_minor(product.max_price),
            cost=to_minor(product.cost),
            list_price=to_minor(product.list_price),
            step=to_minor(product.price_step or Decimal(0)),
            ending=to_minor(product.price_ending),
            role=role.value,
            tax_rate=self.definition.tax_rate_of(product),
            levy=to_minor(product.levy),
        )

    def _paper_settings(self) -> PaperSettings | None:
        offer, unit = self.definition, self.money.unit
        if not isinstance(learner := offer.learner, Confidence):
            return None
        assert learner.theta_bound is not None
        anchors = [self.anchors[key] for key in _by_key(offer)]
        laws = [learner.noise[name] for name in (*self.names, BUNDLE)]
        return PaperSettings(
            noise=tuple(Noise(each.law, each.scale * unit) for each in laws),
            anchors=(*anchors, sum(anchors)),
            longest_x=offer.longest_x,
            highest_price=float(offer.highest_price) * unit,
            theta_bound=learner.theta_bound * unit,
            radius=None if learner.radius == "theory" else learner.radius,
            regularization=learner.regularization,
            horizon=learner.horizon,
            bundle_from_parts=offer.mechanism != "personalized",
        )


def _by_key(definition: Definition) -> dict[str, Product]:
    return {FOCAL: definition.focal} | {each.name: each for each in definition.ancillaries}


def _request_fields(offer: Definition) -> set[str]:
    keys = [*(each.name for each in offer.ancillaries), *(each.name for each in offer.packages)]
    return {f"covariates.{name}" for name in offer.covariates} | {f"products.{key}" for key in keys}


def _columns(offer: Definition) -> Iterator[Column]:
    for name, covariate in offer.covariates.items():
        if isinstance(covariate, CategoryCovariate):
            yield from (Column(name, "category", key) for key in covariate.spellings)
        elif isinstance(covariate, NumberCovariate):
            low, high = covariate.min, covariate.max
            yield Column(name, "number", centre=(low + high) / 2, spread=(high - low) / 2)
        elif covariate.type == "boolean":
            yield Column(name, "boolean", centre=0.5)
    yield from (Column(name, "id") for name, covariate in offer.covariates.items() if covariate.type == "id")
