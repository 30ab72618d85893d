"""Quotes at list prices or at the last rates, for when the service cannot be reached."""

from collections import Counter
from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import reduce
from itertools import chain
from operator import or_
from typing import NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from bundlewise.client.amounts import rounded
from bundlewise.client.exceptions import BundlewiseError, InvalidRequestError, first_fault, invalid
from bundlewise.client.known_rates import KnownRates
from bundlewise.client.models import FALLBACK_PREFIX, FallbackTerms, ListPrices, Quote, QuotedUnits, Rate
from bundlewise.client.session import Json, Session, log

FALLBACK_LASTS = timedelta(minutes=30)
MOST_QUOTES_KEPT = 10_000


class _Usable(BaseModel):
    currency: str
    prices: dict[str, Decimal] = Field(min_length=1)
    packages: dict[str, list[str]]
    levies: dict[str, Decimal]
    steps: dict[str, Decimal]

    @model_validator(mode="after")
    def _has_every_price(self) -> Self:
        for name in {*self.packages, *chain.from_iterable(self.packages.values())} - self.prices.keys():
            raise ValueError(f"{name!r} is in packages, and has no price")
        return self


class _Stock(BaseModel):
    left: int | None = None
    units: int | None = Field(None, ge=1)
    closes_at: datetime | None = None


class _Override(BaseModel):
    list_price: Decimal | None = None
    min_price: Decimal | None = None
    max_price: Decimal | None = None
    price: Decimal | None = None
    available: bool | None = None
    quantity: int | None = Field(None, ge=1, le=1000)
    discount: Decimal | None = Field(None, ge=0, le=1)
    levy: Decimal | None = None
    stock: dict[str, _Stock] | None = None

    @property
    def has_a_price(self) -> bool:
        return self.list_price is not None or self.price is not None

    def without_own_limits(self) -> "_Override":
        """A published price outranks them."""
        return self.model_copy(update=dict.fromkeys(("list_price", "min_price", "max_price")))

    def applied_to(self, usual: Decimal, quantity: int) -> Decimal:
        price = self._for_one(usual)
        if len(price.as_tuple().digits) > 15:  # float noise, as in 121.00000000000001
            price = Decimal(f"{price:.4f}".rstrip("0"))
        return price * quantity

    def _for_one(self, usual: Decimal) -> Decimal:
        if self.price is not None:
            return self.price
        price = usual if self.list_price is None else self.list_price
        if self.min_price is not None and price < self.min_price:
            return self.min_price
        return price if self.max_price is None else min(price, self.max_price)


