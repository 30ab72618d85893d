"""Lists of bookings become orders."""

import json

import pytest

from tests.files.files import as_imported, codes
from tests.support.bookings import exported
from tests.support.shop import ok, refused

PORTAL = """\
Book number,Guest,Check-in,Check-out,Booked on,Status,Rooms,Price,Commission %,Commission amount,Unit type
71,A,2026-06-03,2026-06-05,2026-05-20 11:02:13,ok,1,240 EUR,15,36 EUR,Double
72,B,2026-06-03,2026-06-06,2026-05-21 08:00:00,cancelled_by_guest,1,360 EUR,15,,Double
73,C,2026-06-04,2026-06-05,2026-05-22 09:30:00,ok,2,260 EUR,15,39 EUR,"Double, Twin"
74,D,2026-06-03,2026-06-04,2026-05-23 19:30:00,no_show,1,110 EUR,15,,Twin
"""
BOOKED = {"D3": 1, "D4": 2, "T4": 1}
INSTALMENTS = """\
Confirmation code,Booking date,Start date,End date,Total paid
,,,,
HM1,05/20/2026,06/03/2026,06/05/2026,100.00
HM2,05/21/2026,06/04/2026,06/05/2026,130.00
HM1,05/20/2026,06/03/2026,06/05/2026,140.00
"""


def add_rows(shop, kinds=("double", "twin")):
    rows = {
        f"{a[0].upper()}{day}": {"kind": a, "date": f"2026-06-0{day}", "capacity": 9}
        for a in kinds
        for day in range(3, 7)
    }
    ok(shop.http.patch("/offers/flights/stock", json={"stock": rows}))


def booked(shop, field="booked"):
    rows = ok(shop.http.get("/offers/flights/stock", params={"from": "2026-01-01"}))["stock"]
    return {row["id"]: row[field] for row in rows if float(row[field])}


def order(shop, order_id):
    return ok(shop.http.get(f"/offers/flights/orders/{order_id}"))


def send_order(shop, order_id, stock, placed_at):
    lines = {"fare": {"stock": dict.fromkeys(stock, 1), "paid": 200}}
    sent = {"offer": "flights", "order_id": order_id, "version": 0, "lines": lines, "placed_at": placed_at}
    assert "code" not in ok(shop.http.post("/orders", json={"orders": [sent]}))["results"][0]


@pytest.mark.parametrize("rows_come_first", [True, False])
def test_bookings_count_in_the_calendar_and_not_in_the_report_until_their_import_is_deleted(shop, rows_come_first):
    if rows_come_first:
        add_rows(shop)
    result = ok(shop.upload(PORTAL))
    add_rows(shop)
    assert (result["imported"], result["held"], booked(shop)) == (4, False, BOOKED)
    assert booked(shop, "revenue") == {"D3": "120.00", "D4": "250.00", "T4": "130.00"}
    both = order(shop, "73")
    assert (both["lines"]["fare"]["paid"], both["commission"], both["channel"]) == ("260.00", "39.00", "import")
    assert [order(shop, each)["lines"] for each in ("72", "74")] == [{}, {}]
    assert (shop.report()["revenue"], [row["revenue"] for row in exported(shop)]) == (
        "0.00",
        ["240.00", "0.00", "260.00", "0.00"],
    )
    shop.put("copy")
    ok(shop.upload(shop.export(), "copy"))
    assert exported(shop, "copy") == as_imported(exported(shop))
    ok(shop.http.delete(f"/offers/flights/history/{result['import_id']}"))
    assert booked(shop) == {}
    refused(shop.http.get("/offers/flights/orders/73"), 404)


@pytest.mark.parametrize("has_ids", [True, False])
def test_next_months_download_updates_them(sqlite_shop, has_ids):
    shop, options = sqlite_shop, {"columns": "{}" if has_ids else '{"Book number": ""}'}
    add_rows(shop)
    ok(shop.upload(PORTAL, **options))
    later = PORTAL.replace("13,ok", "13,Cancelled").replace("06-04,2026-06-05", f"06-04,2026-06-0{5 + has_ids}")
    result = ok(shop.upload(later, **options))
    assert (result["replaced"], result["held"]) == (1 + has_ids, False)
    assert booked(shop) == {"D4": 1, "T4": 1} | ({"D5": 1, "T5": 1} if has_ids else {})
    ok(shop.http.delete(f"/offers/flights/history/{result['import_id']}"))
    assert booked(shop) == BOOKED


@pytest.mark.parametrize("order_comes_first", [True, False])
def test_an_order_with_the_same_id_outranks_an_imported_booking(shop, order_comes_first):
    add_rows(shop)
    if order_comes_first:
        send_order(shop, "71", ["D6"], "2026-05-20T11:02:13Z")
    result = ok(shop.upload(PORTAL))
    send_order(shop, "71", ["D6"], "2026-05-20T11:02:13Z")
    assert (booked(shop), shop.report()["revenue"]) == ({"D4": 1, "T4": 1, "D6": 1}, "200.00")
    ok(shop.http.delete(f"/offers/flights/history/{result['import_id']}"))
    assert booked(shop) == {"D6": 1}


