"""Reasons to hold an import back: what it seems to say would wreck prices."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from bundlewise.deciding.limits import as_array
from bundlewise.offers.definition import BUNDLE
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import UNLIKE, Terms
from bundlewise.pricing.data import HIGH, LOW, REFERENCE, Floats, Observations, in_lead
from bundlewise.pricing.typical import dearer_sold_better
from bundlewise.quotes.observations import observations
from bundlewise.quotes.quote import Quote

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
    def __init__(self, offer: Offer) -> None:
        self._offer, self._answers = offer, Counter[tuple[str, bool | None]]()
        self._parts, self._share, self._random = [observations(offer, [])], 1.0, np.random.default_rng(0)
        self._list_prices = Counter[bool]()  # by whether they are unlike the offer's

    def note_outcomes(self, rows: Observations) -> None:
        is_sale = rows.bought[:, 0] == 1
        for answer, chosen in (True, is_sale), (False, rows.bought[:, 0] == 0):
            self._answers[_LEAD, answer] += int(chosen.sum())
            self._answers[self._offer.names[0], answer] += int((chosen & (rows.subset == 0)).sum())
            self._answers[BUNDLE, answer] += int((chosen & (rows.subset != 0)).sum())
        for name, prices, bought in zip(self._offer.names[1:], rows.prices.T[1:], rows.bought.T[1:], strict=True):
            is_paid = is_sale & (prices > 0)  # it is no wonder if nobody declines a gift
            self._answers[name, True] += int((is_paid & (bought > 0)).sum())
            self._answers[name, None] += int((is_paid & np.isnan(bought)).sum())
            self._answers[name, False] += int((bought == 0).sum())

    def note_prices(self, quotes: Sequence[Quote], rows: Observations) -> None:
        for terms, count in Counter(quote.terms for quote in quotes).items():
            self._list_prices[self._has_an_unlike_list_price(terms)] += count
        self._parts.append(rows[self._random.random(len(rows)) < self._share])
        if sum(part.x.size + 4 * part.prices.size for part in self._parts) > MOST_CELLS:
            self._parts, self._share = [a[self._random.random(len(a)) < 0.5] for a in self._parts], self._share / 2

    def note_blanks(self, rows: int) -> None:
        """Counts the rows that were skipped for having no outcome."""
        self._answers[_LEAD, None] += rows

    def reasons(self, *, is_an_export: bool, chance_purchases: int) -> list[tuple[str, str]]:
        """Each has a code, and says what to do. An export of ours is trusted, unless its declines were filtered out.

        Up to `chance_purchases` rows may all be purchases, as when they fill in the blanks of an earlier file.
        """
        if is_an_export:
            is_filtered = self._never_declined().get(_LEAD, 0) >= PURCHASES_IN_AN_EXPORT
            return [("only_purchases", each) for each in self._only_purchases(0)] if is_filtered else []
        sample = Observations.joined(self._parts)
        reasons = [("only_purchases", each) for each in self._only_purchases(chance_purchases)]
        reasons += [("blank_declines", each) for each in self._blank_declines()]
        reasons += [("wrong_unit", each) for each in self._wrong_unit(sample)]
        for product, name in enumerate(self._offer.names):
            if dearer_sold_better(self._offer.design, sample, product):
                detail = (
                    f"Higher prices of {name} sold clearly better, so they probably followed demand. Add what "
                    f"drove them as covariates or as {name}_list_price, or import only price tests."
                )
                reasons.append(("prices_followed_demand", detail))
        return reasons

    def warnings(self) -> list[str]:
        """The warnings for a file that there is no reason to hold."""
        return [
            f"{name} has only purchases. Include the offers that were declined."
            for name in self._never_declined()
            if name != _LEAD
        ]

    def _never_declined(self) -> dict[str, int]:
        """The number of purchases of each product that nobody declined."""
        purchases = {name: count for (name, answer), count in self._answers.items() if answer and count}
        return {name: count for name, count in purchases.items() if not self._answers[name, False]}

    def _only_purchases(self, by_chance: int) -> Iterator[str]:
        bought = {name: count for name, count in self._never_declined().items() if count > by_chance}
        products = [name for name, count in bought.items() if count >= PURCHASES_OF_ONE_PRODUCT]
        for name in ["The file"] if _LEAD in bought else products:
            yield (
                f"{name} has only purchases, which would drive prices up. Include the offers that were declined. "
                "If a blank outcome means declined, set `blank_outcome` to declined."
            )

    def _blank_declines(self) -> Iterator[str]:
        for name in (_LEAD, *self._offer.names[1:]):
            bought, declined, blank = (self._answers[name, answer] for answer in (True, False, None))
            if bought and declined and blank >= max(MANY_BLANKS, BLANKS_A_DECLINE * declined):
                yield (
                    f"{name or 'The file'} has {blank} blank outcomes and only {declined} declined. Leaving declines "
                    "out would drive prices up. If a blank outcome means declined, set `blank_outcome` to declined."
                )

    def _wrong_unit(self, rows: Observations) -> Iterator[str]:
        offer, usual = self._offer, as_array(self._offer.usual_terms, self._offer)
        advice = "Correct their unit or currency, or the offer's bounds."
        in_cents = f"They look like cents. If so, divide them by {offer.money.unit}."
        if self._list_prices[True] > self._list_prices[False]:
            are_cents = offer.money.digits and np.median(rows.reference[:, 0]) > usual[0, REFERENCE]
            yield f"Most list prices of {offer.names[0]} are far from the offer's. {in_cents if are_cents else advice}"
            return
        bounds = usual[:, [LOW, HIGH]].T[:, None] * rows.reference / usual[:, REFERENCE]  # they scale with a list price
        bounds[..., 0] = (bounds * in_lead(rows.subset, len(offer.names))).sum(axis=2)
        for name, prices, low, high in zip(offer.names, rows.prices.T, *bounds.transpose(0, 2, 1), strict=True):
            if _mostly_far(prices, low, high):
                are_cents = not _mostly_far(prices / offer.money.unit, low, high)
                yield f"Most prices of {name} are far outside its bounds. {in_cents if are_cents else advice}"

    def _has_an_unlike_list_price(self, terms: Terms) -> bool:
        total = terms.typical([line.list_price for line in terms.alternatives])
        usual = self._offer.usual_terms.focal.list_price * terms.focal.quantity
        return bool(total and usual and not usual / UNLIKE < total < usual * UNLIKE)


def _mostly_far(prices: Floats, low: Floats, high: Floats) -> bool:
    """A price of 0 is a gift, and no sign of a wrong unit."""
    is_far = (prices > FAR * high) | ((prices > 0) & (prices < low / FAR))
    return bool(2 * is_far.sum() > (prices > 0).sum())
