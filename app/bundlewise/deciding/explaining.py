"""Why a price is what it is. The decision is made again and again, each time with one more of its causes."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from bundlewise.deciding.decide import decide
from bundlewise.deciding.situation import Decision, Situation
from bundlewise.offers.terms import Line, Terms
from bundlewise.pricing.data import Role

# Without its limits, a price may go up to this multiple of its reference price.
FAR = 50
Prices = dict[tuple[bool, str], int]  # by whether it is an alternative's, and its name


def explain(situation: Situation, shown: Decision, *, rest: str) -> dict[str, list[dict[str, str]]]:
    """For each key of the prices and each item, amounts that add up to its price.

    `rest` is the cause of what the best guess leaves over. If the situation is just as it was, that is the price test.
    """
    if not shown.alternatives:
        return {}
    terms, full_price = situation.terms, _prices(shown.before_discount or shown)
    in_bundle = sum(terms.products[name].list_price for name in shown.bundled)
    listed = {(True, line.name): line.list_price + in_bundle for line in terms.alternatives}
    listed |= {(False, line.name): line.list_price for line in terms.ancillaries}
    pinned = {
        (is_lead, line.name): line.low + in_bundle * is_lead
        for is_lead, lines in ((True, terms.alternatives), (False, terms.ancillaries))
        for line in lines
        if line.low == line.high
    }
    steps = [("list_price", listed), ("pinned", pinned), *_learned(with_bundle(situation, shown.bundled))]
    steps += [(rest, full_price), ("discount", _prices(shown))]

    def causes(key: tuple[bool, str]) -> list[dict[str, str]]:
        amounts, so_far = {}, 0
        for cause, prices in steps:
            amounts[cause] = prices.get(key, so_far) - so_far
            so_far += amounts[cause]
        text, always = situation.offer.money.text, ("list_price", "pinned") if key in pinned else ("list_price",)
        return [{"cause": name, "amount": text(each)} for name, each in amounts.items() if each or name in always]

    cheapest = min(shown.alternatives, key=shown.alternatives.__getitem__)
    by_key = {shown.lead: causes((True, cheapest))} | {name: causes((False, name)) for name in shown.add_ons}
    return by_key | {name: causes((True, name)) for name in shown.alternatives if terms.items}


def with_bundle(situation: Situation, bundled: Collection[str]) -> Situation:
    """The situation in which these ancillaries must be bundled, and no others may be."""
    terms = situation.terms
    roles = [Role.BUNDLED if a.name in bundled else min(a.role, Role.ADD_ON) for a in terms.ancillaries]
    lines = [line._replace(role=role) for line, role in zip(terms.ancillaries, roles, strict=True)]
    return situation._replace(terms=replace(terms, ancillaries=lines))


def _learned(real: Situation) -> Iterator[tuple[str, Prices]]:
    """Until the add-ons have their turn, the lead is priced as if there were none."""
    model = real.model._replace(policy=real.model.policy.without_caution())
    free = real._replace(terms=_without_limits(real.terms), ramp=None, model=model)
    plentiful = free._replace(stock=[use._replace(bid=0) for use in real.stock])
    names = [name for name in real.offer.definition.covariates if name in real.covariates]
    knowing = [plentiful._replace(covariates={a: real.covariates[a] for a in names[:n]}) for n in range(len(names) + 1)]
    in_lead = [a if a.role == Role.BUNDLED else a._replace(role=Role.UNAVAILABLE) for a in free.terms.ancillaries]
    lead_only = replace(free.terms, ancillaries=in_lead, tier_order=())
    *with_add_ons, with_stock = _decided([*knowing, free])
    leads = _decided([each._replace(terms=lead_only) for each in knowing])
    for cause, both, lead in zip(["demand", *(f"covariates.{a}" for a in names)], with_add_ons, leads, strict=True):
        yield cause, both | lead
    yield from [("add_ons", with_add_ons[-1]), ("stock", with_stock)]
    yield "limits", _decided([real])[0]


def _without_limits(terms: Terms) -> Terms:
    """A pinned price stays, since nothing else has a bearing on it."""

    def free(line: Line) -> Line:
        wide = line._replace(low=0, high=max(FAR * line.reference, line.high), step=line.quantity, ending=0)
        return line if line.low == line.high else wide

    items, ancillaries = list(map(free, terms.items)), list(map(free, terms.ancillaries))
    return Terms(free(terms.focal), ancillaries, items, terms.groups)


def _decided(situations: list[Situation]) -> list[Prices]:
    return [_prices(each.before_discount or each) for each in decide(situations, exploring=False)]


def _prices(decision: Decision) -> Prices:
    leads = {(True, name): price for name, price in decision.alternatives.items()}
    return leads | {(False, name): price for name, price in decision.add_ons.items()}
