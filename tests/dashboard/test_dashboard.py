import re

import pytest
from playwright.sync_api import expect

from bundlewise.accounts import create_key
from bundlewise.learning.status import ALERTS
from tests.support.browser import MARKUP, expect_failed_requests, follow, open_tab, press, refresh
from tests.support.shop import OFFER, refused


@pytest.fixture
def shop(sqlite_shop):
    return sqlite_shop


@pytest.mark.parametrize("width", [1280, 390])
def test_sign_in_read_the_lift_try_a_customer_and_pause(page, shop, look_over, width):
    shop.patch(holdout=0.3)
    shop.trade(500, rounds=4, fare=260)
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(f"{shop.url}/dashboard")
    look_over()
    expect(page.get_by_label("Admin or viewer key")).to_be_focused()
    page.keyboard.type(shop.key)
    page.keyboard.press("Enter")
    lift = shop.report()["lift"]
    expect(page.locator("#lift")).to_have_text(
        f"Learned prices earn {lift['estimate']:.1%} more profit than your list prices."
    )
    expect(page.locator("#lift-detail")).to_contain_text(f"between {lift['low']:.1%} more and {lift['high']:.1%} more")
    expect(page.get_by_role("slider")).to_have_count(7)
    expect(page.get_by_role("row", name=re.compile("business"))).to_contain_text("€")
    look_over()

    page.get_by_role("link", name="Try a customer").click()
    page.get_by_label("business").select_option("no")
    page.get_by_label("channel").select_option("app")
    page.get_by_label("days_ahead").fill("21")
    page.keyboard.press("Enter")
    expect(page.locator(".plan.best")).to_contain_text(f"€{shop.preview()['expected_profit']}")
    expect(page.locator(".plan").nth(1)).to_contain_text(re.compile("Your list prices.*less: more would buy.*less"))
    look_over()

    page.get_by_role("button", name="Pause pricing").press("Enter")
    expect(page.locator("#state")).to_contain_text("Paused")
    assert shop.quote()["source"] == "paused"
    press(page, "Resume pricing…")
    press(page, "Go live")
    expect(page.locator("#state")).to_have_text("Live, within 5% of list prices")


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
        focal=OFFER["focal"] | {"name": MARKUP, "max_price": 155},
        covariates={MARKUP: {"type": "category", "values": [MARKUP]}},
    )
    page.get_by_role("link", name="flights").click()
    expect(page.locator("#lift")).to_have_text("No customers yet.")
    expect(page.locator("main canvas, main table")).to_have_count(0)
    for count in (1500, 400):
        quotes = enumerate(shop.quotes(count, covariates={}))
        shop.send([{"quote_id": each["quote_id"], "outcomes": {MARKUP: number % 20 > 0}} for number, each in quotes])
        shop.refit()
    refresh(page)
    expect(page.locator("#notices")).to_contain_text(f"the price of {MARKUP} sits at the highest price")
    expect(page.locator("#effects")).to_contain_text(MARKUP)
    expect(page.locator("main img")).to_have_count(0)


def test_a_wrong_key_and_a_lost_service_are_explained(page, sqlite_service, shop):
    page.goto(f"{shop.url}/dashboard#key={create_key(sqlite_service.database, shop.name, 'storefront')}")
    expect(page.get_by_role("alert")).to_contain_text("needs an admin or viewer key")
    page.get_by_label("Admin or viewer key").fill(shop.key)
    page.keyboard.press("Enter")
    expect(page.locator("#lift")).to_be_visible()
    page.route("**/status", lambda route: route.abort())
    refresh(page)
    expect(page.get_by_role("alert")).to_contain_text("may be out of date")
    page.unroute("**/status")
    refresh(page)
    expect(page.get_by_role("alert")).to_be_hidden()
    expect_failed_requests(page)


def test_a_proven_loss_does_not_stand_beside_a_plain_live(page, shop):
    shop.put(ancillaries=[], holdout=0.5, ramp=0.05)
    page.goto(f"{shop.url}/dashboard#key={shop.key}")
    expect(page.locator("#state")).to_have_text("Live, within 5% of list prices")
    quotes = shop.quotes(2000)
    for source, fare in ("holdout", 170), ("learner", 110):
        shop.send(shop.decide([quote for quote in quotes if quote["source"] == source], fare=fare))
    shop.refit()
    refresh(page)
    expect(page.locator("#state")).to_have_text("Live, and losing money")
    expect(page.locator("#notices .bad")).to_contain_text("Pause the offer")
    expect(page.locator(".hero.loss")).to_contain_text("less profit than your list prices")
    page.get_by_role("link", name="All offers").click()
    offer = page.get_by_role("row", name="flights")
    expect(offer.locator(".loss")).to_contain_text(f"{-shop.report()['lift']['estimate']:.1%}")
    expect(offer).to_contain_text("Learned prices are losing money.")


