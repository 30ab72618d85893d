import re

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.processes import ROOT

AXE = ROOT / "node_modules/axe-core/axe.min.js"
CLIPPED = """() => [...document.querySelectorAll("body *:not(thead, thead *, option, svg *)")].filter((node) => {
  if (node.matches(".plot *, .scrolls *")) return false;
  const { left, right, width } = node.getBoundingClientRect();
  const overflows = !node.matches("input, select, svg, .scrolls") && node.scrollWidth > node.clientWidth + 1;
  return width && (left < 0 || right > innerWidth || overflows);
}).map((node) => node.outerHTML.slice(0, 200))"""
LOCAL = re.compile(r"data:|(blob:)?http://127\.0\.0\.1[:/]")
OPTIONS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser(needs):
    program = needs("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=OPTIONS)


@pytest.fixture
def page(browser, request):
    """A page that fails its test on a console error, or on a request that would leave this machine."""
    options = {"viewport": {"width": 1280, "height": 900}} | getattr(request, "param", {})
    context, problems = browser.new_context(**options), []

    context.on("request", lambda request: LOCAL.match(request.url) or problems.append(request.url))
    page = context.new_page()
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.problems = problems
    yield page
    found = list(problems)
    context.close()
    assert found == []


@pytest.fixture
def look_over(page):
    """Checks what is on the screen: axe finds nothing, and nothing sticks out or is cut off."""
    if not AXE.exists():
        pytest.skip("axe-core is not installed. Run npm ci.")

    def check():
        if not page.evaluate("'axe' in window"):
            page.evaluate(AXE.read_text())
        found = page.evaluate("axe.run({ preload: false, resultTypes: ['violations'] })")["violations"]
        assert [(each["id"], each["nodes"][0]["html"]) for each in found] == []
        assert page.evaluate(CLIPPED) == []

    return check
