"""A request's stock: what each line draws on, what that is worth, and which lines are sold out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from bundlewise.calendar.schemas import MOST_STOCKS_A_REQUEST, Stock
from bundlewise.calendar.stock import Use
from bundlewise.errors import InvalidError
from bundlewise.offers.terms import Terms, once_for_terms
from bundlewise.pricing.data import Role
from bundlewise.pricing.stock.bids import BidPrices
from bundlewise.quotes.schemas import Item, Override
from bundlewise.times import DAY

NO_STOCK = "stock: this offer sells out and the request names no stock, so it gets list prices. Send its stock."


def uses_of(terms: Terms, overrides: Mapping[str, Override], items: Mapping[str, Item]) -> list[Use]:
    """They have no bid prices yet. A stock on the focal product's override is drawn on by every item of a page."""
    uses: list[Use] = []
    stated: dict[str, Stock] = {}
    shared, alternatives = overrides.get(terms.focal.name, {}).get("stock"), len(terms.alternatives)
    for place, line in enumerate(terms.lines):
        is_item = bool(items) and place < alternatives
        own = (items[line.name] if is_item else overrides.get(line.name, {})).get("stock")
        stocks = (shared | own if own else shared) if is_item and shared else own
        for stock_id, stock in stocks.items() if stocks else ():
            left, closes_at, units = stock["left"], stock["closes_at"], stock.get("units")
            is_own = own is not None and stock_id in own
            first = stated.setdefault(stock_id, stock)
            if first is not stock and (first["left"], first["closes_at"]) != (left, closes_at):
                raise _error(is_item and is_own, line.name if is_own else terms.focal.name, stock_id, _TWO_VALUES)
            if not units and line.quantity > 1 and len(stocks or ()) > 1:
                raise _error(is_item and is_own, line.name if is_own else terms.focal.name, stock_id, _NO_UNITS)
            left, units = max(left, 0), units or line.quantity
            kind = stock.get("kind") or (line.name if is_own else terms.focal.name)
            uses.append(Use._make((place, stock_id, left, closes_at, units, kind, 0)))
        if len(uses) > MOST_STOCKS_A_REQUEST:
            detail = (
                f"stock: a request may name stock {MOST_STOCKS_A_REQUEST:,} times, and a stock counts once for each "
                "item or product that draws on it. Send fewer items, or fewer stocks."
            )
            raise InvalidError(detail, code="invalid_stock")
    return uses


def with_bids(uses: Sequence[Use], prices: BidPrices, time: int, *, is_held: bool = False) -> list[Use]:
    """Units of a stock that has closed are worth nothing. Held prices go by what was left when they were set."""
    priced = []
    for line, stock_id, left, closes_at, units, kind, _ in uses:
        bid = 0
        if closes_at > time and (row := prices.row_of(stock_id, kind, closes_at / DAY)) is not None:
            bid = round(units * prices.bid(row, (prices.left.item(row) if is_held else left) - (units - 1) / 2))
        priced.append(Use._make((line, stock_id, left, closes_at, units, kind, bid)))
    return priced


def in_stock(terms: Terms, uses: Sequence[Use]) -> Terms:
    """The terms with the lines that lack stock unavailable. An ancillary needs its units beside the lead's."""
    alternatives = len(terms.alternatives)
    lacking = {use.line for use in uses if use.left < use.units}
    if uses[-1].line >= alternatives:
        taken: dict[str, int] = {}
        for use in (each for each in uses if each.line not in lacking):
            before = taken.get(use.id, 0)
            if use.line < alternatives:
                taken[use.id] = max(before, use.units)
            elif use.left < before + use.units:
                lacking.add(use.line)
            else:
                taken[use.id] = before + use.units
    return _without(terms, frozenset(lacking)) if lacking else terms


def stock_warnings(uses: Sequence[Use], time: int) -> Iterator[str]:
    for use in uses:
        if use.closes_at < time - DAY:
            yield f"stock.{use.id}.closes_at: it is long past, so the stock is taken to be worthless. Check the date."
            return


_TWO_VALUES = "the request gives this stock two values of left or closes_at. Send one, or give each its own id"
_NO_UNITS = "with several stocks and a quantity above 1, each needs units: how many of it one purchase takes. Add them"


def _error(is_item: bool, name: str, stock_id: str, problem: str) -> InvalidError:
    return InvalidError(
        f"{'items' if is_item else 'products'}.{name}.stock.{stock_id}: {problem}.", code="invalid_stock"
    )


@once_for_terms
def _without(terms: Terms, places: frozenset[int]) -> Terms:
    lines = [a._replace(role=Role.UNAVAILABLE.value) if n in places else a for n, a in enumerate(terms.lines)]
    alternatives, ancillaries = lines[: len(terms.alternatives)], lines[len(terms.alternatives) :]
    left = {line.name for line in ancillaries if line.role}
    groups = [kept for group in terms.groups if len(kept := [name for name in group if name in left]) > 1]
    order = [pair for pair in terms.tier_order if left.issuperset(pair)]
    changes = {"items": alternatives} if terms.items else {"focal": alternatives[0]}
    return replace(terms, ancillaries=ancillaries, groups=groups, tier_order=order, **changes)
