"""Demand curves and the worth of each covariate, with their uncertainty."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bundlewise.blueprint import Blueprint
from bundlewise.pricing.data import COST, HIGH, LOW, REFERENCE, Floats, membership
from bundlewise.pricing.demand import Demand
from bundlewise.pricing.plans import price_add_ons
from bundlewise.schemas.covariates import NumberCovariate
from bundlewise.schemas.insights import Amount, Band, Curve, Effect, Insights
from bundlewise.schemas.offers import BUNDLE
from bundlewise.service.catalog import LiveOffer
from bundlewise.service.records import recent_records
from bundlewise.store.database import Database
from bundlewise.store.log import QuoteLog

POINTS = 41
RECENT_CUSTOMERS = 500


def insights(database: Database, live: LiveOffer) -> Insights:
    blueprint = live.blueprint
    recent = recent_records(QuoteLog(database, live.stored.key), RECENT_CUSTOMERS)
    average = blueprint.encoding.matrix([record.covariates for record in recent] or [{}]).mean(axis=0)
    return Insights(
        offer=live.name,
        currency=blueprint.money.code,
        model_version=live.model_version,
        curves=list(_curves(blueprint, _beliefs(live, np.tile(average, (POINTS, 1))))),
        effects=list(_effects(live, average)),
    )


def _beliefs(live: LiveOffer, x: Floats) -> list[Demand]:
    """The best guess, and then draws around it."""
    reference = np.tile(live.blueprint.usual_shelf.array[:, REFERENCE], (len(x), 1))
    return [live.policy.demand(x, reference), *live.policy.plausible_demands(x, reference)]


def _curves(blueprint: Blueprint, beliefs: list[Demand]) -> Iterator[Curve]:
    terms, unit, products = blueprint.usual_shelf.array, blueprint.money.unit, len(blueprint.names)
    everything = len(membership(products)) - 1
    add_on_profit = price_add_ons(beliefs[0].add_ons, np.tile(terms, (POINTS, 1, 1)))[1][0].sum()
    on_sale = [(name, 0, column, np.eye(products)[column]) for column, name in enumerate(blueprint.names)]
    on_sale += [(BUNDLE, everything, 0, np.ones(products))] * (products > 1)
    for name, subset, column, parts in on_sale:
        prices = np.linspace(parts @ terms[:, LOW], parts @ terms[:, HIGH], POINTS)
        shown = np.tile(prices[:, None], products)
        chances = np.array([each.probabilities(np.full(POINTS, subset), shown)[:, column] for each in beliefs])
        margin = prices - parts @ terms[:, COST] + (add_on_profit if name == blueprint.names[0] else 0)
        yield Curve(
            product=name,
            prices=(prices / unit).tolist(),
            list_price=parts @ blueprint.usual_shelf.list_prices / unit,
            purchase_probability=Band(**_summary(chances)),
            profit=Band(**_summary(chances * margin / unit)),
        )


def _effects(live: LiveOffer, average: Floats) -> Iterator[Effect]:
    blueprint = live.blueprint
    changes, rows = [], []

    def with_value(name: str, value: object) -> Floats:
        own = [column.covariate == name for column in blueprint.encoding.columns]
        return np.where(own, blueprint.encoding.row({name: value}), average)

    for name, covariate in blueprint.offer.covariates.items():
        if isinstance(covariate, NumberCovariate):
            changes.append((name, f"{covariate.max:g} rather than {covariate.min:g}"))
            rows += [with_value(name, covariate.max), with_value(name, covariate.min)]
        elif covariate.type == "boolean":
            changes.append((name, "yes rather than no"))
            rows += [with_value(name, True), with_value(name, False)]
        else:
            for value in covariate.values:
                changes.append((name, f"{value}, against the average"))
                rows += [with_value(name, value), average]
    if not rows:
        return
    beliefs = _beliefs(live, np.array(rows))
    centres = np.array([np.hstack([each.leads.centre[:, :1], each.add_ons.centre]) for each in beliefs])
    summary = _summary((centres[:, ::2] - centres[:, 1::2]) / blueprint.money.unit)
    for row, (name, change) in enumerate(changes):
        amounts = {
            product: Amount(**{field: values[row][column] for field, values in summary.items()})
            for column, product in enumerate(blueprint.names)
        }
        yield Effect(covariate=name, change=change, willingness_to_pay=amounts)


def _summary(beliefs: Floats) -> dict[str, Any]:
    guess, (low, high) = beliefs[0], np.quantile(beliefs[1:], [0.025, 0.975], axis=0)
    return {
        "estimate": guess.tolist(),
        "low": np.minimum(low, guess).tolist(),
        "high": np.maximum(high, guess).tolist(),
    }
