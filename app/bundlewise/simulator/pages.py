"""The search pages that a crowd is shown, and how it chooses from them. Money is in minor units, for a whole party."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import logsumexp, softmax

from bundlewise.pricing.data import Floats, Ints
from bundlewise.simulator.market import Page

_GUMBEL_NODES = -np.log(-np.log((np.arange(16) + 0.5) / 16))


@dataclass(frozen=True)
class Pages:
    list_prices: Floats  # (n, items)
    quality: Floats  # (n, items) what each is worth beyond the focal product's valuation, before tastes
    taste: Floats  # (n, 1) the scale of the tastes
    tastes: Floats  # (n, items) the drawn values

    @classmethod
    def drawn(cls, page: Page, usual: Floats, quantity: Floats, scaling: Floats, random: np.random.Generator) -> Self:
        """`usual` is each customer's focal list price, and `scaling` multiplies their valuation."""
        shape, quantity, taste = (len(usual), page.items), quantity[:, None], page.taste * scaling[:, None]
        for_one = np.maximum(np.round(usual[:, None] / quantity * random.lognormal(0, page.spread, shape)), 1)
        # The best of many tastes is higher than one. That is taken off, so that a longer page is worth no more.
        quality = page.quality * (for_one * quantity - usual[:, None]) - taste * np.log(page.items)
        return cls(for_one * quantity, quality, taste, taste * random.gumbel(size=shape))

    @property
    def ids(self) -> list[str]:
        return [f"item-{number}" for number in range(self.list_prices.shape[1])]

    def favourites(self, who: Ints, prices: Floats) -> tuple[Ints, Floats]:
        """Returns each customer's best item, and the valuation needed to buy it."""
        hurdles = prices - self.quality[who] - self.tastes[who]
        return hurdles.argmin(axis=1), hurdles.min(axis=1)

    def outlook(self, who: Ints, prices: Floats) -> tuple[Floats, Floats]:
        """Integrates out the tastes. Returns equally likely hurdles by (node, n), and the mean price paid."""
        appeal = (self.quality[who] - prices) / self.taste[who]
        hurdles = -self.taste[who, 0] * np.add.outer(_GUMBEL_NODES, logsumexp(appeal, axis=1))
        return hurdles, (softmax(appeal, axis=1) * prices).sum(axis=1)
