"""The guard: a file is held for what it would do to prices, whatever the cause."""

from collections.abc import Iterable, Iterator

import numpy as np

from bundlewise.deciding.decide import decide
from bundlewise.deciding.explaining import with_bundle
from bundlewise.deciding.situation import Model, Situation
from bundlewise.errors import InvalidError
from bundlewise.learning.fitting import replay, with_lessons
from bundlewise.learning.reading import QUOTES_A_CHUNK
from bundlewise.learning.state import Learning
from bundlewise.learning.steps import QUICK_FIT_ROWS
from bundlewise.offers.offer import Offer
from bundlewise.pricing.data import Observations
from bundlewise.pricing.learner import FitError, Learner, Policy
from bundlewise.quotes import chunks

ROWS_TRIED = 20_000
# A price may move by so much for a file that something is wrong with, and by so much from what live sales support.
IN_DOUBT, FROM_LIVE_SALES, ENOUGH_OUTCOMES = 0.03, 0.25, 300


def model_with(learning: Learning, imported: Iterable[Observations], share: float = 1) -> Learner:
    """The model of a full fit with a share of these rows as its imports, and only the latest quotes of a long log."""
    with learning.database.read() as connection:
        starts = chunks.starts(connection, learning.key, 0, learning.state.read_until)
    since, random = min(starts[-QUICK_FIT_ROWS // QUOTES_A_CHUNK :], default=0), np.random.default_rng(0)
    sample = (rows[random.random(len(rows)) < share] for rows in imported)
    try:
        *_, (learner, _) = replay(learning, filter(len, sample), doubted=True, since=since)
        return with_lessons(learning, learner)
    except FitError as error:
        raise InvalidError(f"No model could be fitted to this file ({error}). Check its prices.") from None


def typical_prices(offer: Offer, policy: Policy, *, exploring: bool = False) -> dict[str, int]:
    """Unbundled prices for a customer of whom nothing is known. The ramp would hide where they lead, so it is off."""
    situation = with_bundle(Situation(offer, Model.of(offer, policy), {}, offer.usual_terms), ())
    prices = decide([situation], exploring=exploring)[0].prices
    return {name: prices[name] for name in offer.names if name in prices}


def harms(learning: Learning, after: Learner, *, is_in_doubt: bool) -> Iterator[tuple[str, str]]:
    """The cautious start would only put these off, so prices are compared without it."""
    offer, has_live_sales = (
        learning.offer,
        learning.state.answered_read + learning.progress.lessons[0] >= ENOUGH_OUTCOMES,
    )
    now, then = (typical_prices(offer, each.policy.without_caution()) for each in (learning.learner, after))
    for name in (each for each in now if each in then):
        line, move = offer.usual_terms.products[name], abs(then[name] - now[name]) / max(now[name], 1)
        text = f"It would move the price of {name} from {offer.money.text(now[name])} to {offer.money.text(then[name])}"
        if move > IN_DOUBT and then[name] >= line.allowed_up_to(line.high):
            yield "price_at_bound", f"{text}, which is its max_price."
        elif move > IN_DOUBT and then[name] <= line.allowed_from(line.low):
            yield "price_at_bound", f"{text}, which is its min_price."
        elif move > FROM_LIVE_SALES and has_live_sales:
            yield "price_moved", f"{text}, which is far from what live sales support."
        elif move > IN_DOUBT and is_in_doubt:
            yield "price_moved", f"{text}."
