"""Under `unanswered: ignore`, purchases teach nothing where declines are not reported beside them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bundlewise.domain import outcomes
from bundlewise.learning.rules.columns import QuoteColumns
from bundlewise.pricing.data import Bools, Ints

# This many purchases and silences without a decline mean that declines go unreported.
WITHOUT_DECLINES = 20


@dataclass(frozen=True)
class Declines:
    """State carried between batches. The counts are capped at WITHOUT_DECLINES."""

    purchases_since: int = 0
    silences_since: int = 0
    ever_of_an_add_on: bool = False
    add_ons_bought: int = 0

    @property
    def missing(self) -> bool:
        return min(self.purchases_since, self.silences_since) >= WITHOUT_DECLINES

    @property
    def missing_for_add_ons(self) -> bool:
        return not self.ever_of_an_add_on and self.add_ons_bought >= WITHOUT_DECLINES


class MissingDeclines(NamedTuple):
    of_leads: Bools
    of_add_ons: Bools
    after: Declines


def find_missing_declines(batch: QuoteColumns, before: Declines) -> MissingDeclines:
    """The batch holds closed quotes that are not void. Each count starts with the entry that came before it."""
    purchases = _since(batch.declined, batch.bought, before.purchases_since)
    silences = _since(batch.declined, ~batch.bought & ~batch.declined, before.silences_since)
    add_on_declined = np.logical_or.accumulate(np.r_[before.ever_of_an_add_on, batch.add_on_declined])
    add_ons_bought = before.add_ons_bought + int(batch.has(outcomes.ADD_ONS_BOUGHT).sum())
    after = Declines(
        int(purchases[-1]), int(silences[-1]), bool(add_on_declined[-1]), min(add_ons_bought, WITHOUT_DECLINES)
    )
    return MissingDeclines(np.minimum(purchases, silences)[1:] >= WITHOUT_DECLINES, ~add_on_declined[1:], after)


def _since(resets: Bools, events: Bools, earlier: int) -> Ints:
    totals = np.cumsum(np.r_[earlier, events])
    counts: Ints = totals - np.maximum.accumulate(totals * np.r_[False, resets])
    return counts.clip(max=WITHOUT_DECLINES)
