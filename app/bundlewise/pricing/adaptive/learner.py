"""Updates the demand model's posterior as rows arrive."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import ClassVar, Self

import numpy as np
from scipy import linalg
from scipy.special import softmax

from bundlewise.pricing.adaptive.basket_likelihood import BasketLikelihood
from bundlewise.pricing.adaptive.caution import allowed_multiples, trusted_sales
from bundlewise.pricing.adaptive.elasticity import DemandOf, allowing_for_scarcity, with_elasticity
from bundlewise.pricing.adaptive.fit import Posterior, fit, restraint
from bundlewise.pricing.adaptive.likelihood import Likelihood
from bundlewise.pricing.adaptive.model import (
    BUNDLE_ODDS,
    INTENT,
    IdEffects,
    IdValues,
    Model,
    Shapes,
    linear_shape,
    split,
)
from bundlewise.pricing.adaptive.policy import EXPLORATION, POOL_SIZE, ThompsonPolicy, starts_for
from bundlewise.pricing.adaptive.prior import SCENARIOS, Prior, open_widths, shift_steps
from bundlewise.pricing.adaptive.rivals import Pairs
from bundlewise.pricing.data import Arrays, Customers, Floats, Observations, Shifted
from bundlewise.pricing.demand import Demand
from bundlewise.pricing.encoding import DAY_OF_VISIT
from bundlewise.pricing.learner import Design, Elasticity, Evidence
from bundlewise.pricing.plans import clearly_better_bundled
from bundlewise.pricing.stock.choice import Choice
from bundlewise.pricing.typical import Typical

# With fewer sales, bends and pairs would only add noise.
SALES_FOR_SHAPES = 200
SALES_TO_WEIGH = 100
# A large fit starts from a fit to a sample of its rows, which is nearly as good and far cheaper.
ROUGH_FIT_FROM_ROWS, ROUGH_SAMPLE = 4000, 5
# From this many sales priors no longer matter, so only the sample's best scenario is fitted.
ONE_SCENARIO_FROM_SALES = 30_000
# A scenario whose log-weight is this far behind the best is dropped, until the next fit from the start.
NEGLIGIBLE = 12.0
# With packages the model is rougher at prices that it has not seen, so a shift in demand takes more visitors to show.
MISFIT_OF_A_PANEL = 3.0


@dataclass(frozen=True, eq=False)
class AdaptiveLearner:
    name: ClassVar[str] = "adaptive"
    follows_shifts: ClassVar[bool] = True

    design: Design
    posteriors: dict[str, Posterior]  # by scenario
    shapes: Shapes
    id_values: IdValues
    typical: Typical
    pairs: Pairs
    rows: int = 0
    sales: int = 0
    rows_at_widths: int = 0  # when the priors' widths were last learned
    choice: Choice = field(default_factory=Choice)  # it is fitted apart, to the sales from pages
    tested_bookings: int = 0  # orders without a quote that were placed under a price test
    earlier_policy: ThompsonPolicy | None = None  # a format 0001 model's, kept until it learns again

    @classmethod
    def untrained(cls, design: Design) -> Self:
        posteriors = {}
        for name, scenario in SCENARIOS.items():
            prior = Prior.of(scenario, design, Shapes.first(design))
            evidence, effects = Evidence.none(len(prior.centres)), IdEffects.none(design.products)
            log_weight = np.log(scenario.chance)
            posteriors[name] = Posterior(prior.centres, prior.starting_widths, evidence, effects, 0.0, log_weight)
        return cls(design, posteriors, Shapes.first(design), IdValues.none(), Typical.none(design), Pairs.none(design))

    @property
    def outdated(self) -> bool:
        return self.earlier_policy is not None or (self.rows > 0 and not self.typical.counts.any())

    def arrays(self) -> Arrays:
        return {
            **{
                f"{name}.{key}": array for name, each in self.posteriors.items() for key, array in each.arrays().items()
            },
            **{f"id_{key}": array for key, array in vars(self.id_values).items()},
            **self.typical.arrays(),
            **self.pairs.arrays(),
            **self.choice.arrays(),
            "shapes": self.shapes.table,
            "rows": np.array(self.rows),
            "sales": np.array(self.sales),
            "tested_bookings": np.array(self.tested_bookings),
            "rows_at_widths": np.array(self.rows_at_widths),
        }

    @cached_property
    def guess(self) -> Model:
        """The mode under the likeliest scenario."""
        if self.earlier_policy:
            return self.earlier_policy.guess
        name, posterior = max(self.posteriors.items(), key=lambda item: item[1].log_weight)
        return self._model(name, posterior.mode, posterior.effects.mode)

    @cached_property
    def policy(self) -> ThompsonPolicy:
        if self.earlier_policy:
            return self.earlier_policy
        centre = self.guess.linear
        drawn = [(theta, self.posteriors[name].mode[: centre.size]) for name, theta in self._draws(centre.size)]
        draws, modes = np.reshape(drawn, (POOL_SIZE, 2, *centre.shape)).swapaxes(0, 1)
        trusted = trusted_sales(self.rows, self.sales, self.tested_bookings)
        rivals = np.unique(self.pairs.never_together(self.design))
        return ThompsonPolicy(
            self.guess,
            pool=(modes + EXPLORATION * (draws - modes)).astype(np.float32),
            limits=allowed_multiples(self.design, draws @ np.r_[1, self.typical.means[1:]], trusted),
            choice=self.choice,
            starts=starts_for(self.guess, self.design),
            rivals=rivals if len(rivals) else None,
        )

    @property
    def visitors_a_test(self) -> Floats | float:
        least = MISFIT_OF_A_PANEL if self.design.packages else 1.0
        owners = [n for n, column in enumerate(self.design.id_columns, start=1) if column.covariate == DAY_OF_VISIT]
        if not (days := np.isin(self.id_values.owners, owners)).any():
            return least
        effects = max(self.posteriors.values(), key=lambda each: each.log_weight).effects
        return np.asarray(least + (effects.information * effects.widths**2)[days].mean(axis=0))

    def learn(self, rows: Observations) -> Self:
        learner = replace(self, pairs=self.pairs.counting(rows))
        for era in rows.eras():
            if era.after_shift[0]:
                learner = learner._faded(era.after_shift[0])
            if era.after_shift[0] == Shifted.YES:
                learner = learner.doubting_list_prices()
            seen, sales = learner.rows + len(era), learner.sales + _sales(era)
            learner = replace(learner._with_typical_of(era), rows=seen, sales=sales, earlier_policy=None)
            if much_is_new := seen >= 1.5 * learner.rows_at_widths:
                learner = replace(learner._with_shapes_for(era), rows_at_widths=seen)
            learner = learner._with_ids_of(era)._fitted(era, much_is_new=much_is_new)
        return learner

    def told_by_bookings(self, found: Elasticity, scarcity: float) -> Self:
        def told(name: str, posterior: Posterior) -> Posterior:
            def demand_for(theta: Floats) -> DemandOf:
                return self._model(name, theta, posterior.effects.mode).demand

            prior = self._prior(name).as_evidence(posterior.widths)
            shifted = allowing_for_scarcity(posterior, prior, self.design, scarcity)
            return with_elasticity(shifted, prior, self.design, demand_for, found)

        # Only searches can weigh the scenarios. Until they do, the one of middling width stands.
        is_weighed = self.sales >= SALES_TO_WEIGH or "intent_varies" not in self.posteriors
        posteriors = {
            name: told(name, a) for name, a in self.posteriors.items() if is_weighed or name == "intent_varies"
        }
        return replace(self, posteriors=posteriors, tested_bookings=round(found.bookings))

    def doubted(self) -> Self:
        return self._faded(Shifted.MAYBE)

    def doubting_list_prices(self) -> Self:
        """Without the scenario in which they are about right. If it is the last, a wider one takes its evidence."""
        others = {name: each for name, each in self.posteriors.items() if name != "well_priced"}
        return replace(self, posteriors=others or {"some_look": self.posteriors["well_priced"]})

    def open_minded(self) -> Self:
        if self.earlier_policy or not self.rows:
            return self
        posteriors, wide = {}, open_widths(self.design, self.shapes)
        for name, each in self.posteriors.items():
            widths = np.maximum(each.widths, wide)
            belief = each.evidence + restraint(each.evidence, each.mode) + self._prior(name).as_evidence(widths)
            posteriors[name] = replace(each, widths=widths, mode=np.linalg.solve(belief.information, belief.pull))
        return replace(self, posteriors=posteriors)

    def demand(self, x: Floats, reference: Floats) -> Demand:
        return self.guess.demand(x, reference)

    def plausible_demands(self, x: Floats, reference: Floats) -> list[Demand]:
        return [model.demand(x, reference) for model in self._plausible_models]

    def prefers_bundling(self, recent: Customers) -> bool:
        """No bundle has been sold yet, so it is taken to be worth the sum of its parts."""

        def if_additive(model: Model) -> Demand:
            linear = model.linear.copy()
            linear[BUNDLE_ODDS:INTENT] = 0
            # How many visitors shop has no bearing on which plan suits them, so its doubt is left out.
            return replace(replace(model, linear=linear).demand(recent.x, recent.reference), shoppers=1.0)

        draws = [if_additive(model) for model in self._plausible_models]
        return clearly_better_bundled(if_additive(self.guess), draws, recent.terms)

    @cached_property
    def _plausible_models(self) -> list[Model]:
        random, models = np.random.default_rng(0), []
        for name, theta in self._draws(None):
            effects = self.posteriors[name].effects
            models.append(self._model(name, theta, random.normal(effects.mode, effects.precision**-0.5)))
        return models

    def _draws(self, size: int | None) -> list[tuple[str, Floats]]:
        """Draws the first `size` parameters given the rest at their mode, in antithetic pairs, by scenario weight."""
        weights = softmax([each.log_weight for each in self.posteriors.values()])
        pairs = POOL_SIZE // 2
        owners, draws = np.searchsorted(np.cumsum(weights), (np.arange(pairs) + 0.5) / pairs), []
        for index, (name, posterior) in enumerate(self.posteriors.items()):
            if index in owners:
                belief, mode = (
                    posterior.evidence + self._prior(name).as_evidence(posterior.widths),
                    posterior.mode[:size],
                )
                root = Evidence(belief.information[:size, :size], belief.pull[:size]).root()
                offsets = linalg.solve_triangular(root, normals(len(mode))[:, owners == index]).T
                draws += [(name, mode + sign * offset) for offset in offsets for sign in (1, -1)]
        return draws

    def _prior(self, name: str) -> Prior:
        return Prior.of(SCENARIOS[name], self.design, self.shapes)

    def _model(self, name: str, theta: Floats, effects: Floats) -> Model:
        linear, shape_weights = split(theta, linear_shape(self.design))
        effects = np.pad(effects, ((0, 0), (0, 1)))
        if SCENARIOS[name].ids_move_intent:
            effects[:, [0, -1]] = effects[:, [-1, 0]]
        rest = self.id_values, effects, self.typical.means, self.design.groups, self.design.packages
        return Model(linear, self.shapes, shape_weights, *rest)

    def _faded(self, shifted: int) -> Self:
        steps = shift_steps(self.design, self.shapes, shifted)
        faded = {name: replace(each, evidence=each.evidence.faded(steps)) for name, each in self.posteriors.items()}
        return replace(self, posteriors=faded)

    def _with_typical_of(self, rows: Observations) -> Self:
        typical = self.typical.counting(self.design, rows.x)
        if (columns := self.typical.first_values(self.design, typical, self.rows)) is None:
            return replace(self, typical=typical)
        scores, of_shapes = np.eye(linear_shape(self.design)[0]), np.eye(len(self.shapes) * self.design.products)
        mapping = linalg.block_diag(np.kron(scores, columns), of_shapes)
        moved = {name: replace(each, evidence=each.evidence.mapped(mapping)) for name, each in self.posteriors.items()}
        return replace(self, typical=typical, posteriors=moved)

    def _with_shapes_for(self, rows: Observations) -> Self:
        if self.sales < SALES_FOR_SHAPES:
            return self
        wider = replace(self, shapes=self.shapes.extended(self.design, rows.x))
        return replace(
            wider, posteriors={name: each.padded(wider._prior(name)) for name, each in self.posteriors.items()}
        )

    def _with_ids_of(self, rows: Observations) -> Self:
        if not self.design.id_columns:
            return self
        old = self.id_values
        new = old.counting(rows.x[:, len(self.design.plain_columns) :])
        moved = {name: replace(each, effects=each.effects.moved(old, new)) for name, each in self.posteriors.items()}
        return replace(self, posteriors=moved, id_values=new)

    def _fitted(self, rows: Observations, *, much_is_new: bool) -> Self:
        starts = self.posteriors
        if much_is_new and len(rows) >= ROUGH_FIT_FROM_ROWS:
            starts = self._fitted(rows[::ROUGH_SAMPLE], much_is_new=True).posteriors
            if _sales(rows) >= ONE_SCENARIO_FROM_SALES:
                starts = dict([max(starts.items(), key=lambda item: item[1].log_weight)])
        kind = BasketLikelihood if self.design.packages else Likelihood
        likelihood = kind(self.design, self.shapes, self.id_values, self.typical.means, rows)
        fitted = {
            name: fit(
                self._prior(name), likelihood, self.id_values, self.posteriors[name], start, learn_widths=much_is_new
            )
            for name, start in starts.items()
        }
        least = max(each.log_weight for each in fitted.values()) - NEGLIGIBLE
        # Written so that a weight of NaN stays, and fails the fit.
        return replace(self, posteriors={name: each for name, each in fitted.items() if not each.log_weight < least})


def _sales(rows: Observations) -> int:
    return int(np.nansum(rows.bought[:, 0]))


@lru_cache(maxsize=32)
def normals(size: int) -> Floats:
    """The seed is fixed, so that every replica gives a customer the same price."""
    return np.random.default_rng(size).standard_normal((size, POOL_SIZE // 2))
