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
    open_tab(page, shop, "connect")
    block = code_of(page, "curl")
    paste(block + block)
    shop.put(**offer, mechanism="unbundled")
    paste(block + block + code_of(page, "undo"))
    taken_back, *sold = quotes_of(shop)
    assert taken_back["void"]
    sales = [(each["void"], next(iter(each["outcomes"].items()))) for each in sold]
    assert sales == [(False, (AWKWARD, True)), (False, ("bundle", True)), (False, ("bundle", True))]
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
