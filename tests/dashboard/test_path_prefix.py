"""The pages work behind a proxy that serves the service under a path of its own."""

import pytest
from playwright.sync_api import expect

from bundlewise.client import Client
from tests.support.browser import follow, press, stored
from tests.support.caddy import caddy
from tests.support.haproxy import haproxy


@pytest.fixture
def prefixed(sqlite_shop, needs):
    rules = (
        "http-request deny deny_status 404 unless { path_beg /pricing/ }",
        r"http-request replace-path /pricing(/.*) \1",
        f"server service {sqlite_shop.url.removeprefix('http://')}",
    )
    with haproxy(needs("haproxy"), *rules) as url:
        yield f"{url}/pricing"


@pytest.mark.parametrize("path", ["/", "/dashboard/", "/dashboard/index.html"])
def test_the_dashboard(prefixed, page, sqlite_shop, path):
    page.goto(f"{prefixed}{path}#key={sqlite_shop.key}")
    expect(page.get_by_role("heading", name="flights")).to_be_visible()
    page.get_by_role("link", name="Connect").click()
    expect(page.locator("[data-language=curl]")).to_contain_text(f"{prefixed}/preview")
    assert page.url.startswith(f"{prefixed}/dashboard")
    assert page.locator("a", has_text="API docs").evaluate("link => link.href") == f"{prefixed}/docs"
    page.close()


# Newer versions of Caddy, like Apache, add a suffix to the tag of what they compress. Envoy drops the tag.
@pytest.mark.parametrize("rule", [r'header_down ETag `"$` `-gzip"`', "header_down -ETag"], ids=["suffix", "dropped"])
def test_an_edit_is_saved_behind_a_compressing_proxy_and_overwrites_no_other(page, shop, needs, rule):
    with caddy(needs("caddy"), shop.url, rule) as url:
        with page.expect_response(f"{url}/offers") as answer:
            page.goto(f"{url}/dashboard#key={shop.key}")
        assert answer.value.header_value("content-encoding") == "gzip"
        follow(page, "Settings")
        page.get_by_label("Holdout").fill("20")
        press(page, "Preview changes")
        expect(page.get_by_role("dialog")).to_be_visible()
        shop.patch(ramp=0.1)
        press(page, "Save")
        expect(page.locator(".notice.warn")).to_contain_text("Ramp: none → 10% a day")
        press(page, "Preview changes")
        with page.expect_request(lambda request: request.method == "PUT") as sent:
            press(page, "Save")
        expect(page.get_by_text("Saved.", exact=True)).to_be_visible()
        assert sent.value.headers.get("if-match", "").endswith('-gzip"') == ("gzip" in rule)
        assert (stored(shop)["holdout"], stored(shop)["ramp"]) == (0.2, 0.1)
        page.close()


def test_the_api_docs_and_the_client(prefixed, page, sqlite_shop):
    page.goto(f"{prefixed}/docs")
    page.get_by_text("/health/live").first.click()
    page.get_by_role("button", name="Try it out").click()
    with page.expect_response(f"{prefixed}/health/live") as answer:
        page.get_by_role("button", name="Execute").click()
    assert answer.value.status == 200
    with Client(prefixed, sqlite_shop.key, timeout=60) as pricing:
        assert pricing.quote().source == "learner"
