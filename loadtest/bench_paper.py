"""How the regret of the paper's algorithms grows, in process, beside the rates that the paper proves."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from bundlewise.research import (
    Noise,
    confidence_learner,
    focal_price,
    load_market,
    optimal_revenue,
    run_trial,
    with_offer,
)
from bundlewise.simulator.crowd import draw_crowd
from loadtest.figures import run_sections, show

HORIZONS = (1000, 3000, 10_000, 30_000, 100_000)
MECHANISMS = {1: "unbundled", 2: "personalized", 3: "one_switch"}
# The paper's bounds, as functions of T. Algorithm 3 has none for an adversarial order.
RATES = {"log² T": lambda t: np.log(t) ** 2, "√T log T": lambda t: np.sqrt(t) * np.log(t)}


def _totals(market, customers, seed, adversarial):
    trial = run_trial(market, customers=customers, seed=seed, adversarial=adversarial)
    return trial.regret[-1], trial.share


def mean_over_seeds(market, algorithm, radius, customers, options, *, adversarial=False):
    """The mean regret and share. Each horizon is a run of its own, since the order and β depend on it."""
    learner = confidence_learner(market, radius, horizon=customers)
    market, seeds = with_offer(market, mechanism=MECHANISMS[algorithm], learner=learner), range(options.seeds)
    with ProcessPoolExecutor(options.jobs) as pool:
        return np.mean(
            list(pool.map(_totals, *zip(*((market, customers, s, adversarial) for s in seeds), strict=True))), axis=0
        )


def slope(values):
    return np.polyfit(np.log(HORIZONS), np.log(values), 1)[0]


def slopes(options):
    """The slope of log regret against log T, for T from 1,000 to 100,000, at radius 1.5"""
    for name, rate in RATES.items():
        show(f"the paper's {name}", slope(rate(np.array(HORIZONS))))
    for algorithm, name in ((1, "textbook"), (2, "textbook"), (3, "bundle_wins")):
        for order in ("independent", "adversarial"):
            regrets = [
                mean_over_seeds(
                    load_market(name), algorithm, 1.5, horizon, options, adversarial=order == "adversarial"
                )[0]
                for horizon in HORIZONS
            ]
            detail = f"regret {regrets[0]:,.0f} to {regrets[-1]:,.0f}"
            show(f"Algorithm {algorithm}, {name}, {order}", slope(regrets), detail=detail)


def radii(options):
    """% of the clairvoyant's profit on textbook, 20,000 customers"""
    for algorithm in (1, 2):
        for radius in ("theory", 4, 1.5, 0.5):
            share = mean_over_seeds(load_market("textbook"), algorithm, radius, 20_000, options)[1]
            show(f"Algorithm {algorithm}, radius {radius}", 100 * share)


def q_star(options):
    """Algorithm 1's regret on textbook after 20,000 customers, as the focal valuation sets q*"""
    for intercept in (2.4, 1.2, 0.4, -0.2, -0.8):
        market = load_market("textbook")
        market.valuations["focal"].intercept = intercept
        v_f, v_a = draw_crowd(market, 20_000, 0).valuations.centres.T / 100
        focal, ancillary = (Noise(each.noise, each.scale) for each in market.valuations.values())
        price = np.clip(focal_price(v_f, optimal_revenue(v_a, ancillary), focal), 0.1, 3)
        q = np.mean(1 / (1 + np.exp((price - v_f) / focal.scale)))
        regret, share = mean_over_seeds(market, 1, 1.5, 20_000, options)
        show(f"q* = {q:.2f}", regret, detail=f"{share:.1%} of the clairvoyant's profit")


def add_options(parser):
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=2, help="runs side by side")


if __name__ == "__main__":
    run_sections(__doc__, [slopes, radii, q_star], add_options)