def test_a_customer_is_tried_with_the_list_prices_quantities_and_items_that_a_storefront_would_send(page, shop):
    page.goto(f"{shop.url}/dashboard#key={shop.key}")
    page.get_by_role("link", name="Try a customer").click()
    page.get_by_label("List price of fare").fill("520")
    page.get_by_label("Quantity of fare").fill("3")
    page.get_by_role("button", name="Show the plan").click()
    expected = shop.preview(covariates={}, products={"fare": {"list_price": 520, "quantity": 3}})
    lead, price = next(iter(expected["prices"].items()))
    assert float(price) > 1200
    expect(page.locator(".plan.best")).to_contain_text(f"{lead} at €{float(price):,.2f} in total for 3 × fare")
    expect(page.locator(".plan.best")).to_contain_text(
        f"to €{float(expected['real_quotes']['prices'][lead]['max_price']):,.2f}"
    )
    expect(page.locator("#plans")).not_to_contain_text("Expected profit")

    for number, (item, list_price) in enumerate([("LH100", "212"), ("LH104", "149")]):
        page.get_by_role("button", name="Add an item").click()
        page.get_by_label("Item", exact=True).nth(number).fill(item)
        page.get_by_label("Its list price").nth(number).fill(list_price)
    page.get_by_role("button", name="Show the plan").click()
    expect(page.locator(".plan").last).to_contain_text("LH100 at €636.00LH104 at €447.00")


def test_a_viewer_sees_everything_and_is_offered_no_change(page, sqlite_service, shop):
    shop.patch(holdout=0.2)
    shop.upload("fare_price,fare_bought\n150,yes\n150,no\n")
    key = create_key(sqlite_service.database, shop.name, "viewer", name="Front desk")
    page.goto(f"{shop.url}/dashboard#key={key}")
    expect(page.locator("#caller")).to_have_text(f"Signed in to {shop.name} with the key Front desk")
    for tab, text, buttons in [
        ("History", "2 rows", ["Download the history"]),
        ("Settings", "Main product", []),
        ("Changes", "Holdout: 0% → 20%", []),
        ("Quotes", "has not asked for a quote", ["Find quotes"]),
    ]:
        page.get_by_role("link", name=tab, exact=True).click()
        expect(page.locator("main")).to_contain_text(text)
        expect(page.get_by_role("main").get_by_role("button")).to_have_text(buttons)


def test_a_change_names_the_key_that_made_it(page, sqlite_service, shop, look_over):
    open_tab(page, shop, "changes", key=create_key(sqlite_service.database, shop.name, "admin", name="Night audit"))
    press(page, "Pause pricing")
    expect(page.locator(".entries small")).to_contain_text(
        ["by the key Night audit", f"by the key {shop.key.split('_')[1]}"]
    )
    look_over()


def test_the_choice_of_templates_and_a_missing_offer_are_accessible(page, shop, look_over):
    open_tab(page, shop, "results", "gone")
    expect(page.get_by_role("heading", name="No such offer")).to_be_visible()
    look_over()
    follow(page, "All offers")
    follow(page, "New offer")
    expect(page.get_by_role("link", name="Hotel")).to_be_visible()
    look_over()
    expect_failed_requests(page)


def test_live_is_not_green_while_nothing_is_learned(page, shop):
    shop.patch(unanswered="ignore")
    shop.quotes(9)
    shop.report_on(quote := shop.quote(), **dict.fromkeys(quote["prices"], True))
    assert shop.alerts() == ["no_declines"]
    open_tab(page, shop, "results")
    expect(page.locator("#state .warn")).to_have_text("Live, and needs attention")
    follow(page, "All offers")
    expect(page.locator("tbody .badge.warn")).to_have_text("Live, and needs attention")


def test_every_alert_has_a_title(shop):
    script = shop.http.get("/dashboard/views/alerts.js").text
    assert [code for code in ALERTS if f"  {code}: " not in script] == []


def test_only_the_static_files_are_served(shop):
    for name in ("views", "views/nothing.js", "%2e%2e/tsconfig.json"):
        refused(shop.http.get(f"/dashboard/{name}"), 404, "no such file")


def test_a_file_is_sent_again_only_if_the_browser_has_another_version(shop):
    tags = [shop.http.get(f"/dashboard/{name}").headers["ETag"] for name in ("main.js", "style.css")]
    answers = [shop.http.get("/dashboard/main.js", headers={"If-None-Match": tag}) for tag in tags]
    assert [answer.status_code for answer in answers] == [304, 200]


def test_the_api_docs_work_offline(page, shop):
    page.goto(f"{shop.url}/docs")
    page.get_by_role("link", name="/quote", exact=True).click()
    expect(page.get_by_text("visitor-81f3").first).to_be_visible()
