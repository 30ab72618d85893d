"""Pages whose prices are held. What happens to one item must then leave the prices of the others as they are."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from bundlewise.calendar.holdout import is_held_out
from bundlewise.calendar.stock import Use
from bundlewise.deciding.limits import never_bundled
from bundlewise.deciding.situation import SOLD_OUT, Decision, Situation, Source, blocks_of, short_hash
from bundlewise.offers.terms import Line, Terms
from bundlewise.pricing.data import Role
from bundlewise.times import DAY


def decide_held(pages: Sequence[Situation], choose: Callable[[Sequence[Situation]], list[Decision]]) -> list[Decision]:
    """A personal page is priced as if it were all in stock. A public one gets a plan, and then each item a price."""
    plans = choose([_without_items(each) if _is_public(each) else _restocked(each) for each in pages])
    alone = (_items_alone(page, plan) for page, plan in zip(pages, plans, strict=True) if _is_public(page))
    lone_prices = iter(choose([item for items in alone for item in items]))
    decisions = []
    for page, plan in zip(pages, plans, strict=True):
        on_sale = [item.name for item in page.terms.items if item.role]
        prices = {
            a: _lead_price(next(lone_prices), plan) if _is_public(page) else plan.alternatives[a] for a in on_sale
        }
        decisions.append(plan._replace(alternatives=prices) if prices else SOLD_OUT)
    return decisions


def _is_public(page: Situation) -> bool:
    return page.offer.definition.public_prices


def _lead_price(alone: Decision, plan: Decision) -> int:
    """A bundle that has no price on its step for this item costs the sum of its parts."""
    return sum(price for key, price in alone.prices.items() if key not in plan.add_ons)


def _restocked(page: Situation) -> Situation:
    items = [item._replace(role=page.terms.focal.role) for item in page.terms.items]
    return page._replace(terms=replace(page.terms, items=items))


def _without_items(page: Situation) -> Situation:
    """A page with dates in and out of the holdout has no bundle, since those in it are sold unbundled."""
    terms, is_mixed = page.terms, any(_source(page, n) != page.source for n in range(len(page.terms.items)))
    ancillaries = list(map(never_bundled, terms.ancillaries)) if is_mixed else terms.ancillaries
    return page._replace(terms=replace(terms, items=(), ancillaries=ancillaries), stock=_uses(page, None))


def _items_alone(page: Situation, plan: Decision) -> list[Situation]:
    """Each item as a quote of its own, which must keep to the plan. It has a price test of its own too."""
    terms, situations = page.terms, []
    ancillaries = [_as_planned(line, plan) for line in terms.ancillaries]
    for place, item in enumerate(terms.items):
        if item.role:
            own, uses = Terms(terms.focal, ancillaries, [item], terms.groups), _uses(page, place)
            date = min([use.closes_at // DAY for use in uses], default=0)
            seed = page.seed + short_hash(f"{date} {item.name}".encode())
            situations.append(page._replace(terms=own, stock=uses, seed=seed, source=_source(page, place)))
    return situations


def _as_planned(line: Line, plan: Decision) -> Line:
    if (price := plan.add_ons.get(line.name)) is None:
        return line._replace(role=Role.BUNDLED if line.name in plan.bundled else Role.UNAVAILABLE)
    return line._replace(low=price, high=price, step=1, ending=0, role=Role.ADD_ON)


def _uses(page: Situation, place: int | None) -> list[Use]:
    """The uses of one item and of the ancillaries, numbered as for a quote without items."""
    others = len(page.terms.items) - 1
    kept = (use for use in page.stock if use.line == place or use.line > others)
    return [use._replace(line=max(use.line - others, 0)) for use in kept]


def _source(page: Situation, place: int) -> Source:
    """An item is held out by its own date."""
    offer = page.offer
    if not (offer.definition.sells_out and page.held_out_by) or page.source == "paused":
        return page.source
    if not (uses := _uses(page, place)):
        return page.source
    block = blocks_of(offer, uses).first(uses)
    return "holdout" if is_held_out(offer.key.offer_id, block, offer.definition.holdout) else "learner"
