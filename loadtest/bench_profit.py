"""Plays the markets over HTTP from a cold start, and compares the profit with a clairvoyant seller's."""

import statistics
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

from bundlewise.client import Client
from bundlewise.research import confidence_learner, load_market, run_trial, with_offer
from bundlewise.simulator.crowd import draw_crowd
from bundlewise.simulator.scoring import score
from bundlewise.simulator.storefront import Storefront, create_offer
from loadtest.figures import run_sections, show
from loadtest.menus import MENUS, PEOPLE
from tests.support.databases import scratch_database
from tests.support.processes import Process, new_key

CUSTOMERS, MENU_ROUND = 20_000, 500
# The bids have no stated licence, so they are kept beside the project and not in it.
REAL_BIDS = Path("../shared/markets/real_bids.json")
# For each market: the clairvoyant's profit a customer, and the least share of it to earn.
REFERENCE = {
    "airline": (113.3, 98.7),
    "hotel": (16.12, 97.0),
    "textbook": (0.869, 98.4),
    "skewed": (107.2, 98.0),
    "bundle_wins": (142.2, 98.9),
    "unbundle_wins": (34.58, 98.7),
}
CHANGING = {"shock": 98.6, "three_extras": 98.6, "mixed_items": 98.7, "drift": 98.3, "bag_shock": 98.7}
SHOPS = {"curved": 98.0, "routes": 96.8, "attentive": 97.5, "overpriced": 97.4, "saas": 97.0}
FEW_BUY = {"browsers": 93.5, "intent": 96.5, "well_priced": 97.0, "thin_margins": 97.0}
VISITORS_WHERE_FEW_BUY, FIRST_VISITORS = 50_000, 2000
BOOKINGS = {"search_page": 97.0, "tiers": 97.5, "tiers_pinned": None, "parties": None, "cancellations": None}
HABITS = {"purchases_only": 98.2, "late_declines": 97.4, "messy": None}
PROBE = {"days_ahead": 30, "nights": 3, "business": False, "weekend": False, "channel": "web"}


@contextmanager
def fresh_service():
    with scratch_database("sqlite") as address:
        key = new_key(address)
        with Process(address, "serve", "--no-worker") as server, Client(server.url, key, timeout=60) as client:
            yield server, client


def play(market, seed):
    """As `bundlewise simulate` does, and then a restart."""
    visitors, round_size = (VISITORS_WHERE_FEW_BUY, 250) if market.name in FEW_BUY else (CUSTOMERS, 100)
    crowd = draw_crowd(market, visitors, seed)
    with fresh_service() as (server, client):
        offer = create_offer(client, market)
        played = Storefront(client, offer, crowd, seed, run=f"s{seed}").play(round_size=round_size)
        status, bundled = client.status(offer), played.subset > 0
        if market.offer.mechanism == "one_switch":
            server.kill()
            server.start()
            server.ready()
            assert client.refit(offer)["switched_at"] == status["switched_at"]
            bundled = np.append(bundled, bool(client.quote(offer).bundled))
    return score(crowd, played.subset, played.prices, played.item_prices), status, np.count_nonzero(np.diff(bundled))


def over_seeds(function, market, options):
    seeds = options.seeds * (2 if market.name in FEW_BUY else 1)
    # Runs that keep to a feedback window mostly wait, so more of them fit side by side.
    with ProcessPoolExecutor(options.jobs * (3 if market.storefront.window == 400 else 1)) as pool:
        return list(pool.map(function, [market] * seeds, range(seeds)))


def share_of(name, market, target, options):
    scores, statuses, switches = zip(*over_seeds(play, market, options), strict=True)
    shares = [100 * each.share for each in scores]
    detail = (
        f"{min(shares):.1f} to {max(shares):.1f}; "
        f"list prices {100 * np.mean([each.list_share for each in scores]):.1f}; "
        f"{sum(len(status['shifts']) for status in statuses)} shifts"
    )
    show(f"{name}, % of the clairvoyant's profit", statistics.mean(shares), target and ">=", target, detail)
    if market.name in SHOPS | FEW_BUY:
        first = [each.profit[:FIRST_VISITORS].sum() / each.list_profit[:FIRST_VISITORS].sum() - 1 for each in scores]
        show(f"  the first {FIRST_VISITORS:,} visitors, % over list prices", 100 * statistics.mean(first), ">=", -2)
    if market.pinned:
        gains = [(each.share - each.list_share) / (1 - each.list_share) for each in scores]
        show("  % of the clairvoyant's gain over list prices", 100 * statistics.mean(gains), ">=", 80)
    if market.offer.mechanism == "one_switch":
        right = switches.count(int(market.name == "bundle_wins"))
        show("  runs that switch as they should, across a restart", right, "==", options.seeds)
    return statistics.mean(shares), np.mean([each.clairvoyant_profit.mean() for each in scores])


def steady(options):
    """Steady markets"""
    shares = []
    for name, (clairvoyant, target) in REFERENCE.items():
        share, found = share_of(name, load_market(name), target, options)
        show("  its clairvoyant, % from the reference", 100 * abs(found / clairvoyant - 1), "<=", 1, f"{found:.4g}")
        shares.append(share)
    show("mean of the six", statistics.mean(shares), ">=", 98.7)


def shops(options):
    """Shops that break the paper's assumptions"""
    for name, target in (FEW_BUY | SHOPS).items():
        share_of(name, load_market(name), target, options)


def bookings(options):
    """Pages, tiers, parties and cancellations"""
    for name, target in BOOKINGS.items():
        share_of(name, load_market(name), target, options)


