"""Signs that a history file means something else by its quantities, pages or tiers than it is taken to."""

from collections import Counter

from bundlewise.domain.observations import Record
from bundlewise.schemas.offers import Offer


class BookingDoubts:
    def __init__(self, offer: Offer) -> None:
        self._groups, self._found = offer.groups, dict[str, None]()
        self._last: tuple[str | None, str | None] = None, None
        self._of_several, self._look_like_one = Counter[str](), Counter[str]()

    def note(self, record: Record) -> None:
        if self._groups:
            self._note_tiers(record)
        if not (booking := record.booking):
            return
        (label, item), self._last = self._last, (record.label, booking.get("item"))
        if label and label == record.label and item != booking.get("item"):
            self._found[
                "Rows with one quote_id name different items, so all but one of a page look like refusals. "
                "Delete this import, and give each page one row, with its items in the column items."
            ] = None
        for name, quantity in booking.get("quantities", {}).items():
            if (price := record.prices.get(name)) is not None:
                self._of_several[name] += 1
                self._look_like_one[name] += price * quantity**0.75 < (record.references[name] or 0)

    def warnings(self) -> list[str]:
        for_one = [
            f"The prices of {name} look like those of one, but are read as totals for {name}_quantity. "
            "If so, delete this import and multiply them."
            for name, rows in self._of_several.items()
            if self._look_like_one[name] > 0.75 * rows
        ]
        return [*self._found, *for_one]

    def _note_tiers(self, record: Record) -> None:
        bought = {name for position, name in enumerate(record.prices) if record.reading >> position & 1}
        for group in self._groups:
            if len(bought.intersection(group)) > 1:
                self._found[f"Some rows bought several of {', '.join(group)}. The most expensive counts."] = None
