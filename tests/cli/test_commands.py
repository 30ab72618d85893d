import json
import re
import signal
import subprocess
import sys
from functools import partial
from importlib.metadata import version

import httpx
import pytest
import typer
from typer.testing import CliRunner

from bundlewise.cli import app
from bundlewise.db.database import Database
from bundlewise.simulator.market import BUILT_IN
from tests.support.processes import eventually, http_client, run_command
from tests.support.shop import ok


def test_every_command_and_option_has_help():
    commands = [typer.main.get_command(app)]
    for command in commands:
        commands += getattr(command, "commands", {}).values()
        assert command.help, command.name
        assert all(parameter.help for parameter in command.params), command.name
    assert len(commands) > 15


def test_version():
    assert CliRunner().invoke(app, ["--version"]).stdout == f"bundlewise {version('bundlewise')}\n"


def test_only_commands_that_are_meant_to_create_a_database_do(database_url):
    def run(words):
        return CliRunner().invoke(app, words, env={"BUNDLEWISE_DATABASE_URL": database_url})

    for command in (
        "tenant list",
        "tenant limit a 1",
        "tenant delete a",
        "key create a",
        "key list a",
        "key revoke a b",
    ):
        assert "no database at" in str(run(command).exception)
    assert f"Created a new database at {Database(database_url).address}" in run("tenant create a").stderr
    assert "Created" not in run("migrate").stderr


def test_tenants_and_keys(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def output(*arguments):
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        return result.stdout

    admin, storefront = output("tenant", "create", "acme"), output("key", "create", "acme", "--role", "storefront")
    assert re.fullmatch(r"bw_\w{77}\n", admin)
    assert admin.split("_")[2].strip().encode() not in b"".join(file.read_bytes() for file in tmp_path.iterdir())
    output("key", "revoke", "acme", storefront.split("_")[1])
    assert re.search(r"admin\t.*active\n.*storefront\t.*revoked", output("key", "list", "acme"))
    assert "no tenant 'nobody'" in str(CliRunner().invoke(app, "key create nobody").exception)
    assert CliRunner().invoke(app, "tenant delete acme", input="n\n").exit_code == 1
    assert output("tenant", "list").startswith("acme\t")
    output("tenant", "delete", "acme", "--yes")
    assert output("tenant", "list") == ""


@pytest.mark.parametrize(
    ("arguments", "settings", "words"),
    [
        (["simulate", "airlin"], {}, "Did you mean 'airline'"),
        (["simulate", "web_shop", "--booking-sites=1"], {}, "has no calendar"),
        (["compare", "skewed", "--learner", "confidence"], {}, "log-concave"),
        (["tenant", "list"], {}, "no database at"),
        (["restore", "notes.txt"], {}, "not a backup"),
        (["import", "flights", "missing.csv"], {"key": "k"}, "missing.csv: No such file"),
        (["export", "flights"], {}, "BUNDLEWISE_KEY"),
        (["backup", "copy.db"], {}, "no database"),
        (["migrate"], {"database_url": "sqlite:///no/such/folder.db"}, "Check BUNDLEWISE_DATABASE_URL"),
        (["migrate"], {"database_url": "sqlite:///notes.txt"}, "not a database"),
        (["worker"], {"retention_days": "soon"}, "BUNDLEWISE_RETENTION_DAYS"),
    ],
)
def test_a_mistake_gets_one_clear_line(tmp_path, arguments, settings, words):
    (tmp_path / "notes.txt").write_text("Not a database. " * 20)
    result = run_command(*arguments, cwd=tmp_path, **settings)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1), result.stderr
    assert words in result.stderr
    assert not (tmp_path / "bundlewise.db").exists()


