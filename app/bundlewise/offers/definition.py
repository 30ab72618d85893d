"""An offer as its seller defines it: a focal product, its ancillaries, and how they are to be sold."""

import math
from collections.abc import Mapping
from decimal import Decimal
from functools import cached_property
from itertools import permutations
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from bundlewise.errors import quoted, suggestion
from bundlewise.money import Currency, Money, currency
from bundlewise.offers.covariates import CategoryCovariate, Covariate, looks_personal, suggests_protected_trait
from bundlewise.pricing.data import MOST_BUNDLED
from bundlewise.times import Zone
from bundlewise.validation import Name, Number, Request, Whole, without_validation

_VARIANCE_AT_SCALE_ONE = {"normal": 1.0, "logistic": math.pi**2 / 3, "uniform": 1 / 3}

BUNDLE = "bundle"
MOST_ANCILLARIES, MOST_PACKAGES = 12, 8
MOST_COVARIATES = 32
MOST_COLUMNS = 100
MOST_IDS = 2
YEAR = 366 * 86_400

Mechanism = Literal["personalized", "unbundled", "one_switch"]
Unanswered = Literal["no_purchase", "ignore"]
Window = Annotated[Number, Field(ge=1, le=YEAR, description="Seconds that a customer may take to decide.")]
Holdout = Annotated[Number, Field(ge=0, le=1, description="The share of quotes served at list prices.")]


class Adaptive(Request):
    type: Literal["adaptive"] = "adaptive"


class NoiseLaw(Request):
    law: Literal["normal", "logistic", "uniform"]
    scale: Number = Field(
        ge=1e-6, le=1e15, description="The standard deviation, the logistic scale, or the half-width."
    )

    @property
    def variance(self) -> float:
        return self.scale**2 * _VARIANCE_AT_SCALE_ONE[self.law]


class Confidence(Request):
    """The algorithms of Wang, Li and Talluri, for exactly one ancillary."""

    type: Literal["confidence"]
    noise: dict[Name, NoiseLaw] = Field(description="By product name. `bundle` may be left out.")
    theta_bound: Annotated[Number, Field(ge=1e-6, le=1e15)] | None = None
    radius: Annotated[Number, Field(ge=0, le=1e6)] | Literal["theory"] = 1.5
    regularization: Number = Field(1.0, ge=1e-6, le=1e9)
    horizon: Whole = Field(100_000, ge=2, le=10**15)

    def complete(self, products: list[str], highest_price: float, longest_x: float) -> None:
        """Fills in the defaults that depend on the offer, and checks the paper's assumptions."""
        if len(products) != 2:
            raise ValueError(
                f"learner: the paper assumes exactly one ancillary, and this offer has {len(products) - 1}. "
                "Use the adaptive learner"
            )
        for name in self.noise.keys() - {*products, "bundle"}:
            raise ValueError(f"learner.noise: {quoted(name)} is no product. {suggestion(name, products)}")
        for name in products:
            if name not in self.noise:
                raise ValueError(f"learner.noise: the paper assumes a known noise law. Add one for {name!r}")
        focal, ancillary = (self.noise[name] for name in products)
        bundle_scale = focal.scale * math.sqrt(1 + ancillary.variance / focal.variance)
        self.noise.setdefault("bundle", NoiseLaw(law=focal.law, scale=min(bundle_scale, 1e15)))
        if self.theta_bound is None:
            self.theta_bound = max(highest_price * longest_x, 1e-6)
        reach = highest_price + self.theta_bound
        for name, noise in self.noise.items():
            if noise.law == "uniform" and noise.scale <= reach:
                raise ValueError(
                    f"learner.noise.{name}: the paper's Assumption 3 needs a distribution that rises over all "
                    f"prices and parameters. Make the half-width of uniform noise more than {reach:g}, "
                    "the highest price plus theta_bound"
                )
        if self.radius == "theory" and self.regularization < 1:
            raise ValueError("learner.regularization: the paper's regret bounds assume at least 1. Raise it")

    def warnings(self, focal: str, list_price: float, longest_x: float) -> list[str]:
        """Of defaults that were filled in for an earlier form of the offer, and sent back unchanged."""
        warnings = []
        if (self.theta_bound or 0) < list_price * longest_x:
            warnings.append("learner.theta_bound allows no typical valuation as high as the list price. Leave it out.")
        if self.noise["bundle"].variance < self.noise[focal].variance:
            warnings.append("learner.noise.bundle is narrower than the focal product's. Leave it out for the default.")
        return warnings


