import json
import re

import pytest
from structlog.testing import capture_logs
from typer.testing import CliRunner

from bundlewise import accounts
from bundlewise.cli import app
from tests.support.shop import OFFER
from tests.support.workbooks import by_openpyxl


@pytest.fixture
def run(sqlite_shop, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    access = {"BUNDLEWISE_URL": sqlite_shop.url, "BUNDLEWISE_KEY": sqlite_shop.key}
    with capture_logs():  # the service is in this process, and would log into the command's output
        yield lambda words, **more: CliRunner().invoke(app, words, env=access, **more)


def test_what_get_prints_put_takes_back(run, tmp_path):
    (tmp_path / "offer.json").write_text(json.dumps(OFFER | {"paused": True, "ramp": 0.05}), encoding="utf-16")
    assert run("offer put Zürich offer.json").stdout == "Saved 'Zürich'. It is paused.\n"
    printed = run("offer get Zürich").stdout
    assert run("offer put copy -", input=printed).exit_code == 0
    assert run("offer get copy").stdout == printed
    assert {"copy\tpaused\tEUR\tfare, bag", "flights\tlive\tEUR\tfare, bag"} < set(run("offer list").stdout.split("\n"))


@pytest.mark.parametrize(
    ("words", "content", "error"),
    [
        ("offer put a -", '{"currency":\n', "standard input is not valid JSON (Expecting value, at line 2"),
        ("offer put a -", "[]", "one JSON object"),
        ("offer put a -", b'{"a": "\xe9"}', "Save it as UTF-8"),
        ("offer put a -", json.dumps(OFFER | {"holdot": 0.1}), "Did you mean 'holdout'"),
        ("offer get flihgts", "", "Did you mean 'flights'"),
        ("status flihgts", "", "Did you mean 'flights'"),
    ],
)
def test_mistakes_are_explained(run, words, content, error):
    assert error in str(run(words, input=content).exception)


def test_status_is_in_words_and_gives_each_alerts_remedy(run, sqlite_service, sqlite_shop, skip_ahead):
    sqlite_shop.put("hotel", paused=True, ramp=0.05, holdout=0)
    sqlite_shop.quotes(300)
    skip_ahead()
    (alert,) = sqlite_shop.refit()["alerts"]
    viewer = accounts.create_key(sqlite_service.database, sqlite_shop.name, "viewer")
    flights, hotel = run(["status", "--key", viewer]).stdout.split("\n\n")
    assert flights.startswith("flights: live\n  Quotes:   300 made, 0 with feedback")
    assert f"feedback_silent: {alert['detail']}" in " ".join(flights.split())
    assert re.search(r"paused.*nothing has been learned.*no holdout.*within 5% .*Alerts: +none", hotel, re.DOTALL)
    assert json.loads(run("status flights --json").stdout)["alerts"] == [alert]


def test_status_fails_for_an_offer_that_is_losing_and_with_check_for_any_alert(run, sqlite_shop, monkeypatch):
    assert run("status --check").exit_code == 0
    sqlite_shop.http.post("/quote/batch", json={"quotes": [{"covariate": {}}] * 10})
    assert sqlite_shop.alerts() == ["quotes_refused"]
    assert (run("status").exit_code, run("status --check").exit_code) == (0, 3)
    monkeypatch.setattr("bundlewise.learning.status.alerts", lambda *_: {"losing": "The offer is paused."})
    assert (run("status").exit_code, run("status flights --json").exit_code) == (3, 3)


def test_an_operator_names_keys_limits_a_tenant_and_finds_its_offers(run, sqlite_service, sqlite_shop, monkeypatch):
    monkeypatch.setenv("BUNDLEWISE_DATABASE_URL", sqlite_service.database_url)
    name = sqlite_shop.name
    assert run(f"key create {name} --name 'Web shop'").stdout.startswith("bw_")
    assert run(f"key name {name} {sqlite_shop.key} Revenue").exit_code == 0
    assert [line.split("\t")[4] for line in run(f"key list {name}").stdout.splitlines()] == ["Revenue", "Web shop"]
    assert "printable" in str(run(f"key create {name} --name 'a\tb'").exception)
    for limit, shown in (
        ("5", "5 a second"),
        ("--quotes 90", "5 a second, 90 quotes a second"),
        ("0", "90 quotes a second"),
    ):
        assert run(f"tenant limit {name} {limit}").exit_code == 0
        assert re.search(f"^{name}\t.*\t{shown}$", run("tenant list").stdout, re.MULTILINE)
    assert "--quotes" in str(run(f"tenant limit {name}").exception)
    assert run(f"tenant offers {name}").stdout == f"flights\t{sqlite_service.offer_key(sqlite_shop).offer_id}\n"


def test_status_shows_the_lift(run, sqlite_shop):
    sqlite_shop.put(holdout=0.5)
    sqlite_shop.trade(600)
    printed = run("status flights").stdout
    assert f"{sqlite_shop.report()['lift']['estimate']:+.1%} profit" in printed
    assert "learned from 600" in printed


def test_a_workbook_is_imported_with_its_sheet_and_columns(run, tmp_path):
    sheets = {"May": [["Rate", "Sold"], [100, False]], "June": [["Rate", "Sold"], [120, False], [90, True]]}
    (tmp_path / "past.xlsx").write_bytes(by_openpyxl(sheets))
    assert "with --columns" in str(run("import flights past.xlsx").exception)
    mapped = """import flights past.xlsx --columns '{"Rate": "fare_price", "Sold": "fare_bought"}'"""
    assert "with --sheet" in run(f"{mapped} --dry-run").stderr
    assert run(f"{mapped} --sheet June").stdout.startswith("Imported 2 rows")
