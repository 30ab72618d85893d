"""A hotel that hears only of bookings."""

import subprocess
import sys

import pytest
from playwright.sync_api import expect

from bundlewise.client import Client
from bundlewise.simulator.booking_sites import PUBLIC, RateSeller
from bundlewise.simulator.seasons import load_season
from bundlewise.simulator.sellers import play
from tests.support.browser import open_tab
from tests.support.hotel import open_hotel, stored_order
from tests.support.stock import calendar


@pytest.mark.one_database
def test_the_results_and_a_dates_reasons_are_in_a_managers_words(page, timed_shop, look_over):
    shop, season = timed_shop, load_season("strong_season", 0)
    with Client(shop.url, shop.key, timeout=60) as client:
        client.put_offer("flights", season.offer | PUBLIC)
        play(RateSeller(season, client, "flights", run="r", on_sites=1), 0, visitors=11_000)
    open_tab(page, shop, "results")
    expect(page.locator("#lift-detail")).to_contain_text("going by how bookings answered to the small price tests")
    expect(page.get_by_text("Orders do not show who looked and left.")).to_be_visible()
    look_over()

    stock = max((each for each in calendar(shop).values() if each["left"]), key=lambda each: each["booked"])
    open_tab(page, shop, f"calendar?month={stock['date'][:7]}&id={stock['id']}")
    expect(page.locator("#outlook")).to_contain_text(
        f"It has {stock['booked']:g} booked, where such a date usually has"
    )
    expect(page.locator(".waterfall")).to_contain_text("It may sell out, so what is left is worth more")
    page.get_by_role("slider").press("End")
    expect(page.locator(".legend")).to_contain_text("usually booked")
    expect(page.locator(".legend")).not_to_contain_text("searched")
    look_over()


def test_the_functions_for_rates_and_orders_run_as_they_are_shown(page, sqlite_shop):
    open_tab(page, open_hotel(sqlite_shop, **PUBLIC), "connect")
    code = page.locator("[data-language=channels]").text_content()
    calls = "report_order('4417', 1, 'portal', '2027-01-01T10:00:00Z', {'fri': 1}, read_rates().rates[0].price, 15)"
    subprocess.run([sys.executable, "-c", f"{code}\n{calls}"], env={"BUNDLEWISE_KEY": sqlite_shop.key}, check=True)
    assert stored_order(sqlite_shop)["sale"]["profit"] == "65.00"
