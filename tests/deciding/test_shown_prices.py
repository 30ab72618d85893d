"""Whatever the learner believes, what is shown keeps to the seller's bounds, steps and rankings."""

from dataclasses import replace
from decimal import Decimal
from itertools import permutations

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from bundlewise.deciding.decide import decide
from bundlewise.deciding.explaining import with_bundle
from bundlewise.deciding.situation import Model
from bundlewise.pricing.adaptive.model import Model as Parameters
from bundlewise.pricing.adaptive.model import linear_shape
from bundlewise.pricing.adaptive.policy import ThompsonPolicy
from bundlewise.quotes.preview import allowed_bundles
from bundlewise.quotes.requests import situation_of
from bundlewise.quotes.schemas import QuoteRequest
from bundlewise.rates.holds import Basis
from tests.support.arrays import spec
from tests.support.bookings import party
from tests.support.shop import OFFER

STEPS = st.sampled_from([(1, 0), (50, 0), (100, 99), (500, 0), (1000, 900)])
BELIEFS = st.integers(0, 2**32)


def major(cents):
    return Decimal(cents) / 100


def stepped(product, step):
    return product | {"price_step": major(step[0]), "price_ending": major(step[1])}


def shown(plan, belief, **request):
    """Every plan that may be chosen."""
    request = QuoteRequest.model_validate(request)
    linear = np.random.default_rng(belief).normal(0.5, 1.5, linear_shape(plan.design))
    policy = ThompsonPolicy(replace(Parameters.plain(linear), groups=plan.groups), np.array([linear]))
    situation = situation_of(Basis(plan, Model.of(plan, policy)), request, {}, b"", 0)
    return decide([with_bundle(situation, each) for each in allowed_bundles(situation)], exploring=False)


def allowed(low, high, step):
    return range(low + (step[1] - low) % step[0], high + 1, step[0])


@st.composite
def items(draw):
    list_price = draw(st.sampled_from([9900, 15_000]) | st.integers(601, 90_000))
    item = {"list_price": list_price, "cost": draw(st.just(0) | st.integers(0, 2 * list_price))}
    if draw(st.booleans()):
        low = draw(st.integers(0, 2 * list_price))
        item |= {"min_price": low, "max_price": low + draw(st.integers(0, 300) | st.integers(0, 50_000))}
    return item


@settings(max_examples=400)
@given(st.lists(items(), min_size=1, max_size=8), STEPS, st.integers(1, 4), st.sampled_from([0, 0.2]), BELIEFS)
def test_every_item_keeps_to_its_bounds_its_step_and_the_ranking(page, step, quantity, tax_rate, belief):
    plan = spec(focal=stepped(OFFER["focal"], step), tax_rate=tax_rate)
    given = {str(number): {field: major(each) for field, each in item.items()} for number, item in enumerate(page)}
    for each in shown(plan, belief, items=given, products=party(quantity, ["fare", "bag"])):
        priced = []
        for item, price in zip(page, each.alternatives.values(), strict=True):
            low = item.get("min_price", -(-item["list_price"] * 60 // 150))
            high = item.get("max_price", item["list_price"] * 320 // 150)
            if each.bundled:
                room = allowed(quantity * (low + 500), quantity * (high + 9000), step)
            else:
                room = [quantity * one for one in allowed(low, high, step) or [low]]
            assert price in room
            priced.append((item["list_price"], price, room[-1]))
        for (cheaper_list, cheaper, _), (dearer_list, dearer, its_highest) in permutations(priced, 2):
            assert cheaper_list >= dearer_list or dearer >= min(cheaper, its_highest)


@st.composite
def tiers(draw):
    low, list_price, high = sorted(draw(st.lists(st.integers(100, 12_000), min_size=3, max_size=3)))
    step = draw(STEPS)
    return low, list_price, high + step[0], draw(st.integers(0, high)), step


@settings(max_examples=400)
@given(st.lists(tiers(), min_size=2, max_size=4), st.integers(1, 4), st.booleans(), BELIEFS)
def test_a_group_keeps_its_order_wherever_its_bounds_let_it(group, quantity, pinned, belief):
    group = {f"tier{number}": tier for number, tier in enumerate(group)}
    fields = ("min_price", "list_price", "max_price", "cost")
    ancillaries = [
        stepped({"name": name, "group": "fares", **dict(zip(fields, map(major, amounts), strict=True))}, step)
        for name, (*amounts, step) in group.items()
    ]
    products = party(quantity, group) | {"fare": {"price": 120} if pinned else {}}
    (only,) = shown(spec(ancillaries=ancillaries), belief, products=products)
    room = {name: allowed(low, high, step) for name, (low, _, high, _, step) in group.items()}
    assert all(only.prices[name] % quantity == 0 and only.prices[name] // quantity in room[name] for name in group)

    lowest = {}
    for name in sorted(group, key=lambda name: group[name][1]):
        floor = max((price for other, price in lowest.items() if group[other][1] < group[name][1]), default=0)
        lowest[name] = next((price for price in room[name] if price >= floor), np.inf)
    if np.inf not in lowest.values():
        for cheaper, dearer in permutations(group, 2):
            assert group[cheaper][1] >= group[dearer][1] or only.prices[cheaper] <= only.prices[dearer]
