"""The calendar, public prices and their explanations."""

import csv
import re
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pytest
from playwright.sync_api import expect

from bundlewise.accounts import create_key
from tests.dashboard.hotel import STAYS, Hotel
from tests.support.browser import (
    MARKUP,
    error_beside,
    expect_failed_requests,
    follow,
    of,
    open_tab,
    press,
    refresh,
    stored,
    tile,
)
from tests.support.shop import ok
from tests.support.threaded import service_in_a_thread


@pytest.fixture(scope="module")
def hotel():
    with service_in_a_thread("sqlite", test_clock=True) as service:
        hotel = Hotel(service.new_shop())
        hotel.viewer_key = create_key(service.database, hotel.shop.name, "viewer")
        hotel.play(days=6, searches_a_day=80, horizon=8)
        yield hotel


def amounts_in(waterfall):
    texts = waterfall.locator(".amount").all_text_contents()
    return [Decimal(text.replace("€", "").replace("−", "-")) for text in texts]


def calendar_of(shop, offer="stays"):
    rows = ok(shop.http.get(f"/offers/{offer}/stock", params={"limit": 10_000}))["stock"]
    return {row["id"]: row for row in rows}


def settings_of(shop):
    fields = ("capacity", "left", "list_price", "fixed_price", "min_price", "max_price", "closed", "min_stay", "note")
    return {each: {field: row[field] for field in fields} for each, row in calendar_of(shop).items()}


def set_rows(shop, rows, offer="stays"):
    ok(shop.http.patch(f"/offers/{offer}/stock", json={"stock": rows}))


def cell(page, day):
    return page.locator(f"[data-day='{day}']")


def expect_selected(page, *days):
    expect(page.locator(".month [aria-pressed=true]")).to_have_text([re.compile(rf" {day.day}$") for day in days])


def a_monday_ahead():
    """The first of a month that has not begun."""
    first = (datetime.now(UTC).date() + timedelta(62)).replace(day=1)
    return first + timedelta(-first.weekday() % 7)


@pytest.mark.parametrize("width", [1280, 390])
def test_a_date_has_one_price_in_its_cell_its_explanation_and_a_quote(page, hotel, look_over, width):
    rows = calendar_of(hotel.shop).values()
    on_sale = (each for each in rows if each["kind"] == "double" and each["left"] and each["booked"])
    stock = max(on_sale, key=lambda each: float(each["bid_price"]))
    quote = ok(hotel.shop.http.post("/quote", json=hotel.search(date.fromisoformat(stock["date"]))))
    price, month = quote["items"]["double"], stock["date"][:7]
    assert float(stock["bid_price"]) > 0
    page.set_viewport_size({"width": width, "height": 800})
    page.emulate_media(color_scheme="dark" if width < 400 else "light")
    open_tab(page, hotel.shop, f"calendar?month={month}", "stays", key=hotel.viewer_key)
    entry = cell(page, stock["date"]).get_by_role("link", name="double")
    expect(entry).to_contain_text(
        f"€{price}{stock['booked']:g} booked{stock['left']} leftForecast {int(stock['forecast'] + 0.5)}"
    )
    marked = [each for each in rows if each["attention"] and each["date"].startswith(month)]
    expect(page.locator(".stock:is(.busy, .slow, .over)")).to_have_count(len(marked))
    expect(page.locator("main button:not(.month *)")).to_have_text(["Spreadsheet…", "Download rates"])
    look_over()

    entry.click()
    page.reload()
    expect(tile(page, "Forecast")).to_contain_text(f"{stock['sell_out_probability']:.0%} chance of selling out")
    page.get_by_role("slider").press("End")
    expect(page.locator(".legend")).to_contain_text(f"booked {stock['booked']:g}")
    expect(page.locator(".waterfall .total")).to_contain_text(f"€{price}")
    expect(page.locator("dialog button")).to_have_text(["Close"])
    look_over()
    follow(page, "Show its orders")
    expect(page.locator(".quote")).to_have_count(int(stock["booked"]))
    page.go_back()

    follow(page, "Try a customer on this date")
    expect(page.locator(".plan.best")).to_contain_text(f"room at €{price}")
    *steps, total = amounts_in(page.locator(".waterfall").first)
    assert (steps[0], sum(steps), total) == (Decimal(stock["list_price"]), Decimal(price), Decimal(price))
    page.get_by_label("Left", exact=True).fill("0")
    press(page, "Show the plan")
    expect(page.locator("#plans")).to_have_text("Sold out: room.")


