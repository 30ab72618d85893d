"""The rates that the fallback prices from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal

from bundlewise.client.models import Rate, Rates


@dataclass(frozen=True)
class KnownRates:
    """The last rate that was read of each of an offer's stocks."""

    by_id: Mapping[str, Rate] = field(default_factory=dict)
    add_ons: Mapping[str, Decimal] = field(default_factory=dict)
    currency: str = ""
    packages: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def after_reading(self, read: Rates, start: date | None, end: date | None) -> "KnownRates":
        """A stock that is missing from the dates that were read has no rate any more."""
        # Rates do not say when they close, so a span of times cannot show which are missing.
        is_by_time = isinstance(start, datetime) or isinstance(end, datetime)
        first, last = str(start or date.min), str(end or date.max)
        kept = {rate.id: rate for rate in self.by_id.values() if is_by_time or not first <= str(rate.date) <= last}
        return KnownRates(
            kept | {rate.id: rate for rate in read.rates}, dict(read.add_ons), read.currency, read.packages
        )
