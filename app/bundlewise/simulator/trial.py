"""Plays a market against learners in this process, with no service and a storefront that reports at once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from bundlewise.deciding.decide import decide
from bundlewise.deciding.limits import as_array
from bundlewise.deciding.situation import Model, Situation
from bundlewise.errors import InvalidError
from bundlewise.learning.knowledge import Knowledge, take_in
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Terms
from bundlewise.pricing import learners
from bundlewise.pricing.data import Customers, Floats, Ints, Observations
from bundlewise.pricing.learner import Learner
from bundlewise.pricing.training import RECENT_CUSTOMERS, Training, learn_safely, marking_shifts, should_switch
from bundlewise.quotes.overrides import terms_for
from bundlewise.quotes.schemas import QuoteRequest
from bundlewise.simulator.crowd import Crowd, draw_crowd
from bundlewise.simulator.market import Market
from bundlewise.simulator.scoring import Score, score
from bundlewise.validation import parse

LIST_PRICES = "list prices"


@dataclass(frozen=True)
class Trial(Score):
    """A run's score, and what happened in it. Times are counted in customers."""

    bundled: Ints  # (n,) a bit mask of the ancillaries in each customer's bundle
    prices: Floats  # (n, J) the lead's price, then the add-ons', in major units; of a page, its typical item's
    bought: Floats  # (n, J) 1, 0, or NaN
    switched_at: int | None
    shifts: list[int]

    @property
    def regret(self) -> Floats:
        """The profit lost against the clairvoyant, summed up to each customer."""
        if self.clairvoyant_profit is None:
            raise InvalidError("A population of bids has no clairvoyant, and so no regret. Use the profit.")
        return np.cumsum(self.clairvoyant_profit - self.profit)


def with_offer(market: Market, **changes: Any) -> Market:
    """The market with some fields of its offer replaced, such as `mechanism` or `learner`."""
    return market.model_copy(update={"offer": parse(type(market.offer), market.offer.model_dump() | changes)})


def confidence_learner(market: Market, radius: float | Literal["theory"] = 1.5, **settings: Any) -> dict[str, Any]:
    """Settings for the paper's learner. They tell it the market's noise laws, which the paper takes as known."""
    if market.population or any(valuation.noise == "lognormal" for valuation in market.valuations.values()):
        raise InvalidError(
            f"The paper assumes known log-concave noise, which {market.name} does not have. Use the adaptive learner."
        )
    if market.page or market.offer.groups:
        raise InvalidError(f"The paper has no pages or groups, and {market.name} does. Use the adaptive learner.")
    noise = {name: {"law": each.noise, "scale": each.scale} for name, each in market.valuations.items()}
    return {"type": "confidence", "noise": noise, "radius": radius, **settings}


