"""HTTP as RFC 9110 has it, and as other people's clients speak it."""

import gzip
import json
import re
import socket
import subprocess

import httpx
import pytest

from bundlewise.api.bodies import LONGEST_JSON
from bundlewise.api.routes import history
from tests.support.shop import OFFER, ok, refused

HISTORY = b"fare_price,fare_bought\n100,yes\n140,no\n"
UPGRADE = ("Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABk")
GZIP = {"Content-Encoding": "gzip"}
ZIPPED = gzip.compress(b'{"offer": "flights"}', mtime=0)


@pytest.fixture
def shop(sqlite_shop):
    return sqlite_shop


def head(shop, line, *fields):
    return "\r\n".join((line, "Host: x", f"Authorization: Bearer {shop.key}", *fields, "", "")).encode()


def exchange(shop, *packets):
    """All that the server sends until it closes the connection."""
    with socket.create_connection(("127.0.0.1", shop.http.base_url.port), timeout=60) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for packet in packets:
            connection.sendall(packet)
        return connection.makefile("rb").read()


def test_curl_offers_http2_and_is_answered_on_every_kind_of_route(shop, needs):
    def curl(method, path, body):
        command = [needs("curl"), "-sS", "--noproxy", "*", "--http2", "-X", method, "--data-binary", "@-"]
        command += ["-H", f"Authorization: Bearer {shop.key}", shop.url + path]
        return json.loads(subprocess.check_output(command, input=body))

    assert curl("POST", "/quote", b'{"quote_id": "a"}')["quote_id"] == "a"
    assert curl("POST", "/feedback", b'{"quote_id": "a", "void": true}')["void"]
    assert curl("PUT", "/offers/flights", json.dumps(OFFER | {"paused": True}).encode())["paused"]
    assert curl("POST", "/offers/flights/history", HISTORY)["imported"] == 2
    assert curl("GET", "/health/live", b"") == {"status": "ok"}
    # So long a body comes after `Expect: 100-continue`, and in many packets.
    assert curl("POST", "/quote", b'{"quote_id": "b"' + b" " * 2**21 + b"}")["quote_id"] == "b"


@pytest.mark.parametrize("packet_size", [1, 7, 10_000])
def test_offers_to_upgrade_among_other_requests_on_one_connection(shop, packet_size):
    post, length, body = "POST /quote HTTP/1.1", "Content-Length: 17", b'{"quote_id": "%d"}'
    requests = [
        head(shop, post, *UPGRADE, length) + body % 1,
        head(shop, post, length) + body % 2,
        head(shop, post, *UPGRADE, "Transfer-Encoding: chunked") + b"11\r\n" + body % 3 + b"\r\n0\r\n\r\n",
        head(shop, "GET /quotes/1 HTTP/1.1", "Connection: Upgrade", "Upgrade: websocket"),
        head(shop, post, "Connection: close, Upgrade", "Upgrade: TLS/1.2", length) + body % 4,
    ]
    sent = b"".join(requests)
    answers = exchange(shop, *(sent[start : start + packet_size] for start in range(0, len(sent), packet_size)))
    assert re.findall(rb"HTTP/1.1 (\d+)", answers) == [b"200"] * 5
    assert re.findall(rb'"quote_id":"(\d)"', answers) == [b"1", b"2", b"3", b"1", b"4"]


def test_what_is_not_a_request_is_still_refused(shop):
    assert exchange(shop, b"hello\r\n\r\n").startswith(b"HTTP/1.1 400")
    assert exchange(shop, head(shop, "CONNECT 127.0.0.1:1 HTTP/1.1", *UPGRADE)).startswith(b"HTTP/1.1 400")
    chunked = head(shop, "POST /quote HTTP/1.1", *UPGRADE, "Transfer-Encoding: chunked")
    assert exchange(shop, chunked + b"no size\r\n").startswith(b"HTTP/1.1 400")


@pytest.mark.parametrize(
    "path",
    ["/health/live", "/health/ready", "/offers", "/offers/nope", "/docs", "/dashboard/main.js", "/", "/nothing"],
)
def test_head_is_get_without_the_body(shop, path):
    get, only_head = (shop.http.request(method, path) for method in ("GET", "HEAD"))
    assert only_head.status_code == get.status_code
    for name in ("content-type", "content-length", "location"):
        assert only_head.headers.get(name) == get.headers.get(name)
    assert exchange(shop, head(shop, f"HEAD {path} HTTP/1.1", "Connection: close")).endswith(b"\r\n\r\n")


