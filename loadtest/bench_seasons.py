"""Seasons in which stock runs out or prices are public, played over HTTP on a test clock."""

from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import partial
from statistics import mean, median

import numpy as np

from bundlewise.calendar.holdout import is_held_out
from bundlewise.client import Client
from bundlewise.pricing.lift import CLUSTERS, lift_interval
from bundlewise.simulator.booking_sites import PUBLIC, ListRates, RateSeller
from bundlewise.simulator.seasons import SEASONS, load_season
from bundlewise.simulator.sellers import ListSeller, ServiceSeller, play
from loadtest.figures import run_sections, show
from tests.support.databases import scratch_database
from tests.support.processes import Process, new_key

TARGETS, PUBLIC_TARGETS = {"flights": 94, "theatre": 94}, {"web_shop": 93, "flights": 92, "theatre": 92}
RATE_SEASONS = "theatre", "resort", "seaside", "holiday_peak", "tiny_stocks"
HOLDOUT, LIFT_SEEDS, PLENTY = 0.3, range(100, 110), 100_000


class Watcher(ServiceSeller):
    """Keeps each day's price for each request, as far as it is the same from day to day."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.prices = defaultdict(dict)

    def quote(self, visitors, left):
        season, shown = self.season, super().quote(visitors, left)
        for row, visitor in enumerate(visitors):
            asked = [column[visitor] for name, column in season.covariates.items() if name != "days_ahead"]
            asked += [season.first_stock[visitor, 0]] if np.isfinite(season.capacity).any() else []
            whole = shown.leads[row, 0] + shown.add_on[row]  # so that a change of plan is no jump
            self.prices[*asked, season.quantity[visitor]][int(season.day[visitor])] = whole
        return shown

    def daily_changes(self):
        pairs = [(days[day - 1], days[day]) for days in self.prices.values() for day in days if day - 1 in days]
        return [abs(after / before - 1) for before, after in pairs if np.isfinite(before + after)]


class RateWatcher(RateSeller):
    """Keeps each day's change of every rate that is on sale."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.changes = []

    def begin_day(self, day, cancelled):
        before = self.rates.copy()
        super().begin_day(day, cancelled)
        is_open = (self.season.closes_on > day) & (before > 0)
        self.changes += np.abs(self.rates[is_open] / before[is_open] - 1).tolist()


class Misinformed(RateWatcher):
    """Tells the service of a fixed share of its capacity, and then of the truth as each date closes."""

    def __init__(self, *arguments, share, **options):
        super().__init__(*arguments, **options)
        self._untold = np.flatnonzero(self.season.rows[1])
        self._tell_capacity(self._untold, share)

    def begin_day(self, day, cancelled):
        closing = self._untold[self.season.closes_on[self._untold] < day + 1]
        self._tell_capacity(closing, 1)
        self._untold = np.setdiff1d(self._untold, closing)
        super().begin_day(day, cancelled)

    def _tell_capacity(self, stocks, share):
        self._client.patch_stock(
            self._offer, {f"s{n}": {"capacity": int(share * self.season.capacity[n])} for n in stocks}
        )


class Boaster(ServiceSeller):
    """Claims plenty of stock until it is nearly gone, so that the service cuts prices and loses money."""

    def quote(self, visitors, left):
        return super().quote(visitors, np.where(left < self.season.units.max(), left, PLENTY))


@contextmanager
def _served(season, seed, kind=ServiceSeller, **settings):
    with scratch_database("sqlite") as address:
        key = new_key(address)
        with (
            Process(address, "serve", "--no-worker", "--test-clock") as server,
            Client(server.url, key, timeout=600) as client,
        ):
            client.put_offer(
                season.name, season.offer | {"sells_out": bool(np.isfinite(season.capacity).any())} | settings
            )
            yield client, kind(season, client, season.name, run=f"s{seed}")


def _shares(name, seed, capacity=None, **settings):
    """In percent: the share of the ceiling, that of list prices, and the median change of a price in a day."""
    season = load_season(name, seed)
    season = replace(season, capacity=np.full_like(season.capacity, capacity)) if capacity else season
    with _served(season, seed, Watcher, **settings) as (_, watcher):
        profits = np.array([play(watcher, seed), play(ListSeller(season), seed)])
    return *100 * profits / season.ceiling(seed), 100 * median(watcher.daily_changes())


def _over(seeds, options, function, *arguments, **settings):
    with ProcessPoolExecutor(options.jobs) as pool:
        return list(zip(*pool.map(partial(function, *arguments, **settings), seeds), strict=True))


def _show_share(name, target, options, **settings):
    shares, at_list, changes = _over(range(options.seeds), options, _shares, name, **settings)
    detail = f"{min(shares):.1f} to {max(shares):.1f}; list prices {mean(at_list):.1f}"
    show(f"{name}, % of the ceiling", mean(shares), target and ">=", target, detail)
    return mean(changes)


def seasons(options):
    """Seasons with personal prices"""
    for name in options.only or SEASONS:
        _show_share(name, TARGETS.get(name), options)


def public(options):
    """Public prices, held for a day"""
    for name in options.only or PUBLIC_TARGETS:
        change = _show_share(name, PUBLIC_TARGETS.get(name), options, **PUBLIC)
        show("  median change from one day to the next, %", change)


def _with_rates(name, on_sites, seed, kind=RateWatcher):
    """In percent: the two shares of the ceiling, the daily moves above 10%, and the ends of the reported lift."""
    season = load_season(name, seed)
    with _served(season, seed, partial(kind, on_sites=on_sites), **PUBLIC) as (client, seller):
        profits = np.array([play(seller, seed), play(ListRates(season), seed)])
        seller.begin_day(season.closes_on.max() + 1, np.zeros(0, int))
        lift = client.report(name)["lift"] or {"low": np.nan, "high": np.nan}
    moves = np.mean(np.array(seller.changes) > 0.1)
    return 100 * np.r_[profits / season.ceiling(seed), moves, lift["low"], lift["high"]]


