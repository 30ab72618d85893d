"""What was on sale, at which rates, and how many bookings that drew compared with list prices.

As everywhere in the model, the *reference price* stands for the list price.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.special import softmax

from bundlewise.pricing.data import Bools, Floats, Ints
from bundlewise.pricing.stock.choice import PREFERENCE_FOR_CHEAP, Choice
from bundlewise.pricing.stock.traffic import CLASSES, LEAD_TIMES

# One stock or add-on on a sheet of rates. The database stores these, so the layout must never change.
PUBLISHED = np.dtype(
    [
        ("code", "<i8"),
        ("price", "<f4"),
        ("reference", "<f4"),
        ("test", "<f4"),  # the part of the price that is a price test
        ("shortest", "<u2"),  # the shortest stay that may be booked, or 0 if none may
    ]
)
LONGEST_STAY, MOST_KINDS_ON_A_PAGE, CELLS_A_LOG = 14, 12, 300_000
PRICES = np.geomspace(0.1, 10, 81)  # relative to the list price


class Sheet(NamedTuple):
    published_at: float
    prices: NDArray[Any] | None  # PUBLISHED. It is None for the time before the first, when list prices are assumed.


@dataclass(frozen=True)
class Rows:
    """The rows of a calendar, open or closed, in order of kind and closing time. Prices are for one unit."""

    id: NDArray[np.bytes_]
    code: Ints
    kind: NDArray[np.bytes_]
    item_code: Floats  # of its kind, as the item of a page
    date: Ints
    closes_at: Floats
    reference: Floats  # NaN where there is no list price, and so no rate
    usual_price: Floats  # what is charged without the learner, relative to that
    cost: Floats  # raised by the tax
    left: Floats
    x: Floats  # a typical customer for its date
    is_a_choice: bool  # buyers choose among the kinds that close together

    def __len__(self) -> int:
        return len(self.id)

    def find(self, codes: Ints) -> Ints:
        """Gives -1 for a code that no row has."""
        found = self._by_code[self.code.searchsorted(codes, sorter=self._by_code).clip(max=len(self) - 1)]
        return np.where(self.code[found] == codes, found, -1)

    @cached_property
    def pages(self) -> Ints:
        """(pages, places): the rows that buyers choose among, with -1 in an empty place. Every row is on one page."""
        rated, alone = np.flatnonzero(~np.isnan(self.reference)), np.arange(len(self))[:, None]
        (times, page), (kinds, place) = (np.unique(a[rated], return_inverse=True) for a in (self.closes_at, self.kind))
        if not self.is_a_choice or not 1 < len(kinds) <= MOST_KINDS_ON_A_PAGE:
            return alone
        pages = np.full((len(times), len(kinds)), -1)
        pages[page, place] = rated
        others = alone[~np.isin(alone[:, 0], pages)]
        return np.r_[pages, np.pad(others, ((0, 0), (0, len(kinds) - 1)), constant_values=-1)]  # type: ignore[no-any-return]

    @cached_property
    def places(self) -> tuple[Ints, Ints]:
        """Each row's page, and its place on it."""
        page, place = np.nonzero(self.pages >= 0)
        in_order = self.pages[page, place].argsort()
        return page[in_order], place[in_order]

    @cached_property
    def _by_code(self) -> Ints:
        return self.code.argsort()


def typical_price(list_prices: Floats) -> Floats:
    """The mean along the last axis, with the weights of a page. An item that is missing has NaN."""
    weights = np.nan_to_num((list_prices / np.nanmin(list_prices, axis=-1, keepdims=True)) ** -PREFERENCE_FOR_CHEAP)
    return np.asarray(np.nansum(weights * list_prices, axis=-1) / weights.sum(axis=-1))


class Response:
    """How bookings change with the rates and with what is on sale, by the offer's model of demand."""

    def __init__(self, rows: Rows, chances: Floats, choice: Choice, stays: Floats) -> None:
        """`chances` are a typical customer's at PRICES. `stays` has the share of the units in stays of each length."""
        self.rows, self._elasticity, self.stays = rows, choice.elasticity, stays
        self._log_chances = np.log((chances / np.interp(1, PRICES, chances)).clip(0.02))
        listed = np.where(rows.pages < 0, np.nan, np.nan_to_num(rows.reference, nan=1).clip(1)[rows.pages])
        sizes = listed / typical_price(listed)[:, None]
        appeals = choice.appeals(rows.item_code[rows.pages], sizes)
        self._sizes, self._shares = np.nan_to_num(sizes), softmax(np.nan_to_num(appeals, nan=-np.inf), axis=1)

    def at(self, price: Floats) -> Floats:
        """The bookings at this multiple of the list price, relative to those at the list price."""
        return np.asarray(np.exp(np.interp(price, PRICES, self._log_chances)))

    def elasticity(self, price: Floats | float) -> Floats:
        return np.asarray(np.interp(price, PRICES, -np.gradient(self._log_chances, np.log(PRICES))))

    def of_pages(self, prices: Floats, on_sale: Floats) -> tuple[Floats, Floats, Floats]:
        """From each row's relative price and the share of its demand that can book it, along the last axis.

        Returns each page's bookings, its page price, and the share of its buyers that choose each of its places.
        """
        pages, elasticity = self.rows.pages, self._elasticity
        on_sale = np.where(pages < 0, 0, on_sale[..., pages])
        reach = on_sale.max(axis=-1)
        odds = np.exp((elasticity * self._sizes * (1 - prices[..., pages])).clip(-60, 60)) * self._shares
        odds *= on_sale / (reach[..., None] + 1e-30)
        total = odds.sum(axis=-1) + 1e-300
        price = 1 - np.log(total) / elasticity
        return reach * self.at(price), price.clip(PRICES[0], PRICES[-1]), odds / total[..., None]

    def over_stays(self, values: Floats, counts: Bools) -> Floats:
        """For each night, the mean over the nights that are booked with it, of those that count."""
        lengths, apart = np.arange(1, LONGEST_STAY + 1), np.abs(np.arange(1 - LONGEST_STAY, LONGEST_STAY))
        kernel = (lengths - apart[:, None]).clip(0) @ (self.stays / lengths**2)
        kernel = kernel[kernel > 0.005]
        sums, weights = (ndimage.convolve1d(a, kernel, mode="constant") for a in (values * counts, np.float32(counts)))
        return np.where(counts, sums / (weights + 1e-30), values)

    def bookable(self, shortest: Ints, is_in_the_way: Bools) -> Floats:
        """The share of each night's demand that no closure rules out, on that night or another of the stay."""
        place, runs = np.arange(shortest.shape[1], dtype=np.int32), []
        for step in (1, -1):
            last = np.maximum.accumulate(np.where(is_in_the_way[:, ::step], place, -LONGEST_STAY), axis=1)
            runs.append((place - last - 1).clip(0, LONGEST_STAY - 1)[:, ::step])
        least, before, after, nights = np.ogrid[: LONGEST_STAY + 1, :LONGEST_STAY, :LONGEST_STAY, 1 : LONGEST_STAY + 1]
        fitting = (np.minimum(before, nights - 1) + np.minimum(after, nights - 1) + 2 - nights).clip(0) / nights
        shares = (fitting * ((least > 0) & (least <= nights))) @ self.stays
        return np.asarray(shares.astype(np.float32)[shortest.clip(max=LONGEST_STAY), *runs])


