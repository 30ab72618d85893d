"""The built-in seasons."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from bundlewise.pricing.data import Floats, Ints
from bundlewise.simulator.season import Season

WEEKDAYS = np.array(["mon", "tue", "wed", "thu", "fri", "sat", "sun"])
_WEEKDAY = {"type": "category", "values": WEEKDAYS.tolist()}


def load_season(name: str, seed: int) -> Season:
    return replace(SEASONS[name](np.random.default_rng(seed)), name=name)


def flights(random: Generator, seats: float = 100) -> Season:
    closes = 60.5 + np.arange(150)
    busy = random.lognormal(0, 0.35, 150) * np.array([1.1, 0.7, 0.7, 1, 1.4, 0.8, 1.3])[closes.astype(int) % 7]
    day, date, ahead = _arrivals(random, closes, 280 * busy, lambda count: 60 * random.beta(0.8, 2, count))
    party = random.choice([1, 2, 3], len(day), p=[0.6, 0.3, 0.1])
    sold = _offer(
        ("fare", 120, 40, 420, 12), ("bag", 28, 5, 80, 4), days_ahead=_up_to(60), party=_up_to(3), weekday=_WEEKDAY
    )
    return Season(
        offer=sold,
        items=["fare"],
        scales=(28, 10),
        taste=1,
        shoppers=0.5,
        covariates={"days_ahead": ahead, "party": party, "weekday": WEEKDAYS[closes.astype(int) % 7][date]},
        list_prices=np.select([ahead < 7, ahead < 21], [165.0, 130.0], 105.0)[:, None],
        worth=(105 + 95 * np.exp(-ahead / 8) - 6 * party)[:, None],
        add_on_worth=14 + 0.3 * ahead,
        **_one_date(day, date, closes, [seats], party),
    )


def theatre(random: Generator) -> Season:
    closes = 45.8 + np.arange(110)
    weekend, acclaim = np.isin(closes.astype(int) % 7, [4, 5]), random.normal(size=11).repeat(10)
    visitors = 340 * np.exp(0.3 * acclaim + 0.5 * weekend)
    day, date, ahead = _arrivals(random, closes, visitors, lambda count: 45 * random.beta(0.9, 1.6, count))
    covariates = {"days_ahead": _up_to(45), "weekend": {"type": "boolean"}, "play": {"type": "id"}}
    sold = _offer(("seat", 50, 18, 150, 3), ("drink", 9, 4, 20, 3), **covariates)
    party = random.choice([1, 2, 4], len(day), p=[0.2, 0.65, 0.15])
    return Season(
        offer=sold,
        items=["stalls", "circle", "gallery"],
        scales=(11, 3),
        taste=6,
        shoppers=0.6,
        covariates={"days_ahead": ahead, "weekend": weekend[date], "play": (date // 10).astype(str)},
        list_prices=np.tile([65.0, 45.0, 35.0], (len(day), 1)),
        worth=np.array([56, 50, 22]) + (6 * acclaim + 6 * weekend)[date, None],
        add_on_worth=np.full(len(day), 7.0),
        **_one_date(day, date, closes, [110, 50, 90], party),
    )


def resort(random: Generator, dates: int = 210) -> Season:
    closes, longest = 30.75 + np.arange(dates + 4), 5
    weekend, summer = np.isin(closes.astype(int) % 7, [4, 5]), np.sin(np.pi * np.arange(len(closes)) / len(closes))
    visitors = 80 * np.exp(0.5 * summer + 0.4 * weekend + random.normal(0, 0.2, len(closes)))
    day, date, ahead = _arrivals(
        random, closes[:dates], visitors[:dates], lambda count: 30 * random.beta(1, 1.4, count)
    )
    nights = random.choice(np.arange(1, longest + 1), len(day), p=[0.3, 0.3, 0.2, 0.1, 0.1])
    cancels = np.where(random.random(len(day)) < 0.2, day + ahead * random.random(len(day)) + 0.01, np.inf)
    sold = _offer(
        ("room", 120, 60, 360, 25),
        ("breakfast", 15, 6, 35, 5),
        days_ahead=_up_to(30),
        nights=_up_to(longest),
        weekday=_WEEKDAY,
    )
    return Season(
        offer=sold,
        items=["double", "suite"],
        scales=(24, 5),
        taste=14,
        shoppers=0.6,
        day=day,
        covariates={"days_ahead": ahead, "nights": nights, "weekday": WEEKDAYS[closes.astype(int) % 7][date]},
        list_prices=np.tile([110.0, 170.0], (len(day), 1)),
        worth=np.array([105, 150]) + (20 * summer + 10 * weekend)[date, None],
        add_on_worth=np.full(len(day), 12.0),
        first_stock=date[:, None] + len(closes) * np.arange(2),
        nights=nights,
        units=np.ones(len(day), int),
        cancels_on=cancels,
        capacity=np.repeat([55.0, 12.0], len(closes)),
        closes_on=np.tile(closes, 2),
    )


def seaside(random: Generator, dates: int = 364) -> Season:
    """Summer is busier and dearer, and its guests book months ahead. Winter guests book within days."""
    closes, longest = 120.75 + np.arange(dates + 6), 7
    summer = np.sin(np.pi * np.arange(len(closes)) / 364) ** 4
    visitors = 9 * np.exp(
        0.8 * summer + 0.3 * np.isin(closes.astype(int) % 7, [4, 5]) + random.normal(0, 0.2, len(closes))
    )
    date = np.arange(dates).repeat(random.poisson(visitors[:dates]))
    day = closes[date] - 120 * random.beta(0.5 + 1.5 * summer[date], 2.5 - 1.5 * summer[date])
    date, day = date[day.argsort()], np.sort(day)
    ahead, nights = (closes[date] - day).astype(int), 1 + random.binomial(longest - 1, 0.2 + 0.3 * summer[date])
    cancels = np.where(random.random(len(day)) < ahead / 300, day + ahead * random.random(len(day)) + 0.01, np.inf)
    listed = (70 + 10 * (6 * summer).round())[date, None]
    return Season(
        offer=_offer(
            ("room", 100, 50, 300, 20), ("breakfast", 14, 6, 35, 5), days_ahead=_up_to(120), nights=_up_to(longest)
        ),
        items=["room"],
        scales=(22, 5),
        taste=1,
        shoppers=0.7,
        day=day,
        covariates={"days_ahead": ahead, "nights": nights},
        list_prices=listed,
        worth=(75 + 75 * summer)[date, None],
        add_on_worth=np.full(len(day), 11.0),
        first_stock=date[:, None],
        nights=nights,
        units=np.ones(len(day), int),
        cancels_on=cancels,
        capacity=np.full(len(closes), 22.0),
        closes_on=closes,
    )


def short_horizon(random: Generator) -> Season:
    return _events(random, np.full(100, 300), np.full(100, 115), seats=60, horizon=3)


def late_bargains(random: Generator) -> Season:
    season = _events(random, np.full(100, 300), np.full(100, 135), seats=60)
    return replace(season, worth=season.worth - 55 * np.exp(-season.covariates["days_ahead"][:, None] / 6))


def holiday_peak(random: Generator) -> Season:
    peak = np.exp(-np.square((np.arange(110) - 70) / 4))
    return _events(random, 200 * (1 + 3 * peak), 105 + 30 * peak, seats=60)


def strong_season(random: Generator) -> Season:
    return _events(random, 200 * np.exp(0.9 * np.sin(np.arange(140) / 22)), np.full(140, 110), seats=60)


def tiny_stocks(random: Generator) -> Season:
    return _events(random, np.full(300, 25), np.full(300, 115), seats=4)


def web_shop(random: Generator) -> Season:
    closes, listed = 1.0 + np.arange(120), np.array([39, 45, 49, 55, 59, 65, 69, 75, 79, 85, 89, 95.0])
    day, date, _ = _arrivals(random, closes, np.full(120, 400), random.random)
    model, liked = random.integers(12, size=len(day)), listed * random.permutation(np.linspace(0.75, 1.35, 12))
    sold = _offer(("lamp", 65, 35, 130, 18), ("bulb", 9, 3, 20, 2), model={"type": "id"}) | {"sells_out": False}
    return Season(
        offer=sold,
        items=["lamp"],
        scales=(12, 3),
        taste=1,
        shoppers=0.25,
        covariates={"model": model.astype(str)},
        list_prices=listed[model, None],
        worth=(liked[model] + random.normal(0, 4, 120)[date])[:, None],
        add_on_worth=np.full(len(day), 6.0),
        **_one_date(day, date, closes, [np.inf]),
    )


def _events(random: Generator, visitors: Floats, worth: Floats, *, seats: int, horizon: int = 30) -> Season:
    """One event a day, each with so many visitors expected, to whom it is worth so much."""
    closes, busy = horizon + 0.8 + np.arange(len(visitors)), random.lognormal(0, 0.3, len(visitors))
    day, date, ahead = _arrivals(random, closes, visitors * busy, lambda count: horizon * random.beta(0.9, 1.5, count))
    sold = _offer(("seat", 100, 35, 350, 8), ("extra", 15, 4, 45, 3), days_ahead=_up_to(horizon), weekday=_WEEKDAY)
    return Season(
        offer=sold,
        items=["seat"],
        scales=(20, 5),
        taste=1,
        shoppers=0.5,
        covariates={"days_ahead": ahead, "weekday": WEEKDAYS[closes.astype(int) % 7][date]},
        list_prices=np.full((len(day), 1), 100.0),
        worth=1.0 * worth[date, None],
        add_on_worth=np.full(len(day), 13.0),
        **_one_date(day, date, closes, [seats]),
    )


def _arrivals(
    random: Generator, closes: Floats, expected: Floats, ahead: Callable[[int], Floats]
) -> tuple[Floats, Ints, Ints]:
    """Each visitor's day of arrival, date, and whole days ahead."""
    date = np.arange(len(closes)).repeat(random.poisson(expected))
    day = closes[date] - ahead(len(date))
    order = day.argsort()
    return day[order], date[order], (closes[date] - day)[order].astype(int)


