"""Ancillaries that exclude each other. A buyer of the lead takes one of a group or none, by a multinomial logit."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from bundlewise.pricing.data import Floats

# Odds at this cap mean certainty, yet stay finite when multiplied by money.
_LONGEST_LOG_ODDS = 500.0


class Choice(NamedTuple):
    """Each array has an entry per add-on. An ungrouped add-on is a group of one."""

    chance: Floats
    share: Floats | float  # its chance, given that one of its group is taken
    log_sum: Floats  # what a buyer expects to gain from its group, in units of the noise's scale


@dataclass(frozen=True)
class Groups:
    """Members are product numbers. Arrays have the add-ons, from product 1 on, along their last axis."""

    members: tuple[tuple[int, ...], ...] = ()

    def __bool__(self) -> bool:
        return bool(self.members)

    def around(self, product: int) -> tuple[list[int], list[int]]:
        """Returns the members of the product's group before it, and after it."""
        group = next((each for each in self.members if product in each), ())
        return [each for each in group if each < product], [each for each in group if each > product]

    def fullest_bundle(self, products: int) -> int:
        """The subset of all ancillaries that are in no group."""
        return (1 << products - 1) - 1 - sum(1 << product - 1 for group in self.members for product in group)

    def over_rivals(self, values: Floats) -> Floats:
        """Sums over the other members of each add-on's group."""
        return values @ _rivals(self.members, values.shape[-1])

    def total(self, values: Floats) -> Floats:
        """Sums over each add-on's whole group."""
        return values + self.over_rivals(values) if self.members else values

    def choice(self, odds: Floats) -> Choice:
        """`odds` are each add-on's odds against taking nothing."""
        total = self.total(odds)
        return Choice(odds / (1 + total), odds / total if self.members else 1.0, np.log1p(total))


NO_GROUPS = Groups()


def odds_of(log_odds: Floats) -> Floats:
    """Returns positive, finite odds. NaN (not on offer) gives nearly zero."""
    return np.exp(np.fmin(np.fmax(log_odds, -_LONGEST_LOG_ODDS), _LONGEST_LOG_ODDS))


@cache
def _rivals(members: tuple[tuple[int, ...], ...], add_ons: int) -> Floats:
    rivals = np.zeros((add_ons + 1, add_ons + 1))
    for group in members:
        rivals[np.ix_(group, group)] = 1 - np.eye(len(group))
    return rivals[1:, 1:].copy()
