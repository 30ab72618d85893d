"""How many units will come back, and how many of those that are still to be sold will stay.

The chance of a cancellation on each day is a product of two factors: one for how old the booking is, since many are
cancelled soon after they are made, and one for the time that is left.
"""

import numpy as np

from bundlewise.pricing.data import Floats, Ints
from bundlewise.pricing.stock.traffic import CLASSES, LEAD_TIMES, MIDDLES, Traffic, class_of, overlap

HAZARD_ROUNDS = 5
# A factor needs so many cancellations to depart from that of its neighbour.
CANCELLATIONS_TO_TRUST = 15.0
_HAS_BEGUN = np.tri(CLASSES)
_AGE = class_of(np.subtract.outer(MIDDLES, MIDDLES) + np.diag(np.diff(LEAD_TIMES) / 3))
_LEAD_TIME = np.tile(np.arange(CLASSES)[::-1], (CLASSES, 1))  # the longest first, as those are seen first


class Cancellations:
    def __init__(self, traffic: Traffic) -> None:
        cancelled, days = traffic.cancelled / traffic.party, traffic.days_booked / traffic.party
        by_age: Floats = np.ones((CLASSES, CLASSES))
        by_lead_time = by_age
        usual = cancelled.sum() / (days.sum() + 1)
        for _ in range(HAZARD_ROUNDS if usual else 0):
            by_age = _hazard_factors(_AGE, cancelled, days * usual * by_lead_time)
            by_lead_time = _hazard_factors(_LEAD_TIME, cancelled, days * usual * by_age)
        self._hazards = usual * by_age * by_lead_time * _HAS_BEGUN  # a day, by the lead times of booking and of now

    @property
    def staying(self) -> Floats:
        """By the class of its lead time, the chance that a new booking is never cancelled."""
        return np.asarray(np.exp(-(self._hazards * overlap(0, MIDDLES)).sum(axis=1)))

    def returning(self, booked: Floats, lead_times: Floats) -> Floats:
        """The units that will come back to each stock, from those that it has booked at each lead time."""
        return np.asarray((booked * -np.expm1(-overlap(0, lead_times) @ self._hazards.T)).sum(axis=1))


def _hazard_factors(classes: Ints, cancelled: Floats, expected: Floats) -> Floats:
    """For each cell, the factor of its class. A class that little is known of follows the one before."""
    seen, due = (np.bincount(classes.ravel(), each.ravel(), CLASSES) for each in (cancelled, expected))
    factors, last = np.ones(CLASSES), 1.0
    for each in range(CLASSES):
        factors[each] = last = (seen[each] + CANCELLATIONS_TO_TRUST) / (due[each] + CANCELLATIONS_TO_TRUST / last)
    return factors[classes]
