"""The one function that decides prices. Quotes, previews, the calendar, dry runs and the simulator all call it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from bundlewise.calendar.holdout import blocks_of, is_held_out
from bundlewise.calendar.stock import Use
from bundlewise.deciding.limits import never_bundled, within_calendar
from bundlewise.deciding.optimising import by_kind, optimise
from bundlewise.deciding.situation import SOLD_OUT, Decision, Situation, Source, short_hash
from bundlewise.deciding.steering import Page, record_of
from bundlewise.offers import packages
from bundlewise.offers.terms import Line, Terms, after_sale
from bundlewise.pricing.data import Role

# A way of pricing. It is told whether to include the price test.
Mode = Callable[[Sequence[Situation], bool], list[Decision]]


def decide(situations: Sequence[Situation], *, exploring: bool = True) -> list[Decision]:
    """Without `exploring` it leaves out the price test, and nothing else."""
    decisions = by_kind(situations, list(map(mode_of, situations)), lambda some, mode: mode(some, exploring))
    return [
        _as_recorded(each, decision) if each.stock or each.terms.has_a_sale else decision
        for each, decision in zip(situations, decisions, strict=True)
    ]


def mode_of(situation: Situation) -> Mode:
    terms = situation.terms
    if not situation.holds_until or not (terms.items or situation.stock):
        return optimise
    if situation.published_add_ons is not None and _all_leads_are_fixed(situation):
        return _from_rates
    if situation.offer.definition.public_prices:
        return each_lead_alone
    return _as_if_in_stock if terms.items else optimise


def _from_rates(situations: Sequence[Situation], _: bool) -> list[Decision]:
    """Every price has been published, so there is nothing to choose."""
    return [each.list_prices for each in situations]


def _as_if_in_stock(pages: Sequence[Situation], exploring: bool) -> list[Decision]:
    """While a customer's prices are held, an item that sells out must leave those of the others as they are."""
    restocked = [
        page._replace(
            terms=replace(page.terms, items=[a._replace(role=page.terms.focal.role) for a in page.terms.items])
        )
        for page in pages
    ]
    return [
        _with_leads(plan, {item.name: plan.alternatives[item.name] for item in page.terms.items if item.role})
        for page, plan in zip(pages, optimise(restocked, exploring), strict=True)
    ]


def each_lead_alone(situations: Sequence[Situation], exploring: bool) -> list[Decision]:
    """A public price must not depend on the rest of the request, or on whether that is a page.

    So the bundle and the add-ons' prices are chosen first, for the offer's usual lead. Each lead is then priced alone.
    """
    plans = optimise(list(map(_with_the_usual_lead, situations)), exploring)
    leads = [_leads_alone(each, plan) for each, plan in zip(situations, plans, strict=True)]
    priced = iter(optimise([lead for some in leads for lead in some.values()], exploring))
    return [
        _with_leads(plan, {name: _lead_price(next(priced), plan) for name in some})
        for plan, some in zip(plans, leads, strict=True)
    ]


def _all_leads_are_fixed(situation: Situation) -> bool:
    leads = situation.terms.alternatives
    free = {use.line for use in situation.stock if use.floor is None or use.floor != use.ceiling}
    rated = {use.line for use in situation.stock} - free
    return all(place in rated or lead.is_pinned or not lead.role for place, lead in enumerate(leads))


def _with_leads(plan: Decision, prices: dict[str, int]) -> Decision:
    return plan._replace(alternatives=prices) if prices else SOLD_OUT


def _lead_price(alone: Decision, plan: Decision) -> int:
    """A bundle that has no price on its step for this lead costs the sum of its parts."""
    return sum(price for key, price in alone.prices.items() if key not in plan.add_ons)


