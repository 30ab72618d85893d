"""What the check of a file reports, and the options that settle it."""

import json

import numpy as np
import pytest

from tests.files.files import BOUGHT, MOOD, PRICES, codes, faulty, file
from tests.support.bookings import exported
from tests.support.shop import ok, refused


@pytest.fixture
def shop(sqlite_shop):
    sqlite_shop.put(covariates={"channel": {"type": "id"}, "business": {"type": "boolean"}})
    return sqlite_shop


def places(response):
    assert response.status_code == 422, response.text
    return [(each.get("row"), each.get("header"), each["code"]) for each in response.json()["findings"]]


def prices(shop):
    return [float(row["fare_price"]) for row in exported(shop)]


def test_all_errors_are_named_by_the_files_own_rows_and_headers(shop):
    answer = shop.upload(faulty("bad-cells"), columns='{"Rate shown": "fare_price", "Booked?": "fare_bought"}')
    assert places(answer) == [(5, "Rate shown", "invalid_cell"), (13, "Booked?", "invalid_cell")]
    assert refused(answer, 422, "Row 5, column Rate shown", "Row 13, column Booked?") == "invalid_row"
    answer = shop.upload("Time,fare_price,fare_bought\nsoon,free,yes\n,,yes\n,1,no,4\n,,yes\nTotal,9,2\n")
    assert places(answer) == [
        (2, "fare_price", "invalid_cell"),
        (2, "Time", "invalid_cell"),
        (3, "fare_bought", "invalid_cell"),
        (4, None, "invalid_row"),
        (5, "fare_bought", "invalid_cell"),
        (6, None, "totals_row"),
    ]
    answer = shop.upload(file(fare_price="free"))
    assert len(places(answer)) == 100
    refused(answer, 422, "There are 590 more errors")
    assert answer.json()["error_count"] == 600


def test_rows_are_numbered_as_in_a_spreadsheet(shop):
    answer = shop.upload('note,fare_price,fare_bought\n"one\ntwo\nthree",100,no\n\n,free,no\n')
    assert places(answer) == [(4, "fare_price", "invalid_cell")]


def test_a_refund_or_a_cancellation_that_cannot_be_read_is_named(shop):
    answer = shop.upload(
        "fare_price,fare_bought,Refunded,Cancelled\n99,no,,\n99,yes,n/a,\n99,yes,-50,\n99,yes,,storno\n"
    )
    assert [place[:2] for place in places(answer)] == [(3, "Refunded"), (4, "Refunded"), (5, "Cancelled")]
    assert exported(shop) == []


def test_words_can_be_mapped(shop):
    content, columns = "fare_price,Result\n140,Booked\n160,LOST\n", '{"Result": "fare_bought"}'
    refused(shop.upload(content, columns=columns), 422, "Row 2, column Result", "`words`")
    refused(shop.upload(content, columns=columns, words="Booked=yes"), 422, "words: it must be JSON")
    ok(shop.upload(content, columns=columns, words='{"Result": {"Booked": "yes", "Lost": "no"}}'))
    assert [row["fare_bought"] for row in exported(shop)] == ["yes", "no"]


def test_skipped_rows_are_named_and_the_import_has_its_files_name(shop):
    result = ok(shop.http.post("/offers/flights/history", content=faulty("blanks"), params={"name": "Juli <b>.csv"}))
    assert "rows 11, 33." in " ".join(result["warnings"])
    assert [each["name"] for each in ok(shop.http.get("/offers/flights/imports"))["imports"]] == ["Juli <b>.csv"]


