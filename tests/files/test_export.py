"""An export adds up to the report, and comes back whole."""

import codecs
import csv
import io
from collections import defaultdict
from decimal import Decimal

import httpx
import pytest

from bundlewise.files import exporting
from bundlewise.quotes import imports
from tests.files.files import as_imported, file
from tests.support.bookings import PAGE, exported, total
from tests.support.shop import OFFER, ok, refused

TAXED = {"ancillaries": [OFFER["ancillaries"][0] | {"tax_rate": 0.19}], "tax_rate": 0.07, "mechanism": "unbundled"}
MEASURES = ("revenue", "profit", "tax", "discounts", "refunded")


def page(number):
    def stock(name, left):
        return {f"{name}/{number % 5}": {"left": left, "closes_at": f"2099-03-0{1 + number % 5}T18:00:00Z"}}

    lefts = {"LH100": number % 4 * 3, "LH104": number % 7}
    items = {name: item | {"stock": stock(name, lefts[name])} for name, item in PAGE.items()}
    return {
        "items": items,
        "products": {"fare": {"discount": 0.25}, "bag": {"quantity": 2, "stock": stock("hold", number % 9)}},
    }


def sell(shop):
    """Some orders are discounted, changed or cancelled with a fee, and some pages are sold out."""
    for number in range(1, 61):
        quote = shop.quote(**page(number))
        if not quote["prices"]:
            continue
        placed = {"version": 1, "item": next(iter(quote["items"])), "lines": {key: {} for key in quote["prices"]}}
        cheaper = placed | {"version": 2, "lines": {"fare": {"paid": "55.55"}}}
        orders = [[], [placed], [cheaper], [placed, cheaper], [placed, {"version": 2, "lines": {}, "fee": 20}], []]
        messages = [{"order": each} for each in orders[number % 6]] or [{"outcomes": {"fare": False}}]
        for message in messages:
            shop.send([{"quote_id": quote["quote_id"]} | message])


def test_an_export_adds_up_to_the_report_and_its_import_gives_the_same_file_and_model(shop):
    shop.put(**TAXED, sells_out=True, holdout=0.3)
    ok(
        shop.upload(
            "fare_price,fare_bought,bag_price,bag_bought,refunded\n107,yes,23.80,yes,\n107,yes,,,53.50\n300,no,,,\n"
        )
    )
    sell(shop)
    shop.refit(full=True)
    rows, report = exported(shop), shop.report()
    figures = [[row[key] for key in ("source", "currency", "cost", *MEASURES)] for row in rows[:3]]
    assert figures == [
        ["import", "EUR", "4.00", "120.00", "116.00", "10.80", "0.00", "0.00"],
        ["import", "EUR", "0.00", "50.00", "50.00", "3.50", "0.00", "53.50"],
        ["import", "EUR", *["0.00"] * 6],
    ]
    quotes = rows[3:]
    for measure in MEASURES:
        assert total(quotes, measure) == Decimal(report[measure]) > 0
        for name, takings in report["products"].items():
            assert total(quotes, f"{name}_{measure}") == Decimal(takings[measure])
    assert total(quotes, "cost") == total(quotes, "revenue") - total(quotes, "profit")
    assert sum(row["cancelled"] == "yes" and bool(row["cancelled_at"]) for row in quotes) == report["cancellations"] > 0
    assert sum(not row["excluded"] for row in quotes) == report["quotes"]
    assert {row["excluded"] for row in quotes} == {"", "sold_out"}
    assert {(row["held_out_by"], row["held_out_with"]) for row in quotes} == {
        ("date", f"2099-03-0{n}") for n in range(1, 6)
    }

    shop.put("copy", **TAXED, sells_out=True)
    assert ok(shop.upload(shop.export(), "copy"))["warnings"] == []
    for row, original in zip(exported(shop, "copy"), as_imported(rows), strict=True):
        assert row == original
    chances = [
        shop.preview(offer=name, prices={"fare": 150})["purchase_probability"]["fare"] for name in ("copy", "flights")
    ]
    assert chances[0] == pytest.approx(chances[1], abs=1e-6)
    assert ok(shop.upload(shop.export("copy"), "copy"))["skipped"] == len(quotes)


def test_sales_that_are_not_learned_from_keep_their_money_through_an_import(sqlite_shop):
    shop = sqlite_shop
    shop.patch(paused=True)
    shop.report_on(shop.quote(quote_id="sum"), bag=True)
    shop.report_on(shop.quote(), fare=False)
    content = shop.export()
    assert ",,,1,1," in content
    shop.put("copy", ancillaries=[])
    ok(shop.upload(content.replace(",,,1,1,", ",,waiting,1,1,", 1), "copy"))
    assert [(row["excluded"], row["profit"]) for row in exported(shop, "copy")] == [("waiting", "176.00"), ("", "0.00")]
    assert shop.status("copy")["learned"] == 1