class _Request(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    customer: str | None = None
    products: dict[str, _Override] | None = None
    items: dict[str, _Override] | None = None


class _Claim(NamedTuple):
    """What one purchase takes of a stock."""

    id: str
    units: int
    asked: _Stock
    rate: Rate | None

    @property
    def day(self) -> date:
        return self.rate.date if self.rate else (self.asked.closes_at or datetime.max.replace(tzinfo=UTC)).date()

    def fits_beside(self, taken: int) -> bool:
        left = self.rate.left if self.rate and self.asked.left is None else self.asked.left
        return not (self.rate and self.rate.closed) and (left is None or left >= taken + self.units)


class _Line:
    """A lead or an add-on, with the stock that it draws on."""

    def __init__(self, asked: _Override, rates: KnownRates, *, is_lead: bool) -> None:
        self.asked = asked
        claims = (
            _Claim(stock_id, each.units or asked.quantity or 1, each, rates.by_id.get(stock_id))
            for stock_id, each in (asked.stock or {}).items()
        )
        self.claims = sorted(claims, key=lambda claim: claim.day)
        self.units = Counter({claim.id: claim.units for claim in self.claims})
        self.has_rates = is_lead and bool(self.claims) and all(claim.rate for claim in self.claims)
        self.quantity = asked.quantity or (self.units.total() if self.has_rates else 1)

    @property
    def is_long_enough(self) -> bool:
        first = self.claims[0].rate if self.claims else None
        return not first or len(self.claims) >= (first.min_stay or 0)

    def fits_beside(self, taken: Counter[str]) -> bool:
        return all(claim.fits_beside(taken[claim.id]) for claim in self.claims)

    def price(self, usual: Decimal, *, is_published: bool = False) -> Decimal:
        if self.has_rates and self.asked.price is None:
            return sum((claim.rate.price * claim.units for claim in self.claims if claim.rate), Decimal())
        return (self.asked.without_own_limits() if is_published else self.asked).applied_to(usual, self.quantity)

    def quoted(self) -> QuotedUnits:
        return QuotedUnits(quantity=self.quantity, stock=self.units)


class _Basket:
    """The lines of one request. A stock on the focal product is drawn on by every item."""

    def __init__(self, session: Session, offer: str, request: Json) -> None:
        self._offer, self._asked = offer, _Request.model_validate(request)
        listed, rates = session.fallback[offer], session.rates.get(offer, KnownRates())
        self._currency, self._usual = listed.currency, _decimals(listed.prices)
        self._focal, overrides = next(iter(self._usual)), self._asked.products or {}
        self._shared = shared = overrides.get(self._focal, _Override())
        leads = {} if self._asked.items else {self._focal: shared}
        for name, item in (self._asked.items or {}).items():
            own = {field: value for field, value in item if value is not None}
            leads[name] = shared.model_copy(update=own | {"stock": (shared.stock or {}) | (item.stock or {})})
        self._leads = {name: _Line(asked, rates, is_lead=True) for name, asked in leads.items()}
        self._has_rates = any(line.has_rates for line in self._leads.values())
        self._packages = listed.packages
        self._levies, self._steps = _decimals(listed.levies), _decimals(listed.steps)
        if self._has_rates:
            self._currency, self._usual = rates.currency, {self._focal: self._usual[self._focal], **rates.add_ons}
            self._packages = rates.packages
        add_ons = {
            a: overrides.get(a, _Override()) for a in self._usual if a != self._focal and a not in self._packages
        }
        self._add_ons = {a: _Line(b, rates, is_lead=False) for a, b in add_ons.items() if b.available is not False}

    def lacking_rates(self) -> list[str]:
        """The stocks of which only the calendar knows what is left, or what they cost."""
        lines = (*self._leads.values(), *self._add_ons.values())
        claims = [claim for line in lines for claim in line.claims if claim.asked.left is None]
        claims += [claim for name in self._items_without_a_price() for claim in self._leads[name].claims]
        return [claim.id for claim in claims if not claim.rate]

    def fault(self) -> str | None:
        if self._shared.available is False:
            return f"products.{self._focal}.available: the focal product must be available. Ask for no quote."
        for name in self._items_without_a_price():
            if not self._leads[name].has_rates:
                return f"items.{name}: it needs a list_price or a price. Add one."
        for name, line in (*self._leads.items(), *self._add_ons.items()):
            if (line.asked.quantity or 1) > 1 and len(line.claims) > 1 and not all(a.asked.units for a in line.claims):
                return f"{name}.stock: with several stocks and a quantity above 1, each needs units. Add them."
        return None

    def quote(self, quote_id: str) -> Quote:
        gone_leads, gone_add_ons = self._sold_out()
        leads = {name: line for name, line in self._leads.items() if name not in gone_leads}
        add_ons = {name: line for name, line in self._add_ons.items() if leads and name not in gone_add_ons}
        items = {name: line.price(self._usual[self._focal]) for name, line in leads.items()}
        prices = {self._focal: min(items.values())} if items else {}
        prices |= {name: line.price(self._usual[name], is_published=self._has_rates) for name, line in add_ons.items()}
        is_page, lines = bool(self._asked.items), leads | add_ons
        cheapest = leads[min(items, key=items.__getitem__)] if items else None
        reduced = {name: self._on_sale(price, name, add_ons.get(name) or cheapest) for name, price in prices.items()}
        packages = self._package_prices(add_ons, prices, reduced)
        has_a_sale = any(line.asked.discount for line in (*self._leads.values(), *self._add_ons.values()))
        items, basis = items if is_page else {}, "the last rates" if self._has_rates else "list prices"
        quoted = {name: line.quoted() for name, line in (add_ons if is_page else lines).items()}
        for name in packages:
            parts = [add_ons[part] for part in self._packages[name]]
            quoted[name] = QuotedUnits(quantity=parts[0].quantity, stock=sum((a.units for a in parts), Counter()))

        return Quote(
            quote_id=quote_id,
            offer=self._offer,
            currency=self._currency,
            strategy="mixed" if packages else "unbundled",
            prices=reduced | {name: price for name, (_, price) in packages.items()},
            items={name: self._on_sale(price, self._focal, leads[name]) for name, price in items.items()},
            before_discount=prices | {name: price for name, (price, _) in packages.items()} if has_a_sale else {},
            items_before_discount=items if has_a_sale else {},
            sold_out=gone_leads + gone_add_ons,
            bundled=[],
            add_ons=list(add_ons),
            packages={name: list(self._packages[name]) for name in packages},
            source="fallback",
            model_version=0,
            expires_at=datetime.now(UTC) + FALLBACK_LASTS,
            warnings=[f"The service could not be reached, so these are {basis}."],
            fallback_terms=FallbackTerms(
                focal=self._focal,
                products=quoted,
                items={name: leads[name].quoted() for name in items},
                customer=self._asked.customer,
            ),
        )

    def _on_sale(self, price: Decimal, product: str, line: _Line | None) -> Decimal:
        if not line or not line.asked.discount:
            return price
        levy = self._levies.get(product, Decimal()) if line.asked.levy is None else line.asked.levy
        exact = price - max(price - levy * line.quantity, Decimal()) * line.asked.discount
        return min(rounded(exact, self._currency, self._steps.get(product), line.quantity), price)

    def _package_prices(self, add_ons: Mapping[str, _Line], *stages: Mapping[str, Decimal]) -> dict[str, list[Decimal]]:
        """Each package's price beside each set of its parts' prices, of which it keeps its usual share.

        One is left out if the request changes it, if its parts' quantities differ, or if it would be out of order.
        """
        found: dict[str, list[Decimal]] = {}
        for name, parts in sorted(self._packages.items(), key=lambda each: len(each[1])):
            if name in (self._asked.products or {}) or not add_ons.keys() >= set(parts):
                continue
            share = self._usual[name] / (sum(self._usual[part] for part in parts) or 1)
            own = [rounded(share * sum(prices[part] for part in parts), self._currency) for prices in stages]
            cheaper = [found[each][-1] for each in found if set(self._packages[each]) < set(parts)]
            cheaper += [stages[-1][part] for part in parts if len(parts) > 1]
            is_alike = len({add_ons[part].quantity for part in parts}) == 1
            if is_alike and share <= 1 and all(own[-1] > price for price in cheaper):
                found[name] = own
        return found

    def _items_without_a_price(self) -> list[str]:
        return [name for name, item in (self._asked.items or {}).items() if not item.has_a_price]

    def _sold_out(self) -> tuple[list[str], list[str]]:
        """One lead is bought, and each add-on needs its units beside those of the lead and the add-ons before it."""
        leads = {
            name: line for name, line in self._leads.items() if line.is_long_enough and line.fits_beside(Counter())
        }
        taken, gone_add_ons = reduce(or_, (line.units for line in leads.values()), Counter[str]()), []
        for name, line in self._add_ons.items():
            if line.fits_beside(taken):
                taken += line.units
            else:
                gone_add_ons.append(name)
        return [name for name in self._leads if name not in leads], gone_add_ons


def checked(fallback: Mapping[str, ListPrices]) -> dict[str, ListPrices]:
    """Validates list prices up front, so that a mistake does not first show in an outage."""
    for offer, list_prices in fallback.items():
        try:
            _Usable.model_validate(list_prices, from_attributes=True)
        except ValidationError as error:
            example = 'ListPrices("EUR", {"fare": "150.00"})'
            raise BundlewiseError(f"{first_fault(error, f'fallback.{offer}')} Write it like {example}.") from None
    return dict(fallback)


def can_answer(session: Session, request: Json) -> bool:
    """Whether `quote` can stand in for the service without guessing."""
    if not (offer := _offer_of(session, request)) or request.get("after"):
        return False
    try:
        lacking = _Basket(session, offer, request).lacking_rates()
    except ValidationError:  # the answer is a refusal
        return True
    if lacking:
        log.warning("The fallback has no rate for the stock %r. Call rates(%r) before an outage.", lacking[0], offer)
    return not lacking


def quote(session: Session, request: Json) -> Quote | InvalidRequestError:
    """Returns an error for overrides that the service would refuse too."""
    try:
        basket = _Basket(session, _offer_of(session, request) or "", request)
    except ValidationError as error:
        return invalid(first_fault(error))
    if fault := basket.fault():
        return invalid(fault)
    # The service may have stored a price that this customer will never see.
    session.post_later({"quote_id": request["quote_id"], "void": True})
    found = basket.quote(f"{FALLBACK_PREFIX}{request['quote_id']}")
    session.fallback_quotes.keep(found.quote_id, found, most=MOST_QUOTES_KEPT)
    return found


def _decimals(amounts: Mapping[str, Decimal | str | int]) -> dict[str, Decimal]:
    return {name: Decimal(str(amount)) for name, amount in amounts.items()}


def _offer_of(session: Session, request: Json) -> str | None:
    offer = request.get("offer") or session.only_offer
    return offer if isinstance(offer, str) and offer in session.fallback else None