def play_menu(name, seed):
    """The share of the best profit that it earns, and that list prices would."""
    menu, random, earned = MENUS[name], np.random.default_rng(seed), 0.0
    weekends = (random.random(menu.visitors) < 0.3).tolist()
    profit = cache(lambda weekend, prices: menu.profit(weekend, np.array(prices)))
    with fresh_service() as (_, client):
        client.put_offer(name, menu.offer)
        for start in range(0, menu.visitors, MENU_ROUND):
            visitors, messages = list(enumerate(weekends[start : start + MENU_ROUND], start)), []
            requests = [{"quote_id": f"s{seed}-{n}", "covariates": {"weekend": weekend}} for n, weekend in visitors]
            for (_, weekend), quote in zip(visitors, client.quote_batch(requests), strict=True):
                prices = tuple(float(quote.prices.get(key, "inf")) for key in menu.keys)
                (bought,), _ = menu.choose(menu.crowds[int(weekend), [random.integers(PEOPLE)]], np.array(prices))
                answers = dict(zip(menu.keys, (bought & (random.random() < menu.shoppers)).tolist(), strict=True))
                keys = quote.prices if answers[menu.keys[0]] else menu.keys[:1]
                messages.append({"quote_id": quote.quote_id, "outcomes": {key: answers[key] for key in keys}})
                earned += profit(weekend, prices)
            client.feedback_batch(messages)
            client.refit(name)
    best = sum(weekends.count(each) * menu.best_profit(each) for each in (False, True))
    return 100 * earned / best, 100 * sum(profit(each, tuple(menu.list_prices)) for each in weekends) / best


def packages(options):
    """Packages beside their parts"""
    with ProcessPoolExecutor(options.jobs) as pool:
        runs = {name: pool.map(play_menu, [name] * options.seeds, range(options.seeds)) for name in MENUS}
        for name, results in runs.items():
            shares, listed = zip(*results, strict=True)
            detail = f"{min(shares):.1f} to {max(shares):.1f}; list prices {statistics.mean(listed):.1f}"
            show(f"{name}, % of the best profit", statistics.mean(shares), ">=", 95, detail)


def changing(options):
    """Markets that move, or sell many things"""
    for name, target in CHANGING.items():
        share_of(name, load_market(name), target, options)


def habits(options):
    """Storefronts that report little, or late"""
    for name, target in HABITS.items():
        share_of(name, load_market(name), target, options)


def through_an_outage(market, seed):
    start, stop = market.storefront.outage.after, market.storefront.outage.after + market.storefront.outage.customers
    prices, alerts = [], {}
    with fresh_service() as (_, client):
        offer = create_offer(client, market)

        def look(customers):
            if start <= customers <= stop:
                prices.append([float(price) for price in client.preview(offer, PROBE, bundled=[])["prices"].values()])
            alerts[customers] = [alert["code"] for alert in client.status(offer)["alerts"]]

        Storefront(client, offer, draw_crowd(market, stop + 3000, seed), seed, run=f"s{seed}").play(look)
    as_expected = (alerts[start], alerts[stop], alerts[stop + 3000]) == ([], ["feedback_silent"], [])
    return 100 * np.abs(np.array(prices) / prices[0] - 1).max(), as_expected


def outage(options):
    """An outage of 6,000 quotes"""
    moves, as_expected = zip(*over_seeds(through_an_outage, load_market("outage"), options), strict=True)
    show("largest move of a price during it, %", max(moves), "<=", 3)
    show("runs in which feedback_silent came and cleared", sum(as_expected), "==", options.seeds)


def paper(options):
    """The paper's algorithms at the default radius"""
    cases = [(1, "textbook", 99.2), (2, "textbook", 97.2), (3, "bundle_wins", 97.5), (3, "unbundle_wins", None)]
    for number, name, target in cases:
        market, mechanism = load_market(name), ("unbundled", "personalized", "one_switch")[number - 1]
        market = with_offer(market, mechanism=mechanism, learner=confidence_learner(market))
        share_of(f"Algorithm {number}, {name}", market, target, options)


def population(options):
    """A market of real bids"""
    if not options.population.is_file():
        print("Left out: name its market file with --population.")
        return
    scores, statuses, _ = zip(*over_seeds(play, load_market(options.population), options), strict=True)
    profits = [each.profit.mean() for each in scores]
    detail = (
        f"{min(profits):.2f} to {max(profits):.2f}; list prices {np.mean([s.list_profit.mean() for s in scores]):.2f}; "
        f"{sum(len(status['shifts']) for status in statuses)} shifts"
    )
    show(f"{options.population.stem}, profit a customer", statistics.mean(profits), ">=", 2.90, detail)


def _count_shifts(name, seed):
    return len(run_trial(load_market(name), seed=seed).shifts)


def false_shifts(options):
    """False shifts, in process"""
    names = ([*REFERENCE, "three_extras"] * 8)[:50]
    with ProcessPoolExecutor(options.jobs) as pool:
        show("shifts in 50 runs on steady markets", sum(pool.map(_count_shifts, names, range(1000, 1050))), "<=", 1)
        show("shifts in 10 runs on curved", sum(pool.map(_count_shifts, ["curved"] * 10, range(1000, 1010))), "<=", 1)


def add_options(parser):
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=2, help="runs side by side")
    parser.add_argument("--population", type=Path, default=REAL_BIDS, help="the market file of real bids")


if __name__ == "__main__":
    run_sections(
        __doc__,
        [steady, shops, bookings, packages, changing, habits, outage, paper, population, false_shifts],
        add_options,
    )