LearnerChoice = Annotated[Adaptive | Confidence, Field(discriminator="type")]


def _not_a_percentage(rate: object) -> object:
    if isinstance(rate, int | float) and rate > 1:
        raise ValueError("must be a share from 0 to 1. Write 20% as 0.2")
    return rate


TaxRate = Annotated[
    Number,
    Field(ge=0, le=1, description="The tax that prices include: 0.2 is 20% on top of the net price."),
    BeforeValidator(_not_a_percentage),
]
Ramp = Annotated[
    Number,
    Field(gt=0, le=1, description="0.05 keeps prices within 5% of list on the first live day, 10% on the second."),
    BeforeValidator(_not_a_percentage),
]
Discount = Annotated[
    Number,
    Field(ge=0, le=1, description="A sale that the customer sees: 0.25 is a quarter off."),
    BeforeValidator(_not_a_percentage),
]
Levy = Annotated[Money, Field(description="A fixed amount in each unit's price that is passed on, such as a city tax.")]
PackagesShown = Annotated[Whole, Field(ge=1, le=MOST_PACKAGES, description="A quote shows at most so many packages.")]
PriceHold = Annotated[Whole, Field(ge=60, le=604_800, description="Seconds for which a request keeps its prices.")]

SellsOut = Annotated[bool, Field(description="Whether it can run out, as rooms and seats do. Quotes then need stock.")]
_CHOOSE_SELLS_OUT = (
    "sells_out: say whether this can run out. Send true for rooms, seats or tickets, and then name their stock in "
    "each quote. Send false if you can serve every buyer. A wrong false sells your busy dates too cheaply"
)

EXAMPLE: dict[str, Any] = {
    "currency": "EUR",
    "sells_out": False,
    "focal": {"name": "fare", "list_price": 150, "min_price": 60, "max_price": 320},
    "ancillaries": [{"name": "bag", "list_price": 30, "min_price": 5, "max_price": 90, "cost": 4}],
    "covariates": {
        "days_ahead": {"type": "number", "min": 0, "max": 120},
        "business": {"type": "boolean"},
        "channel": {"type": "category", "values": ["web", "app", "agent"]},
    },
}


class Product(Request):
    name: Name
    list_price: Money = Field(description="The seller's own price. Learning starts from it.")
    min_price: Money
    max_price: Money
    cost: Money = Decimal(0)
    price_step: Money | None = Field(None, description="Learned prices are k * step + ending.")
    price_ending: Money = Decimal(0)
    group: Name | None = Field(None, description="Ancillaries of one group exclude each other, and are never bundled.")
    tax_rate: TaxRate | None = Field(None, description="Replaces the offer's.")
    levy: Levy = Decimal(0)

    def complete(self, money: Currency, place: str) -> None:
        if self.price_step is None:
            self.price_step = money.amount(1)
        _complete_prices(self, money, place)
        if self.levy > self.min_price:
            raise ValueError(f"{place}.levy: it is a part of the price, so it cannot be above min_price. Raise that")


