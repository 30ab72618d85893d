from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn
from rich.table import Table

from bundlewise.cli.shared import Customers, MarketName, note, progress_bar
from bundlewise.errors import InvalidError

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
    from bundlewise.simulator import comparison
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
