"""The calendar as a spreadsheet."""

from datetime import date

import pytest

from tests.support.shop import ok, refused
from tests.support.workbooks import by_xlsxwriter

PATH = "/offers/flights/calendar"
TYPED = "Room type;Date;Rooms;Price (EUR);Closed;Note\nDouble;13.03.2099;30;140,50;;=fair\nTwin;14.03.2099;8;120;ja;\n"


def rows(shop, *fields):
    return [tuple(row[name] for name in fields) for row in ok(shop.http.get("/offers/flights/stock"))["stock"]]


def test_a_typed_sheet_makes_rows_and_its_export_can_be_edited_and_sent_back(shop):
    assert ok(shop.http.post(PATH, content=TYPED.encode("cp1252")))["changed"] == 2
    assert rows(shop, "id", "kind", "capacity", "list_price", "closed", "note") == [
        ("double/2099-03-13", "Double", 30, "140.50", None, "=fair"),
        ("twin/2099-03-14", "Twin", 8, "120.00", True, None),
    ]
    content = shop.http.get(PATH).text
    assert (",'=fair," in content, ok(shop.http.post(PATH, content=content))["changed"]) == (True, 0)
    edited = content.replace(",yes,", ",,").replace("Double,2099-03-13", "Double,2099-03-12")
    assert ok(shop.http.post(PATH, content=edited))["changed"] == 2
    assert rows(shop, "closes_at", "closed") == [("2099-03-13T00:00:00Z", None), ("2099-03-15T00:00:00Z", None)]


def test_a_workbook_changes_the_row_with_its_kind_and_date(sqlite_shop):
    row = {"kind": "double", "date": "2099-03-13", "capacity": 30}
    ok(sqlite_shop.http.patch("/offers/flights/stock", json={"stock": {"D13": row}}))
    ok(
        sqlite_shop.http.post(
            PATH, content=by_xlsxwriter({"May": [["kind", "date", "cost"], ["DOUBLE", date(2099, 3, 13), 21.5]]})
        )
    )
    assert rows(sqlite_shop, "id", "kind", "capacity", "cost") == [("D13", "double", 30, "21.50")]
    assert "blank in 1 rows" in ok(sqlite_shop.http.post(PATH, content="id,capacity\nD13,\n"))["warnings"][0]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TYPED.replace(";8;", ";many;"), "Row 3, column Rooms"),
        (TYPED.replace("Twin;14", "double;13"), "has an earlier row too"),
        (TYPED.replace("14.03.2099", ""), "Row 3: it has no id and no date"),
        (TYPED.replace(";120;", ";#N/A;"), "Row 3, column Price"),
        (TYPED.replace("EUR", "USD"), "the offer is in EUR"),
        (TYPED.replace(";120;", ";12000;"), "far from the offer's list price"),
        ("date,min_stay\n2099-03-13,0\n", "Row 2"),
        ("kind,capacity\ndouble,3\n", "no id and no date"),
    ],
    ids=range(8),
)
def test_a_wrong_sheet_is_named_and_changes_nothing(sqlite_shop, content, words):
    refused(sqlite_shop.http.post(PATH, content=content), 422, words)
    assert rows(sqlite_shop, "id") == []
