"""Pages, tiers, quantities, tax and refunds in history files, and past a purge."""

from decimal import Decimal

import pytest

from bundlewise.learning.purging import purge
from bundlewise.times import DAY
from tests.files.files import as_imported
from tests.support.bookings import PAGE, TIERS, exported, party, trade
from tests.support.shop import OFFER, ok, refused

ITEMS = '"{""a"": {""list_price"": 100, ""price"": 190}, ""b"": {""list_price"": 200, ""price"": 380}}"'


def beliefs(shop, name):
    preview = shop.preview(offer=name, items=PAGE, products=party(2))
    return preview["items"], preview["prices"], [round(each, 6) for each in preview["purchase_probability"].values()]


def test_export_then_import_gives_the_same_model_and_the_same_file(shop):
    shop.put(**TIERS, tax_rate=0.19, holdout=0.2)
    for _ in range(2):
        trade(shop, 300)
        shop.refit()
    shop.report_on(shop.quote(products={"fare": {"price": 99}}), fare=True, flex=True, bag=False)
    shop.refit(full=True)
    shop.put("copy", **TIERS, tax_rate=0.19)
    result = ok(shop.upload(shop.export(), "copy"))
    assert (result["imported"], result["warnings"]) == (601, [])
    assert beliefs(shop, "copy") == beliefs(shop, "flights")
    assert exported(shop, "copy") == as_imported(exported(shop))


def test_a_cancellation_is_exported_as_a_refund_of_everything(sqlite_shop):
    sqlite_shop.patch(paused=True)
    sqlite_shop.report_on(sqlite_shop.quote(), bag=True)
    sqlite_shop.send([{"quote_id": "q1", "refunded": True}])
    sqlite_shop.refit()
    assert [(row["refunded"], row["revenue"]) for row in exported(sqlite_shop)] == [("180.00", "0.00")]


def test_totals_and_pages_teach_what_their_typical_item_for_one_would(sqlite_shop):
    shop, files = sqlite_shop, {
        "plain": "fare_price,fare_list_price,fare_bought\n" + "100.59,105.88,yes\n100.59,105.88,no\n" * 200,
        "flights": "fare_price,fare_quantity,items,fare_bought\n" + f"190,2,{ITEMS},yes\n190,2,{ITEMS},no\n" * 200,
    }  # fmt: skip
    for name, content in files.items():
        shop.put(name)
        ok(shop.upload(content, name))
    assert shop.chance(140) == pytest.approx(shop.chance(140, offer="plain"), abs=0.001)


def test_a_page_that_is_given_as_several_rows_is_held(sqlite_shop):
    result = ok(sqlite_shop.upload("quote_id,item,fare_price,fare_bought\n1,a,150,yes\n1,b,160,no\n"))
    assert (result["held"], "give each page one row" in result["warnings"][0]) == (True, True)


@pytest.mark.parametrize(
    ("column", "cell", "words"),
    [
        ("fare_quantity", "2.5", "whole number"),
        ("fare_quantity", "1001", "up to 1000"),
        ("items", "{list_price}", "not JSON"),
        ("items", '"{""a"": {""list_price"": 0, ""price"": 1}}"', "above 0"),
        ("item,items", f"c,{ITEMS}", "not among"),
        ("items", '"{""a"": {""list_price"": 1}}"', "price"),
    ],
)
def test_a_wrong_cell_is_named(sqlite_shop, column, cell, words):
    refused(
        sqlite_shop.upload(f"fare_price,fare_bought,{column}\n150,yes,{cell}\n"),
        422,
        f"Row 2, column {column.partition(',')[0]}",
        words,
    )


def test_a_column_of_the_files_own_that_is_named_items_is_no_page(sqlite_shop):
    cells = ["3", '"{""sku"": 2}"', '"{""a"": {""price"": 999}}"']
    ok(sqlite_shop.upload("fare_price,fare_bought,items\n" + "".join(f"120,no,{cell}\n" for cell in cells)))
    assert [row["fare_price"] for row in exported(sqlite_shop)] == ["120.00"] * 3


def test_a_covariate_keeps_a_name_that_a_column_would_take(sqlite_shop):
    shop = sqlite_shop
    shop.put(covariates=OFFER["covariates"] | {"item": {"type": "id"}}, paused=True)
    shop.quote(items=PAGE, covariates={"item": "=shoes"})
    shop.send([{"quote_id": "q1", "item": "LH100", "outcomes": {"bag": True}}])
    assert [(row["item"], row["bundlewise_item"]) for row in exported(shop)] == [("'=shoes", "LH100")]


def test_a_purge_keeps_the_reports_and_the_model_and_later_refunds_still_count(service, shop, skip_ahead):
    shop.put(**TIERS, tax_rate=0.19)
    trade(shop, 600)
    skip_ahead(10 * 86_400)
    shop.patch(paused=True)
    shop.report_on(kept := shop.quote(), flex=True, bag=False)
    shop.send([{"quote_id": kept["quote_id"], "refunded": 10}])
    shop.refit(full=True)
    listed = {"fare": 150, "plus": 25, "flex": 60, "bag": 30}
    chances, report = shop.preview(prices=listed)["purchase_probability"], shop.report()
    purge(service.database, service.offer_key(shop), service.database.now() - DAY)
    assert (shop.refit(full=True)["learned"], shop.report()) == (601, report)
    assert shop.preview(prices=listed)["purchase_probability"] == pytest.approx(chances, abs=0.02)
    refused(shop.http.get("/quotes/q1"), 404)
    shop.send([{"quote_id": kept["quote_id"], "refunded": 25}])
    shop.refit()
    assert Decimal(shop.report()["refunded"]) == Decimal(report["refunded"]) + 15
