import csv
import gzip
import json
from contextlib import contextmanager

import pytest

from bundlewise.db.migrate import formats
from tests.compatibility.stored import FOLDER, OFFERS, answers, lodge_list
from tests.support.processes import Process
from tests.support.shop import Shop, ok


def assert_export_holds(found, expected, place):
    """The columns that it had come first, and keep their cells. Amounts that it left blank may be filled in."""
    (header, *rows), (old_header, *old_rows) = csv.reader(found), csv.reader(expected)
    assert header[: len(old_header)] == old_header, place
    for row, old_row in zip(rows, old_rows, strict=True):
        for column, cell, old_cell in zip(old_header, row, old_row, strict=False):
            assert cell == old_cell or (not old_cell and column in ("tax_rate", "refunded", "revenue")), (place, column)


def assert_holds(found, expected, place=()):
    """Later versions may add fields."""
    if place[-1:] == ("history",):
        assert_export_holds(found, expected, place)
    elif isinstance(expected, dict | list):
        assert isinstance(expected, dict) or len(found) == len(expected), place
        for key, each in expected.items() if isinstance(expected, dict) else enumerate(expected):
            if key == "lift" and each and "quotes_needed" not in each:  # its interval held for one look only
                if found[key] or expected["holdout_quotes"] >= 50:  # fewer may now be too few for any
                    assert found[key]["estimate"] == pytest.approx(each["estimate"])
                    assert found[key]["low"] < each["low"] < each["high"] < found[key]["high"]
                continue
            assert_holds(found[key], each, (*place, key))
    else:
        assert found == (pytest.approx(expected) if isinstance(expected, float) else expected), place


def without_misleading_figures(answers):
    """Previews left out the cautious start and the choice among items, and explained from the middle of each range."""
    for name in OFFERS:
        answers[name]["preview"].pop("explanation", None)
    if page := answers.get("bookings", {}).get("preview"):
        del page["at_list_prices"]["expected_profit"]
    return answers


def without_price_tests_or_party_totals(answers):
    """How widely prices are tested is no stored fact. Mean prices were totals for a party, and are now for one."""
    for each in (each for each in answers.values() if isinstance(each, dict)):
        each.get("preview", {}).pop("real_quotes", None)
    if page := answers.get("bookings", {}).get("preview"):  # that offer is still in its cautious start
        answers["bookings"]["preview"] = {"at_list_prices": page["at_list_prices"]}
    for name in answers.keys() & {"bookings", "rooms", "hotel"}:
        for report in (each for path, each in answers[name].items() if path.startswith("/report")):
            for figures in (report, *report["periods"]):
                del figures["prices"]
    return answers


def with_what_is_really_left(answers):
    """A repeated search did not count as a statement of what is left. Room 55 + N is the last to name date N."""
    for each in answers.get("rooms", {}).get("stock", ()):
        if each["left"] != (left := (55 + int(each["id"][-1])) % 7):
            each["left"] = left
            del each["bid_price"]
    return answers


@contextmanager
def stored_shop(folder, name):
    """Today's service on a stored database, and what the version that stored it answered."""
    (folder / "old.db").write_bytes(gzip.decompress((FOLDER / f"{name}.db.gz").read_bytes()))
    expected = json.loads(gzip.decompress((FOLDER / f"{name}.json.gz").read_bytes()))
    with Process(f"sqlite:///{folder}/old.db", "serve", "--no-worker") as server:
        yield Shop(server.url, expected["key"]), expected


def test_a_model_of_format_0001_keeps_its_prices_and_then_what_it_learned_from_purged_quotes(tmp_path):
    """Of its 1,800 quotes, 1,500 were purged. Customers c0 to c39 were then quoted."""
    with stored_shop(tmp_path, "0001-purged") as (shop, expected):
        assert_holds(shop.preview(), expected["preview"])
        assert [shop.quote(quote_id=f"after{n}", customer=f"c{n}")["prices"] for n in range(40)] == expected["fares"]
        shop.send([{"quote_id": f"{when}{n}", "void": True} for when in ("before", "after") for n in range(40)])
        status = shop.refit(full=True)
        assert (status["learned"], status["alerts"]) == (1800, [])
        assert status["model_version"] > expected["status"]["model_version"]
        assert [shop.chance(price) for price in (150, 200, 250)] == pytest.approx(expected["chances"], abs=0.02)
        assert shop.report()["profit"] == expected["report"]["profit"]


@pytest.mark.parametrize("revision", formats())
def test_a_stored_database_opens_whole_and_goes_on_learning(tmp_path, revision):
    with stored_shop(tmp_path, revision) as (shop, expected):
        then = without_misleading_figures(expected["answers"]) if revision < "0009" else expected["answers"]
        then = without_price_tests_or_party_totals(then) if revision < "0011" else then
        assert_holds(answers(shop), with_what_is_really_left(then) if revision < "0010" else then)
        assert_holds(shop.quote(quote_id="known", customer="visitor"), expected["known"])
        for name in OFFERS:
            oldest = ok(shop.http.get(f"/offers/{name}/changes"))["changes"][-1]
            assert oldest["definition"]["focal"]["list_price"] == "150.00"
            shop.send(shop.decide([shop.quote(offer=name, quote_id=f"new-{name}")]))
            assert shop.refit(name, full=True)["learned"] == expected["answers"][name]["/status"]["learned"] + 1


def test_stored_bookings_are_known_again_in_a_later_list(tmp_path):
    with stored_shop(tmp_path, "0013") as (shop, _):
        result = ok(shop.upload(lodge_list((1, 2, 4)), "lodge"))
        (night,) = ok(shop.http.get("/offers/lodge/stock"))["stock"]
        assert (result["skipped"], result["replaced"], night["booked"]) == (2, 1, 7)


def test_what_stored_orders_taught_survives_a_full_fit(tmp_path):
    with stored_shop(tmp_path, "0012") as (shop, expected):
        assert shop.refit("inn", full=True)["learned"] == expected["answers"]["inn"]["/status"]["learned"] == 36
