"""The code on the Connect tab runs as it is shown."""

import json
import os
import re
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from tests.support.browser import open_tab, press
from tests.support.shop import OFFER, ok


@pytest.fixture
def shop(sqlite_shop):
    return sqlite_shop


AWKWARD = """it's "$(touch x)" `y` \\ é!!"""


def code_of(page, language):
    return page.locator(f"[data-language={language}]").text_content()


def quotes_of(shop):
    return ok(shop.http.post("/offers/flights/quotes/search", json={}))["quotes"]


@pytest.mark.parametrize("shell", [("bash", "--norc"), ("zsh", "--no-rcs")], ids=["bash", "zsh"])
def test_the_trial_records_nothing_and_proves_nothing(page, shop, needs, tmp_path, shell):
    focal, covariates = OFFER["focal"] | {"name": AWKWARD}, {AWKWARD: {"type": "id"}}
    shop.put(focal=focal, covariates=covariates, sells_out=True, paused=True)
    open_tab(page, shop, "connect")
    answer = subprocess.run(
        [needs(shell[0]), shell[1], "-i", "-s"],
        input=code_of(page, "curl"),
        env=os.environ | {"BUNDLEWISE_KEY": shop.key, "HOME": str(tmp_path), "HISTFILE": ""},
        cwd=tmp_path,
        text=True,
        check=True,
        capture_output=True,
        start_new_session=True,
    ).stdout
    preview = json.loads(re.search(r"\{.*\}", answer)[0])
    assert [name.split("/")[0] for name in preview["bid_prices"]] == [AWKWARD]
    assert (shop.refit()["quotes"], ok(shop.http.get("/offers/flights/stock"))["stock"]) == (0, [])
    assert list(tmp_path.iterdir()) == []
    press(page, "Resume pricing…")
    for warning in ("the storefront sends no stock", "has not reported any outcome"):
        expect(page.get_by_role("dialog")).to_contain_text(warning)


@pytest.mark.parametrize("sells_out", [False, True])
def test_the_python_and_javascript_functions_record_a_sale_only_when_called(page, shop, needs, look_over, sells_out):
    covariates = OFFER["covariates"] | {AWKWARD: {"type": "id"}}
    shop.put(focal=OFFER["focal"] | {"name": AWKWARD}, covariates=covariates, sells_out=sells_out)
    open_tab(page, shop, "connect")
    for language, program, calls in [
        ("Python", [sys.executable, "-c"], "report_sale(ask_for_quote({}))"),
        ("JavaScript", [needs("node"), "--input-type=module", "-e"], "await reportSale(await askForQuote({}))"),
    ]:
        code = code_of(page, language)
        examples = re.findall(r"^(?:#|//)   \w+ = (.*)$", code, re.MULTILINE)
        code += "\n" + calls.format(", ".join(examples))
        subprocess.run([*program, code], env=os.environ | {"BUNDLEWISE_KEY": shop.key}, check=True)
    found = [(True in a["outcomes"].values(), a["covariates"][AWKWARD], "bid_prices" in a) for a in quotes_of(shop)]
    assert found == [(True, "A1", sells_out)] * 2
    look_over()
