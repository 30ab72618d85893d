"""The prices that an import would lead to."""

from collections.abc import Iterable
from itertools import chain

import numpy as np

from bundlewise.deciding.decide import as_shown
from bundlewise.domain.observations import Record, unpack
from bundlewise.errors import InvalidError
from bundlewise.learning.fitting import in_batches, quote_rows, resume, with_imports
from bundlewise.learning.reading import QUOTES_A_CHUNK
from bundlewise.learning.state import Learning
from bundlewise.learning.steps import QUICK_FIT_ROWS
from bundlewise.pricing import learners
from bundlewise.pricing.learner import FitError, Learner
from bundlewise.pricing.plans import price_menu
from bundlewise.pricing.training import learn_safely
from bundlewise.store import chunks, imports


def model_with(learning: Learning, pages: Iterable[list[Record]], replaced: imports.Import | None) -> Learner:
    """As a full fit would give it, but with only the latest quotes of a long log."""
    design, stop = learning.spec.design, learning.state.read_until
    learner, start = resume(learning, design) or (learners.untrained(design), 0)
    with learning.database.read() as connection:
        latest = chunks.starts(connection, learning.key, start, stop)[-QUICK_FIT_ROWS // QUOTES_A_CHUNK :]
    kept = imports.chunks(learning.database, learning.key, without=replaced.import_id if replaced else None)
    try:
        learner = with_imports(learning, learner, chain(map(unpack, kept), pages), doubted=True)
        for batch, _ in in_batches(quote_rows(learning, max([start, *latest[:1]]), stop)):
            learner = learn_safely(learner, batch)
    except FitError as error:
        raise InvalidError(f"No model could be fitted to this file ({error}). Check its prices.") from None
    return learner


def typical_prices(learning: Learning, learner: Learner) -> dict[str, str]:
    """For a customer of whom nothing is known, unbundled and without the ramp, which would hide where they lead."""
    spec, terms = learning.spec, learning.spec.usual_terms
    menu = price_menu(learner.demand(spec.encoding.matrix([{}]), np.array([spec.anchors], float)), terms.array[None])
    prices = as_shown(spec, terms, next(menu.plans(np.array([0])).rows())).prices
    return {name: spec.money.text(prices[name]) for name in spec.names}
