"""Setting up a webhook, with a receiver of the test's own."""

from playwright.sync_api import expect
from standardwebhooks import Webhook

from tests.support.browser import error_beside, expect_failed_requests, follow, press
from tests.support.receiver import receiver
from tests.support.shop import ok
from tests.support.threaded import service_in_a_thread


def test_a_webhook_is_set_up_tested_seen_to_fail_and_deleted(page, look_over):
    with service_in_a_thread("sqlite", webhook_hosts="127.0.0.1") as service, receiver(204, 500, 410) as hook:
        shop, address = service.new_shop(), page.get_by_label("Address")
        page.set_viewport_size({"width": 390, "height": 800})
        page.goto(f"{shop.url}/dashboard#key={shop.key}")
        follow(page, "Webhooks")
        press(page, "Add a webhook…")
        page.get_by_label("Send to").select_option("standard")
        page.get_by_label("An alert clears").uncheck()
        address.fill("not an address")
        press(page, "Save")
        expect(error_beside(address)).to_contain_text("is not an address")
        look_over()
        address.fill(hook.url)
        press(page, "Save")
        expect(page.locator("#secret")).to_contain_text("whsec_")
        assert ok(shop.http.get("/webhooks/alerts"))["events"] == ["alert.raised", "offer.paused", "offer.resumed"]

        press(page, "Send a test")
        expect(page.get_by_text("The test message was delivered.")).to_be_visible()
        press(page, "Send a test")
        expect(page.locator(".badge.bad")).to_have_text("Failing")
        expect(page.locator("tbody tr").first).to_contain_text("500")
        look_over()

        follow(page, "All offers")
        expect(page.locator(".notice.warn")).to_contain_text("The webhook alerts is failing.")
        look_over()
        follow(page, "See why")

        press(page, "Replace the secret…")
        press(page, "Replace")
        secret = page.locator("#secret").text_content()
        press(page, "Send a test")
        expect(page.locator(".badge.bad")).to_have_text("Disabled")
        assert Webhook(secret).verify(hook.calls[2].body, hook.calls[2].headers)["type"] == "test"
        press(page, "Change…")
        address.fill(f"{hook.url}/new")
        press(page, "Save")
        expect(page.locator(".badge")).to_have_text("Not tried yet")

        press(page, "Delete…")
        press(page, "Delete")
        expect(page.get_by_text("There is none yet")).to_be_visible()
        page.close()
    expect_failed_requests(page)
