"""A request's stock: what each line draws on, what the calendar says of that, and which lines cannot be had."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from bundlewise.calendar.schemas import MOST_STOCKS_A_REQUEST, Stock
from bundlewise.calendar.stock import StockRow, Use, total_cost
from bundlewise.errors import InvalidError
from bundlewise.offers.terms import Terms, once_for_terms
from bundlewise.pricing.data import Role
from bundlewise.quotes.overrides import Listing
from bundlewise.quotes.schemas import Item, QuoteRequest
from bundlewise.rates.holds import Basis
from bundlewise.rates.setting import left_when_held
from bundlewise.times import DAY, SECOND, local_date

NO_STOCK = "stock: this offer sells out and the request names no stock, so it gets list prices. Send its stock."
# Saying again what the calendar has is worth a write only after this long. A busy date is asked for all the time.
RESTATED_AFTER = SECOND

_TWO_VALUES = "the request gives this stock two values of left or closes_at. Send one, or give each its own id"
_NO_UNITS = "with several stocks and a quantity above 1, each needs units: how many of it one purchase takes. Add them"
_LONG_PAST = "it is long past, so the stock is taken to be worthless. Check the date"
_NO_CLOSING = "it is not in the calendar, so closes_at is required beside left. Add it"


class Claim(NamedTuple):
    """What one purchase takes of a stock."""

    row: StockRow  # as the request leaves it. It is not listed if neither the calendar nor the request knows it.
    units: int
    is_stated: bool


def stock_ids(request: QuoteRequest) -> list[str]:
    both: tuple[Mapping[str, Item], ...] = request.products or {}, request.items or {}
    return [stock_id for lines in both for line in lines.values() for stock_id in line.get("stock") or ()]


class RequestedStock:
    """The stock of one request, with the calendar's rows. A stock on the focal product is drawn on by every item."""

    def __init__(self, basis: Basis, request: QuoteRequest, calendar: Mapping[str, StockRow], time: int) -> None:
        self._basis, self._calendar, self._time = basis, calendar, time
        self._given, self._rows, self._count = dict[str, Stock](), dict[str, StockRow](), 0
        overrides, (focal, *ancillaries) = request.products or {}, basis.offer.names
        self._lead_quantity = overrides.get(focal, {}).get("quantity") or 1
        shared = overrides.get(focal, {}).get("stock") or {}
        self.leads = {
            name: self._claims(self._lead_quantity, ("products", focal, shared), ("items", name, item.get("stock")))
            for name, item in (request.items or {}).items()
        } or {focal: self._claims(self._lead_quantity, ("products", focal, shared))}
        self.add_ons = {
            name: self._claims(line.get("quantity") or 1, ("products", name, line.get("stock")))
            for name, line in overrides.items()
            if name in ancillaries and line.get("available", True)
        }

    def listings(self) -> dict[str, Listing]:
        """By lead, for those of which the calendar has something to say."""
        usual, sheet, found = self._basis.offer.usual_terms.focal, self._basis.sheet, {}
        for name, claims in self.leads.items():
            # A lead with an unknown stock is sold out, so the offer's list price will do.
            prices = [a.row.list_price if a.row.is_listed else usual.list_price for a in claims]
            cost = total_cost([(claim.row, claim.units) for claim in claims], usual.cost)
            is_priced = bool(claims) and None not in prices
            if is_priced or cost is not None:
                found[name] = Listing(
                    list_price=sum((a or 0) * b.units for a, b in zip(prices, claims, strict=True))
                    if is_priced
                    else None,
                    cost=cost,
                    units=sum(claim.units for claim in claims),
                    has_rates=sheet is not None and all(claim.row.id in sheet.rates for claim in claims),
                )
        return found

    def uses(self, terms: Terms, listings: Mapping[str, Listing], priced_at: int) -> list[Use]:
        """Units of a stock that has closed are worth nothing. Held prices go by what was left when they were set."""
        _, model, held_left, sheet = self._basis
        uses = []
        for place, claims in self._by_place(terms):
            line = terms.lines[place]
            is_limited = place < len(terms.alternatives) and not line.is_pinned
            has_rates = is_limited and line.name in listings and listings[line.name].has_rates
            for row, units, _ in (claim for claim in claims if claim.row.is_listed):
                left, bid = row.left if held_left is None else left_when_held(row, held_left), 0
                if row.closes_at > priced_at:
                    bid = model.bid_prices.worth(row.id, row.kind, row.closes_at / DAY, left, units=units)
                floor, ceiling = (row.floor, row.ceiling) if is_limited else (None, None)
                if has_rates and sheet:
                    floor = ceiling = sheet.rates[row.id].price
                uses.append(
                    Use(
                        line=place,
                        id=row.id,
                        left=row.left,
                        closes_at=row.closes_at,
                        units=units,
                        kind=row.kind,
                        date=row.date,
                        bid=bid,
                        list_price=row.list_price,
                        floor=floor,
                        ceiling=ceiling,
                        cost=row.cost,
                    )
                )
        return uses

    def on_sale(self, terms: Terms) -> tuple[Terms, list[str]]:
        """The terms with the lines that cannot be had unavailable, and warnings.

        An ancillary needs its units beside those of the lead and of the ancillaries before it, apart from its rivals.
        """
        lacking, warnings = set(), dict[str, None]()
        choice_of = {name: group[0] for group in terms.groups for name in group}
        taken = defaultdict[str, dict[str | None, int]](dict)  # by stock, the most that each choice takes
        for place, claims in self._by_place(terms):
            is_lead = place < len(terms.alternatives)
            reasons = dict.fromkeys(self._reasons_against(claims, is_lead=is_lead))
            warnings |= reasons
            choice = None if is_lead else choice_of.get(name := terms.lines[place].name, name)
            needed = (a.units + sum(taken[a.row.id].values()) - taken[a.row.id].get(choice, 0) for a in claims)
            if reasons or any(claim.row.left < units for claim, units in zip(claims, needed, strict=True)):
                lacking.add(place)
                continue
            for row, units, _ in claims:
                taken[row.id][choice] = max(taken[row.id].get(choice, 0), units)
        stale = [a.id for a in self._rows.values() if a.stated_at == self._time and a.closes_at < self._time - DAY]
        remarks = [f"stock.{each}.closes_at: {_LONG_PAST}." for each in stale[:1]]
        return _without(terms, frozenset(lacking)) if lacking else terms, [*warnings, *remarks]

    def statements(self, terms: Terms) -> list[StockRow]:
        """The rows whose `left` the request gives, unless the calendar has just been told the same."""
        stated = {}
        for place, claims in self._by_place(terms):
            line, is_lead = terms.lines[place], place < len(terms.alternatives)
            # A stay's units add up to its quantity. A party on two legs has twice as many, and pays for both.
            asked_price = line.list_price // sum(claim.units for claim in claims) if line.is_stated and claims else None
            for row in (claim.row for claim in claims if claim.is_stated and claim.row.id not in stated):
                stated[row.id] = row._replace(add_on=None if is_lead else line.name, asked_price=asked_price)
        return [row for row in stated.values() if not self._is_known(row)]

    def _is_known(self, row: StockRow) -> bool:
        known = self._calendar.get(row.id)
        if not known or row.stated_at - known.stated_at >= RESTATED_AFTER:
            return False
        return (known.balance, known.closes_at, known.kind) == (row.balance, row.closes_at, row.kind)

    def _by_place(self, terms: Terms) -> Iterator[tuple[int, Sequence[Claim]]]:
        yield from enumerate(self.leads.values())
        for place, line in enumerate(terms.ancillaries, len(self.leads)):
            yield place, self.add_ons.get(line.name, ())

    def _reasons_against(self, claims: Sequence[Claim], *, is_lead: bool) -> Iterator[str]:
        """What rules a line out, apart from too few units."""
        for row, _, is_stated in claims:
            if not row.is_listed:
                yield f"stock.{row.id}: it is not in the calendar, and so is sold out. Add it, or send its left."
            elif row.closed:
                yield f"stock.{row.id}: it is closed, and so is not for sale."
            elif row.closes_at <= self._time and not is_stated:
                yield f"stock.{row.id}: its closes_at has passed, and so it is not for sale."
        if is_lead and claims:
            first = min((claim.row for claim in claims), key=lambda row: (row.date, row.closes_at))
            if len(claims) < (first.min_stay or 0):
                yield f"stock.{first.id}: it has a min_stay of {first.min_stay}, and this purchase takes {len(claims)}."

    def _claims(self, quantity: int, *sources: tuple[str, str, Mapping[str, Stock] | None]) -> list[Claim]:
        """Each source is a place in the request, the name of a line and its stock. A later one outranks an earlier."""
        named = {
            each: (place, name, stock) for place, name, stocks in sources for each, stock in (stocks or {}).items()
        }
        self._count += len(named)
        if self._count > MOST_STOCKS_A_REQUEST:
            detail = (
                f"stock: a request may name stock {MOST_STOCKS_A_REQUEST:,} times, and a stock counts once for each "
                "item or product that draws on it. Send fewer items, or fewer stocks."
            )
            raise InvalidError(detail, code="invalid_stock")
        claims = []
        for stock_id, (place, name, stock) in named.items():
            try:
                if not stock.get("units") and quantity > 1 and len(named) > 1:
                    raise ValueError(_NO_UNITS)
                row = self._row(stock_id, stock, name)
            except ValueError as error:
                raise InvalidError(f"{place}.{name}.stock.{stock_id}: {error}.", code="invalid_stock") from None
            claims.append(Claim(row, stock.get("units") or quantity, is_stated=stock.get("left") is not None))
        return claims

    def _row(self, stock_id: str, stock: Stock, usual_kind: str) -> StockRow:
        left, closes_at, first = stock.get("left"), stock.get("closes_at"), self._given.setdefault(stock_id, stock)
        if first is not stock:
            if (first.get("left"), first.get("closes_at")) != (left, closes_at):
                raise ValueError(_TWO_VALUES)
            return self._rows[stock_id]
        row = self._calendar.get(stock_id) or StockRow(stock_id)
        if left is not None:
            if closes_at is None and not row.is_listed:
                raise ValueError(_NO_CLOSING)
            kind = stock.get("kind") or usual_kind
            if closes_at and not row.is_managed and (kind, closes_at) != (row.kind, row.closes_at):
                row = row._replace(kind=kind, date=local_date(closes_at, self._basis.offer.zone), closes_at=closes_at)
            first_left = max(left, 0) if row.first_left is None else row.first_left
            row = row._replace(stated_left=left, stated_at=self._time, taken_since=0, first_left=first_left)
        return self._rows.setdefault(stock_id, row)


@once_for_terms
def _without(terms: Terms, places: frozenset[int]) -> Terms:
    """A package goes with any of its parts."""
    gone = {terms.lines[place].name for place in places if place >= len(terms.alternatives)}
    lines = [
        line._replace(role=Role.UNAVAILABLE.value) if place in places or gone.intersection(line.parts) else line
        for place, line in enumerate(terms.lines)
    ]
    left = {line.name for line in lines[len(terms.alternatives) :] if line.role}
    groups = [kept for group in terms.groups if len(kept := [name for name in group if name in left]) > 1]
    order = [pair for pair in terms.tier_order if left.issuperset(pair)]
    return replace(terms.with_lines(lines), groups=groups, tier_order=order)
