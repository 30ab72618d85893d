"""What real quotes for a request get, over all the price tests that they may draw."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from bundlewise.deciding.answers import Answer
from bundlewise.deciding.decide import decide
from bundlewise.deciding.situation import Situation
from bundlewise.domain.quote import SHARED, Decision
from bundlewise.pricing.adaptive.policy import POOL_SIZE, PROBE_EVERY
from bundlewise.schemas.money import Currency

# A real quote has any of the draws, and may or may not be a probe. These seeds give each such case once.
_PLAIN_SEEDS = [seed if seed % PROBE_EVERY else seed + POOL_SIZE for seed in range(POOL_SIZE)]
_SEEDS = [*_PLAIN_SEEDS, *range(0, POOL_SIZE * PROBE_EVERY, PROBE_EVERY)]
_CHANCES = [PROBE_EVERY - 1] * POOL_SIZE + [1] * POOL_SIZE
_REASONS = {
    "paused": "The offer is paused, so quotes are at list prices.",
    "no_stock": "These are learned prices. The offer sells out, so real quotes without stock get list prices.",
    "holdout": "These are learned prices. Real quotes for this request are in the holdout, and get list prices.",
}


def real_quotes(real: Situation, plan: Decision) -> Answer:
    share_at_list, money = _share_at_list_prices(real), real.offer.money
    if share_at_list == 1 or real.offer.definition.public_prices:
        decisions, chances = decide([real]), [1]
    else:
        decisions, chances = decide([real._replace(source="learner", seed=seed) for seed in _SEEDS]), _CHANCES
    is_same = [list(each.bundled) == list(plan.bundled) for each in decisions]
    described = [each for each, same in zip(decisions, is_same, strict=True) if same or share_at_list == 1]
    answer = {
        "list_price_share": share_at_list,
        "bundle_share": float(np.average([bool(each.bundled) for each in decisions], weights=chances)),
        "same_plan_share": float(np.average(is_same, weights=chances)),
        "prices": _ranges(money, (each.prices for each in described)),
    }
    if real.terms.items:
        answer["items"] = _ranges(money, (each.alternatives for each in described))
    return answer


def why_at_list_prices(real: Situation) -> str | None:
    """It is None unless the request is sure to get them."""
    return _REASONS[real.source] if _share_at_list_prices(real) == 1 else None


def _share_at_list_prices(real: Situation) -> float:
    """A date, a period or a known customer is in the holdout or out of it. Anyone else is drawn."""
    is_drawn = real.source in ("learner", "holdout") and not real.held_out_by and real.customer in (None, SHARED)
    return real.offer.definition.holdout if is_drawn else float(real.source != "learner")


def _ranges(money: Currency, cases: Iterable[Mapping[str, int]]) -> Answer:
    amounts = defaultdict(list)
    for prices in cases:
        for key, price in prices.items():
            amounts[key].append(price)
    return {key: {"min_price": money.text(min(a)), "max_price": money.text(max(a))} for key, a in amounts.items()}
