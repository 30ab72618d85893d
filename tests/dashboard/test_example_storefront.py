"""The example's booking flow in a real browser, checked against what the service has stored."""

import json
import os
import socket
import subprocess
import sys
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import httpx
import pytest
from playwright.sync_api import expect

from bundlewise.cli import processes
from tests.support.processes import ROOT, eventually
from tests.support.shop import ok

OFFER = "/offers/example-air"
DEFINITION = json.loads((ROOT / "examples/storefront/offer.json").read_text())
NAME = "<img src=x onerror=alert(1)> & <b>Co</b>"
TRIP = {"day": str(datetime.now(UTC).date() + timedelta(21)), "passengers": 3, "business": False}
CHOICE = {"flight": "EX106", "package": "plus", "add_ons": [], "name": NAME}


@contextmanager
def running(service_url, key):
    port = processes.usable_port("127.0.0.1", 0)
    command = [sys.executable, "-m", "uvicorn", "--app-dir", "examples/storefront", "shop:app", "--port", str(port)]
    environment = os.environ | {"BUNDLEWISE_URL": service_url, "BUNDLEWISE_KEY": key}
    server = subprocess.Popen([*command, "--log-level", "warning"], cwd=ROOT, env=environment)
    try:
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False) as http:
            eventually(lambda: http.get("/").is_success)
            yield http
    finally:
        processes.stop(server)


@pytest.fixture(scope="module")
def tenant(sqlite_service):
    with closing((shop := sqlite_service.new_shop()).http):
        yield shop


@pytest.fixture(scope="module")
def storefront(tenant):
    with running(tenant.url, tenant.key) as http:
        yield http


@pytest.fixture
def admin(tenant):
    """The service, with no offer yet."""
    tenant.http.delete(OFFER)
    return tenant.http


def search(page, storefront, day=TRIP["day"]):
    """Returns the basket."""
    page.goto(str(storefront.base_url))
    page.get_by_label("Date").fill(day)
    page.get_by_label("Passengers").fill("3")
    return search_again(page)


def search_again(page):
    with page.expect_response("**/search") as answer:
        page.get_by_role("button", name="Find flights").click()
    expect(page.get_by_role("heading", name="Choose a flight")).to_be_focused()
    return answer.value.json()


def stored(admin, basket):
    return ok(admin.get(f"/quotes/{basket['quote']['quote_id']}"))


def report(admin):
    ok(admin.post(f"{OFFER}/refit"))
    return ok(admin.get(f"{OFFER}/report"))


def test_booking_and_cancelling(page, storefront, admin):
    basket = search(page, storefront)
    quote = stored(admin, basket)
    assert (quote["bundled"], list(quote["packages"]), quote["covariates"]["passengers"]) == ([], ["plus", "flex"], 3)
    expect(page.locator("#extras input:checked")).to_have_count(0)
    expect(page.get_by_text("set automatically")).to_be_visible()
    for flight, price in quote["items"].items():
        expect(page.locator("#flights label", has_text=flight)).to_contain_text(f"€{price}")

    page.get_by_label("EX106").check()
    bag = page.get_by_role("checkbox", name="Checked bag")
    bag.check()
    page.get_by_role("radio", name="Flex").check()
    page.get_by_role("radio", name="Plus With checked bag and seat choice").check()
    expect(bag).to_be_disabled()
    page.get_by_role("checkbox", name="Free changes").check()
    outcomes = {"fare": True, "bag": False, "seat": False, "changes": True, "plus": True, "flex": False}
    total = Decimal(quote["items"]["EX106"]) + sum(Decimal(quote["prices"][name]) for name in ("plus", "changes"))
    page.get_by_label("Lead passenger").fill(NAME)
    page.get_by_role("button", name=f"Pay €{total:,}").click()

    expect(page.get_by_role("heading", name="You are booked")).to_be_focused()
    expect(page.locator("#booked-name")).to_have_text(NAME)
    expect(page.locator("#receipt dd").last).to_have_text(f"€{total:,}")
    quote, paid = stored(admin, basket), report(admin)
    assert (quote["item"], quote["outcomes"]) == ("EX106", outcomes)
    assert (quote["order"]["version"], sum(Decimal(a["paid"]) for a in quote["order"]["lines"].values())) == (1, total)
    net = round(total / Decimal("1.1"), 2)
    assert (paid["quotes"], paid["revenue"], paid["tax"]) == (1, str(net), str(total - net))

    page.reload()
    page.get_by_role("button", name="Cancel this booking").click()
    expect(page.get_by_role("heading", name="Your booking is cancelled")).to_be_visible()
    assert ok(storefront.post(f"/baskets/{basket['id']}/cancel"))["booking"]["cancelled"]
    assert ok(storefront.post(f"/baskets/{basket['id']}/pay", json=CHOICE))["booking"]["cancelled"]
    assert stored(admin, basket)["order"] == {"version": 2, "item": None, "lines": {}, "fee": "0.00"}
    after = report(admin)
    assert (after["revenue"], after["profit"]) == ("0.00", "0.00")
    assert (after["refunded"], after["cancellations"], after["conversion"]) == (str(total), 1, 1)