def test_head_needs_the_same_key_and_ends_an_export_at_once(shop, monkeypatch):
    assert httpx.head(f"{shop.url}/offers").status_code == 401
    monkeypatch.setattr(history, "export_history", lambda *_: iter(lambda: b"a row\n", None))
    assert shop.http.head("/offers/flights/history").headers["content-type"].startswith("text/csv")
    assert 'route="/offers/{offer}/history",status="200"' in shop.http.get("/metrics").text


@pytest.mark.parametrize(
    ("method", "path", "allowed"),
    [
        ("POST", "/offers/flights", "DELETE, GET, HEAD, PATCH, PUT"),
        ("OPTIONS", "/offers/flights/history", "GET, HEAD, POST"),
        ("GET", "/quote", "POST"),
        ("HEAD", "/quote", "POST"),
        ("POST", "/health/live", "GET, HEAD"),
        ("POST", "/openapi.json", "GET, HEAD"),
        ("POST", "/docs/assets/swagger-ui.css", "GET, HEAD"),
    ],
)
def test_allow_lists_every_method(shop, method, path, allowed):
    answer = shop.http.request(method, path)
    assert (answer.status_code, answer.headers["allow"]) == (405, allowed)


@pytest.mark.parametrize("path", ["/quote", "/preview"], ids=["lean", "through FastAPI"])
@pytest.mark.parametrize(
    ("coding", "pieces"),
    [
        ("gzip", [ZIPPED]),
        ("X-Gzip", [bytes([byte]) for byte in ZIPPED]),
        ("gzip", [gzip.compress(b'{"offer": ' + b" " * 2**20) + gzip.compress(b'"flights"}')]),
        ("gzip", [b"{}"]),
        ("identity", [b"{}"]),
        ("UTF-8", [b"{}"]),
    ],
    ids=["whole", "byte by byte", "two members", "unzipped by a proxy", "identity", "no coding at all"],
)
def test_a_body_is_read_under_its_content_encoding(shop, path, coding, pieces):
    assert ok(shop.http.post(path, content=iter(pieces), headers={"Content-Encoding": coding}))["offer"] == "flights"


@pytest.mark.parametrize("path", ["/quote", "/offers/flights/history"])
def test_a_coding_that_cannot_be_read_is_named(shop, path):
    for coding in ("br", "gzip, gzip"):
        answer = shop.http.post(path, content=b"...", headers={"Content-Encoding": coding})
        assert (refused(answer, 415, coding), answer.headers["accept-encoding"]) == ("unsupported_encoding", "gzip")
    refused(shop.http.post(path, content=ZIPPED[:-3], headers=GZIP), 400, "cut short")
    refused(shop.http.post(path, content=ZIPPED[:-8] + bytes(8), headers=GZIP), 400, "damaged")


def test_gzip_needs_its_header_and_keeps_to_the_limit_once_unzipped(shop):
    refused(shop.http.post("/quote", content=ZIPPED), 400, "Content-Encoding: gzip")
    largest = b"{}".ljust(LONGEST_JSON)
    ok(shop.http.post("/quote", content=gzip.compress(largest), headers=GZIP))
    refused(shop.http.post("/quote", content=gzip.compress(largest + b" "), headers=GZIP), 413, "4 MiB")


def test_a_history_file_is_the_same_file_zipped_or_not(shop):
    zipped = ok(shop.http.post("/offers/flights/history", content=gzip.compress(HISTORY), headers=GZIP))
    assert (zipped["imported"], ok(shop.upload(HISTORY))["imported"]) == (2, 0)


def test_generated_types_can_tell_which_fields_of_a_request_are_optional(shop):
    """openapi-typescript makes a field that has a `default` required."""
    description = ok(shop.http.get("/openapi.json"))
    schemas = description["components"]["schemas"]
    bodies = [operation.get("requestBody") for path in description["paths"].values() for operation in path.values()]
    with_defaults = {
        name for name, schema in (schemas | {"bodies": bodies}).items() if '"default":' in json.dumps(schema)
    }
    assert with_defaults == {
        "Offer-Output",
        "Product-Output",
        "Package-Output",
        "Problem",
        "ImportResult",
    }  # all are answers
    assert schemas["FeedbackRequest"]["properties"]["void"]["description"].endswith("good. The default is `false`.")
