"""Commands that play markets and seasons, and compare learners."""

import json
import secrets
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn
from rich.table import Table

from bundlewise.cli import processes
from bundlewise.cli.shared import Customers, Key, MarketName, Url, migrated_database, note, progress_bar
from bundlewise.client import Client, NotFoundError, UnavailableError
from bundlewise.errors import ConflictError, InvalidError

if TYPE_CHECKING:
    from bundlewise.simulator.market import Market

DEMO_HOLDOUT, DEMO_SEASON = 0.1, "resort"
DEMO_PORT = 8000


def simulate(
    market: Annotated[str, typer.Argument(help="A built-in market or season, such as airline or flights, or a file.")],
    url: Url = None,
    key: Key = None,
    customers: Annotated[
        int | None, typer.Option(min=1, max=5_000_000, help="How many come. By default 20,000, or a whole season's.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Fixes who comes and what they would pay.")] = 0,
    holdout: Annotated[float, typer.Option(min=0, max=1, help="The share to keep at list prices.")] = 0,
    public: Annotated[
        bool, typer.Option("--public", help="Show everyone the same prices, for a day at a time.")
    ] = False,
    booking_sites: Annotated[
        float | None,
        typer.Option(min=0, max=1, help="Publish a season's rates. This share book on sites that report only orders."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Play a market or a season over HTTP, and compare the profit with a clairvoyant's and with list prices.

    Without --url it starts a temporary service. With it, it creates a new offer there. A season moves its test clock.
    """
    from bundlewise.simulator.booking_sites import PUBLIC
    from bundlewise.simulator.market import load_market
    from bundlewise.simulator.seasons import SEASONS, load_season

    loaded = None if market in SEASONS else load_market(market)
    if booking_sites is not None and (loaded or not load_season(market, seed).offer["sells_out"]):
        raise InvalidError(f"--booking-sites: {market} has no calendar. Name a season with stock, such as resort.")
    settings: dict[str, Any] = {"holdout": holdout} if holdout else {}
    settings |= PUBLIC if public or booking_sites is not None else {}
    processes.exit_on_sigterm()
    options = "--no-worker", *["--test-clock"] * (loaded is None)
    with _service(url, key, *options) as (address, admin_key), Client(address, admin_key, timeout=60) as client:
        if loaded:
            result = _play(client, loaded, customers or 20_000, seed, own_service=url is None, **settings)
        else:
            result = _play_season(client, market, customers, seed, booking_sites, **settings)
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
    from bundlewise.accounts import create_tenant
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
        _service(url, key, "--test-clock", port=port) as (address, admin_key),
        Client(address, admin_key, timeout=60, retries=8) as client,
    ):
        with suppress(NotFoundError):  # the service that was named has no test clock
            client.clock()
            typer.echo(f"Watch the season's calendar: {public_url or address}/dashboard#key={admin_key}")
            typer.echo(_in_words(_play_season(client, DEMO_SEASON, customers, 0, holdout=0.3)) + "\n")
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
    from bundlewise.accounts import create_tenant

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


def _play_season(
    client: Client, name: str, customers: int | None, seed: int, on_sites: float | None = None, **settings: Any
) -> dict[str, Any]:
    """Part of a season has no ceiling to be compared with, and only its closed dates count."""
    from bundlewise.simulator.booking_sites import ListRates, RateSeller
    from bundlewise.simulator.seasons import load_season
    from bundlewise.simulator.sellers import ListSeller, ServiceSeller, play
    from bundlewise.simulator.storefront import put_under_a_new_name

    season = load_season(name, seed)
    client.clock()  # without a test clock, this fails before an offer is made
    offer = put_under_a_new_name(client, name, season.offer | settings)
    count, run = min(customers or len(season.day), len(season.day)), f"{offer}.s{seed}"
    if on_sites is None:
        seller, plain = ServiceSeller(season, client, offer, run=run), ListSeller(season)
    else:
        seller, plain = RateSeller(season, client, offer, run=run, on_sites=on_sites), ListRates(season)
    with progress_bar(MofNCompleteColumn()) as progress:
        task = progress.add_task("Customers", total=count)
        profit = play(seller, seed, count, lambda so_far: progress.update(task, completed=so_far))
    at_list, ceiling = play(plain, seed, count), season.ceiling(seed) if count == len(season.day) else None
    settled = max(int(season.settled(count).sum()), 1)
    return {
        "market": name,
        "offer": offer,
        "currency": season.offer["currency"],
        "customers": count,
        "seed": seed,
        "holdout": settings.get("holdout", 0),
        "profit": profit / settled,
        "list_profit": at_list / settled,
        "clairvoyant_profit": ceiling and ceiling / count,
        "share": ceiling and profit / ceiling,
        "list_share": ceiling and at_list / ceiling,
        "status": client.refit(offer),
    }


def _in_words(result: dict[str, Any]) -> str:
    lines = [f"{result['market']}, {result['customers']:,} customers from a cold start. Profit a customer:"]
    rows = (("Bundlewise", "profit", "share"), ("List prices", "list_profit", "list_share"))
    for label, profit, share in rows:
        of_best = "" if result[share] is None else f"  {result[share]:6.1%} of a clairvoyant seller's"
        lines.append(f"  {label:<12}{result[profit]:10,.2f} {result['currency']}{of_best}")
    if result["holdout"]:
        lines.append(f"That includes the {result['holdout']:.0%} that were kept at list prices to measure the lift.")
    lines += [f"Alert: {alert['detail']}" for alert in result["status"]["alerts"]]
    return "\n".join(lines)


if TYPE_CHECKING:
    from bundlewise.simulator.market import Market


def compare(
    market: MarketName,
    learner: Annotated[
        list[str] | None, typer.Option(help="adaptive or confidence. Repeat it for both, which is the default.")
    ] = None,
    radius: Annotated[
        list[str] | None, typer.Option(help="For the confidence learner: a number or `theory`. May be repeated.")
    ] = None,
    mechanism: Annotated[
        str | None, typer.Option(help="unbundled, personalized or one_switch: Algorithm 1, 2 or 3.")
    ] = None,
    customers: Customers = 20_000,
    seeds: Annotated[int, typer.Option(min=1, help="How many runs of each learner.")] = 5,
    refit_every: Annotated[int, typer.Option(min=1, help="Customers between refits.")] = 100,
    plot: Annotated[Path, typer.Option(help="Where to write the plot: .png, .svg or .pdf.")] = Path("regret.png"),
) -> None:
    """Compare learners and list prices on a market by cumulative regret, in process, as a table and a plot."""
    from bundlewise.simulator import trial as comparison
    from bundlewise.simulator.market import load_market
    from bundlewise.simulator.trial import with_offer

    loaded = load_market(market)
    loaded = with_offer(loaded, mechanism=mechanism) if mechanism else loaded
    if plot.suffix.lower() not in (".png", ".svg", ".pdf") or not plot.parent.is_dir():
        raise InvalidError(f"--plot: cannot write {plot}. Name a .png, .svg or .pdf file in a folder that exists.")
    learners = _learners(loaded, learner or [], radius or [])
    with progress_bar(MofNCompleteColumn()) as progress:
        task = progress.add_task("Runs", total=seeds * len(learners))
        options = {"customers": customers, "refit_every": refit_every}
        regrets, best = comparison.compare(loaded, learners, range(seeds), lambda: progress.advance(task), **options)
    stops = sorted({max(customers // 100, 1), max(customers // 10, 1), customers})
    table = Table("Learner", *(f"After {stop:,}" for stop in stops), "Share", box=None, pad_edge=False)
    for label, runs in regrets.items():
        cells = (f"{runs[:, stop - 1].mean():,.1f} ± {runs[:, stop - 1].std():,.1f}" for stop in stops)
        table.add_row(label, *cells, f"{1 - runs[:, -1].mean() / best:.1%}")
    typer.echo(f"Cumulative regret in {loaded.offer.currency}: mean ± deviation over {seeds} seeds")
    Console(width=120).print(table)
    comparison.plot_regret(loaded, regrets, plot)
    note(f"Wrote {plot}.")


def _learners(market: "Market", names: list[str], radii: list[str]) -> dict[str, dict[str, Any]]:
    from bundlewise.simulator.trial import confidence_learner, with_offer

    if unknown := set(names) - {"adaptive", "confidence"}:
        raise InvalidError(f"--learner: {unknown.pop()!r} is unknown. Use adaptive or confidence.")
    learners: dict[str, dict[str, Any]] = {"adaptive": {"type": "adaptive"}} if "adaptive" in names or not names else {}
    # The paper's learner is left out of the default where the market breaks its assumptions.
    with nullcontext() if names or radii else suppress(InvalidError):
        for radius in radii or (["1.5"] if "confidence" in names or not names else []):
            settings = confidence_learner(market) | {"radius": radius}
            with_offer(market, learner=settings)
            learners[f"confidence, radius {radius}"] = settings
    return learners