def test_flights_sell_out_and_a_cancellation_frees_their_seats(page, storefront, admin):
    trip = TRIP | {"day": str(datetime.now(UTC).date() + timedelta(40)), "passengers": 6}

    def pay(flight, basket=None):
        basket = basket or ok(storefront.post("/search", json=trip))
        return storefront.post(f"/baskets/{basket['id']}/pay", json=CHOICE | {"flight": flight})

    slow = ok(storefront.post("/search", json=trip))
    first, _ = (ok(pay("EX108")) for _ in range(2))
    assert "just sold out" in pay("EX108", slow).json()["message"]
    assert stored(admin, search(page, storefront, trip["day"]))["sold_out"] == ["EX108"]
    expect(page.get_by_role("radio", name="EX108 Sold out")).to_be_disabled()
    expect(page.get_by_label("EX102")).to_be_checked()

    for flight in ("EX102", "EX104", "EX106") * 2:
        ok(pay(flight))
    assert "No flight that day" in storefront.post("/search", json=trip).json()["message"]
    for _ in range(2):
        ok(storefront.post(f"/baskets/{first['id']}/cancel"))
    assert list(ok(storefront.post("/search", json=trip))["quote"]["items"]) == ["EX108"]
    ok(pay("EX108"))
    assert storefront.post("/search", json=trip).status_code == 409


@pytest.mark.parametrize("way", ["no thanks", "another search", "another site"])
def test_leaving_is_a_decline(page, storefront, admin, way):
    page.context.unroute("**/*")  # Playwright drops a closing page's beacon while it intercepts requests
    basket = search(page, storefront)
    if way == "no thanks":
        page.get_by_role("button", name="No thanks").click()
    elif way == "another search":
        search_again(page)
    else:
        page.goto("about:blank")
    eventually(lambda: False in stored(admin, basket)["outcomes"].values())
    assert "item" not in stored(admin, basket)


def test_only_the_kept_quote_is_charged_and_only_once(storefront, admin):
    basket = ok(storefront.post("/search", json=TRIP))
    path, quote = f"/baskets/{basket['id']}", stored(admin, basket)
    for wrong in ({"flight": "EX999"}, {"add_ons": ["flex"]}, {"add_ons": ["bag"]}, {"package": "fare"}):
        assert storefront.post(f"{path}/pay", json=CHOICE | wrong).status_code == 409
    assert storefront.post(f"{path}/cancel").status_code == 409
    assert storefront.post("/baskets/unknown/pay", json=CHOICE).status_code == 409
    assert storefront.post("/search", json=TRIP | {"day": "2020-01-01"}).status_code == 409
    assert stored(admin, basket) == quote

    ok(storefront.post(f"{path}/leave"))
    booking = ok(storefront.post(f"{path}/pay", json=CHOICE | {"total": "1.00"}))["booking"]
    assert Decimal(booking["total"]) == Decimal(quote["items"]["EX106"]) + Decimal(quote["prices"]["plus"])
    bought = stored(admin, basket)
    assert (bought["item"], bought["outcomes"]["plus"]) == ("EX106", True)
    again = ok(storefront.post(f"{path}/pay", json=CHOICE | {"flight": "EX104", "package": "flex"}))
    ok(storefront.post(f"{path}/leave"))
    assert (again["booking"], stored(admin, basket)) == (booking, bought)


def test_an_expired_quote_is_not_honoured(page, storefront, admin):
    ok(admin.put(OFFER, json=DEFINITION | {"feedback_window": 1}))
    basket = search(page, storefront)
    page.get_by_label("Lead passenger").fill(NAME)
    eventually(lambda: datetime.now(UTC) > datetime.fromisoformat(basket["quote"]["expires_at"]))
    page.get_by_role("button", name="Pay").click()
    expect(page.get_by_role("status")).to_contain_text("These prices have expired")
    assert True not in stored(admin, basket)["outcomes"].values()
    assert all("409" in problem for problem in page.problems)
    page.problems.clear()


def test_a_phone_and_a_keyboard_buy_at_list_prices_while_the_service_is_down(page):
    page.set_viewport_size({"width": 320, "height": 640})
    with socket.socket() as nobody:
        nobody.bind(("127.0.0.1", 0))  # it never listens, so connections are refused
        with running(f"http://127.0.0.1:{nobody.getsockname()[1]}", "key") as storefront:
            search(page, storefront)
            expect(page.get_by_text("set automatically")).to_be_hidden()
            assert page.evaluate("document.documentElement.scrollWidth") == 320
            # From the cheapest flight to the one before it, then Plus, past what it holds to the changes, and the name.
            for key in ("Tab", "ArrowUp", "Tab", "ArrowDown", "Tab", "Space", "Tab", "A", "Enter"):
                page.keyboard.press(key)
            expect(page.locator("#receipt dd")).to_have_text(["€447.00", "€114.00", "€84.00", "€645.00"])
            for key in ("Tab", "Tab", "Enter"):
                page.keyboard.press(key)
            expect(page.get_by_role("heading", name="Your booking is cancelled")).to_be_focused()
