"""How customers choose among add-ons, of which those of one group exclude each other."""

import numpy as np

from bundlewise.pricing.data import Bools, Floats
from bundlewise.simulator.market import Market


def choose(market: Market, valuations: Floats, prices: Floats) -> tuple[Bools, Floats]:
    """Returns the add-ons taken, and their surplus. Ancillaries are on axis 0; NaN means not on offer."""
    names, worth = [each.name for each in market.offer.ancillaries], valuations.copy()
    for index, name in enumerate(names):
        if name in market.valuations and (included := market.valuations[name].includes):
            worth[index] += worth[names.index(included)]
    surplus = worth - prices
    taken = surplus >= 0
    for group in market.offer.groups:
        members = [names.index(name) for name in group]
        taken[members] &= surplus[members] == np.fmax.reduce(surplus[members])
    return taken, np.where(taken, surplus, 0).sum(axis=0)
