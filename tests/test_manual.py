"""The manual's commands and code, run as they are written, on a free port."""

import importlib.util
import json
import os
import re
import signal
import subprocess
import sys
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import pytest

from bundlewise.cli.processes import usable_port
from bundlewise.offers.definition import Offer
from tests.support.processes import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("examples/*/README.md"))]
# In the order in which their examples build on the README's, and on each other.
AFTER_THE_README = (
    "guides/integrating",
    "reference/orders",
    "reference/quotes",
    "reference/python",
    "reference/offers",
    "guides/importing",
    "reference/command-line",
)


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in found if language in languages]


def test_the_readme_and_the_pages_that_continue_it(tmp_path, needs):
    needs("curl")
    port = usable_port("127.0.0.1", 0)
    # The first block is `make demo` and `make test`. The environment that `make install` would make is this one.
    (tmp_path / ".venv").symlink_to(Path(sys.executable).parents[1])
    (tmp_path / "Makefile").write_text("install:\n")
    steps = blocks("README.md", "sh")[1:]
    steps += [block for page in AFTER_THE_README for block in blocks(f"docs/{page}.md", "sh", "python")]
    script = ""
    for language, run in groupby(steps, key=itemgetter(0)):  # blocks of Python that follow each other are one program
        code = "".join(code for _, code in run)
        script += code if language == "sh" else f".venv/bin/python - <<'END'\n{code}END\n"
    script = script.replace(":8000", f":{port}").replace("bundlewise serve", f"bundlewise serve --port {port}")
    with (tmp_path / "output").open("w") as output:
        shell = subprocess.Popen(["bash", "-e", "-c", script], cwd=tmp_path, stdout=output, start_new_session=True)
        try:
            assert shell.wait(120) == 0
        finally:
            os.killpg(shell.pid, signal.SIGTERM)
    printed = (tmp_path / "output").read_text()
    assert '"detail"' not in printed
    for expected in (
        '{"quote_id":"first","void":false,"outcomes":{"fare":true,"bag":false}}',
        '{"quote_id":"search-1042","void":false,"outcomes":{"fare":true,"bag":false},"order":{"version":1,',
        "learner fare ",
        "outcomes={'fare': False, 'bag': None}",
        '"packages":{"plus":["seat","bag"]}',
        '{"erased":1}',
        '"order":{"version":2,"item":null,"lines":{},"fee":"20.00"}',
        '"commission":"26.40"',
        '"real_quotes":',
        '"next":null',
        '"holdout":0.1',
        "A dry run read 3 rows",
        "Imported 3 rows",
        "flights: live",
    ):
        assert expected in printed


@pytest.mark.parametrize(
    ("guide", "offer", "learned"),
    [("hotel", "stays-eur", 2), ("airline", "flights-eur", 1), ("going-live", "fares", 1)],
)
def test_a_guide_runs_and_its_assertions_hold(sqlite_shop, guide, offer, learned):
    script = "\n".join(code for _, code in blocks(f"docs/guides/{guide}.md", "python"))
    environment = os.environ | {"BUNDLEWISE_URL": sqlite_shop.url, "BUNDLEWISE_KEY": sqlite_shop.key}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    assert sqlite_shop.status(offer)["learned"] == learned


def test_every_make_command_has_a_recipe_whose_modules_exist():
    targets = {
        target for page in PAGES for target in re.findall(r"(?m)(?:^|`)make ([a-z-]+)(?=[ `]|$)", page.read_text())
    }
    recipes = subprocess.check_output(["make", "--dry-run", *targets], cwd=ROOT, text=True)
    modules = set(re.findall(r"-m (loadtest\.\w+)", recipes))
    assert [module for module in modules if not importlib.util.find_spec(module)] == []
    assert "loadtest.bench_speed" in modules


def test_the_research_example():
    ((_, code),) = blocks("docs/reference/paper.md", "python")
    prices, result = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert re.fullmatch(r"\[18\.44\d* +39\.76\d* *\]", prices)
    assert 85 < float(re.search(r"([\d.]+)%", result)[1]) < 100


def test_the_example_market(tmp_path):
    _, (_, code) = blocks("docs/guides/simulating.md", "sh")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    printed = subprocess.check_output(["bash", "-e", "-c", code], cwd=tmp_path, env=environment, text=True)
    assert "1,000 customers from a cold start" in printed


def test_the_example_offers_are_valid():
    offer, learner = (json.loads(blocks(f"docs/reference/{page}.md", "json")[0][1]) for page in ("offers", "paper"))
    assert Offer.model_validate(offer | {"learner": learner}).warnings == []


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\((docs/[^)#]*\.md)\)", (ROOT / "README.md").read_text()))
    assert listed == {str(page.relative_to(ROOT)) for page in ROOT.glob("docs/**/*.md")}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], anchor
