"""Quotes `after` a booking, and parties of which only some buy an extra."""

from decimal import Decimal

import numpy as np
import pytest
from scipy.special import expit

from tests.support.bookings import PAGE, exported, party, total
from tests.support.packages import BAG, FARE, FARES, SEAT, amounts, buy, declining, ordering
from tests.support.shop import ok, refused

ONE_EXTRA = {"focal": FARE, "ancillaries": [BAG], "covariates": {}, "mechanism": "unbundled"}
PINNED = {"fare": {"price": 90}}
GRID = np.arange(8, 90, 0.05)


def after(shop, quote, **fields):
    return shop.quote(after=quote["quote_id"], **fields)


def bookings(shop, count, **products):
    """A third of the visitors leave. Returns the quotes of the rest."""
    quotes = shop.quotes(count * 3 // 2, covariates={}, products=PINNED | products)
    shop.send([declining(quote) for quote in quotes[::3]])
    return [quote for number, quote in enumerate(quotes) if number % 3]


def test_it_prices_what_the_order_lacks(shop):
    shop.put(**FARES, paused=True)
    booking = shop.quote(products=party(3, ["fare", "bag", "seat", "change"]))
    buy(shop, booking, "fare", "change", plus={"quantity": 1})
    check_in = after(shop, booking)
    assert (amounts(check_in), check_in["add_ons"], check_in["packages"]) == (
        {"bag": 60, "seat": 24},
        ["bag", "seat"],
        {},
    )
    buy(shop, check_in, "seat", bag={"quantity": 1})
    assert amounts(after(shop, booking)) == amounts(after(shop, check_in)) == {"bag": 30}
    buy(shop, shop.quote(), "fare")
    shop.refit()
    report = shop.report()
    assert (report["quotes"], report["conversion"], report["revenue"]) == (2, 1, "527.00")
    assert (report["products"]["bag"]["units"], report["products"]["bag"]["take_up"]) == (2, 0.5)


def test_it_needs_a_booking_that_stands(shop):
    def ask(**fields):
        return shop.http.post("/quote", json={"offer": "flights", "after": booking["quote_id"]} | fields)

    shop.put(**FARES)
    booking = shop.quote()
    assert refused(ask(after="unheard-of"), 404, "unheard-of") == "quote_not_found"
    assert refused(ask(), 409, "has no order") == "no_order"
    buy(shop, booking, "fare")
    refused(ask(items=PAGE), 422, "only add-ons")
    assert ask().is_success
    buy(shop, booking, version=2)
    assert refused(ask(), 409, "cancelled") == "no_order"


def test_no_price_is_below_the_last_one_shown(sqlite_shop):
    shop = sqlite_shop
    shop.put(**FARES, paused=True)
    booking = shop.quote(products={"bag": {"price": 120}})
    buy(shop, booking, "fare")
    assert amounts(after(shop, booking, products={"seat": {"price": 20}})) == {"bag": 120, "seat": 20, "change": 25}
    shop.patch(paused=False)
    pinned = after(shop, booking, products={"seat": {"price": 15}})
    assert (pinned["prices"]["seat"], len(pinned["warnings"])) == ("20.00", 1)
    assert after(shop, booking, products={"bag": {"discount": 0.5}})["prices"]["bag"] == "60.00"


@pytest.mark.parametrize("ramp", [None, 0.02])
def test_asking_again_raises_no_price(sqlite_shop, ramp):
    """Nearly every buyer wants a bag, so only the cautious start or the ramp holds its price down."""
    shop = sqlite_shop
    shop.put(**ONE_EXTRA, ramp=ramp)
    shop.send([ordering(quote, "fare", *["bag"][: n > 0]) for n, quote in enumerate(bookings(shop, 30))])
    shop.refit()
    quotes = bookings(shop, 100)
    shop.send([ordering(quote, "fare") for quote in quotes])
    requests = {"quotes": [{"after": quote["quote_id"]} for quote in quotes]}
    first, *again = (
        [amounts(each)["bag"] for each in ok(shop.http.post("/quote/batch", json=requests))["results"]]
        for _ in range(3)
    )
    assert again == [first, first]
    assert 30 < max(first) <= (Decimal("30.60") if ramp else 33)


def test_a_file_may_say_that_one_of_a_party_bought(sqlite_shop):
    sqlite_shop.put(**ONE_EXTRA)
    ok(
        sqlite_shop.upload(
            "fare_price,fare_bought,bag_price,bag_bought,bag_quantity,bag_units,refunded\n90,yes,60,yes,2,1,12\n",
            trust=True,
        )
    )
    (row,) = exported(sqlite_shop)
    assert (row["bag_units"], row["bag_revenue"], row["revenue"], row["profit"]) == ("1", "27.00", "108.00", "86.00")


@pytest.mark.parametrize("others", [[], [SEAT]], ids=["alone", "beside one that was declined"])
def test_a_later_sale_of_a_removed_extra_keeps_its_money_in_a_twin(sqlite_shop, others):
    shop = sqlite_shop
    shop.put(**ONE_EXTRA | {"ancillaries": [BAG, *others]}, paused=True)
    buy(shop, booking := shop.quote(covariates={}), "fare")
    buy(shop, after(shop, booking, covariates={}), "bag")
    shop.refit()
    for name in ("flights", "twin"):
        shop.put(name, **ONE_EXTRA | {"ancillaries": others})
    ok(shop.upload(shop.export(), "twin", trust=True))
    assert total(exported(shop, "twin"), "revenue") == total(exported(shop), "revenue") == 120


def test_it_keeps_the_side_of_the_holdout_and_counts_in_the_lift(sqlite_shop):
    """Both sides book alike at pinned prices, and only those with learned prices come back for a bag."""
    shop = sqlite_shop
    shop.put(**ONE_EXTRA, holdout=0.5)
    quotes = bookings(shop, 400, bag={"price": 30})
    shop.send([ordering(quote, "fare", *["bag"][n % 2 :]) for n, quote in enumerate(quotes)])
    shop.refit()
    before = shop.report()
    later = [after(shop, quote, covariates={}, products={"bag": {"price": 30}}) for quote in quotes[1::2]]
    assert [each["source"] for each in later] == [each["source"] for each in quotes[1::2]]
    shop.send([ordering(each, "bag") for each in later if each["source"] == "learner"])
    shop.refit()
    report = shop.report()
    assert before["extras_lift"]["low"] < 0 < report["extras_lift"]["low"] < 1 < report["extras_lift"]["high"]
    assert report["lift"]["estimate"] - before["lift"]["estimate"] == pytest.approx(11.5 / 86.5, abs=0.03)
    assert report["quotes"] == before["quotes"]


def test_a_bag_in_a_second_version_teaches_nothing_about_the_bookings_price(sqlite_shop):
    shop = sqlite_shop
    shop.put(**ONE_EXTRA)
    quotes = bookings(shop, 200)
    shop.send([ordering(quote, "fare", *["bag"][: n % 3 == 0]) for n, quote in enumerate(quotes)])
    shop.refit(full=True)
    before = shop.preview(covariates={})["prices"]
    shop.send([ordering(quote, "fare", version=2, bag={"paid": 45}) for quote in quotes[1::3]])
    shop.refit(full=True)
    assert shop.preview(covariates={})["prices"] == before
    assert sum(row["bag_bought"] == "yes" for row in exported(shop)) == 67


def test_where_need_grows_it_earns_more_than_a_fixed_price_at_check_in(sqlite_shop):
    """Travellers who declined find a bag worth about 55 at the airport, where the usual fixed price is 30."""

    def profit(price):
        return (price - 7) * expit((55 - price) / 9)

    shop, earned = sqlite_shop, []
    shop.put(**ONE_EXTRA)
    for _ in range(6):
        quotes = bookings(shop, 200)
        takes = [shop.random.logistic(18, 8) > amounts(quote)["bag"] for quote in quotes]
        shop.send([ordering(quote, "fare", *["bag"][:yes]) for quote, yes in zip(quotes, takes, strict=True)])
        lacking = [quote for quote, yes in zip(quotes, takes, strict=True) if not yes]
        requests = [{"quote_id": f"{each['quote_id']}.later", "after": each["quote_id"]} for each in lacking]
        later = ok(shop.http.post("/quote/batch", json={"quotes": requests}))["results"]
        assert all(amounts(b)["bag"] >= amounts(a)["bag"] for a, b in zip(lacking, later, strict=True))
        earned += [profit(float(each["prices"]["bag"])) for each in later]
        wants = [bool(shop.random.logistic(55, 9) > amounts(each)["bag"]) for each in later]
        shop.send([{"quote_id": a["quote_id"], "outcomes": {"bag": b}} for a, b in zip(later, wants, strict=True)])
        shop.refit()
    assert np.mean(earned) > 1.15 * profit(30)
    assert np.mean(earned[-100:]) > 0.95 * profit(GRID).max()
    assert amounts(shop.preview(covariates={}, products=PINNED))["bag"] < 30


def test_where_each_of_four_decides_alone_the_price_for_each_is_near_the_best(sqlite_shop):
    shop, four = sqlite_shop, {"fare": {"price": 90, "quantity": 4}, "bag": {"quantity": 4}}
    shop.put(**ONE_EXTRA)
    for _ in range(8):
        quotes = bookings(shop, 200, **four)
        counts = [int((shop.random.logistic(24, 9, 4) > float(each["prices"]["bag"]) / 4).sum()) for each in quotes]
        lines = [{"bag": {"quantity": count}} if count else {} for count in counts]
        shop.send([ordering(quote, "fare", **own) for quote, own in zip(quotes, lines, strict=True)])
        shop.refit()
    best = GRID[np.argmax((GRID - 7) * expit((24 - GRID) / 9))]
    assert float(shop.preview(covariates={}, products=four)["prices"]["bag"]) / 4 == pytest.approx(best, rel=0.1)
    assert Decimal(shop.report()["prices"]["bag"]) < 40  # for one, and not for the party
