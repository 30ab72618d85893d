"""Rival priors, each made of independent normals with learned widths.

No one prior suits every shop. A low conversion may mean that prices are far too high, or that most visitors are
only looking, and a covariate may move what people will pay, or only whether they came to buy. So each scenario is
fitted, and they are weighed by how well they predicted the data. All of them start from the list prices being best.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import linalg
from scipy.special import expit, logit

from bundlewise.pricing.adaptive.model import ATTENTION, DRAW, INTENT, Shapes, linear_shape
from bundlewise.pricing.adaptive.panel import Shoppers
from bundlewise.pricing.baskets import Choices, layout_of
from bundlewise.pricing.data import EFFECTIVE_COST, REFERENCE, Floats, Ints, Shifted
from bundlewise.pricing.encoding import LATER
from bundlewise.pricing.learner import Design, Evidence
from bundlewise.pricing.package_prices import profit_and_gradient

Widths = tuple[float, float]  # the deviation of a score's intercept, and the starting one of every other column


@dataclass(frozen=True)
class Scenario:
    """`g` and `a` are the focal product's widths."""

    chance: float
    intent: float  # the centre of h
    g: Widths
    a: Widths
    h: Widths
    ids_move_intent: bool = False
    # The intercepts whose widths are learned, so that they may be far off. Attention is mostly near 0, but may be 1.
    heavy_tailed: str = "λ"


# Models store these names.
SCENARIOS = {
    # The paper's world: every visitor would buy at some price, and the list price may be far off.
    "all_shop": Scenario(0.3, intent=5.0, g=(3.0, 0.7), a=(0.8, 0.12), h=(1.0, 0.02), heavy_tailed="λa"),
    # Some are only looking, and covariates move what shoppers will pay.
    "some_look": Scenario(0.15, intent=-1.0, g=(1.3, 0.6), a=(0.55, 0.08), h=(2.5, 0.05)),
    # The same, but the seller knows the market, so that the list price is within about 10% of the best.
    "well_priced": Scenario(0.4, intent=-1.0, g=(0.25, 0.6), a=(0.15, 0.08), h=(2.5, 0.05)),
    # Some are only looking, the list price is roughly right, and covariates move who is a shopper.
    "intent_varies": Scenario(0.15, intent=-1.0, g=(0.8, 0.12), a=(0.4, 0.04), h=(2.5, 0.5), ids_move_intent=True),
}
OTHER_WIDTHS = {
    "G": (1.5, 0.6), "A": (0.6, 0.1), "P": (0.5, 0.1), "S": (0.7, 0.02),
    "d": (0.15, 0.05), "k": (0.1, 0.02), "λ": (0.35, 0.01),
}  # fmt: skip
COVARIATES_THAT_MATTER = 4  # where there are more, they share the variance of so many
# The centre and the width of each hidden shape's weight: for the focal product, an ancillary and a package.
HIDDEN = np.array([
    [(0.4, 0.5), (0.4, 0.5), (0.0, 0.15)],  # the first taste, and what a package's multiple has above 1
    [(0.0, 0.2), (0.0, 0.4), (0.0, 0.01)],  # the second taste
    [(0.0, 0.4), (0.1, 0.4), (0.0, 0.01)],  # the skew
])  # fmt: skip
OWN_SPREAD_OF_A_PACKAGE = 0.03  # of its list price
# The same for what a later sale adds to a score. It has no lead, so that is made certain.
WHEN_LATER = {"g": (30.0, 0.01), "h": (30.0, 0.01), "G": (-1.0, 1.5), "A": (0.0, 0.5)}
BEND_WIDTH, PAIR_WIDTH = 0.03, 0.08
# For insights, widths are at least these. Narrow ones would show a guess as sure where the data say nothing.
OPEN_WIDTHS, OPEN_BEND_WIDTH, OPEN_PAIR_WIDTH = (
    {"g": (0.0, 0.6), "G": (0.0, 0.6), "a": (0.0, 0.1), "A": (0.0, 0.1)},
    0.6,
    0.2,
)
# These deviations apply when demand shifts: the levels move freely, the rest a little.
SHIFT_STEPS = {
    "g": (4.0, 0.1), "G": (4.0, 0.1), "a": (0.3, 0.03), "A": (0.3, 0.03),
    "d": (0.05, 0.02), "k": (0.03, 0.005), "h": (2.0, 0.05), "λ": (0.02, 0.002),
}  # fmt: skip
# These apply when it may have shifted: history predicts who buys better than what price does.
DOUBT_STEPS = {
    "g": (0.3, 0.03), "G": (0.3, 0.03), "a": (0.5, 0.01), "A": (0.5, 0.01),
    "d": (0.05, 0.005), "k": (0.03, 0.002), "h": (0.1, 0.02), "λ": (0.02, 0.001),
}  # fmt: skip
# These are a shopper's prior log-odds of buying at the list price.
FOCAL_ODDS, ADD_ON_ODDS = 0.6, 0.0
# Few weigh a bag's price before they book, but tiers are often shown side by side.
FIRST_ATTENTION, FIRST_ATTENTION_TO_TIERS = 0.05, 0.5
# A list price that hardly covers the cost was not chosen for its profit.
LEAST_MARGIN = 0.15
# The starting widths weigh as much as this many well-measured parameters.
TRUST_IN_WIDTHS = 1.0
# Learned widths stay between these multiples of the starting ones, since the approximation can run away.
NARROWEST, WIDEST = 0.3, 20.0
# These scores' covariates stay narrow, or they would absorb misfit and blur the effect of price.
HELD_SCORES, WIDEST_WHEN_HELD = "aASdkλ", 2.0


