import re
from datetime import timedelta

import httpx
import pytest

from bundlewise import accounts
from tests.support.processes import eventually, http_client
from tests.support.shop import OFFER, ok, refused
from tests.support.threaded import service_in_a_thread

PUBLIC = {"/health/live", "/health/ready", "/metrics"}
FOR_STOREFRONTS = {"/quote", "/quote/batch", "/feedback", "/feedback/batch", "/prices", "/quotes/{quote_id}"}
FOR_STOREFRONTS |= {"/quotes/{quote_id}/explanation", "/orders", "/offers/{offer}/rates"}
FOR_STOREFRONTS |= {"/offers/{offer}/orders/{order_id}"}
ORDER = {"offer": "flights", "order_id": "4417", "version": 1, "lines": {"fare": {"paid": 150}}}
HISTORY = "fare_price,fare_bought\n100,no\n"


@pytest.fixture
def timed_shop(timed_shop, test_clock_service, monkeypatch):
    """Its webhooks may go to this machine."""
    monkeypatch.setattr(test_clock_service.app.api.state.services.settings, "webhook_hosts", "127.0.0.1")
    return timed_shop


def furnish(shop):
    """Gives every route something to find."""
    ok(shop.http.put("/webhooks/alerts", json={"url": shop.url}))
    shop.patch(public_prices=True, price_hold=3600)
    ok(shop.http.post("/orders", json={"orders": [ORDER]}))
    seats = {"seats": {"left": 5, "closes_at": (shop.now() + timedelta(days=9)).isoformat()}}
    return shop.quote(products={"fare": {"stock": seats}})["quote_id"], ok(shop.upload(HISTORY))["import_id"]


def address(path, **ids):
    filled = path.format(offer="flights", name="alerts", order_id=ORDER["order_id"], **ids)
    return filled + "?id=seats" * path.endswith("booking-curve")


def test_every_route_with_no_key_a_storefront_key_and_another_tenants_key(test_clock_service, timed_shop):
    service, shop = test_clock_service, timed_shop
    quote_id, import_id = furnish(shop)
    message, request = {"quote_id": quote_id, "outcomes": {}}, {"offer": "flights"}
    bodies = {
        "/quote": request,
        "/preview": request,
        "/quote/batch": {"quotes": [request]},
        "/prices": {"quotes": [request]},
        "/customers/erase": {"customer": "someone"},
        "/feedback": message,
        "/feedback/batch": {"feedback": [message]},
        "/orders": {"orders": [ORDER]},
        "/offers/{offer}/stock": {"stock": {"seats": {"left": 5}}},
        "/offers/{offer}": OFFER,
        "/offers/{offer}/effect": OFFER,
        "/webhooks/{name}": {"url": shop.url},
        "/offers/{offer}/void": {"from": "2000-01-01T00:00:00Z", "to": "2100-01-01T00:00:00Z"},
    }
    storefront = http_client(shop.url, accounts.create_key(service.database, shop.name, "storefront"))
    routes = [(method, path) for path, methods in service.app.api.openapi()["paths"].items() for method in methods]
    assert len(routes) >= 23
    for method, path in routes:
        url, body = address(path, quote_id=quote_id, import_id=import_id), bodies.get(path, {})
        anonymous = httpx.request(method, shop.url + url, content=b"{not json")
        if path in PUBLIC:
            assert anonymous.status_code == 200
            assert not re.search(f"flights|{shop.name}|{quote_id}\\b", anonymous.text)
            continue
        refused(anonymous, 401)
        assert anonymous.headers["www-authenticate"] == "Bearer"
        if path in FOR_STOREFRONTS or (method, path) in (("get", "/clock"), ("patch", "/offers/{offer}/stock")):
            ok(storefront.request(method, url, json=body))
        else:
            refused(storefront.request(method, url, json=body), 403, "admin")
        if path == "/clock":  # all tenants share it
            continue
        body = {} if (method, path) == ("patch", "/offers/{offer}") else body
        stranger = service.new_shop().http.request(method, url, json=body)
        if path.endswith("/batch") or path in ("/prices", "/orders"):
            assert ok(stranger)["results"][0]["error"]["status"] == 404
        elif path in ("/offers", "/webhooks"):
            assert ok(stranger) == {path[1:]: []}
        elif path == "/customers/erase":
            assert ok(stranger) == {"erased": 0}
        elif path == "/key":
            assert ok(stranger)["key_id"] not in shop.key
        elif path.endswith("/effect"):
            assert ok(stranger)["before"] is None  # it would be a new offer of its own
        elif method == "put":
            assert stranger.status_code == 201  # one of its own
        else:
            refused(stranger, 404)
    assert (shop.status()["imported"], ok(shop.http.get(f"/quotes/{quote_id}"))["void"]) == (1, False)


