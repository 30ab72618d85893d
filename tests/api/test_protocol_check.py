"""The service outlives a uvicorn whose undocumented attributes have changed."""

import importlib.util
import inspect
import os
import re
import shutil
import sys
from pathlib import Path

import pytest
import uvicorn
from uvicorn.protocols.http import httptools_impl

from bundlewise.api import protocol
from tests.support.databases import scratch_database
from tests.support.processes import Process, new_key
from tests.support.shop import Shop, ok

RELIED_ON = ["url", "parser", "headers", "cycle", "tasks", "flow", "app", "expect_100_continue", "response_complete"]
RELIED_ON += ["on_response_complete", "_should_upgrade", "_unset_keepalive_if_required"]


def renamed(name):
    """The source of uvicorn's protocol, as it would be if that attribute or method had another name."""
    source, count = re.subn(rf"(?<=\.){name}\b|(?<=def ){name}\b", f"{name}_2", inspect.getsource(httptools_impl))
    assert count
    return source


@pytest.fixture
def install_uvicorn(monkeypatch):
    def load(module, source):
        copy = importlib.util.module_from_spec(module.__spec__)
        exec(source, vars(copy))
        return copy

    def install(source):
        monkeypatch.setitem(sys.modules, httptools_impl.__name__, load(httptools_impl, source))
        rebuilt = load(protocol, inspect.getsource(protocol)).StorefrontProtocol
        monkeypatch.setattr(protocol, "StorefrontProtocol", rebuilt)
        return rebuilt

    return install


def test_the_installed_uvicorn_gets_the_fast_protocol(install_uvicorn):
    assert protocol.http_protocol() is protocol.StorefrontProtocol
    unchanged = install_uvicorn(inspect.getsource(httptools_impl))
    assert protocol.http_protocol() is unchanged


@pytest.mark.parametrize("name", RELIED_ON)
def test_a_changed_uvicorn_gets_its_own_protocol(install_uvicorn, name, caplog):
    install_uvicorn(renamed(name))
    assert protocol.http_protocol() == "h11"
    assert "a slower one is used" in caplog.text


def test_the_service_then_serves_quotes_and_ignores_upgrades_too(tmp_path, monkeypatch):
    shutil.copytree(Path(uvicorn.__file__).parent, tmp_path / "uvicorn")
    (tmp_path / "uvicorn/protocols/http/httptools_impl.py").write_text(renamed("cycle"))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with scratch_database("sqlite") as address, Process(address, "serve", "--no-worker") as server:
        assert "a slower one is used" in server.log
        shop = Shop(server.url, new_key(address))
        shop.put()
        upgrade = {"Connection": "Upgrade", "Upgrade": "h2c"}
        assert ok(shop.http.post("/quote", json={"quote_id": "a"}, headers=upgrade))["quote_id"] == "a"
        assert shop.http.head("/health/ready").status_code == 200
