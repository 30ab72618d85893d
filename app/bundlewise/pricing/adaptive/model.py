"""The demand model: from parameters and covariates to each customer's curves."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from bundlewise.pricing.adaptive.ids import IdValues
from bundlewise.pricing.adaptive.shapes import Shapes
from bundlewise.pricing.data import Floats, inside
from bundlewise.pricing.demand import Attention, Curves, Demand
from bundlewise.pricing.groups import NO_GROUPS, Groups, odds_of
from bundlewise.pricing.laws import LAWS
from bundlewise.pricing.learner import Design
from bundlewise.pricing.typical import filled

# The scores are the g of each product, the a of each product, and then these.
BUNDLE_ODDS, BUNDLE_SCALE, INTENT, ATTENTION = range(-4, 0)
# No real sensitivity comes near this cap. It keeps wild draws and trial steps finite.
_LARGEST_EXPONENT = 30.0


def linear_shape(design: Design) -> tuple[int, int]:
    return 2 * design.products + 4, len(design.plain_columns)


def split(theta: NDArray[Any], shape: tuple[int, int]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Views of θ: the linear parts by (score, column), and the shapes' weights by (shape, product)."""
    size = shape[0] * shape[1]
    return theta[:size].reshape(shape), theta[size:].reshape(-1, shape[0] // 2 - 2)


@dataclass(frozen=True, eq=False, slots=True)
class Model:
    linear: Floats  # (scores, columns)
    shapes: Shapes
    shape_weights: Floats  # (shapes, J)
    id_values: IdValues
    id_effects: Floats  # (values, J + 1) u for the lead and each add-on, and then what a value adds to h
    typical: Floats  # (columns,) what stands in for a missing value
    groups: Groups = NO_GROUPS

    @classmethod
    def plain(cls, linear: Floats) -> Self:
        products = len(linear) // 2 - 2
        no_shapes, no_ids = np.zeros((0, products)), np.zeros((1, products + 1))
        return cls(linear, Shapes.none(), no_shapes, IdValues.none(), no_ids, np.zeros(linear.shape[1]))

    @property
    def is_plain(self) -> bool:
        return not self.shape_weights.size and len(self.id_effects) == 1

    def offsets(self, x: Floats) -> Floats:
        """(n, 2J + 1): what the shapes add to each g, and then the effects of the customer's ids."""
        products = self.shape_weights.shape[1]
        offsets = np.zeros((len(x), 2 * products + 1))
        if self.shape_weights.size:
            offsets[:, :products] = self.shapes.of(x.T).T @ self.shape_weights
        if len(self.id_effects) > 1:
            offsets[:, products:] = self.id_effects[self.id_values.find(x[:, self.linear.shape[1] :])].sum(axis=1)
        return offsets

    def demand(self, x: Floats, reference: Floats) -> Demand:
        return curves(filled(x, self.typical) @ self.linear.T, self.offsets(x), reference, self.groups)


def curves(scores: Floats, offsets: Floats, reference: Floats, groups: Groups = NO_GROUPS) -> Demand:
    """Builds demand from each customer's linear scores and `Model.offsets`."""
    law, products = LAWS["logistic"], reference.shape[1]
    stretch = capped_exp(scores[:, products:INTENT])
    scale = reference / stretch[:, :products]
    centre = reference + scale * (scores[:, :products] + offsets[:, :products])
    lead_scale = np.sqrt(np.square(scale) @ inside(products))
    lead_scale[:, 1:] *= stretch[:, -1:]
    lead_boost = offsets[:, products, None].repeat(lead_scale.shape[1], axis=1)
    lead_boost[:, 1:] += scores[:, BUNDLE_ODDS, None]
    add_ons = Curves(law, centre[:, 1:], scale[:, 1:])
    add_on_boost = _against_nothing(offsets[:, products + 1 : -1], add_ons, reference[:, 1:], groups)
    return Demand(
        leads=Curves(law, centre @ inside(products) + lead_scale * lead_boost, lead_scale),
        add_ons=Curves(law, add_ons.centre + add_ons.scale * add_on_boost, add_ons.scale),
        shoppers=expit(scores[:, INTENT, None] + offsets[:, -1:]),
        attention=Attention(scores[:, ATTENTION:], add_ons, lead_boost) if products > 1 else None,
        groups=groups,
    )


def _against_nothing(effects: Floats, add_ons: Curves, list_prices: Floats, groups: Groups) -> Floats:
    """Converts id effects to odds against buying nothing, matching at the list prices.

    They are fitted to a member's odds against the later members too; see `decisions.Member`.
    """
    if not groups or not effects.any():
        return effects
    effects, log_odds = effects.copy(), (add_ons.centre - list_prices) / add_ons.scale
    for product in range(effects.shape[1], 0, -1):
        later = [each - 1 for each in groups.around(product)[1]]
        with_ids, without = (1 + odds_of(each[:, later]).sum(axis=1) for each in (log_odds + effects, log_odds))
        effects[:, product - 1] += np.log(with_ids / without)
    return effects


def capped_exp(scores: Floats) -> Floats:
    return np.exp(np.minimum(np.maximum(scores, -_LARGEST_EXPONENT), _LARGEST_EXPONENT))
