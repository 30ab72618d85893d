"""Takes the manual's pictures of the dashboard, from simulated shops: `python -m tests.dashboard.pictures`."""

import shutil
import time
from contextlib import contextmanager
from types import SimpleNamespace
from unittest.mock import patch

from playwright.sync_api import sync_playwright

from bundlewise.client import Client
from bundlewise.logs import configure_logs
from bundlewise.research import load_market
from bundlewise.simulator.crowd import draw_crowd
from bundlewise.simulator.storefront import Storefront, create_offer
from tests.support.browser import COLUMNS, follow, hotel_workbook, press
from tests.support.processes import ROOT
from tests.support.threaded import service_in_a_thread

DAYS, NANOSECONDS_A_DAY = 21, 86_400 * 10**9


@contextmanager
def busy_shop():
    """Three weeks of two offers, which end now."""
    configure_logs("error")
    days_ago = [DAYS]
    clock = SimpleNamespace(time_ns=lambda: time.time_ns() - days_ago[0] * NANOSECONDS_A_DAY)
    with patch("bundlewise.store.engine.database.time", clock), service_in_a_thread("sqlite") as service:
        shop = service.new_shop()
        with Client(shop.url, shop.key, timeout=600) as client:
            markets = {"flights": load_market("airline"), "long_haul": load_market("browsers")}
            for name, market in markets.items():
                create_offer(client, market.model_copy(update={"name": name}), holdout=0.2, ramp=0.05)
            for day in range(DAYS):
                days_ago[0] -= 1
                for name, market in markets.items():
                    Storefront(client, name, draw_crowd(market, 1000, day), day, run=f"{name}{day}").play(
                        round_size=1000
                    )
        yield shop


def take_pictures(page, shop):
    def picture(name, height):
        page.set_viewport_size({"width": 1200, "height": height})
        page.mouse.move(0, 0)
        page.wait_for_timeout(1000)
        page.evaluate("document.activeElement.blur(); scrollTo(0, 0)")
        page.screenshot(path=ROOT / f"docs/{name}.png")

    page.goto(f"{shop.url}/dashboard#key={shop.key}")
    follow(page, "flights")
    picture("dashboard", 1000)
    follow(page, "Try a customer")
    page.get_by_label("days_ahead").fill("21")
    page.get_by_label("business").select_option("yes")
    page.get_by_label("List price of fare").fill("210")
    press(page, "Show the plan")
    picture("pictures/try", 900)
    follow(page, "Quotes")
    page.locator(".quote summary").nth(1).click()
    picture("pictures/quotes", 760)
    follow(page, "All offers")
    follow(page, "New offer")
    page.get_by_role("link", name="Hotel").click()
    picture("pictures/new-offer", 800)
    press(page, "Preview")
    press(page, "Create offer")
    picture("pictures/checklist", 560)
    follow(page, "History")
    page.get_by_label("File", exact=True).set_input_files(hotel_workbook())
    for theirs, ours in COLUMNS.items():
        page.get_by_label(f"Read {theirs} as").select_option(ours)
    press(page, "Check the file")
    picture("pictures/import", 1300)
    follow(page, "All offers")
    picture("pictures/overview", 420)


if __name__ == "__main__":
    with busy_shop() as busy, sync_playwright() as playwright:
        take_pictures(playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(), busy)