def test_a_viewer_reads_everything_and_changes_nothing(test_clock_service, timed_shop):
    service, shop = test_clock_service, timed_shop
    quote_id, import_id = furnish(shop)
    key = accounts.create_key(service.database, shop.name, "viewer", "Front desk")
    viewer, changes = http_client(shop.url, key), ok(shop.http.get("/offers/flights/changes"))
    assert ok(viewer.get("/key")) == {
        "key_id": key.split("_")[1],
        "role": "viewer",
        "name": "Front desk",
        "tenant": shop.name,
    }
    for path, methods in service.app.api.openapi()["paths"].items():
        url = address(path, quote_id=quote_id, import_id=import_id)
        for method in methods:
            if method == "get":
                assert (viewer.get(url).status_code, viewer.head(url).status_code) == (200, 200), path
            elif path == "/prices":
                ok(viewer.request(method, url, json={"quotes": [{}]}))
            elif path in ("/preview", "/offers/{offer}/quotes/search", "/offers/{offer}/orders/search"):
                ok(viewer.request(method, url, json={}))
            else:
                refused(viewer.request(method, url, json={}), 403, "viewer", "admin")
    assert (shop.status()["quotes"], ok(shop.http.get("/offers/flights/changes"))) == (1, changes)


def test_two_tenants_may_use_the_same_quote_id(service, shop):
    other = service.new_shop()
    other.put()
    quote = shop.quote(quote_id="same")
    other.report_on(other.quote(quote_id="same", customer="someone"), void=True)
    assert not shop.report_on(quote)["void"]


def test_a_key_is_rotated(service, shop):
    new = http_client(shop.url, accounts.create_key(service.database, shop.name, "admin"))
    accounts.revoke_key(service.database, shop.name, shop.key)
    eventually(lambda: shop.http.get("/offers").status_code == 401)
    assert len(ok(new.get("/offers"))["offers"]) == 1


def test_a_rate_limit_holds_for_its_tenant_alone(service, shop):
    other = service.new_shop()
    accounts.limit_tenant(service.database, shop.name, 0.01)
    limited = eventually(lambda: (answer := shop.http.post("/quote", json={})).status_code == 429 and answer)
    refused(limited, 429, "0.01 requests")
    assert limited.headers["retry-after"] == "1"
    assert all(other.http.get("/offers").status_code == 200 for _ in range(5))


def test_a_limit_in_quotes_counts_those_in_batches_and_leaves_other_calls_alone(service, shop):
    accounts.limit_tenant(service.database, shop.name, quotes=2)
    ok(shop.http.get("/health/ready"))
    quotes = shop.quotes(500)  # this overdraws it for minutes
    for path, body in (("/quote", {}), ("/quote/batch", {"quotes": [{}]}), ("/prices", {"quotes": [{}]})):
        refused(shop.http.post(path, json=body), 429, "2 quotes a second")
    shop.send(shop.decide(quotes))
    assert shop.status()["quotes"] == 500