def _one_date(day: Floats, date: Ints, closes: Floats, capacity: list[float], party: Ints | int = 1) -> dict[str, Any]:
    """The fields of a season in which each item has one stock for each date, and nobody cancels."""
    items, ones = len(capacity), np.ones(len(day), int)
    return {
        "day": day,
        "first_stock": date[:, None] * items + np.arange(items),
        "nights": ones,
        "units": ones * party,
        "cancels_on": np.full(len(day), np.inf),
        "capacity": np.tile(np.array(capacity, float), len(closes)),
        "closes_on": closes.repeat(items),
    }


def _offer(focal: tuple[object, ...], ancillary: tuple[object, ...], **covariates: object) -> dict[str, Any]:
    fields = ("name", "list_price", "min_price", "max_price", "cost")
    first, second = (dict(zip(fields, each, strict=True)) for each in (focal, ancillary))
    return {"currency": "EUR", "sells_out": True, "focal": first, "ancillaries": [second], "covariates": covariates}


def _up_to(most: int) -> dict[str, object]:
    return {"type": "number", "min": 0, "max": most}


_ALL = (
    flights,
    theatre,
    resort,
    seaside,
    short_horizon,
    late_bargains,
    holiday_peak,
    strong_season,
    tiny_stocks,
    web_shop,
)
SEASONS: dict[str, Callable[[Generator], Season]] = {each.__name__: each for each in _ALL}