class Package(Request):
    """It is shown beside the plain focal product, and its price is what it adds to that."""

    name: Name
    includes: list[Name] = Field(min_length=1, max_length=MOST_ANCILLARIES, description="The names of its ancillaries.")
    list_price: Money
    min_price: Money | None = None
    max_price: Money | None = None
    price_step: Money | None = Field(None, description="By default it follows the steps and endings of its parts.")
    price_ending: Money = Decimal(0)

    def complete(self, money: Currency, place: str, ancillaries: Mapping[str, Product]) -> None:
        _complete_prices(self, money, place)
        if self.price_ending and self.price_step is None:
            raise ValueError(f"{place}.price_ending: it needs a price_step. For 27.99 use 1 and 0.99")
        for name in (each for each in self.includes if each not in ancillaries):
            raise ValueError(f"{place}.includes: {quoted(name)} is no ancillary. {suggestion(name, ancillaries)}")
        if len(set(self.includes)) < len(self.includes):
            raise ValueError(f"{place}.includes: name each part once. A request's quantity says how many it holds")
        parts = [ancillaries[name] for name in self.includes]
        if len(groups := [each.group for each in parts if each.group]) > len(set(groups)):
            raise ValueError(f"{place}.includes: ancillaries of one group exclude each other. Keep one of them")
        total, dearest = sum(each.list_price for each in parts), max(parts, key=lambda each: each.list_price)
        if self.list_price > total:
            raise ValueError(f"{place}.list_price: its parts cost {total:f} together. Lower it to that or less")
        if len(parts) > 1 and self.list_price <= dearest.list_price:
            detail = f"{dearest.name!r} alone costs {dearest.list_price:f}, and a package must cost more. Raise it"
            raise ValueError(f"{place}.list_price: {detail}")
        if self.list_price <= (levies := sum(each.levy for each in parts)):
            raise ValueError(f"{place}.list_price: must be above {levies:f}, the levies of its parts")


def _complete_prices(owner: Product | Package, money: Currency, place: str) -> None:
    """Gives each amount the currency's digits, and checks that they fit together."""
    for field, amount in [(field, value) for field, value in owner if isinstance(value, Decimal)]:
        try:
            setattr(owner, field, money.amount(money.to_minor(amount)))
        except ValueError as error:
            raise ValueError(f"{place}.{field}: {error}") from None
    if owner.name.casefold() == BUNDLE:
        raise ValueError(f"{place}.name: 'bundle' is reserved. Choose another name")
    low, high, step, ending = owner.min_price or 0, owner.max_price, owner.price_step, owner.price_ending
    if high is not None and low > high:
        raise ValueError(f"{place}.min_price: must not be above max_price")
    if owner.list_price < low or (high is not None and owner.list_price > high):
        raise ValueError(f"{place}.list_price: must lie between min_price and max_price")
    if step is None:
        return
    if step == 0:
        raise ValueError(f"{place}.price_step: must be above 0")
    if ending >= step:
        raise ValueError(f"{place}.price_ending: must be below price_step. For 27.99 use 1 and 0.99")
    if high is not None and not low <= (high - ending) // step * step + ending <= high:
        raise ValueError(f"{place}.price_step: no allowed price lies within the bounds. Widen them")