class RateLog:
    """Some sheets in order of time, as arrays by (sheet, row). Each holds until the next, and the last until `stop`."""

    def __init__(self, sheets: Sequence[Sheet], stop: float, rows: Rows, response: Response, add_ons: Ints) -> None:
        self.times, self._rows = np.array([*(each.published_at for each in sheets), stop]), rows
        published = [np.zeros(0, PUBLISHED) if each.prices is None else each.prices for each in sheets]
        sheet, lines = np.arange(len(sheets)).repeat(list(map(len, published))), np.concatenate(published)
        self.add_on_prices = np.full((len(sheets), len(add_ons)), np.nan)
        for column, code in enumerate(add_ons):
            self.add_on_prices[sheet[lines["code"] == code], column] = lines["price"][lines["code"] == code]
        row = rows.find(lines["code"])
        cell, lines = (sheet * len(rows) + row)[row >= 0], lines[row >= 0]

        def table(values: Floats, default: float) -> Floats:
            found = np.full((len(sheets), len(rows)), default, np.float32)
            found.ravel()[cell] = values
            return found

        self.rates, self.references = table(lines["price"], np.nan), table(lines["reference"], np.nan)
        is_rated, shortest = ~np.isnan(self.rates), table(lines["shortest"], 1).astype(np.int16)
        self.is_on_sale = is_on_sale = is_rated & (shortest > 0)
        bookable = response.bookable(shortest, is_rated & (shortest == 0))
        # A row with a list price that a sheet lacks had not been added yet.
        bookable *= is_rated | np.isnan(rows.reference) | np.array([[each.prices is None] for each in sheets])
        prices = response.over_stays(table(lines["price"] / lines["reference"].clip(1), 1), is_on_sale)
        tests = response.over_stays(table(lines["test"] / lines["price"].clip(1), 0), is_on_sale)
        drawn, page_prices, shares = response.of_pages(prices, bookable)
        page = rows.places[0]
        # For the page of each row: its bookings relative to those at list prices, its price and its test.
        self.drawn, self.prices = drawn[:, page], page_prices[:, page]
        self.tests = (shares * tests[:, rows.pages]).sum(axis=2)[:, page]

    def share_on_sale(self) -> float:
        """Of the rows that are open at its end."""
        drawn = self.drawn[-1, self._rows.closes_at > self.times[-1]]
        return np.count_nonzero(drawn) / max(len(drawn), 1)

    def sheet_at(self, time: Floats) -> Ints:
        return np.asarray((self.times.searchsorted(time, side="right") - 1).clip(0, len(self.times) - 2))

    def by_lead_time(self, values: Floats) -> Floats:
        """(rows, CLASSES): the days that the log has in each class of lead time, times their values."""
        sums = np.pad((values * np.diff(self.times)[:, None]).cumsum(axis=0), ((1, 0), (0, 0)))
        days = np.zeros((len(self._rows), CLASSES), np.float32)
        is_open = self._rows.closes_at > self.times[0]
        for rows in np.array_split(np.flatnonzero(is_open), 1 + len(days) * CLASSES // CELLS_A_LOG):
            edges = (self._rows.closes_at[rows, None] - LEAD_TIMES).clip(self.times[0], self.times[-1])
            cells = sheet, _ = self.sheet_at(edges), rows[:, None]
            days[rows] = -np.diff(sums[cells] + (edges - self.times[sheet]) * values[cells])
        return days


def in_runs(sheets: Iterable[Sheet], rows: int, start: float, now: float) -> Iterator[tuple[list[Sheet], float]]:
    """From sheets that come newest first: runs that fit one log and cover a span, each with the time of its end."""
    sheets, stop = iter(sheets), now
    while stop > start:
        run = list(islice(sheets, size := max(CELLS_A_LOG // rows, 1)))
        run += [Sheet(start, None)] * (len(run) < size)
        earliest = next((n for n, each in enumerate(run) if each.published_at <= start), len(run) - 1)
        run = [each._replace(published_at=min(max(each.published_at, start), stop)) for each in run[earliest::-1]]
        yield run, stop
        stop = run[0].published_at
