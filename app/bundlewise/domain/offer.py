"""An offer in the form that the mathematics takes: its design, and the usual terms of a quote."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import permutations

import numpy as np

from bundlewise.deciding.pages import Items, buy_down
from bundlewise.pricing.data import COST, REFERENCE, Floats, Role, Terms
from bundlewise.pricing.encoding import Column, Encoding
from bundlewise.pricing.groups import Groups
from bundlewise.pricing.learner import Design, Noise, PaperSettings
from bundlewise.schemas.covariates import CategoryCovariate, CovariateReader, NumberCovariate
from bundlewise.schemas.learners import Confidence
from bundlewise.schemas.offers import BUNDLE, Offer, Product

# The focal product's anchor is kept under this key, so that it survives a change of name.
FOCAL = ""


@dataclass(frozen=True)
class QuoteTerms:
    """The products as they are for one quote, the focal one first."""

    products: Sequence[Terms]
    array: Floats  # the same as pricing takes them
    list_prices: Sequence[int]  # what a holdout or paused quote charges
    tier_order: Sequence[tuple[int, int]]  # pairs of products, of which the second must be the dearer
    items: Items | None = None  # of a page, whose typical item is then the focal product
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
        self.groups = Groups(tuple(tuple(map(self.names.index, group)) for group in offer.groups))
        usual = [self._usual_terms(*pair) for pair in zip(offer.products, self.anchors, strict=True)]
        list_prices = [self.money.to_minor(product.list_price) for product in offer.products]
        array = self.as_array(usual)
        self.usual_terms = QuoteTerms(usual, array, list_prices, self.tier_order(dict(enumerate(list_prices))))
        self.design = Design(
            self.encoding.columns,
            tuple(self.names[1:]),
            self._paper_settings(),
            self.groups,
            costs=tuple((array[:, COST] / array[:, REFERENCE]).tolist()),
            highest_prices=tuple(terms.high / terms.reference for terms in usual),
        )

    def as_array(self, terms: Sequence[Terms], items: Items | None = None) -> Floats:
        """Profit is (price - cost × (1 + tax)) / (1 + tax). So with costs raised like that, pricing may forget tax."""
        array = np.array(terms, dtype=float)
        array[:, COST] *= 1 + self.offer.tax_rate
        if items and (lost := buy_down(items)):  # near the list price, that is as if the margin were larger
            array[0, COST] -= lost / (1 - lost) * max(array[0, REFERENCE] - array[0, COST], 0)
        return array

    def tier_order(self, list_prices: Mapping[int, int]) -> list[tuple[int, int]]:
        """Of these products, the pairs of one group whose second has the higher list price, sorted by that."""
        pairs = (pair for group in self.groups.members for pair in permutations(set(group) & list_prices.keys(), 2))
        rising = [(cheaper, dearer) for cheaper, dearer in pairs if list_prices[cheaper] < list_prices[dearer]]
        return sorted(rising, key=lambda pair: list_prices[pair[1]])

    def _usual_terms(self, product: Product, anchor: int) -> Terms:
        amounts = (product.min_price, product.max_price, product.cost, product.price_step, product.price_ending)
        low, high, cost, step, ending = (self.money.to_minor(amount or Decimal(0)) for amount in amounts)
        return Terms(anchor, low, high, cost, step, ending, Role.ADD_ON if product.group else self._role)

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
