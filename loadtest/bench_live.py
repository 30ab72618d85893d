"""Going live: whether the lift may be watched, a loss is caught, alerts stay quiet, and a wrong import yields."""

import statistics
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from itertools import product

import numpy as np
from scipy import stats

from bundlewise.client import Client
from bundlewise.deciding.limits import as_array
from bundlewise.logs import configure_logs
from bundlewise.offers.offer import Offer
from bundlewise.pricing import learners
from bundlewise.pricing.data import Observations
from bundlewise.pricing.lift import CLUSTERS, lift_interval
from bundlewise.pricing.plans import profit_at
from bundlewise.quotes.log import QuoteLog
from bundlewise.reports.report import cells_since
from bundlewise.research import built_in_markets, load_market, run_trial
from bundlewise.simulator.crowd import draw_crowd
from bundlewise.simulator.storefront import Storefront, create_offer
from loadtest.figures import run_sections, show
from loadtest.insights import insights
from tests.support.threaded import service_in_a_thread

NEW_ALERTS = {"losing", "sample_ratio", "shared_customer", "no_worker"}
FEW_BUY = {"browsers", "intent", "well_priced", "hotel"}


class FoundError(Exception):
    """Ends a run early."""


def in_parallel(options, function, *arguments):
    with ProcessPoolExecutor(options.jobs) as pool:
        return list(pool.map(function, *arguments))


@contextmanager
def live_offer(market, **settings):
    """The real service, in this process."""
    configure_logs("error")
    with service_in_a_thread("sqlite") as service:
        shop = service.new_shop()
        with Client(shop.url, shop.key, timeout=600) as client:
            create_offer(client, market.model_copy(update={"name": "flights"}), **settings)
            yield service, shop, client


def past_offers(market, count, seed, felt=lambda price, _: price):
    """Unbundled, at random prices from 0.6 to 1.6 of list. Customers decide as they would at the `felt` ones."""
    crowd, spec, who = draw_crowd(market, count, 5000 + seed), _spec(market), np.arange(count)
    list_prices = crowd.amounts("list_price")
    prices = np.round(list_prices * np.random.default_rng(seed).uniform(0.6, 1.6, list_prices.shape))
    bought = crowd.decisions(who, 0 * who, felt(prices, list_prices))
    return Observations(spec.encoding.matrix(crowd.covariates), list_prices, 0 * who, prices, bought, who, who < 0)


def _spec(market):
    return Offer.new(market.offer)


@cache
def _people(name):
    """What each of many brings at list prices, and what a model that has seen 3,000 others expects of them."""
    market, who = load_market(name), np.arange(200_000)
    crowd, spec = draw_crowd(market, len(who), 0), _spec(market)
    prices, terms = crowd.amounts("list_price"), np.tile(as_array(spec.usual_terms, spec), (len(who), 1, 1))
    model = learners.untrained(spec.design).learn(past_offers(market, 3000, 0))
    bought = crowd.decisions(who, 0 * who, prices)
    profits = np.nansum(bought * (prices - crowd.amounts("cost")), axis=1)
    return profits, profit_at(model.demand(spec.encoding.matrix(crowd.covariates), prices), prices, terms), bought[:, 0]


def _ever_excludes_zero(name, customers, holdout, seed):
    """Each customer comes one to three times, and decides alike each time. Reads come ever further apart."""
    random, (profits, forecasts, _) = np.random.default_rng(seed), _people(name)
    who, visits = random.integers(len(profits), size=customers), random.integers(1, 4, customers)
    cells = (random.random(customers) < holdout) * CLUSTERS + random.integers(CLUSTERS, size=customers)
    read = np.geomspace(100, customers, 100).searchsorted(np.arange(customers))
    sums = np.zeros((100, 3, 2 * CLUSTERS))
    for measure, values in enumerate((visits, visits * profits[who], visits * forecasts[who])):
        np.add.at(sums[:, measure], (read, cells), values)
    lifts = (lift_interval(*each.reshape(3, 1, 2, CLUSTERS)) for each in sums.cumsum(axis=0))
    return any(lift and not lift.low <= 0 <= lift.high for lift in lifts)


