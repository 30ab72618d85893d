"""What the model believes, in a seller's terms and with its uncertainty."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain

import numpy as np

from bundlewise.deciding.limits import as_array
from bundlewise.domain.offer import Offer
from bundlewise.offers.catalog import published_learner
from bundlewise.pricing.data import AFTER_TAX, EFFECTIVE_COST, HIGH, LOW, membership
from bundlewise.pricing.demand import Demand
from bundlewise.pricing.plans import expected_profit, price_menu
from bundlewise.reporting.effects import Effects, beliefs_about, summary, without_ids
from bundlewise.schemas.insights import Amount, Band, Curve, Insights
from bundlewise.schemas.offers import BUNDLE
from bundlewise.store.engine.database import Database
from bundlewise.store.log import QuoteLog, recent_customers

PRICE_POINTS = 41
RECENT_CUSTOMERS = 2000
OFTEN_BUNDLED = 1 / 3


def insights(database: Database, offer: Offer) -> Insights:
    with database.read() as connection:
        learner, version = published_learner(connection, offer)
    latest = QuoteLog(database, offer.key).latest_read(RECENT_CUSTOMERS)
    recent = recent_customers(database, offer, latest, RECENT_CUSTOMERS)
    people, bundled = (
        [quote.covariates for quote in recent] or [{}],
        Counter(a for q in recent for a in q.decision.bundled),
    )
    average = without_ids(offer, people).mean(axis=0)
    beliefs, effects = (
        beliefs_about(offer, learner, np.tile(average, (PRICE_POINTS, 1))),
        Effects(offer, learner, people),
    )
    attention = [np.clip(each.attention.share[0, 0], 0, 1) for each in beliefs if each.attention]
    return Insights(
        offer=offer.name,
        currency=offer.money.code,
        model_version=version,
        curves=list(_price_curves(offer, beliefs)),
        effects=effects.of_changes(),
        number_curves=effects.of_numbers(),
        mostly_bundled=[name for name in offer.names[1:] if bundled[name] > OFTEN_BUNDLED * len(recent)],
        shoppers=Amount(**summary(np.array([np.mean(each.shoppers) for each in beliefs]))),
        attention=Amount(**summary(np.array(attention))) if attention else None,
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
            purchase_probability=Band(**summary(chances[..., column])),
            profit=Band(**summary(profits / unit / (1 + offer.usual_terms.focal.tax_rate))),
        )
