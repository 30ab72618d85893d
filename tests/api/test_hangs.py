"""A database or a caller that neither answers nor fails."""

import socket
from contextlib import closing, contextmanager

import psycopg
import pytest

from bundlewise.api import bodies
from bundlewise.db import batcher, database
from bundlewise.models import catalog
from tests.support.databases import NO_SERVER, postgres_server
from tests.support.processes import eventually
from tests.support.shop import OFFER, ok, refused
from tests.support.threaded import service_in_a_thread


@pytest.fixture
def hanging(monkeypatch):
    """A shop on PostgreSQL, and a way to make every use of a table wait."""
    if not postgres_server():
        pytest.skip(NO_SERVER)
    with service_in_a_thread("postgresql") as service, closing((shop := service.new_shop()).http):
        shop.put()
        shop.quote(quote_id="a")

        @contextmanager
        def locked(table):
            with psycopg.connect(service.database_url) as connection, monkeypatch.context() as patch:
                connection.execute(f"LOCK TABLE {table}")
                for module in (database, batcher, *[catalog] * (table == "api_keys")):
                    patch.setattr(module, "PATIENCE_SECONDS", 0.2)
                yield

        yield shop, locked


def test_storefronts_and_monitors_are_not_kept_waiting(hanging):
    shop, locked = hanging
    invalid = {"quote_id": "b", "covariates": {"business": "perhaps"}}
    with locked("quotes"):
        refused(shop.http.post("/quote", json=invalid), 503, "database")
        refused(shop.http.get("/quotes/a"), 503, "database")
        (result,) = ok(shop.http.post("/quote/batch", json={"quotes": [invalid]}))["results"]
        assert result["error"]["code"] == "database_unavailable"
        assert "bundlewise_database_up 0.0" in shop.http.get("/metrics").text
        refused(shop.http.post("/quote", json={}), 503, "database")
        refused(shop.http.get("/health/ready"), 503, "database")
    eventually(lambda: shop.http.get("/health/ready").is_success)
    refused(shop.http.post("/quote", json=invalid), 422)


def test_admin_calls_are_not_begun_while_the_database_is_known_to_hang(hanging):
    shop, locked = hanging
    with locked("api_keys"):
        refused(shop.http.get("/health/ready"), 503, "database")
        refused(shop.http.put("/offers/other", json=OFFER), 503, "database")
        assert shop.preview()["prices"]
    eventually(lambda: shop.http.put("/offers/other", json=OFFER).status_code == 201)


@pytest.mark.parametrize("start", ["", "{"])
def test_a_body_that_stalls_gives_up_its_place(sqlite_shop, monkeypatch, start):
    monkeypatch.setattr(bodies, "IDLE_SECONDS", 0.1)
    head = f"POST /quote HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {sqlite_shop.key}\r\nContent-Length: 2\r\n\r\n"
    with socket.create_connection(("127.0.0.1", sqlite_shop.http.base_url.port), timeout=60) as connection:
        connection.sendall((head + start).encode())
        assert connection.recv(4096).startswith(b"HTTP/1.1 400")
