"""Reports, from stored tallies. Only the ragged ends of a span are added up from the quotes themselves."""

from collections import Counter
from collections.abc import Mapping
from itertools import chain
from operator import sub
from typing import Any
from zoneinfo import ZoneInfo

from bundlewise.db.database import Database
from bundlewise.offers.offer import Offer
from bundlewise.orders.books import Sale
from bundlewise.quotes import chunks
from bundlewise.quotes.log import QuoteLog
from bundlewise.quotes.quoting import sale_answer
from bundlewise.reports import tallies
from bundlewise.reports.lift import Arms, lift_by_date, lift_to_show, unit_of
from bundlewise.reports.schemas import Lift, Period, Report, ReportOptions
from bundlewise.reports.tallies import PERIODS, Tally, add_unbooked_money, period_changes, period_start
from bundlewise.times import END_OF_TIME, SECOND, from_micros, period_at, zone_named

MOST_PERIODS, MOST_WAITING, DAY = 150, 100_000, 86_400
# Minutes are added up from shorter periods, since storing them too would nearly double a quiet shop's tallies.
SHOWN_PERIODS = sorted((*PERIODS, 60))
SETTLED = 10  # quotes that count for each open one, for a profit per quote to be given


def report(database: Database, offer: Offer, options: ReportOptions) -> Report:
    """Reports on the quotes made from one time to another, both included. Their money is in at once, unread or not."""
    zone = zone_named(options.timezone) if options.timezone else offer.zone
    start, end = options.in_micros(zone)
    # A sale that the learner read meanwhile would otherwise be counted twice or not at all.
    with QuoteLog(database, offer.key).snapshot() as log:
        return _report(log, offer, start, END_OF_TIME if end is None else end + 1, zone)


def lift_since(log: QuoteLog, offer: Offer, start: int) -> tuple[Lift | None, float | None]:
    """The lift, and the holdout's share of the customers if that is clearly not what was set."""
    cells = cells_since(log, start)
    wrong_share = Arms(cells).wrong_share(offer.definition.holdout) if unit_of(offer) == "customer" else None
    return lift_to_show(offer, cells, lift_by_date(cells, 0, log.database.now())), wrong_share


def cells_since(log: QuoteLog, start: int) -> dict[str, int]:
    longest = PERIODS[-1]
    return _total(log, start or period_start(0, longest), period_start(END_OF_TIME, longest), with_arms=True).arms


def _report(log: QuoteLog, offer: Offer, since: int | None, until: int, zone: ZoneInfo) -> Report:
    with log.read() as connection:
        times = [*(tallies.extent(connection, offer.key, PERIODS[0]) or ())]
    times += log.extent_of_unbooked(since or 0, until)
    first, last = min(times, default=0), max(times, default=0) + PERIODS[0] * SECOND
    # An end that lies beyond all the data is moved out to a whole period, which needs no ragged edge.
    longest = PERIODS[-1]
    start = period_start(first, longest) if since is None or since <= first else min(since, END_OF_TIME)
    stop = period_start(last, longest) + longest * SECOND if until > last else until
    length = min(stop, last) - max(start, first)
    seconds = next((each for each in SHOWN_PERIODS if length <= MOST_PERIODS * each * SECOND), longest)

    is_local, total = zone.key != "UTC" and seconds >= DAY, _total(log, start, stop, with_arms=True)
    if is_local:
        periods = _local_periods(log, max(start, first), min(stop, last), seconds, zone)
    else:
        periods = _periods(log, start, stop, seconds)
    for quote in log.sales_to_book(since or 0, until):
        time, news = quote.created_at, Tally(Counter(), {})
        add_unbooked_money(news.sums, quote)
        begins = period_at(time, seconds, zone).start if is_local else period_start(time, seconds)
        for tally in total, periods.setdefault(begins, Tally(Counter(), {})):
            tally.add(news)
    # Dates are compared by when they closed, whenever they were asked for.
    by_date = lift_by_date(cells_since(log, 0), since or 0, min(until, log.database.now())) if offer.has_stock else None
    shown = (
        (time, each.sums) for time, each in sorted(periods.items()) if each.sums["quotes"] or _has_money(each.sums)
    )
    with log.read() as connection:
        passed_over = chunks.waiting(connection, offer.key)

    def figures(sums: Mapping[str, int], ends: int) -> dict[str, Any]:
        return _figures(sums, offer, sum(count for first, _, count in passed_over if first < ends))

    return Report(
        **figures(total.sums, until),
        offer=offer.name,
        currency=offer.money.code,
        timezone=zone.key,
        lift=lift_to_show(offer, total.arms, by_date),
        holdout_quotes=total.sums["holdout"],
        waiting=log.count_waiting(since or 0, until, at_most=MOST_WAITING),
        period_seconds=seconds,
        periods=[Period(start=from_micros(time), **figures(sums, time + seconds * SECOND)) for time, sums in shown],
    )


