"""The posterior of the demand model, as rows come in."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import ClassVar, Self

import numpy as np
from scipy import linalg
from scipy.special import softmax

from bundlewise.pricing.adaptive.fit import Posterior, fit
from bundlewise.pricing.adaptive.ids import IdEffects, IdValues
from bundlewise.pricing.adaptive.likelihood import Likelihood
from bundlewise.pricing.adaptive.model import BUNDLE_ODDS, INTENT, Model, linear_shape, split
from bundlewise.pricing.adaptive.policy import POOL_SIZE, ThompsonPolicy
from bundlewise.pricing.adaptive.prior import ACCOUNTS, Prior, shift_steps
from bundlewise.pricing.adaptive.shapes import Shapes
from bundlewise.pricing.data import Customers, Floats, Observations
from bundlewise.pricing.demand import Demand
from bundlewise.pricing.evidence import Evidence
from bundlewise.pricing.learner import Arrays, Design
from bundlewise.pricing.plans import clearly_better_bundled

EXPLORATION = 0.6
BETWEEN = 0.6
SHARP = 1.0
RAMP = (10, 100)
AVERAGE = True
REACH = (5, 40.0)
SALES_FOR_SHAPES = 200
ROUGH_FIT_FROM_SALES = 3000
ONE_ACCOUNT_FROM_SALES = 30_000
NEGLIGIBLE = 12.0


@dataclass(frozen=True, eq=False)
class AdaptiveLearner:
    name: ClassVar[str] = "adaptive"
    follows_shifts: ClassVar[bool] = True
    outdated: ClassVar[bool] = False

    design: Design
    posteriors: dict[str, Posterior]  # by account
    shapes: Shapes
    id_values: IdValues
    rows: int = 0
    sales: int = 0
    rows_at_widths: int = 0

    @classmethod
    def untrained(cls, design: Design) -> Self:
        posteriors = {}
        for name, account in ACCOUNTS.items():
            prior = Prior.of(account, design, Shapes.none())
            evidence, effects = Evidence.none(len(prior.centres)), IdEffects.none(design.products)
            posteriors[name] = Posterior(prior.centres, prior.starting_widths, evidence, effects, 0.0, np.log(account.chance))
        return cls(design, posteriors, Shapes.none(), IdValues.none())

    def arrays(self) -> Arrays:
        return {name: each.mode for name, each in self.posteriors.items()}

    def prior(self, name: str) -> Prior:
        return _prior(name, self.design, self.shapes, self.design.costs)

    @cached_property
    def weights(self) -> dict[str, float]:
        return dict(zip(self.posteriors, softmax([each.log_weight for each in self.posteriors.values()]), strict=True))

    @cached_property
    def guess(self) -> Model:
        name = max(self.weights, key=self.weights.__getitem__)
        return self._model(name, self.posteriors[name].mode, self.posteriors[name].effects.mode)

    @cached_property
    def policy(self) -> ThompsonPolicy:
        names = list(self.posteriors)
        w = softmax([SHARP * each.log_weight for each in self.posteriors.values()])
        models = [self._model(name, each.mode, each.effects.mode) for name, each in self.posteriors.items()]
        mean = lambda field: sum(wi * getattr(m, field) for wi, m in zip(w, models))
        centre = Model(mean("linear"), self.shapes, mean("shape_weights"), self.id_values, mean("id_effects")) if AVERAGE else self.guess
        picks = np.searchsorted(np.cumsum(w), (np.arange(POOL_SIZE // 2) + 0.5) / (POOL_SIZE // 2))
        size = centre.linear.size
        ramp = np.sqrt((self.sales + RAMP[0]) / (self.sales + RAMP[1]))
        pool = np.empty((2, POOL_SIZE // 2, size))
        for index in np.unique(picks):
            posterior = self.posteriors[names[index]]
            belief = posterior.evidence + self.prior(names[index]).as_evidence(posterior.widths)
            root = Evidence(belief.information[:size, :size], belief.pull[:size]).root()
            offsets = ramp * EXPLORATION * linalg.solve_triangular(root, normals(size)[:, picks == index]).T
            middle = (centre.linear + ramp * BETWEEN * (models[index].linear - centre.linear)).ravel()
            pool[:, picks == index] = middle + offsets, middle - offsets
        reach = REACH[0] * (1 + (self.sales + self.rows / 50) / REACH[1])
        return ThompsonPolicy(self.guess, pool.reshape(POOL_SIZE, *centre.linear.shape).astype(np.float32), centre, reach if reach < 2 else np.inf)

    def learn(self, rows: Observations) -> Self:
        learner = self
        for era in rows.eras():
            if era.after_shift[0]:
                learner = learner._faded()
            sales, much_is_new = int(np.nansum(era.bought[:, 0])), learner.rows + len(era) >= 1.5 * learner.rows_at_widths
            learner = replace(learner, rows=learner.rows + len(era), sales=learner.sales + sales)
            if much_is_new:
                learner = replace(learner, rows_at_widths=learner.rows)
            learner = learner._with_room_for(era, learner.sales * much_is_new)._fitted(era, sales, much_is_new)
        return learner

    def demand(self, x: Floats, reference: Floats) -> Demand:
        return self.guess.demand(x, reference)

    def prefers_bundling(self, recent: Customers) -> bool:
        def if_additive(linear: Floats) -> Demand:
            linear = linear.copy()
            linear[BUNDLE_ODDS:INTENT] = 0
            return replace(replace(self.policy.centre, linear=linear).demand(recent.x, recent.reference), shoppers=1.0)

        c = self.policy.centre.linear
        draws = [if_additive(c + (theta - c) / EXPLORATION) for theta in self.policy.pool]
        return clearly_better_bundled(if_additive(c), draws, recent.terms)

    def _faded(self) -> Self:
        steps = shift_steps(self.design, self.shapes)
        faded = {name: replace(each, evidence=each.evidence.faded(steps)) for name, each in self.posteriors.items()}
        return replace(self, posteriors=faded)

    def _with_room_for(self, rows: Observations, sales: int) -> Self:
        shapes = self.shapes.extended(self.design, rows.x) if sales >= SALES_FOR_SHAPES else self.shapes
        values = self.id_values.counting(rows.x[:, len(self.design.plain_columns) :]) if self.design.id_columns else self.id_values
        wider = replace(self, shapes=shapes, id_values=values)
        posteriors = {}
        for name, each in self.posteriors.items():
            if shapes is not self.shapes:
                added = wider.prior(name).starting_widths[len(each.mode) :]
                each = replace(each, mode=np.pad(each.mode, (0, len(added))), widths=np.append(each.widths, added), evidence=each.evidence.padded(len(added)))
            posteriors[name] = replace(each, effects=each.effects.moved(self.id_values, values))
        return replace(wider, posteriors=posteriors)

    def _fitted(self, rows: Observations, sales: int, much_is_new: bool) -> Self:
        starts = self.posteriors
        if much_is_new and len(rows) >= 4000:
            starts = self._fitted(rows[::5], sales // 5, much_is_new).posteriors
            if sales >= ONE_ACCOUNT_FROM_SALES:
                starts = dict([max(starts.items(), key=lambda item: item[1].log_weight)])
        likelihood = Likelihood(self.design, self.shapes, self.id_values, rows)
        fitted = {
            name: fit(self.prior(name), likelihood, self.id_values, self.posteriors[name], start, learn_widths=much_is_new)
            for name, start in starts.items()
        }
        best = max(each.log_weight for each in fitted.values())
        return replace(self, posteriors={name: each for name, each in fitted.items() if not each.log_weight < best - NEGLIGIBLE})

    def _model(self, name: str, theta: Floats, effects: Floats) -> Model:
        linear, shape_weights = split(theta, linear_shape(self.design))
        effects = np.concatenate([effects, np.zeros((len(effects), 1))], axis=1)
        if ACCOUNTS[name].ids_move_intent:
            effects[:, [0, -1]] = effects[:, [-1, 0]]
        return Model(linear, self.shapes, shape_weights, self.id_values, effects)


@lru_cache(maxsize=64)
def _prior(name, design, shapes, costs):
    return Prior.of(ACCOUNTS[name], design, shapes)


@lru_cache(maxsize=32)
def normals(size: int) -> Floats:
    """The same in every process, so that a ticket gets the same price from every replica."""
    return np.random.default_rng(size).standard_normal((size, POOL_SIZE // 2))