@pytest.mark.parametrize(
    ("top", "row"),
    [
        ('"Enquiry\nno","Rate\nshown","Went\nahead?"\n', 1),
        ("Past enquiries,by night,summer\n#,€ per night,?\n", 2),
        ("channel,web,business,no\n\nNo,Rate,Sold\n", 3),
        ("Report\nPrinted,2026-04-01\nNo,Rate,Sold\n", 3),
    ],
    ids=["wrapped", "title", "filters", "date"],
)
def test_the_header_is_found_and_no_row_is_lost(shop, top, row):
    content = top + "E100,198,no\nE101,110,yes\n"
    assert ok(shop.http.post("/offers/flights/columns", content=content))["header_row"] == row
    ok(shop.upload(content, columns='{"#2": "fare_price", "#3": "fare_bought"}'))
    assert prices(shop) == [198, 110]


def test_a_wrapped_header_is_mapped_by_name_and_a_header_can_be_chosen(shop):
    mapping = json.dumps({"Rate shown": "fare_price", "Went ahead?": "fare_bought"})
    assert ok(shop.upload(faulty("wrapped-header"), columns=mapping))["imported"] == 20
    content = "fare_price,fare_bought\n1,no\nfare_bought,fare_price\nyes,120\nno,130\n"
    assert ok(shop.upload(content, header_row=3))["imported"] == 2


@pytest.mark.parametrize(
    ("header", "options", "factor", "code"),
    [
        ("Fare Price (excl. VAT)", {}, 1.2, "tax_added"),
        ("Fare Price (+ tax)", {}, 1.2, "tax_added"),
        ("fare_price", {"tax": "excluded"}, 1.2, "tax_added"),
        ("Fare Price (incl. VAT)", {}, 1, None),
        ("Fare Price (excl. VAT)", {"tax": "included"}, 1, None),
        ("Fare Price (net)", {}, None, "net_prices"),
    ],
)
def test_prices_without_tax_are_converted_or_held(shop, header, options, factor, code):
    shop.put(tax_rate=0.2, covariates={})
    assert codes(shop.upload(file().replace("fare_price", header), **options)) == (
        [code] * bool(code) if factor else [code, "price_moved", "held"]
    )
    assert prices(shop) == pytest.approx(list(PRICES * factor) if factor else [])


def test_unit_prices_are_held_until_the_option_says_what_they_are(shop):
    content = file(fare_quantity=1 + MOOD)
    result = ok(shop.upload(content))
    assert (result["held"], result["findings"][0]["code"], result["findings"][0]["option"]) == (
        True,
        "unit_prices",
        "price_per",
    )
    assert not ok(shop.upload(content, price_per="total", dry_run=True))["held"]
    assert not ok(shop.upload(file(fare_quantity=1 + MOOD, fare_price=PRICES * (1 + 0.8 * MOOD)), dry_run=True))["held"]
    assert not ok(shop.upload(content, price_per="unit"))["held"]
    assert prices(shop) == list(PRICES * (1 + MOOD))


def test_the_dry_run_of_a_held_file_gives_the_prices_that_trusting_gives(shop):
    content = file(fare_bought=np.where(BOUGHT, "yes", ""))
    tried, held = (ok(shop.upload(content, dry_run=each)) for each in (True, False))
    ok(shop.http.post(f"/offers/flights/history/{held['import_id']}/trust"))
    assert tried["held"]
    assert tried["prices"] == shop.preview(covariates={}, bundled=[])["prices"] != tried["prices_before"]


def test_columns_that_only_share_a_name_with_ours_get_no_file_refused(shop):
    own = dict.fromkeys(["stock", "orders", "cost", "source", "status", "Status", "arrival"], "some")
    assert ok(shop.upload(file(**own)))["imported"] == 600


def test_a_row_that_never_ends_is_refused(shop):
    content = "fare_price,fare_bought\n100,no\n" + f'"{"a" * 999}\n",' * 5000
    assert places(shop.upload(content)) == [(3, None, "long_line")]


def test_a_file_has_the_same_words_for_yes_and_no_as_a_quote(shop):
    ok(shop.upload("business,fare_price,fare_bought\non,100,on\noff,200,off\n"))
    assert [(row["business"], row["fare_bought"]) for row in exported(shop)] == [("yes", "yes"), ("no", "no")]
