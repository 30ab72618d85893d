"""Stand-ins for the visitors who are still to come, and what they would buy at given bid prices.

Each stock's own latest visitors stand in for it, since they have its route, its weekday and the stocks that go with
it. They are moved to the lead times that remain, by how the model's view of all visitors changes with lead time.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from bundlewise.pricing.data import EFFECTIVE_COST, HIGH, LOW, QUANTITY, REFERENCE, Floats, Ints, membership, subsets_of
from bundlewise.pricing.demand import Curves
from bundlewise.pricing.laws import LAWS
from bundlewise.pricing.learner import Policy
from bundlewise.pricing.plans import price_menu
from bundlewise.pricing.stock.choice import Choice, log_sums
from bundlewise.pricing.stock.traffic import CLASSES, EXAMPLES_A_STOCK, class_of, rank_within
from bundlewise.pricing.stock.visits import Visits

# What the model makes of a visitor and one product. The first four change with lead time.
# All but the first are relative to the product's reference price.
LOG_REFERENCE, CENTRE, LOG_SCALE, LOGIT_SHOPS, LOWEST, HIGHEST, COST, BUNDLED = range(8)
# Stocks that are bought together are busy together, so their bid prices follow each other by this share.
TOGETHER = 0.3
# The stand-ins are spread over so many times as many visitors, since the very latest may all be one group.
SPREAD = 3
_BLOCK_CELLS, _NO_LIMITS = 40_000, np.array([[0, np.inf]])


@dataclass(frozen=True)
class Sales:
    """By (stock, bid price), for each unit that is asked for."""

    worthwhile: Floats  # the units sold, if a request that cannot pay its bid prices were refused
    actual: Floats  # the units sold, since every request gets a price
    price: Floats  # their mean, relative to the reference price
    at_highest: Floats  # the share of the stand-ins whose price is at its upper bound
    at_lowest: Floats


class StandIns:
    def __init__(
        self, visits: Visits, policy: Policy, choice: Choice, stocks: Ints, to_come: Floats, tax: float
    ) -> None:
        """`to_come` is by (each of `stocks`, lead time), and `tax` is the factor by which prices include it."""
        self._visits, self._elasticity, self._tax = visits, choice.elasticity, tax
        self._typical = visits.terms[:, 0, REFERENCE]
        appeals = choice.appeals(visits.item_code, visits.item_size)
        self._log_shares = appeals - log_sums(appeals, visits.item_visit)[visits.item_visit]
        keys = visits.use_visit.astype(np.int64) << 32 | visits.use_stock
        _, self._pair = np.unique(keys, return_inverse=True)

        first = visits.first_uses()
        newest_first = first[visits.time[visits.use_visit[first]].argsort(kind="stable")][::-1]
        newest_first = newest_first[rank_within(visits.use_stock[newest_first]) < SPREAD * EXAMPLES_A_STOCK]
        by_stock = newest_first[visits.use_stock[newest_first].argsort(kind="stable")]
        start, stop = (visits.use_stock[by_stock].searchsorted(stocks, side) for side in ("left", "right"))
        evenly = np.outer(stop - start, np.arange(EXAMPLES_A_STOCK)) // EXAMPLES_A_STOCK
        self._uses = by_stock[start[:, None] + evenly]
        self.units = visits.use_units[self._uses]

        views, lead_time = _views(visits, policy), visits.use_closes_at - visits.time[visits.use_visit]
        trends = _trends(visits, first, views[:, 0, :LOWEST], class_of(lead_time))
        shares = to_come.cumsum(axis=1) / (to_come.sum(axis=1, keepdims=True) + 1e-12)
        quantiles = (np.arange(EXAMPLES_A_STOCK) * 5 % EXAMPLES_A_STOCK + 0.5) / EXAMPLES_A_STOCK
        self.lead_class = np.stack([(shares < each).sum(axis=1) for each in quantiles], axis=1).clip(max=CLASSES - 1)
        visit, self._product = visits.use_visit[self._uses], visits.use_product[self._uses]
        self._lead, self._add_on = views[visit, 0], views[visit, self._product]
        self._lead[..., :LOWEST] += trends[self.lead_class] - trends[class_of(lead_time[self._uses])]
        # A booking stands for all the visitors that it takes to make one.
        chances = expit(self._lead[..., LOGIT_SHOPS]) * _chance_at_list(self._lead)
        chances = (chances * np.where(self._product, _chance_at_list(self._add_on), 1)).clip(1e-4)
        self._weights = np.where(visits.is_booking[visit], 1 / chances, 1)[..., None] * self.units[..., None]
        self._weights /= self._weights.sum(axis=1, keepdims=True)
        self.conversion = (chances * self._weights[..., 0]).sum(axis=1)
        self.price_of_one = (
            np.median(np.exp(self._add_on[..., LOG_REFERENCE]) / visits.terms[visit, self._product, QUANTITY], axis=1)
            / tax
        )
        # A stock's bid prices are sought in multiples of what its lowest-priced use is listed at.
        self.unit_price = np.median(np.exp(self._add_on[..., LOG_REFERENCE]) / self.units, axis=1) / tax

    def take_bids(self, bids: Floats) -> None:
        """Sets the bid prices, by stock, that `sales` assumes for all stocks but the one in question."""
        visits, is_lead = self._visits, self._visits.use_item >= 0
        charge = bids[visits.use_stock] * visits.use_units * self._tax
        costs = visits.item_cost + np.bincount(visits.use_item[is_lead], charge[is_lead], len(visits.item_cost))
        per_unit = self._elasticity / self._typical
        log_odds = self._log_shares - per_unit[visits.item_visit] * (costs - visits.item_reference)
        self._log_sum = log_sums(log_odds, visits.item_visit)
        shares = np.exp(log_odds - self._log_sum[visits.item_visit])
        self._share = np.bincount(self._pair, np.where(is_lead, shares[visits.use_item], 0.0))[self._pair]
        self._charge, self._item_costs = charge, costs
        of_add_on = visits.use_visit * visits.terms.shape[1] + visits.use_product
        self._add_on_charge = np.bincount(of_add_on, charge)[of_add_on]
        line = np.where(is_lead, visits.use_item, len(visits.item_cost) + of_add_on)
        self._others, self._others_charge = np.bincount(line)[line] - 1, np.bincount(line, charge)[line] - charge

    def damping(self) -> Floats:
        """The share of a change in its bid price that each stock should make, while all the others move too.

        Every night of a stay would otherwise make up the whole shortfall, and the bid prices would swing for ever.
        """
        others = self._others[self._uses].mean(axis=1)
        return np.asarray(1 / (1 + others / (1 + TOGETHER * others)))

    def usual_pages(self) -> Floats:
        """For each stock, the `UsualPage` of the items that draw on it, at the bid prices last taken."""
        visits, visit, item = self._visits, self._visits.use_visit[self._uses], self._visits.use_item[self._uses]
        typical, starts = self._typical[visit], np.flatnonzero(np.diff(visits.item_visit, prepend=-1))
        page_cost = typical * (1 - self._log_sum[visit] / self._elasticity)
        scarcest = np.maximum.reduceat(self._item_costs - visits.item_cost, starts)[visit] / self._tax
        each = [
            typical / visits.item_reference[item],
            (page_cost - self._item_costs[item]) / typical,
            scarcest / typical,
        ]
        return np.asarray(np.where(item[..., None] < 0, [1, 0, 0], np.stack(each, axis=2)).mean(axis=1))

    def sales(self, rows: Ints, bids: Floats, staying: Floats, limits: Floats | None = None) -> Sales:
        """For some stocks, at each of several bid prices of their own. Sales that will be cancelled are left out.

        `limits` has each stock's lowest and highest relative price, which outrank the bounds.
        """
        uses, units = self._uses[rows, :, None], self.units[rows, :, None]
        visit, is_lead = self._visits.use_visit[uses], self._product[rows, :, None] == 0
        change = bids[:, None] * units * self._tax - self._charge[uses]
        change += np.maximum(TOGETHER * self._others[uses] * change, -self._others_charge[uses])
        taste, share = self._typical[visit] / self._elasticity, self._share[uses].clip(1e-30, 1)
        own = np.log(share) - is_lead * change / taste
        log_sum = np.logaddexp(own, np.log1p(1e-30 - share + 1e-15))
        page_cost = self._typical[visit] - taste * (self._log_sum[visit] + log_sum)
        lead = self._lead[rows, :, :, None]
        lowest, highest = (_NO_LIMITS if limits is None else limits).T[..., None, None]
        of_lead = np.where(is_lead, lowest, 0), np.where(is_lead, highest, np.inf)
        chance, worthwhile, price = _best_sale(lead, page_cost, *of_lead)
        chance *= expit(lead[:, :, LOGIT_SHOPS]) * np.where(is_lead, np.exp(own - log_sum), 1.0)
        bounds = lead
        if not is_lead.all():
            add_on = self._add_on[rows, :, :, None]
            taken, pays, its_price = _best_sale(add_on, self._add_on_charge[uses] + change, lowest, highest)
            chance, worthwhile = chance * np.where(is_lead, 1.0, taken), np.where(is_lead, worthwhile, pays)
            price, bounds = np.where(is_lead, price, its_price), np.where(is_lead[..., None], lead, add_on)
        sold = chance * self._weights[rows] * staying[self.lead_class[rows], None]
        at_highest, at_lowest = price >= bounds[:, :, HIGHEST], price <= bounds[:, :, LOWEST]
        means = (each.mean(axis=1) for each in (price / (1 + bounds[:, :, BUNDLED]), at_highest, at_lowest))
        return Sales((sold * worthwhile).sum(axis=1), sold.sum(axis=1), *means)


def _chance_at_list(view: Floats) -> Floats:
    return np.asarray(expit((view[..., CENTRE] - 1 - view[..., BUNDLED]) / np.exp(view[..., LOG_SCALE])))


def _best_sale(view: Floats, further_cost: Floats, lowest: Floats, highest: Floats) -> tuple[Floats, Floats, Floats]:
    """A shopper's chance of buying at the best price, how far that price covers its cost, and the relative price."""
    cost = view[:, :, COST] + further_cost / np.exp(view[:, :, LOG_REFERENCE])
    curves = Curves(LAWS["logistic"], view[:, :, CENTRE], np.exp(view[:, :, LOG_SCALE]))
    price = curves.ideal_price(cost).clip(view[:, :, LOWEST], view[:, :, HIGHEST])
    charged = price.clip(lowest + view[:, :, BUNDLED], highest + view[:, :, BUNDLED])
    return curves.probability(charged), expit((price - cost) / 0.02), price