def _periods(log: QuoteLog, start: int, stop: int, seconds: int) -> dict[int, Tally]:
    periods: dict[int, Tally] = {}
    stored_seconds = max(each for each in PERIODS if each <= seconds)
    for time, tally in sorted(_cover(log, start, stop, stored_seconds, with_arms=False).items()):
        periods.setdefault(period_start(time, seconds), Tally(Counter(), {})).add(tally)
    return periods


def _local_periods(log: QuoteLog, start: int, stop: int, seconds: int, zone: ZoneInfo) -> dict[int, Tally]:
    """Days, or weeks from Monday. They begin at the zone's midnight, so some are an hour longer or shorter."""
    periods = {}
    while start < stop:
        _, begins, ends = period_at(start, seconds, zone)
        periods[begins], start = _total(log, start, min(ends, stop), with_arms=False), ends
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


def _figures(sums: Mapping[str, int], offer: Offer, passed_over: int) -> dict[str, Any]:
    """Open quotes that the learner passed over are mostly declines, so a few quotes around them are mostly sales."""

    def share(part: str, whole: str) -> float | None:
        return sums[part] / sums[whole] if sums[whole] else None

    money, total = offer.money, Sale(*(sums[measure] for measure in Sale._fields))
    counted_profit, is_settled = total.profit - sums["uncounted_profit"], sums["quotes"] > SETTLED * passed_over
    shown = {key.removeprefix("shown "): count for key, count in sums.items() if key.startswith("shown ") and count}
    return {
        "quotes": sums["quotes"],
        "profit_per_quote": money.text(round(counted_profit / sums["quotes"])) if is_settled else None,
        "conversion": share("sales", "quotes"),
        "attach_rate": share("took_add_ons", "offered_add_ons"),
        "bundle_share": share("bundled", "quotes"),
        "prices": {key: money.text(round(sums[f"price {key}"] / count)) for key, count in shown.items()},
        "cancellations": sums["cancellations"],
        "products": _by_product(sums, total, offer) if sums["split"] == sums["sales"] else None,
        **sale_answer(money, total),
    }


def _has_money(sums: Mapping[str, int]) -> bool:
    return any(sums[measure] for measure in (*Sale._fields, "cancellations"))


def _by_product(sums: Mapping[str, int], total: Sale, offer: Offer) -> dict[str, dict[str, str]]:
    """Ancillaries that have been removed are among them, so that they add up to the total."""
    sold = (key.partition(" ") for key, amount in sums.items() if amount)
    names = dict.fromkeys([*offer.names[1:], *(name for measure, _, name in sold if name and measure in Sale._fields)])
    sales = {
        name: Sale(*(sums[f"{measure} {name}"] for measure in Sale._fields)) for name in names if name != offer.names[0]
    }
    rest = Sale(*map(sub, total, Sale.total(sales.values())))
    return {name: sale_answer(offer.money, sale) for name, sale in ({offer.names[0]: rest} | sales).items()}
