"""Works out the rates of a calendar. Nothing here does I/O.

A rate is the best price for one unit and a typical customer, moved by a small price test and then put in order with
the other kinds of its date.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import groupby
from operator import attrgetter

from bundlewise.calendar.holdout import DAYS_A_BLOCK, Blocks, is_date_held_out, is_held_out
from bundlewise.calendar.stock import StockRow, Use
from bundlewise.deciding.explaining import with_bundle, without_limits, without_manager, without_scarcity
from bundlewise.deciding.optimising import optimise
from bundlewise.deciding.situation import HASHES, Model, Situation, Source, short_hash
from bundlewise.offers.editing import etag
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Line, Terms, once_for_terms
from bundlewise.pricing.data import Role
from bundlewise.rates.sheet import Rate, RateSheet
from bundlewise.times import DAY, Period, local_date

# A rate is tested this far above or below the best guess. A week of dates shares a test, so that a stay meets one,
# and keeps it for so many days, so that rates do not jump about.
PRICE_TEST, DAYS_A_TEST = 0.03, 7


def set_rates(
    offer: Offer,
    model: Model,
    period: Period,
    rows: Sequence[StockRow],
    held_left: Mapping[str, int],
    earlier: RateSheet | None = None,
) -> RateSheet:
    """`earlier` is the period's last sheet. Its rates are kept unless the offer or their own rows have been edited."""
    definition, kept = etag(offer.definition), {}
    plain = _plain_situation(offer, model, period)
    if earlier and earlier.definition == definition:
        add_ons = earlier.add_ons
        kept = {a.id: earlier.rates[a.id] for a in rows if a.id in earlier.rates and a.revision <= earlier.revision}
    else:
        add_ons = _add_on_rates(plain)
    fresh = [row for row in rows if row.id not in kept]
    situations = _situations(plain, period, fresh, held_left, add_ons)
    rates = kept | dict(zip((row.id for row in fresh), _rates(situations, period), strict=True))
    if offer.definition.keep_item_order:
        ranges = {row.id: _range(each) for row, each in zip(fresh, situations, strict=True)}
        rates |= _kinds_in_order(rows, rates, ranges, held_left)
    return RateSheet(revision=offer.revision, definition=definition, rates=rates, add_ons=add_ons)


def left_when_held(row: StockRow, held_left: Mapping[str, int]) -> int:
    """What was left when the period began, or else when the row was made."""
    return held_left.get(row.id, row.left if row.first_left is None else row.first_left)


def _plain_situation(offer: Offer, model: Model, period: Period) -> Situation:
    """A typical customer who names no stock. With a holdout by date, add-ons keep one price for all dates.

    Rates stay at list prices until a search or an order has been learned from, since a seller may never send any.
    """
    definition = offer.definition
    if definition.sells_out:
        is_at_list = definition.holdout == 1
    else:
        is_at_list = is_held_out(offer.key.offer_id, period.number, definition.holdout)
    situation = Situation(
        offer=offer,
        model=model,
        covariates={},
        terms=offer.usual_terms,
        ramp=offer.ramp_limit(period.start),
        seed=short_hash(f"{offer.key.offer_id} {period.start}".encode()),
        source="paused" if definition.paused or not model.has_learned else "holdout" if is_at_list else "learner",
        holds_until=period.end,
    )
    return with_bundle(situation, ())


def _add_on_rates(plain: Situation) -> dict[str, Rate]:
    real = _bearing_commission(plain)
    (tested,), (limited, free) = optimise([real], True), optimise([real, without_limits(real)], False)
    rates = {}
    for name, price in tested.add_ons.items():
        allowed = limited.add_ons.get(name, price)  # the best guess may show other packages
        listed, best = plain.terms.products[name].list_price, free.add_ons.get(name, allowed)
        rates[name] = Rate(price, listed, demand=best - listed, limits=allowed - best, test=price - allowed)
    return rates


def _situations(
    plain: Situation,
    period: Period,
    rows: Sequence[StockRow],
    held_left: Mapping[str, int],
    add_ons: Mapping[str, Rate],
) -> list[Situation]:
    """For each row, a page that has one unit of it as its only item."""
    offer, usual = plain.offer, plain.terms
    published = (line for line in usual.ancillaries if line.name in add_ons)
    ancillaries = [line.fixed_at(add_ons[line.name].price)._replace(role=Role.ADD_ON) for line in published]

    @cache
    def terms(list_price: int, cost: int | None) -> Terms:
        item = usual.focal.listed_at(usual.focal.name, list_price)
        return replace(usual, items=[item if cost is None else item._replace(cost=cost)], ancillaries=ancillaries)

    def source(date: int) -> Source:
        return "holdout" if plain.source == "learner" and is_date_held_out(offer, date) else plain.source

    def use(row: StockRow) -> Use:
        left = left_when_held(row, held_left)
        return Use(
            line=0,
            id=row.id,
            left=left,
            closes_at=row.closes_at,
            units=1,
            kind=row.kind,
            date=row.date,
            bid=plain.model.bid_prices.worth(row.id, row.kind, row.closes_at / DAY, left, units=1),
            list_price=row.list_price,
            floor=row.floor,
            ceiling=row.ceiling,
        )

    return [
        plain._replace(terms=terms(row.list_price, row.cost), stock=[use(row)], source=source(row.date)) for row in rows
    ]


