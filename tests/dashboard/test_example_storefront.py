import os
import re
import subprocess
import sys

import httpx
from playwright.sync_api import expect

from bundlewise.cli import processes
from tests.support.processes import ROOT, eventually
from tests.support.shop import ok


def test_buying_with_both_strategies(page, sqlite_service):
    shop, port = sqlite_service.new_shop(), processes.usable_port("127.0.0.1", 0)
    command = [sys.executable, "-m", "uvicorn", "--app-dir", "examples/storefront", "shop:app", "--port", str(port)]
    server = subprocess.Popen(
        command, cwd=ROOT, env=os.environ | {"BUNDLEWISE_URL": shop.url, "BUNDLEWISE_KEY": shop.key}
    )
    try:
        eventually(lambda: httpx.get(f"http://127.0.0.1:{port}").is_success)
        page.goto(f"http://127.0.0.1:{port}")
        sold = {}
        for _ in range(200):
            page.get_by_role("button", name="Find a fare").click()
            expect(page.locator("#fare")).to_be_visible()
            if page.get_by_label("Add a checked bag").is_visible():
                page.get_by_label("Add a checked bag").check()
            page.get_by_role("button", name="Book for").click()
            expect(page.get_by_role("status")).to_contain_text("Booked")
            total, reference = re.search(
                r"€([\d.]+)\. Your reference is (\w+)", page.get_by_role("status").inner_text()
            ).groups()
            quote = ok(shop.http.get(f"/quotes/{reference}"))
            assert float(total) == sum(map(float, quote["prices"].values()))
            sold[quote["strategy"]] = quote["outcomes"]
            if len(sold) == 2:
                break
        assert sold == {"bundled": {"bundle": True}, "unbundled": {"fare": True, "bag": True}}
    finally:
        processes.stop(server)
