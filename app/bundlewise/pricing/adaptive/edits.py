"""Carries a learner over an edit of its offer. New parameters start from the prior."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from bundlewise.pricing.adaptive.fit import Posterior, restraint
from bundlewise.pricing.adaptive.ids import IdEffects, IdValues
from bundlewise.pricing.adaptive.learner import AdaptiveLearner
from bundlewise.pricing.adaptive.prior import SCENARIOS, Prior
from bundlewise.pricing.data import Floats
from bundlewise.pricing.encoding import column_map
from bundlewise.pricing.evidence import Evidence
from bundlewise.pricing.learner import Design


def carried_over(learner: AdaptiveLearner, new: Design) -> AdaptiveLearner:
    old = learner.design
    same_product = 1.0 * np.array([[a == b for b in ("", *new.ancillaries)] for a in ("", *old.ancillaries)])
    same_score = linalg.block_diag(same_product, same_product, np.eye(4))
    shapes, kept = learner.shapes.carried_over(old.plain_columns, new.plain_columns)
    mapping = linalg.block_diag(
        np.kron(same_score, column_map(old.plain_columns, new.plain_columns)),
        np.kron(np.eye(len(kept))[:, kept], same_product),
    )
    owners = [0, *(1 + new.id_columns.index(each) if each in new.id_columns else -1 for each in old.id_columns)]
    values = replace(learner.id_values, owners=np.array(owners)[learner.id_values.owners])
    values = values[np.flatnonzero(values.owners >= 0)]
    # If only the ids differ, as when an offer first has stock, the other parameters stay exactly as they are.
    is_same = (old.plain_columns, old.ancillaries) == (new.plain_columns, new.ancillaries)
    posteriors = {
        name: replace(
            posterior if is_same else _mapped(posterior, mapping, Prior.of(SCENARIOS[name], new, shapes)),
            effects=_effects(posterior.effects, learner.id_values, values, same_product),
        )
        for name, posterior in learner.posteriors.items()
    }
    typical = learner.typical.carried_over(old, new)
    return AdaptiveLearner(new, posteriors, shapes, values, typical, learner.rows, learner.sales, choice=learner.choice)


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
