"""The TypeScript example, built as its README says."""

import json
import os
import shutil
import socket
import subprocess

import pytest

from bundlewise import accounts
from tests.support.processes import ROOT
from tests.support.shop import ok

TOOLS = ROOT / "node_modules"


@pytest.fixture(scope="module")
def run(needs, sqlite_service, tmp_path_factory):
    node, folder = needs("node"), tmp_path_factory.mktemp("typescript")
    if not TOOLS.is_dir():
        pytest.skip("the JavaScript tools are not installed: run `npm ci`")
    for name in ("pricing.ts", "main.ts", "tsconfig.json"):
        shutil.copy(ROOT / "examples/typescript" / name, folder)
    shutil.copy(ROOT / "package.json", folder)
    (folder / "node_modules").symlink_to(TOOLS)

    def run_node(*arguments, **settings):
        options = {"cwd": folder, "env": os.environ | settings, "capture_output": True, "text": True, "timeout": 120}
        return subprocess.run([node, *arguments], **options, check=False)

    description = f"{sqlite_service.url}/openapi.json"
    for tool, *arguments in (("openapi-typescript", description, "--output", "api.d.ts"), ("tsc",)):
        built = run_node(TOOLS / ".bin" / tool, *arguments)
        assert built.returncode == 0, built.stdout + built.stderr
    return lambda url, key, ms: run_node("dist/main.js", BUNDLEWISE_URL=url, BUNDLEWISE_KEY=key, TIMEOUT_MS=str(ms))


def test_it_quotes_and_reports(run, sqlite_service, sqlite_shop):
    sqlite_shop.put(**json.loads((ROOT / "examples/storefront/offer.json").read_text()))
    result = run(sqlite_shop.url, accounts.create_key(sqlite_service.database, sqlite_shop.name, "storefront"), 60_000)
    assert (result.returncode, result.stderr) == (0, "")
    shown = json.loads(result.stdout)
    stored = ok(sqlite_shop.http.get(f"/quotes/{shown['quote_id']}"))
    assert (stored["prices"], stored["warnings"]) == (shown["prices"], [])
    assert list(stored["outcomes"].values()) == [True, *[False] * (len(shown["prices"]) - 1)]
    lead, price = next(iter(shown["prices"].items()))
    assert (stored["order"]["version"], list(stored["order"]["lines"])) == (1, [lead])
    line = stored["order"]["lines"][lead]
    assert (line["quantity"], line["paid"], list(line["stock"].values())) == (1, price, [1])


def test_a_mistake_is_not_hidden_by_list_prices(run, sqlite_service):
    result = run(sqlite_service.url, "wrong", 60_000)
    assert (result.returncode, result.stdout) == (1, "")
    assert "the key is unknown" in result.stderr


def test_it_shows_list_prices_when_the_service_hangs(run):
    with socket.create_server(("127.0.0.1", 0)) as silent:  # it takes connections, and never answers
        result = run(f"http://127.0.0.1:{silent.getsockname()[1]}", "key", 200)
    assert result.returncode == 0
    assert "TimeoutError" in result.stderr
    shown = json.loads(result.stdout)
    assert (shown["quote_id"], shown["prices"]) == (None, {"fare": "150.00", "bag": "30.00"})