def test_selected_dates_are_changed_and_undoing_brings_back_what_was_there(page, sqlite_shop, look_over):
    shop, monday = sqlite_shop, a_monday_ahead()
    shop.put("stays", **STAYS)
    days = [monday + timedelta(ahead) for ahead in range(14)]
    row = {"capacity": 5, "list_price": 120}
    set_rows(shop, {f"{a}/{day}": row | {"kind": a, "date": str(day)} for a in ("double", "twin") for day in days})
    set_rows(shop, {f"double/{days[4]}": {"min_price": 90, "max_price": 300, "note": "Fair"}})
    before, weekends = settings_of(shop), [days[4], days[5], days[11]]
    open_tab(page, shop, "calendar", "stays")
    page.get_by_label("Kind").select_option("double")
    cell(page, days[11]).get_by_role("link").drag_to(cell(page, days[1]))
    expect_selected(page, *days[1:12])
    page.get_by_label("Days").select_option("Fridays and Saturdays")
    press(page, "Change these dates…")
    for label, text in {"Floor": "150,5", "Minimum stay": "400", "Capacity": "7", "Note": MARKUP}.items():
        page.get_by_label(label, exact=True).fill(text)
    page.get_by_label("Clear the ceiling").check()
    with page.expect_response("**/stock?from=*"):
        refresh(page)
    press(page, "Save")
    expect(error_beside(page.get_by_label("Minimum stay"))).to_have_text("It must be at most 366.")
    look_over()
    page.get_by_label("Minimum stay").fill("2")
    press(page, "Save")
    expect(cell(page, days[4])).to_contain_text(f"Floor €150.50Minimum stay 2{MARKUP}")
    expect_selected(page, *weekends)
    change = {"min_price": "150.50", "max_price": None, "min_stay": 2, "capacity": 7, "left": 7, "note": MARKUP}
    first = before | {f"double/{day}": before[f"double/{day}"] | change for day in weekends}
    assert settings_of(shop) == first

    press(page, "Select none")
    cell(page, days[0]).get_by_role("button").focus()
    for key in ("ArrowRight", "Enter", "Shift+ArrowDown", "Shift+ArrowLeft"):
        page.keyboard.press(key)
    expect_selected(page, *days[1:8])
    press(page, "Change these dates…")
    page.get_by_label("Fixed price").fill("20")
    page.get_by_label("Sales").select_option("Close")
    press(page, "Save")
    expect(page.locator(".stock.gone")).to_contain_text(["€20.00"] * 7)
    expect(page.get_by_role("group", name="Warnings")).to_contain_text("at 20.00 it is sold below its cost")
    look_over()

    set_rows(shop, {f"double/{days[1]}": {"fixed_price": 99}})  # a colleague's
    theirs = {f"double/{days[1]}": settings_of(shop)[f"double/{days[1]}"]}
    follow(page, "Changes")
    expect(page.get_by_text("Calendar changed")).to_have_count(5)
    follow(page, "Calendar")
    press(page, "Undo")
    expect(page.locator("#latest-change")).to_contain_text("Undone for 6 of 7.")
    assert settings_of(shop) == first | theirs
    press(page, "Undo")
    expect(page.locator("#latest-change")).to_have_text("The change was undone.")
    assert settings_of(shop) == before | theirs
    expect_failed_requests(page)


def test_a_year_is_filled_around_what_exists_and_its_rates_are_downloaded(page, sqlite_shop, look_over):
    shop, friday = sqlite_shop, a_monday_ahead() + timedelta(4)
    shop.put("stays", **STAYS | {"public_prices": False, "price_hold": None})
    set_rows(shop, {"D-1": {"kind": "Double", "date": str(friday), "capacity": 3, "list_price": 140}})
    before = settings_of(shop)
    page.set_viewport_size({"width": 390, "height": 800})
    open_tab(page, shop, "calendar", "stays")
    press(page, "Fill dates…")
    expect(page.get_by_role("dialog")).to_contain_text("no rates until prices are public")
    press(page, "Add a room type")
    for group, texts in {
        "room type 1": ("double", "20", "110", "135"),
        "room type 2": ("=süite", "4", "22000", ""),
    }.items():
        for label, text in zip(("Name", "Rooms", "Weekday price", "Weekend price"), texts, strict=True):
            of(page, group, label).fill(text)
    press(page, "Fill")
    expect(error_beside(of(page, "room type 2", "Weekday price"))).to_contain_text("22000.00 is far from")
    look_over()
    of(page, "room type 2", "Weekday price").fill("220")
    press(page, "Fill")
    expect(page.locator("#latest-change")).to_contain_text("on 365 dates. It left alone the 1 that")
    filled = settings_of(shop)
    assert (len(filled), filled["D-1"]) == (730, before["D-1"])
    assert [filled[f"double/{friday + timedelta(a)}"]["list_price"] for a in (-1, 1, 2)] == [
        "110.00",
        "135.00",
        "110.00",
    ]
    assert filled[f"=süite/{friday}"].items() >= {"capacity": 4, "list_price": "220.00"}.items()

    press(page, "Turn on public rates…")
    press(page, "Turn on")
    with page.expect_download() as download:
        press(page, "Download rates")
    text, public = download.value.path().read_text("utf-8"), ok(shop.http.get("/offers/stays/rates"))
    assert text.startswith("\ufeffdate,")
    assert [(row["id"], row["price"], row["breakfast"]) for row in csv.DictReader(text.splitlines())] == [
        (rate["id"].replace("=", "'="), rate["price"], public["add_ons"]["breakfast"]) for rate in public["rates"]
    ]
    assert len(public["rates"]) == 730
    look_over()
    press(page, "Undo")
    expect(page.locator("#latest-change")).to_have_text("The change was undone.")
    assert settings_of(shop) == before
    expect_failed_requests(page)