@pytest.mark.parametrize(("accept", "status"), [("*/*", 307), ("text/html,*/*", 200)])
def test_a_browser_finds_the_dashboard_from_the_address_that_it_asked_for(sqlite_shop, accept, status):
    answer = sqlite_shop.http.get("/", headers={"Accept": accept})
    assert answer.status_code == status
    assert "location.pathname" in answer.text if status == 200 else answer.headers["location"] == "dashboard"


@pytest.mark.parametrize("path", ["/quote", "/preview"], ids=["lean", "through FastAPI"])
@pytest.mark.parametrize(
    ("content", "status", "words"),
    [
        (b"", 400, "JSON"),
        (b'{"offer": ', 400, "JSON"),
        (b'{"covariates": {"days_ahead": NaN}}', 400, "JSON"),
        (b'{"covariates": {"days_ahead": 1e999}}', 400, "JSON"),
        (b'{"customer": "\\ud800"}', 400, "JSON"),
        (b'{"customer": "\xff"}', 400, "UTF-8"),
        (b"[]", 422, "JSON object"),
        (b"null", 422, ""),
        (b'{"covariates": {"channel": ' + b"[" * 30 + b"]" * 30 + b"}}", 422, "unusable"),
        (b'{"covariates": {"channel": ' + b"[" * 31 + b"]" * 31 + b"}}", 422, "32 levels"),
        (b"[" * 1_000_000, 422, "32 levels"),
        (b"[" + b"{}," * 1_000_000 + b"{}]", 413, "120000 values"),
        (b" " * (4 * 2**20 + 1), 413, "4 MiB"),
        ([b" " * 2**20] * 5, 413, "4 MiB"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_bodies_that_are_unreadable_or_past_a_limit(sqlite_shop, path, content, status, words):
    refused(sqlite_shop.http.post(path, content=iter(content) if isinstance(content, list) else content), status, words)


def test_brackets_in_text_are_not_nesting(sqlite_shop):
    assert sqlite_shop.quote(customer='\\"' + "[{" * 100)["source"] == "learner"


def test_unknown_routes_and_methods_are_problems_and_all_answers_have_a_request_id(sqlite_shop):
    refused(sqlite_shop.http.get("/nothing"), 404, "/docs")
    refused(sqlite_shop.http.get("/quote"), 405)
    for path in ("/offers/a%00b", "/quotes/a%00b", "/offers/flights/history/%00"):
        refused(sqlite_shop.http.request("DELETE" if "history" in path else "GET", path), 404)
    assert sqlite_shop.http.post("/quote", json={}, headers={"X-Request-ID": "mine"}).headers["x-request-id"] == "mine"
    assert sqlite_shop.http.get("/nothing").headers["x-request-id"]


def test_metrics_cover_requests_quotes_and_learning(shop):
    shop.trade(50)
    text = shop.http.get("/metrics").text
    for line in (
        r'bundlewise_request_seconds_count{route="/offers/{offer}/refit",status="200"} [1-9]',
        r'bundlewise_quotes_total{source="learner",strategy="unbundled"} [1-9]',
        r"bundlewise_fit_seconds_count [1-9]",
        r"bundlewise_fit_failures_total \d",
        r"bundlewise_learning_lag_seconds \d",
        r'bundlewise_alerts{code="at_bound"} \d',
    ):
        assert re.search(line, text), line


@pytest.mark.parametrize(("loopback_only", "token"), [(False, None), (False, "sesame\n"), (True, "sesame")])
def test_metrics_need_their_token_unless_there_is_none_and_the_service_is_on_loopback(loopback_only, token):
    with service_in_a_thread("sqlite", loopback_only=loopback_only, metrics_token=token) as service:
        http = service.new_shop().http
        refused(http.get("/metrics"), 401, "BUNDLEWISE_METRICS_TOKEN")  # an admin key is not enough
        for wrong in (b"", b"Bearer", b"Bearer None", b"Basic sesame", b"Bearer s\xe9same"):
            refused(http.get("/metrics", headers={"Authorization": wrong}), 401)
        assert http.get("/metrics", headers={"Authorization": "Bearer sesame"}).status_code == (200 if token else 401)
