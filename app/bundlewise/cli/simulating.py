"""Commands that play markets over HTTP."""

import json
import secrets
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.progress import MofNCompleteColumn

from bundlewise.cli import processes
from bundlewise.cli.shared import Customers, Key, MarketName, Url, migrated_database, progress_bar
from bundlewise.client import Client, UnavailableError
from bundlewise.errors import ConflictError

if TYPE_CHECKING:
    from bundlewise.simulator.market import Market

DEMO_HOLDOUT = 0.1
DEMO_PORT = 8000


def simulate(
    market: MarketName,
    url: Url = None,
    key: Key = None,
    customers: Customers = 20_000,
    seed: Annotated[int, typer.Option(min=0, help="Fixes who comes and what they would pay.")] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Play a market over HTTP, and compare the profit with a clairvoyant's and with list prices.

    Without --url it starts a temporary service. With it, it creates a new offer there.
    """
    from bundlewise.simulator.market import load_market

    loaded = load_market(market)
    processes.exit_on_sigterm()
    with _service(url, key, "--no-worker") as (address, admin_key), Client(address, admin_key, timeout=60) as client:
        result = _play(client, loaded, customers, seed, own_service=url is None)
    typer.echo(json.dumps(result) if as_json else _in_words(result))


def demo(
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="By default 8000, or else any free port.")] = None,
    customers: Annotated[int, typer.Option(min=1, help="How many customers come before the result.")] = 10_000,
    url: Annotated[
        str | None, typer.Option(help="Use this service, which shares BUNDLEWISE_DATABASE_URL, and start none.")
    ] = None,
    public_url: Annotated[str | None, typer.Option(help="The address to print, if browsers need another.")] = None,
) -> None:
    """Start a temporary service with simulated customers, and keep them coming until Ctrl-C."""
    from bundlewise.accounts.tenants import create_tenant
    from bundlewise.simulator.crowd import draw_crowd
    from bundlewise.simulator.market import load_market
    from bundlewise.simulator.storefront import Storefront

    processes.exit_on_sigterm()
    if port is None:
        port = 0
        with suppress(ConflictError):
            port = processes.usable_port("127.0.0.1", DEMO_PORT)
    key = None
    if url:
        with migrated_database() as database:
            key = create_tenant(database, f"demo-{secrets.token_hex(3)}")
    market = load_market("airline")
    with (
        suppress(KeyboardInterrupt),
        _service(url, key, port=port) as (address, admin_key),
        Client(address, admin_key, timeout=60, retries=8) as client,
    ):
        result = _play(client, market, customers, 0, own_service=True, holdout=DEMO_HOLDOUT)
        typer.echo(_in_words(result))
        # What follows # stays in the browser, so the key reaches no log.
        typer.echo(f"\nDashboard: {public_url or address}/dashboard#key={admin_key}")
        typer.echo(f"API docs:  {public_url or address}/docs\nCustomers keep coming until you press Ctrl-C.")
        for seed in count(1):
            crowd = draw_crowd(market, 2000, seed)
            shop = Storefront(client, result["offer"], crowd, seed, run=f"later{seed}", refits=False)
            with suppress(UnavailableError):
                shop.play(lambda _: time.sleep(0.5), round_size=20)


@contextmanager
def _service(url: str | None, key: str | None, *options: str, port: int = 0) -> Iterator[tuple[str, str | None]]:
    """The given address and key, or else those of a temporary service."""
    if url:
        yield url, key
        return
    from bundlewise.accounts.tenants import create_tenant

    with tempfile.TemporaryDirectory(prefix="bundlewise-") as folder:
        database_url = f"sqlite:///{folder}/bundlewise.db"
        with migrated_database(database_url) as database:
            admin_key = create_tenant(database, "demo")
        with processes.local_service(database_url, *options, port=port) as address:
            yield address, admin_key


def _play(
    client: Client, market: "Market", customers: int, seed: int, *, own_service: bool, **settings: Any
) -> dict[str, Any]:
    from bundlewise.simulator.crowd import draw_crowd
    from bundlewise.simulator.scoring import score
    from bundlewise.simulator.storefront import Storefront, create_offer

    crowd = draw_crowd(market, customers, seed)
    offer = create_offer(client, market, **settings)
    # Quote ids fix the exploration, so a run repeats exactly. On a shared service they must also be new.
    run = f"s{seed}" if own_service else f"s{seed}-{secrets.token_hex(4)}"
    with progress_bar(MofNCompleteColumn()) as progress:
        task = progress.add_task("Customers", total=customers)
        played = Storefront(client, offer, crowd, seed, run=run).play(lambda n: progress.update(task, completed=n))
    scored = score(crowd, played.subset, played.prices, played.item_prices)
    best = scored.clairvoyant_profit
    return {
        "market": market.name,
        "offer": offer,
        "currency": market.offer.currency,
        "customers": customers,
        "seed": seed,
        "holdout": settings.get("holdout", market.offer.holdout),
        "profit": float(scored.profit.mean()),
        "list_profit": float(scored.list_profit.mean()),
        "clairvoyant_profit": None if best is None else float(best.mean()),
        "share": scored.share,
        "list_share": scored.list_share,
        "bundle_share": float((played.subset > 0).mean()),
        "status": client.status(offer),
    }


def _in_words(result: dict[str, Any]) -> str:
    lines = [f"{result['market']}, {result['customers']:,} customers from a cold start. Profit a customer:"]
    rows = (("Bundlewise", "profit", "share"), ("List prices", "list_profit", "list_share"))
    for label, profit, share in rows:
        of_best = "" if result[share] is None else f"  {result[share]:6.1%} of a clairvoyant seller's"
        lines.append(f"  {label:<12}{result[profit]:10,.2f} {result['currency']}{of_best}")
    if result["holdout"]:
        lines.append(f"That includes the {result['holdout']:.0%} of customers kept at list prices to measure the lift.")
    lines += [f"Alert: {alert['detail']}" for alert in result["status"]["alerts"]]
    return "\n".join(lines)