@dataclass(frozen=True)
class Prior:
    """A scenario's prior for every parameter of θ."""

    scenario: Scenario
    centres: Floats
    starting_widths: Floats
    groups: Ints  # parameters of a group share a learned multiple of their widths; group 0 keeps them
    widest: Floats  # the largest such multiple

    @classmethod
    def of(cls, scenario: Scenario, design: Design, shapes: Shapes) -> Self:
        kinds, own = _kinds(design), {"g": scenario.g, "a": scenario.a, "h": scenario.h}
        centres, widths = _centres(scenario, design), _spread_out(OTHER_WIDTHS | own, design).reshape(len(kinds), -1)
        covariates = len({column.covariate for column in design.plain_columns[1:]})
        widths[:, 1:] *= np.sqrt(COVARIATES_THAT_MATTER / max(covariates, COVARIATES_THAT_MATTER))
        if LATER in design.columns:
            later = design.columns.index(LATER)
            centres[:, later], widths[:, later] = np.transpose([WHEN_LATER.get(kind, (0, 0.01)) for kind in kinds])
        of_shapes = np.zeros((len(shapes), design.products, 2))
        of_shapes[..., 1] = np.where(shapes.columns[:, 1:], PAIR_WIDTH, BEND_WIDTH)
        if shapes.is_hidden.any():
            of_shapes[shapes.is_hidden] = _hidden(design)
        widest = _spread_out({kind: (WIDEST, _widest(kind)) for kind in kinds}, design)
        return cls(
            scenario,
            centres=np.append(centres, of_shapes[..., 0]),
            starting_widths=np.append(widths, of_shapes[..., 1]),
            groups=_groups(scenario, design, shapes),
            widest=np.pad(widest, (0, len(shapes) * design.products), constant_values=WIDEST),
        )

    def as_evidence(self, widths: Floats) -> Evidence:
        precision = widths**-2.0
        return Evidence(np.diag(precision), precision * self.centres)

    def learn_widths(self, widths: Floats, evidence: Evidence) -> Floats:
        """One step of MacKay's fixed point towards the widths under which the evidence is most likely.

        Each group's variance becomes its sum of squares over the number of parameters that the data determine.
        """
        posterior = evidence + self.as_evidence(widths)
        half, _ = linalg.lapack.dtrtri(posterior.root())
        squares = np.square((half @ (posterior.pull @ half) - self.centres) / self.starting_widths)
        determined = 1 - np.square(half).sum(axis=1) / np.square(widths)
        total = np.bincount(self.groups, squares) + TRUST_IN_WIDTHS
        count = np.bincount(self.groups, determined) + TRUST_IN_WIDTHS
        multiples = np.sqrt(total / count)
        multiples[0] = 1.0
        return np.asarray(self.starting_widths * np.clip(multiples[self.groups], NARROWEST, self.widest))

    def log_density(self, theta: Floats, widths: Floats) -> float:
        """Returns the joint log density of the scenario, widths and θ, up to a shared constant."""
        multiples = (widths / self.starting_widths)[np.unique(self.groups, return_index=True)[1]]
        of_widths = -TRUST_IN_WIDTHS * (np.log(multiples) + (multiples**-2.0 - 1) / 2).sum()
        of_theta = -(np.log(widths) + np.square((theta - self.centres) / widths) / 2).sum()
        return float(np.log(self.scenario.chance) + of_widths + of_theta)


def open_widths(design: Design, shapes: Shapes) -> Floats:
    of_shapes = np.where(shapes.columns[:, 1], OPEN_PAIR_WIDTH, OPEN_BEND_WIDTH).repeat(design.products)
    of_shapes *= ~shapes.is_hidden.repeat(design.products)
    return np.append(_spread_out({kind: OPEN_WIDTHS.get(kind, (0, 0)) for kind in _kinds(design)}, design), of_shapes)


def shift_steps(design: Design, shapes: Shapes, shifted: int) -> Floats:
    steps = DOUBT_STEPS if shifted == Shifted.MAYBE else SHIFT_STEPS
    by_kind = {kind: steps.get(kind, (0, 0)) for kind in _kinds(design)}
    return np.pad(_spread_out(by_kind, design), (0, len(shapes) * design.products))