def _with_the_usual_lead(situation: Situation) -> Situation:
    """There is no bundle if a lead's price is fixed, or if only some leads are in the holdout."""
    terms, places = situation.terms, range(len(situation.terms.alternatives))
    usual = situation.offer.usual_terms.focal.times(terms.focal.quantity)._replace(tax_rate=terms.focal.tax_rate)
    ancillaries = within_calendar(terms, situation.stock, situation.published_add_ons).ancillaries
    if any(_source(situation, place) != situation.source for place in places):
        ancillaries = list(map(never_bundled, ancillaries))
    plain = replace(terms, focal=usual, items=(), ancillaries=ancillaries)
    return situation._replace(terms=plain, stock=_uses(situation, None))


def _leads_alone(situation: Situation, plan: Decision) -> dict[str, Situation]:
    """Each lead as a page of its own, which must keep to the plan. It has a price test of its own too."""
    terms, alone = situation.terms, {}
    ancillaries = [_as_planned(line, plan) for line in terms.ancillaries]
    for place, lead in enumerate(terms.alternatives):
        if lead.role:
            uses = _uses(situation, place)
            known_by = min([(use.date, use.id) for use in uses if not use.line], default=lead.name)
            alone[lead.name] = situation._replace(
                terms=replace(terms, ancillaries=ancillaries, items=[lead], tier_order=()),
                stock=uses,
                seed=situation.seed + short_hash(repr(known_by).encode()),
                source=_source(situation, place),
            )
    return alone


def _as_planned(line: Line, plan: Decision) -> Line:
    if (price := plan.add_ons.get(line.name)) is None:
        return line._replace(role=Role.BUNDLED if line.name in plan.bundled else Role.UNAVAILABLE)
    return line.fixed_at(price)._replace(role=Role.ADD_ON)


def _uses(situation: Situation, place: int | None) -> list[Use]:
    """The uses of one lead and of the ancillaries, numbered as for a quote with one lead."""
    others = len(situation.terms.alternatives) - 1
    kept = (use for use in situation.stock if use.line == place or use.line > others)
    return [use._replace(line=max(use.line - others, 0)) for use in kept]


def _source(situation: Situation, place: int) -> Source:
    """A lead is held out by its own date."""
    offer = situation.offer
    is_by_date = offer.definition.sells_out and situation.held_out_by and situation.source != "paused"
    if not is_by_date or not (uses := _uses(situation, place)):
        return situation.source
    block = blocks_of(offer, uses).first(uses)
    return "holdout" if is_held_out(offer.key.offer_id, block, offer.definition.holdout) else "learner"


def _as_recorded(situation: Situation, decision: Decision) -> Decision:
    """With any sale taken off, and with what the learner and explanations need to know of its stock."""
    terms = situation.terms
    if not decision.alternatives:
        return decision
    if terms.has_a_sale:
        decision = _on_sale(terms, decision)
    if not situation.stock:
        return decision
    if len(terms.items) > 1:
        page = Page.of(terms, situation.model.bid_prices.choice)
        decision = decision._replace(page_price=round(page.price(list(decision.alternatives.values()))))
    mode = mode_of(situation)
    is_steered = mode is each_lead_alone or (terms.items and mode is not _from_rates)
    return decision._replace(page_record=record_of(situation)) if is_steered else decision


def _on_sale(terms: Terms, decision: Decision) -> Decision:
    """A sale takes its share off prices that were chosen as if there were none.

    In a bundle, each product's discount applies to its share of the price.
    """
    parts = [terms.products[name] for name in decision.bundled]

    def lead_price(item: Line) -> int:
        lines, coin = [item, *parts], item.sale_step // item.quantity if parts else item.sale_step
        return after_sale(decision.alternatives[item.name], lines, [line.list_price for line in lines], coin)

    add_ons = packages.on_sale(decision.add_ons, terms)
    return decision._replace(
        alternatives={item.name: lead_price(item) for item in terms.alternatives if item.name in decision.alternatives},
        add_ons=add_ons,
        before_discount=decision._replace(add_ons={name: decision.add_ons[name] for name in add_ons}),
    )
