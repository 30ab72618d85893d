"""Each open stock with its forecast, its bid price and its price, from the latest solve."""

from collections.abc import Mapping

import numpy as np

from bundlewise.calendar.schemas import BookingCurve, StockList, StockOutlook, StockSearch
from bundlewise.calendar.stock import Use
from bundlewise.db.database import Database
from bundlewise.deciding.decide import decide
from bundlewise.deciding.situation import Model
from bundlewise.errors import NotFoundError, quoted
from bundlewise.models import model_table
from bundlewise.offers.offer import Offer
from bundlewise.pricing.stock.bids import BidPrices
from bundlewise.pricing.stock.traffic import LEAD_TIMES
from bundlewise.quotes import quote_table
from bundlewise.quotes.quote import Quote
from bundlewise.quotes.requests import again
from bundlewise.times import DAY, from_micros

# With fewer usual requests so far, the pace would be mostly chance.
REQUESTS_FOR_A_PACE = 3


def list_stock(database: Database, offer: Offer, model: Model, search: StockSearch) -> StockList:
    """The offer and the model are those that quotes get now."""
    with database.read() as connection:
        found = model_table.read_plan(connection, offer.key, "bid_prices", "outlook")
    if not found:
        return StockList(stock=[], next=None, currency=offer.money.code, solved_at=None)
    (solved_at, arrays), now, text = found, database.now(), offer.money.text
    prices, closes_at = BidPrices.of(arrays), np.round(arrays["closes_at"] * (DAY / 1000)).astype(np.int64) * 1000
    start, end = search.in_micros(offer.zone)
    chosen = closes_at >= max(now + 1, start or 0)
    if end is not None:
        chosen &= closes_at <= end
    if search.cursor:
        time, _, last_id = search.cursor.partition("/")
        chosen &= (closes_at > int(time)) | (closes_at == int(time)) & (prices.ids > last_id.encode())
    rows = np.flatnonzero(chosen)[: search.limit + 1].tolist()
    rows, has_more = rows[: search.limit], len(rows) > search.limit
    keys = {prices.ids[row].decode(): (offer.key.tenant_id, arrays["quote_id"][row].decode()) for row in rows}
    with database.read() as connection:
        stored = quote_table.find(connection, list(set(keys.values())))
    latest = {stock_id: stored[key] for stock_id, key in keys.items() if key in stored}
    left = {prices.ids[row].decode(): int(prices.left[row]) for row in rows}
    today = _todays_prices(offer, model, latest, left, now)

    def outlook(row: int) -> StockOutlook:
        stock_id, usual = prices.ids[row].decode(), arrays["usually_requested"][row]
        price, is_held_out = today.get(stock_id, (None, False))
        return StockOutlook(
            id=stock_id,
            kind=prices.kinds[row].decode(),
            left=left[stock_id],
            closes_at=from_micros(int(closes_at[row])),
            bid_price=text(round(prices.bid(row, left[stock_id]))),
            expected_sales=round(float(arrays["expected_sales"][row]), 2),
            sell_out_probability=round(float(arrays["sell_out_probability"][row]), 4),
            booked=arrays["booked"][row],
            pace=round(float(arrays["requested"][row] / usual), 3) if usual >= REQUESTS_FOR_A_PACE else None,
            price=None if price is None else text(price),
            held_out=is_held_out,
            limit="max_price" if arrays["at_max_price"][row] else "min_price" if arrays["at_min_price"][row] else None,
        )

    cursor = f"{closes_at[rows[-1]]}/{prices.ids[rows[-1]].decode()}" if has_more else None
    listed = list(map(outlook, rows))
    return StockList(stock=listed, next=cursor, currency=offer.money.code, solved_at=from_micros(solved_at))


def booking_curve(database: Database, offer: Offer, stock_id: str) -> BookingCurve:
    with database.read() as connection:
        found = model_table.read_plan(connection, offer.key, "bid_prices", "curves")
    if not found or not len(rows := np.flatnonzero(found[1]["ids"] == stock_id.encode())):
        detail = f"id: there is no open stock {quoted(stock_id)}. GET /offers/{{offer}}/stock lists them."
        raise NotFoundError(detail, code="stock_not_found")
    (solved_at, arrays), row = found, rows[0]
    curves = np.array([arrays[name][row, ::-1] for name in ("requests", "usual_requests", "bookings")]).cumsum(axis=1)
    days_left = arrays["closes_at"][row] - solved_at / DAY
    shown = (LEAD_TIMES[:0:-1] > days_left) & (np.append(curves[:, 1:], curves[:, -1:], axis=1).max(axis=0) > 0.05)
    requested, usual, booked = curves[:, shown].astype(float).round(2).tolist()
    days = np.maximum(LEAD_TIMES[-2::-1], days_left)[shown].round(2).tolist()
    return BookingCurve(id=stock_id, days_before=days, requested=requested, usually_requested=usual, booked=booked)


def _todays_prices(
    offer: Offer, model: Model, latest: Mapping[str, Quote], left: dict[str, int], now: int
) -> dict[str, tuple[int | None, bool]]:
    """By stock: the unbundled price for one if its latest request came again, and whether it is held out."""
    asked = {
        stock_id: (_for_one_night(quote, use), use.line)
        for stock_id, quote in latest.items()
        if quote.terms.focal.name == offer.names[0] and set(quote.terms.products) <= set(offer.names)
        for use in reversed(quote.stock)
        if use.id == stock_id
    }
    situations = [again(offer, model, quote, left, now) for quote, _ in asked.values()]
    decisions, found = decide(situations, exploring=offer.definition.public_prices), {}
    for (stock_id, (quote, place)), situation, decision in zip(asked.items(), situations, decisions, strict=True):
        line, is_lead = quote.terms.lines[place], place < len(quote.terms.alternatives)
        price = (decision.alternatives if is_lead else decision.add_ons).get(line.name)
        found[stock_id] = price and round(price / line.quantity), situation.source == "holdout"
    return found


def _for_one_night(quote: Quote, night: Use) -> Quote:
    """A stay as if all of its nights were this one. Unlike a connection's legs, its nights add up to its quantity."""
    if sum(use.units for use in quote.stock if use.line == night.line) != quote.terms.lines[night.line].quantity:
        return quote
    same_night = {use.line: use for use in quote.stock if use.closes_at == night.closes_at} | {night.line: night}
    return quote._replace(stock=[same_night.get(use.line, use) for use in quote.stock])
