"""Reasons to hold an import back: what it seems to say would wreck prices."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from bundlewise.deciding.overrides import UNLIKE
from bundlewise.domain import outcomes
from bundlewise.domain.observations import Record, observations
from bundlewise.domain.offer import OfferSpec
from bundlewise.pricing.confounding import dearer_sold_better
from bundlewise.pricing.data import HIGH, LOW, Floats, Observations, membership

# A large file is judged by a random sample of about this many numbers.
MOST_CELLS = 1_500_000
FAR = 2  # times max_price, or a half of min_price
# A few rows in which all took some add-on may be chance.
PURCHASES_OF_ONE_PRODUCT = 20
# And so may a small export of ours in which all bought.
PURCHASES_IN_AN_EXPORT = 30
# With so many blank outcomes, and this many for each decline, the blanks are probably the declines.
MANY_BLANKS, BLANKS_A_DECLINE = 20, 3
_LEAD = ""  # stands for every lead among the answers


class Screening:
    def __init__(self, spec: OfferSpec) -> None:
        self._spec, self._answers = spec, Counter[tuple[str, bool | None]]()
        self._sample, self._share, self._random = observations(spec, []), 1.0, np.random.default_rng(0)
        self._list_prices = Counter[bool]()  # by whether they are unlike the offer's

    def note(self, records: Sequence[Record]) -> None:
        kinds = Counter((tuple(each.prices), tuple(map(bool, each.prices.values())), each.reading) for each in records)
        for (names, are_paid, reading), count in kinds.items():
            lead, *add_ons = outcomes.decode(reading, len(names))
            self._answers[_LEAD, lead] += count
            self._answers[names[0], lead] += count
            for name, is_paid, answer in zip(names[1:], are_paid[1:], add_ons, strict=True):
                # It is no wonder if nobody declines a gift.
                if lead and (is_paid or answer is False):
                    self._answers[name, answer] += count
        chosen = list(compress(records, self._random.random(len(records)) < self._share))
        self._list_prices.update(map(self._has_an_unlike_list_price, chosen))
        self._sample = Observations.joined([self._sample, observations(self._spec, chosen)])
        if self._sample.x.size + 4 * self._sample.prices.size > MOST_CELLS:
            self._sample, self._share = self._sample[self._random.random(len(self._sample)) < 0.5], self._share / 2

    def note_blanks(self, rows: int) -> None:
        """Those without an outcome, which make no records."""
        self._answers[_LEAD, None] += rows

    def reasons(self, *, is_an_export: bool) -> list[str]:
        """Each says what to do. An export of ours tells what happened, unless its declines have been filtered out."""
        if is_an_export:
            is_filtered = self._never_declined().get(_LEAD, 0) >= PURCHASES_IN_AN_EXPORT
            return list(self._only_purchases()) if is_filtered else []
        reasons = [*self._only_purchases(), *self._blank_declines(), *self._wrong_unit()]
        for product, name in enumerate(self._spec.names):
            if dearer_sold_better(self._spec.design, self._sample, product):
                reasons.append(
                    f"Higher prices of {name} sold clearly better, so they probably followed demand. Add what "
                    f"drove them as covariates or as {name}_list_price, or import only price tests."
                )
        return reasons

    def warnings(self) -> list[str]:
        """For a file that there is no reason to hold."""
        return [
            f"{name} has only purchases. Include the offers that were declined."
            for name in self._never_declined()
            if name != _LEAD
        ]

    def _never_declined(self) -> dict[str, int]:
        """With their purchases."""
        return {name: count for (name, yes), count in self._answers.items() if yes and not self._answers[name, False]}

    def _only_purchases(self) -> Iterator[str]:
        bought = self._never_declined()
        products = [name for name, count in bought.items() if count >= PURCHASES_OF_ONE_PRODUCT]
        for name in ["The file"] if _LEAD in bought else products:
            yield (
                f"{name} has only purchases, which would drive prices up. Include the offers that were declined. "
                "If a blank outcome means declined, set `blank_outcome` to declined."
            )

    def _blank_declines(self) -> Iterator[str]:
        for name in (_LEAD, *self._spec.names[1:]):
            bought, declined, blank = (self._answers[name, answer] for answer in (True, False, None))
            if bought and declined and blank >= max(MANY_BLANKS, BLANKS_A_DECLINE * declined):
                yield (
                    f"{name or 'The file'} has {blank} blank outcomes and only {declined} declined. Leaving declines "
                    "out would drive prices up. If a blank outcome means declined, set `blank_outcome` to declined."
                )

    def _wrong_unit(self) -> Iterator[str]:
        spec, rows = self._spec, self._sample
        usual, list_prices = spec.usual_terms.array, np.maximum(spec.usual_terms.list_prices, 1)
        advice = "Correct their unit or currency, or the offer's bounds."
        in_cents = f"They look like cents. If so, divide them by {spec.money.unit}."
        if self._list_prices[True] > self._list_prices[False]:
            are_cents = spec.money.digits and np.median(rows.reference[:, 0]) > list_prices[0]
            yield f"Most list prices of {spec.names[0]} are far from the offer's. {in_cents if are_cents else advice}"
            return
        # Bounds scale with a list price that a row gives.
        scale = np.where(
            rows.reference == spec.anchors, 1, rows.reference / np.where(list_prices > 1, list_prices, spec.anchors)
        )
        bounds = usual[:, [LOW, HIGH]].T[:, None] * scale
        bounds[..., 0] = (bounds * membership(len(spec.names))[rows.subset]).sum(axis=2)
        for name, prices, low, high in zip(spec.names, rows.prices.T, *bounds.transpose(0, 2, 1), strict=True):
            if _mostly_far(prices, low, high):
                are_cents = not _mostly_far(prices / spec.money.unit, low, high)
                yield f"Most prices of {name} are far outside its bounds. {in_cents if are_cents else advice}"

    def _has_an_unlike_list_price(self, record: Record) -> bool:
        focal, total = next(iter(record.references.items()))
        usual = self._spec.usual_terms.list_prices[0] * (record.booking or {}).get("quantities", {}).get(focal, 1)
        return bool(total and usual and not usual / UNLIKE < total < usual * UNLIKE)


def _mostly_far(prices: Floats, low: Floats, high: Floats) -> bool:
    """A price of 0 is a gift, and no sign of a wrong unit."""
    is_far = (prices > FAR * high) | ((prices > 0) & (prices < low / FAR))
    return bool(2 * is_far.sum() > (prices > 0).sum())