def test_bundled_pages_with_stock_come_back_after_their_ancillary_was_removed(sqlite_shop):
    shop = sqlite_shop
    bundles = [quote for quote in shop.quotes(60, items=page(1)["items"]) if quote["bundled"]]
    shop.send([{"quote_id": bundles[0]["quote_id"], "outcomes": {"bundle": True}, "item": "LH104"}])
    shop.send([{"quote_id": bundles[1]["quote_id"], "outcomes": {"bundle": False}}])
    shop.refit()
    for name in "flights", "copy":
        shop.put(name, ancillaries=[])
    ok(shop.upload(shop.export(), "copy", trust=True))
    before, after = (
        [(row["item"], row["stock"], row["revenue"]) for row in exported(shop, name) if row["excluded"] != "waiting"]
        for name in ("flights", "copy")
    )
    assert (after, [item for item, *_ in after if item]) == (before, ["LH104"])
    assert "learning_failed" not in [alert["code"] for alert in shop.refit("copy")["alerts"]]


def test_the_plain_lift_can_be_worked_out_from_an_export(sqlite_shop):
    shop = sqlite_shop
    shop.put(holdout=0.5)
    shop.trade(600)
    profits = defaultdict(list)
    for row in exported(shop):
        assert (row["holdout"], row["held_out_by"]) == ("0.5", "customer")
        profits[row["source"]].append(float(row["profit"]))
    learned, held_out = (sum(profits[arm]) / len(profits[arm]) for arm in ("learner", "holdout"))
    report = shop.report()
    assert len(profits["holdout"]) == report["holdout_quotes"]
    assert learned / held_out - 1 == pytest.approx(report["lift"]["estimate"], abs=0.02)


def test_orders_and_rates_of_tax_are_read_from_a_file_of_ones_own(sqlite_shop):
    orders = '"[{""version"": 1, ""lines"": {""fare"": {""paid"": 90}}}]"'
    ok(
        sqlite_shop.upload(
            f"fare_price,fare_bought,fare_tax_rate,fare_discount,orders\n120,yes,20%,0.1,{orders}\n150,no,,,\n"
        )
    )
    row = exported(sqlite_shop)[0]
    assert [row[key] for key in ("revenue", "discounts", "refunded", "fare_discount")] == [
        "75.00",
        "30.00",
        "0.00",
        "0.1",
    ]


def test_an_export_in_euros_is_refused_by_an_offer_in_dollars(sqlite_shop):
    ok(sqlite_shop.upload(file()))
    sqlite_shop.put("dollars", currency="USD")
    assert refused(sqlite_shop.upload(sqlite_shop.export(), "dollars"), 422, "'EUR'", "USD") == "wrong_currency"


def test_the_transfer_breaks_if_an_import_is_deleted_during_its_export(shop, monkeypatch):
    import_id = ok(shop.upload(file()))["import_id"]

    def deleted_midway(*arguments, rows_at=imports.rows_at):
        monkeypatch.undo()  # the refit after the deletion reads imports too
        ok(shop.http.delete(f"/offers/flights/history/{import_id}"))
        return rows_at(*arguments)

    monkeypatch.setattr(exporting.imports, "rows_at", deleted_midway)
    with pytest.raises(httpx.TransportError):
        shop.export()


def test_text_stays_text_under_any_separator_and_comes_back(sqlite_shop):
    shop, covariates = sqlite_shop, {"town": {"type": "id"}}
    for name in ("flights", "copy"):
        shop.put(name, covariates=covariates, mechanism="unbundled")
    for text in ("x;=1+1;Zürich", "x;'=1", "=1; @A1"):
        quote = shop.quote(covariates={"town": text}, items={text: {"list_price": 150}})
        shop.send([{"quote_id": quote["quote_id"], "item": text, "outcomes": {"fare": True}}])
    shop.report_on(shop.quote(covariates={}), fare=False)
    content = shop.http.get("/offers/flights/history").content
    assert content.startswith(codecs.BOM_UTF8 + b"quote_id,")
    for separator in ",;\t":
        rows = csv.reader(io.StringIO(content.decode()), delimiter=separator)
        assert not [cell for row in rows for cell in row if cell.lstrip().startswith(("=", "@"))]
    ok(shop.upload(content, "copy"))
    assert exported(shop, "copy") == as_imported(exported(shop))
    assert exported(shop, "copy")[0]["town"] == "x;'=1+1;Zürich"


@pytest.mark.parametrize("declines_are_silent", [False, True])
def test_outcomes_that_were_still_waiting_are_imported_unless_declines_are_silent(sqlite_shop, declines_are_silent):
    shop = sqlite_shop
    shop.put("copy")
    reports = shop.decide(shop.quotes(300))[20:]
    shop.send([each for each in reports if not declines_are_silent or any(each["outcomes"].values())])
    assert {row["excluded"] for row in exported(shop)} == {"waiting"}
    ok(shop.upload(shop.export(), "copy"))
    assert shop.status("copy")["learned"] == (0 if declines_are_silent else 280)


def test_the_dry_run_of_an_export_with_stock_foretells_the_prices(sqlite_shop):
    shop = sqlite_shop
    for day in range(1, 9):
        stock = {str(day): {"left": 500, "closes_at": f"2099-03-0{day}T18:00:00Z"}}
        shop.send(shop.decide(shop.quotes(40, products={"fare": {"stock": stock, "price": 100 + 12 * day}})))
    shop.put("copy")
    tried = ok(shop.upload(content := shop.export(), "copy", dry_run=True))
    ok(shop.upload(content, "copy"))
    assert tried["prices"] == shop.preview(offer="copy", covariates={}, bundled=[])["prices"] != tried["prices_before"]
