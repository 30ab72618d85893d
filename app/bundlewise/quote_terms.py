"""The terms of one quote: the offer's, as the request's overrides, quantities and items change them."""

from collections.abc import Mapping, Sequence
from operator import sub

from bundlewise.errors import InvalidError, quoted, suggestion
from bundlewise.offer_spec import OfferSpec, QuoteTerms
from bundlewise.pricing.data import Role, Terms
from bundlewise.pricing.pages import Items, typical, typical_terms
from bundlewise.pricing.tiers import in_order
from bundlewise.schemas.money import MOST_MAJOR_UNITS, MOST_MINOR_UNITS
from bundlewise.schemas.quotes import Item, Override

_UNCHANGED = Override()
_AMOUNTS = frozenset(Item.model_fields)


def terms_for(
    spec: OfferSpec, overrides: Mapping[str, Override] | None, items: Mapping[str, Item] | None = None
) -> QuoteTerms:
    usual = spec.usual_terms
    if not overrides and not items:
        return usual
    terms, list_prices, overrides = list(usual.products), list(usual.list_prices), overrides or {}
    changed = {name: _Product(spec, name, override) for name, override in overrides.items()}
    warnings, page = [], None
    for name, product in changed.items():
        if product.index or not items:
            terms[product.index], list_prices[product.index] = new, _ = product.terms()
            warnings += _oddities(spec, f"products.{name}", new, pinned=overrides[name].price is not None)
    pinned = overrides.get(spec.names[0], _UNCHANGED).price is not None
    if items:
        focal = changed.get(spec.names[0]) or _Product(spec, spec.names[0], _UNCHANGED)
        page, pinned = focal.page(items)
        terms[0] = typical_terms(page, focal.with_amounts(0, 0, 0, 0, pinned=pinned))
        list_prices[0] = typical(page.reference, page.list_price)
        warnings += [] if pinned else _oddities_of_a_page(spec, page, terms[0])
        terms = _bundled_only_on_step(page, terms)
    if pinned:
        terms = list(map(_never_bundled, terms))
    order = usual.tier_order
    if spec.groups and changed:
        ranks = dict(enumerate(usual.list_prices)) | {each.index: each.rank for each in changed.values()}
        order = spec.tier_order({index: rank for index, rank in ranks.items() if terms[index].role})
        warnings += _oddities_of_tiers(spec.names, terms, order)
    return QuoteTerms(terms, spec.as_array(terms), list_prices, order, page, warnings)