def test_each_flight_that_only_requests_have_named_is_explained_and_changed_alone(page, sqlite_shop):
    shop, day = sqlite_shop, a_monday_ahead()
    shop.put(sells_out=True)
    for flight, fare in {"BW1": 140, "BW2": 190}.items():
        stock = {flight: {"left": 9, "closes_at": f"{day}T09:00:00Z"}}
        shop.quote(products={"fare": {"list_price": fare, "stock": stock}})
    shop.refit()
    open_tab(page, shop, "calendar")
    expect(cell(page, day).get_by_role("link")).to_contain_text(["BW1", "BW2"])
    expect(page.get_by_role("button", name="Download rates")).to_have_count(0)
    page.get_by_role("link", name="BW2").click()
    expect(page.locator(".waterfall .total")).to_contain_text(f"€{calendar_of(shop, 'flights')['BW2']['price']}")
    press(page, "Change…")
    page.get_by_label("Fixed price").fill("333")
    press(page, "Save")
    page.get_by_role("link", name="BW2 €333.00").click()
    expect(page.locator(".waterfall")).to_contain_text("Your price, floor or ceiling for the date")
    expect(page.locator(".waterfall .total")).to_contain_text("€333.00")
    assert [row["fixed_price"] for row in calendar_of(shop, "flights").values()] == [None, "333.00"]
    expect_failed_requests(page)


def test_a_stored_quote_is_explained_as_it_was_priced(page, hotel):
    quote = ok(hotel.shop.http.post("/quote", json=hotel.search(hotel.today + timedelta(6))))
    open_tab(page, hotel.shop, f"quotes?quote_id={quote['quote_id']}", "stays")
    expect(page.locator(".waterfall")).to_have_count(2)
    assert [amounts_in(each)[-1] for each in page.locator(".waterfall").all()] == list(
        map(Decimal, quote["prices"].values())
    )


@pytest.mark.parametrize("page", [{"timezone_id": "Asia/Tokyo"}], indirect=True)
def test_a_new_hotel_has_public_prices_and_is_warned_against_going_live_without_stock(page, sqlite_service, look_over):
    shop = sqlite_service.new_shop()
    page.goto(f"{shop.url}/dashboard#key={shop.key}")
    page.get_by_role("link", name="Hotel").click()
    expect(page.get_by_label("Must everyone see the same price?")).to_have_value("yes")
    of(page, "extra 2", "Own tax (%)").fill("19")
    expect(page.get_by_label("Can it sell out?")).to_have_value("yes")
    press(page, "Preview")
    expect(page.get_by_role("dialog")).to_contain_text("Prices allow for room selling out.")
    press(page, "Create offer")
    press(page, "Go live…")
    expect(page.locator("dialog .bad")).to_contain_text("the storefront sends no stock")
    press(page, "Cancel")
    offer = stored(shop, "stays")
    assert [offer[name] for name in ("public_prices", "price_hold", "timezone", "warnings")] == [
        True,
        86_400,
        "Asia/Tokyo",
        [],
    ]
    assert [each["tax_rate"] for each in offer["ancillaries"]] == [None, 0.19]
    follow(page, "Calendar")
    expect(page.get_by_role("heading", name="No dates yet")).to_be_visible()
    look_over()
    ok(shop.http.patch("/offers/stays", json={"paused": False}))
    shop.quote(offer="stays", covariates={})
    follow(page, "Quotes")
    expect(page.locator(".quote summary")).to_contain_text("no stock was sent, so at list prices")


def test_making_prices_public_holds_them_for_a_day(page, sqlite_shop):
    open_tab(page, sqlite_shop, "settings")
    page.get_by_label("Must everyone see the same price?").select_option("yes")
    page.get_by_label("Time zone").fill("Berlin")
    press(page, "Preview changes")
    expect(page.get_by_label("Time zone")).to_have_attribute("aria-invalid", "true")
    page.get_by_label("Time zone").fill("Europe/Berlin")
    press(page, "Preview changes")
    lines = [
        "Same price for everyone: no → yes",
        "Prices are held for: no time → 1 day",
        "Time zone: UTC → Europe/Berlin",
    ]
    expect(page.get_by_role("dialog").get_by_role("listitem")).to_have_text(lines)
    press(page, "Save")
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert stored(sqlite_shop).items() >= {"public_prices": True, "price_hold": 86_400}.items()
    expect_failed_requests(page)


def test_the_explanation_of_an_item_names_the_extras_in_its_price(page, sqlite_shop):
    quotes = sqlite_shop.quotes(40, items={"twin": {"list_price": 100}})
    bundled = next(each for each in quotes if each["bundled"])
    sqlite_shop.send([{"quote_id": bundled["quote_id"], "item": "twin", "outcomes": {"bundle": True}}])
    open_tab(page, sqlite_shop, f"quotes?quote_id={bundled['quote_id']}")
    expect(page.locator(".waterfall caption")).to_have_text(["Why this price for twin with bag"])
