"""What the model believes, in a seller's terms: what each price would sell and earn, and what moves demand."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from bundlewise.db.database import Database
from bundlewise.deciding.limits import as_array
from bundlewise.models.catalog import published_learner
from bundlewise.offers.definition import BUNDLE
from bundlewise.offers.offer import Offer
from bundlewise.pricing.data import AFTER_TAX, EFFECTIVE_COST, HIGH, LOW, Floats, Ints, membership, subsets_of
from bundlewise.pricing.demand import Demand
from bundlewise.pricing.learner import Learner
from bundlewise.pricing.plans import expected_profit, price_menu
from bundlewise.quotes.log import QuoteLog, recent_customers
from bundlewise.reports.effects import Amount, Band, Effect, Effects, NumberCurve, summary, usual_references

RECENT_CUSTOMERS = 2000
OFTEN_BUNDLED = 1 / 3

PRICE_POINTS = 41
# The best guess is applied to all customers, and each other belief to a sample. Each further product doubles the plans.
MOST_SAMPLED, PLANS_A_SAMPLE = 100, 1600
PANELS, SAMPLED_PANELS = 100, 2  # the same with packages, where each customer is a panel of simulated shoppers
# Gives some figures for each row, from the rows' demand, their customers and their points on a curve.
Figures = Callable[[Demand, Ints, Ints], Floats]


class Curve(BaseModel):
    product: str
    prices: list[float]
    list_price: float
    purchase_probability: Band
    profit: Band = Field(
        description="From each customer who is offered it, with a lead's add-ons, or with what it competes with."
    )


class Insights(BaseModel):
    """Means over the recent customers, at the usual list prices."""

    offer: str
    currency: str
    model_version: int
    curves: list[Curve]
    effects: list[Effect] = Field(description="Of an id, only the recent values that differ most are listed.")
    number_curves: list[NumberCurve]
    mostly_bundled: list[str] = Field(
        description="Ancillaries so often bundled that their worth is hard to tell from the focal product's."
    )
    shoppers: Amount = Field(description="The share of visitors who would buy at some price.")
    attention: Amount | None = Field(
        description="How much the add-ons' prices weigh in the decision on the lead, from 0 (not at all) to 1 (fully)."
    )


def insights(database: Database, offer: Offer) -> Insights:
    with database.read() as connection:
        learner, version = published_learner(connection, offer)
    latest = QuoteLog(database, offer.key).latest_read(RECENT_CUSTOMERS)
    recent = recent_customers(database, offer, latest, RECENT_CUSTOMERS)
    people = [quote.known for quote in recent] or [{}]
    bundled = Counter(name for quote in recent for name in quote.decision.bundled)
    crowd, effects = Crowd(offer, learner, people), Effects(offer, learner, people)
    return Insights(
        offer=offer.name,
        currency=offer.money.code,
        model_version=version,
        curves=crowd.price_curves(),
        effects=effects.of_changes(),
        number_curves=effects.of_numbers(),
        mostly_bundled=[name for name in offer.names[1:] if bundled[name] > OFTEN_BUNDLED * len(recent)],
        shoppers=crowd.shoppers(),
        attention=crowd.attention(),
    )


class Crowd:
    def __init__(self, offer: Offer, learner: Learner, people: Sequence[Mapping[str, Any]]) -> None:
        has_packages = bool(offer.design.packages)
        people = people[:: 1 + len(people) // PANELS] if has_packages else people
        self._offer, self._terms, count = offer, as_array(offer.usual_terms, offer), len(people)
        x, random = offer.encoding.matrix(people), np.random.default_rng(0)
        self._guess = learner.demand(x, usual_references(offer, count))
        menu = price_menu(self._guess, np.tile(self._terms, (count, 1, 1)))
        self._unbundled = menu.plans(np.zeros(count, dtype=int)).prices

        most = SAMPLED_PANELS if has_packages else min(MOST_SAMPLED, PLANS_A_SAMPLE // subsets_of(len(offer.names)))
        sample = random.permutation(count)[:most]
        self._sampled, self._points = np.tile(sample, PRICE_POINTS), np.arange(PRICE_POINTS).repeat(len(sample))
        some = x[self._sampled], usual_references(offer, len(self._sampled))
        self._beliefs = [learner.demand(*some), *learner.plausible_demands(*some)]
        # The recent customers are a sample too, so each draw weighs them at random, as in a Bayesian bootstrap.
        self._weights = np.vstack([np.full(count, 1 / count), random.dirichlet(np.ones(count), len(self._beliefs) - 1)])

    def price_curves(self) -> list[Curve]:
        names = self._offer.names
        curves = [self._curve(name, 0, column) for column, name in enumerate(names)]
        fullest = 0 if self._offer.design.packages else self._offer.groups.fullest_bundle(len(names))
        return [*curves, self._curve(BUNDLE, fullest, 0)] if fullest else curves

    def shoppers(self) -> Amount:
        return self._mean_share(lambda demand: demand.shoppers)

    def attention(self) -> Amount | None:
        if not self._guess.attention:
            return None
        return self._mean_share(lambda demand: demand.attention.share.clip(0, 1) if demand.attention else 0.0)

    def _mean_share(self, share: Callable[[Demand], Floats | float]) -> Amount:
        (means,) = self._means(lambda demand, customers, _: share(demand) * np.ones((len(customers), 1)))
        return Amount(**summary(means[:, 0].clip(0, 1)))

    def _curve(self, name: str, subset: int, column: int) -> Curve:
        """The other products are at each customer's best prices. An add-on's curve is for those who buy the lead."""
        offer, terms, in_lead = self._offer, self._terms, membership(len(self._offer.names))[subset]
        parts = np.eye(len(terms))[column] if column else in_lead
        prices = np.linspace(parts @ terms[:, LOW], parts @ terms[:, HIGH], PRICE_POINTS)

        def figures(demand: Demand, customers: Ints, points: Ints) -> Floats:
            """The chance that it is offered, the chance that it is offered and bought, and the profit."""
            subsets, shown = np.full(len(customers), subset), np.where(in_lead, np.nan, self._unbundled[customers])
            shown[:, 0] = self._unbundled[customers, 0]
            shown[:, column] = prices[points]
            chances = demand.probabilities(subsets, shown)
            if not column:
                profits = expected_profit(chances, subsets, shown, np.broadcast_to(terms, (len(shown), *terms.shape)))
                return np.column_stack([np.ones(len(shown)), chances[:, 0], profits])
            rivals = {each for group in offer.usual_terms.exclusions if name in group for each in group} | {name}
            margins = (shown - terms[:, EFFECTIVE_COST]) * terms[:, AFTER_TAX]
            profits = np.nansum((chances * margins)[:, list(map(offer.names.index, rivals))], axis=1)
            # It is kept above 0, for a lead that no one is thought to buy.
            offered = chances[:, 0] + 1e-12
            return np.column_stack([offered, offered * chances[:, column], offered * profits])

        offered, bought, profit = self._means(figures)
        unit, with_tax = offer.money.unit, 1 + offer.usual_terms.focal.tax_rate
        return Curve(
            product=name,
            prices=(prices / unit).tolist(),
            list_price=parts @ [line.list_price for line in offer.usual_terms.products.values()] / unit,
            purchase_probability=Band(**summary((bought / offered).clip(0, 1))),
            profit=Band(**summary(profit / offered / unit / with_tax)),
        )

    def _means(self, figures: Figures) -> Floats:
        """By (figure, belief, point). A draw's is that of the best guess, moved as far as it moves the sample's."""
        everyone = np.arange(len(self._unbundled))
        guessed = [figures(self._guess, everyone, np.full_like(everyone, point)) for point in range(PRICE_POINTS)]
        sampled = np.array([figures(belief, self._sampled, self._points) for belief in self._beliefs])
        of_sample = sampled.reshape(len(sampled), PRICE_POINTS, -1, sampled.shape[2]).mean(axis=2)
        means = (self._weights @ np.array(guessed)).swapaxes(0, 1) + of_sample - of_sample[0]
        return np.asarray(means.transpose(2, 0, 1))
