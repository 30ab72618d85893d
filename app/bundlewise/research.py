"""The learners and the paper's formulas, for use without the service. docs/reference/paper.md has an example."""

from bundlewise.pricing.confidence.algorithms import focal_price, g, optimal_revenue, unbundled_revenue
from bundlewise.pricing.learner import Noise
from bundlewise.simulator.market import Market, built_in_markets, load_market
from bundlewise.simulator.trial import Trial, confidence_learner, run_trial, with_offer

__all__ = [
    "Market",
    "Noise",
    "Trial",
    "built_in_markets",
    "confidence_learner",
    "focal_price",
    "g",
    "load_market",
    "optimal_revenue",
    "run_trial",
    "unbundled_revenue",
    "with_offer",
]
