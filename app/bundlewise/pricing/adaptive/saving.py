"""Restores a learner from its arrays, and carries it over an edit of its offer."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from bundlewise.pricing.adaptive.fit import Posterior, restraint
from bundlewise.pricing.adaptive.learner import AdaptiveLearner, normals
from bundlewise.pricing.adaptive.model import ATTENTION, INTENT, IdEffects, IdValues, Model, Shapes, linear_shape
from bundlewise.pricing.adaptive.policy import POOL_SIZE, ThompsonPolicy
from bundlewise.pricing.adaptive.prior import SCENARIOS, Prior
from bundlewise.pricing.adaptive.rivals import Pairs
from bundlewise.pricing.data import Arrays, Floats
from bundlewise.pricing.encoding import column_map
from bundlewise.pricing.learner import Design, Evidence
from bundlewise.pricing.stock.choice import Choice
from bundlewise.pricing.typical import Typical

_EXPLORATION_OF_0001 = 0.7
_EVERYONE_SHOPS = 40.0  # log-odds whose chance rounds to 1


def restore(design: Design, fitted_for: Design, arrays: Arrays) -> AdaptiveLearner:
    read = _of_format_0001 if "mode" in arrays else _of_this_format
    if (design.columns, _products(design)) == (fitted_for.columns, _products(fitted_for)):
        return read(design, arrays)
    as_in_design = [_products(design).index(each) if each in _products(design) else 0 for each in _products(fitted_for)]
    return carried_over(read(replace(fitted_for, terms=design.terms[as_in_design]), arrays), design)


def _products(design: Design) -> list[tuple[str, bool]]:
    """Each one's name, and whether it is a package. A tier that has become one starts afresh."""
    names = "", *design.ancillaries
    return [(name, place >= len(names) - len(design.packages)) for place, name in enumerate(names)]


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
    pairs, tested = Pairs.of(design, arrays), int(arrays.get("tested_bookings", 0))
    return AdaptiveLearner(
        design, posteriors, shapes, values, typical, pairs, rows, sales, rows_at_widths, choice, tested
    )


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


def carried_over(learner: AdaptiveLearner, new: Design) -> AdaptiveLearner:
    old = learner.design
    same_product = 1.0 * np.array([[a == b for b in _products(new)] for a in _products(old)])
    sells_alike = bool(old.packages) == bool(new.packages)  # or else the scores of bundles mean something else
    same_score = linalg.block_diag(same_product, same_product, np.diag([sells_alike, sells_alike, 1, 1]))
    shapes, same_shape = learner.shapes.carried_over(old.plain_columns, new)
    mapping = linalg.block_diag(
        np.kron(same_score, column_map(old.plain_columns, new.plain_columns)),
        np.kron(same_shape, same_product),
    )
    owners = [0, *(1 + new.id_columns.index(each) if each in new.id_columns else -1 for each in old.id_columns)]
    values = replace(learner.id_values, owners=np.array(owners)[learner.id_values.owners])
    values = values[np.flatnonzero(values.owners >= 0)]
    # If only the ids differ, as when an offer first has stock, the other parameters stay exactly as they are.
    is_same = (old.plain_columns, _products(old)) == (new.plain_columns, _products(new))
    learner = learner if is_same else learner.doubting_list_prices()  # a full fit weighs that anew
    posteriors = {
        name: replace(
            posterior if is_same else _mapped(posterior, mapping, Prior.of(SCENARIOS[name], new, shapes)),
            effects=_effects(posterior.effects, learner.id_values, values, same_product),
        )
        for name, posterior in learner.posteriors.items()
    }
    typical, pairs = learner.typical.carried_over(old, new), learner.pairs.carried_over(same_product)
    moved = AdaptiveLearner(new, posteriors, shapes, values, typical, pairs, learner.rows, learner.sales)
    return replace(moved, choice=learner.choice, tested_bookings=learner.tested_bookings)


def _mapped(posterior: Posterior, mapping: Floats, prior: Prior) -> Posterior:
    # What was removed is held at its estimate. Holding it at zero would bend the rest to make up for it.
    held = np.where(mapping.any(axis=1), 0.0, posterior.mode)
    evidence, near_the_mode = (
        Evidence(each.information, each.pull - each.information @ held).mapped(mapping)
        for each in (posterior.evidence, restraint(posterior.evidence, posterior.mode))
    )
    widths = prior.starting_widths
    for _ in range(8):
        widths = prior.learn_widths(widths, evidence)
    belief = evidence + near_the_mode + prior.as_evidence(widths)
    return replace(posterior, mode=np.linalg.solve(belief.information, belief.pull), widths=widths, evidence=evidence)


def _effects(effects: IdEffects, old: IdValues, new: IdValues, same_product: Floats) -> IdEffects:
    kept, fresh = old.find(new.codes), IdEffects.none(same_product.shape[1]).moved(IdValues.none(), new)
    information, pull, widths = (each[kept] @ same_product for each in vars(effects).values())
    return IdEffects(information, pull, np.where(same_product.any(axis=0), widths, fresh.widths))
