"""Where a request goes."""

import pytest

from bundlewise.client import Client, NotFoundError
from bundlewise.client.session import is_loopback


@pytest.mark.parametrize("name", ["..", ".", "", "a/../..", "flights/status"])
def test_no_name_leads_to_another_route(name, nowhere):
    with Client(nowhere, "key") as pricing:
        calls = [pricing.get_offer, pricing.delete_offer, pricing.delete_webhook, pricing.get_quote, pricing.explain]
        calls += [lambda name: pricing.delete_import("hotel", name), lambda name: pricing.trust_import("hotel", name)]
        calls += [lambda name: pricing.import_history(name, b""), lambda name: list(pricing.export_history(name))]
        for call in calls:
            with pytest.raises(NotFoundError, match="cannot be looked up"):
                call(name)


def test_loopback_goes_direct_whatever_http_proxy_says(sqlite_shop, connect, nowhere, monkeypatch):
    monkeypatch.setenv("http_proxy", nowhere)
    monkeypatch.setenv("no_proxy", "")
    for url in (sqlite_shop.url, sqlite_shop.url.replace("127.0.0.1", "localhost")):
        assert connect(url, sqlite_shop.key, timeout=60).get_offer("flights")["name"] == "flights"


def test_which_hosts_are_loopback():
    assert all(map(is_loopback, ("127.0.0.1", "127.8.9.1", "::1", "LocalHost")))
    assert not any(map(is_loopback, ("0.0.0.0", "::", "", "10.0.0.1", "localhost.example", "127.0.0.1.example")))