@threadpool_limits.wrap(limits=1)  # type: ignore[untyped-decorator]
def run_trial(
    market: Market,
    *,
    customers: int = 20_000,
    seed: int = 0,
    refit_every: int = 100,
    exact: bool = False,
    adversarial: bool = False,
    history: Observations | None = None,
) -> Trial:
    """Runs the learner that the market's offer names, from a cold start.

    With `exact`, every refit is a full fit to all rows so far, as in the paper. Otherwise the learner is
    updated as the service would update it. `adversarial` sorts the customers by their covariates.
    It starts from `history` as from an import.
    """
    if customers < 1 or refit_every < 1:
        raise InvalidError("customers and refit_every must be at least 1.")
    crowd = draw_crowd(market, customers, seed, adversarial=adversarial)
    offer = Offer.new(market.offer)
    terms = _terms(crowd, offer)
    everyone = Customers(offer.encoding.matrix(crowd.covariates), np.array([as_array(each, offer) for each in terms]))
    item_prices = crowd.no_item_prices()
    seeds = np.random.default_rng([seed, 1]).integers(2**32, size=customers).tolist()
    times, blank = np.arange(customers), np.full(everyone.reference.shape, np.nan)
    log = Observations(everyone.x, everyone.reference, 0 * times, blank, blank.copy(), times, times < 0)
    first = learners.untrained(offer.design)
    first = learn_safely(first, history).doubted() if history else first
    known, switched_at = Knowledge(first, Training(rows_at_full_fit=first.rows)), None

    def replay(stop: int, training: Training) -> Learner:
        return learn_safely(first, marking_shifts(log[:stop], training.shifts, 0))

    for start in range(0, customers, refit_every):
        stop = min(start + refit_every, customers)
        now = slice(start, stop)
        model = Model(known.learner.policy, 0, known.learner.policy.batch_key)
        situations = [Situation(offer, model, crowd.covariates[n], terms[n], seed=seeds[n]) for n in range(start, stop)]
        for n, decision in enumerate(decide(situations), start):
            leads, bundled, add_ons = decision.alternatives, decision.bundled, decision.add_ons
            log.subset[n] = sum(1 << offer.names.index(name) - 1 for name in bundled)
            log.prices[n] = terms[n].typical(list(leads.values())), *(add_ons.get(a, np.nan) for a in offer.names[1:])
            if item_prices is not None:
                item_prices[n] = list(leads.values())
        shown_items = None if item_prices is None else item_prices[now]
        log.bought[now] = crowd.decisions(times[now], log.subset[now], log.prices[now], shown_items)
        known = take_in(known, log[now], log[now], partial(replay, stop), in_full=exact)
        if market.offer.mechanism == "one_switch" and switched_at is None:
            recent = everyone[0 if exact else max(0, stop - RECENT_CUSTOMERS) : stop]
            if should_switch(known.learner, recent):
                switched_at = stop
                terms = _terms(crowd, offer := replace(offer, switched_at=stop))

    return Trial(
        **vars(score(crowd, log.subset, log.prices, item_prices)),
        bundled=log.subset,
        prices=log.prices / market.offer.money.unit,
        bought=log.bought,
        switched_at=switched_at,
        shifts=[shift.began for shift in known.training.shifts],
    )


def _terms(crowd: Crowd, offer: Offer) -> list[Terms]:
    facts = np.column_stack([crowd.sizes, crowd.quantities, *([crowd.pages.list_prices] if crowd.pages else [])])
    _, examples, kind = np.unique(facts, axis=0, return_index=True, return_inverse=True)
    requests = (parse(QuoteRequest, crowd.request(each)) for each in examples)
    by_kind = [terms_for(offer, request.products, request.items) for request in requests]
    return [by_kind[each] for each in kind.ravel()]


def compare(
    market: Market,
    learners: Mapping[str, Mapping[str, Any]],
    seeds: Sequence[int],
    on_run: Callable[[], object] = lambda: None,
    **trial_options: Any,
) -> tuple[dict[str, Floats], float]:
    """Returns each label's regret by (seed, customer), and the clairvoyant's mean total profit.

    With one seed, every learner meets the same customers.
    """
    markets = {label: with_offer(market, learner=learner) for label, learner in learners.items()}
    regrets: dict[str, list[Floats]] = {label: [] for label in (*learners, LIST_PRICES)}
    totals = []
    for seed in seeds:
        for label, each in markets.items():
            trial = run_trial(each, seed=seed, **trial_options)
            regrets[label].append(trial.regret)
            on_run()
        regrets[LIST_PRICES].append(trial.regret + np.cumsum(trial.profit - trial.list_profit))
        totals.append(trial.regret[-1] + trial.profit.sum())
    return {label: np.array(runs) for label, runs in regrets.items()}, float(np.mean(totals))


def plot_regret(market: Market, regrets: Mapping[str, Floats], path: Path) -> None:
    """Plots the mean and range over seeds. The file's suffix sets the format."""
    from matplotlib.figure import Figure  # slow to import, and only needed here

    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.subplots()
    for label, runs in regrets.items():
        customers = np.unique(np.geomspace(min(10, runs.shape[1]), runs.shape[1], 200).round().astype(int))
        shown = np.maximum(runs[:, customers - 1], 1e-9)
        style: dict[str, Any] = {"color": "grey", "linestyle": "--"} if label == LIST_PRICES else {}
        (line,) = axes.plot(customers, shown.mean(axis=0), label=label, **style)
        axes.fill_between(customers, shown.min(axis=0), shown.max(axis=0), color=line.get_color(), alpha=0.2, lw=0)
    axes.set(xscale="log", yscale="log", xlabel="Customers", ylabel=f"Cumulative regret ({market.offer.currency})")
    axes.set_title(f"{market.name}, {market.offer.mechanism}: mean and range over seeds", parse_math=False)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)
