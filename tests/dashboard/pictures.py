"""Takes the manual's pictures of the dashboard, from a simulated hotel: `python -m tests.dashboard.pictures`."""

import shutil
from contextlib import contextmanager
from datetime import timedelta

from playwright.sync_api import sync_playwright

from bundlewise.accounts import create_key, create_tenant
from bundlewise.logs import configure_logs
from tests.dashboard.hotel import Hotel
from tests.support.browser import COLUMNS, follow, hotel_workbook, open_tab, press
from tests.support.processes import ROOT
from tests.support.shop import Shop
from tests.support.threaded import service_in_a_thread


@contextmanager
def busy_hotel():
    configure_logs("error")
    with service_in_a_thread("sqlite", test_clock=True) as service:
        create_tenant(service.database, "seaview")
        shop = Shop(service.url, create_key(service.database, "seaview", "admin", name="Revenue office"), "seaview")
        shop.move_to((shop.now() + timedelta(days=31)).replace(day=1))
        hotel = Hotel(shop, holdout=0.2)
        hotel.play(days=121, searches_a_day=60, horizon=45)
        yield hotel


def take_pictures(page, hotel):
    def picture(name, height):
        page.set_viewport_size({"width": 1200, "height": height})
        page.mouse.move(0, 0)
        page.wait_for_timeout(1500)
        page.evaluate("document.activeElement.blur(); scrollTo(0, 0)")
        page.screenshot(path=ROOT / f"docs/{name}.png")

    open_tab(page, hotel.shop, "results", "stays")
    picture("dashboard", 1060)
    follow(page, "Calendar")
    page.locator(".month button").nth(7).click()
    page.locator(".month button").nth(16).click(modifiers=["Shift"])
    page.get_by_label("Days").select_option("weekend")
    picture("calendar", 1000)
    page.locator(".stock.busy").last.click()
    follow(page, "Try a customer on this date")
    picture("pictures/try", 1000)
    follow(page, "All offers")
    follow(page, "New offer")
    page.get_by_role("link", name="Hotel").click()
    page.get_by_label("Offer name").fill("annex")
    picture("pictures/new-offer", 800)
    press(page, "Preview")
    press(page, "Create offer")
    follow(page, "Import past offers")
    page.get_by_label("File", exact=True).set_input_files(hotel_workbook())
    for theirs, ours in COLUMNS.items():
        page.get_by_label(f"Read {theirs} as").select_option(ours)
    press(page, "Check the file")
    picture("pictures/import", 1200)


if __name__ == "__main__":
    with busy_hotel() as busy, sync_playwright() as playwright:
        take_pictures(playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(), busy)
