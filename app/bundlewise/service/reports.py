"""Reports, from stored tallies. Only the ragged ends of a span are added up from the quotes themselves."""

from collections import Counter
from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from bundlewise.pricing.lift import lift_interval
from bundlewise.schemas.base import SECOND, from_micros
from bundlewise.schemas.learning import Lift, Period, Report
from bundlewise.schemas.money import Currency
from bundlewise.service.offers import StoredOffer
from bundlewise.service.sales import Sale
from bundlewise.service.tallying import GROUPS, PERIODS, period_changes, period_start
from bundlewise.store import tallies
from bundlewise.store.database import Database
from bundlewise.store.log import END_OF_TIME, QuoteLog
from bundlewise.store.tallies import Tally

MOST_PERIODS = 150
# Minutes are added up from shorter periods, since storing them too would nearly double a quiet shop's tallies.
SHOWN_PERIODS = sorted((*PERIODS, 60))


def report(database: Database, stored: StoredOffer, start: int | None, end: int | None) -> Report:
    """Of the quotes made from `start` to `end`, both included, that the learner has read and counts."""
    log, money = QuoteLog(database, stored.key), stored.spec.money
    waiting = log.count_waiting(start or 0, END_OF_TIME if end is None else end + 1, at_most=100_000)
    with database.read() as connection:
        first, last = tallies.extent(connection, stored.key, PERIODS[0]) or (0, 0)
    last += PERIODS[0] * SECOND
    # An end that lies beyond all the data is moved out to a whole period, which needs no ragged edge.
    longest = PERIODS[-1]
    start = period_start(first, longest) if start is None or start <= first else min(start, END_OF_TIME)
    stop = period_start(last, longest) + longest * SECOND if end is None or end >= last else end + 1
    length = min(stop, last) - max(start, first)
    seconds = next((each for each in SHOWN_PERIODS if length <= MOST_PERIODS * each * SECOND), longest)

    total = Tally(Counter(), {})
    for tally in _cover(log, start, stop, longest, with_arms=True).values():
        total.add(tally)
    periods: dict[int, Tally] = {}
    stored_seconds = max(each for each in PERIODS if each <= seconds)
    for time, tally in sorted(_cover(log, start, stop, stored_seconds, with_arms=False).items()):
        periods.setdefault(period_start(time, seconds), Tally(Counter(), {})).add(tally)
    return Report(
        **_figures(total.sums, money),
        offer=stored.name,
        currency=money.code,
        lift=lift_of(total.arms),
        holdout_quotes=total.sums["holdout"],
        waiting=waiting,
        period_seconds=seconds,
        periods=[Period(start=from_micros(time), **_figures(each.sums, money)) for time, each in periods.items()],
    )


def lift_of(arms: Mapping[str, int]) -> Lift | None:
    cells = [(key.split(), value) for key, value in arms.items()]
    strata = sorted({chance for (chance, *_), _ in cells})
    sums = {measure: np.zeros((len(strata), 2, GROUPS)) for measure in ("quotes", "profit")}
    for (chance, source, group, measure), value in cells:
        sums[measure][strata.index(chance), int(source == "holdout"), int(group)] = value
    interval = lift_interval(sums["quotes"], sums["profit"])
    return None if interval is None else Lift(estimate=interval[0], low=interval[1], high=interval[2])


def _cover(log: QuoteLog, start: int, stop: int, seconds: int | None, *, with_arms: bool) -> dict[int, Tally]:
    """Tallies that cover a span exactly, by their starts: whole periods of this length, then shorter ones."""
    if start >= stop:
        return {}
    if seconds is None:
        return period_changes(added=chain.from_iterable(log.pages(start, stop))).get(PERIODS[0], {})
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
