"""Requests generated from the OpenAPI description, valid and not, never cause a 5xx."""

import socket
import subprocess
import sys
from types import SimpleNamespace

import pytest

from bundlewise.webhooks import sending
from tests.support.shop import CONFIDENCE, ok


@pytest.fixture
def shop(shop, monkeypatch):
    """A generated webhook may name any host, so none resolves, and none is left for a later test's worker."""

    def fail(*_, **__):
        raise socket.gaierror

    monkeypatch.setattr(sending, "socket", SimpleNamespace(getaddrinfo=fail, SOCK_STREAM=socket.SOCK_STREAM))
    yield shop
    for each in ok(shop.http.get("/webhooks"))["webhooks"]:
        ok(shop.http.delete(f"/webhooks/{each['name']}"))


def test_schemathesis_finds_no_server_error(shop, tmp_path):
    shop.put("paper", learner=CONFIDENCE)
    shop.trade(50)
    # Most requests name an offer that exists, so that they get past the 404.
    (tmp_path / "schemathesis.toml").write_text('[parameters]\n"path.offer" = "flights"\n"path.quote_id" = "q1"\n')
    options = ["--checks=not_a_server_error,content_type_conformance,response_schema_conformance", "--seed=1"]
    options += ["--max-examples=25", "--phases=examples,coverage,fuzzing", "--exclude-operation-id=delete_offer"]
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{shop.url}/openapi.json", *options]
    result = subprocess.run(
        [*command, f"--header=Authorization: Bearer {shop.key}"], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout[-6000:]
    assert "passed" in result.stdout
