import asyncio
import json
import re
import socket
import time
import tracemalloc
from contextlib import ExitStack, contextmanager
from http.client import HTTPResponse

import pytest

from bundlewise.api.bodies import MIB, READ_BETWEEN_COLLECTIONS
from bundlewise.api.protocol import SWEEP_AFTER_SECONDS, AcceptingLoop
from tests.support.databases import scratch_database
from tests.support.processes import Process, eventually, new_key
from tests.support.shop import OFFER, Shop, ok, refused


def test_a_busy_loop_accepts_a_crowd_within_a_few_turns():
    """Plain uvloop takes a turn for each connection."""
    accepted = []

    class Counted(asyncio.Protocol):
        def connection_made(self, transport):
            accepted.append(transport)

    async def turns_to_accept(count):
        server = await asyncio.get_running_loop().create_server(Counted, host="127.0.0.1", port=0)
        with ExitStack() as crowd:
            for _ in range(count):
                crowd.enter_context(socket.create_connection(server.sockets[0].getsockname()))
            turns = 0
            while len(accepted) < count:
                time.sleep(2 * SWEEP_AFTER_SECONDS)
                await asyncio.sleep(0)
                turns += 1
        for each in (server, *accepted):
            each.close()
        return turns

    with asyncio.Runner(loop_factory=AcceptingLoop) as runner:
        assert runner.run(turns_to_accept(100)) < 10


@pytest.mark.parametrize(
    ("method", "path", "body"),
    [
        ("PUT", "/offers/other", lambda text: OFFER | {"currency": text}),
        ("POST", "/feedback/batch", lambda text: {"feedback": [{"quote_id": "q1", "outcomes": {text: True}}]}),
    ],
)
def test_large_requests_that_fail_do_not_pile_up_in_memory(sqlite_shop, method, path, body):
    sqlite_shop.quote()
    content = json.dumps(body("x" * 3 * MIB)).encode()
    tracemalloc.start()
    try:
        for _ in range(30):
            assert '"status":422' in sqlite_shop.http.request(method, path, content=content).text
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < 3 * READ_BETWEEN_COLLECTIONS


@pytest.fixture(scope="module")
def small_shop():
    """Its server takes one request at a time."""
    with scratch_database("sqlite") as address:
        key = new_key(address)
        with Process(address, "serve", "--no-worker", max_requests=1) as server:
            shop = Shop(server.url, key)
            shop.put()
            shop.connect = lambda: socket.create_connection(("127.0.0.1", server.port), timeout=60)
            yield shop


def head(shop, *fields):
    lines = ("POST /quote HTTP/1.1", f"Authorization: Bearer {shop.key}", "Host: x", *fields, "", "")
    return "\r\n".join(lines).encode()


def answer_on(connection):
    answer = HTTPResponse(connection)
    answer.begin()
    headers = {name.lower(): value for name, value in answer.getheaders() if name.lower() != "date"}
    return answer.status, headers, json.loads(answer.read())


@contextmanager
def full(shop):
    with shop.connect() as slow:
        slow.sendall(head(shop, "Expect: 100-continue", "Content-Length: 2"))
        assert slow.recv(4096).startswith(b"HTTP/1.1 100")  # it now holds the one place
        yield
        slow.sendall(b"{}")
        assert answer_on(slow)[0] == 200


@pytest.mark.parametrize(
    ("framing", "body"), [("Content-Length: 2", b"{}"), ("Transfer-Encoding: chunked", b"2\r\n{}\r\n0\r\n\r\n")]
)
def test_new_and_kept_connections_are_refused_alike_and_stay_usable(small_shop, framing, body):
    request, before = head(small_shop, "X-Request-ID: mine", framing), small_shop.status()["quotes"]
    with small_shop.connect() as connection:
        with full(small_shop):
            refusals = []
            for _ in range(3):
                connection.sendall(request)
                refusals.append(answer_on(connection))
                connection.sendall(body)
        connection.sendall(request + body)
        assert answer_on(connection)[0] == 200
    status, headers, problem = refusals[0]
    assert (status, headers["retry-after"], headers["x-request-id"], problem["code"]) == (
        503,
        "1",
        "mine",
        "overloaded",
    )
    assert refusals == [refusals[0]] * 3
    assert small_shop.status()["quotes"] == before + 2


def test_requests_sent_back_to_back_are_answered_in_order(sqlite_shop):
    bodies = [b'{"quote_id": "a"}', b'{"quote_id": "!"}', b'{"quote_id": "c"}']
    requests = [head(sqlite_shop, f"X-Request-ID: r{i}", "Content-Length: 17") + body for i, body in enumerate(bodies)]
    with socket.create_connection(("127.0.0.1", sqlite_shop.http.base_url.port), timeout=60) as connection:
        connection.sendall(b"".join(requests) + head(sqlite_shop, "Connection: close", "Content-Length: 2") + b"{}")
        answers = connection.makefile("rb").read()
    assert re.findall(rb"HTTP/1.1 (\d+)", answers) == [b"200", b"422", b"200", b"200"]
    assert re.findall(rb"x-request-id: r(\d)", answers) == [b"0", b"1", b"2"]


def test_monitors_are_answered_while_the_rest_is_refused_and_counted(small_shop):
    def counted():
        name = 'bundlewise_request_seconds_count{route="/feedback",status="503"} '
        return small_shop.http.get("/metrics").text.partition(name)[2].partition("\n")[0]

    with full(small_shop):
        ok(small_shop.http.get("/health/ready"))
        assert refused(small_shop.http.get("/offers"), 503) == "overloaded"
        for _ in range(2):
            assert refused(small_shop.http.post("/feedback", json={}), 503) == "overloaded"
        assert eventually(counted) == "2.0"
