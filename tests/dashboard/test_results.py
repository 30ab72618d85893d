"""What the Results tab says, and how its charts are read."""

import re
from datetime import datetime

import pytest
from playwright.sync_api import expect

from tests.support.browser import open_tab, refresh, tile
from tests.support.shop import OFFER

NOTE_LABELS = """{
  const { fillText } = CanvasRenderingContext2D.prototype;
  CanvasRenderingContext2D.prototype.fillText = function (text, ...place) {
    (this.canvas.labels ??= []).push(text);
    fillText.call(this, text, ...place);
  };
}"""


@pytest.fixture
def shop(sqlite_shop):
    return sqlite_shop


@pytest.mark.parametrize("page", [{"has_touch": True, "timezone_id": "Etc/GMT+5"}], indirect=True)
def test_a_chart_is_read_by_keyboard_by_touch_and_as_a_table(page, timed_shop, look_over):
    shop = timed_shop
    for _ in range(11):
        shop.send(shop.decide(shop.quotes(10)))
        shop.wait(days=4)
    shop.refit()
    periods = shop.report()["periods"]
    days = [datetime.fromisoformat(each["start"]) for each in periods]
    wanted = [(f"{day.day} {day:%b}", f"{each['conversion']:.1%}") for day, each in zip(days, periods, strict=True)]
    page.add_init_script(NOTE_LABELS)
    open_tab(page, shop, "results")
    figure = page.locator("figure", has_text="Conversion")
    chart = figure.get_by_role("slider")

    def expect_reading(day, conversion):
        expect(chart).to_have_attribute("aria-valuetext", re.compile(f"{day}t?: conversion {conversion}"))
        expect(figure.locator(".legend b").last).to_have_text(conversion)

    chart.press("Home")
    expect_reading(*wanted[0])
    chart.press("ArrowRight")
    expect_reading(*wanted[1])
    labels = {each.replace("Sept", "Sep") for each in chart.locator("canvas").evaluate("canvas => canvas.labels")}
    assert len(labels & {day for day, _ in wanted}) >= 6
    chart.tap(position={"x": chart.bounding_box()["width"] - 30, "y": 80})
    expect_reading(*wanted[-1])
    figure.get_by_text("Show as a table").tap()
    expect(figure.locator("tbody tr")).to_have_text([re.compile(f"^{day}t?{share}$") for day, share in wanted])
    look_over()


def test_a_loss_since_resuming_and_a_gain_over_all_time_each_name_their_period(page, shop):
    shop.put(ancillaries=[], holdout=0.5)
    shop.trade(500, rounds=9, fare=300)
    shop.patch(paused=True)
    shop.patch(paused=False)
    quotes = shop.quotes(500)
    for source, fare in ("holdout", 200), ("learner", 100):
        shop.send(shop.decide([quote for quote in quotes if quote["source"] == source], fare=fare))
    assert "losing" in shop.alerts()
    open_tab(page, shop, "results")
    expect(page.locator("#notices")).to_contain_text("the time since the offer last went live, on")
    headline = f"Over all timeLearned prices earn {shop.report()['lift']['estimate']:.1%} more"
    expect(page.locator(".hero")).to_contain_text(headline)
    expect(page.locator(".hero")).to_contain_text("Go by the alert above")
    page.get_by_label("Period").select_option("Last hour")
    expect(page.locator("#period-lift")).to_contain_text("In this period alone")
    expect(page.locator(".hero")).to_contain_text(headline)


def test_list_prices_below_cost_are_not_called_too_early(page, shop):
    shop.put(ancillaries=[], focal=OFFER["focal"] | {"cost": 250}, holdout=0.5, ramp=0.01)
    shop.trade(200)
    open_tab(page, shop, "results")
    expect(page.locator("#lift")).to_have_text("Your sales cost more than they bring in.")
    expect(page.locator("#state")).to_have_text("Live, and losing money")


def test_large_amounts_are_exact_and_unbroken_and_waiting_quotes_are_named(page, shop, look_over):
    shop.put(ancillaries=[], paused=True)
    shop.quotes(2)
    open_tab(page, shop, "results")
    expect(tile(page, "Quotes")).to_have_text("0and 2 still waiting")
    shop.report_on(shop.quote(products={"fare": {"price": "123461055.45"}}), fare=True)
    shop.send([{"quote_id": each, "outcomes": {"fare": False}} for each in ("q1", "q2")])
    shop.refit()
    refresh(page)
    page.set_viewport_size({"width": 360, "height": 700})
    revenue = tile(page, "Revenue").locator(".amount")
    expect(revenue).to_have_text("€123,461,055.45")
    assert revenue.evaluate("node => node.getClientRects().length") == 1
    look_over()


def test_profit_a_quote_leaves_out_the_sales_of_quotes_that_still_wait(page, timed_shop):
    shop = timed_shop
    shop.put(paused=True)  # a sale waits for word of its bag
    for is_over in (True, False):
        quotes = shop.quotes(10)
        shop.send([{"quote_id": each["quote_id"], "outcomes": {"fare": True}} for each in quotes[:4]])
        if is_over:
            shop.wait(hours=2)
        shop.refit()
    report = shop.report()
    assert (report["profit"], report["profit_per_quote"]) == ("1200.00", "60.00")
    open_tab(page, shop, "results")
    expect(tile(page, "Profit")).to_have_text("€1,200.00€60.00 a quote")
    figure = page.locator("figure", has_text="Profit a quote")
    figure.get_by_text("Show as a table").click()
    expect(figure.locator("tbody tr").first).to_contain_text(f"€{report['periods'][0]['profit_per_quote']}")


def test_a_lift_from_an_earlier_way_of_measuring_says_so(page, shop):
    shop.put(ancillaries=[], holdout=0.5)
    shop.trade(500, rounds=2, fare=300)
    open_tab(page, shop, "results")
    expect(page.locator("#lift-detail")).to_contain_text("Measured against")
    expect(page.locator("#lift-unit")).to_have_count(0)
    shop.patch(public_prices=True, price_hold=3600)
    refresh(page)
    expect(page.locator("#lift-unit")).to_contain_text(re.compile("compares customers.*until comparing periods"))


def test_it_says_when_bundles_hide_the_split_between_products(page, shop):
    shop.trade(300, rounds=2, fare=260, bag=60)
    open_tab(page, shop, "results")
    expect(page.get_by_text("Customers mostly see bag in a bundle")).to_be_visible()
