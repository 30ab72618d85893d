"""The paper's constants ν, μ and β."""

import math

import numpy as np

from bundlewise.pricing.laws import LAWS
from bundlewise.pricing.learner import PaperSettings

# A radius of e^300 is as good as infinite, and can still be multiplied.
_LOG_LARGEST_RATIO = 300.0


def log_nu(settings: PaperSettings) -> float:
    """log ν: the least curvature of any log-likelihood term, over all prices and parameters."""
    reach = settings.highest_price + settings.theta_bound
    return min(LAWS[law].log_least_curvature(reach / scale) - 2 * math.log(scale) for law, scale in settings.noise)


def mu(settings: PaperSettings) -> float:
    """μ: the steepest slope of any log-likelihood term, in absolute value."""
    reach = settings.highest_price + settings.theta_bound
    return max(float(LAWS[law].hazard(np.array(reach / scale))) / scale for law, scale in settings.noise)


def beta(settings: PaperSettings, log_det_ratio: float) -> float:
    """β(Σ), from log(det Σ / λ^d)."""
    ratio = math.exp(min(math.log(mu(settings)) - log_nu(settings), _LOG_LARGEST_RATIO))
    from_noise = 2 * ratio * math.sqrt(2 * math.log(settings.horizon) + log_det_ratio)
    return 2 * math.sqrt(settings.regularization) * settings.theta_bound + from_noise


def beta_bar(settings: PaperSettings, dimension: int) -> float:
    """Bounds β over the whole horizon."""
    return beta(settings, dimension * math.log1p(settings.horizon / (dimension * settings.regularization)))


def switching_width(settings: PaperSettings, dimension: int, customers: int, norm_sum: float) -> float:
    """The half-width of Algorithm 3's bounds on the average revenue, after t customers."""
    sampling = 4 * settings.highest_price * math.sqrt(math.log(settings.horizon) / customers)
    return sampling + 2 * beta_bar(settings, dimension) * norm_sum / customers