def test_import_and_export(sqlite_shop, tmp_path):
    access = {"cwd": tmp_path, "url": sqlite_shop.url, "key": sqlite_shop.key}
    (tmp_path / "past.csv").write_text(
        "time;fare_price;fare_bought\n" + "01/02/2026;141,20;ja\n" * 40, encoding="utf-16"
    )
    assert "Set --date-order" in run_command("import", "flights", "past.csv", **access).stderr
    imported = run_command("import", "flights", "past.csv", "--date-order", "dmy", **access)
    assert imported.stdout.startswith("Held 40 rows")
    assert all(words in imported.stderr for words in ("only purchases", "--blank-outcome", "--trust"))
    trusting = ("import", "flights", "past.csv", "--date-order", "dmy", "--trust")
    assert re.search(r"Nothing was stored.*\n  fare: [\d.]+ now", run_command(*trusting, "--dry-run", **access).stdout)
    assert run_command(*trusting, **access).stdout.startswith("Imported 40 rows")
    assert "2026-02-01T00:00:00Z,,,,141.20,yes" in run_command("export", "flights", **access).stdout
    (tmp_path / "dates.csv").write_text("date,capacity\n2099-03-13,30\n")
    assert run_command("import", "flights", "dates.csv", "--calendar", **access).stdout.startswith("Changed 1 rows")
    assert "fare/2099-03-13,fare,2099-03-13" in run_command("export", "flights", "--calendar", **access).stdout


def test_simulate_starts_a_service_of_its_own_and_repeats_exactly():
    first, second = (json.loads(run_command("simulate", "textbook", "--customers=1000", "--json").stdout) for _ in "12")
    assert first["share"] == second["share"] > first["list_share"]
    assert first["status"]["learned"] == 1000


def test_simulate_on_a_running_service_leaves_its_offers_alone_and_keeps_the_markets_habits(sqlite_shop, tmp_path):
    habits = {
        "purchase_delay": 20,
        "decline_delay": 100,
        "repeated": 0.2,
        "searches_again": 0.3,
        "outage": {"after": 250, "customers": 50},
    }
    market = json.loads((BUILT_IN / "mixed_items.json").read_text()) | {"storefront": habits}
    (tmp_path / "flights.json").write_text(json.dumps(market))
    result = run_command(
        "simulate", tmp_path / "flights.json", "--customers=400", url=sqlite_shop.url, key=sqlite_shop.key
    )
    assert "of a clairvoyant seller's" in result.stdout
    status = sqlite_shop.status("flights-2")
    assert (sqlite_shop.status()["quotes"], status["quotes"] > 480, 250 < status["answered"] < 330) == (0, True, True)


def test_compare_prints_a_table_and_writes_a_plot(tmp_path):
    result = run_command(
        "compare", "textbook", "--radius=1", "--radius=theory", "--customers=500", "--seeds=2", cwd=tmp_path
    )
    shares = dict(re.findall(r"^(\S.*?)  .* ([\d.]+)%", result.stdout, re.MULTILINE))
    assert list(shares) == ["adaptive", "confidence, radius 1", "confidence, radius theory", "list prices"]
    assert float(shares["confidence, radius theory"]) < float(shares["list prices"]) < float(shares["adaptive"])
    assert (tmp_path / "regret.png").read_bytes().startswith(b"\x89PNG")


def test_the_demo_prints_its_result_and_keeps_serving_until_interrupted(tmp_path):
    command = [sys.executable, "-m", "bundlewise", "demo", "--port=0", "--customers=500"]
    # A shell makes its background jobs ignore Ctrl-C, and children inherit that.
    heed_interrupts = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, preexec_fn=heed_interrupts, **pipes) as demo:
        try:
            url, key = next(
                filter(None, (re.match(r"Dashboard: (.*)/dashboard#key=(.*)", line) for line in demo.stdout))
            ).groups()
            eventually(lambda: ok(http_client(url, key).get("/offers/airline/report"))["quotes"] > 540)
        finally:
            demo.send_signal(signal.SIGINT)
        assert demo.wait() == 0
        assert key not in demo.stderr.read()
    with pytest.raises(httpx.ConnectError):
        httpx.get(url)
    assert list(tmp_path.iterdir()) == []


def test_simulate_plays_a_season_with_public_prices():
    result = json.loads(run_command("simulate", "short_horizon", "--customers=1500", "--public", "--json").stdout)
    assert (result["customers"], result["share"]) == (1500, None)
    assert result["profit"] > 0.8 * result["list_profit"] > 0
    assert result["status"]["learned"] > 1000


def test_simulate_plays_a_season_with_booking_sites():
    arguments = "simulate", "late_bargains", "--customers=3000", "--booking-sites=0.8", "--json"
    result = json.loads(run_command(*arguments).stdout)
    assert 500 < result["status"]["quotes"] < 700 < result["status"]["learned"]
    assert result["status"]["alerts"] == []