def test_bookings_that_came_under_other_ids_are_held(sqlite_shop):
    shop = sqlite_shop
    add_rows(shop)
    for day, stock in enumerate((["D3", "D4"], ["D3", "D4", "D5"], ["D4", "T4"]), 20):
        send_order(shop, f"desk{day}", stock, f"2026-05-{day}T12:00:00Z")
    before = booked(shop)
    others = "".join(f"8{a},E,2026-06-06,2026-06-07,2026-05-20 09:00,ok,1,99,,,Twin\n" for a in range(9))
    assert ([codes(shop.upload(each))[0] for each in (PORTAL, PORTAL + others)], booked(shop)) == (
        ["overlap"] * 2,
        before,
    )
    assert not ok(shop.upload(PORTAL.replace("2026-05-2", "2026-05-1")))["held"]


def test_statuses_and_room_types_can_be_mapped(sqlite_shop):
    shop, content = sqlite_shop, PORTAL.replace("Double", "DBL").replace(",ok,", ",fest,")
    add_rows(shop)
    refused(shop.upload(content), 422, "Row 2, column Status", "`words`")
    assert "unknown_kinds" in codes(shop.upload(PORTAL, columns='{"Unit type": ""}', dry_run=True))
    words = {"Status": {"fest": "booked"}}
    assert "unknown_kinds" in codes(shop.upload(content, words=json.dumps(words), dry_run=True))
    ok(shop.upload(content, words=json.dumps(words | {"Unit type": {"DBL": "double"}})))
    assert booked(shop) == BOOKED


@pytest.mark.parametrize(("choice", "nights"), [("once", {"D3": 1, "D4": 2}), ("add", {"D3": 2, "D4": 3})])
def test_rows_with_one_id_and_one_stay_are_rooms_or_instalments(sqlite_shop, choice, nights):
    add_rows(sqlite_shop, ["double"])
    refused(sqlite_shop.upload(INSTALMENTS), 422, "Row 5", "'HM1'", "`repeated_ids`")
    assert ok(sqlite_shop.upload(INSTALMENTS, repeated_ids=choice))["imported"] == 2
    assert (booked(sqlite_shop), order(sqlite_shop, "HM1")["lines"]["fare"]["paid"]) == (nights, "240.00")


def test_the_tickets_of_one_order_are_added_up_on_the_nearest_show(sqlite_shop):
    shows = {name: {"kind": "stalls", "closes_at": f"2026-06-03T{name}:00:00Z"} for name in ("15", "20")}
    ok(sqlite_shop.http.patch("/offers/flights/stock", json={"stock": shows}))
    states = ("1", "Attending"), ("1", "Attending"), ("1", "Not Attending"), ("2", "Not Attending")
    rows = "".join(f"{number},2026-05-01 10:15:00+01:00,Stalls,30,{a},2026-06-03 20:00,Web\n" for number, a in states)
    ok(sqlite_shop.upload("Order #,Order Date,Ticket Type,Total Paid,Attendee Status,Event Date,Source\n" + rows))
    assert (booked(sqlite_shop), booked(sqlite_shop, "revenue")) == ({"20": 2}, {"20": "60.00"})
    assert (order(sqlite_shop, "1")["channel"], order(sqlite_shop, "2")["lines"]) == ("Web", {})


@pytest.mark.parametrize("stay", ["2026-06-04T01:00:00Z,2026-06-05T18:00:00Z", "2026-06-03T00:00Z,2026-06-05T00:00Z"])
def test_nights_are_those_of_the_offers_zone(sqlite_shop, stay):
    sqlite_shop.put(timezone="America/Los_Angeles")
    add_rows(sqlite_shop, ["double"])
    ok(sqlite_shop.upload(f"Created,Arrival,Departure\n2026-05-01T10:00:00Z,{stay}\n"))
    assert booked(sqlite_shop) == {"D3": 1, "D4": 1}


def test_a_row_of_units_under_the_header_is_skipped(sqlite_shop):
    header, rows = PORTAL.split("\n", 1)
    assert ok(sqlite_shop.upload(f"{header}\n,,,,,,-,,,,\n{rows}"))["imported"] == 4


def test_a_list_without_whole_dates_is_told_what_to_add(sqlite_shop):
    content = "IsCanceled,LeadTime,ArrivalDateYear,ArrivalDateMonth,ReservedRoomType\n0,60,2026,July,A\n"
    refused(sqlite_shop.upload(content), 422, "has no time", "has no arrival", "one column with the whole date")


def test_a_booking_number_survives_a_spreadsheet_or_is_refused(sqlite_shop):
    ok(sqlite_shop.upload(PORTAL.replace("71,A", '"5,000,071",A').replace("73,C", "73.0,C")))
    assert [order(sqlite_shop, each)["commission"] for each in ("5000071", "73")] == ["36.00", "39.00"]
    refused(sqlite_shop.upload(PORTAL.replace("71,A", "5E+09,A")), 422, "Row 2", "a spreadsheet has rounded")
