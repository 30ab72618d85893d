"""How reports on a fallback quote become the versions of one order, which `/orders` takes without a quote."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, StrictBool

from bundlewise.client.amounts import rounded, spread
from bundlewise.client.exceptions import ConflictError, invalid
from bundlewise.client.models import Quote, QuotedUnits, StoredOrder


class MissingFactsError(Exception):
    """Neither this process nor the service knows enough to make a version."""


class _Line(BaseModel):
    model_config = ConfigDict(extra="forbid")

    quantity: int | None = None
    paid: Decimal | None = None
    stock: dict[str, int] | None = None


class Version(BaseModel):
    """The fields that are not named here are passed on as they are."""

    model_config = ConfigDict(extra="allow", coerce_numbers_to_str=True)

    version: int
    lines: dict[str, _Line]
    order_id: str | None = None
    item: str | None = None
    channel: str | None = None
    void: bool | None = None

    @property
    def paid(self) -> Decimal:
        return Decimal(sum(line.paid or 0 for line in self.lines.values()))

    def with_defaults(self, **defaults: object) -> "Version":
        return self.model_copy(update={a: b for a, b in defaults.items() if getattr(self, a, None) is None})


class Report(BaseModel):
    """A message for `/feedback`."""

    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    quote_id: str
    outcomes: dict[str, bool | None] | None = None
    item: str | None = None
    refunded: StrictBool | Decimal | None = None
    void: bool = False
    order: Version | None = None

    @property
    def bought(self) -> list[str]:
        return [key for key, is_bought in (self.outcomes or {}).items() if is_bought]


class _Quoted(NamedTuple):
    price: Decimal
    units: QuotedUnits


@dataclass
class FallbackOrder:
    """All that one process knows of the order of a fallback quote."""

    order_id: str
    offer: str | None
    quote: Quote | None = None  # None if only its id is known
    currency: str = ""
    versions: dict[int, Version] = field(default_factory=dict)
    own_numbers: tuple[int, ...] = ()  # of the later versions that the client numbered itself
    is_short: bool = True  # the seller has sent no version of their own
    refunded: Decimal = Decimal()

    def copy(self) -> "FallbackOrder":
        return replace(self, versions=dict(self.versions))

    def of_quote(self, quote: Quote) -> "FallbackOrder":
        return replace(self, quote=quote, offer=quote.offer, currency=quote.currency)

    @property
    def standing(self) -> Version | None:
        return self.versions[max(self.versions)] if self.versions else None

    def catch_up(self, stored: StoredOrder) -> None:
        """Takes in what other processes have reported."""
        if stored.version > max(self.versions, default=-1) and not stored.void:
            kept = {"version", "item", "lines", "fee", "fee_tax_rate", "commission", "plan", "channel", "negotiated"}
            self.versions[stored.version] = Version(**stored.model_dump(include=kept | {"placed_at"}))
            self.currency, self.refunded = stored.currency, stored.sale.refunded

    def rename(self, order_id: str) -> list[dict[str, Any]]:
        """Returns the messages that move what has been sent to the seller's id, so that the sale counts once."""
        voids = [self.message(self.standing) | {"void": True}] if self.standing else []
        self.order_id = order_id
        return [*map(self.message, self.versions.values()), *voids]

    def add(self, report: Report, now: datetime) -> list[Version]:
        """Returns the versions to send."""
        added = [self._ordered(report.order, now)] if report.order else []
        if report.bought:
            added += self._bought(report.bought, report.item, now)
        if report.refunded is True:
            added += self._cancelled(now)
        elif report.refunded:
            added += self._refunded(report.refunded, now)
        if report.void:
            added.append(self._next(Version(version=0, lines={}, void=True), now))
        return added

    def message(self, version: Version) -> dict[str, Any]:
        return version.model_dump(exclude_none=True) | {"offer": self.offer, "order_id": self.order_id}

    def _ordered(self, given: Version, now: datetime) -> Version:
        number = given.version
        for taken in self.own_numbers:  # the seller's numbers step over the client's
            number += taken <= number
        lower = sorted((a for a in self.versions if a < number and a not in self.own_numbers), reverse=True)
        earlier = [self.versions[each] for each in lower]
        item = given.item or next((each.item for each in earlier if each.item), None)
        lines = {key: self._filled(key, line, item, earlier) for key, line in given.lines.items()}
        before, self.is_short = self.standing, False
        version = self._keep(given.model_copy(update={"version": number, "item": item, "lines": lines}), now)
        if before and before.version < number:
            self.refunded = max(self.refunded + before.paid - version.paid, Decimal())
        return version

    def _bought(self, keys: list[str], item: str | None, now: datetime) -> list[Version]:
        """An add-on implies the lead, and a purchase takes nothing back."""
        standing = self.standing
        held = standing.lines if standing else {}
        if standing and item and standing.item not in (None, item):
            detail = f"item: {standing.item!r} was bought from this page already. Ask for a new quote for another."
            raise ConflictError(409, "item_conflict", detail)
        if not self.is_short or (self.refunded and not held):
            return []
        item = item or (standing.item if standing else None)
        new = [key for key in (*([self.quote.lead] if self.quote else []), *keys) if key not in held]
        lines = {key: self._filled(key, _Line(), item, []) for key in new}
        if standing and held:
            return [self._changed(standing, held | lines, now)] if lines else []
        return [self._keep(Version(version=0, item=item, lines=lines), now)]

    def _refunded(self, total: Decimal, now: datetime) -> list[Version]:
        if not (standing := self.standing):
            raise MissingFactsError("no purchase is known. Send it again once that has been delivered")
        if total <= self.refunded or not standing.lines:
            return []
        if total > (most := standing.paid + self.refunded):
            raise invalid(f"refunded: {total:f} is more than the {most:f} that was paid. Send the total so far.")
        kept = spread(most - total, [line.paid or Decimal() for line in standing.lines.values()], self.currency)
        pairs = zip(standing.lines.items(), kept, strict=True)
        self.refunded = total
        return [self._changed(standing, {key: a.model_copy(update={"paid": paid}) for (key, a), paid in pairs}, now)]

    def _cancelled(self, now: datetime) -> list[Version]:
        if standing := self.standing:
            if not standing.lines:
                return []
            self.refunded += standing.paid
        return [self._next(Version(version=0, lines={}), now)]

    def _changed(self, standing: Version, lines: Mapping[str, _Line], now: datetime) -> Version:
        return self._next(standing.model_copy(update={"lines": lines, "changed_at": None, "customer": None}), now)

    def _next(self, version: Version, now: datetime) -> Version:
        """With no purchase in sight, the time outranks the versions that another process may yet deliver."""
        number = max(self.versions) + 1 if self.versions else int(now.timestamp() * 10**6)
        self.own_numbers += (number,)
        return self._keep(version.model_copy(update={"version": number}), now)

    def _keep(self, version: Version, now: datetime) -> Version:
        """A repeat gets no time, since another than the first would be a conflict."""
        standing = self.standing
        version = version.with_defaults(channel=standing.channel if standing else "direct")
        if version.version in self.versions:
            return version
        if version.lines and not any(each.lines for each in self.versions.values()):
            terms = self.quote.fallback_terms if self.quote else None
            version = version.with_defaults(placed_at=now, customer=terms.customer if terms else None)
        if not standing or standing.version < version.version:
            version = version.with_defaults(changed_at=now)
        self.versions[version.version] = version
        return version

    def _filled(self, key: str, line: _Line, item: str | None, earlier: list[Version]) -> _Line:
        """Fills in what the service would take from the quote. `earlier` is newest first."""
        quoted = None if line.paid is not None and line.stock is not None else self._quoted(key, item)
        if not quoted:
            if line.paid is not None:
                return line
            if not self.quote:
                raise MissingFactsError("only its id is known. Pass the Quote, or send an order with paid and stock")
            raise invalid(f"lines: {key!r} was not priced in this quote. Add paid, or ask for a new quote.")
        usual = quoted.units
        quantity = (sum((line.stock or {}).values()) or usual.quantity) if line.quantity is None else line.quantity
        stock = _resized(usual, quantity) if line.stock is None else line.stock
        if (paid := line.paid) is None:
            if quantity > usual.quantity or any(units > usual.stock.get(each, 0) for each, units in stock.items()):
                raise invalid(f"lines.{key}: it takes more than was quoted. Add paid, or ask for a new quote.")
            is_add_on = self.quote and key != self.quote.lead
            same = (each.lines[key] for each in earlier if key in each.lines and (is_add_on or each.item == item))
            last = ((each.paid, each.quantity) for each in same if each.paid is not None and each.quantity)
            price, count = next(last, (quoted.price, usual.quantity))
            paid = rounded(price * quantity / count, self.currency)
        return _Line(quantity=quantity, paid=paid, stock=stock or line.stock)

    def _quoted(self, key: str, item: str | None) -> _Quoted | None:
        if not (self.quote and (terms := self.quote.fallback_terms)):
            return None
        if key == terms.focal and terms.items:
            if item is None:
                raise invalid("item: this quote is a page, so a purchase must name its item. Add it.")
            return _Quoted(self.quote.items[item], terms.items[item]) if item in terms.items else None
        return _Quoted(self.quote.prices[key], terms.products[key]) if key in terms.products else None


def _resized(usual: QuotedUnits, quantity: int) -> dict[str, int]:
    """As in the service's books, a stay loses its last nights, and a party loses or gains seats on every leg."""
    stock, to_keep = {}, quantity
    is_a_stay = len(usual.stock) > 1 and sum(usual.stock.values()) == usual.quantity
    for stock_id, units in usual.stock.items():
        if kept := min(units, to_keep) if is_a_stay else -(-units * quantity // usual.quantity):
            stock[stock_id], to_keep = kept, to_keep - kept
    return stock
