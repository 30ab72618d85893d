"""What a revenue manager does, without leaving the page."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import COLUMNS, MARKUP, follow, hotel_workbook, of, open_tab, press, stored
from tests.support.shop import ok


@pytest.fixture
def shop(sqlite_shop):
    return sqlite_shop


@pytest.mark.parametrize("width", [1280, 390])
def test_from_an_empty_tenant_to_a_live_offer(page, sqlite_service, look_over, width):
    shop, loads, dialog = sqlite_service.new_shop(), [], page.get_by_role("dialog")
    page.on("load", loads.append)
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(f"{shop.url}/dashboard#key={shop.key}")

    def see(text):
        expect(page.get_by_text(text).first).to_be_visible()
        expect(page.locator("main img, dialog img")).to_have_count(0)
        look_over()

    see("No offers yet")
    page.get_by_role("link", name="Hotel").click()
    of(page, "main product", "List price").fill("130")
    of(page, "extra 2", "Name").fill(MARKUP)
    press(page, "Preview")
    see("Starting price")
    press(dialog, "Create offer")
    see("Before you go live")
    assert stored(shop, "stays")["paused"]

    follow(page, "Import past offers")
    page.get_by_label("File", exact=True).set_input_files(hotel_workbook())
    expect(page.get_by_label("Sheet")).to_have_value("Searches")
    for theirs, ours in COLUMNS.items():
        page.get_by_label(f"Read {theirs} as").select_option(ours)
    press(page, "Check the file")
    see("600 rows would be imported")
    assert shop.status("stays")["imported"] == 0
    foretold = page.locator("tr:has(th:text-is('room')) td").last.text_content()
    press(page, "Import 600 rows")
    see("600 rows imported")
    learned = ok(shop.upload("room_price,room_bought\n120,no\n", "stays", dry_run=True))["prices_before"]
    assert foretold == f"€{learned['room']}"

    follow(page, "Try a customer")
    page.get_by_label("weekend").select_option("yes")
    press(page, "Show the plan")
    see("Expected profit")

    press(page, "Go live…")
    see("has not reported any outcome")
    press(dialog, "Go live")
    expect(page.locator("#state")).to_have_text("Live, within 5% of list prices")
    live = stored(shop, "stays")
    assert [live[name] for name in ("paused", "ramp", "holdout", "pause_on_loss")] == [False, 0.05, 0.1, True]

    shop.quotes(3, offer="stays", covariates={})
    guest = shop.quote(offer="stays", customer="guest-7", covariates={"weekend": True})
    lead, price = next(iter(guest["prices"].items()))
    shop.report_on(guest, **{lead: True})
    follow(page, "Quotes")
    expect(page.locator(".quote")).to_have_count(4)
    page.get_by_label("Customer", exact=True).fill("guest-7")
    press(page, "Find quotes")
    expect(page.locator(".quote")).to_have_count(1)
    for fact in (f"{lead} at €{price}", "€130.00", "€80.00 to €200.00", "bought", MARKUP):
        expect(page.locator(".quote")).to_contain_text(fact)
    look_over()

    follow(page, "Settings")
    of(page, "main product", "Highest price").fill("140")
    press(page, "Preview changes")
    expect(dialog.get_by_role("listitem")).to_have_text(["Highest price of room: 200 → 140"])
    press(dialog, "Save")
    see("Saved.")
    assert stored(shop, "stays")["focal"]["max_price"] == "140.00"

    follow(page, "Changes")
    see("Highest price of room: 200 → 140")
    page.get_by_role("button", name="Put back this version").first.click()
    press(dialog, "Put back")
    see("The earlier version is back.")
    assert stored(shop, "stays") == live
    follow(page, "All offers")
    see("too early to tell")
    assert len(loads) == 1


@pytest.mark.parametrize(("template", "name"), [("Airline", "flights"), ("Shop", "products")])
def test_a_template_is_a_valid_offer_that_starts_paused(page, sqlite_service, template, name):
    shop = sqlite_service.new_shop()
    page.goto(f"{shop.url}/dashboard#key={shop.key}")
    page.get_by_role("link", name=template).click()
    press(page, "Preview")
    press(page, "Create offer")
    expect(page.locator("#state")).to_contain_text("Paused")
    assert stored(shop, name)["warnings"] == []


def test_a_quote_is_headed_by_the_price_that_was_paid(page, shop):
    shop.patch(mechanism="unbundled")
    shop.quote(products={"fare": {"price": 500}})
    quote = shop.quote(items={"twin": {"list_price": 100}, "suite": {"list_price": 300}})
    shop.send([{"quote_id": quote["quote_id"], "item": "suite", "outcomes": {"fare": True}}])
    open_tab(page, shop, "quotes")
    expect(page.locator(".quote summary")).to_contain_text(
        [f"suite at €{quote['items']['suite']}learned pricesbought", "fare at €500.00at a fixed price"]
    )
