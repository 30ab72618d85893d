"""Reports. The money is summed from the orders' ledger, and the rest from the tallies of the quotes that count."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any
from zoneinfo import ZoneInfo

from bundlewise.db.database import Database
from bundlewise.models import model_table
from bundlewise.offers.offer import FOCAL, Offer
from bundlewise.orders import order_table
from bundlewise.orders.answers import takings_answer
from bundlewise.orders.books import Sale
from bundlewise.orders.order_table import ReportBasis, Sums
from bundlewise.pricing.lift import Interval
from bundlewise.pricing.stock.rate_lift import lift_of
from bundlewise.quotes import chunks
from bundlewise.quotes.log import QuoteLog
from bundlewise.reports import tallies
from bundlewise.reports.lift import Arms, lift_by_date, lift_to_show, unit_of
from bundlewise.reports.schemas import Channel, Lift, Period, Report, ReportOptions
from bundlewise.reports.tallies import PERIODS, Tally, period_changes, period_start
from bundlewise.times import END_OF_TIME, SECOND, from_micros, period_at, zone_named

MOST_PERIODS, MOST_WAITING, DAY = 150, 100_000, 86_400
# Minutes are added up from shorter periods, since storing them too would nearly double a quiet shop's tallies.
SHOWN_PERIODS = sorted((*PERIODS, 60))
SETTLED = 10  # quotes that count for each open one, for a profit per quote to be given


def report(database: Database, offer: Offer, options: ReportOptions) -> Report:
    """From one time to another, both included."""
    zone = zone_named(options.timezone) if options.timezone else offer.zone
    start, end = options.in_micros(zone)
    with QuoteLog(database, offer.key).snapshot() as log:  # so that the periods add up to the total
        return _report(log, offer, start, END_OF_TIME if end is None else end + 1, zone, options.basis)


def lift_since(log: QuoteLog, offer: Offer, start: int) -> tuple[Lift | None, float | None]:
    """The lift, and the holdout's share of the customers if that is clearly not what was set."""
    cells = cells_since(log, start)
    wrong_share = Arms(cells).wrong_share(offer.definition.holdout) if unit_of(offer) == "customer" else None
    return lift_to_show(
        offer, cells, lift_by_date(cells, 0, log.database.now()), _by_tests(log, start, END_OF_TIME)
    ), wrong_share


def cells_since(log: QuoteLog, start: int) -> dict[str, int]:
    longest = PERIODS[-1]
    return _total(log, start or period_start(0, longest), period_start(END_OF_TIME, longest), with_arms=True).arms


def _by_tests(log: QuoteLog, start: int, end: int) -> Interval | None:
    with log.read() as connection:
        profits = model_table.lesson(connection, log.offer, "profits")
    return lift_of(profits, start / (DAY * SECOND), end / (DAY * SECOND)) if profits else None


def _report(log: QuoteLog, offer: Offer, since: int | None, until: int, zone: ZoneInfo, basis: ReportBasis) -> Report:
    with log.read() as connection:
        times = [
            *(tallies.extent(connection, offer.key, PERIODS[0]) or ()),
            *order_table.extent(connection, offer.key, basis),
        ]
        passed_over = chunks.waiting(connection, offer.key)
    first, last = min(times, default=0), max(times, default=0) + PERIODS[0] * SECOND
    # An end that lies beyond all the data is moved out to a whole period, which needs no ragged edge.
    longest = PERIODS[-1]
    start = period_start(first, longest) if since is None or since <= first else min(since, END_OF_TIME)
    stop = period_start(last, longest) + longest * SECOND if until > last else until
    length = min(stop, last) - max(start, first)
    seconds = next((each for each in SHOWN_PERIODS if length <= MOST_PERIODS * each * SECOND), longest)

    spans, total = _spans(max(start, first), min(stop, last), seconds, zone), _total(log, start, stop, with_arms=True)
    if zone.key != "UTC" and seconds >= DAY:
        counts = {begins: _total(log, *span, with_arms=False) for begins, span in spans.items()}
    else:
        counts = _periods(log, start, stop, seconds)
    by_span = defaultdict(list)
    with log.read() as connection:
        books = order_table.sums(connection, offer.key, list(spans.values()), basis)
    for sums in books:
        by_span[sums.start].append(sums)

    def figures(tally: Tally | None, money: Sequence[Sums], ends: int) -> dict[str, Any]:
        still_open = sum(count for first, _, count in passed_over if first < ends)
        return _counted(tally.sums if tally else Counter(), offer, still_open) | _booked(money, offer)

    periods = [
        Period(start=from_micros(begins), **figures(counts.get(begins), by_span[span[0]], begins + seconds * SECOND))
        for begins, span in spans.items()
        if by_span[span[0]] or (begins in counts and counts[begins].sums["quotes"])
    ]
    # Dates are compared by when they closed, whenever they were asked for.
    of_dates = cells_since(log, 0) if offer.has_stock else {}

    def lift(of: str) -> Lift | None:
        by_date = lift_by_date(of_dates, since or 0, min(until, log.database.now()), of)
        return lift_to_show(
            offer, total.arms, by_date, _by_tests(log, since or 0, until) if of == "profit" else None, of
        )

    return Report(
        **figures(total, books, until),
        offer=offer.name,
        currency=offer.money.code,
        timezone=zone.key,
        basis=basis,
        lift=lift("profit"),
        extras_lift=lift("extras"),
        holdout_quotes=total.sums["holdout"],
        waiting=log.count_waiting(since or 0, until, at_most=MOST_WAITING),
        period_seconds=seconds,
        periods=periods,
    )


