"""The terms of one quote: the offer's, as the request's overrides, quantities and items change them."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

from bundlewise.deciding.limits import never_bundled, tiers_in_order
from bundlewise.errors import InvalidError, quoted, suggestion
from bundlewise.money import Currency
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Line, Terms
from bundlewise.pricing.data import Role
from bundlewise.quotes.schemas import Item, Override

# A list price this many times the offer's, or this share of it, is more likely a mistake than a suite.
UNLIKE = 25
Amounts = dict[str, int]  # by field, for a quantity of one


def terms_for(offer: Offer, overrides: Mapping[str, Override] | None, items: Mapping[str, Item] | None = None) -> Terms:
    usual, money, overrides = offer.usual_terms, offer.money, overrides or {}
    if not overrides and not items:
        return usual
    lines, given, warnings, page = dict(usual.products), dict[str, Amounts](), list[str](), list[Line]()
    for name, override in overrides.items():
        if name not in lines:
            if f"products.{name}" in offer.removed:
                warnings.append(f"products.{name} was removed from the offer, and has no price. Leave it out.")
                continue
            detail = f"products: the offer has no product {quoted(name)}. {suggestion(name, offer.names)}"
            raise InvalidError(detail, code="unknown_product")
        given[name] = _amounts(money, "products", name, override)
        lines[name] = lines[name].times(override.get("quantity") or 1)
        if "discount" in override or "tax_rate" in override:
            shares = {field: override.get(field) for field in ("discount", "tax_rate")}
            lines[name] = lines[name]._replace(**{a: share for a, share in shares.items() if share is not None})  # type: ignore[arg-type]
        if not (items and name == usual.focal.name):
            lines[name] = line = _overridden(money, "products", name, lines[name], given[name])
            warnings += _limit_warnings("products", [line], is_pinned="price" in given[name])
            warnings += _check_unit(money, f"products.{name}", usual.products[name].list_price, given[name])
    focal, *ancillaries = lines.values()
    if not overrides.get(focal.name, {}).get("available", True):
        raise InvalidError(f"products.{focal.name}.available: the focal product must be available. Ask for no quote.")
    is_pinned = "price" in given.get(focal.name, ())
    if items:
        focal, page, is_pinned = _page(offer, focal, given.get(focal.name, {}), items, warnings)
        warnings += _limit_warnings("items", page, is_pinned=is_pinned)
    ancillaries = [line for line in ancillaries if overrides.get(line.name, {}).get("available", True)]
    if is_pinned:
        ancillaries = list(map(never_bundled, ancillaries))
    if not offer.groups:
        return Terms(focal, ancillaries, page, (), (), warnings)
    # A pin does not change a tier's rank.
    ranks = {a.name: given.get(a.name, {}).get("list_price", usual.products[a.name].list_price) for a in ancillaries}
    order = offer.tier_order(ranks)
    warnings += _tier_warnings(lines, order) if overrides else ()
    return Terms(focal, ancillaries, page, offer.groups_among(ranks), order, warnings)


def _page(
    offer: Offer, focal: Line, shared: Amounts, items: Mapping[str, Item], warnings: list[str]
) -> tuple[Line, list[Line], bool]:
    """The focal product, its items, and whether they are pinned. An item's amounts replace the product's."""
    if offer.design.paper:
        raise InvalidError("items: the paper's learner prices one product. Use the adaptive learner for a page.")
    for field in shared.keys() & {"list_price", "price"}:
        raise InvalidError(f"products.{focal.name}.{field}: on a page each item has its own. Move it into items.")
    if "cost" in shared:
        focal = focal._replace(cost=shared["cost"] * focal.quantity)
    page, money, is_pinned = [], offer.money, next(iter(items.values())).get("price") is not None
    usual_price, strange_pins = offer.usual_terms.focal.list_price, list[str]()
    for name, item in items.items():
        given = _amounts(money, "items", name, item)
        if ("price" in given) != is_pinned:
            raise InvalidError(f"items.{name}: a page has all of its prices pinned or none. Pin all, or none.")
        if not (is_pinned or given.get("list_price")):
            raise InvalidError(f"items.{name}: it needs a list_price above 0, or else a pinned price. Add one.")
        given = shared | given if shared else given
        strange_pins += _check_unit(money, f"items.{name}", usual_price, given)
        page.append(_overridden(money, "items", name, focal, given))
    warnings += strange_pins[:1]
    return focal, page, is_pinned


def _amounts(money: Currency, place: str, name: str, fields: Mapping[str, Any]) -> Amounts:
    amounts = {}
    for field, value in fields.items():
        if type(value) is Decimal:
            try:
                amounts[field] = money.to_minor(value)
            except ValueError as error:
                raise InvalidError(f"{place}.{name}.{field}: {error}.") from None
    return amounts


def _overridden(money: Currency, place: str, name: str, usual: Line, given: Amounts) -> Line:
    count, stated = usual.quantity, given.get("list_price") or given.get("price")
    line = usual.listed_at(name, stated * count) if stated else usual._replace(name=name)
    if "price" in given:
        pin, role = given["price"] * count, min(line.role, Role.ADD_ON.value)
        line = line._replace(low=pin, high=pin, step=count, ending=0, role=role)
    elif not stated and usual.list_price and "list_price" in given:
        raise InvalidError(f"{place}.{name}.list_price: 0 would make it free. Leave it out, or set price to 0.")
    elif "min_price" in given or "max_price" in given:
        low, high = given.get("min_price", line.low // count), given.get("max_price", line.high // count)
        line = line._replace(low=low * count, high=high * count)
    if "cost" in given:
        line = line._replace(cost=given["cost"] * count)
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
    if not price or not usual or usual / UNLIKE < price < usual * UNLIKE:
        return []
    problem = f"{money.text(price)} is far from the offer's list price of {money.text(usual)}. Check its unit"
    if "price" in given:
        return [f"{place}: {problem}."]
    if "min_price" in given and "max_price" in given:
        return []
    detail = f"{place}.list_price: {problem}, or send a min_price and a max_price with it if it is right."
    raise InvalidError(detail, code="unlikely_list_price")


def _limit_warnings(place: str, lines: Sequence[Line], *, is_pinned: bool) -> Iterator[str]:
    for line in () if is_pinned else lines:
        if line.high - line.low < line.step and line.allowed_from(line.low) % line.step != line.ending:
            yield f"{place}.{line.name}: no price on its step lies within the bounds, so they win."
        if line.cost * (1 + line.tax_rate) > line.high:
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
