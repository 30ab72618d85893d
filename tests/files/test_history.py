import csv
import io

import pytest

from bundlewise.api import uploads
from bundlewise.db import tables
from tests.files.files import as_imported
from tests.support.bookings import exported
from tests.support.shop import CONFIDENCE, OFFER, SEAT, ok, refused

HISTORY = "fare_price,fare_bought\n" + "100,yes\n100,yes\n100,yes\n100,no\n200,yes\n200,no\n200,no\n200,no\n" * 500


def test_an_import_warms_the_start_counts_once_and_can_be_taken_back(shop):
    cold = shop.chance()
    result = ok(shop.upload(HISTORY))
    assert (result["imported"], result["skipped"]) == (4000, 0)
    assert [shop.chance(price, covariates={}) for price in (100, 200)] == pytest.approx([0.75, 0.25], abs=0.005)
    again = ok(shop.upload(HISTORY))
    assert (again["import_id"], again["imported"]) == (result["import_id"], 0)
    status = shop.status()
    assert (status["learned"], status["imported"], status["quotes"], status["shifts"], shop.report()["quotes"]) == (
        4000,
        4000,
        0,
        [],
        0,
    )
    assert [each["rows"] for each in ok(shop.http.get("/offers/flights/imports"))["imports"]] == [4000]

    ok(shop.http.delete(f"/offers/flights/history/{result['import_id']}"))
    assert (shop.status()["learned"], shop.chance()) == (0, cold)
    refused(shop.http.delete(f"/offers/flights/history/{result['import_id']}"), 404)


def test_sales_far_above_a_low_list_price_are_believed_within_the_bounds(shop):
    shop.put(focal=OFFER["focal"] | {"list_price": 60}, ancillaries=[], covariates={})
    sold = {60: 50, 120: 46, 200: 43, 320: 36}
    rows = "".join(f"{price},{int(row < count)}\n" for price, count in sold.items() for row in range(75))
    ok(shop.upload("fare_price,fare_bought\n" + rows, trust=True))
    assert shop.chance(320, covariates={}) == pytest.approx(0.48, abs=0.04)


def test_an_import_is_all_or_nothing(service, shop):
    def chunks():
        with service.database.read() as connection:
            return len(connection.execute(tables.import_chunks.select()).all())

    before = chunks()
    refused(shop.upload(HISTORY + "free,yes\n"), 422, "Row 4002, column fare_price")
    refused(shop.upload("fare_price,fare_bought\n"), 422, "no rows")
    assert (shop.refit()["learned"], chunks()) == (0, before)


def test_options_and_limits(sqlite_shop, monkeypatch):
    refused(sqlite_shop.upload(HISTORY, encoding="rot13"), 422, "encoding")
    refused(sqlite_shop.upload(HISTORY, decimal="dot"), 422, "decimal", "comma")
    refused(sqlite_shop.upload(HISTORY, decimals="point"), 422, "Did you mean 'decimal'")
    refused(sqlite_shop.http.post("/offers/flights/history", files={"file": HISTORY}), 422, "--data-binary")
    monkeypatch.setattr(uploads, "LONGEST_HISTORY", 2**20)
    refused(sqlite_shop.upload(iter([HISTORY.encode()] * 40)), 413, "1 MiB")


@pytest.mark.parametrize(
    "settings",
    [{"ancillaries": [*OFFER["ancillaries"], SEAT]}, {"learner": CONFIDENCE}],
    ids=["adaptive", "confidence"],
)
def test_export_then_import_gives_the_same_model_and_the_same_file(shop, settings):
    shop.put(**settings)
    ok(shop.upload(HISTORY[:399]))
    shop.trade(300, rounds=2)
    shop.send(shop.decide(shop.quotes(100, products={"fare": {"list_price": 99}, "bag": {"available": False}})))
    content = shop.export()
    shop.put("copy", **settings)
    assert ok(shop.upload(content, "copy"))["skipped"] == 0
    assert exported(shop, "copy") == as_imported(exported(shop))
    shop.refit(full=True)
    assert shop.preview(offer="copy")["purchase_probability"] == pytest.approx(shop.preview()["purchase_probability"])
    assert "count twice" in ok(shop.upload(content))["warnings"][-1]


def test_an_export_says_why_rows_are_left_out_and_cannot_run_as_a_formula(shop):
    covariates = {"=cmd": {"type": "category", "values": ["@web"]}, "time": {"type": "number", "min": -9, "max": 9}}
    shop.put(covariates=covariates, paused=True)
    values = {"=cmd": "@web", "time": -3.5}
    shop.report_on(shop.quote(quote_id="-1", covariates=values), bag=True)
    shop.report_on(shop.quote(covariates={"=cmd": "=1+1"}), void=True)
    shop.quote(covariates={})
    rows = list(csv.DictReader(io.StringIO(shop.export())))
    assert [row["excluded"] for row in rows] == ["", "void", "waiting"]
    assert [row["'=cmd"] for row in rows] == ["'@web", "'=1+1", ""]
    assert (next(iter(rows[0].values())), rows[0]["time"], rows[0]["fare_bought"]) == ("'-1", "-3.5", "yes")
    shop.put("copy", covariates=covariates)
    assert ok(shop.upload(shop.export(), "copy"))["skipped"] == 2
    assert exported(shop, "copy") == as_imported(rows[:1])
