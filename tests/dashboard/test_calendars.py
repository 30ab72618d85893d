"""Stock, public prices and their explanations."""

import csv
from datetime import timedelta
from decimal import Decimal

import pytest
from playwright.sync_api import expect

from bundlewise.accounts import create_key
from tests.dashboard.hotel import ROOMS, Hotel
from tests.support.browser import expect_failed_requests, follow, of, open_tab, press, stored, tile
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


@pytest.mark.parametrize("width", [1280, 390])
def test_the_stock_calendar_shows_a_date_its_booking_curve_and_its_price_for_a_customer(page, hotel, look_over, width):
    listed = ok(hotel.shop.http.get("/offers/stays/stock"))["stock"]
    stock = max(
        (each for each in listed if each["kind"] == "double" and each["left"]),
        key=lambda each: float(each["bid_price"]),
    )
    assert float(stock["bid_price"]) > 0
    page.set_viewport_size({"width": width, "height": 800})
    page.emulate_media(color_scheme="dark" if width < 400 else "light")
    open_tab(page, hotel.shop, f"stock?month={stock['closes_at'][:7]}", "stays")
    entry = page.locator(f"li:has(time[datetime='{stock['closes_at'][:10]}']) a")
    for fact in (f"€{stock['price']}{stock['left']} left", f"Bid price€{stock['bid_price']}"):
        expect(entry).to_contain_text(fact)
    entry.click()
    page.reload()
    expect(tile(page, "Forecast")).to_contain_text(f"{stock['sell_out_probability']:.0%} chance of selling out")
    page.get_by_role("slider").press("End")
    expect(page.locator(".legend")).to_contain_text(f"booked {stock['booked']:g}")
    expect(page.locator(".waterfall .total")).to_contain_text(f"€{stock['price']}")
    look_over()
    follow(page, "Show as a table")
    expect(page.get_by_role("row", name=stock["id"])).to_contain_text(f"€{stock['bid_price']}")
    look_over()

    follow(page, "Try a customer on this date")
    expect(page.locator("#plans")).to_contain_text(f"The bid price of {stock['id']} is €{stock['bid_price']}.")
    expect(page.locator("#plans")).not_to_contain_text("bundling setting")
    *steps, price = amounts_in(page.locator(".waterfall").first)
    assert (steps[0], sum(steps)) == (120, price)
    expect(page.locator(".plan.best")).to_contain_text(f"double at €{price}")
    look_over()
    page.get_by_label("Left", exact=True).fill("0")
    press(page, "Show the plan")
    expect(page.locator("#plans")).to_have_text("Sold out: double.")


def test_the_rate_calendar_and_its_spreadsheet_have_what_the_public_sees(page, hotel, look_over):
    nights = [hotel.today + timedelta(days) for days in range(12)]  # no one has searched for the last few
    for night in nights[:8]:
        ok(hotel.shop.http.post("/quote", json=hotel.search(night)))
    hotel.shop.wait(hours=1)
    hotel.shop.refit("stays")
    open_tab(page, hotel.shop, "rates", "stays", key=hotel.viewer_key)
    page.get_by_label("To", exact=True).fill(str(nights[-1]))
    press(page, "Show the rates")
    with page.expect_download() as download:
        press(page, "Download as a spreadsheet")
    rows = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    quotes = {str(night): ok(hotel.shop.http.post("/quote", json=hotel.search(night))) for night in nights}
    public = {(night, name): quote["items"].get(name, "") for night, quote in quotes.items() for name in ROOMS}
    assert {(row["date"], row["item"]): row["price"] for row in rows} == public
    assert len(set(public.values())) > 4
    look_over()

    page.locator("#rates tbody tr").nth(5).get_by_role("button").first.click()
    expect(page.locator("dialog .waterfall")).to_contain_text("Your list price")
    *steps, price = amounts_in(page.locator("dialog .waterfall"))
    assert sum(steps) == price == Decimal(public[str(nights[5]), "double"])
    look_over()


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
    follow(page, "Stock calendar")
    expect(page.get_by_role("heading", name="No stock yet")).to_be_visible()
    follow(page, "Rate calendar")
    expect(page.locator("#rates tbody button")).to_have_text(["€120.00"] * 30)
    look_over()
    ok(shop.http.patch("/offers/stays", json={"paused": False}))
    shop.quote(offer="stays", covariates={})
    page.reload()
    expect(page.locator("#rates").get_by_text("stock not known")).to_have_count(30)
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
    expect(page.get_by_role("link", name="Rate calendar")).to_be_visible()
    expect_failed_requests(page)


def test_a_rate_is_for_one_night(page, sqlite_shop):
    sqlite_shop.put(
        public_prices=True, price_hold=86_400, covariates={"nights": {"type": "number", "min": 1, "max": 7}}
    )
    with page.expect_request("**/prices") as asked:
        open_tab(page, sqlite_shop, "rates")
    assert [each["covariates"] for each in asked.value.post_data_json["quotes"]] == [{"nights": 1}] * 30


def test_the_explanation_of_an_item_names_the_extras_in_its_price(page, sqlite_shop):
    quotes = sqlite_shop.quotes(40, items={"twin": {"list_price": 100}})
    bundled = next(each for each in quotes if each["bundled"])
    sqlite_shop.send([{"quote_id": bundled["quote_id"], "item": "twin", "outcomes": {"bundle": True}}])
    open_tab(page, sqlite_shop, f"quotes?quote_id={bundled['quote_id']}")
    expect(page.locator(".waterfall caption")).to_have_text(["Why this price for twin with bag"])
