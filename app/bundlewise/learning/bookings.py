"""Learning from orders without a quote, on values. Nothing here does I/O.

They are added to the traffic, against the log of published rates. What they teach of prices is kept as `Lessons`, which
every full fit ends with.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.recfunctions import repack_fields

from bundlewise.calendar.stock import StockRow, name_code, stock_code
from bundlewise.deciding.limits import as_array
from bundlewise.offers.offer import CLOSING_DATE, FOCAL, Offer
from bundlewise.orders.order import DIRECT
from bundlewise.pricing.adaptive.elasticity import typical_chances
from bundlewise.pricing.adaptive.learner import AdaptiveLearner
from bundlewise.pricing.data import REFERENCE, Arrays, Floats, Ints, Observations
from bundlewise.pricing.encoding import id_code
from bundlewise.pricing.learner import Elasticity, Learner, Policy
from bundlewise.pricing.plans import price_menu
from bundlewise.pricing.stock.bookings import AddOnChoices, Bookings, Entries, OffRate, stays_of
from bundlewise.pricing.stock.cancellations import Cancellations
from bundlewise.pricing.stock.choice import Choice
from bundlewise.pricing.stock.forecast import Forecast
from bundlewise.pricing.stock.price_tests import PriceTests
from bundlewise.pricing.stock.rate_lift import Margins, profits_by_date
from bundlewise.pricing.stock.rate_log import PRICES, RateLog, Response, Rows, Sheet, in_runs
from bundlewise.pricing.stock.silences import late_reports, stopped_feeds
from bundlewise.pricing.stock.traffic import Span, Traffic
from bundlewise.pricing.training import learn_safely
from bundlewise.quotes.observations import with_one_choice
from bundlewise.times import DAY

# Add-ons are learned from the latest orders, up to so many.
MOST_ORDERS_LEARNED = 4000
MOST_OFF_RATE = 0.1
LEAST_ON_SALE = 0.1  # of the open stocks. With fewer, it is no wonder that no orders come.


class Orders(NamedTuple):
    """Those without a quote, with all that they are read against. Pages and sheets come newest first."""

    pages: Callable[[], Iterable[Entries]] = tuple  # each in order of time. They are read twice, so as not to be held.
    sheets: Iterable[Sheet] = ()
    closed_rows: Iterable[StockRow] = ()
    commission: float = 0.0  # the share of revenue that orders of any channel usually bear


NO_ORDERS = Orders()


class Lessons(NamedTuple):
    names: Sequence[str]  # of the ancillaries and packages
    choices: AddOnChoices
    elasticity: Elasticity | None
    bookings: float  # that were placed at our rates
    scarcity: float = 0.0  # as in an `Outlook`

    @classmethod
    def of(cls, arrays: Arrays) -> Self:
        choices, found = AddOnChoices(*(arrays[name] for name in AddOnChoices._fields)), arrays["elasticity"].tolist()
        return cls(arrays["names"].tolist(), choices, Elasticity(*found) if found else None, *arrays["counts"].tolist())

    def arrays(self) -> Arrays:
        own = {"names": np.array(self.names, str), "elasticity": np.array(self.elasticity or ())}
        return own | self.choices._asdict() | {"counts": np.array([self.bookings, self.scarcity])}

    @property
    def size(self) -> tuple[float, float]:
        return self.bookings, self.elasticity.bookings if self.elasticity else 0

    def taught_to(self, learner: Learner, offer: Offer) -> Learner:
        if len(self.choices.time):
            learner = learn_safely(learner, self._rows(offer))
        if self.elasticity and isinstance(learner, AdaptiveLearner):
            learner = learner.told_by_bookings(self.elasticity, self.scarcity)
        return learner

    def _rows(self, offer: Offer) -> Observations:
        """An add-on that is newer than the lessons was not on offer."""
        count, references = len(self.choices.time), offer.design.terms[:, REFERENCE]
        columns = [0, *(1 + self.names.index(name) if name in self.names else -1 for name in offer.names[1:])]
        prices, bought = (np.c_[each, np.full(count, np.nan)][:, columns] for each in self.choices[1:])
        prices[:, 0] *= references[0]
        rows = Observations(
            x=offer.encoding.matrix([{}]).repeat(count, axis=0),
            reference=np.tile(references, (count, 1)),
            subset=np.zeros(count, np.int64),
            prices=prices,
            bought=bought,
            time=(self.choices.time * DAY).astype(np.int64),
            after_shift=np.zeros(count, np.int8),
        )
        return with_one_choice(offer, rows)


@dataclass
class BookingCount:
    """Adds an offer's bookings to its traffic, which has its searches already."""

    offer: Offer
    policy: Policy
    traffic: Traffic
    response: Response
    stopped: dict[int, float] = field(default_factory=dict)  # since when, by the channel's code
    off_rate: dict[int, OffRate] = field(default_factory=dict)
    _count_off_rate: int = 0
    _choices: list[AddOnChoices] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        offer: Offer,
        policy: Policy,
        choice: Choice,
        traffic: Traffic,
        open_rows: Sequence[StockRow],
        orders: Orders,
        silences: Sequence[Span],
    ) -> Self | None:
        """`silences` are those of the searches. Returns None if there are no bookings, or no rows for them."""

        def pages() -> Iterator[Entries]:
            return (page for each in orders.pages() if len(page := _without_fallback(each, silences)))

        heads, newest = list[Entries](), None
        for page in pages():
            heads.insert(0, repack_fields(page[["time", "channel", "reported_after"]][page["is_first"]]))
            newest = page if newest is None else newest
        if newest is None or not len(rows := _rows(offer, [*orders.closed_rows, *open_rows])):
            return None
        chances = typical_chances(offer.design, policy.demand, PRICES)
        count = cls(offer, policy, traffic, Response(rows, chances, choice, stays_of(newest, rows)))
        count._find_gaps(np.concatenate(heads))
        unread = _Unread(pages())
        for sheets, stop in in_runs(orders.sheets, len(rows), traffic.bookings_since, traffic.now):
            count._add(RateLog(sheets, stop, rows, count.response, count._products[1:]), unread)
        return count if traffic.bookings else None

    def lessons(self) -> Lessons:
        choices = AddOnChoices(*(np.concatenate(a)[-MOST_ORDERS_LEARNED:] for a in zip(*self._choices, strict=True)))
        return Lessons(self.offer.names[1:], choices, self._tests.elasticity(), self._tests.bookings)

    def profits(self, ahead: Forecast, elasticity: Elasticity, commission: float) -> Arrays:
        """What the lift is summed from. It cannot be told if many orders were not sold at our rates."""
        if self._count_off_rate > MOST_OFF_RATE * self._tests.bookings:
            return {}
        terms = as_array(self.offer.usual_terms, self.offer)[None]
        plan = price_menu(self.policy.demand(self.offer.encoding.matrix([{}]), terms[..., REFERENCE]), terms).best()
        margins = Margins(add_ons=float(plan.add_on_profit.sum()), kept=1 - commission)
        staying = Cancellations(self.traffic).staying
        return profits_by_date(self.traffic, ahead, self._numbers, self.response, elasticity, staying, margins)

    def __post_init__(self) -> None:
        rows = self.response.rows
        self._numbers = self.traffic.enter(rows.id, rows.kind, rows.date, rows.closes_at)
        self._tests = PriceTests(self.response)
        self._products = np.array([name_code(name) for name in (FOCAL, *self.offer.names[1:])])

    def _find_gaps(self, orders: Entries) -> None:
        traffic, in_order = self.traffic, orders["time"].argsort(kind="stable")
        time, channel, delay = (orders[name][in_order] for name in ("time", "channel", "reported_after"))
        searched_until = max((stop for start, stop in traffic.spans[False] if stop > start), default=0)
        silent = list(stopped_feeds(time, channel, traffic.now, max(time[-1], searched_until)))
        self.stopped = {code: gap.start for code, gap in silent if gap.stop >= traffic.now}
        late = (each for each in late_reports(time, channel, delay, traffic.now) if each[0] not in self.stopped)
        traffic.bookings_since, traffic.gaps = min(time[0], traffic.now - 1e-3), [gap for _, gap in (*silent, *late)]

    def _add(self, log: RateLog, unread: "_Unread") -> None:
        rows, stocks = self.response.rows, self.traffic.stocks
        stocks["put_off"][self._numbers] += log.by_lead_time(1 - log.drawn)
        if log.times[-1] == self.traffic.now and log.share_on_sale() < LEAST_ON_SALE:
            self.stopped = {}
        nights: list[tuple[Ints, Ints, Floats]] = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
        for entries in unread.since(log.times[0]):
            bookings = Bookings(entries, rows, log, self._products)
            self._count_off_rate += bookings.count_off_rate
            nights.append(bookings.at_our_rates())
            if not self._choices:
                self.off_rate = bookings.off_rate
            if sum(len(each.time) for each in self._choices) < MOST_ORDERS_LEARNED:
                self._choices.insert(0, bookings.add_on_choices())
            if found := bookings.visits(as_array(self.offer.usual_terms, self.offer), self.response):
                self.traffic.add_bookings(*found)
        self._tests.add(log, *map(np.concatenate, zip(*nights, strict=True)))


