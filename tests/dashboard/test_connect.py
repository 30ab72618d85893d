"""The code on the Connect tab runs as it is shown."""

import os
import subprocess
import sys

import pytest

from tests.support.browser import (
    open_tab,
)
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
def test_each_paste_into_a_shell_records_a_sale_with_or_without_a_bundle(page, shop, needs, tmp_path, shell):
    def paste(text):
        environment = os.environ | {"BUNDLEWISE_KEY": shop.key, "HOME": str(tmp_path), "HISTFILE": ""}
        command = [needs(shell[0]), shell[1], "-i", "-s"]
        subprocess.run(
            command, input=text, text=True, env=environment, cwd=tmp_path, check=True, start_new_session=True
        )

    offer = {"focal": OFFER["focal"] | {"name": AWKWARD}, "covariates": {AWKWARD: {"type": "id"}}}
    shop.put(**offer)
    open_tab(page, shop, "connect?stock=yes")
    block = code_of(page, "curl")
    for number in range(100):  # a new offer gives a bundle to about half of its customers
        paste(block.replace("visitor-81f3", f"visitor-{number}"))
        if (latest := quotes_of(shop)[0])["bundled"]:
            break
    assert latest["outcomes"] == {"bundle": True}

    shop.put(**offer, mechanism="unbundled")
    paste(block * 3 + code_of(page, "undo"))
    taken_back, *sold = quotes_of(shop)[:3]
    assert taken_back["void"]
    assert [(each["void"], list(each["order"]["lines"])) for each in sold] == [(False, [AWKWARD])] * 2
    assert [name.split("/")[0] for name in sold[0]["bid_prices"]] == [AWKWARD]
    assert sold[0]["covariates"] == {AWKWARD: "A1"}
    assert list(tmp_path.iterdir()) == []


def test_the_python_and_javascript_calls_record_a_sale(page, shop, needs, look_over):
    shop.put(focal=OFFER["focal"] | {"name": AWKWARD}, covariates=OFFER["covariates"] | {AWKWARD: {"type": "id"}})
    open_tab(page, shop, "connect")
    programs = {"Python": [sys.executable, "-c"], "JavaScript": [needs("node"), "--input-type=module", "-e"]}
    for language, program in programs.items():
        subprocess.run([*program, code_of(page, language)], env=os.environ | {"BUNDLEWISE_KEY": shop.key}, check=True)
    found = [(True in each["outcomes"].values(), each["covariates"][AWKWARD]) for each in quotes_of(shop)]
    assert found == [(True, "A1")] * 2
    look_over()
