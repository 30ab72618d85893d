"""Rows that are sent again, as they were or corrected."""

import numpy as np
import pytest

from bundlewise.files.overlap import share_in_common
from tests.files.files import BOUGHT, PRICES, codes, faulty, file, first
from tests.support.bookings import exported
from tests.support.shop import ok
from tests.support.workbooks import by_openpyxl, by_xlsxwriter

IDS = np.arange(600)


def counts(response):
    return tuple(ok(response)[key] for key in ("imported", "replaced", "skipped", "held"))


def test_without_ids_only_the_missing_rows_are_added(sqlite_shop):
    assert counts(sqlite_shop.upload(faulty("blanks"))) == (58, 0, 2, False)
    assert counts(sqlite_shop.upload(faulty("blanks-filled-in"))) == (2, 0, 58, False)
    assert counts(sqlite_shop.upload(faulty("blanks-filled-in").replace(b"198,no", b"198,yes"))) == (1, 1, 59, False)
    assert sqlite_shop.status()["learned"] == 60


def test_a_corrected_row_replaces_the_old_one(shop):
    corrected = file(quote_id=IDS, fare_price=PRICES + 30 * (IDS % 20 == 0), fare_bought=BOUGHT | (IDS < 3))
    changed = int(((IDS % 20 == 0) | ((IDS < 3) & (BOUGHT == 0))).sum())
    ok(shop.upload(file(quote_id=IDS)))
    tried = ok(shop.upload(corrected, dry_run=True))
    assert counts(shop.upload(corrected)) == (changed, changed, 600 - changed, False)
    assert [each["rows"] for each in ok(shop.http.get("/offers/flights/imports"))["imports"]] == [
        600 - changed,
        changed,
    ]
    assert tried["prices"] == shop.preview(covariates={}, bundled=[])["prices"]
    shop.put("fresh")
    ok(shop.upload(corrected, "fresh"))
    assert sorted(exported(shop), key=lambda row: int(next(iter(row.values())))) == exported(shop, "fresh")
    assert (shop.status()["learned"], shop.chance()) == (600, pytest.approx(shop.chance(offer="fresh")))


def test_filling_in_five_blanks_is_no_file_of_purchases(sqlite_shop):
    blanks = np.isin(IDS, np.flatnonzero(BOUGHT)[:5])
    ok(sqlite_shop.upload(file(quote_id=IDS, fare_bought=np.where(blanks, "", BOUGHT.astype(str)))))
    assert counts(sqlite_shop.upload(file(quote_id=IDS))) == (5, 0, 595, False)


def test_ids_that_are_numbered_afresh_replace_nothing_until_trusted(sqlite_shop):
    shop = sqlite_shop
    ok(shop.upload(file(quote_id=IDS)))
    before, held = exported(shop), ok(shop.upload(file(quote_id=IDS[::-1])))
    assert (held["held"], held["findings"][0]["code"], exported(shop)) == (True, "ids_reused", before)
    assert ok(shop.http.post(f"/offers/flights/history/{held['import_id']}/trust"))["replaced"] > 590
    assert shop.status()["learned"] == 600
    assert "ids_repeated" in codes(shop.upload(file(quote_id=IDS, time="2026-03-01")))


def test_a_file_without_ids_or_times_is_held_if_it_repeats_an_import(sqlite_shop):
    shop, sheets = sqlite_shop, {"Data": [line.split(",") for line in first(file(), 300).split()]}
    ok(shop.upload(by_openpyxl(sheets)))
    for again in by_xlsxwriter(sheets), file():
        assert codes(shop.upload(again))[:2] == ["overlap", "held"]
    assert counts(shop.upload(first(file(fare_price=PRICES[::-1], fare_bought=BOUGHT[::-1]), 300))) == (
        300,
        0,
        0,
        False,
    )


@pytest.mark.parametrize("kinds", [2, 20, 300, 100_000])
def test_chance_is_not_taken_for_an_overlap(kinds):
    ours, theirs = np.random.default_rng(0).integers(2**62, size=kinds)[
        np.random.default_rng(1).integers(kinds, size=(2, 2000))
    ]
    assert max(share_in_common(ours[:size], theirs) for size in (100, 1000, 2000)) < 0.4
    assert share_in_common(ours[500:1000], ours) > 0.8


@pytest.mark.parametrize("change", [{"fare_price": PRICES + 10}, {"arrival": "2026-04-01"}], ids=["prices", "stays"])
def test_a_file_with_times_but_no_ids_is_held_if_it_repeats_an_import_in_another_form(sqlite_shop, change):
    times = np.datetime64("2026-03-01T00:01") + IDS
    ok(sqlite_shop.upload(first(file(time=times), 400)))
    assert codes(sqlite_shop.upload(file(time=times, **change)))[:2] == ["overlap", "held"]
    assert counts(sqlite_shop.upload(file(time=times + 600, **change))) == (600, 0, 0, False)
