"""Finds the calendar's row for a night that a file names by its kind and date."""

from collections import defaultdict
from collections.abc import Iterable

from bundlewise.calendar.stock import StockRow, Use
from bundlewise.times import date_text


def usual_id(kind: str, date: int) -> str:
    return f"{kind.casefold()}/{date_text(date)}"


class Nights:
    """A night of no particular kind has the focal product's name, and is found if its date has only one kind."""

    def __init__(self, rows: Iterable[StockRow], focal: str) -> None:
        self.rows, self._by_night = {row.id: row for row in rows}, defaultdict[str, list[StockRow]](list)
        by_date = defaultdict[int, list[StockRow]](list)
        for row in self.rows.values():
            self._by_night[usual_id(row.kind, row.date)].append(row)
            by_date[row.date] += [] if row.add_on else [row]
        self.kinds = {row.kind.casefold() for row in self.rows.values()}
        for date, own in by_date.items():
            if len({row.kind for row in own}) == 1:
                self._by_night.setdefault(usual_id(focal, date), own)

    def __getitem__(self, night: str) -> list[StockRow]:
        return self._by_night.get(night, [])

    def id_of(self, use: Use) -> str:
        """Of several shows on one day, it is the nearest in time. A night without a row has its usual id."""
        rows = self[night := usual_id(use.kind, use.date)]
        if use.id in self.rows and use.id.casefold() != night:
            return use.id
        return min(rows, key=lambda row: abs(row.closes_at - use.closes_at)).id if rows else night

    def have_rows_now(self, unlisted: Iterable[str]) -> bool:
        return any(self[each] for each in unlisted)
