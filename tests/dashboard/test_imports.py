"""Importing history from the dashboard."""

import csv
import io

import pytest
import xlsxwriter
from playwright.sync_api import expect

from tests.support.bookings import exported
from tests.support.browser import (
    choose_file,
    expect_failed_requests,
    open_tab,
    press,
)
from tests.support.shop import ok


@pytest.fixture
def shop(sqlite_shop):
    return sqlite_shop


def test_columns_are_read_as_chosen_even_with_the_same_header_or_none(page, shop):
    open_tab(page, shop, "history")
    rows = "Days;Days;fare_price;;fare_bought\n7;9;1;140;yes\n8;9;1;160;no\n"
    choose_file(page, rows)
    page.get_by_label("Read Days as").first.select_option("days_ahead")
    page.get_by_label("Read Column 4 as").select_option("fare_price")
    expect(page.get_by_label("Read fare_price as")).to_have_value("")
    press(page, "Check the file")
    press(page, "Import 2 rows")
    expect(page.get_by_text("In use")).to_be_visible()
    exported = csv.DictReader(shop.export().lstrip("\ufeff").splitlines())
    assert [(float(row["days_ahead"]), row["fare_price"]) for row in exported] == [(7, "140.00"), (8, "160.00")]


def test_a_held_file_is_explained_trusted_exported_and_deleted(page, shop):
    bookings = "fare_price;fare_bought\n" + "".join(f"{100 + row},50;yes\n" for row in range(80))
    open_tab(page, shop, "history")
    choose_file(page, bookings, "bookings.csv")
    press(page, "Check the file")
    expect(page.get_by_text("This file would be held.")).to_be_visible()
    press(page, "Import 80 rows")
    expect(page.get_by_text("The import is held")).to_be_visible()
    expect(page.locator(".entries b")).to_have_text("bookings.csv, 80 rows")
    press(page, "Trust…")
    press(page.get_by_role("dialog"), "Trust")
    expect(page.get_by_text("In use")).to_be_visible()
    expect(page.get_by_text("The import is held")).to_be_hidden()
    assert shop.status()["learned"] == 80

    with page.expect_download() as download:
        press(page, "Download the history")
    assert download.value.path().read_bytes() == shop.http.get("/offers/flights/history").content
    press(page, "Delete…")
    press(page.get_by_role("dialog"), "Delete")
    expect(page.get_by_text("Nothing has been imported.")).to_be_visible()
    assert shop.status()["learned"] == 0


def test_a_corrected_file_keeps_its_mapping_and_loses_its_dry_run(page, shop):
    open_tab(page, shop, "history")
    choose_file(page, "Rate,Booked\n140,yes\n160,no\n")
    page.get_by_label("Read Rate as").select_option("fare_price")
    page.get_by_label("Read Booked as").select_option("fare_bought")
    press(page, "Check the file")
    expect(page.get_by_text("2 rows would be imported")).to_be_visible()
    choose_file(page, "Note,Booked,Rate\n,yes,140\n,no,160\n,no,170\n")
    expect(page.get_by_label("Read Note as")).to_have_value("")
    expect(page.get_by_text("would be imported")).to_be_hidden()
    press(page, "Check the file")
    expect(page.get_by_text("3 rows would be imported")).to_be_visible()


def test_another_sheet_can_be_chosen_after_an_empty_one(page, shop):
    with xlsxwriter.Workbook(file := io.BytesIO()) as workbook:
        workbook.add_worksheet("Empty")
        sheet = workbook.add_worksheet("Sales")
        sheet.write_row(0, 0, ["fare_price", "fare_bought"])
        sheet.write_row(1, 0, [140, "yes"])
    open_tab(page, shop, "history")
    page.get_by_label("File", exact=True).set_input_files(
        {"name": "a.xlsx", "mimeType": "application/zip", "buffer": file.getvalue()}
    )
    page.get_by_label("Sheet").select_option("Empty")
    expect(page.get_by_role("alert")).to_contain_text("There is no table here.")
    page.get_by_label("Sheet").select_option("Sales")
    expect(page.get_by_label("Read fare_price as")).to_have_value("fare_price")


def test_every_bad_cell_is_named_by_the_files_own_row_and_header(page, shop, look_over):
    open_tab(page, shop, "history")
    choose_file(page, "Rate,fare_bought\n140,yes\nfree,no\n150,no\n160,perhaps\n")
    page.get_by_label("Read Rate as").select_option("fare_price")
    press(page, "Check the file")
    errors = page.get_by_role("table", name="Errors").locator("tbody tr")
    expect(errors).to_contain_text(["3Rate'free'", "5fare_bought'perhaps'"])
    look_over()
    expect_failed_requests(page)