def _without_fallback(entries: Entries, silences: Sequence[Span]) -> Entries:
    """While a storefront is on its fallback, its own orders come from searches that are forecast already."""
    for start, stop in silences:
        entries = entries[
            (entries["channel"] != name_code(DIRECT)) | (entries["time"] < start) | (entries["time"] > stop)
        ]
    return entries


class _Unread:
    """Pages that come newest first, handed out a span at a time."""

    def __init__(self, pages: Iterator[Entries]) -> None:
        self._pages, self._page = pages, next(pages, None)

    def since(self, start: float) -> Iterator[Entries]:
        while self._page is not None:
            earlier, later = np.split(self._page, [self._page["time"].searchsorted(start)])
            self._page = earlier if len(earlier) else next(self._pages, None)
            if len(later):
                yield later
            if len(earlier):
                return


def _rows(offer: Offer, rows: Sequence[StockRow]) -> Rows:
    rows, usual = sorted(rows, key=lambda row: (row.kind, row.closes_at)), offer.usual_terms.focal

    def column(name: str) -> Floats:
        return np.array([getattr(row, name) for row in rows], float)

    listed, floor, ceiling, cost = map(column, ("list_price", "floor", "ceiling", "cost"))
    references = (listed * usual.reference / (usual.list_price or usual.reference)).clip(1)
    dates, date = np.unique([row.date for row in rows], return_inverse=True)
    return Rows(
        id=np.array([row.id.encode() for row in rows]),
        code=np.array([stock_code(row.id) for row in rows]),
        kind=np.array([row.kind.encode() for row in rows]),
        item_code=np.array([id_code("", row.kind) for row in rows]),
        date=dates[date],
        closes_at=column("closes_at") / DAY,
        reference=references if offer.has_rates else np.nan * references,
        usual_price=np.nan_to_num(np.fmin(np.fmax(listed, floor), ceiling) / references, nan=1),
        cost=np.where(np.isnan(cost), usual.break_even, cost * (1 + usual.tax_rate) + usual.levy),
        left=column("left"),
        x=offer.encoding.matrix([{CLOSING_DATE: str(each)} for each in dates.tolist()])[date],
        is_a_choice=offer.definition.keep_item_order,
    )