def _views(visits: Visits, policy: Policy) -> Floats:
    """By (visit, product, field). The lead is that of the plan which is best while nothing is scarce.

    Its COST leaves out the focal product's own, which depends on the item, and is net of what the add-ons earn.
    BUNDLED is the reference price of the ancillaries in it.
    """
    count, products, _ = visits.terms.shape
    views, size = (
        np.zeros((count, products, BUNDLED + 1)),
        _BLOCK_CELLS // (products * subsets_of(products) + products**2),
    )
    for start in range(0, count, size):
        terms, view = visits.terms[start : start + size], views[start : start + size]
        demand = policy.demand(visits.x[start : start + size], terms[..., REFERENCE])
        plans, row = price_menu(demand, terms).best(), np.arange(len(terms))
        leads, inside = demand.leads_beside(plans.prices[:, 1:]), membership(products)[plans.subset]
        view[..., CENTRE] = np.c_[leads.centre[row, plans.subset], demand.add_ons.centre]
        view[..., LOG_SCALE] = np.c_[leads.scale[row, plans.subset], demand.add_ons.scale]
        view[..., LOWEST:BUNDLED] = terms[..., [LOW, HIGH, EFFECTIVE_COST]]
        view[:, 0, COST] = -(plans.add_on_profit * (1 - inside[:, 1:])).sum(axis=1)
        view[:, 0, LOWEST:] += (inside[:, 1:, None] * view[:, 1:, LOWEST:]).sum(axis=1)
        view[:, 0, BUNDLED] = (inside[:, 1:] * terms[:, 1:, REFERENCE]).sum(axis=1)
        view[..., CENTRE:] /= terms[..., REFERENCE, None]
        view[..., LOG_REFERENCE], view[..., LOG_SCALE] = np.log(terms[..., REFERENCE]), np.log(view[..., LOG_SCALE])
        view[..., LOGIT_SHOPS] = logit(np.clip(demand.shoppers, 1e-6, 1 - 1e-6))
    return views


def _trends(visits: Visits, first: Ints, views: Floats, lead_class: Ints) -> Floats:
    """(CLASSES, 4): how the view of a visitor changes with lead time, among the visitors of one stock."""
    views, (_, stock), lead_class = (
        views.copy(),
        np.unique(visits.use_stock[first], return_inverse=True),
        lead_class[first],
    )
    views[:, LOG_REFERENCE] -= np.log(visits.terms[:, 0, QUANTITY])
    views = views[visits.use_visit[first]]
    views -= np.stack([np.bincount(stock, each) / np.bincount(stock) for each in views.T], axis=1)[stock]
    # Least squares with an effect for each stock, and a penalty on steps that fills in the classes not yet seen.
    table = np.bincount(stock * CLASSES + lead_class, minlength=(stock.max() + 1) * CLASSES).reshape(-1, CLASSES)
    steps = np.diff(np.eye(CLASSES), axis=0)
    normal = (
        np.diag(table.sum(axis=0) + 1e-6) - table.T @ (table / table.sum(axis=1, keepdims=True)) + 3 * steps.T @ steps
    )
    return np.linalg.solve(normal, np.stack([np.bincount(lead_class, each, CLASSES) for each in views.T], axis=1))