def margins_of(design: Design) -> Floats:
    """As shares of the reference prices."""
    return np.asarray(np.maximum(1 - design.terms[:, EFFECTIVE_COST] / design.terms[:, REFERENCE], LEAST_MARGIN))


def _centres(scenario: Scenario, design: Design) -> Floats:
    """A price earns most where margin × price sensitivity × the share who decline is 1. That gives each a."""
    products = design.products
    odds = np.array([FOCAL_ODDS] + [ADD_ON_ODDS] * (products - 1))
    margins, centres = margins_of(design), np.zeros(linear_shape(design))
    centres[:products, 0] = odds
    for group in design.groups.members:
        centres[group, 0] -= np.log(len(group))
    if design.packages:  # most of their buyers' extras are chosen with the lead, so they count in its margin
        sizes = design.terms[1:, REFERENCE] / design.terms[0, REFERENCE]
        margins[0] += (design.groups.choice(np.exp(centres[1:products, 0])).chance * margins[1:]) @ sizes
    centres[products : 2 * products, 0] = -np.log(margins * expit(-odds))
    centres[2 * products - len(design.packages) : 2 * products, 0] = -np.log(OWN_SPREAD_OF_A_PACKAGE)
    centres[INTENT, 0], centres[DRAW, 0] = scenario.intent, 0.2 * bool(design.packages)
    centres[ATTENTION, 0] = FIRST_ATTENTION_TO_TIERS if design.groups else FIRST_ATTENTION
    if design.packages:
        centres[[0, products], 0] = _beside_packages(design, design.terms.tobytes(), tuple(centres[:, 0]))
    return centres


@lru_cache(maxsize=64)
def _beside_packages(design: Design, _terms: bytes, scores: tuple[float, ...]) -> tuple[float, float]:
    """The focal product's g and a under which its list price is the best, found by repeated correction."""
    products, terms = design.products, design.terms[None]
    layout, (g, a) = layout_of(products, design.packages, design.groups), np.reshape(scores[:DRAW], (2, products, 1))
    for _ in range(8):
        shoppers = Shoppers(layout, g, a, _hidden(design)[..., 0], terms[..., REFERENCE].T)
        panel = shoppers.panel(np.array([scores[DRAW]]), np.array([scores[ATTENTION]]))
        prices, cost = (panel.in_units(terms[..., each]) for each in (REFERENCE, EFFECTIVE_COST))
        cost[0] = np.minimum(cost[0], (1 - LEAST_MARGIN) * prices[0])
        sold = Choices(panel, prices).buys.mean()
        _, gradient = profit_and_gradient(panel, prices, np.minimum(cost, prices), np.ones_like(cost))
        g[0] += FOCAL_ODDS - logit(np.clip(sold, 0.1, 0.9))
        a[0] += np.log(np.clip(sold / max(sold - gradient[0, 0], 1e-9), 0.5, 2))
    return g.item(0), a.item(0)


def _hidden(design: Design) -> Floats:
    """By (hidden shape, product): the centre and the width. At exactly 0 a taste could never be learned."""
    hidden = HIDDEN[:, ["gGP".index(kind) for kind in _kinds(design)[: design.products]]]
    hidden[1, 1:, 0] = 0.2 * hidden[1, 1:, 1] * (-1) ** np.arange(1, design.products)
    return np.asarray(hidden)


def _kinds(design: Design) -> str:
    """Returns a letter for each score. The g and a of ancillaries are G and A, and those of packages P and S."""
    packages, ancillaries = len(design.packages), len(design.ancillaries) - len(design.packages)
    return "g" + "G" * ancillaries + "P" * packages + "a" + "A" * ancillaries + "S" * packages + "dkhλ"


def _widest(kind: str) -> float:
    return WIDEST_WHEN_HELD if kind in HELD_SCORES else WIDEST


def _spread_out(table: dict[str, Widths], design: Design) -> Floats:
    pairs = np.array([table[kind] for kind in _kinds(design)])
    return np.repeat(pairs, [1, len(design.plain_columns) - 1], axis=1).ravel()


def _groups(scenario: Scenario, design: Design, shapes: Shapes) -> Ints:
    """Parameters share a width when they are of one kind and belong to the same covariates.

    Most intercepts keep theirs, since the scenarios differ in them.
    """
    keys: list[object] = [
        (kind, column.covariate) if column.covariate or kind in scenario.heavy_tailed else None
        for kind in _kinds(design)
        for column in design.plain_columns
    ]
    for covariates, is_hidden in zip(shapes.covariates(design), shapes.is_hidden, strict=True):
        keys += [None if is_hidden else (product, covariates) for product in range(design.products)]
    numbers = {key: number for number, key in enumerate(dict.fromkeys([None, *keys]))}
    return np.array([numbers[key] for key in keys])
