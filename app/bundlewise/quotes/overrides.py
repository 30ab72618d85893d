"""The terms of one quote: the offer's, as the request's overrides and items and the calendar change them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

from bundlewise.deciding.limits import never_bundled, tiers_in_order
from bundlewise.errors import InvalidError, quoted, suggestion
from bundlewise.money import Currency
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Line, Terms, is_unlike
from bundlewise.quotes.schemas import Item, Override

_OWN_PRICES = frozenset(("list_price", "price"))
_OF_PARTS = "cost", "quantity", "tax_rate", "levy", "stock"

Amounts = dict[str, int]  # by field, for a quantity of one


class Listing(NamedTuple):
    """What the calendar says of a lead, summed over the units that one purchase takes of its stocks."""

    list_price: int | None  # None unless each of them has one
    cost: int | None  # None if none of them has one
    units: int
    has_rates: bool


def terms_for(
    offer: Offer,
    overrides: Mapping[str, Override] | None,
    items: Mapping[str, Item] | None = None,
    listings: Mapping[str, Listing] | None = None,
) -> Terms:
    """`listings` is by the name of the focal product, or of each item."""
    if not overrides and not items:
        return offer.usual_terms
    return _TermsOfARequest(offer, overrides or {}, listings or {}).terms(items)


class _TermsOfARequest:
    def __init__(self, offer: Offer, overrides: Mapping[str, Override], listings: Mapping[str, Listing]) -> None:
        self._offer, self._overrides, self._listings, self._warnings = offer, overrides, listings, list[str]()
        self._has_rates = any(each.has_rates for each in listings.values())
        self._given: dict[str, Amounts] = {}
        for name, override in overrides.items():
            if name in offer.usual_terms.products:
                self._given[name] = _amounts(offer.money, "products", name, override)
            elif f"products.{name}" in offer.removed:
                self._warnings.append(f"products.{name} was removed from the offer, and has no price. Leave it out.")
            else:
                detail = f"products: the offer has no product {quoted(name)}. {suggestion(name, offer.names)}"
                raise InvalidError(detail, code="unknown_product")

    def terms(self, items: Mapping[str, Item] | None) -> Terms:
        offer, usual = self._offer, self._offer.usual_terms
        if not self._is_available(name := usual.focal.name):
            raise InvalidError(f"products.{name}.available: the focal product must be available. Ask for no quote.")
        focal, page = self._page(items) if items else (self._lead("products", name, self._given.get(name, {})), [])
        self._warnings += _limit_warnings("items" if items else "products", page or [focal] * (name in self._given))
        ancillaries = [self._ancillary(line) for line in usual.ancillaries if not line.parts]
        all_products = {line.name: line for line in (focal, *ancillaries)}
        ancillaries = [line for line in ancillaries if self._is_available(line.name)]
        if (page or [focal])[0].is_pinned:
            ancillaries = list(map(never_bundled, ancillaries))
        packages = [self._package(line) for line in offer.packages_of(ancillaries) if self._is_available(line.name)]
        terms = Terms(
            focal, [*ancillaries, *packages], page, packages_shown=usual.packages_shown, warnings=self._warnings
        )
        if not offer.groups:
            return terms
        # A pin does not change a tier's rank.
        ranks = {
            a.name: self._given.get(a.name, {}).get("list_price", usual.products[a.name].list_price)
            for a in ancillaries
        }
        order = offer.tier_order(ranks)
        self._warnings += _tier_warnings(all_products, order) if self._overrides else ()
        return replace(terms, groups=offer.groups_among(ranks), tier_order=order)

    def _is_available(self, name: str) -> bool:
        return self._overrides.get(name, {}).get("available", True)

    def _usual(self, line: Line, usual_quantity: int = 1) -> Line:
        """The offer's line with the request's quantity, discount, levy and rate of tax."""
        override = self._overrides.get(line.name, {})
        line = line.times(override.get("quantity") or usual_quantity)
        if (discount := override.get("discount")) is not None:
            line = line._replace(discount=discount)
        if (levy := self._given.get(line.name, {}).get("levy")) is not None:
            line = line._replace(levy=levy * line.quantity)
        return line if (tax_rate := override.get("tax_rate")) is None else line._replace(tax_rate=tax_rate)

    def _ancillary(self, usual: Line) -> Line:
        if (name := usual.name) not in self._given:
            return usual
        if self._has_rates and "price" not in self._given[name]:
            self._given[name] = self._without_own_limits("products", name, self._given[name])
        line = _overridden(self._offer.money, "products", name, self._usual(usual), self._given[name])
        self._warnings += _limit_warnings("products", [line])
        self._warnings += _check_unit(self._offer.money, f"products.{name}", usual.list_price, self._given[name])
        return line

    def _package(self, line: Line) -> Line:
        """The line has followed its parts. The request's own amounts for it are for one package."""
        if (name := line.name) not in self._given:
            return line
        override = self._overrides[name]
        for field in (each for each in _OF_PARTS if override.get(each) is not None):
            raise InvalidError(f"products.{name}.{field}: a package has that of its parts. Give it for those instead.")
        given = self._without_own_limits("products", name, self._given[name]) if self._has_rates else self._given[name]
        self._warnings += _check_unit(self._offer.money, f"products.{name}", line.list_price // line.quantity, given)
        line = line._replace(discount=override.get("discount") or 0.0, low=min(line.low, line.high))
        return _overridden(self._offer.money, "products", name, line, given)

    def _lead(self, place: str, name: str, given: Amounts) -> Line:
        """The calendar's list price stands in for a request that gives none, and outranks it where there are rates."""
        money, usual, listing = self._offer.money, self._offer.usual_terms.focal, self._listings.get(name)
        if listing and listing.has_rates:
            given = self._without_own_limits(place, name, given)
        if listing and listing.list_price is not None and (listing.has_rates or not given.keys() & _OWN_PRICES):
            line, stated = self._usual(usual, listing.units), listing.list_price
        else:
            line, stated = self._usual(usual), None
            self._warnings += _check_unit(money, f"{place}.{name}", usual.list_price, given)
        if listing and listing.cost is not None:
            line = line._replace(cost=listing.cost)
        return _overridden(money, place, name, line, given, stated)

    def _page(self, items: Mapping[str, Item]) -> tuple[Line, list[Line]]:
        """The focal product and its items. An item's amounts replace the product's."""
        usual = self._offer.usual_terms.focal
        if self._offer.design.paper:
            raise InvalidError("items: the paper's learner prices one product. Use the adaptive learner for a page.")
        for field in (shared := self._given.get(usual.name, {})).keys() & _OWN_PRICES:
            raise InvalidError(f"products.{usual.name}.{field}: on a page each item has its own. Move it into items.")
        page, is_pinned, earlier = [], next(iter(items.values())).get("price") is not None, len(self._warnings)
        for name, item in items.items():
            given = _amounts(self._offer.money, "items", name, item)
            if ("price" in given) != is_pinned:
                raise InvalidError(f"items.{name}: a page has all of its prices pinned or none. Pin all, or none.")
            is_listed = name in self._listings and self._listings[name].list_price is not None
            if not (is_pinned or given.get("list_price") or is_listed):
                detail = "it needs a list_price above 0, a pinned price, or stock that has list prices. Add one."
                raise InvalidError(f"items.{name}: {detail}")
            page.append(self._lead("items", name, shared | given if shared else given))
        del self._warnings[earlier + 1 :]  # what is wrong with one item is mostly wrong with all
        focal = self._usual(usual, page[0].quantity)
        return focal._replace(cost=shared["cost"] * focal.quantity) if "cost" in shared else focal, page

    def _without_own_limits(self, place: str, name: str, given: Amounts) -> Amounts:
        if ignored := [field for field in ("list_price", "min_price", "max_price") if field in given]:
            fields = " and ".join(ignored)
            self._warnings.append(
                f"{place}.{name}: its price is published, so {fields} had no effect. Use the calendar."
            )
        return {field: amount for field, amount in given.items() if field not in ignored}


def _amounts(money: Currency, place: str, name: str, fields: Mapping[str, Any]) -> Amounts:
    amounts = {}
    for field, value in fields.items():
        if type(value) is Decimal:
            try:
                amounts[field] = money.to_minor(value)
            except ValueError as error:
                raise InvalidError(f"{place}.{name}.{field}: {error}.") from None
    return amounts


def _overridden(money: Currency, place: str, name: str, usual: Line, given: Amounts, listed: int | None = None) -> Line:
    """`listed` is the calendar's list price for the whole quantity."""
    count = usual.quantity
    stated = listed or (given.get("list_price") or given.get("price") or 0) * count
    line = usual.listed_at(name, stated) if stated else usual._replace(name=name)
    if "price" in given:
        line = never_bundled(line.fixed_at(given["price"] * count))._replace(is_pinned=True)
    elif not stated and usual.list_price and "list_price" in given:
        raise InvalidError(f"{place}.{name}.list_price: 0 would make it free. Leave it out, or set price to 0.")
    elif "min_price" in given or "max_price" in given:
        low, high = given.get("min_price", line.low // count), given.get("max_price", line.high // count)
        line = line._replace(low=low * count, high=high * count)
    if "cost" in given:
        line = line._replace(cost=given["cost"] * count)
    if line.levy > min(line.list_price, line.high):
        levy, price = money.texts([line.levy // count, min(line.list_price, line.high) // count])
        raise InvalidError(
            f"{place}.{name}: its levy of {levy} is a part of its price, which is only {price}. Add it to that."
        )
    if line.low < line.levy:
        line = line._replace(low=line.levy)
    if line.low > line.high:
        low_text, high_text = money.texts([line.low // count, line.high // count])
        raise InvalidError(f"{place}.{name}: min_price {low_text} would be above max_price {high_text}. Give both.")
    if max(line.reference, line.list_price, line.low, line.cost) > money.most:
        detail = f"{place}.{name}: {count} of it would pass the limit for money. Lower the quantity or the amounts."
        raise InvalidError(detail)
    return line if line.high <= money.most else line._replace(high=money.most // count * count)


def _check_unit(money: Currency, place: str, usual: int, given: Amounts) -> list[str]:
    """Refuses a list price that is wildly unlike the offer's, as one in cents would be. A pin only gets a warning."""
    price = given.get("price") or given.get("list_price")
    if not price or not is_unlike(price, usual):
        return []
    problem = f"{money.text(price)} is far from the offer's list price of {money.text(usual)}. Check its unit"
    if "price" in given:
        return [f"{place}: {problem}."]
    if "min_price" in given and "max_price" in given:
        return []
    detail = f"{place}.list_price: {problem}, or send a min_price and a max_price with it if it is right."
    raise InvalidError(detail, code="unlikely_list_price")


def _limit_warnings(place: str, lines: Sequence[Line]) -> Iterator[str]:
    for line in (each for each in lines if not each.is_pinned):
        if line.high - line.low < line.step and line.allowed_from(line.low) % line.step != line.ending:
            yield f"{place}.{line.name}: no price on its step lies within the bounds, so they win."
        if line.break_even > line.high:
            yield f"{place}.{line.name}: it costs more than its max_price, so a sale loses money."


def _tier_warnings(lines: Mapping[str, Line], order: Sequence[tuple[str, str]]) -> Iterator[str]:
    lowest = tiers_in_order({name: line.allowed_from(0) for name, line in lines.items()}, lines, order)
    for cheaper, dearer in ((lines[first], lines[second]) for first, second in order):
        both = f"products.{cheaper.name} and products.{dearer.name}"
        if cheaper.quantity != dearer.quantity:
            yield f"{both} are of one group, but have different quantities."
        if lowest[cheaper.name] // cheaper.quantity > lowest[dearer.name] // dearer.quantity:
            yield f"{both}: their bounds or pins leave no way to keep them in order, and win."
        elif dearer.high / dearer.quantity < cheaper.cost / cheaper.quantity:
            yield f"{both}: to keep them in order, the first is sold below its cost."
