"""What a revenue manager does, without leaving the page."""

import csv

import pytest
from playwright.sync_api import expect

from tests.support.browser import COLUMNS, expect_failed_requests, follow, hotel_workbook, press
from tests.support.shop import CONFIDENCE, OFFER, SEAT, ok

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def shop(sqlite_shop):
    return sqlite_shop


def stored(shop, name="flights"):
    return ok(shop.http.get(f"/offers/{name}"))


def open_tab(page, shop, tab):
    page.goto(f"{shop.url}/dashboard#key={shop.key}")
    follow(page, tab)


def of(page, group, label):
    return page.get_by_role("group", name=group, exact=True).get_by_label(label, exact=True)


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
    see("In use")
    assert foretold == f"€{shop.preview(offer='stays', covariates={}, bundled=[])['prices']['room']}"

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
    guest = shop.quote(offer="stays", customer="guest-7", covariates={"channel": "app"})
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


def test_errors_stand_beside_their_fields_and_a_taken_name_overwrites_nothing(page, shop):
    before = stored(shop)
    open_tab(page, shop, "All offers")
    follow(page, "New offer")
    page.get_by_role("link", name="Airline").click()
    name = page.get_by_label("Offer name")
    for control, wrong, right, message in [
        (of(page, "extra 3", "Lowest price"), "99", "12", "This must not be above the highest price"),
        (of(page, "main product", "List price"), "141,20", "141.20", "141,20"),
        (of(page, "detail 1", "Usually up to"), "soon", "90", "valid number"),
        (of(page, "detail 3", "Name"), "route", "channel", "Another detail has this name"),
        (of(page, "main product", "Cost"), "2.000", "20", "without a separator"),
        (of(page, "extra 2", "Name"), "Plus", "flex", "Another product has this name"),
        (of(page, "detail 3", "Values, one on each line"), "web, app", "web\napp", "a line of its own"),
        (name, " ", "flights", "must start with a letter"),
        (name, "flights", "flights 2", "There is one of this name already"),
    ]:
        control.fill(wrong)
        press(page, "Preview")
        expect(control).to_have_attribute("aria-invalid", "true")
        expect(control.locator("xpath=following-sibling::small[1]")).to_contain_text(message)
        expect(control).to_be_focused()
        control.fill(right)
    assert stored(shop) == before
    expect_failed_requests(page)


def test_two_people_who_edit_at_once_keep_both_edits(page, shop):
    open_tab(page, shop, "Settings")
    of(page, "extra 1", "Cost").fill("6")
    page.get_by_label("Holdout").fill("7.7")
    of(page, "extra 1", "Highest price").fill("90")
    press(page, "Preview changes")
    expect(page.get_by_role("dialog")).to_be_visible()
    theirs = shop.put(ancillaries=[SEAT, OFFER["ancillaries"][0] | {"max_price": 80}], paused=True)
    press(page, "Save")
    expect(page.locator(".notice.warn")).to_contain_text("Highest price of bag: 90 → 80")
    assert stored(shop) == theirs

    press(page, "Preview changes")
    expect(page.get_by_role("dialog").get_by_role("listitem")).to_have_text(
        ["Cost of bag: 4 → 6", "Holdout: 0% → 7.7%"]
    )
    press(page, "Save")
    expect(page.get_by_text("Saved.")).to_be_visible()
    seat, bag = theirs["ancillaries"]
    assert stored(shop) == theirs | {"holdout": 0.077, "ancillaries": [seat, bag | {"cost": "6.00"}]}
    expect_failed_requests(page)


