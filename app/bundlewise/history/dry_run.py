"""The prices that an import would lead to."""

from collections.abc import Collection, Iterable
from itertools import chain

from bundlewise.deciding.decide import decide
from bundlewise.deciding.explaining import with_bundle
from bundlewise.deciding.situation import Model, Situation
from bundlewise.domain.offer import Offer
from bundlewise.errors import InvalidError
from bundlewise.learning.fitting import replay
from bundlewise.learning.reading import QUOTES_A_CHUNK
from bundlewise.learning.state import Learning
from bundlewise.learning.steps import QUICK_FIT_ROWS
from bundlewise.pricing.data import Observations
from bundlewise.pricing.learner import FitError, Learner
from bundlewise.store import chunks, imports


def model_with(learning: Learning, new: Iterable[Observations], replaced: Collection[imports.Place]) -> Learner:
    """The model that a full fit would give, but with only the latest quotes of a long log."""
    with learning.database.read() as connection:
        starts = chunks.starts(connection, learning.key, 0, learning.state.read_until)
    kept = imports.arrays(learning.database, learning.offer, without=replaced)
    since = min(starts[-QUICK_FIT_ROWS // QUOTES_A_CHUNK :], default=0)
    try:
        *_, (learner, _) = replay(learning, chain(kept, new), doubted=True, since=since)
    except FitError as error:
        raise InvalidError(f"No model could be fitted to this file ({error}). Check its prices.") from None
    return learner


def typical_prices(offer: Offer, learner: Learner) -> dict[str, str]:
    """Unbundled prices for a customer of whom nothing is known. The ramp would hide where they lead, so it is off."""
    situation = with_bundle(Situation(offer, Model.of(offer, learner.policy), {}, offer.usual_terms), ())
    # As in a preview, the paper's learner shows its price test, since that is the same in every quote.
    prices = decide([situation], exploring=offer.design.paper is not None)[0].prices
    return {name: offer.money.text(prices[name]) for name in offer.names}
