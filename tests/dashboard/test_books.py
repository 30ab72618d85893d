"""Orders, the money in reports, and erasure."""

import csv
from datetime import timedelta

from playwright.sync_api import expect

from tests.support.browser import MARKUP, expect_failed_requests, follow, open_tab, press, tile
from tests.support.shop import ok

ROOM = {"name": "room", "list_price": 107, "min_price": 80, "max_price": 200, "cost": 30}
PARKING = {"name": "=parking", "list_price": "23.80", "min_price": 5, "max_price": 40, "tax_rate": 0.19}


def test_the_money_is_exact_by_product_by_local_day_and_in_the_look_up(page, timed_shop, look_over):
    shop = timed_shop
    shop.put(focal=ROOM, ancillaries=[PARKING], tax_rate=0.07, timezone="Asia/Tokyo", paused=True)
    evening = (shop.now() + timedelta(days=1)).replace(hour=20)  # the next morning in Tokyo
    shop.move_to(evening)
    first = shop.quote()["quote_id"]
    shop.wait(days=1)
    second = shop.quote()["quote_id"]
    orders = [
        (first, {"version": 1, "lines": {"room": {}, "=parking": {}}}),
        (second, {"version": 1, "lines": {"room": {"paid": "96.30"}}}),
        (second, {"version": 2, "lines": {"room": {"paid": "53.50"}}}),
    ]
    shop.send([{"quote_id": quote_id, "order": order} for quote_id, order in orders])
    shop.wait(hours=1)
    shop.refit()

    open_tab(page, shop, "results")
    expect(page.get_by_role("table", name="By product").locator("tbody tr")).to_have_text(
        [
            "room€150.00€10.70€42.80€10.50€90.00",
            "=parking€20.00€0.00€0.00€3.80€20.00",
            "Total€170.00€10.70€42.80€14.30€110.00",
        ]
    )
    look_over()
    day = str(evening.date() + timedelta(1))
    page.get_by_label("Period", exact=True).select_option("Choose dates")
    page.get_by_label("From", exact=True).fill(day)
    page.get_by_label("To", exact=True).fill(day)
    expect(tile(page, "Revenue")).to_contain_text("€120.00")
    with page.expect_download() as download:
        press(page, "Download as a spreadsheet")
    _, *rows = csv.reader(download.value.path().read_text("utf-8-sig").splitlines())
    assert sorted((row[0][:10], row[1], row[3]) for row in rows) == [
        (day, "'=parking", "20.00"),
        (day, "room", "100.00"),
    ]

    follow(page, "Quotes")
    page.get_by_text("€42.80 refunded").click()
    expect(page.get_by_role("table", name="Order").locator("tbody tr")).to_have_text(["room1€53.50"])
    expect(page.locator(".quote[open]")).to_contain_text("revenue €50.00, tax €3.50, discounts €10.70")
    look_over()


def test_a_seller_without_quotes_sees_channels_on_either_basis_and_finds_orders(page, timed_shop, look_over):
    shop = timed_shop
    shop.put(focal=ROOM, ancillaries=[])
    shop.move_to((shop.now() + timedelta(days=1)).replace(hour=12))
    day, night = shop.now().date(), str(shop.now().date() + timedelta(9))
    ok(shop.http.patch("/offers/flights/stock", json={"stock": {"twin/1": {"date": night, "capacity": 5}}}))

    def send(order_id, channel, lines, version=1, **more):
        order = {"order_id": order_id, "version": version, "channel": channel, "lines": lines, **more}
        assert "error" not in ok(shop.http.post("/orders", json={"orders": [order]}))["results"][0]

    send("A1", MARKUP, {"room": {"paid": 200, "stock": {"twin/1": 2}}}, commission=30)
    send("A2", "phone", {"room": {"paid": 100, "quantity": 1}})
    shop.wait(days=2)
    send("A2", "phone", {}, version=2)
    shop.refit()

    open_tab(page, shop, f"results?period=dates&from={day}&to={day}")
    expect(page.locator("#lift")).to_have_text("There are orders, but no quotes yet.")
    expect(tile(page, "Commission")).to_contain_text("€30.00")
    channels = page.get_by_role("table", name="By channel").locator("tbody tr")
    expect(channels).to_have_text(
        [f"{MARKUP}10€200.00€30.00€110.00", "phone11€0.00€0.00€0.00", "Total21€200.00€30.00€110.00"]
    )
    look_over()
    page.get_by_label("Count money").select_option("changes")
    expect(channels.nth(1)).to_have_text("phone10€100.00€0.00€70.00")

    follow(page, "phone")
    expect(page.locator(".quote summary")).to_contain_text(["A2, phone€0.00 of revenuecancelled"])
    page.get_by_label("Order id").fill("A3")
    press(page, "Find orders")
    expect(page.get_by_text("No order matches.")).to_be_visible()
    page.get_by_label("Order id").fill("A1")
    press(page, "Find orders")
    expect(page.get_by_role("table", name="Order").locator("tbody tr")).to_have_text(
        ["room22 \N{MULTIPLICATION SIGN} twin/1€200.00"]
    )
    page.set_viewport_size({"width": 390, "height": 800})
    look_over()
    follow(page, "All offers")
    expect(page.locator("tbody td")).to_contain_text(["no quotes yet", "0", "2", "€200.00", "€110.00"])
    expect_failed_requests(page)


def test_a_customer_is_erased_and_leaves_the_address(page, sqlite_shop, look_over):
    quote = sqlite_shop.quote(customer="guest-7")
    open_tab(page, sqlite_shop, "quotes?customer=guest-7")
    expect(page.locator(".quote")).to_contain_text("days_ahead 21")
    press(page, "Erase a customer…")
    expect(page.get_by_label("Customer to erase")).to_have_value("guest-7")
    look_over()
    press(page, "Erase")
    expect(page.get_by_text("The customer was erased from 1 quote or order.")).to_be_visible()
    expect(page.locator(".quote")).to_contain_text("Nothing is known of the customer.")
    assert "guest-7" not in page.url
    assert ok(sqlite_shop.http.get(f"/quotes/{quote['quote_id']}"))["covariates"] == {}


def test_any_item_of_a_page_is_explained_and_a_pinned_price_is_called_that(page, sqlite_shop):
    sqlite_shop.put(ancillaries=[])
    sqlite_shop.quote(customer="guest-7", items={"twin": {"price": 120}, "suite": {"price": 333}})
    open_tab(page, sqlite_shop, "quotes?customer=guest-7")
    expect(page.locator(".waterfall caption")).to_have_text(["Why this price for twin"])
    page.get_by_label("Explain the price of").select_option("suite")
    expect(page.locator(".waterfall")).to_contain_text("Set by your system")
    expect(page.locator(".waterfall .total")).to_contain_text("€333.00")
