"""An offer as it is stored: its definition, and what has happened to it."""

from dataclasses import dataclass
from typing import Self

from bundlewise.domain.offer import OfferSpec
from bundlewise.schemas.base import SECOND
from bundlewise.schemas.offers import Offer
from bundlewise.store.offers import OfferRow
from bundlewise.store.tables import OfferKey

DAY = 86_400 * SECOND


@dataclass(frozen=True)
class StoredOffer:
    key: OfferKey
    name: str
    revision: int
    data_revision: int
    switched_at: int | None
    resumed_at: int
    ramp_elapsed: int
    ramp_since: int | None
    shared_customers: frozenset[int]
    spec: OfferSpec

    @classmethod
    def of(cls, row: OfferRow) -> Self:
        offer = Offer.from_stored(row.definition)
        offer.name = row.name
        spec = OfferSpec(offer, row.anchors, switched=row.switched_at is not None)
        times = row.switched_at, row.resumed_at, row.ramp_elapsed, row.ramp_since
        return cls(row.key, row.name, row.revision, row.data_revision, *times, frozenset(row.shared_customers), spec)

    @property
    def offer(self) -> Offer:
        return self.spec.offer

    @property
    def window(self) -> int:
        """The feedback window, in microseconds."""
        return round(self.offer.feedback_window * SECOND)

    def ramp_limit(self, time: int) -> float | None:
        """How far learned prices may be from list, as a share of it."""
        return self.offer.ramp and round(self.offer.ramp * (1 + self._ramp_age(time) // DAY), 12)

    def clocks_after(self, edited: Offer, time: int) -> dict[str, int | None]:
        """The ramp runs while it is set and the offer is live. Taking it off forgets how far it had come."""
        return {
            "resumed_at": time if self.offer.paused and not edited.paused else self.resumed_at,
            "ramp_elapsed": self._ramp_age(time) if edited.ramp else 0,
            "ramp_since": ramp_start(edited, time),
        }

    def _ramp_age(self, time: int) -> int:
        return self.ramp_elapsed + (0 if self.ramp_since is None else max(time - self.ramp_since, 0))


def ramp_start(offer: Offer, time: int) -> int | None:
    return time if offer.ramp and not offer.paused else None
