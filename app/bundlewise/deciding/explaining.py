"""Why a price is what it is. The decision is made again and again, each time with one more of its causes."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from bundlewise.deciding.decide import decide
from bundlewise.deciding.situation import Decision, Situation
from bundlewise.offers.terms import Line, Terms, once_for_terms
from bundlewise.pricing.data import Role

# Without its limits, a price may go up to this multiple of its reference price.
FAR = 50
Key = tuple[bool, str]  # whether a price is an alternative's, and its name
Prices = dict[Key, int]


def explain(
    situation: Situation, shown: Decision, *, rest: str, published: Mapping[Key, Mapping[str, int]]
) -> dict[str, list[dict[str, str]]]:
    """For each key of the prices and each item, amounts that add up to its price.

    `rest` is the cause of what the best guess leaves over. If the situation is just as it was, that is the price test.
    `published` has the causes of the prices that come from rates, which were recorded with those.
    """
    if not shown.alternatives:
        return {}
    terms, full_price = situation.terms, _prices(shown.before_discount or shown)
    in_bundle = sum(terms.products[name].list_price for name in shown.bundled)
    lines = {(True, line.name): line for line in terms.alternatives} | {(False, a.name): a for a in terms.ancillaries}
    listed = {key: line.list_price + in_bundle * key[0] for key, line in lines.items()}
    pinned = {key: line.low + in_bundle * key[0] for key, line in lines.items() if line.is_fixed}
    learned = _learned(with_bundle(situation, shown.bundled)) if full_price.keys() - published.keys() else ()
    steps, last_steps = [("list_price", listed), ("pinned", pinned), *learned], [(rest, full_price)]
    last_steps.append(("discount", _prices(shown)))

    def causes(key: Key) -> list[dict[str, str]]:
        amounts = Counter(published.get(key))
        for cause, prices in last_steps if amounts else steps + last_steps:
            amounts[cause] += prices.get(key, amounts.total()) - amounts.total()
        always = ("list_price", "pinned") if key in pinned else ("list_price",)
        text = situation.offer.money.text
        return [{"cause": name, "amount": text(each)} for name, each in amounts.items() if each or name in always]

    cheapest = min(shown.alternatives, key=shown.alternatives.__getitem__)
    by_key = {} if terms.is_later else {shown.lead: causes((True, cheapest))}
    by_key |= {name: causes((False, name)) for name in shown.add_ons}
    return by_key | {name: causes((True, name)) for name in shown.alternatives if terms.items}


def with_bundle(situation: Situation, bundled: Collection[str]) -> Situation:
    """The situation in which these ancillaries must be bundled, and no others may be."""
    terms = situation.terms
    roles = [Role.BUNDLED if a.name in bundled else min(a.role, Role.ADD_ON) for a in terms.ancillaries]
    lines = [line._replace(role=role) for line, role in zip(terms.ancillaries, roles, strict=True)]
    return situation._replace(terms=replace(terms, ancillaries=lines))


def without_limits(situation: Situation) -> Situation:
    """Without bounds, steps, the ramp, a new learner's caution, or anything that the calendar sets."""
    model = situation.model._replace(policy=situation.model.policy.without_caution())
    return without_manager(situation)._replace(terms=_unbounded(situation.terms), ramp=None, model=model)


def without_manager(situation: Situation) -> Situation:
    """Without the stocks' floors, ceilings and rates."""
    uses = [use._replace(floor=None, ceiling=None) for use in situation.stock]
    return situation._replace(stock=uses, published_add_ons=None)


def without_scarcity(situation: Situation) -> Situation:
    return situation._replace(stock=[use._replace(bid=0) for use in situation.stock])


def _learned(real: Situation) -> Iterator[tuple[str, Prices]]:
    """Until the add-ons have their turn, the lead is priced as if there were none."""
    free = without_limits(real)
    plentiful = without_scarcity(free)
    names = [name for name in real.offer.definition.covariates if name in real.covariates]
    knowing = [plentiful._replace(covariates={a: real.covariates[a] for a in names[:n]}) for n in range(len(names) + 1)]
    in_lead = [a if a.role == Role.BUNDLED else a._replace(role=Role.UNAVAILABLE) for a in free.terms.ancillaries]
    lead_only = replace(free.terms, ancillaries=in_lead, tier_order=())
    *with_add_ons, with_stock = _decided([*knowing, free])
    leads = _decided([each._replace(terms=lead_only) for each in knowing])
    for cause, both, lead in zip(["demand", *(f"covariates.{a}" for a in names)], with_add_ons, leads, strict=True):
        yield cause, both | lead
    yield from [("add_ons", with_add_ons[-1]), ("stock", with_stock)]
    yield from zip(("limits", "manager"), _decided([without_manager(real), real]), strict=True)


@once_for_terms
def _unbounded(terms: Terms) -> Terms:
    """A pinned price stays, since nothing else has a bearing on it."""

    def free(line: Line) -> Line:
        wide = line._replace(low=line.levy, high=max(FAR * line.reference, line.high), step=line.quantity, ending=0)
        return line if line.low == line.high else wide

    items, ancillaries = list(map(free, terms.items)), list(map(free, terms.ancillaries))
    return replace(terms, focal=free(terms.focal), ancillaries=ancillaries, items=items, tier_order=())


def _decided(situations: list[Situation]) -> list[Prices]:
    return [_prices(each.before_discount or each) for each in decide(situations, exploring=False)]


def _prices(decision: Decision) -> Prices:
    leads = {(True, name): price for name, price in decision.alternatives.items()}
    return leads | {(False, name): price for name, price in decision.add_ons.items()}
