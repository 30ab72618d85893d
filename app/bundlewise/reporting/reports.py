"""Reports, from stored tallies. Only the ragged ends of a span are added up from the quotes themselves."""

from collections import Counter
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from itertools import chain
from typing import Any
from zoneinfo import ZoneInfo

from bundlewise.domain.offer import Offer
from bundlewise.domain.sales import Sale
from bundlewise.reporting.lift import Arms
from bundlewise.reporting.tallying import PERIODS, period_changes, period_start
from bundlewise.schemas.base import SECOND, from_micros, to_micros
from bundlewise.schemas.learning import Lift, Period, Report
from bundlewise.schemas.money import Currency
from bundlewise.store import tallies
from bundlewise.store.engine.database import Database
from bundlewise.store.log import END_OF_TIME, QuoteLog
from bundlewise.store.tallies import Tally

MOST_PERIODS, DAY = 150, 86_400
# Minutes are added up from shorter periods, since storing them too would nearly double a quiet shop's tallies.
SHOWN_PERIODS = sorted((*PERIODS, 60))


def report(database: Database, offer: Offer, start: int | None, end: int | None, zone: ZoneInfo | None) -> Report:
    """Reports on the quotes made from `start` to `end`, both included, that the learner has read and counts."""
    log, money = QuoteLog(database, offer.key), offer.money
    waiting = log.count_waiting(start or 0, END_OF_TIME if end is None else end + 1, at_most=100_000)
    with database.read() as connection:
        first, last = tallies.extent(connection, offer.key, PERIODS[0]) or (0, 0)
    last += PERIODS[0] * SECOND
    # An end that lies beyond all the data is moved out to a whole period, which needs no ragged edge.
    longest = PERIODS[-1]
    start = period_start(first, longest) if start is None or start <= first else min(start, END_OF_TIME)
    stop = period_start(last, longest) + longest * SECOND if end is None or end >= last else end + 1
    length = min(stop, last) - max(start, first)
    seconds = next((each for each in SHOWN_PERIODS if length <= MOST_PERIODS * each * SECOND), longest)

    total = _total(log, start, stop, with_arms=True)
    if zone and seconds >= DAY:
        periods = _local_periods(log, max(start, first), min(stop, last), seconds // DAY, zone)
    else:
        periods = _periods(log, start, stop, seconds)
    lift = Arms(total.arms).lift()
    return Report(
        **_figures(total.sums, money),
        offer=offer.name,
        currency=money.code,
        lift=Lift(**lift._asdict()) if lift else None,
        holdout_quotes=total.sums["holdout"],
        waiting=waiting,
        period_seconds=seconds,
        periods=[Period(start=from_micros(time), **_figures(each.sums, money)) for time, each in periods.items()],
    )


def arms_since(log: QuoteLog, start: int) -> dict[str, int]:
    longest = PERIODS[-1]
    return _total(log, start or period_start(0, longest), period_start(END_OF_TIME, longest), with_arms=True).arms


def _periods(log: QuoteLog, start: int, stop: int, seconds: int) -> dict[int, Tally]:
    periods: dict[int, Tally] = {}
    stored_seconds = max(each for each in PERIODS if each <= seconds)
    for time, tally in sorted(_cover(log, start, stop, stored_seconds, with_arms=False).items()):
        periods.setdefault(period_start(time, seconds), Tally(Counter(), {})).add(tally)
    return periods


def _local_periods(log: QuoteLog, start: int, stop: int, days: int, zone: ZoneInfo) -> dict[int, Tally]:
    """Days, or weeks from Monday. They begin at the zone's midnight, so some are an hour longer or shorter."""

    def midnight(day: date) -> int:
        return to_micros(datetime(day.year, day.month, day.day, tzinfo=zone))

    periods, day = {}, from_micros(start).astimezone(zone).date()
    day -= timedelta(day.weekday() % days)
    while (begins := midnight(day)) < stop:
        day += timedelta(days)
        if (tally := _total(log, max(begins, start), min(midnight(day), stop), with_arms=False)).sums["quotes"]:
            periods[begins] = tally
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
    with log.database.read() as connection:
        covered = tallies.between(connection, log.offer, seconds, inner_start, inner_stop, with_arms=with_arms)
    for edge in ((start, inner_start), (inner_stop, stop)):
        covered |= _cover(log, *edge, shorter, with_arms=with_arms)
    return covered


def _figures(sums: Mapping[str, int], money: Currency) -> dict[str, Any]:
    def share(part: str, whole: str) -> float | None:
        return sums[part] / sums[whole] if sums[whole] else None

    shown = {key.removeprefix("shown "): count for key, count in sums.items() if key.startswith("shown ") and count}
    return {
        "quotes": sums["quotes"],
        "conversion": share("sales", "quotes"),
        "attach_rate": share("took_add_ons", "offered_add_ons"),
        "bundle_share": share("bundled", "quotes"),
        "prices": {key: money.text(round(sums[f"price {key}"] / count)) for key, count in shown.items()},
        "cancellations": sums["cancellations"],
        **{measure: money.text(sums[measure]) for measure in Sale._fields},
    }
