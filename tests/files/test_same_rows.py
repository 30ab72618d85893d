"""Rows that are sent again, as they were or corrected."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bundlewise.files.repeats import share_in_common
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
    listed = ok(shop.http.get("/offers/flights/imports"))["imports"]
    assert [(each["rows"], each["outranked"]) for each in listed] == [(600, 600), (600, 0)]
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
    assert counts(shop.upload(file(quote_id=IDS, time="2026-03-01"))) == (600, 0, 0, False)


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


TIMES = np.datetime64("2026-03-01T00:00:00") + 97 * IDS  # the first is at midnight


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"time": TIMES}, {"time": TIMES}),
        ({"time": TIMES.astype("M8[D]")}, {"time": TIMES.astype("M8[D]")}),
        ({"time": TIMES, "quote_id": IDS}, {"time": TIMES.astype("M8[m]"), "quote_id": IDS}),
    ],
    ids=["times", "dates", "seconds dropped"],
)
def test_a_file_that_is_sent_again_with_three_more_rows_adds_three(sqlite_shop, before, after):
    ok(sqlite_shop.upload(first(file(**before), 100)))
    assert counts(sqlite_shop.upload(first(file(**after), 103))) == (3, 0, 100, False)
    assert (sqlite_shop.status()["imported"], sqlite_shop.status()["learned"]) == (103, 103)


def test_other_customers_at_the_same_dates_and_prices_are_not_dropped_in_silence(sqlite_shop):
    columns = {"time": TIMES.astype("M8[D]")}
    ok(sqlite_shop.upload(first(file(**columns), 300)))
    other = first(file(**columns, fare_price=PRICES[::-1], fare_bought=BOUGHT[::-1]), 300)
    assert codes(sqlite_shop.upload(other))[0] == "overlap"


def test_a_mended_file_without_ids_is_whole_once_the_first_is_deleted(sqlite_shop):
    shop = sqlite_shop
    wrong, mended = (ok(shop.upload(file(fare_price=PRICES + more * (IDS < 7)))) for more in (1, 0))
    ok(shop.http.delete(f"/offers/flights/history/{wrong['import_id']}"))
    ok(shop.http.post(f"/offers/flights/history/{mended['import_id']}/trust"))
    assert (mended["held"], shop.status()["learned"]) == (True, 600)


FILES = st.lists(
    st.tuples(st.sets(st.integers(0, 5), min_size=1), st.booleans(), st.booleans()), min_size=2, max_size=4
)


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(files=FILES, data=st.data())
def test_the_newest_import_that_counts_wins_whatever_the_order_of_trusting_and_deleting(sqlite_shop, files, data):
    """Each file has some rows, may be held for being in cents, and may be deleted. Its prices tell it apart."""
    shop, pending, expected = sqlite_shop, [], {}
    shop.http.delete("/offers/any")
    shop.put("any", ancillaries=[], covariates={})
    for number, (rows, is_held, is_deleted) in enumerate(files):
        price = (140 + number) * (100 if is_held else 1)
        content = "quote_id,fare_price,fare_bought\n" + "".join(f"{row},{price},{row % 2}\n" for row in rows)
        result = ok(shop.upload(content, "any", trust=not is_held))
        path, is_trusted = f"/offers/any/history/{result['import_id']}", is_held and data.draw(st.booleans())
        assert result["held"] == is_held
        pending += [("POST", f"{path}/trust")] * is_trusted + [("DELETE", path)] * is_deleted
        if not is_deleted and (is_trusted or not is_held):
            expected |= {str(row): f"{price}.00" for row in rows}
        pending = data.draw(st.permutations(pending))
        for _ in range(len(pending) if number == len(files) - 1 else data.draw(st.integers(0, len(pending)))):
            assert shop.http.request(*pending.pop()).status_code in (200, 204, 404)
    assert sorted((row["quote_id"], row["fare_price"]) for row in exported(shop, "any")) == sorted(expected.items())
    assert (shop.status("any")["imported"], shop.status("any")["learned"]) == (len(expected), len(expected))


def test_a_long_file_is_stored_whole_beside_a_held_import(sqlite_shop):
    header, rows = file().split("\n", 1)
    assert ok(sqlite_shop.upload(file(fare_price=100 * PRICES)))["held"]
    assert ok(sqlite_shop.upload(f"{header}\n{rows * 8}"))["imported"] == 4800
    assert (sqlite_shop.status()["learned"], len(exported(sqlite_shop))) == (4800, 4800)
