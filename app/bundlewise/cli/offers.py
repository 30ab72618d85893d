"""Commands that manage offers through a running service."""

import json
import sys
import textwrap
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from bundlewise.cli.shared import Key, Offer, ReadingKey, Url, note
from bundlewise.client import Client
from bundlewise.errors import InvalidError

offer = typer.Typer(help="Create, replace, show and list offers.", no_args_is_help=True)
ALARMED = 3  # 1 is an error, and 2 a wrong use of the command


@offer.command("put")
def put_offer(
    offer: Offer,
    file: Annotated[Path, typer.Argument(help="The definition as JSON, or - for standard input.")],
    url: Url = None,
    key: Key = None,
) -> None:
    """Create an offer, or replace its definition. An edit keeps what was learned."""
    definition = _definition_in(file)
    with Client(url, key) as client:
        saved = client.put_offer(offer, definition)
    for warning in saved["warnings"]:
        note(f"Warning: {warning}")
    typer.echo(f"Saved {offer!r}. It is {_state(saved)}.")


@offer.command("get")
def get_offer(offer: Offer, url: Url = None, key: ReadingKey = None) -> None:
    """Print an offer's definition as JSON, which `offer put` takes back."""
    with Client(url, key) as client:
        definition = client.get_offer(offer)
    definition.pop("name")
    for warning in definition.pop("warnings"):
        note(f"Warning: {warning}")
    # As bytes, so that a redirected file is UTF-8 whatever the terminal's code page.
    typer.echo(json.dumps(definition, indent=2, ensure_ascii=False).encode())


@offer.command("list")
def list_offers(url: Url = None, key: ReadingKey = None) -> None:
    """List the offers: name, live or paused, currency and products."""
    with Client(url, key) as client:
        for each in _all_offers(client):
            products = ", ".join(product["name"] for product in (each["focal"], *each["ancillaries"]))
            typer.echo(f"{each['name']}\t{_state(each)}\t{each['currency']}\t{products}")


def status(
    offer: Annotated[str | None, typer.Argument(help="The offer's name. By default, all offers.")] = None,
    url: Url = None,
    key: ReadingKey = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print each offer's status as a line of JSON.")] = False,
    check: Annotated[bool, typer.Option("--check", help="Exit with status 3 if there is any alert.")] = False,
) -> None:
    """Show how learning stands, the lift so far, and each alert with its remedy.

    The exit status is 3 if an offer is losing money, or has paused itself for that reason.
    """
    alerts = set[str]()
    with Client(url, key) as client:
        for index, each in enumerate([client.get_offer(offer)] if offer else _all_offers(client)):
            found = client.status(each["name"])
            alerts.update(alert["code"] for alert in found["alerts"])
            if as_json:
                typer.echo(json.dumps(found))
            else:
                typer.echo("\n" * bool(index) + _in_words(each, found, client.report(each["name"])["lift"]))
    if "losing" in alerts or (check and alerts):
        raise typer.Exit(ALARMED)


def _definition_in(file: Path) -> dict[str, Any]:
    name, content = ("standard input", sys.stdin.buffer.read()) if str(file) == "-" else (file, file.read_bytes())
    try:
        definition = json.loads(content)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InvalidError(f"{name} is not valid JSON ({error.msg}, at {place}). Correct it.") from None
    except UnicodeError:
        raise InvalidError(f"{name} is not UTF-8. Save it as UTF-8.") from None
    if not isinstance(definition, dict):
        raise InvalidError(f"{name} must hold one JSON object, like the one that `bundlewise offer get` prints.")
    return definition


def _all_offers(client: Client) -> list[dict[str, Any]]:
    if not (offers := client.list_offers()):
        note("There are no offers yet. Create one in the dashboard, or with `bundlewise offer put`.")
    return offers


def _state(definition: dict[str, Any]) -> str:
    return "paused" if definition["paused"] else "live"


def _in_words(definition: dict[str, Any], found: dict[str, Any], lift: dict[str, Any] | None) -> str:
    facts = {
        "Quotes": f"{found['quotes']:,} made, {found['answered']:,} with feedback, {found['waiting']:,} not read yet",
        "Imported": f"{found['imported']:,} rows",
        "Model": "nothing has been learned yet",
        "Lift": "not known yet" if definition["holdout"] else "not measured, since the offer has no holdout",
    }
    if found["learned"] and found["fitted_at"]:
        facts["Model"] = f"learned from {found['learned']:,} customers, last at {_time(found['fitted_at'])}"
    if lift:
        facts["Lift"] = f"{lift['estimate']:+.1%} profit (95% interval: {lift['low']:+.1%} to {lift['high']:+.1%})"
    if found["ramp_limit"]:
        facts["Ramp"] = f"prices stay within {100 * found['ramp_limit']:g}% of list for now"
    if found["shifts"]:
        facts["Demand"] = f"last shifted at {_time(max(found['shifts']))}"
    facts["Alerts"] = str(len(found["alerts"]) or "none")
    lines = [f"{found['offer']}: {'paused, so quotes are at list prices' if definition['paused'] else 'live'}"]
    lines += [f"  {label + ':':<10}{fact}" for label, fact in facts.items()]
    for alert in found["alerts"]:
        text = f"{alert['code']}: {alert['detail']}"
        lines += textwrap.wrap(text, 100, initial_indent="  - ", subsequent_indent="    ")
    return "\n".join(lines)


def _time(text: str) -> str:
    return f"{datetime.fromisoformat(text):%Y-%m-%d %H:%M} UTC"