class _Product:
    """One product under an override. Amounts come in for one, and leave as totals for the quantity."""

    def __init__(self, spec: OfferSpec, name: str, override: Override) -> None:
        if name not in spec.names:
            detail = f"products: the offer has no product {quoted(name)}. {suggestion(name, spec.names)}"
            raise InvalidError(detail, code="unknown_product")
        self.index, self._spec, self._place = spec.names.index(name), spec, f"products.{name}"
        if not override.available and self.index == 0:
            raise InvalidError(f"{self._place}.available: the focal product must be available. Ask for no quote.")
        self._usual, self._list_price = spec.usual_terms.products[self.index], spec.usual_terms.list_prices[self.index]
        self._role = self._usual.role if override.available else Role.UNAVAILABLE
        self._quantity = override.quantity or 1
        self._most = min(MOST_MAJOR_UNITS * spec.money.unit, MOST_MINOR_UNITS) // self._quantity
        try:
            self._given = self._in_minor_units(override)
        except ValueError as error:
            raise InvalidError(f"{self._place}{error}.") from None
        self.rank = self._given.get("list_price", self._list_price)  # in its group; a pin does not change it

    def terms(self) -> tuple[Terms, int]:
        """With its list price."""
        try:
            reference, low, high, cost, list_price = self._totals(self._given)
        except ValueError as error:
            raise InvalidError(f"{self._place}{error}.") from None
        return self.with_amounts(reference, low, high, cost, pinned="price" in self._given), list_price

    def with_amounts(self, reference: int, low: int, high: int, cost: int, *, pinned: bool) -> Terms:
        quantity = self._quantity
        if pinned:
            return Terms(reference, low, high, cost, quantity, 0, min(self._role, Role.ADD_ON), quantity)
        step, ending = self._usual.step * quantity, self._usual.ending * quantity
        return Terms(reference, low, high, cost, step, ending, self._role, quantity)

    def page(self, items: Mapping[str, Item]) -> tuple[Items, bool]:
        """The items, each of which overrides the override in turn, and whether they are pinned."""
        if self._spec.design.paper:
            raise InvalidError("items: the paper's learner prices one product. Use the adaptive learner for a page.")
        for field in self._given.keys() & {"list_price", "price"}:
            raise InvalidError(f"{self._place}.{field}: on a page each item has its own. Move it into items.")
        rows, pinned = [], next(iter(items.values())).price is not None
        for name, item in items.items():
            try:
                if (item.price is not None) != pinned:
                    raise ValueError(": a page has all of its prices pinned or none. Give every item a price, or none")
                if not pinned and not item.list_price:
                    raise ValueError(": it needs a list_price above 0, or else a pinned price. Add one")
                rows.append(self._totals(self._given | self._in_minor_units(item)))
            except ValueError as error:
                raise InvalidError(f"items.{name}{error}.") from None
        return Items(list(items), *map(list, zip(*rows, strict=True))), pinned

    def _in_minor_units(self, item: Item) -> dict[str, int]:
        """A ValueError, here and below, continues the name of the place."""
        given, to_minor = {}, self._spec.money.to_minor
        for field in item.model_fields_set & _AMOUNTS:
            try:
                if (amount := getattr(item, field)) is not None:
                    given[field] = to_minor(amount)
            except ValueError as error:
                raise ValueError(f".{field}: {error}") from None
        return given

    def _totals(self, given: Mapping[str, int]) -> tuple[int, int, int, int, int]:
        """Its reference price, bounds, cost and list price."""
        usual, usual_list_price, quantity = self._usual, self._list_price, self._quantity
        cost = given.get("cost", usual.cost)
        if (pin := given.get("price")) is not None:
            reference, low, high, list_price = given.get("list_price") or pin or usual.reference, pin, pin, pin
        else:
            list_price = given.get("list_price", usual_list_price)
            if usual_list_price and not list_price:
                raise ValueError(".list_price: 0 would make it free. Leave it out, or set price to 0")
            reference, low, high = given.get("list_price") or usual.reference, usual.low, usual.high
            if usual_list_price:
                low, high = -(-low * list_price // usual_list_price), high * list_price // usual_list_price
            low, high = given.get("min_price", low), given.get("max_price", high)
            if low > high:
                text = self._spec.money.text
                raise ValueError(f": min_price {text(low)} would be above max_price {text(high)}. Give both")
            high = min(high, self._most)
            list_price = min(max(list_price, low), high)
        if max(reference, low, cost) > self._most:
            raise ValueError(f": {quantity} of it would pass the limit for money. Lower the quantity or the amounts")
        return reference * quantity, low * quantity, high * quantity, cost * quantity, list_price * quantity


def _bundled_only_on_step(page: Items, terms: Sequence[Terms]) -> list[Terms]:
    """An ancillary stays an add-on if its bundle with some item could have no price on the step."""
    lacking = terms[0].step // terms[0].quantity - 1 - min(map(sub, page.high, page.low))
    return [_never_bundled(each) if each.high - each.low < lacking else each for each in terms]


def _never_bundled(terms: Terms) -> Terms:
    return terms._replace(role=min(terms.role, Role.ADD_ON))


def _oddities(spec: OfferSpec, place: str, terms: Terms, *, pinned: bool) -> list[str]:
    oddities = []
    if terms.allowed_from(terms.low) % terms.step != terms.ending:
        oddities.append(f"{place}: no price on its step lies within the bounds, so they win.")
    if terms.cost * (1 + spec.offer.tax_rate) > terms.high and not pinned:
        oddities.append(f"{place}: it costs more than its max_price, so a sale loses money.")
    return oddities


def _oddities_of_a_page(spec: OfferSpec, page: Items, focal: Terms) -> list[str]:
    oddities, with_tax = [], 1 + spec.offer.tax_rate
    for name, low, high, cost in zip(page.ids, page.low, page.high, page.cost, strict=True):
        if high - low < focal.step or cost * with_tax > high:
            oddities += _oddities(spec, f"items.{name}", focal._replace(low=low, high=high, cost=cost), pinned=False)
    return oddities


def _oddities_of_tiers(names: Sequence[str], terms: Sequence[Terms], order: Sequence[tuple[int, int]]) -> list[str]:
    lowest = in_order({index: each.allowed_from(0) for index, each in enumerate(terms)}, terms, order)
    oddities = []
    for cheaper, dearer in order:
        both = f"products.{names[cheaper]} and products.{names[dearer]}"
        if terms[cheaper].quantity != terms[dearer].quantity:
            oddities.append(f"{both} are of one group, but have different quantities.")
        if lowest[cheaper] // terms[cheaper].quantity > lowest[dearer] // terms[dearer].quantity:
            oddities.append(f"{both}: their bounds or pins leave no way to keep them in order, and win.")
    return oddities
