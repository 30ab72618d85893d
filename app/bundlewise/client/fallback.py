"""Quotes at list prices, for when the service cannot be reached."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bundlewise.client.exceptions import BundlewiseError, InvalidRequestError
from bundlewise.client.models import FALLBACK_PREFIX, ListPrices, Quote
from bundlewise.client.session import Json, Session

FALLBACK_LASTS = timedelta(minutes=30)


class _Usable(BaseModel):
    currency: str
    prices: dict[str, Decimal] = Field(min_length=1)


class _Override(BaseModel):
    list_price: Decimal | None = None
    min_price: Decimal | None = None
    max_price: Decimal | None = None
    price: Decimal | None = None
    available: bool | None = None
    quantity: int | None = Field(None, ge=1, le=1000)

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
    overrides = asked.products or {}
    prices: dict[str, Decimal] = {}
    for name, usual in session.fallback[offer].prices.items():
        override = overrides.get(name, _Override())
        if override.available is not False:
            prices[name] = override.applied_to(Decimal(str(usual)))
        elif not prices:
            detail = f"products.{name}.available: the focal product must be available. Ask for no quote."
            return InvalidRequestError(422, "invalid", detail)
    focal, items = next(iter(prices)), {}
    for name, item in (asked.items or {}).items():
        if item.list_price is None and item.price is None:
            return InvalidRequestError(422, "invalid", f"items.{name}: it needs a list_price or a price. Add one.")
        own = overrides.get(focal, _Override()).model_copy(update=item.model_dump(exclude_none=True))
        items[name] = own.applied_to(prices[focal])
    prices[focal] = min(items.values(), default=prices[focal])
    # The service may have stored a price that this customer will never see.
    session.post_later({"quote_id": request["quote_id"], "void": True})
    return Quote(
        quote_id=f"{FALLBACK_PREFIX}{request['quote_id']}",
        offer=offer,
        currency=session.fallback[offer].currency,
        strategy="unbundled",
        prices=prices,
        items=items,
        bundled=[],
        add_ons=list(prices)[1:],
        source="fallback",
        model_version=0,
        expires_at=datetime.now(UTC) + FALLBACK_LASTS,
        warnings=["The service could not be reached, so these are list prices."],
    )


def _first(error: ValidationError, *place: str) -> str:
    first = error.errors()[0]
    return f"{'.'.join(map(str, (*place, *first['loc'])))}: {first['msg']}."