def no_lift(_options):
    """400 runs with no true lift, each read 100 times"""
    for (name, customers), holdout in product([("browsers", 200_000), ("airline", 50_000)], (0.1, 0.5, 0.9)):
        wrong = statistics.mean(_ever_excludes_zero(name, customers, holdout, seed) for seed in range(400))
        label = f"{_people(name)[2].mean():.0%} conversion, holdout {holdout}: % that ever exclude zero"
        show(label, 100 * wrong, "<=", 5)


def _width_over_fixed(seed):
    market = load_market("airline")
    with live_offer(market, holdout=0.1) as (service, shop, client):
        Storefront(client, "flights", draw_crowd(market, 20_000, seed), seed, run=f"s{seed}").play(round_size=500)
        lift, cells = (
            client.report("flights")["lift"],
            cells_since(QuoteLog(service.database, service.offer_key(shop)), 0),
        )
    quotes, profits = sums = np.zeros((2, 2, CLUSTERS))
    for key, value in cells.items():
        _, source, cluster, _, measure = key.split()
        if measure != "forecast":
            sums[int(measure == "profit"), int(source == "holdout"), int(cluster)] += value
    means = profits.sum(axis=1, keepdims=True) / quotes.sum(axis=1, keepdims=True)
    relative = (profits - quotes * means) / profits.sum(axis=1, keepdims=True)
    error = (
        (means[0] / means[1]).item() * np.linalg.norm(relative[0] - relative[1]) * np.sqrt(CLUSTERS / (CLUSTERS - 1))
    )
    return (lift["high"] - lift["low"]) / (2 * stats.t.ppf(0.975, CLUSTERS - 1) * error)


def width(options):
    """The interval on airline after 20,000 customers, with a holdout of 0.1"""
    ratios = in_parallel(options, _width_over_fixed, range(20))
    detail = f"{min(ratios):.2f} to {max(ratios):.2f}"
    show("over that of an unadjusted interval for one look", statistics.mean(ratios), "<=", 1.5, detail)


def _visitors_until_paused(seed):
    """Flights of all prices. 5% buy at list prices, and 4% in the other arm, where the prices are the same."""
    random, market = np.random.default_rng(seed), load_market("airline")
    with live_offer(market, holdout=0.5, pause_on_loss=True, ancillaries=[], covariates={}) as (_, shop, client):
        for visitors in range(1000, 40_001, 1000):
            fares = enumerate(random.lognormal(5, 0.3, 1000).round().tolist(), visitors)
            requests = [{"quote_id": f"{seed}.{n}", "products": {"fare": {"price": fare}}} for n, fare in fares]
            chances = {"holdout": 0.05, "learner": 0.04}
            quotes = client.quote_batch(requests)
            shop.send(
                [{"quote_id": q.quote_id, "outcomes": {"fare": random.random() < chances[q.source]}} for q in quotes]
            )
            client.refit("flights")
            if client.get_offer("flights")["paused"]:
                return visitors
    return np.inf


def loss(options):
    """Prices that lose 20%, with half held out, at 5% conversion"""
    visitors = np.array(in_parallel(options, _visitors_until_paused, range(60)))
    detail = f"half of them within {np.median(visitors):,.0f}"
    show("% of 60 runs paused within 40,000 visitors", 100 * np.isfinite(visitors).mean(), ">=", 90, detail)


def _new_alerts(name, seed):
    market, raised = load_market(name), set()
    # Only a storefront whose customers may search again sends their ids.
    habits = market.storefront.model_copy(update={"searches_again": market.storefront.searches_again or 1e-9})
    market = market.model_copy(update={"storefront": habits})
    visitors = 2000 if habits.window or market.page else 15_000 if name in FEW_BUY else 5000
    with live_offer(market, holdout=(0.1, 0.5)[seed % 2]) as (_, _, client):
        storefront = Storefront(client, "flights", draw_crowd(market, visitors, seed), seed, run=f"s{seed}")
        look = lambda _: raised.update(each["code"] for each in client.status("flights")["alerts"])  # noqa: E731
        storefront.play(look, round_size=100 if habits.window else 500)
    return raised & NEW_ALERTS


