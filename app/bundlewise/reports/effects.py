"""What each covariate does to demand: the mean change over recent customers, with its uncertainty."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from bundlewise.offers.covariates import CategoryCovariate, NumberCovariate
from bundlewise.offers.offer import Offer
from bundlewise.pricing.data import Floats
from bundlewise.pricing.encoding import id_code
from bundlewise.pricing.learner import Learner

NUMBER_POINTS, IDS_AT_EACH_END = 25, 5
# Each belief is applied to about this many made-up customers.
MOST_ROWS, OWN_VALUES = 8000, 20
AS_THEY_ARE = object()
# The deviation of a tier's effect that no data remove, as a share of how far that effect is from its rivals'.
DOUBT_OF_RIVALRY = 0.15


class Band(BaseModel):
    """A best guess at each point of a curve, within a 95% interval."""

    estimate: list[float]
    low: list[float]
    high: list[float]


class Amount(BaseModel):
    estimate: float
    low: float
    high: float


class Effect(BaseModel):
    covariate: str
    change: str = Field(description="What is compared with what.")
    willingness_to_pay: dict[str, Amount] = Field(description="How much more each product is then worth.")
    intent: Amount = Field(description="How much likelier a visitor then is to be a shopper. 0.1 is 10% likelier.")


class NumberCurve(BaseModel):
    """The same as an effect, for values across a number's range, each against the customers as they are."""

    covariate: str
    values: list[float]
    willingness_to_pay: dict[str, Band]
    intent: Band


class Effects:
    def __init__(self, offer: Offer, learner: Learner, people: Sequence[Mapping[str, Any]]) -> None:
        self._offer, self._people = offer, people
        self._learner, self._open_minded = learner, learner.open_minded()
        self._x = _without_ids(offer, people)

    def of_changes(self) -> list[Effect]:
        effects = []
        for name in self._offer.definition.covariates:
            if not (changes := list(self._changes(name))):
                continue
            texts, values, others = zip(*changes, strict=True)
            worth, intent = self._differences(name, values, others[0])
            for row, text in enumerate(texts):
                amounts = {product: Amount(**summary(each[:, row])) for product, each in worth.items()}
                of_intent = Amount(**summary(intent[:, row]))
                effects.append(Effect(covariate=name, change=text, willingness_to_pay=amounts, intent=of_intent))
        return effects

    def of_numbers(self) -> list[NumberCurve]:
        curves = []
        for name, covariate in self._offer.definition.covariates.items():
            if isinstance(covariate, NumberCovariate):
                values = np.linspace(covariate.min, covariate.max, NUMBER_POINTS).tolist()
                worth, intent = self._differences(name, values, AS_THEY_ARE)
                bands = {product: Band(**summary(each)) for product, each in worth.items()}
                curves.append(
                    NumberCurve(covariate=name, values=values, willingness_to_pay=bands, intent=Band(**summary(intent)))
                )
        return curves

    def _changes(self, name: str) -> Iterator[tuple[str, object, object]]:
        """What is compared with what, in words and as values."""
        covariate = self._offer.definition.covariates[name]
        if isinstance(covariate, NumberCovariate):
            yield f"{covariate.max:g} rather than {covariate.min:g}", covariate.max, covariate.min
        elif covariate.type == "boolean":
            yield "yes rather than no", True, False
        else:
            for value in covariate.values if isinstance(covariate, CategoryCovariate) else self._unusual_ids(name):
                yield f"{value}, against the average", value, AS_THEY_ARE

    def _unusual_ids(self, name: str) -> list[str]:
        """Of the recent customers' values, those that sell the focal product best and worst at its list price."""
        given = (each.get(name) for each in self._people)
        if not (values := list({id_code(name, each): each for each in given if isinstance(each, str)}.values())):
            return []
        x = self._offer.encoding.matrix([{name: value} for value in values])
        reference = usual_references(self._offer, len(x))
        chances = self._learner.demand(x, reference).probabilities(np.zeros(len(x), dtype=int), reference)[:, 0]
        ranked = [values[index] for index in np.argsort(-chances, kind="stable")]
        return ranked[:IDS_AT_EACH_END] + ranked[IDS_AT_EACH_END:][-IDS_AT_EACH_END:]

    def _differences(self, name: str, values: Sequence[object], other: object) -> tuple[dict[str, Floats], Floats]:
        """By (belief, value): how much more each product is worth, and how much likelier a shopper is."""
        some = self._x[: max(MOST_ROWS // len(self._offer.definition.covariates) // (len(values) + OWN_VALUES), 4)]
        parts = [self._with(some, name, value) for value in (*values, *([] if other is AS_THEY_ARE else [other]))]
        if other is AS_THEY_ARE:  # each of these customers in turn has the values of all, so that few will do
            own, in_order = self._columns(name), self._x[np.lexsort(self._x[:, self._columns(name)].T)]
            places = ((np.arange(OWN_VALUES) + 0.5) * len(in_order) / OWN_VALUES).astype(int)
            parts.append(np.concatenate([np.where(own, each, some) for each in in_order[places]]))
        sizes, means = np.array([len(part) for part in parts]), []
        x = np.concatenate(parts)
        reference = usual_references(self._offer, len(x))
        for each in (self._learner.demand(x, reference), *self._open_minded.plausible_demands(x, reference)):
            by_customer = np.c_[each.leads.centre[:, 0], each.add_ons.centre, each.shoppers * np.ones((len(x), 1))]
            means.append(np.add.reduceat(by_customer, sizes.cumsum() - sizes) / sizes[:, None])
        *centres, shoppers = np.transpose(means, (2, 0, 1))
        worth = np.array([(each[:, :-1] - each[:, -1:]) / self._offer.money.unit for each in centres])
        for group in self._offer.groups.members:
            worth[list(group)] = _doubting_rivalry(worth[list(group)])
        products = (each.name for each in self._offer.definition.products)  # a package is worth what its parts are
        return dict(zip(products, worth, strict=False)), shoppers[:, :-1] / shoppers[:, -1:] - 1

    def _with(self, x: Floats, name: str, value: object) -> Floats:
        return np.where(self._columns(name), self._offer.encoding.matrix([{name: value}]), x)

    def _columns(self, name: str) -> list[bool]:
        return [column.covariate == name for column in self._offer.encoding.columns]


def _doubting_rivalry(worth: Floats) -> Floats:
    """Widens the beliefs, by (member, belief, value), about the members of one group.

    The model takes each to draw customers from its rivals and from nothing alike, while real tiers mostly trade with
    their neighbours. That does not matter where a covariate moves them all together, and the more so where it does not.
    """
    guess = worth[:, :1]
    from_rivals = (len(guess) * guess - guess.sum(axis=0)) / max(len(guess) - 1, 1)
    errors = np.random.default_rng(0).standard_normal((worth.shape[1], 1))
    errors[0] = 0
    return np.asarray(worth + DOUBT_OF_RIVALRY * errors * from_rivals)


def _without_ids(offer: Offer, people: Sequence[Mapping[str, Any]]) -> Floats:
    x = offer.encoding.matrix(people)
    x[:, len(offer.design.plain_columns) :] = 0
    return x


def summary(beliefs: Floats) -> dict[str, Any]:
    guess, (low, high) = beliefs[0], np.quantile(beliefs[1:], [0.025, 0.975], axis=0, method="weibull")
    return {
        "estimate": guess.tolist(),
        "low": np.minimum(low, guess).tolist(),
        "high": np.maximum(high, guess).tolist(),
    }


def usual_references(offer: Offer, count: int) -> Floats:
    return np.tile(np.array(offer.usual_terms.references, float), (count, 1))