def rates(options):
    """Public rates from a calendar, where a share of the visitors use booking sites, which report only orders"""
    for name in options.only or RATE_SEASONS:
        for on_sites in options.on_sites or [1]:
            shares, at_list, moves, low, high = np.array(
                _over(range(options.seeds), options, _with_rates, name, on_sites)
            )
            detail = f"{min(shares):.1f} to {max(shares):.1f}; list prices {mean(at_list):.1f}"
            show(f"{name}, {on_sites:.0%} on sites, % of the ceiling", mean(shares), detail=detail)
            show("  the worst seed's points over list prices", min(shares - at_list), ">=", -1)
            show("  % of the daily moves that exceed 10%", mean(moves), "<=", 10)
            truth = 100 * (shares / at_list - 1)
            detail = f"true lift {truth.mean():+.1f}%; the interval is ±{np.median(high - low) / 2:.1f} points"
            show("  lifts that cover the truth", np.sum((low <= truth) & (truth <= high)), detail=detail)


def rates_lift(options):
    """The lift from price tests where prices lose, since the service is told of half or ten times the capacity"""
    for name in options.only or ("strong_season", "theatre"):
        for share in 0.5, 10:
            kind = partial(Misinformed, share=share)
            shares, at_list, _, low, high = np.array(
                _over(range(options.seeds), options, _with_rates, name, 1, kind=kind)
            )
            truth = 100 * (shares / at_list - 1)
            detail = f"true lift {truth.mean():+.1f}%, reported {low.mean():+.1f}% to {high.mean():+.1f}%"
            show(
                f"{name}, {share} times: sure gains for prices that lose",
                np.sum((low > 0) & (truth < 0)),
                "==",
                0,
                detail,
            )


def ample(options):
    """Stock that never runs out"""
    sent, unsent = (
        mean(_over(range(options.seeds), options, _shares, "short_horizon", capacity=capacity)[0])
        for capacity in (1000, np.inf)
    )
    show("points below the same offer without stock", unsent - sent, "<=", 1, f"{sent:.1f} and {unsent:.1f}")


def _thinned(season, share):
    """With so many of the visitors, and as much of the stock, which is quicker and no easier."""
    kept = np.random.default_rng(0).random(len(season.day)) < share
    values = {field.name: getattr(season, field.name) for field in fields(season)}
    own = {name: each[kept] for name, each in values.items() if np.shape(each)[:1] == kept.shape}
    covariates = {name: column[kept] for name, column in season.covariates.items()}
    return replace(season, **own, covariates=covariates, capacity=np.ceil(share * season.capacity))


def _reported_and_true(name, kind, seed):
    season = _thinned(load_season(name, seed), 0.25)
    with _served(season, seed, kind, holdout=HOLDOUT) as (client, seller):
        play(seller, seed)
        seller.begin_day(season.closes_on.max() + 8, [])
        lift = client.report(season.name)["lift"]
    with _served(season, seed, kind) as (_, seller):
        truth = play(seller, seed) / play(ListSeller(season), seed) - 1
    return 100 * lift["low"], 100 * lift["high"], 100 * truth


def season_lift(options):
    """The lift under shared stock, with a holdout of 0.3, in 10 seasons each"""
    cases = {
        "single dates": ("short_horizon", ServiceSeller),
        "stays": ("resort", ServiceSeller),
        "prices that lose": ("strong_season", Boaster),
    }
    for label, case in cases.items():
        low, high, truth = np.array(_over(LIFT_SEEDS, options, _reported_and_true, *case))
        detail = f"true lift {truth.mean():+.1f}%; the interval is ±{np.median(high - low) / 2:.1f} points"
        show(f"{label}: intervals that cover the truth", np.sum((low <= truth) & (truth <= high)), ">=", 9, detail)
        show("  sure gains for prices that lose", np.sum((low > 0) & (truth < 0)), "==", 0)


def _ever_shows_a_lift(holdout, seed):
    """Both arms charge list prices, and the lift is read every day."""
    season, sums = load_season("web_shop", seed), np.zeros((3, 1, 2, CLUSTERS))
    luck, days = season.luck(seed), season.day.astype(int)
    for day in np.unique(days):
        visitors = np.flatnonzero(days == day)
        shown = ListSeller(season).quote(visitors, season.capacity)
        profit = season.profit(visitors, shown, *season.choices(visitors, shown, luck[visitors]))
        sums[:2, 0, int(is_held_out(seed, day, holdout)), day % CLUSTERS] += len(visitors), profit
        if (lift := lift_interval(*sums)) and not lift.low <= 0 <= lift.high:
            return (True,)
    return (False,)


def moods(options):
    """Public prices with no true lift, where each day has its own mood, in 100 runs of 120 days"""
    for holdout in (0.1, 0.3):
        (shown,) = _over(range(100), options, _ever_shows_a_lift, holdout)
        show(f"holdout {holdout}: % that ever show a lift or a loss", sum(shown), "<=", 10)


def add_options(parser):
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument(
        "--on-sites", type=float, action="append", help="the share who use booking sites; may be repeated"
    )
    parser.add_argument("--jobs", type=int, default=2, help="runs side by side")
    parser.add_argument("--only", action="append", choices=SEASONS, help="play only this season; may be repeated")


if __name__ == "__main__":
    run_sections(__doc__, [seasons, public, rates, rates_lift, ample, season_lift, moods], add_options)
