"""What is learned from orders without a quote, on values and against known truths."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from bundlewise.calendar.stock import name_code
from bundlewise.deciding.limits import as_array
from bundlewise.learning.bookings import Lessons
from bundlewise.learning.stock_alerts import stock_alerts
from bundlewise.pricing.data import Customers
from bundlewise.pricing.stock.rate_lift import lift_of
from tests.support.booking_sites import HORIZON, OFFER, UNTRAINED, Hotel
from tests.support.visits import visits

NOW, AHEAD = 100.5, slice(10, 30)
CHANNELS = {name_code(name): name for name in ("site", "agent", "direct")}


def demand(plan):
    """At list prices, over the nights that are 10 to 30 days away."""
    return plan.outlook.by_stock["demand"][AHEAD].sum()


def truth(a_night):
    return a_night * stats.beta.cdf((np.arange(160)[AHEAD] + 0.5) / HORIZON, 0.9, 1.5).sum()


def best_prices(learner):
    typical = Customers(OFFER.encoding.matrix([{}]), as_array(OFFER.usual_terms, OFFER)[None])
    policy = learner.policy.without_caution()
    return policy.best_guess([policy], typical).prices[0] / 100


def alerts(plan):
    return {code: text for code, text in stock_alerts(plan, CHANNELS).items() if code in ("feed_stopped", "off_rates")}


@pytest.mark.parametrize("price", [0.7, 1, 1.4])
def test_bookings_are_read_against_the_rates_of_their_time(price):
    hotel = Hotel()
    hotel.prices[50:] = price
    plan = hotel.sell(60).plan()
    assert (demand(plan), alerts(plan)) == (pytest.approx(truth(60), rel=0.06), {})


@pytest.mark.parametrize("stay", [1, 3])
def test_a_closure_is_no_sign_of_low_demand_on_its_own_night_or_its_neighbours(stay):
    hotel = Hotel()
    hotel.shortest[:100, 110:130:4] = 0
    assert demand(hotel.sell(60 / stay, stay).plan()) == pytest.approx(truth(60), rel=0.1)


@pytest.mark.parametrize("searching", [0.1, 0.5, 0.9])
def test_searches_and_bookings_in_any_mix_count_each_sale_once(searching):
    hotel, conversion = (
        Hotel().sell(60 * (1 - searching)),
        UNTRAINED.demand(np.ones((1, 2)), np.array([[10_000, 1500.0]])),
    )
    chance = conversion.probabilities(np.zeros(1, int), np.array([[10_000, 1500.0]]))[0, 0]
    time, night = hotel.visitors(60 * searching / chance)
    asked = visits(time[time < NOW], night[time < NOW])
    own = replace(
        asked,
        x=OFFER.encoding.matrix([{}]).repeat(len(asked), axis=0),
        terms=np.tile(as_array(OFFER.usual_terms, OFFER), (len(asked), 1, 1)),
        item_reference=np.full(len(asked), 10_000.0),
        use_closes_at=night[time < NOW] + 1.0,
        stock_id=np.char.add(b"0/", asked.stock_id),
        stock_kind=np.full(len(asked.stock_id), b"0"),
    )
    assert demand(hotel.plan(searches=[own])) == pytest.approx(truth(60), rel=0.08)


@pytest.mark.parametrize("others", [0, 30])
def test_a_feed_that_has_stopped_raises_an_alert_and_moves_no_bid_price(others):
    bids = []
    for seed in range(16):
        hotel = Hotel(seed=seed).sell(others, channel="agent").sell(60 - others)
        hotel.capacity = 50
        whole = hotel.plan()
        hotel.pages[-1] = hotel.pages[-1][hotel.pages[-1]["time"] < NOW - 10]
        stopped = hotel.plan()
        both = whole.outlook.bid_prices, stopped.outlook.bid_prices
        # Earlier nights are sold out, and later ones had only just come on sale when the feed stopped.
        bids += [[prices.bid(row, prices.left[row]) for prices in both] for row in range(5, 25)]
    before, after = np.mean(bids, axis=0)
    assert (before > 1000, after, alerts(whole)) == (True, pytest.approx(before, rel=0.08), {})
    assert "from site since 1970-04-01" in alerts(stopped)["feed_stopped"]


def test_a_channel_that_was_given_up_and_one_that_is_rarely_used_raise_no_alert():
    hotel = Hotel().sell(30).sell(0.1, channel="direct").sell(30, channel="agent")
    hotel.pages[-1] = hotel.pages[-1][hotel.pages[-1]["time"] < 50]
    assert alerts(hotel.plan()) == {}


def test_a_hotel_that_has_closed_all_its_dates_gets_no_alert():
    hotel = Hotel()
    hotel.shortest[85:] = 0
    assert alerts(hotel.sell(60).plan()) == {}


def test_there_is_no_lift_while_a_large_channel_ignores_the_rates():
    hotel = Hotel()
    hotel.prices[:] = 1.3
    hotel.run_price_tests()
    assert hotel.sell(60).plan().profits
    assert not hotel.sell(30, pays=lambda rate: 0 * rate + 1, channel="agent").plan().profits


def test_orders_that_are_reported_late_are_still_expected():
    hotel = Hotel().sell(200, reported_after=0.9)
    plan = hotel.plan()
    entries = hotel.pages[0]
    unheard = np.isin(
        entries["stock"][(entries["time"] > NOW - 0.9) & (entries["time"] < NOW)], hotel.codes[100:]
    ).sum()
    assert (-plan.outlook.by_stock["returning"].sum(), alerts(plan)) == (pytest.approx(unheard, rel=0.15), {})


@pytest.mark.parametrize("pays", [lambda rate: 0 * rate + 1, lambda rate: 0.8 * rate], ids=["stale", "discount"])
def test_a_channel_that_sells_at_other_prices_raises_an_alert_and_teaches_only_the_forecast(pays):
    hotel = Hotel()
    hotel.prices[:] = 1.3
    hotel.run_price_tests()
    plan = hotel.sell(60, pays=pays).plan()
    assert (plan.lessons.size, demand(plan)) == ((0, 0), pytest.approx(truth(60), rel=0.06))
    assert "site (about" in alerts(plan)["off_rates"]


def test_a_plan_may_have_a_discount_of_its_own():
    hotel = Hotel()
    hotel.run_price_tests()
    plan = hotel.sell(30).sell(30, pays=lambda rate: 0.9 * rate, plan="non-refundable").plan()
    assert (alerts(plan), plan.lessons.bookings) == ({}, pytest.approx(plan.traffic.bookings))


@pytest.mark.parametrize("elasticity", [0.3, 3])
def test_the_price_tests_measure_the_elasticity_although_rates_follow_demand(elasticity):
    hotel = Hotel()
    busy = hotel.random.lognormal(0, 0.4, hotel.nights)
    hotel.prices[:] = busy**0.2
    hotel.run_price_tests()
    lessons = Lessons.of(
        hotel.sell(800 * busy, response=lambda price: price**-elasticity / 2).plan(155).lessons.arrays()
    )
    assert lessons.elasticity.error < 0.3
    assert lessons.elasticity.value == pytest.approx(elasticity, abs=2.5 * lessons.elasticity.error)
    assert (best_prices(lessons.taught_to(UNTRAINED, OFFER))[0] > 100) == (elasticity < 1)


def test_an_add_on_is_learned_from_the_channels_that_sell_it():
    hotel = Hotel()
    hotel.breakfast = hotel.random.integers(1200, 2400, hotel.nights)
    plan = hotel.sell(30, takes=lambda price: expit((2600 - price) / 400)).sell(60, channel="agent").plan()
    prices = np.arange(5, 40, 0.1)
    best = prices[((prices - 5) * expit((26 - prices) / 4)).argmax()]
    assert best_prices(plan.lessons.taught_to(UNTRAINED, OFFER))[1] == pytest.approx(best, rel=0.07)


@pytest.mark.parametrize("price", [0.7, 1, 1.5])
def test_the_lift_covers_the_truth_and_shows_no_gain_for_prices_that_lose(price):
    def response(price):
        return expit(0.5 + 4 * (1 - price)) / expit(0.5)

    hotel = Hotel()
    hotel.prices[:] = price
    hotel.run_price_tests()
    profits = hotel.sell(150, response=response).plan(160).profits
    lift, add_ons = lift_of(profits, 0, 160), 5
    true_lift = response(price) * (100 * price - 20 + add_ons) / (80 + add_ons) - 1
    assert lift.low < min(true_lift, 0)
    assert true_lift < lift.high
    assert lift_of(profits, 0, 10) is None


def test_guests_who_book_earlier_in_one_season_are_not_taken_for_a_rush():
    """Every date has as many bookings. In every other run of 50 nights, most of them come early.

    Carrying their pace forward would give over three times the truth.
    """
    hotel = Hotel(nights=300)
    hotel.sell(np.where(np.arange(300) // 50 % 2, 20, 60))
    hotel.sell(np.where(np.arange(300) // 50 % 2, 40, 0))
    early = hotel.pages[-1]
    night = hotel.night[hotel.codes.argsort()[np.sort(hotel.codes).searchsorted(early["stock"])]]
    early["time"] = night + 1 - hotel.random.uniform(25, HORIZON, len(night))
    to_come = hotel.plan(240.5).outlook.by_stock["demand"][15:24]
    assert to_come.mean() < 2 * 20 * stats.beta.cdf(19.5 / HORIZON, 0.9, 1.5)
