"""SIGTERM, with one serving process and with several."""

import json
import socket
from contextlib import contextmanager
from http.client import HTTPResponse

import psutil
import pytest

from tests.support.processes import Process, eventually, new_key
from tests.support.shop import Shop, refused

BODY = json.dumps({"covariates": {"channel": "secret-channel"}}).encode()


@contextmanager
def request_in_progress(server, key):
    """Its body has yet to be sent."""
    with socket.create_connection(("127.0.0.1", server.port), timeout=60) as connection:
        head = f"POST /quote HTTP/1.1\r\nHost: x\r\nX-Request-ID: slow-one\r\nAuthorization: Bearer {key}\r\n"
        connection.sendall(f"{head}Expect: 100-continue\r\nContent-Length: {len(BODY)}\r\n\r\n".encode())
        assert connection.recv(4096).startswith(b"HTTP/1.1 100")
        yield connection


def refuses_connections(server):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", server.port)) != 0


@pytest.mark.parametrize("processes", [1, 2])
def test_it_stops_listening_drains_and_logs_no_secrets(tmp_path, processes):
    address = f"sqlite:///{tmp_path}/drain.db"
    key = new_key(address)
    with Process(address, "serve", f"--processes={processes}", log_level="debug") as server:
        shop = Shop(server.url, key)
        shop.put()
        refused(shop.http.post("/quote", json={"covariates": {"business": "secret-value"}}), 422)
        (worker,) = (each for each in psutil.Process(server.popen.pid).children() if "worker" in each.cmdline())
        with request_in_progress(server, key) as slow:
            server.popen.terminate()
            eventually(lambda: refuses_connections(server))
            slow.sendall(BODY)
            assert slow.recv(4096).startswith(b"HTTP/1.1 200")
        assert server.popen.wait() == 0
        assert not worker.is_running()
        lines = [json.loads(line) for line in server.log.splitlines()]
        assert [line["status"] for line in lines if line.get("request_id") == "slow-one"] == [200]
        assert not [line for line in lines if line["level"] == "error"]
        assert "secret-" not in server.log
        assert key not in server.log


def test_a_request_that_outlasts_the_drain_gets_a_503(tmp_path):
    address = f"sqlite:///{tmp_path}/drain.db"
    key = new_key(address)
    with Process(address, "serve", "--no-worker") as server, request_in_progress(server, key) as slow:
        server.popen.terminate()
        answer = HTTPResponse(slow)
        answer.begin()
        assert (answer.status, answer.getheader("retry-after"), json.load(answer)["code"]) == (503, "1", "unavailable")
