"""The likelihood of the baskets that were bought from an offer with packages.

A panel is too small to match every pattern of twelve add-ons. So those are taken a few at a time, each set given the
lead and the package (a composite likelihood). The curvature is the outer product of the rows' gradients (BHHH).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from bundlewise.pricing.adaptive.likelihood import Coupling, Point, incidence, weight_at
from bundlewise.pricing.adaptive.model import ATTENTION, DRAW, INTENT, IdValues, Shapes, linear_shape, split
from bundlewise.pricing.adaptive.panel import TASTES, Shoppers, slope_of_share
from bundlewise.pricing.baskets import Choices, Layout, bundled_worth, layout_of, mixed
from bundlewise.pricing.data import Bools, Floats, Ints, Observations, in_lead
from bundlewise.pricing.learner import Design
from bundlewise.pricing.typical import filled

GROUPS_TOGETHER = 3
# No basket is taken to be rarer than this, so that one odd order cannot outweigh hundreds of others.
SLIP = 1e-4
_ROWS_A_BLOCK = 128
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class _Block:
    rows: Observations
    x: Floats  # (columns + shapes, n)
    weight: Floats
    values: Ints
    has_value: Any  # sparse (values, n), or None without ids
    is_buyer: Bools
    taken: Floats  # (ancillaries and packages, n, 1)
    known: Floats  # the same shape: 1 where a choice was open, and its outcome is known


class BasketLikelihood:
    def __init__(
        self, design: Design, shapes: Shapes, id_values: IdValues, typical: Floats, rows: Observations
    ) -> None:
        self.linear_shape = linear_shape(design)
        # One row tells of an id's effects on all products, so each counts its information so many times.
        self.ids = len(design.id_columns) * design.products
        self._layout = layout_of(design.products, design.packages, design.groups)
        self._sets = _sets(self._layout)
        rows = rows[np.flatnonzero(~np.isnan(rows.bought).all(axis=1))]
        self._blocks = list(self._in_blocks(design, shapes, id_values, typical, rows))

    def at(self, theta: Floats, effects: Floats, *, ids_move_intent: bool) -> Point:
        (linear, weights), products = split(theta, self.linear_shape), effects.shape[1]
        columns, moved = self.linear_shape[1], np.r_[INTENT if ids_move_intent else 0, 1:products]
        value, gradient, information = 0.0, np.zeros_like(theta), np.zeros((theta.size, theta.size))
        by_effect = np.zeros((3, *effects.shape))
        coupling = np.zeros((products, len(effects), theta.size * bool(self.ids)), np.float32)
        for block in self._blocks:
            scores = linear @ block.x[:columns]
            scores[:products] += weights.T @ block.x[columns:]
            if block.has_value is not None:
                scores[moved] += (block.has_value.T @ effects[block.values]).T
            log_chances, by_score, by_hidden = self._rows(block, scores, weights[: TASTES + 1])
            by_shape = block.x[columns:, None] * by_score[:products]
            by_shape[: TASTES + 1] = by_hidden
            parts = by_score[:, None] * block.x[:columns], by_shape
            slopes = np.concatenate([each.reshape(-1, len(block.weight)) for each in parts], dtype=np.float32)
            value += float(log_chances @ block.weight)
            gradient += slopes @ block.weight
            slopes *= np.sqrt(block.weight, dtype=np.float32)
            information += slopes @ slopes.T
            if block.has_value is not None:
                own = by_score[moved] * np.sqrt(block.weight)
                by_effect[0, block.values] += block.has_value @ (by_score[moved] * block.weight).T
                by_effect[1, block.values] += block.has_value @ np.square(own).T
                for product in range(products):
                    coupling[product, block.values] += block.has_value @ (slopes * own[product]).T
        values, parameters = np.arange(len(effects)), np.arange(theta.size)
        couplings = [Coupling(n, values, parameters, each) for n, each in enumerate(coupling) if self.ids]
        return Point(theta, effects, value, gradient, information, by_effect[0], by_effect[1], by_effect[2], couplings)

    def _rows(self, block: _Block, scores: Floats, hidden: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's log-likelihood, and its slopes by the scores and by the hidden weights."""
        layout, rows, products = self._layout, block.rows, hidden.shape[1]
        shoppers = Shoppers(layout, scores[:products], scores[products:DRAW], hidden, rows.reference.T)
        panel = shoppers.panel(scores[DRAW], scores[ATTENTION])
        choices = Choices(panel, panel.in_units(rows.prices), bundled_worth(panel, rows.subset))

        # The lead, if there was one, and the package.
        shops, buys, has_lead = expit(scores[INTENT]), choices.buys, ~np.isnan(rows.bought[:, 0])
        ancillaries = layout.holds.shape[1]
        (took, picked), (known, was_open) = (np.split(each, [ancillaries]) for each in (block.taken, block.known))
        if_none = (1 - picked.sum(axis=0)) * (1 - (was_open * choices.picks).sum(axis=0)).clip(0)
        both = buys * ((picked * choices.picks).sum(axis=0) + if_none) + 1e-20
        share, conversion = both.mean(axis=1), buys.mean(axis=1) + 1e-20
        chance = np.where(block.is_buyer, share + SLIP * conversion, 1 - shops * conversion + 1e-9)
        log_chance = np.log(chance) + block.is_buyer * np.log(np.where(has_lead, shops, 1))

        # Each set of add-ons, among the shoppers who chose as the buyer did.
        alike = both / both.sum(axis=1, keepdims=True)
        declined_all = known * (1 - layout.over_groups(took)) * (1 - layout.over_groups(choices.takes)).clip(1e-7)
        log_each = np.log(took * choices.takes + declined_all + (1 - took - known * (1 - layout.over_groups(took))))
        if layout.rivals is not None:  # the members of a group that was declined share one outcome
            log_each /= np.where(took, 1, layout.over_groups(known).clip(1))
        matching = alike * np.exp(mixed(self._sets, log_each))
        of_sets = matching.sum(axis=2, keepdims=True) + SLIP
        log_chance += np.log(of_sets[..., 0]).sum(axis=0)
        matching /= of_sets

        is_buyer = block.is_buyer[:, None].astype(np.float32)
        fit = (share / chance)[:, None].astype(np.float32) - matching.sum(axis=(0, 2))[:, None]
        by_both = is_buyer * (alike * fit + matching.sum(axis=0))
        by_conversion = (np.where(block.is_buyer, SLIP, -shops) / chance / buys.shape[1]).astype(np.float32)
        by_lead = (by_both + by_conversion[:, None] * buys) * (1 - buys)
        by_add_ons = mixed(self._sets.T, matching) * known * (took - choices.takes)
        slopes = choices.slopes(by_lead, by_add_ons, by_both * was_open * (picked - choices.picks))

        by_worth = slopes.surplus
        if rows.subset.any():
            by_worth[1:] += by_worth[0] * in_lead(rows.subset, products).T[1:, :, None]
        own = shoppers.gradient(by_worth, -(by_lead * choices.lead_log_odds).sum(axis=1))
        by_score = np.concatenate([own.g, own.a, np.zeros((4, len(rows)))])
        by_score[DRAW] = slopes.draw.sum(axis=1) * slope_of_share(1 + scores[DRAW])
        by_score[ATTENTION] = slopes.attention.sum(axis=1) * slope_of_share(scores[ATTENTION])
        by_score[INTENT] = (1 - shops) * np.where(block.is_buyer, has_lead, -shops * conversion / chance)
        return log_chance, by_score, own.hidden

    def _in_blocks(
        self, design: Design, shapes: Shapes, id_values: IdValues, typical: Floats, rows: Observations
    ) -> Iterator[_Block]:
        layout, columns, products = self._layout, len(design.plain_columns), design.products
        for start in range(0, len(rows), _ROWS_A_BLOCK):
            some = rows[start : start + _ROWS_A_BLOCK]
            x = np.concatenate([filled(some.x, typical).T, shapes.of(some.x[:, :columns].T.copy())])
            multiples = some.prices / some.reference
            multiples[:, 0] = some.prices[:, 0] / (some.reference * in_lead(some.subset, products)).sum(axis=1)
            weight = weight_at(np.nan_to_num(multiples), design.terms).min(axis=1)
            # A party stands for one of its members, who is drawn by the row's time.
            taken = 1.0 * (some.bought.T[1:] > (some.time % 1_000_003) * _GOLDEN % 1)
            known = 1.0 - np.isnan(some.bought.T[1:])
            add_ons, picked = slice(layout.holds.shape[1]), taken[layout.holds.shape[1] :]
            known[add_ons] *= layout.rules_out.T @ picked == 0
            is_buyer = some.bought[:, 0] != 0
            outcomes = (each[..., None].astype(np.float32) for each in (taken * known, known))
            yield _Block(some, x, weight, *incidence(id_values.find(some.x[:, columns:])), is_buyer, *outcomes)


def _sets(layout: Layout) -> Floats:
    """(sets, ancillaries): 1 for those that are taken together. A group is never split."""
    ancillaries = layout.holds.shape[1]
    first_rival = np.arange(ancillaries) if layout.rivals is None else layout.rivals.argmax(axis=1)
    number = np.unique(first_rival, return_inverse=True)[1] // GROUPS_TOGETHER
    return np.eye(number.max() + 1, dtype=np.float32)[number].T.copy()