class Offer(Request):
    model_config = ConfigDict(json_schema_extra={"examples": [EXAMPLE]})

    currency: str = Field(description="An ISO 4217 code.")
    sells_out: SellsOut
    focal: Product
    ancillaries: list[Product] = Field([], max_length=MOST_ANCILLARIES)
    packages: list[Package] = Field([], max_length=MOST_PACKAGES)
    packages_shown: PackagesShown | None = None
    covariates: dict[Name, Covariate] = Field({}, max_length=MOST_COVARIATES)
    mechanism: Mechanism = "personalized"
    learner: LearnerChoice = Adaptive()
    feedback_window: Window = 1800
    unanswered: Unanswered = Field("no_purchase", description="What silence means after the window.")
    holdout: Holdout = 0
    tax_rate: TaxRate = 0
    paused: bool = Field(False, description="Serve list prices, and keep recording and learning.")
    ramp: Ramp | None = None
    pause_on_loss: bool = Field(False, description="Pause when the `losing` alert is raised. It needs a holdout.")
    keep_item_order: bool = Field(True, description="A page's items keep the order of their list prices.")
    timezone: Zone = Field("UTC", description="Where its days begin, such as Europe/Berlin.")
    price_hold: PriceHold | None = None
    public_prices: bool = Field(False, description="Everyone gets the same prices. It needs price_hold.")
    name: str | None = Field(None, description="Set in answers, and ignored in requests.")
    warnings: list[str] = Field([], description="Set in answers, and ignored in requests.")

    @classmethod
    def from_stored(cls, definition: dict[str, Any]) -> Self:
        """It keeps the minor unit that its amounts were stored with, whatever ISO 4217 has said since."""
        offer = without_validation(cls, definition)
        offer.money = Currency.of(offer.currency, len(definition["focal"]["list_price"].partition(".")[2]))
        offer.warnings = offer._warnings()
        return offer

    def as_stored(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude={"name", "warnings"})

    @model_validator(mode="before")
    @classmethod
    def _says_whether_it_sells_out(cls, given: object) -> object:
        if isinstance(given, dict) and given.get("sells_out") is None:
            raise ValueError(_CHOOSE_SELLS_OUT)
        return given

    @field_validator("currency")
    @classmethod
    def _is_a_currency(cls, code: str, info: ValidationInfo) -> str:
        return _currency(code.strip().upper(), info).code

    @model_validator(mode="after")
    def _complete(self, info: ValidationInfo) -> Self:
        self.money = _currency(self.currency, info)
        self.focal.complete(self.money, "focal")
        for index, ancillary in enumerate(self.ancillaries):
            ancillary.complete(self.money, f"ancillaries.{index}")
        self._check_groups()
        self._check_packages()
        if clash := self.clash_of_settings:
            raise ValueError(clash)
        names = [product.name for product in self.products]
        keys = [*names, *(package.name for package in self.packages)]
        for field, group in (("ancillaries", names), ("packages", keys), ("covariates", list(self.covariates))):
            if len({name.casefold() for name in group}) < len(group):
                raise ValueError(f"{field}: names must differ by more than case")
        columns = sum(len(c.values) if isinstance(c, CategoryCovariate) else 1 for c in self.covariates.values())
        if columns > MOST_COLUMNS:
            raise ValueError(
                f"covariates: they spread out to {columns} columns and the limit is {MOST_COLUMNS}. "
                "Merge rare category values"
            )
        ids = [name for name, covariate in self.covariates.items() if covariate.type == "id"]
        if len(ids) > MOST_IDS:
            raise ValueError(f"covariates: an offer takes at most {MOST_IDS} ids. Join some, or make them categories")
        if isinstance(self.learner, Confidence):
            if ids:
                raise ValueError(
                    f"covariates.{ids[0]}: the paper's learner takes no ids. "
                    "Make it a category, or use the adaptive learner"
                )
            self.learner.complete(names, float(self.highest_price), self.longest_x)
        self.warnings = self._warnings()
        return self

    @cached_property
    def money(self) -> Currency:
        return currency(self.currency)

    @property
    def products(self) -> list[Product]:
        return [self.focal, *self.ancillaries]

    @property
    def groups(self) -> list[list[str]]:
        """The names in each group."""
        named = dict.fromkeys(each.group for each in self.ancillaries if each.group)
        return [[each.name for each in self.ancillaries if each.group == group] for group in named]

    @property
    def sells_bundles(self) -> bool:
        return self.mechanism != "unbundled" and not self.packages and any(not a.group for a in self.ancillaries)

    @property
    def measures_lift(self) -> bool:
        return 0 < self.holdout < 1

    @property
    def clash_of_settings(self) -> str | None:
        if self.pause_on_loss and not self.measures_lift:
            return "pause_on_loss: it needs a holdout above 0 and below 1. Set one, or turn this off"
        if self.public_prices and not self.price_hold:
            return "public_prices: it needs a price_hold, such as 86400 for a day. Set one, or turn this off"
        if self.sells_out and isinstance(self.learner, Confidence):
            return "sells_out: the paper's learner assumes that nothing runs out. Use the adaptive learner"
        if self.sells_bundles and len(self.ancillaries) > MOST_BUNDLED:
            return (
                f"ancillaries: an offer that sells bundles takes at most {MOST_BUNDLED}. "
                f"For up to {MOST_ANCILLARIES}, set mechanism to unbundled, or add packages"
            )
        return None

    def tax_rate_of(self, product: Product) -> float:
        return self.tax_rate if product.tax_rate is None else product.tax_rate

    @property
    def highest_price(self) -> Decimal:
        return sum((product.max_price for product in self.products), Decimal(0))

    @property
    def longest_x(self) -> float:
        """The greatest length of a customer's encoded covariates, the intercept included."""
        return math.sqrt(1 + sum(0.25 if c.type == "boolean" else 1 for c in self.covariates.values()))

    def _check_groups(self) -> None:
        if self.focal.group:
            raise ValueError(
                "focal.group: only ancillaries have one. Make the focal product the lowest tier, and group the others"
            )
        if self.groups and isinstance(self.learner, Confidence):
            raise ValueError("ancillaries: the paper's learner takes no group. Remove it, or use the adaptive learner")
        spellings = {each.group for each in self.ancillaries if each.group}
        if len({group.casefold() for group in spellings}) < len(spellings):
            raise ValueError("ancillaries: two groups differ only by case. Spell one group in one way")

    def _check_packages(self) -> None:
        if self.packages and isinstance(self.learner, Confidence):
            raise ValueError("packages: the paper's learner takes none. Remove them, or use the adaptive learner")
        for index, package in enumerate(self.packages):
            package.complete(self.money, f"packages.{index}", {each.name: each for each in self.ancillaries})
        for (_, inner), (index, outer) in permutations(enumerate(self.packages), 2):
            if set(inner.includes) == set(outer.includes):
                raise ValueError(f"packages.{index}.includes: {inner.name!r} has the same parts. Remove one of the two")
            if set(inner.includes) < set(outer.includes) and inner.list_price >= outer.list_price:
                detail = f"it holds all of {inner.name!r}, so it must cost more than {inner.list_price:f}. Raise it"
                raise ValueError(f"packages.{index}.list_price: {detail}")

    def _warnings(self) -> list[str]:
        warnings = [
            f"covariates.{name} suggests a protected trait. Pricing by it may be unlawful."
            for name in self.covariates
            if suggests_protected_trait(name)
        ]
        warnings += [
            f"covariates.{name} looks personal, so visitors would see different public prices. Remove it if it is."
            for name in self.covariates
            if self.public_prices and looks_personal(name)
        ]
        warnings += [
            f"{product.name} costs more than its max_price, so every sale of it loses money."
            for product in self.products
            if float(product.cost) * (1 + self.tax_rate_of(product)) > float(product.max_price - product.levy)
        ]
        if isinstance(self.learner, Confidence):
            warnings += self.learner.warnings(self.focal.name, float(self.focal.list_price), self.longest_x)
        return warnings


def _currency(code: str, info: ValidationInfo) -> Currency:
    """An edit is validated with the offer's stored currency as its context, so that it may keep that."""
    return info.context if isinstance(info.context, Currency) and info.context.code == code else currency(code)


class OfferPatch(Request):
    """The settings to change. The others stay as they are, and null restores a default."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"paused": True}]})

    currency: str | None = None
    sells_out: SellsOut | None = None
    mechanism: Mechanism | None = None
    packages_shown: PackagesShown | None = None
    feedback_window: Window | None = None
    unanswered: Unanswered | None = None
    holdout: Holdout | None = None
    tax_rate: TaxRate | None = None
    paused: bool | None = None
    ramp: Ramp | None = None
    pause_on_loss: bool | None = None
    keep_item_order: bool | None = None
    timezone: Zone | None = None
    price_hold: PriceHold | None = None
    public_prices: bool | None = None


# An edit that leaves one of these out keeps it.
SETTINGS = frozenset(OfferPatch.model_fields) - {"currency"} | {"learner"}


class OfferList(Request):
    offers: list[Offer]
