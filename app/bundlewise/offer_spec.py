"""An offer in the form that the mathematics takes: its design, and the terms of each quote."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from bundlewise.errors import InvalidError, quoted, suggestion
from bundlewise.pricing.data import Floats, Role, Terms
from bundlewise.pricing.encoding import Column, Encoding
from bundlewise.pricing.learner import Design, Noise, PaperSettings
from bundlewise.schemas.covariates import CategoryCovariate, CovariateReader, NumberCovariate
from bundlewise.schemas.learners import Confidence
from bundlewise.schemas.money import MOST_MAJOR_UNITS, MOST_MINOR_UNITS
from bundlewise.schemas.offers import BUNDLE, Offer, Product
from bundlewise.schemas.quotes import Override

# The focal product's anchor is kept under this key, so that it survives a change of name.
FOCAL = ""


@dataclass(frozen=True)
class QuoteTerms:
    """The products as they are for one quote, the focal one first."""

    products: Sequence[Terms]
    array: Floats  # the same as an array
    list_prices: Sequence[int]  # what a holdout or paused quote charges
    warnings: Sequence[str] = ()


def anchors_for(offer: Offer, earlier: Mapping[str, int]) -> dict[str, int]:
    """Each product's first list price, which the model measures prices against. It must be above 0."""
    keys = [FOCAL, *(ancillary.name for ancillary in offer.ancillaries)]
    first = {
        key: offer.money.to_minor(product.list_price) or max(offer.money.to_minor(product.max_price) // 2, 1)
        for key, product in zip(keys, offer.products, strict=True)
    }
    return first | dict(earlier)


class OfferSpec:
    def __init__(self, offer: Offer, anchors: Mapping[str, int], *, switched: bool = False) -> None:
        self.offer = offer
        self.money = offer.money
        self.names = [product.name for product in offer.products]
        self.anchors = [anchors[key] for key in (FOCAL, *self.names[1:])]
        self.covariates = CovariateReader(offer.covariates)
        self.encoding = Encoding(list(_columns(offer)))
        self._role = {
            "personalized": Role.EITHER,
            "unbundled": Role.ADD_ON,
            "one_switch": Role.BUNDLED if switched else Role.ADD_ON,
        }[offer.mechanism]
        self._usual = [self._usual_terms(*pair) for pair in zip(offer.products, self.anchors, strict=True)]
        list_prices = [self.money.to_minor(product.list_price) for product in offer.products]
        self.usual_terms = QuoteTerms(self._usual, np.array(self._usual, dtype=float), list_prices)
        self.design = Design(
            self.encoding.columns,
            tuple(self.names[1:]),
            self._paper_settings(),
            costs=tuple(terms.cost / terms.reference for terms in self._usual),
            highest_prices=tuple(terms.high / terms.reference for terms in self._usual),
        )

    def terms_for(self, overrides: Mapping[str, Override] | None) -> QuoteTerms:
        if not overrides:
            return self.usual_terms
        terms, list_prices = list(self._usual), list(self.usual_terms.list_prices)
        warnings = []
        for name, override in overrides.items():
            if name not in self.names:
                detail = f"products: the offer has no product {quoted(name)}. {suggestion(name, self.names)}"
                raise InvalidError(detail, code="unknown_product")
            index = self.names.index(name)
            terms[index], list_prices[index] = new, _ = self._overridden(index, override)
            if (new.high - new.ending) // new.step * new.step + new.ending < new.low:
                warnings.append(f"products.{name}: no price on its step lies within the bounds, so they win.")
            if new.cost > new.high and override.price is None:
                warnings.append(f"products.{name}: it costs more than its max_price, so a sale loses money.")
        if (focal := overrides.get(self.names[0])) and focal.price is not None:
            terms = [each._replace(role=min(each.role, Role.ADD_ON)) for each in terms]
        return QuoteTerms(terms, np.array(terms, dtype=float), list_prices, warnings)

    def _usual_terms(self, product: Product, anchor: int) -> Terms:
        amounts = (product.min_price, product.max_price, product.cost, product.price_step, product.price_ending)
        low, high, cost, step, ending = (self.money.to_minor(amount or Decimal(0)) for amount in amounts)
        return Terms(anchor, low, high, cost, step, ending, self._role)

    def _overridden(self, index: int, override: Override) -> tuple[Terms, int]:
        """A product's terms under an override, and its list price."""
        place, usual = f"products.{self.names[index]}", self._usual[index]
        given = {}
        for field, amount in vars(override).items():
            try:
                if isinstance(amount, Decimal):
                    given[field] = self.money.to_minor(amount)
            except ValueError as error:
                raise InvalidError(f"{place}.{field}: {error}.") from None
        if not override.available and index == 0:
            raise InvalidError(f"{place}.available: the focal product must be available. Ask for no quote.")
        role = usual.role if override.available else Role.UNAVAILABLE
        cost = given.get("cost", usual.cost)
        if (pin := given.get("price")) is not None:
            reference = given.get("list_price") or pin or usual.reference
            return Terms(reference, pin, pin, cost, 1, 0, min(role, Role.ADD_ON)), pin

        usual_list_price = self.usual_terms.list_prices[index]
        list_price = given.get("list_price", usual_list_price)
        if usual_list_price and not list_price:
            raise InvalidError(f"{place}.list_price: 0 would make it free. Leave it out, or set price to 0.")
        low, high = usual.low, usual.high
        if usual_list_price:
            low = -(-low * list_price // usual_list_price)
            high = min(high * list_price // usual_list_price, MOST_MAJOR_UNITS * self.money.unit, MOST_MINOR_UNITS)
        low, high = given.get("min_price", low), given.get("max_price", high)
        if low > high:
            bounds = f"{self.money.text(low)} would be above max_price {self.money.text(high)}"
            raise InvalidError(f"{place}: min_price {bounds}. Give both.")
        reference = given.get("list_price") or usual.reference
        return Terms(reference, low, high, cost, usual.step, usual.ending, role), min(max(list_price, low), high)

    def _paper_settings(self) -> PaperSettings | None:
        offer, unit = self.offer, self.money.unit
        if not isinstance(learner := offer.learner, Confidence):
            return None
        assert learner.theta_bound is not None
        laws = [learner.noise[name] for name in (*self.names, BUNDLE)]
        return PaperSettings(
            noise=tuple(Noise(each.law, each.scale * unit) for each in laws),
            anchors=(*self.anchors, sum(self.anchors)),
            longest_x=offer.longest_x,
            highest_price=float(offer.highest_price) * unit,
            theta_bound=learner.theta_bound * unit,
            radius=None if learner.radius == "theory" else learner.radius,
            regularization=learner.regularization,
            horizon=learner.horizon,
            bundle_from_parts=offer.mechanism != "personalized",
        )


def _columns(offer: Offer) -> Iterator[Column]:
    for name, covariate in offer.covariates.items():
        if isinstance(covariate, CategoryCovariate):
            yield from (Column(name, "category", key) for key in covariate.spellings)
        elif isinstance(covariate, NumberCovariate):
            low, high = covariate.min, covariate.max
            yield Column(name, "number", centre=(low + high) / 2, spread=(high - low) / 2)
        elif covariate.type == "boolean":
            yield Column(name, "boolean", centre=0.5)
    yield from (Column(name, "id") for name, covariate in offer.covariates.items() if covariate.type == "id")
