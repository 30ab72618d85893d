"""Cumulative regret of several learners on one market, over seeds."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bundlewise.pricing.data import Floats
from bundlewise.simulator.market import Market
from bundlewise.simulator.trial import run_trial, with_offer

LIST_PRICES = "list prices"


def compare(
    market: Market,
    learners: Mapping[str, Mapping[str, Any]],
    seeds: Sequence[int],
    on_run: Callable[[], object] = lambda: None,
    **trial_options: Any,
) -> tuple[dict[str, Floats], float]:
    """Returns each label's regret by (seed, customer), and the clairvoyant's mean total profit.

    With one seed, every learner meets the same customers.
    """
    markets = {label: with_offer(market, learner=learner) for label, learner in learners.items()}
    regrets: dict[str, list[Floats]] = {label: [] for label in (*learners, LIST_PRICES)}
    totals = []
    for seed in seeds:
        for label, each in markets.items():
            trial = run_trial(each, seed=seed, **trial_options)
            regrets[label].append(trial.regret)
            on_run()
        regrets[LIST_PRICES].append(trial.regret + np.cumsum(trial.profit - trial.list_profit))
        totals.append(trial.regret[-1] + trial.profit.sum())
    return {label: np.array(runs) for label, runs in regrets.items()}, float(np.mean(totals))


def plot_regret(market: Market, regrets: Mapping[str, Floats], path: Path) -> None:
    """Plots the mean and range over seeds. The file's suffix sets the format."""
    from matplotlib.figure import Figure  # slow to import, and only needed here

    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.subplots()
    for label, runs in regrets.items():
        customers = np.unique(np.geomspace(min(10, runs.shape[1]), runs.shape[1], 200).round().astype(int))
        shown = np.maximum(runs[:, customers - 1], 1e-9)
        style: dict[str, Any] = {"color": "grey", "linestyle": "--"} if label == LIST_PRICES else {}
        (line,) = axes.plot(customers, shown.mean(axis=0), label=label, **style)
        axes.fill_between(customers, shown.min(axis=0), shown.max(axis=0), color=line.get_color(), alpha=0.2, lw=0)
    axes.set(xscale="log", yscale="log", xlabel="Customers", ylabel=f"Cumulative regret ({market.offer.currency})")
    axes.set_title(f"{market.name}, {market.offer.mechanism}: mean and range over seeds", parse_math=False)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)
