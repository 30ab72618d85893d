"""What the model believes, in a seller's terms and with its uncertainty."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from bundlewise.deciding.limits import as_array
from bundlewise.domain.offer import Offer
from bundlewise.domain.quote import Quote
from bundlewise.offers.catalog import published_learner
from bundlewise.pricing.data import AFTER_TAX, EFFECTIVE_COST, HIGH, LOW, Floats, membership
from bundlewise.pricing.demand import Demand
from bundlewise.pricing.encoding import id_code
from bundlewise.pricing.learner import Learner
from bundlewise.pricing.plans import expected_profit, price_menu
from bundlewise.schemas.covariates import CategoryCovariate, NumberCovariate
from bundlewise.schemas.insights import Amount, Band, Curve, Effect, Insights, NumberCurve
from bundlewise.schemas.offers import BUNDLE
from bundlewise.store.engine.database import Database
from bundlewise.store.log import QuoteLog, recent_customers

PRICE_POINTS = 41
NUMBER_POINTS = 25
RECENT_CUSTOMERS = 2000
IDS_AT_EACH_END = 5


def insights(database: Database, offer: Offer) -> Insights:
    with database.read() as connection:
        learner, version = published_learner(connection, offer)
    latest = QuoteLog(database, offer.key).latest_read(RECENT_CUSTOMERS)
    view = _View(offer, learner, recent_customers(database, offer, latest, RECENT_CUSTOMERS))
    beliefs = view.beliefs([view.average])
    attention = [np.clip(each.attention.share[0, 0], 0, 1) for each in beliefs if each.attention]
    return Insights(
        offer=offer.name,
        currency=offer.money.code,
        model_version=version,
        curves=list(_price_curves(offer, view.beliefs([view.average] * PRICE_POINTS))),
        effects=list(view.effects()),
        number_curves=list(view.number_curves()),
        shoppers=Amount(**_summary(np.array([np.mean(each.shoppers) for each in beliefs]))),
        attention=Amount(**_summary(np.array(attention))) if attention else None,
    )


def _price_curves(offer: Offer, beliefs: list[Demand]) -> Iterator[Curve]:
    """Each curve has the other add-ons at their best prices."""
    terms, unit, products = as_array(offer.usual_terms, offer), offer.money.unit, len(offer.names)
    everyones_terms = np.tile(terms, (PRICE_POINTS, 1, 1))
    unbundled = price_menu(beliefs[0], everyones_terms).plans(np.zeros(PRICE_POINTS, dtype=int)).prices
    on_sale = [(name, 0, column, np.eye(products)[column]) for column, name in enumerate(offer.names)]
    if fullest := offer.groups.fullest_bundle(products):
        on_sale.append((BUNDLE, fullest, 0, membership(products)[fullest]))
    for name, subset, column, parts in on_sale:
        prices = np.linspace(parts @ terms[:, LOW], parts @ terms[:, HIGH], PRICE_POINTS)
        subsets, shown = np.full(PRICE_POINTS, subset), np.where(membership(products)[subset], np.nan, unbundled)
        shown[:, column] = prices
        chances = np.array([each.probabilities(subsets, shown) for each in beliefs])
        if column:
            group = [column, *chain(*offer.groups.around(column))]
            profits = (chances * (shown - terms[:, EFFECTIVE_COST]) * terms[:, AFTER_TAX])[..., group].sum(axis=2)
        else:
            profits = np.array([expected_profit(each, subsets, shown, everyones_terms) for each in chances])
        yield Curve(
            product=name,
            prices=(prices / unit).tolist(),
            list_price=parts @ [line.list_price for line in offer.usual_terms.products.values()] / unit,
            purchase_probability=Band(**_summary(chances[..., column])),
            profit=Band(**_summary(profits / unit / (1 + offer.usual_terms.focal.tax_rate))),
        )


class _View:
    """The model's beliefs about the average recent customer, and about that customer with one covariate changed."""

    def __init__(self, offer: Offer, learner: Learner, recent: list[Quote]) -> None:
        self._offer, self._learner, self._recent = offer, learner, recent
        self.average = offer.encoding.matrix([quote.covariates for quote in recent] or [{}]).mean(axis=0)
        self.average[len(offer.design.plain_columns) :] = 0

    def beliefs(self, rows: Sequence[Floats]) -> list[Demand]:
        """The best guess, and then draws around it."""
        x, reference = self._customers(rows)
        return [self._learner.demand(x, reference), *self._learner.plausible_demands(x, reference)]

    def effects(self) -> Iterator[Effect]:
        if not (changes := list(self._changes())):
            return
        names, texts, changed, unchanged = zip(*changes, strict=True)
        worth, intent = self._differences(changed, unchanged)
        for row, (name, text) in enumerate(zip(names, texts, strict=True)):
            amounts = {product: Amount(**_summary(each[:, row])) for product, each in worth.items()}
            of_intent = Amount(**_summary(intent[:, row]))
            yield Effect(covariate=name, change=text, willingness_to_pay=amounts, intent=of_intent)

    def number_curves(self) -> Iterator[NumberCurve]:
        for name, covariate in self._offer.definition.covariates.items():
            if isinstance(covariate, NumberCovariate):
                values = np.linspace(covariate.min, covariate.max, NUMBER_POINTS).tolist()
                worth, intent = self._differences([self._with(name, value) for value in values], [self.average])
                bands = {product: Band(**_summary(each)) for product, each in worth.items()}
                yield NumberCurve(
                    covariate=name, values=values, willingness_to_pay=bands, intent=Band(**_summary(intent))
                )

    def _changes(self) -> Iterator[tuple[str, str, Floats, Floats]]:
        for name, covariate in self._offer.definition.covariates.items():
            if isinstance(covariate, NumberCovariate):
                low, high = covariate.min, covariate.max
                yield name, f"{high:g} rather than {low:g}", self._with(name, high), self._with(name, low)
            elif covariate.type == "boolean":
                yield name, "yes rather than no", self._with(name, True), self._with(name, False)
            else:
                for value in covariate.values if isinstance(covariate, CategoryCovariate) else self._unusual_ids(name):
                    yield name, f"{value}, against the average", self._with(name, value), self.average

    def _unusual_ids(self, name: str) -> list[str]:
        """Of the recent customers' values, those that sell the focal product best and worst at its list price."""
        given = (quote.covariates.get(name) for quote in self._recent)
        values = list({id_code(name, value): value for value in given if isinstance(value, str)}.values())
        if not values:
            return []
        x, reference = self._customers([self._with(name, value) for value in values])
        chances = self._learner.demand(x, reference).probabilities(np.zeros(len(x), dtype=int), reference)[:, 0]
        ranked = [values[index] for index in np.argsort(-chances, kind="stable")]
        return ranked[:IDS_AT_EACH_END] + ranked[IDS_AT_EACH_END:][-IDS_AT_EACH_END:]

    def _differences(self, changed: Sequence[Floats], unchanged: Sequence[Floats]) -> tuple[dict[str, Floats], Floats]:
        """By (belief, row): how much more each product is worth, and how much likelier a visitor is to be a shopper."""
        beliefs, count = self.beliefs([*changed, *unchanged]), len(changed)
        centres = np.array([np.hstack([each.leads.centre[:, :1], each.add_ons.centre]) for each in beliefs])
        shoppers = np.array([each.shoppers * np.ones((centres.shape[1], 1)) for each in beliefs])[..., 0]
        worth = (centres[:, :count] - centres[:, count:]) / self._offer.money.unit
        by_product = dict(zip(self._offer.names, worth.transpose(2, 0, 1), strict=True))
        return by_product, shoppers[:, :count] / shoppers[:, count:] - 1

    def _with(self, name: str, value: object) -> Floats:
        encoding = self._offer.encoding
        own = [column.covariate == name for column in encoding.columns]
        return np.asarray(np.where(own, encoding.matrix([{name: value}])[0], self.average))

    def _customers(self, rows: Sequence[Floats]) -> tuple[Floats, Floats]:
        return np.array(rows), np.tile(np.array(self._offer.usual_terms.references, float), (len(rows), 1))


def _summary(beliefs: Floats) -> dict[str, Any]:
    guess, (low, high) = beliefs[0], np.quantile(beliefs[1:], [0.025, 0.975], axis=0)
    return {
        "estimate": guess.tolist(),
        "low": np.minimum(low, guess).tolist(),
        "high": np.maximum(high, guess).tolist(),
    }
