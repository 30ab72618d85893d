"""Restores a learner from `AdaptiveLearner.arrays`, or from format 0001."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from bundlewise.pricing.adaptive.edits import carried_over
from bundlewise.pricing.adaptive.fit import Posterior
from bundlewise.pricing.adaptive.ids import IdEffects, IdValues
from bundlewise.pricing.adaptive.learner import AdaptiveLearner, normals
from bundlewise.pricing.adaptive.model import ATTENTION, INTENT, Model, linear_shape
from bundlewise.pricing.adaptive.policy import POOL_SIZE, ThompsonPolicy
from bundlewise.pricing.adaptive.prior import SCENARIOS, Prior
from bundlewise.pricing.adaptive.shapes import Shapes
from bundlewise.pricing.evidence import Evidence
from bundlewise.pricing.learner import Arrays, Design
from bundlewise.pricing.stock.choice import Choice
from bundlewise.pricing.typical import Typical

_EXPLORATION_OF_0001 = 0.7
_EVERYONE_SHOPS = 40.0  # log-odds whose chance rounds to 1


def restore(design: Design, fitted_for: Design, arrays: Arrays) -> AdaptiveLearner:
    edited = (design.columns, design.ancillaries) != (fitted_for.columns, fitted_for.ancillaries)
    read = _of_format_0001 if "mode" in arrays else _of_this_format
    return carried_over(read(fitted_for, arrays), design) if edited else read(design, arrays)


def _of_this_format(design: Design, arrays: Arrays) -> AdaptiveLearner:
    posteriors = {
        name: Posterior.of({key.removeprefix(f"{name}."): array for key, array in arrays.items()})
        for name in SCENARIOS
        if f"{name}.mode" in arrays
    }
    values = IdValues(arrays["id_codes"], arrays["id_owners"], arrays["id_counts"])
    rows, sales, rows_at_widths = (int(arrays[name]) for name in ("rows", "sales", "rows_at_widths"))
    shapes, typical = Shapes(arrays["shapes"]), Typical.of(design, arrays)
    choice = Choice.of(arrays) if "choice" in arrays else Choice()
    return AdaptiveLearner(design, posteriors, shapes, values, typical, rows, sales, rows_at_widths, choice)


def _of_format_0001(design: Design, arrays: Arrays) -> AdaptiveLearner:
    """That model lacks the last two scores: every visitor was a shopper, and none attended to the add-ons.

    Its evidence goes on under the scenario that is nearest to that. Until then it quotes from the draws that it had.
    """
    mode, evidence = arrays["mode"], Evidence(arrays["information"], arrays["pull"])
    root = (evidence + Evidence(np.diag(arrays["widths"].ravel() ** -2.0), 0 * evidence.pull)).root()
    offsets = _EXPLORATION_OF_0001 * linalg.solve_triangular(root, normals(mode.size)).T
    linear = np.zeros((1 + POOL_SIZE, *linear_shape(design)))
    linear[:, :INTENT] = mode
    linear[1:, :INTENT] += np.vstack([offsets, -offsets]).reshape(POOL_SIZE, *mode.shape)
    linear[:, INTENT, 0], linear[:, ATTENTION, 0] = _EVERYONE_SHOPS, 0.0
    policy = ThompsonPolicy(replace(Model.plain(linear[0]), groups=design.groups), linear[1:].astype(np.float32))

    posterior = Posterior(mode.ravel(), arrays["widths"].ravel(), evidence, IdEffects.none(design.products))
    posterior = posterior.padded(Prior.of(SCENARIOS["all_shop"], design, Shapes.none()))
    rows = int(arrays["rows"])  # it did not count sales, and the rows stand in for them
    learner = AdaptiveLearner.untrained(design)
    return replace(learner, posteriors={"all_shop": posterior}, rows=rows, sales=rows, earlier_policy=policy)