def _spans(start: int, stop: int, seconds: int, zone: ZoneInfo) -> dict[int, tuple[int, int]]:
    """By the start of each period, its part of the span. Days and weeks begin at the zone's midnight."""
    spans = {}
    while start < stop:
        begins = period_start(start, seconds)
        _, begins, ends = period_at(start, seconds, zone) if seconds >= DAY else (0, begins, begins + seconds * SECOND)
        spans[begins], start = (start, min(ends, stop)), ends
    return spans


def _periods(log: QuoteLog, start: int, stop: int, seconds: int) -> dict[int, Tally]:
    periods: dict[int, Tally] = {}
    stored_seconds = max(each for each in PERIODS if each <= seconds)
    for time, tally in sorted(_cover(log, start, stop, stored_seconds, with_arms=False).items()):
        periods.setdefault(period_start(time, seconds), Tally(Counter(), {})).add(tally)
    return periods


def _total(log: QuoteLog, start: int, stop: int, *, with_arms: bool) -> Tally:
    total = Tally(Counter(), {})
    for tally in _cover(log, start, stop, PERIODS[-1], with_arms=with_arms).values():
        total.add(tally)
    return total


def _cover(log: QuoteLog, start: int, stop: int, seconds: int | None, *, with_arms: bool) -> dict[int, Tally]:
    """Tallies that cover a span exactly, by their starts: whole periods of this length, then shorter ones."""
    if start >= stop:
        return {}
    if seconds is None:
        return period_changes(added=chain.from_iterable(log.batches(start, stop))).get(PERIODS[0], {})
    shorter = max((each for each in PERIODS if each < seconds), default=None)
    inner_start, inner_stop = period_start(start + seconds * SECOND - 1, seconds), period_start(stop, seconds)
    if inner_start >= inner_stop:
        return _cover(log, start, stop, shorter, with_arms=with_arms)
    with log.read() as connection:
        covered = tallies.between(connection, log.offer, seconds, inner_start, inner_stop, with_arms=with_arms)
    for edge in ((start, inner_start), (inner_stop, stop)):
        covered |= _cover(log, *edge, shorter, with_arms=with_arms)
    return covered


def _counted(sums: Mapping[str, int], offer: Offer, passed_over: int) -> dict[str, Any]:
    """Open quotes that the learner passed over are mostly declines, so a few quotes around them are mostly sales."""

    def share(part: str, whole: str) -> float | None:
        return sums[part] / sums[whole] if sums[whole] else None

    text, is_settled = offer.money.text, sums["quotes"] > SETTLED * passed_over
    shown = {key.removeprefix("shown "): count for key, count in sums.items() if key.startswith("shown ") and count}
    return {
        "quotes": sums["quotes"],
        "profit_per_quote": text(round(sums["profit"] / sums["quotes"])) if is_settled else None,
        "conversion": share("sales", "quotes"),
        "attach_rate": share("took_add_ons", "offered_add_ons"),
        "bundle_share": share("bundled", "quotes"),
        "prices": {key: text(round(sums[f"price {key}"] / count)) for key, count in shown.items()},
    }


def _booked(entries: Sequence[Sums], offer: Offer) -> dict[str, Any]:
    """Ancillaries that have been removed are among the products, so that those add up to the total."""
    money, books = offer.money, [each for each in entries if not each.is_package]
    total, bookings = Sale.total(each.sale for each in books), sum(a.holders for a in books if a.product == FOCAL)
    by_product = {each.name: list[Sums]() for each in offer.definition.products}
    by_package, by_channel = {each.name: list[Sums]() for each in offer.definition.packages}, defaultdict(list)
    for sums in entries:
        (by_package if sums.is_package else by_product).setdefault(sums.product or offer.names[0], []).append(sums)
    for sums in books:
        by_channel[sums.channel].append(sums)

    def figures(own: Sequence[Sums]) -> dict[str, Any]:
        # A later sale may fall into another period than its booking.
        take_up = min(sum(each.holders for each in own) / bookings, 1) if bookings > 0 else None
        uptake = {"units": sum(each.units for each in own), "take_up": take_up}
        return takings_answer(money, Sale.total(each.sale for each in own)) | uptake

    products = {name: figures(own) for name, own in by_product.items()}
    return takings_answer(money, total) | {
        "packages": {name: figures(own) for name, own in by_package.items()},
        "commission": money.text(total.commission),
        "orders": sum(each.orders for each in books),
        "cancellations": sum(each.cancellations for each in books),
        "products": None if any(each.product is None for each in books) else products,
        "channels": {name: _channel(own, offer) for name, own in sorted(by_channel.items())},
    }


def _channel(books: Sequence[Sums], offer: Offer) -> Channel:
    text, total = offer.money.text, Sale.total(each.sale for each in books)
    return Channel(
        orders=sum(each.orders for each in books),
        cancellations=sum(each.cancellations for each in books),
        revenue=text(total.revenue),
        commission=text(total.commission),
        profit=text(total.profit),
    )
