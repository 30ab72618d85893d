"""Setting up a webhook, with a receiver of the test's own."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from tests.support.browser import error_beside, expect_failed_requests, follow, press
from tests.support.shop import ok
from tests.support.threaded import service_in_a_thread


@pytest.fixture
def receiver():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.bodies.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(server.status)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.bodies, server.status = [], 204
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_a_webhook_is_set_up_tested_seen_to_fail_and_deleted(page, receiver, look_over):
    with service_in_a_thread("sqlite", webhook_hosts="127.0.0.1") as service:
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
        address.fill(f"http://127.0.0.1:{receiver.server_port}/pricing")
        press(page, "Save")
        expect(page.locator("#secret")).to_contain_text("whsec_")
        assert ok(shop.http.get("/webhooks/alerts"))["events"] == ["alert.raised", "offer.paused", "offer.resumed"]

        press(page, "Send a test")
        expect(page.get_by_text("The test message was delivered.")).to_be_visible()
        assert len(receiver.bodies) == 1
        receiver.status = 500
        press(page, "Send a test")
        expect(page.locator(".badge.bad")).to_have_text("Failing")
        expect(page.locator("tbody tr").first).to_contain_text("500")
        look_over()

        press(page, "Delete…")
        press(page, "Delete")
        expect(page.get_by_text("There is none yet")).to_be_visible()
        page.close()
    expect_failed_requests(page)
