"""Files that would wreck prices are refused, or held."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.special import expit

from bundlewise.files import staging
from bundlewise.learning import steps
from tests.files.files import BOUGHT, IN_A_MOOD, MOOD, PRICES, codes, file, first
from tests.support.bookings import exported
from tests.support.shop import CONFIDENCE, OFFER, ok, refused

NUMBERED = file(quote_id=np.arange(600), time="2026-03-01 10:00")
BLANKS = file(fare_bought=np.where(BOUGHT, "yes", ""))
FEW_SAID_NO = np.where(np.arange(600) % 40, "", "no")
MOSTLY_BLANKS = np.where(BOUGHT, "yes", FEW_SAID_NO)
BAG_MOSTLY_BLANKS = file(bag_price=30, bag_bought=np.where(BOUGHT * MOOD, "yes", FEW_SAID_NO))
FOLLOWED = {"fare_price": PRICES // 4 + 80 + 90 * MOOD, "fare_bought": IN_A_MOOD}
HELD = {
    "cents": (file(fare_price=100 * PRICES), "look like cents"),
    "cents beside a list price": (file(fare_price=100 * PRICES, fare_list_price=150), "look like cents"),
    "all in cents": (file(fare_price=100 * PRICES, fare_list_price=15_000), "look like cents"),
    "an add-on in cents": (file(bag_price=20 * PRICES, bag_bought=BOUGHT * MOOD), "prices of bag"),
    "another currency, unnamed": (file(fare_price=5 * PRICES), "unit or currency"),
    "thousands": (file(fare_price=PRICES / 100), "far outside"),
    "blank declines": (BLANKS, "`blank_outcome`"),
    "blank declines beside a few stated": (file(fare_bought=MOSTLY_BLANKS), "`blank_outcome`"),
    "the same for an add-on": (BAG_MOSTLY_BLANKS, "`blank_outcome`"),
    "bookings alone": (first(file(fare_bought=1), 3), "only purchases"),
    "an add-on's blank declines": (file(bag_price=30, bag_bought=np.where(BOUGHT * MOOD, "1", "")), "bag has only"),
    "one decline among bookings": (file(fare_bought=np.arange(600) > 0), "nearly only purchases"),
    "some in cents": (file(fare_price=PRICES * np.where(np.arange(600) % 9 < 4, 100, 1)), "look like cents"),
    "every row twice": (file(quote_id=np.arange(600) // 2, time="2026-03-01 10:00"), "share an id and a time"),
    "no known cause": (file(fare_price=PRICES + 240), "which is its max_price"),
    "prices that followed demand": (file(**FOLLOWED), "Higher prices of fare"),
    "our columns, filled in by hand": (
        file(fare_bought=1, fare_list_price=150, shift="", excluded=""),
        "only purchases",
    ),
}


@pytest.mark.parametrize("name", HELD)
def test_a_file_that_would_wreck_prices_is_held_until_it_is_trusted(sqlite_shop, name):
    shop, (content, words) = sqlite_shop, HELD[name]
    before, result = shop.preview(), ok(shop.upload(content))
    assert (result["held"], words in result["warnings"][0]) == (True, True), result
    assert (shop.preview(), shop.status()["imported"], exported(shop)) == (before, 0, [])
    (listed,) = ok(shop.http.get("/offers/flights/imports"))["imports"]
    assert (listed["held"], words in listed["held_for"]) == (True, True)
    trusted = ok(shop.upload(content, trust=True))
    assert (trusted["held"], words in trusted["warnings"][0]) == (False, True)
    assert shop.status()["learned"] == result["imported"] > 0
    assert [each["held"] for each in ok(shop.http.get("/offers/flights/imports"))["imports"]] == [False]


@pytest.mark.parametrize(
    "content",
    [
        file(),
        file(fare_price=7 * PRICES, fare_list_price=1050),
        file(fare_price=40 * PRICES, fare_quantity=40),
        file(currency="eur", card_currency="PLN"),
        file()
        .replace("fare_price", "Fare Price (in €, all taxes)")
        .replace("Fare Price (in €, all taxes)", '"Fare Price (in €, all taxes)"'),
        file(bag_price=0, bag_bought=BOUGHT),
    ],
    ids=["plain", "dear items", "parties", "its currency", "its sign", "a gift"],
)
def test_a_sound_file_is_not_held(sqlite_shop, content):
    sqlite_shop.put(covariates={"business": {"type": "boolean"}, "route": {"type": "id"}})
    assert (ok(sqlite_shop.upload(content))["held"], sqlite_shop.status()["learned"]) == (False, 600)


@pytest.mark.parametrize("cause", [{"business": MOOD}, {"route": MOOD}, {"fare_list_price": 120 + 90 * MOOD}], ids=str)
def test_prices_that_followed_something_in_the_file_are_not_suspected(sqlite_shop, cause):
    sqlite_shop.put(covariates={"business": {"type": "boolean"}, "route": {"type": "id"}})
    assert "prices_followed_demand" not in codes(sqlite_shop.upload(file(**FOLLOWED, **cause)))


def test_a_long_file_is_judged_by_a_sample(sqlite_shop, monkeypatch):
    monkeypatch.setattr(staging, "SAMPLED", 1000)
    header, rows = file(**FOLLOWED).split("\n", 1)
    assert ok(sqlite_shop.upload(f"{header}\n{rows * 12}"))["held"]


def test_a_file_that_contradicts_live_sales_is_held(sqlite_shop):
    shop, (header, rows) = sqlite_shop, file(fare_price=PRICES + 90).split("\n", 1)
    assert not ok(shop.upload(f"{header}\n{rows}", dry_run=True))["held"]
    shop.send(shop.decide(shop.quotes(400)))
    shop.refit()
    result = ok(shop.upload(f"{header}\n{rows}"))
    assert (result["held"], "far from what live sales support" in result["warnings"][0]) == (True, True), result


@pytest.mark.parametrize("are_totals", [True, False])
def test_a_column_of_nights_beside_totals_is_the_quantity(sqlite_shop, are_totals):
    nights = 1 + np.arange(600) % 3
    content = file(Nights=nights, fare_price=PRICES * nights**are_totals)
    tried, plain = (ok(sqlite_shop.upload(each, dry_run=True)) for each in (content, file()))
    assert (tried["held"], float(tried["prices"]["fare"])) == (
        False,
        pytest.approx(float(plain["prices"]["fare"]), rel=0.02),
    )


def test_blanks_can_be_read_as_declines(shop):
    assert ok(shop.upload(BLANKS))["held"]
    result = ok(shop.upload(BLANKS, blank_outcome="declined"))
    assert (result["held"], result["imported"], shop.status()["imported"]) == (False, 600, 600)
    shop.put("plain")
    ok(shop.upload(file(), "plain"))
    assert shop.chance() == shop.chance(offer="plain")


@pytest.mark.parametrize("trust", [False, True])
@pytest.mark.parametrize("content", [file(fare_bought=MOSTLY_BLANKS), BAG_MOSTLY_BLANKS], ids=["lead", "add-on"])
def test_a_file_sent_again_with_blanks_as_declines_takes_the_place_of_its_import(shop, content, trust):
    ok(shop.upload(content, trust=trust))
    tried, result = (ok(shop.upload(content, blank_outcome="declined", dry_run=each)) for each in (True, False))
    assert (result["held"], result["imported"], shop.status()["learned"]) == (False, 600, 600)
    assert tried["prices"] == shop.preview(covariates={}, bundled=[])["prices"]
    for options in ({}, {"trust": True}, {"blank_outcome": "declined"}):
        again = ok(shop.upload(content, **options))
        assert (again["import_id"], again["imported"], again["held"]) == (result["import_id"], 0, False)


def test_a_file_sent_again_whose_new_reading_would_be_held_leaves_its_import_as_it_was(sqlite_shop):
    content = file(fare_bought=np.where(LATER, BOUGHT.astype(str), ""), fare_price=np.where(LATER, 1, 100) * PRICES)
    earlier, again = (
        ok(sqlite_shop.upload(content, **each)) for each in ({"trust": True}, {"blank_outcome": "declined"})
    )
    assert (again["import_id"], again["findings"][1]["code"]) == (earlier["import_id"], "more_if_trusted")
    assert sqlite_shop.status()["learned"] == 100


def test_some_unknown_outcomes_are_no_reason_to_hold(sqlite_shop):
    assert not ok(sqlite_shop.upload(file(fare_bought=np.where(np.arange(600) % 3, BOUGHT.astype(str), ""))))["held"]


def test_an_export_filtered_down_to_purchases_is_held(sqlite_shop):
    shop = sqlite_shop
    ok(shop.upload(file()))
    header, *rows = shop.export().splitlines(keepends=True)
    purchases = [row for row in rows if ",yes," in row]
    for name, kept, held in ("whole", rows, False), ("filtered", purchases, True), ("few", purchases[:10], False):
        shop.put(name)
        assert ok(shop.upload("".join([header, *kept]), name))["held"] == held


def test_an_export_is_not_held_for_its_prices(sqlite_shop):
    shop = sqlite_shop
    shop.patch(paused=True)
    shop.report_on(
        shop.quote(products={"fare": {"list_price": 15_000, "min_price": 6000, "max_price": 30_000}}), bag=True
    )
    shop.put("copy")
    assert (ok(shop.upload(shop.export(), "copy"))["held"], shop.status("copy")["learned"]) == (False, 1)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (file().replace("fare_price", "Fare Price (PLN)"), ["'PLN'", "EUR"]),
        (file().replace("fare_price", "fare_price [in zł]"), ["'zł'"]),
        (file(**{"fare_list_price ($)": 150}), ["'$'"]),
        (file(currency=np.where(np.arange(600) == 7, "PLN", "EUR")), ["Row 9", "'PLN'"]),
        (file(Währung="US Dollar"), ["Row 2", "'US Dollar'"]),
        (file(fare_currency="gbp"), ["'gbp'"]),
        (file() + "Total,245\n", ["Row 602", "row of totals"]),
        (file() + "93120,245\n", ["Row 602", "row of totals"]),
        ("quote_id,fare_price,fare_bought\na,100,1\nb,110,0\nGrand Total,210,1\n", ["Row 4", "row of totals"]),
        (file(channel="é").encode() + b"1\xff0,1,web\n" + "100,1,é\n".encode(), ["stray byte", "`encoding`"]),
        (file().encode() + b"1\xff0,1\n", ["Row 602", "stray byte"]),
        (file() + "100\x00,1\n", ["Row 602", "stray byte"]),
        ("time,fare_price,fare_bought\n2026-03-10 14:00 EST+5,100,0\n", ["Row 2", "not a date"]),
        ("time,fare_price,fare_bought\n2026-03-10,100,0\n2062-03-10,100,1\n", ["Row 3", "in the future"]),
    ],
    ids=range(14),
)
def test_a_refusal_says_what_is_wrong_and_where(sqlite_shop, content, words):
    refused(sqlite_shop.upload(content), 422, *words)


@pytest.mark.parametrize(
    "title",
    ["booking_currency", "transaction_currency", "order_currency", "Currency (ISO)", "Currency Symbol", "txn_ccy"],
)
def test_a_currency_column_is_known_by_many_names(sqlite_shop, title):
    refused(sqlite_shop.upload(file(**{title: "zł"})), 422, title, "'zł'")
    ok(sqlite_shop.upload(file(**{title: "€"})))


@pytest.mark.parametrize(
    ("unit", "other"),
    [
        *[(unit, "PLN") for unit in ("PLN-net", "net_PLN", "unit:PLN", "ALL IN, PLN")],
        *[(unit, "ALL") for unit in ("ALL", "in ALL", "ALL, net")],
        *[(unit, None) for unit in ("EUR, ALL IN", "ALL-IN", "EUR-net", "TOP TIER", "per cup")],
    ],
)
def test_a_headers_currency_is_told_from_its_other_words(sqlite_shop, unit, other):
    answer = sqlite_shop.upload(first(file(), 20).replace("fare_price", f'"fare_price ({unit})"'))
    if other:
        refused(answer, 422, f"says '{other}'")
    else:
        assert ok(answer)["imported"] == 20


def test_offsets_mean_what_people_mean(sqlite_shop):
    times = [
        "Tue Mar 10 2026 14:00:00 GMT+0200",
        "Tue Mar 10 2026 14:00:00 GMT+0200 (Eastern European Standard Time)",
        "2026-03-10 14:00 UTC+2",
        "2026-03-10 17:30 utc +5:30",
        "10.03.2026 07:00 GMT-05:00",
        "10-MAR-2026 7:00 AM UTC−5",
        "March 10 2026 2:00 PM +0200",
    ]
    ok(sqlite_shop.upload("time,fare_price,fare_bought\n" + "".join(f"{time},140,0\n" for time in times)))
    assert [row["time"] for row in exported(sqlite_shop)] == ["2026-03-10T12:00:00Z"] * len(times)


def test_rows_that_an_earlier_file_had_are_skipped(shop):
    ok(shop.upload(first(NUMBERED, 400)))
    result = ok(shop.upload(NUMBERED))
    assert (result["imported"], result["skipped"], shop.status()["learned"]) == (200, 400, 600)
    assert ok(shop.upload(shop.export()))["imported"] == 0
    assert ok(shop.upload(file(quote_id=1.0 * np.arange(600), time="1 March 2026 10:00")))["imported"] == 0
    assert ok(shop.upload(file(quote_id=np.arange(600), time="2026-04-01 10:00")))["imported"] == 600
    assert [ok(shop.upload(first(file(), rows)))["imported"] for rows in (50, 60)] == [50, 60]


LATER = np.arange(600) >= 500


@pytest.mark.parametrize(
    ("columns", "held"),
    [
        ({"fare_price": np.where(LATER, 100, 1) * PRICES}, True),
        ({"fare_bought": np.where(LATER, 1, BOUGHT)}, True),
        ({"fare_bought": np.where(LATER, MOSTLY_BLANKS, BOUGHT.astype(str))}, True),
        ({"fare_price": np.where(LATER, 1, 100) * PRICES}, False),
        ({"fare_bought": np.where(LATER, BOUGHT.astype(str), MOSTLY_BLANKS)}, False),
    ],
    ids=["new cents", "new purchases", "new blanks", "old cents", "old blanks"],
)
def test_only_the_new_rows_are_screened(sqlite_shop, columns, held):
    content = file(quote_id=np.arange(600), **columns)
    ok(sqlite_shop.upload(first(content, 500), trust=True))
    assert ok(sqlite_shop.upload(content))["held"] == held


def test_an_overlap_is_seen_through_spellings_and_edits_of_the_covariates(sqlite_shop):
    def new_rows(city, **changes):
        columns = {"quote_id": [f"{city}{n}" for n in range(600)], "route": city, "store": MOOD, "days": PRICES}
        result = ok(sqlite_shop.upload(file(time="2026-03-01 10:00", **columns | changes)))
        return result["imported"] - result["replaced"]

    number, id_ = {"type": "number", "min": 0, "max": 300}, {"type": "id"}
    sqlite_shop.put(covariates={"route": id_, "store": number})
    assert (new_rows("Zürich"), new_rows("ZU\u0308RICH")) == (600, 0)
    for covariates in {"route": id_, "store": number, "days": number}, {"store": id_}, {}, {"route": id_}:
        sqlite_shop.put(covariates=covariates)
        assert new_rows("Zürich", note=len(covariates) * "x" + "".join(covariates)) == 0
    assert (new_rows("Zürich", route="Bern"), sqlite_shop.status()["learned"], new_rows("Bern")) == (0, 600, 600)


def test_deleting_an_import_loses_no_row_of_another(shop):
    earlier = ok(shop.upload(first(NUMBERED, 400)))
    assert [ok(shop.upload(NUMBERED))["imported"] for _ in range(2)] == [200, 0]
    ok(shop.http.delete(f"/offers/flights/history/{earlier['import_id']}"))
    assert [ok(shop.upload(NUMBERED))["imported"] for _ in range(2)] == [0, 0]
    assert shop.status()["learned"] == 600


def test_overlapping_files_that_arrive_together_count_once(shop):
    with ThreadPoolExecutor() as pool:
        results = list(pool.map(shop.upload, [first(NUMBERED, rows) for rows in (400, 500, 600, 600)]))
    assert sum(ok(each)["imported"] for each in results) == shop.refit()["learned"] == 600


def test_trusting_a_held_import_leaves_out_what_has_come_in_since(shop):
    held = ok(
        shop.upload(file(quote_id=np.arange(600), time="2026-03-01 10:00", fare_bought=np.where(BOUGHT, "1", "")))
    )
    assert ok(shop.upload(first(NUMBERED, 400)))["imported"] == 400
    result = ok(shop.http.post(f"/offers/flights/history/{held['import_id']}/trust"))
    assert (result["imported"], result["skipped"]) == (BOUGHT[400:].sum(), BOUGHT[:400].sum())
    assert shop.status()["learned"] == 400 + BOUGHT[400:].sum()
    assert ok(shop.http.post(f"/offers/flights/history/{held['import_id']}/trust"))["imported"] == 0


@pytest.mark.parametrize("learner", [{"type": "adaptive"}, CONFIDENCE], ids=["adaptive", "confidence"])
def test_a_dry_run_stores_nothing_and_foretells_the_prices(shop, learner):
    def typical():
        return shop.preview(covariates={}, bundled=[])["prices"]

    def timeless_status():
        return shop.status() | {"now": None}

    shop.put(learner=learner)
    shop.trade(200, fare=200)
    before, status, record = typical(), timeless_status(), ok(shop.http.get("/offers/flights/changes"))
    held, tried = (ok(shop.upload(content, dry_run=True)) for content in (BLANKS, file()))
    assert (held["held"], held["prices_before"], tried["prices_before"]) == (True, before, before)
    assert (timeless_status(), ok(shop.http.get("/offers/flights/changes"))) == (status, record)
    assert ok(shop.http.get("/offers/flights/imports"))["imports"] == []
    real = ok(shop.upload(file()))
    assert tried == real | {"import_id": "", "prices": typical(), "prices_before": before}
    assert typical() != before


def test_a_wrong_import_yields_to_live_outcomes_and_the_export_still_gives_the_same_model(sqlite_shop):
    shop = sqlite_shop
    shop.put(ancillaries=[], covariates={})
    header, rows = file(fare_price=160 + 2 * (PRICES - 160)).split("\n", 1)
    ok(shop.upload(f"{header}\n{rows * 20}", trust=True))
    assert shop.chance(220, covariates={}) > 0.24
    for price in (120, 200):
        shop.send(shop.decide(shop.quotes(400, covariates={}, products={"fare": {"price": price, "list_price": 150}})))
    shop.refit(full=True)
    assert shop.chance(220, covariates={}) == pytest.approx(expit(-2), abs=0.04)
    assert [row["shift"] for row in exported(shop)[11_999:12_002]] == ["", "maybe", ""]
    shop.put("copy", ancillaries=[], covariates={})
    ok(shop.upload(shop.export(), "copy"))
    assert shop.chance(220, covariates={}, offer="copy") == pytest.approx(shop.chance(220, covariates={}), abs=1e-6)


def test_a_dry_run_between_an_edit_and_its_refit_foretells_the_prices(sqlite_shop, monkeypatch):
    sqlite_shop.trade(200, fare=200)
    monkeypatch.setattr(steps, "QUICK_FIT_ROWS", 0)  # as with a long history, which is left to a worker
    sqlite_shop.put(covariates=OFFER["covariates"] | {"member": {"type": "boolean"}})
    tried = ok(sqlite_shop.upload(file(), dry_run=True))
    ok(sqlite_shop.upload(file()))
    sqlite_shop.refit()
    assert tried["prices"] == sqlite_shop.preview(covariates={}, bundled=[])["prices"]
