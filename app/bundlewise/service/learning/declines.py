"""Under `unanswered: ignore`, purchases teach nothing where declines are not reported beside them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bundlewise.service import outcomes
from bundlewise.service.learning.gaps import Count, Gaps, Span
from bundlewise.store.quotes import Quote

# So many purchases, and as many silences, with no decline among them mean that declines are not being reported.
WITHOUT_DECLINES = 20


@dataclass
class Declines:
    gaps: Gaps = field(default_factory=Gaps)
    ever: bool = False
    purchases_since: int = 0
    silences_since: int = 0
    ever_of_an_add_on: bool = False
    add_ons_bought: int = 0

    @property
    def missing_for_add_ons(self) -> bool:
        return not self.ever_of_an_add_on and self.add_ons_bought >= WITHOUT_DECLINES

    def note_add_ons(self, quotes: Sequence[Quote]) -> None:
        self.ever_of_an_add_on |= any(quote.outcome & outcomes.ADD_ON_DECLINES for quote in quotes)
        self.add_ons_bought += sum(quote.outcome & outcomes.PURCHASES > 1 for quote in quotes)

    def follow(self, quote: Quote) -> None:
        """Call it once for each new quote, in order."""
        lead = outcomes.decode(quote.outcome, 1)[0]
        if lead is False:
            self.gaps.growing, self.purchases_since, self.silences_since = False, 0, 0
        elif not quote.outcome & outcomes.VOID:
            self.purchases_since += lead is True
            self.silences_since += lead is None
            if min(self.purchases_since, self.silences_since) >= WITHOUT_DECLINES:
                self.gaps.grow(quote.created_at, quote.created_at)

    def hear_late(self, times: Sequence[int], count: Count) -> list[Span]:
        """Quotes made at these times have been declined after all. Returns the spans whose purchases count again."""
        freed = self.gaps.cut(times, count, 2 * WITHOUT_DECLINES)
        if times and not self.gaps.growing:
            self.purchases_since = self.silences_since = 0
        return freed
