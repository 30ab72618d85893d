"""Quotes at list prices, for when the service cannot be reached."""

from collections import Counter
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal
from functools import reduce
from operator import or_

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bundlewise.client.exceptions import BundlewiseError, InvalidRequestError
from bundlewise.client.models import FALLBACK_PREFIX, ListPrices, Quote
from bundlewise.client.session import Json, Session
from bundlewise.money import currency

FALLBACK_LASTS = timedelta(minutes=30)


class _Usable(BaseModel):
    currency: str
    prices: dict[str, Decimal] = Field(min_length=1)


class _Stock(BaseModel):
    left: int
    units: int | None = None


class _Override(BaseModel):
    list_price: Decimal | None = None
    min_price: Decimal | None = None
    max_price: Decimal | None = None
    price: Decimal | None = None
    available: bool | None = None
    quantity: int | None = Field(None, ge=1, le=1000)
    discount: Decimal | None = Field(None, ge=0, le=1)
    stock: dict[str, _Stock] | None = None

    @property
    def units(self) -> Counter[str]:
        """What one purchase takes of each stock."""
        return Counter({name: each.units or self.quantity or 1 for name, each in (self.stock or {}).items()})

    def fits_beside(self, taken: Counter[str]) -> bool:
        return all(each.left >= taken[name] + self.units[name] for name, each in (self.stock or {}).items())

    def applied_to(self, usual: Decimal) -> Decimal:
        price = self._for_one(usual)
        if len(price.as_tuple().digits) > 15:  # float noise, as in 121.00000000000001
            price = Decimal(f"{price:.4f}".rstrip("0"))
        return price * (self.quantity or 1)

    def _for_one(self, usual: Decimal) -> Decimal:
        if self.price is not None:
            return self.price
        price = usual if self.list_price is None else self.list_price
        if self.min_price is not None and price < self.min_price:
            return self.min_price
        return price if self.max_price is None else min(price, self.max_price)


class _Request(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    products: dict[str, _Override] | None = None
    items: dict[str, _Override] | None = None


def checked(fallback: Mapping[str, ListPrices]) -> dict[str, ListPrices]:
    """Validates list prices up front, so that a mistake does not first show in an outage."""
    for offer, list_prices in fallback.items():
        try:
            _Usable.model_validate(list_prices, from_attributes=True)
        except ValidationError as error:
            example = 'ListPrices("EUR", {"fare": "150.00"})'
            raise BundlewiseError(f"{_first(error, f'fallback.{offer}')} Write it like {example}.") from None
    return dict(fallback)


def offer_for(session: Session, request: Json) -> str | None:
    """Finds the offer whose list prices can answer the request."""
    only = next(iter(session.fallback)) if len(session.fallback) == 1 else None
    offer = request.get("offer") or only
    return offer if isinstance(offer, str) and offer in session.fallback else None


def quote(session: Session, request: Json) -> Quote | InvalidRequestError:
    """Returns an error for overrides that the service would refuse too."""
    offer = offer_for(session, request) or ""
    try:
        asked = _Request.model_validate(request)
    except ValidationError as error:
        return InvalidRequestError(422, "invalid", _first(error))
    overrides, usual = asked.products or {}, session.fallback[offer].prices
    lines = {name: overrides.get(name, _Override()) for name in usual}
    focal, shared = next(iter(lines.items()))
    if shared.available is False:
        detail = f"products.{focal}.available: the focal product must be available. Ask for no quote."
        return InvalidRequestError(422, "invalid", detail)
    leads = {} if asked.items else {focal: shared}
    for name, item in (asked.items or {}).items():
        if item.list_price is None and item.price is None:
            return InvalidRequestError(422, "invalid", f"items.{name}: it needs a list_price or a price. Add one.")
        own = {field: value for field, value in item if value is not None}
        leads[name] = shared.model_copy(update=own | {"stock": (shared.stock or {}) | (item.stock or {})})
    add_ons = {name: line for name, line in lines.items() if name != focal and line.available is not False}
    gone_leads, gone_add_ons = _sold_out(leads, add_ons)
    items = {
        name: line.applied_to(Decimal(str(usual[focal]))) for name, line in leads.items() if name not in gone_leads
    }
    prices = {focal: min(items.values())} if items else {}
    prices |= {a: add_ons[a].applied_to(Decimal(str(usual[a]))) for a in add_ons if items and a not in gone_add_ons}
    items, has_a_sale = items if asked.items else {}, any(line.discount for line in lines.values())
    minor_unit = _minor_unit(session.fallback[offer].currency)

    def on_sale(price: Decimal, line: _Override) -> Decimal:
        return (price * (1 - line.discount)).quantize(minor_unit, ROUND_HALF_UP) if line.discount else price

    # The service may have stored a price that this customer will never see.
    session.post_later({"quote_id": request["quote_id"], "void": True})
    return Quote(
        quote_id=f"{FALLBACK_PREFIX}{request['quote_id']}",
        offer=offer,
        currency=session.fallback[offer].currency,
        strategy="unbundled",
        prices={name: on_sale(price, lines[name]) for name, price in prices.items()},
        items={name: on_sale(price, shared) for name, price in items.items()},
        before_discount=prices if has_a_sale else {},
        items_before_discount=items if has_a_sale else {},
        sold_out=gone_leads + gone_add_ons,
        bundled=[],
        add_ons=list(prices)[1:],
        source="fallback",
        model_version=0,
        expires_at=datetime.now(UTC) + FALLBACK_LASTS,
        warnings=["The service could not be reached, so these are list prices."],
    )


def _sold_out(leads: Mapping[str, _Override], add_ons: Mapping[str, _Override]) -> tuple[list[str], list[str]]:
    """One lead is bought, and each add-on needs its units beside those of the lead and the add-ons before it."""
    gone_leads, gone_add_ons = [name for name, line in leads.items() if not line.fits_beside(Counter())], []
    taken = reduce(or_, (line.units for name, line in leads.items() if name not in gone_leads), Counter[str]())
    for name, line in add_ons.items():
        if line.fits_beside(taken):
            taken += line.units
        else:
            gone_add_ons.append(name)
    return gone_leads, gone_add_ons


def _minor_unit(code: str) -> Decimal:
    try:
        return currency(code.strip().upper()).amount(1)
    except ValueError:  # an offer outlives its currency's place in ISO 4217, and most have had two decimals
        return Decimal("0.01")


def _first(error: ValidationError, *place: str) -> str:
    first = error.errors()[0]
    return f"{'.'.join(map(str, (*place, *first['loc'])))}: {first['msg']}."