def test_an_edit_that_clashes_with_a_saved_one_is_listed_and_not_kept(page, shop):
    open_tab(page, shop, "Settings")
    of(page, "extra 1", "Name").fill("luggage")
    of(page, "main product", "Cost").fill("20")
    theirs = shop.put(ancillaries=[OFFER["ancillaries"][0] | {"cost": 9}])
    press(page, "Preview changes")
    expect(page.locator(".notice.warn")).to_contain_text("Make them again if you still want them:Extra bag: removed")
    press(page, "Preview changes")
    press(page, "Save")
    expect(page.get_by_text("Saved.", exact=True)).to_be_visible()
    assert stored(shop) == theirs | {"focal": theirs["focal"] | {"cost": "20.00"}}
    shop.patch(holdout=0.25)
    expect(page.get_by_label("Holdout")).to_have_value("25")


def test_a_quote_is_headed_by_the_price_that_was_paid(page, shop):
    shop.patch(mechanism="unbundled")
    shop.quote(products={"fare": {"price": 500}})
    quote = shop.quote(items={"twin": {"list_price": 100}, "suite": {"list_price": 300}})
    shop.send([{"quote_id": quote["quote_id"], "item": "suite", "outcomes": {"fare": True}}])
    open_tab(page, shop, "Quotes")
    expect(page.locator(".quote summary")).to_contain_text(
        [f"suite at €{quote['items']['suite']}learned pricesbought", "fare at €500.00at a fixed price"]
    )


def test_columns_are_read_as_chosen_even_with_the_same_header_or_none(page, shop):
    open_tab(page, shop, "History")
    rows = b"Days;Days;fare_price;;fare_bought\n7;9;1;140;yes\n8;9;1;160;no\n"
    page.get_by_label("File", exact=True).set_input_files({"name": "a.csv", "mimeType": "text/csv", "buffer": rows})
    page.get_by_label("Read Days as").first.select_option("days_ahead")
    page.get_by_label("Read Column 4 as").select_option("fare_price")
    expect(page.get_by_label("Read fare_price as")).to_have_value("")
    press(page, "Check the file")
    press(page, "Import 2 rows")
    expect(page.get_by_text("In use")).to_be_visible()
    exported = csv.DictReader(shop.export().lstrip("\ufeff").splitlines())
    assert [(float(row["days_ahead"]), row["fare_price"]) for row in exported] == [(7, "140.00"), (8, "160.00")]


def test_an_edit_outlasts_a_look_at_another_tab_and_keeps_what_the_form_does_not_show(page, shop):
    before = shop.put(learner=CONFIDENCE, holdout=1 / 3, feedback_window=100)
    open_tab(page, shop, "Settings")
    page.get_by_label("Tax").fill("19")
    follow(page, "Changes")
    expect(page.get_by_text("Created")).to_be_visible()
    follow(page, "Settings")
    expect(page.get_by_text("changes that you have not saved")).to_be_visible()
    press(page, "Preview changes")
    press(page, "Save")
    expect(page.get_by_text("Saved.", exact=True)).to_be_visible()
    assert stored(shop) == before | {"tax_rate": 0.19}


def test_a_held_file_is_explained_trusted_exported_and_deleted(page, shop):
    bookings = "fare_price;fare_bought\n" + "".join(f"{100 + row},50;yes\n" for row in range(80))
    open_tab(page, shop, "History")
    file = {"name": "bookings.csv", "mimeType": "text/csv", "buffer": bookings.encode()}
    page.get_by_label("File", exact=True).set_input_files(file)
    press(page, "Check the file")
    expect(page.get_by_text("This file would be held.")).to_be_visible()
    press(page, "Import 80 rows")
    press(page, "Trust…")
    press(page.get_by_role("dialog"), "Trust")
    expect(page.get_by_text("In use")).to_be_visible()
    assert shop.status()["learned"] == 80

    with page.expect_download() as download:
        press(page, "Download the history")
    assert download.value.path().read_bytes() == shop.http.get("/offers/flights/history").content
    press(page, "Delete…")
    press(page.get_by_role("dialog"), "Delete")
    expect(page.get_by_text("Nothing has been imported.")).to_be_visible()
    assert shop.status()["learned"] == 0