def _rates(situations: Sequence[Situation], period: Period) -> list[Rate]:
    """Each cause is what the price gains when that is taken into account."""
    real = list(map(_bearing_commission, situations))
    free = list(map(without_limits, real))
    stages = [
        _lead_prices(each) for each in (list(map(without_scarcity, free)), free, list(map(without_manager, real)), real)
    ]
    has_commission = any(each.model.bid_prices.commission for each in situations[:1])
    direct = _lead_prices([without_scarcity(without_limits(a)) for a in situations]) if has_commission else stages[0]
    rates = []
    for situation, *prices in zip(situations, direct, *stages, strict=True):
        listed, (sold_direct, plentiful, scarce, limited, best) = situation.terms.items[0].list_price, prices
        line = _range(situation)
        price = _nearest_allowed(line, best + (best - line.levy) * _test(situation, period))
        rates.append(
            Rate(
                price=price,
                list_price=listed,
                demand=sold_direct - listed,
                commission=plentiful - sold_direct,
                stock=scarce - plentiful,
                limits=limited - scarce,
                manager=best - limited,
                test=price - best,
            )
        )
    return rates


def _bearing_commission(situation: Situation) -> Situation:
    commission = situation.model.bid_prices.commission
    return situation._replace(terms=_with_commission(situation.terms, commission)) if commission else situation


@once_for_terms
def _with_commission(terms: Terms, commission: float) -> Terms:
    """With a commission of 20%, a cost of 40 takes 50 of a price."""

    def dearer(line: Line) -> Line:
        return line._replace(cost=round((line.break_even / (1 - commission) - line.levy) / (1 + line.tax_rate)))

    return terms.with_lines(list(map(dearer, terms.lines)))


def _lead_prices(situations: Sequence[Situation]) -> list[int]:
    return [min(each.alternatives.values()) for each in optimise(situations, False)]


def _range(situation: Situation) -> Line:
    """Where the learner has no say, it is a single price."""
    item = situation.ranges.items[0]
    return item if situation.source == "learner" else item.fixed_at(situation.list_prices.alternatives[item.name])


def _nearest_allowed(line: Line, price: float) -> int:
    return line.allowed_from(round(price - line.step / 2 + 0.01))


def _test(situation: Situation, period: Period) -> float:
    """Neighbouring weeks change their tests on different days."""
    offer = situation.offer
    week = Blocks(DAYS_A_BLOCK, offer.utc_offset).first(situation.stock)
    spell = (local_date(period.start, offer.zone) + week) // DAYS_A_TEST
    return PRICE_TEST if short_hash(f"{offer.key.offer_id} {week} {spell}".encode()) < HASHES // 2 else -PRICE_TEST


def _kinds_in_order(
    rows: Sequence[StockRow], rates: Mapping[str, Rate], ranges: Mapping[str, Line], held_left: Mapping[str, int]
) -> dict[str, Rate]:
    """The rates that have to move, so that on each date a kind with a higher list price costs more.

    The dearer kind is raised, and where it cannot be, the cheaper is lowered. Only the rates that have a range may
    move. A sold-out stock raises no other, and a fixed price stands apart.
    """
    prices, by_date = {each: rate.price for each, rate in rates.items()}, defaultdict(list)
    for row in sorted(rows, key=lambda row: row.list_price or 0):
        if row.fixed_price is None:
            by_date[row.date].append(row)
    for same_date in by_date.values():
        levels = [list(level) for _, level in groupby(same_date, key=attrgetter("list_price"))]
        highest, lowest = dict[str, int](), dict[str, int]()  # by kind, among the levels passed
        for level in levels:
            for row in level:
                if row.id in ranges and (below := [price for kind, price in highest.items() if kind != row.kind]):
                    prices[row.id] = max(prices[row.id], ranges[row.id].allowed_from(max(below) + 1))
            for row in (each for each in level if left_when_held(each, held_left)):
                highest[row.kind] = max(highest.get(row.kind, 0), prices[row.id])
        for level in reversed(levels):
            for row in level:
                if row.id in ranges and (above := [price for kind, price in lowest.items() if kind != row.kind]):
                    prices[row.id] = min(prices[row.id], ranges[row.id].allowed_up_to(min(above) - 1))
            for row in level:
                lowest[row.kind] = min(lowest.get(row.kind, prices[row.id]), prices[row.id])
    return {
        each: rate._replace(price=prices[each], limits=rate.limits + prices[each] - rate.price)
        for each, rate in rates.items()
        if prices[each] != rate.price
    }
