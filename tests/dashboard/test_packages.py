"""Making a package, seeing it as a shopper, and reading what it sold."""

import csv

from playwright.sync_api import expect

from tests.support.browser import expect_failed_requests, follow, of, open_tab, press, stored, tile
from tests.support.packages import FARES, buy


def test_a_package_is_made_by_ticking_its_parts_and_shown_as_a_menu(page, sqlite_shop, look_over):
    shop = sqlite_shop
    shop.put(**FARES | {"packages": []}, paused=True)
    open_tab(page, shop, "settings")
    press(page, "Add a package")
    package = page.get_by_role("group", name="package 1", exact=True)
    package.get_by_label("Name", exact=True).fill("plus")
    package.get_by_label("List price", exact=True).fill("45")
    for part in ("bag", "seat"):
        package.get_by_label(part, exact=True).check()
    press(page, "Preview changes")
    expect(package).to_contain_text("parts cost 42.00 together")
    expect_failed_requests(page)
    look_over()
    of(page, "package 1", "List price").fill("38")
    press(page, "Preview changes")
    press(page, "Save")
    expect(page.get_by_text("Saved.", exact=True)).to_be_visible()
    (saved,) = stored(shop)["packages"]
    assert (saved["name"], saved["includes"], saved["list_price"]) == ("plus", ["bag", "seat"], "38.00")

    follow(page, "Try a customer")
    press(page, "Show the plan")
    menu, prices = page.get_by_role("region", name="What the shopper sees"), shop.preview(covariates={})["prices"]
    expect(menu.get_by_role("radio")).to_have_count(2)
    menu.get_by_role("radio", name="plus").check()
    menu.get_by_role("checkbox").check()  # only changes are left to add
    expect(page.locator("#menu-total")).to_have_text(
        f"€{sum(float(prices[a]) for a in ('fare', 'plus', 'change')):.2f}"
    )
    look_over()


def test_a_months_books_have_each_extra_and_package_and_stay_closed(page, timed_shop, look_over):
    shop = timed_shop
    shop.put(**FARES, paused=True)
    shop.wait(days=1)
    month, (first, second) = shop.now().strftime("%Y-%m"), shop.quotes(2)
    buy(shop, first, "fare", "plus")
    buy(shop, second, "fare", "bag")
    shop.wait(days=32)
    buy(shop, first, version=2)
    shop.refit()

    open_tab(page, shop, "results")
    expect(tile(page, "Revenue")).to_contain_text("€120.00")
    page.get_by_label("Period", exact=True).select_option("A month's books")
    page.get_by_label("Month", exact=True).select_option(month)
    expect(tile(page, "Revenue")).to_contain_text("€248.00")
    expect(page.get_by_role("table", name="Extras and packages").locator("tbody tr")).to_have_text(
        [
            "bag2100.0%€57.14",
            "seat150.0%€10.86",
            "change00.0%€0.00",
            "plus, a package150.0%€38.00",
            "flex, a package00.0%€0.00",
        ]
    )
    look_over()
    with page.expect_download() as download:
        press(page, "Download the extras")
    assert ["plus", "package", "1", "0.5", "38.00", "EUR"] in csv.reader(download.value.path().read_text().splitlines())
