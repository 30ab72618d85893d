"""Blocks of similar decisions, with their log-odds and gradients. Customers are on the last axis."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bundlewise.pricing.adaptive.model import ATTENTION, BUNDLE_ODDS, BUNDLE_SCALE, INTENT, capped_exp
from bundlewise.pricing.data import Floats, Ints, Observations, membership
from bundlewise.pricing.groups import Groups, odds_of
from bundlewise.pricing.learner import Design

# A price far beyond max_price is probably a slip, and one sale at it would outweigh all the rest. Its row is weighed
# down, by its price alone, so that no outcome is favoured. That begins between these multiples of the list price.
_FULL_WEIGHT_UP_TO = 4.0, 12.0


@dataclass(frozen=True)
class Alone:
    """Decisions on one product by itself. Its scores are that product's g and a."""

    discount: Floats  # 1 - price / L

    def log_odds(self, scores: Floats) -> tuple[Floats, Floats]:
        """Returns a shopper's log-odds and their derivative by each score. The caller handles h."""
        slopes = np.ones_like(scores)
        slopes[1] = self.discount * capped_exp(scores[1])
        return scores[0] + slopes[1], slopes


@dataclass(frozen=True)
class Member:
    """Decisions on a member of a group, against the later members and nothing, by those who took no earlier one.

    Their likelihoods multiply to that of the multinomial logit. Its scores are these members' g, and then their a.
    """

    discount: Floats  # (members, n) its own first; NaN for one that was not on offer

    def log_odds(self, scores: Floats) -> tuple[Floats, Floats]:
        g, a = np.split(scores, 2)
        lift = self.discount * capped_exp(a)
        odds = odds_of(g[1:] + lift[1:])
        against = 1 + odds.sum(axis=0)
        by_g = np.concatenate([np.ones_like(g[:1]), -odds / against])
        return g[0] + lift[0] - np.log(against), np.concatenate([by_g, by_g * np.nan_to_num(lift)])


@dataclass(frozen=True)
class Lead:
    """Decisions on a lead, which depend on every score."""

    reference: Floats  # (J, n)
    inside: Floats  # (J, n) 1 for a product in the lead
    beside: Floats  # (J - 1, n) 1 for an add-on
    bundled: Floats  # (n,) 1 or 0
    prices: Floats  # (J, n) 0 where there is none
    groups: Groups

    def log_odds(self, scores: Floats) -> tuple[Floats, Floats]:
        products = len(self.reference)
        g, a, share = scores[:products], scores[products:BUNDLE_ODDS], scores[ATTENTION]
        scales = self.reference * capped_exp(-a)
        own_scales = self.inside * scales
        own_variances = np.square(own_scales * capped_exp(self.bundled * scores[BUNDLE_SCALE]))

        lift = (self.reference[1:] - self.prices[1:]) / scales[1:]
        odds = odds_of(np.where(self.beside, g[1:] + lift, np.nan))
        taken, shares, log_sums = map(np.transpose, self.groups.choice(odds.T))
        add_on_scales = self.beside * scales[1:]
        gains = add_on_scales * shares * log_sums
        add_on_variances = taken * np.square(add_on_scales)

        variance = own_variances.sum(axis=0) + np.square(share) * add_on_variances.sum(axis=0)
        scale = np.sqrt(variance)
        worth = (self.inside * self.reference + own_scales * g).sum(axis=0) + share * gains.sum(axis=0)
        surplus = (worth - self.prices[0]) / scale
        by_variance = -surplus / (2 * variance)

        slopes = np.empty_like(scores)
        by_g, by_a = slopes[:products], slopes[products:BUNDLE_ODDS]
        by_g[:] = own_scales / scale
        by_a[:] = -by_g * g - 2 * by_variance * own_variances
        widening = by_variance * np.square(share) * add_on_variances
        group_scale, group_widening = (self.groups.total(each.T).T for each in (add_on_scales * shares, widening))
        gain_by_odds = taken * group_scale + gains - group_scale * shares * log_sums
        by_add_on_odds = share * gain_by_odds / scale + widening - taken * group_widening
        by_g[1:] += by_add_on_odds
        by_a[1:] += by_add_on_odds * lift - share * gains / scale - 2 * widening
        slopes[BUNDLE_ODDS] = self.bundled
        slopes[BUNDLE_SCALE] = 2 * self.bundled * by_variance * own_variances.sum(axis=0)
        slopes[INTENT] = 1.0
        slopes[ATTENTION] = gains.sum(axis=0) / scale + 2 * share * by_variance * add_on_variances.sum(axis=0)
        return surplus + self.bundled * scores[BUNDLE_ODDS], slopes


Decisions = Alone | Member | Lead


def logistic_and_softplus(log_odds: Floats) -> tuple[Floats, Floats]:
    """Computes both from one exponential, which is most of their cost."""
    lesser_odds = np.exp(-np.abs(log_odds))
    chance = 0.5 + np.copysign(1 / (1 + lesser_odds) - 0.5, log_odds)
    return chance, np.maximum(log_odds, 0) + np.log1p(lesser_odds)


def scores_behind(product: int, design: Design) -> Ints:
    """Lists the scores behind decisions on a product, with g first. Product 0 is the lead."""
    products = design.products
    if product:
        members = np.array([product, *design.groups.around(product)[1]])
        return np.concatenate([members, products + members])
    return np.arange(2 * products + 4) if products > 1 else np.array([0, 1, 6 + INTENT])


def rows_deciding_on(product: int, design: Design, rows: Observations) -> Ints:
    earlier, _ = design.groups.around(product)
    return np.flatnonzero(~np.isnan(rows.bought[:, product]) & ~(rows.bought[:, earlier] == 1).any(axis=1))


def in_blocks(
    design: Design, rows: Observations, product: int, chosen: Ints, size: int
) -> Iterator[tuple[Ints, Decisions, Floats]]:
    """Yields the row numbers, decisions and weights of each block of chosen rows."""
    usual_reach = np.clip(design.highest_prices[product], *_FULL_WEIGHT_UP_TO)
    members = [product, *design.groups.around(product)[1]]
    for start in range(0, len(chosen), size):
        block = chosen[start : start + size]
        reference, prices = rows.reference[block].T.copy(), rows.prices[block].T.copy()
        decisions: Decisions
        if product or design.products == 1:
            multiple = prices[product] / reference[product]
            decisions = Member(1 - prices[members] / reference[members]) if members[1:] else Alone(1 - multiple)
        else:
            inside = membership(design.products)[rows.subset[block]].T.copy()
            multiple = prices[0] / (inside * reference).sum(axis=0)
            beside, bundled = 1.0 - np.isnan(prices[1:]), np.sign(rows.subset[block], dtype=float)
            decisions = Lead(reference, inside, beside, bundled, np.nan_to_num(prices), design.groups)
        yield block, decisions, (usual_reach / np.maximum(multiple, usual_reach)) ** 4
