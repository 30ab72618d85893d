"""The terms of one quote: the offer's, as the request's overrides, quantities and items change them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from decimal import Decimal
from functools import partial
from operator import gt, methodcaller, sub

from bundlewise.deciding.pages import Items, typical, typical_terms
from bundlewise.deciding.tiers import in_order
from bundlewise.domain.offer import OfferSpec, QuoteTerms
from bundlewise.errors import InvalidError, quoted, suggestion
from bundlewise.pricing.data import Role, Terms
from bundlewise.schemas.money import MOST_MAJOR_UNITS, MOST_MINOR_UNITS
from bundlewise.schemas.quotes import Item, Override

# A list price this many times the offer's, or this share of it, is more likely a slip than a suite.
UNLIKE = 25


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
            warnings += _oddities(spec, f"products.{name}", new, pinned=product.is_pinned)
            warnings += product.slips(f"products.{name}", list_prices[product.index])
    focal = changed.get(spec.names[0])
    pinned = bool(focal and focal.is_pinned)
    if items:
        focal = focal or _Product(spec, spec.names[0], {})
        page, pinned = focal.page(items)
        terms[0] = typical_terms(page, focal.with_amounts(0, 0, 0, 0, pinned=pinned))
        list_prices[0] = (
            terms[0].reference if page.list_price == page.reference else typical(page.reference, page.list_price)
        )
        warnings += [] if pinned else _oddities_of_a_page(spec, page, terms[0])
        warnings += focal.slips("items", min(page.reference), max(page.reference))
        terms = bundled_only_on_step(page, terms)
    if pinned:
        terms = list(map(_never_bundled, terms))
    order = usual.tier_order
    if spec.groups and changed:
        ranks = dict(enumerate(usual.list_prices)) | {each.index: each.rank for each in changed.values()}
        order = spec.tier_order({index: rank for index, rank in ranks.items() if terms[index].role})
        warnings += _oddities_of_tiers(spec.names, terms, order)
    return QuoteTerms(terms, spec.as_array(terms, page), list_prices, order, page, warnings)


class _Product:
    """One product under an override. Amounts come in for one, and leave as totals for the quantity."""

    def __init__(self, spec: OfferSpec, name: str, override: Override) -> None:
        if name not in spec.names:
            detail = f"products: the offer has no product {quoted(name)}. {suggestion(name, spec.names)}"
            raise InvalidError(detail, code="unknown_product")
        self.index, self._spec, self._place = spec.names.index(name), spec, f"products.{name}"
        available = override.get("available", True)
        if not available and self.index == 0:
            raise InvalidError(f"{self._place}.available: the focal product must be available. Ask for no quote.")
        self._usual, self._list_price = spec.usual_terms.products[self.index], spec.usual_terms.list_prices[self.index]
        self._role = self._usual.role if available else Role.UNAVAILABLE
        self._quantity = override.get("quantity") or 1
        self._most = min(MOST_MAJOR_UNITS * spec.money.unit, MOST_MINOR_UNITS) // self._quantity
        self._given: dict[str, int] = {}
        for field, amount in override.items():
            try:
                if isinstance(amount, Decimal):
                    self._given[field] = spec.money.to_minor(amount)
            except ValueError as error:
                raise InvalidError(f"{self._place}.{field}: {error}.") from None
        self.is_pinned = "price" in self._given
        self.rank = self._given.get("list_price", self._list_price)  # in its group; a pin does not change it

    def terms(self) -> tuple[Terms, int]:
        """With its list price."""
        try:
            (reference,), (low,), (high,), (cost,), (list_price,) = self._totals([{}], pinned=self.is_pinned)
        except ValueError as error:
            raise InvalidError(f"{self._place}{error}.") from None
        return self.with_amounts(reference, low, high, cost, pinned=self.is_pinned), list_price

    def slips(self, place: str, *totals: int) -> list[str]:
        """A warning if a list price is wildly unlike the offer's, as one in cents would be."""
        usual, text = self._list_price * self._quantity, self._spec.money.text
        for total in totals:
            if total and usual and not usual / UNLIKE < total < usual * UNLIKE:
                given = text(total // self._quantity)
                return [
                    f"{place}: {given} is far from the offer's list price of {text(self._list_price)}. Check its unit."
                ]
        return []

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
        pinned = next(iter(items.values())).get("price") is not None
        for name, item in items.items():
            if (item.get("price") is not None) != pinned:
                raise InvalidError(f"items.{name}: a page has all of its prices pinned or none. Pin all, or none.")
            if not (pinned or item.get("list_price")):
                raise InvalidError(f"items.{name}: it needs a list_price above 0, or else a pinned price. Add one.")
        try:
            return Items(list(items), *self._totals(items.values(), pinned=pinned)), pinned
        except ValueError:
            for name, item in items.items():  # to find the one that is to blame
                try:
                    self._totals([item], pinned=pinned)
                except ValueError as error:
                    raise InvalidError(f"items.{name}{error}.") from None
            raise

    def _totals(self, items: Collection[Item], *, pinned: bool) -> list[list[int]]:
        """The columns of `Items`. A ValueError, here and below, continues the name of the place."""
        usual, base, count = self._usual, self._list_price, len(items)
        column = partial(self._column, items, set().union(*items))
        given, costs = column("list_price", [0] * count), column("cost", [usual.cost] * count)
        if pinned:
            lows = highs = list_prices = column("price", [0] * count)
            references = [each or pin or usual.reference for each, pin in zip(given, lows, strict=True)]
        else:
            if base and self._given.get("list_price") == 0:
                raise ValueError(".list_price: 0 would make it free. Leave it out, or set price to 0")
            references, list_prices = [each or usual.reference for each in given], [each or base for each in given]
            lows, highs = self._bounds(list_prices, column)
            list_prices = [
                low if each < low else high if each > high else each
                for each, low, high in zip(list_prices, lows, highs, strict=True)
            ]
        if max(*references, *lows, *costs) > self._most:
            raise ValueError(
                f": {self._quantity} of it would pass the limit for money. Lower the quantity or the amounts"
            )
        columns = [references, lows, highs, costs, list_prices]
        return columns if self._quantity == 1 else [[each * self._quantity for each in some] for some in columns]

    def _bounds(
        self, list_prices: list[int], column: Callable[[str, list[int]], list[int]]
    ) -> tuple[list[int], list[int]]:
        """Those that are not given scale with the list price."""
        low, high, base, text = self._usual.low, self._usual.high, self._list_price, self._spec.money.text
        lows = column("min_price", [-(-low * each // base) if base else low for each in list_prices])
        highs = column("max_price", [high * each // base if base else high for each in list_prices])
        if any(map(gt, lows, highs)):
            raise ValueError(f": min_price {text(lows[0])} would be above max_price {text(highs[0])}. Give both")
        return lows, highs if max(highs) <= self._most else [min(each, self._most) for each in highs]

    def _column(self, items: Collection[Item], fields: set[str], field: str, otherwise: list[int]) -> list[int]:
        """Each item's own amount, or else the override's."""
        if field in self._given:
            otherwise = [self._given[field]] * len(items)
        if field not in fields:
            return otherwise
        pairs, to_minor = zip(map(methodcaller("get", field), items), otherwise, strict=True), self._spec.money.to_minor
        try:
            return [other if amount is None else to_minor(amount) for amount, other in pairs]
        except ValueError as error:
            raise ValueError(f".{field}: {error}") from None


def bundled_only_on_step(page: Items, terms: Sequence[Terms]) -> list[Terms]:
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
        elif terms[dearer].high / terms[dearer].quantity < terms[cheaper].cost / terms[cheaper].quantity:
            oddities.append(f"{both}: to keep them in order, the first is sold below its cost.")
    return oddities
