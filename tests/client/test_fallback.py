"""With a fallback, nothing between the storefront and the service makes a checkout fail or hang."""

import asyncio
import json
import socket
import ssl
import threading
import time
from decimal import Decimal

import httpx
import pytest

from bundlewise import client
from bundlewise.client import AsyncClient, Client, ListPrices
from tests.support.haproxy import haproxy
from tests.support.processes import eventually
from tests.support.shop import ok

FALLBACK = {"flights": ListPrices("EUR", {"fare": "150.00", "bag": "30.00"})}
OPTIONS = {"retries": 0, "fallback": FALLBACK}
QUOTE = {"quote_id": "mine", "offer": "flights", "currency": "EUR", "strategy": "unbundled", "prices": {"fare": "1"}}
QUOTE |= {"bundled": [], "add_ons": [], "source": "learner", "model_version": 1, "warnings": []}
QUOTE |= {"expires_at": "2027-01-04T10:30:00Z"}
OTHERS = QUOTE | {"quote_id": "another", "void": False, "outcomes": {}}
PROXY_RULES = {
    "302": "redirect location /login",
    "302-to-nowhere": "redirect location http://[bad",
    **{str(status): f"deny deny_status {status}" for status in (400, 401, 403, 404, 408, 413, 502)},
    "json-404": """return status 404 content-type application/json string '{"code":404,"detail":"no route"}'""",
    "json-200": """return status 200 content-type application/json string '{"status":"maintenance"}'""",
    "html-200": "return status 200 content-type text/html string <html>",
    "204": "return status 204",
}


def assert_stands_in(pricing):
    quote = pricing.quote(quote_id="mine")
    assert (quote.is_fallback, quote.prices) == (True, {"fare": 150, "bag": 30})
    assert [each.is_fallback for each in pricing.quote_batch([{"quote_id": "mine"}])] == [True]
    assert pricing.feedback("mine", {"fare": True}) is None
    assert pricing.feedback_batch([{"quote_id": "mine", "void": True}]) == [None]


def answering(body, *fields):
    body = body if isinstance(body, bytes) else json.dumps(body).encode()
    head = "\r\n".join(("HTTP/1.1 200 OK", "Connection: close", f"Content-Length: {len(body)}", *fields, "", ""))
    return lambda connection: connection.sendall(head.encode() + body)


def failing(error):
    def handle(request):
        raise error

    return httpx.MockTransport(handle)


@pytest.fixture(scope="module")
def proxy(needs):
    rules = [f"http-request {rule} if {{ path_beg /{name}/ }}" for name, rule in PROXY_RULES.items()]
    with haproxy(needs("haproxy"), *rules) as url:
        yield url


@pytest.mark.parametrize("name", PROXY_RULES)
def test_a_proxy_answers_in_place_of_the_service(proxy, name):
    with Client(f"{proxy}/{name}", "key", **OPTIONS) as pricing:
        assert_stands_in(pricing)


def test_a_wrong_address_is_logged_with_a_fallback_and_raised_without(proxy, connect, caplog):
    assert_stands_in(connect(f"{proxy}/404", "key", **OPTIONS))
    assert "(HTTP 404). Check the address" in caplog.text
    with pytest.raises(client.NotFoundError, match="not from Bundlewise"):
        connect(f"{proxy}/404", "key").quote()


@pytest.mark.parametrize(
    "answer",
    [
        pytest.param(answering(OTHERS), id="another customer's answer"),
        pytest.param(answering({"results": [OTHERS]}), id="another customer's batch"),
        pytest.param(answering(QUOTE | {"prices": {}}), id="no prices"),
        pytest.param(answering({"results": []}), id="too few results"),
        pytest.param(answering({"results": [{"error": "no"}]}), id="a foreign error as a result"),
        pytest.param(answering({"results": [7]}), id="a number as a result"),
        pytest.param(answering(b"[" * 200_000), id="deep nesting"),
        pytest.param(answering(b"\xff\xfe\xfd"), id="not text"),
        pytest.param(answering(b"{}", "Content-Encoding: gzip"), id="not the gzip that it claims"),
        pytest.param(lambda connection: connection.sendall(b"SSH-2.0-OpenSSH\r\n\r\n"), id="not HTTP"),
        pytest.param(lambda connection: connection.shutdown(socket.SHUT_RDWR), id="cut"),
    ],
)
def test_an_answer_that_is_not_to_this_request(stranger, answer):
    url = stranger(answer)
    with Client(url, "key", **OPTIONS) as pricing:
        assert_stands_in(pricing)
    with Client(url, "key", retries=0) as pricing, pytest.raises(client.UnreachableError):
        pricing.quote(quote_id="mine")


def test_the_same_stranger_is_believed_when_it_answers_this_request(stranger):
    with Client(stranger(answering(QUOTE)), "key", **OPTIONS) as pricing:
        assert pricing.quote(quote_id="mine").prices == {"fare": 1}


@pytest.mark.parametrize("start", [b"HTTP/1.1 200 OK\r\nX: ", b"HTTP/1.1 200 OK\r\nContent-Length: 9999\r\n\r\n"])
def test_the_time_out_ends_a_trickled_answer(stranger, connect, start):
    returned, ran_dry = threading.Event(), threading.Event()

    def trickle(connection):
        connection.sendall(start)
        for _ in range(2000):
            if returned.wait(0.01):
                connection.shutdown(socket.SHUT_RDWR)
                return
            connection.sendall(b" ")
        ran_dry.set()

    quote = connect(stranger(trickle), "key", timeout=0.1, **OPTIONS).quote()
    returned.set()
    assert (quote.is_fallback, ran_dry.is_set()) == (True, False)


