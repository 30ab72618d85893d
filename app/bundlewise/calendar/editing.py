"""Changes to the calendar. A patch is stored whole or not at all."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from bundlewise.calendar import stock_table
from bundlewise.calendar.schemas import MOST_OPEN_STOCKS, StockChange, StockPatch, StockPatched
from bundlewise.calendar.stock import StockRow
from bundlewise.db.database import Connection, Database
from bundlewise.db.tenant_table import Caller
from bundlewise.errors import ConflictError, ForbiddenError, InvalidError
from bundlewise.offers import changes, offer_table
from bundlewise.offers.editing import announce_prices, existing_offer
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import is_unlike
from bundlewise.times import end_of_date, local_date, to_days

_PLACE = ("kind", "date", "closes_at")
_AMOUNTS = ("list_price", "cost", "fixed_price", "min_price", "max_price")
_BEAR_ON_THE_PRICE = (*_PLACE, *_AMOUNTS)
_LOGGED = (*_BEAR_ON_THE_PRICE, "closed", "min_stay", "note")
MOST_WARNINGS, NAMED_IN_THE_LOG = 20, 3


def patch_calendar(database: Database, caller: Caller, name: str, patch: StockPatch) -> StockPatched:
    if caller.role != "admin" and any(each is None or each.keys() - {"left"} for each in patch.stock.values()):
        raise ForbiddenError("Authorization: a storefront key may only set left. Use an admin key for the rest.")
    with database.write() as connection:
        offer_table.lock_tenant(connection, caller.tenant_id)
        offer = existing_offer(connection, caller.tenant_id, name)
        if offer.design.paper:
            raise InvalidError("stock: the paper's learner assumes that nothing runs out. Use the adaptive learner.")
        before, now = stock_table.lock(connection, offer.key, patch.stock), database.now()
        after = {each: merged(offer, before[each], change, now) for each, change in patch.stock.items()}
        edits = {each: fields for each in after if (fields := _differences(before[each], after[each], _LOGGED))}
        if edits:
            revision = _record(connection, offer, edits, caller, now)
            after |= {a: after[a]._replace(revision=revision) for a in edits if set(edits[a]) & {*_BEAR_ON_THE_PRICE}}
        stock_table.save(connection, offer.key, [row for row in after.values() if row != before[row.id]])
        stock_table.delete(connection, offer.key, [a.id for a in after.values() if not a.is_listed and not a.orders])
        if edits and stock_table.count_open(connection, offer.key, now) > MOST_OPEN_STOCKS:
            raise InvalidError(f"stock: an offer may have {MOST_OPEN_STOCKS:,} stocks open. Split the offer.")
    changed = [row for row in after.values() if _differences(before[row.id], row, (*_LOGGED, "capacity", "balance"))]
    return StockPatched(changed=len(changed), warnings=list(_warnings(offer, changed))[:MOST_WARNINGS])


def merged(offer: Offer, row: StockRow, change: StockChange | None, now: int) -> StockRow:
    """The row after a change. One that is deleted comes back blank."""
    if change is None:
        if row.is_listed and row.orders:
            raise ConflictError(f"stock.{row.id}: it has orders. Set closed instead.", code="stock_has_orders")
        return row if row.orders else StockRow(row.id)
    given: Mapping[str, Any] = change
    values = {field: given[field] for field in given.keys() & {"capacity", "closed", "min_stay", "note"}}
    values |= {field: _minor(offer, row, field, given[field]) for field in given.keys() & _AMOUNTS}
    if not row.is_listed or given.keys() & _PLACE:
        values |= _place(offer, row, change)
    new = row._replace(**values)
    if "left" in change:
        new = new._replace(stated_left=change["left"], stated_at=now, taken_since=0)
    elif row.stated_left is not None and row.capacity is not None and new.capacity is not None:
        new = new._replace(stated_left=row.stated_left + new.capacity - row.capacity)
    _check_amounts(offer, new, is_new_list_price=new.list_price != row.list_price)
    return new if row.is_listed else new._replace(first_left=new.left)


def _place(offer: Offer, row: StockRow, change: StockChange) -> dict[str, Any]:
    """Of the date and the closing time, one that was derived from the other follows it."""
    date = to_days(day) if (day := change.get("date")) else None
    closes_at = change.get("closes_at")
    if row.is_listed:
        ends_the_date = row.closes_at == end_of_date(row.date, offer.zone)
        follows = closes_at and not row.has_own_date and row.date == local_date(row.closes_at, offer.zone)
        if "date" not in change and not follows:
            date = row.date
        if "closes_at" not in change and ends_the_date:  # that midnight belongs to the next date
            date = row.date if date is None else date
        elif "closes_at" not in change:
            closes_at = row.closes_at
    if date is None:
        if closes_at is None:
            detail = f"stock.{row.id}: a row that is not in the calendar needs a date or closes_at. Add one."
            raise InvalidError(detail, code="invalid_stock")
        date = local_date(closes_at, offer.zone)
    return {
        "kind": change.get("kind", row.kind) or offer.names[0],
        "date": date,
        "closes_at": closes_at or end_of_date(date, offer.zone),
        "is_managed": True,
        "has_own_date": bool(change.get("date", row.has_own_date)),
    }


def _minor(offer: Offer, row: StockRow, field: str, amount: Any) -> int | None:
    try:
        return None if amount is None else offer.money.to_minor(amount)
    except ValueError as error:
        raise InvalidError(f"stock.{row.id}.{field}: {error}.") from None


def _check_amounts(offer: Offer, row: StockRow, *, is_new_list_price: bool) -> None:
    usual, text = offer.usual_terms.focal.list_price, offer.money.text
    if row.min_price is not None and row.max_price is not None and row.min_price > row.max_price:
        floor, ceiling = text(row.min_price), text(row.max_price)
        raise InvalidError(f"stock.{row.id}.min_price: {floor} would be above max_price {ceiling}. Change both.")
    if not is_new_list_price or row.list_price is None:
        return
    if not row.list_price:
        raise InvalidError(f"stock.{row.id}.list_price: 0 would make it free. Send null, or a fixed_price of 0.")
    if is_unlike(row.list_price, usual) and (row.min_price is None or row.max_price is None):
        detail = (
            f"stock.{row.id}.list_price: {text(row.list_price)} is far from the offer's list price of {text(usual)}. "
            "Check its unit, or send a min_price and a max_price with it if it is right."
        )
        raise InvalidError(detail, code="unlikely_list_price")


def _differences(before: StockRow, after: StockRow, fields: Sequence[str]) -> list[str]:
    return [field for field in fields if getattr(before, field) != getattr(after, field)]


def _record(connection: Connection, offer: Offer, edits: Mapping[str, list[str]], caller: Caller, now: int) -> int:
    """Makes the edits a new revision of the offer, which has its rates published again, and returns that."""
    offer_table.hold_out_together(connection, offer.key, 1)
    revision = offer_table.change(connection, offer.key)
    fields = ", ".join(field for field in _LOGGED if any(field in own for own in edits.values()))
    rows, others = ", ".join(list(edits)[:NAMED_IN_THE_LOG]), len(edits) - NAMED_IN_THE_LOG
    detail = f"Changed {fields} of {rows}{f' and {others} more' if others > 0 else ''}."
    changes.record(connection, offer.key, now, "calendar", caller.key_id, detail)
    announce_prices(connection, offer, now)
    return revision


def _warnings(offer: Offer, changed: Sequence[StockRow]) -> Iterator[str]:
    usual, text = offer.usual_terms.focal, offer.money.text
    if not offer.definition.sells_out and any(row.balance is not None for row in changed):
        yield "sells_out: it is false, although this stock can run out. Turn it on, or the lift will mislead."
    for row in changed:
        cost, listed = usual.cost if row.cost is None else row.cost, row.list_price or usual.list_price
        if row.balance is not None and row.balance < 0:
            yield f"stock.{row.id}: it is overbooked by {-row.balance}."
        if row.ceiling is not None and row.ceiling < cost * (1 + usual.tax_rate):
            yield f"stock.{row.id}: at {text(row.ceiling)} it is sold below its cost."
        if row.floor and is_unlike(row.floor, listed):
            yield f"stock.{row.id}: {text(row.floor)} is far from its list price of {text(listed)}. Check its unit."
        if row.fixed_price is not None and (row.min_price is not None or row.max_price is not None):
            yield f"stock.{row.id}: its fixed_price outranks its min_price and max_price."