def test_a_finding_leads_to_the_option_that_settles_it(page, shop):
    open_tab(page, shop, "history")
    rows = "".join(f"{120 + row},4,{'yes' if row % 3 else 'no'}\n" for row in range(60))
    choose_file(page, f"fare_price,fare_quantity,fare_bought\n{rows}")
    press(page, "Check the file")
    finding = page.locator(".notice", has_text="“Prices are per”")
    press(finding, "Change this")
    expect(page.get_by_label("Prices are per")).to_be_focused()
    page.get_by_label("Prices are per").select_option("unit")
    press(page, "Check the file")
    press(page, "Import 60 rows")
    expect(page.get_by_text("In use")).to_be_visible()
    assert next(csv.DictReader(shop.export().lstrip("\ufeff").splitlines()))["fare_price"] == "480.00"


def test_a_list_of_bookings_is_matched_in_plain_words_and_not_held(page, shop, look_over):
    page.set_viewport_size({"width": 390, "height": 800})
    open_tab(page, shop, "history")
    choose_file(page, "Made,First night\n" + "".join(f"2026-03-{day},2026-04-{day}\n" for day in range(10, 30)))
    page.get_by_label("Read Made as").select_option(label="When it was searched for or booked (time)")
    page.get_by_label("Read First night as").select_option(label="Day of arrival (arrival)")
    press(page, "Check the file")
    expect(page.get_by_text("20 rows would be imported")).to_be_visible()
    look_over()
    press(page, "Import 20 rows")
    expect(page.get_by_text("In use")).to_be_visible()


def test_the_row_of_the_headers_can_be_chosen(page, shop):
    open_tab(page, shop, "history")
    choose_file(page, "fare_price,fare_bought\nRate,Booked\n140,yes\n160,no\n")
    expect(page.get_by_label("Read fare_price as")).to_be_visible()
    page.get_by_text("How to read the file").click()
    page.get_by_label("Row of the headers").fill("2")
    page.get_by_label("Read Rate as").select_option("fare_price")
    page.get_by_label("Read Booked as").select_option("fare_bought")
    press(page, "Check the file")
    expect(page.get_by_text("2 rows would be imported")).to_be_visible()


def test_words_and_columns_are_remembered_for_the_next_file_in_another_tab(page, shop, look_over):
    open_tab(page, shop, "history")
    choose_file(page, "fare_price,Result\n140,Won\n160,Lost\n")
    page.get_by_label("Read Result as").select_option("fare_bought")
    page.get_by_text("What the words mean").click()
    page.get_by_label("“Won” in Result").select_option("yes")
    page.get_by_label("“Lost” in Result").select_option("no")
    look_over()
    page.evaluate("sessionStorage.clear()")
    page.reload()
    open_tab(page, shop, "history")
    choose_file(page, "Result,fare_price\nLost,170\nWon,130\nLost,150\n")
    press(page, "Check the file")
    press(page, "Import 3 rows")
    expect(page.get_by_text("In use")).to_be_visible()
    assert [row["fare_bought"] for row in exported(shop)] == ["no", "yes", "no"]


def test_a_check_ends_when_an_import_is_deleted_and_options_end_with_their_file(page, shop):
    content = "quote_id,fare_price,fare_bought\n1,140,yes\n2,160,no\n"
    ok(shop.upload(content))
    open_tab(page, shop, "history")
    choose_file(page, content + "3,170,no\n")
    page.get_by_text("How to read the file").click()
    page.get_by_label("Prices are per").select_option("unit")
    press(page, "Check the file")
    expect(page.get_by_text("1 row would be imported")).to_be_visible()
    press(page, "Delete…")
    press(page.get_by_role("dialog"), "Delete")
    expect(page.get_by_text("would be imported")).to_be_hidden()
    press(page, "Check the file")
    expect(page.get_by_text("3 rows would be imported")).to_be_visible()
    choose_file(page, content)
    expect(page.get_by_label("Prices are per")).to_have_value("")


def test_the_calendar_is_imported_and_downloaded(page, shop, look_over):
    open_tab(page, shop, "calendar")
    press(page, "Spreadsheet…")
    choose_file(page, "kind,date,capacity,list_price\ndouble,2099-03-13,30,140\n")
    press(page.get_by_role("dialog"), "Import")
    expect(page.get_by_text("1 row changed.")).to_be_visible()
    look_over()
    with page.expect_download() as download:
        press(page, "Download the calendar")
    assert "double/2099-03-13,double,2099-03-13," in download.value.path().read_text()