def test_a_body_that_never_ends_does_not_keep_its_connection(stranger):
    hung_up = threading.Event()

    def endless(connection):
        try:
            connection.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
            while True:
                connection.sendall(b" ")
                time.sleep(0.01)
        finally:
            hung_up.set()

    with Client(stranger(endless), "key", timeout=0.3, retries=0) as pricing:
        with pytest.raises(client.UnreachableError):
            pricing.quote()
        assert hung_up.wait(60)


@pytest.mark.parametrize("connect", ["sync", "sync, own transport", "async"], indirect=True)
def test_the_time_out_ends_a_slow_look_up_of_the_name(monkeypatch, connect):
    returned, looked_up = threading.Event(), threading.Event()

    def slow(*_, **__):
        returned.wait(20)
        looked_up.set()
        raise socket.gaierror("no such name")

    monkeypatch.setattr(socket, "getaddrinfo", slow)
    pricing = connect("http://localhost:1", "key", timeout=0.05, **OPTIONS)
    assert_stands_in(pricing)
    pricing.close()
    assert not looked_up.is_set()
    returned.set()


@pytest.mark.parametrize("error", [ssl.SSLError("bad record"), OSError(24, "Too many open files"), RuntimeError()])
def test_an_error_that_httpx_does_not_translate(error):
    async def source():
        async with AsyncClient("http://127.0.0.1", "key", transport=failing(error), **OPTIONS) as pricing:
            return (await pricing.quote()).source

    assert asyncio.run(source()) == "fallback"
    with Client("http://127.0.0.1", "key", transport=failing(error), **OPTIONS) as pricing:
        assert_stands_in(pricing)


def test_a_process_that_can_start_no_thread(sqlite_shop, stranger, monkeypatch):
    url, start = stranger(answering({})), threading.Thread.start

    def start_unless_the_clients(thread):
        if thread.name.startswith("bundlewise-"):
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", start_unless_the_clients)
    with Client(sqlite_shop.url, sqlite_shop.key, timeout=60) as pricing:
        assert pricing.quote().source == "learner"
    with Client(url, "key", **OPTIONS) as pricing:
        assert_stands_in(pricing)


def test_a_checkout_that_is_still_under_way_when_the_client_is_closed(sqlite_shop, connect, caplog):
    pricing = connect(sqlite_shop.url, sqlite_shop.key, **OPTIONS)
    pricing.close()
    assert_stands_in(pricing)
    assert "The client is closed, so this feedback was dropped" in caplog.text


def test_an_item_that_the_service_could_not_store_falls_back_alone(stranger, caplog):
    error = {"type": "about:blank", "title": "Service Unavailable", "status": 503, "code": "unavailable", "detail": "."}
    url = stranger(answering({"results": [OTHERS, {"error": error}]}))
    items = [{"quote_id": "another"}, {"quote_id": "mine"}]
    with Client(url, "key", **OPTIONS) as pricing:
        assert [each.source for each in pricing.quote_batch(items)] == ["learner", "fallback"]
        stored, waiting = pricing.feedback_batch([each | {"outcomes": {}} for each in items])
    assert (stored.quote_id, waiting) == ("another", None)
    assert "delivered: {'quote_id': 'mine', 'outcomes': {}}" in caplog.text


def test_overrides_are_read_as_the_service_reads_them():
    with Client("http://127.0.0.1", "key", transport=failing(OSError()), **OPTIONS) as pricing:
        products = {"fare": {"list_price": 99.9, "min_price": "100.10"}, "bag": {"available": "false"}}
        assert pricing.quote(quote_id=7, products=products).prices == {"fare": Decimal("100.10")}
        for override in ({"list_price": "dear"}, {"price": float("nan")}, {"available": False}, None):
            with pytest.raises(client.InvalidRequestError, match=r"products\.fare"):
                pricing.quote(products={"fare": override})


@pytest.mark.parametrize(
    "slip", [ListPrices("EUR", {"fare": "150,00"}), ListPrices("EUR", {}), ListPrices(None, {"fare": 1}), {"fare": 1}]
)
def test_unusable_list_prices_are_refused_before_any_outage(slip):
    with pytest.raises(client.BundlewiseError, match=r"fallback\.flights.*Write it like"):
        Client("http://127.0.0.1", "key", fallback={"flights": slip})


def test_an_unreadable_message_does_not_hold_up_the_others(sqlite_shop, caplog):
    class DownForSingleMessages(httpx.HTTPTransport):
        def handle_request(self, request):
            if request.url.path == "/feedback":
                raise httpx.ConnectError("down")
            return super().handle_request(request)

    with Client(sqlite_shop.url, sqlite_shop.key, timeout=60, transport=DownForSingleMessages(), **OPTIONS) as pricing:
        quote = pricing.quote()
        pricing.feedback(quote, {quote.lead: float("nan")})
        pricing.feedback(quote, {quote.lead: True})
        assert eventually(lambda: ok(sqlite_shop.http.get(f"/quotes/{quote.quote_id}"))["outcomes"][quote.lead])
    assert "Feedback was refused: The body is not valid JSON" in caplog.text