def healthy(options):
    """Healthy markets and shops"""
    names = [name for name in built_in_markets() if name != "outage"]
    names = (names * 200)[:200]
    raised = in_parallel(options, _new_alerts, names, range(200))
    detail = "; ".join(f"{name}: {', '.join(codes)}" for name, codes in zip(names, raised, strict=True) if codes)
    show("of 200 runs, those with one of the alerts for going live", sum(map(bool, raised)), "<=", 2, detail)


IMPORTS = {
    "a right import": lambda price, _: price,
    "half the sensitivity, around the list price": lambda price, list_price: (price + list_price) / 2,
    "half the sensitivity, as if prices were halved": lambda price, _: price / 2,
}


def _share_after(kind, seed):
    market = load_market("browsers")
    history = past_offers(market, 30_000, seed, IMPORTS[kind]) if kind else None
    return 100 * run_trial(market, customers=50_000, seed=seed, refit_every=250, history=history).share


def wrong_import(options):
    """Browsers, after an import of 30,000 rows"""
    cold = statistics.mean(in_parallel(options, partial(_share_after, None), range(10)))
    show("a cold start, % of the clairvoyant's profit", cold)
    for kind in IMPORTS:
        warm = statistics.mean(in_parallel(options, partial(_share_after, kind), range(10)))
        show(f"  {kind}, points above that", warm - cold, ">=", -2)


def _sales_to_learn(name, seed):
    """Until the last 1,000 visitors had three quarters of the gain that the best prices have over list."""
    trial = run_trial(load_market(name), customers=50_000 if name in FEW_BUY else 5000, seed=seed, refit_every=250)
    gained, possible = (
        (each - trial.list_profit).reshape(-1, 1000).sum(axis=1) for each in (trial.profit, trial.clairvoyant_profit)
    )
    visitors = 1000 * (1 + next(iter(np.flatnonzero(gained >= 0.75 * possible)), np.inf))
    return visitors, visitors * trial.bought[:, 0].mean(), trial.profit.sum() / trial.list_profit.sum() - 1


def _sales_to_prove(name, holdout, seed):
    market = load_market(name)
    with live_offer(market, holdout=holdout) as (_, _, client):

        def look(_):
            report = client.report("flights")
            if report["lift"] and report["lift"]["low"] > 0:
                raise FoundError(report["quotes"], report["quotes"] * report["conversion"])

        visitors, round_size = (300_000, 1000) if name in FEW_BUY else (30_000, 200)
        try:
            Storefront(client, "flights", draw_crowd(market, visitors, seed), seed, run=f"s{seed}").play(
                look, round_size
            )
        except FoundError as found:
            return found.args
    return np.inf, np.inf


def sales_needed(options):
    """Sales from a cold start, as the median of 5 seeds"""
    for name in ("airline", "unbundle_wins", "hotel", "browsers"):
        visitors, sales, lift = np.median(in_parallel(options, partial(_sales_to_learn, name), range(5)), axis=0)
        show(f"{name}: to learn", sales, detail=f"{visitors:,.0f} visitors; a lift of {lift:.0%}")
        for holdout in (0.1, 0.5):
            visitors, sales = np.median(in_parallel(options, partial(_sales_to_prove, name, holdout), range(5)), axis=0)
            show(f"  to prove the lift with a holdout of {holdout}", sales, detail=f"{visitors:,.0f} visitors")


def add_options(parser):
    parser.add_argument("--jobs", type=int, default=2, help="runs side by side")
    parser.add_argument("--seeds", type=int, default=10, help="for the insights")


if __name__ == "__main__":
    run_sections(__doc__, [no_lift, width, loss, healthy, wrong_import, sales_needed, insights], add_options)
