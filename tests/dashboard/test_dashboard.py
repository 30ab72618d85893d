import re

import pytest
from playwright.sync_api import expect

from bundlewise.schemas.learning import ALERTS
from bundlewise.service.tenants import create_key
from tests.support.shop import OFFER

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def shop(sqlite_shop):
    return sqlite_shop


@pytest.mark.parametrize("width", [1280, 375])
def test_sign_in_read_the_lift_try_a_customer_and_pause(page, shop, width):
    shop.patch(holdout=0.3)
    shop.trade(500, rounds=4, fare=260)
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(f"{shop.url}/dashboard")
    expect(page.get_by_label("Admin key")).to_be_focused()
    page.keyboard.type(shop.key)
    page.keyboard.press("Enter")
    lift = shop.report()["lift"]
    expect(page.locator("#lift")).to_have_text(
        f"Learned prices earn {lift['estimate']:.1%} more profit than your list prices."
    )
    expect(page.locator("#lift-detail")).to_contain_text(f"between {lift['low']:.1%} more and {lift['high']:.1%} more")
    expect(page.get_by_role("img", name=re.compile("From"))).to_have_count(6)
    expect(page.get_by_role("row", name=re.compile("business"))).to_contain_text("€")

    page.get_by_label("business").select_option("no")
    page.get_by_label("channel").select_option("app")
    page.get_by_role("spinbutton", name="days_ahead").fill("21")
    page.keyboard.press("Enter")
    expect(page.locator(".plan.best")).to_contain_text(f"€{shop.preview()['expected_profit']}")
    expect(page.locator(".plan").last).to_contain_text(re.compile("Your list prices.*less: "))
    assert page.evaluate("() => document.documentElement.scrollWidth") <= width

    page.get_by_role("button", name="Pause pricing").press("Enter")
    expect(page.locator("#state")).to_contain_text("Paused")
    assert shop.quote()["source"] == "paused"
    page.get_by_role("button", name="Resume pricing").click()
    expect(page.locator("#state")).to_have_text("Live")


def test_a_link_signs_in_and_the_page_updates_live_with_text_as_text(page, sqlite_service):
    shop, requested = sqlite_service.new_shop(), []
    page.on("request", lambda request: requested.append(request.url))
    policy = page.goto(f"{shop.url}/dashboard#key={shop.key}").headers["content-security-policy"]
    expect(page.get_by_role("heading", name="No offers yet")).to_be_visible()
    assert shop.key not in page.url + "".join(url.partition("#")[0] for url in requested)
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy

    shop.put(
        ancillaries=[],
        focal=OFFER["focal"] | {"name": MARKUP},
        covariates={MARKUP: {"type": "category", "values": [MARKUP]}},
    )
    expect(page.locator("#lift")).to_have_text("No customers yet.")
    page.get_by_role("button", name="Show the plan").click()
    for part in ("#effects", "#plans", "#product", "#covariates"):
        expect(page.locator(part)).to_contain_text(MARKUP)
    shop.send([{"quote_id": each["quote_id"], "outcomes": {MARKUP: True}} for each in shop.quotes(1500, covariates={})])
    shop.refit()
    shop.send([{"quote_id": each["quote_id"], "outcomes": {MARKUP: True}} for each in shop.quotes(400, covariates={})])
    shop.refit()
    expect(page.locator("#notices")).to_contain_text(f"the price of {MARKUP} sits at max_price")
    expect(page.locator("main img")).to_have_count(0)


def test_a_wrong_key_and_a_lost_service_are_explained(page, sqlite_service, shop):
    page.goto(f"{shop.url}/dashboard#key={create_key(sqlite_service.database, shop.name, 'storefront')}")
    expect(page.get_by_role("alert")).to_contain_text("needs an admin key")
    page.get_by_label("Admin key").fill(shop.key)
    page.keyboard.press("Enter")
    expect(page.locator("#lift")).to_be_visible()
    page.route("**/offers", lambda route: route.abort())
    expect(page.get_by_role("alert")).to_contain_text("may be out of date")
    page.unroute("**/offers")
    expect(page.get_by_role("alert")).to_be_hidden()
    # The browser itself notes each failed request.
    page.problems[:] = [problem for problem in page.problems if "Failed to load resource" not in problem]


def test_a_proven_loss_does_not_stand_beside_a_plain_live(page, shop):
    shop.put(ancillaries=[], holdout=0.5, ramp=0.05)
    page.goto(f"{shop.url}/dashboard#key={shop.key}")
    expect(page.locator("#state")).to_have_text("Live, within 5.0% of list prices")
    quotes = shop.quotes(2000)
    for source, fare in ("holdout", 170), ("learner", 110):
        shop.send(shop.decide([quote for quote in quotes if quote["source"] == source], fare=fare))
    shop.refit()
    expect(page.locator("#state")).to_have_text("Live, and losing money")
    expect(page.locator("#notices .bad")).to_contain_text("Pause the offer")


def test_every_alert_has_a_title(shop):
    script = shop.http.get("/dashboard/summary.js").text
    assert [code for code in ALERTS if f"  {code}: " not in script] == []


def test_the_api_docs_work_offline(page, shop):
    page.goto(f"{shop.url}/docs")
    page.get_by_role("link", name="/quote", exact=True).click()
    expect(page.get_by_text("visitor-81f3").first).to_be_visible()
