"""Measures by the price tests how bookings answer to price.

Rates rise where demand is high, so comparing dear dates with cheap ones would suggest that high prices sell well. The
tests are drawn at random and say nothing of demand, so only they are used. A Poisson regression allows for the level of
each week of dates, for the booking curve, and for each day on which people book, as some days are busy for all dates.
"""

import numpy as np
from scipy import sparse

from bundlewise.pricing.data import Floats, Ints
from bundlewise.pricing.learner import Elasticity
from bundlewise.pricing.stock.rate_log import RateLog, Response

ROUNDS = 4
# Dear dates are busy, and people tend to pay more for those. So they behave as if this share of their
# rise over the list price were not there.
PAID_FOR = 0.5
OVERFIT = 1.3  # the regression's other terms take up some of the scatter
LEAST_TEST, UNKNOWN = 0.005, 100.0
_A_MONDAY = 4


class PriceTests:
    """Sums by (sheet, week of dates), since such a week shares its test."""

    def __init__(self, response: Response) -> None:
        rows, self._response, self._cells = response.rows, response, list[Floats]()
        self._weeks, self._week = np.unique((rows.date - _A_MONDAY) // 7, return_inverse=True)
        self.bookings = 0.0
        self._in_week = sparse.csr_array((np.ones(len(rows)), (self._week, np.arange(len(rows)))))

    def add(self, log: RateLog, sheet: Ints, row: Ints, bookings: Floats) -> None:
        """The log, with all the bookings that were placed at its rates."""
        days = (np.minimum(log.times[1:, None], self._response.rows.closes_at) - log.times[:-1, None]).clip(0)
        due = np.where(np.isnan(log.rates), 0, days * log.drawn)
        due, tests, log_prices = ((self._in_week @ (due * each).T).T for each in (1, log.tests, np.log(log.prices)))
        came = np.bincount(sheet * len(self._weeks) + self._week[row], bookings, due.size).reshape(due.shape)
        self.bookings += came.sum()
        cell = sheet, week = np.nonzero(due > 1e-6)
        columns = log.times[sheet], self._weeks[week], came[cell], due[cell], (tests / due.clip(1e-6))[cell]
        self._cells.append(np.c_[*columns, log_prices[cell] / due[cell]])

    def elasticity(self) -> Elasticity | None:
        """The model's, corrected by what the tests explain of its errors. It is None if nobody has met a test."""
        time, week, came, due, test, log_price = np.concatenate(self._cells).T
        if not (tested := came[is_tested := np.abs(test) > LEAST_TEST].sum()):
            return None
        groups = [np.unique(each, return_inverse=True)[1] for each in (7 * week - time // 1, time // 1, week)]
        for group in groups * ROUNDS:
            due = due * (np.bincount(group, came) / np.bincount(group, due).clip(1e-12))[group]
        for group in groups * ROUNDS:
            test = test - (np.bincount(group, due * test) / np.bincount(group, due).clip(1e-12))[group]
        surprise, information = (np.bincount(groups[-1], each) for each in (test * (came - due), test**2 * due))
        total = information.sum() + UNKNOWN**-2
        slope = surprise.sum() / total
        # Bookings come in clumps, which the weeks' own results show.
        variance = max(OVERFIT * np.square(surprise - slope * information).sum(), total)
        weights = test**2 * due + 1e-12 * is_tested
        expected = np.average(self._response.elasticity(np.exp(log_price)), weights=weights)
        price = np.exp((1 - PAID_FOR) * np.average(log_price, weights=weights))
        error, since = np.sqrt(variance) / total, time[is_tested].min()
        return Elasticity(*map(float, (expected - slope, error, expected, price, tested, since)))
