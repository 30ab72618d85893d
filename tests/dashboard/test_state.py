"""Slow answers, failures, double clicks, Back and reload."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.browser import error_beside, expect_failed_requests, follow, open_tab, press, stored, tile


@pytest.fixture
def shop(sqlite_shop):
    return sqlite_shop


def test_a_double_click_pauses_once_however_fast_the_service_answers(page, shop):
    open_tab(page, shop, "results")
    page.get_by_role("button", name="Pause pricing").hover()
    page.mouse.down()
    page.mouse.up()
    page.get_by_role("button", name="Resume pricing").hover()
    expect(page.locator("[aria-busy=true]")).to_have_count(0)
    page.mouse.down(click_count=2)
    page.mouse.up(click_count=2)
    follow(page, "Changes")
    expect(page.locator(".entries b")).to_have_text(["Paused", "Created"])
    assert stored(shop)["paused"]


def test_a_slow_preview_is_never_shown_beside_another_customer(page, shop):
    held = []
    open_tab(page, shop, "try")
    page.route("**/preview", lambda route: held.append(route), times=1)
    page.get_by_label("List price of fare").fill("900")
    with page.expect_request("**/preview"):
        press(page, "Show the plan")
    page.get_by_label("List price of fare").fill("200")
    press(page, "Show the plan")
    expect(page.locator(".plan").last).to_contain_text("fare at €200.00")
    with page.expect_request_finished(lambda request: request.url.endswith("/preview")):
        held[0].continue_()
    expect(page.locator(".plan").last).to_contain_text("fare at €200.00")
    page.reload()
    expect(page.get_by_label("List price of fare")).to_have_value("200")
    expect(page.locator(".plan").last).to_contain_text("fare at €200.00")
    page.get_by_label("Quantity of fare").fill("0")
    expect(page.locator(".plan")).to_have_count(0)
    press(page, "Show the plan")
    expect(error_beside(page.get_by_label("Quantity of fare"))).to_have_text("It must be at least 1.")
    expect_failed_requests(page)


def test_a_period_that_fails_shows_no_old_figures_and_recovers_by_itself(page, shop):
    shop.trade(20)
    open_tab(page, shop, "results")
    expect(tile(page, "Quotes")).to_have_text("20")
    page.route(re.compile("report.from="), lambda route: route.fulfill(status=502), times=1)
    page.get_by_label("Period").select_option("Last hour")
    expect(page.get_by_role("alert")).to_have_text("The service answered 502. Trying again…")
    assert page.locator(".tiles").count() == 0
    expect(tile(page, "Quotes")).to_have_text("20")
    expect(page.get_by_role("alert")).to_be_hidden()
    page.reload()
    expect(page.get_by_label("Period")).to_have_value("3600")
    page.go_back()
    expect(page.get_by_label("Period")).to_have_value("")
    expect_failed_requests(page)


def test_back_and_reload_keep_a_search(page, shop):
    shop.quotes(30)
    shop.quote(customer="guest 7&?#")
    open_tab(page, shop, "quotes")
    press(page, "Show older quotes")
    expect(page.locator(".quote")).to_have_count(6)
    page.get_by_label("Customer", exact=True).fill("guest 7&?#")
    press(page, "Find quotes")
    expect(page.locator(".quote")).to_have_count(1)
    follow(page, "Changes")
    page.go_back()
    page.reload()
    expect(page.get_by_label("Customer", exact=True)).to_have_value("guest 7&?#")
    expect(page.locator(".quote")).to_have_count(1)
    page.go_back()
    expect(page.get_by_label("Customer", exact=True)).to_have_value("")
    expect(page.locator(".quote")).to_have_count(6)


def test_an_offer_can_be_paused_while_its_report_fails(page, shop):
    page.route("**/report", lambda route: route.fulfill(status=503))
    open_tab(page, shop, "results")
    expect(page.get_by_role("alert")).to_contain_text("Trying again")
    press(page, "Pause pricing")
    expect(page.locator("#state")).to_contain_text("Paused")
    expect_failed_requests(page)
